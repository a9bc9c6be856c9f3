"""The paper's cases, through the wholesale market."""

from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from dbn_cases import (
    CASES,
    bisect_pool,
    price_at_usual_load,
    run_case,
    run_steadily,
    search_markups,
)
from helpers import cli

from gridparley.markets.strategies import Offer
from gridparley.markets.strategies.dbn.bidders import Dbn
from gridparley.results.methods import dbn


def assert_columns(table, **expected):
    for column, values in expected.items():
        np.testing.assert_allclose(table[column], values, atol=1e-3, rtol=0, err_msg=column)


def test_clearing_at_cost_and_the_best_responses_to_it():
    results = run_steadily(1, 600, "dbn")
    assert_columns(
        results.bids,
        markup_per_mwh=0,
        price_per_mwh=30.5730,
        balancing_mw=[82.2918, 76.6998, 105.7296, 163.8197, 171.4591],
        best_markup_per_mwh=[1.8054, 1.6922, 2.4165, 3.6435, 4.6065],
        best_profit_per_h=[852.962, 566.308, 586.751, 2056.085, 906.921],
    )
    assert_columns(results.intervals, generation_cost=13631.749)
    assert results.bids.residual_slope_per_mw2h[3] == pytest.approx(-0.0369, abs=1e-4)
    assert results.bids.residual_intercept_per_mwh[3] == pytest.approx(36.5389, abs=1e-4)


# fmt: off
EQUILIBRIA = [
    (1, 600, 34.7214, [2.1530, 2.1453, 3.2052, 4.1689, 5.5395], [90.2737, 87.2426, 115.1621, 163.6835, 143.6381], [1213.025, 910.233, 1032.232, 2691.798, 1311.481]),
    (3, 315, 35.3561, [9.5098, 13.8474, 9.6647], [94.7558, 119.4629, 100.7813], [1888.764, 2867.319, 2218.237]),
]
# fmt: on


@pytest.mark.long
@pytest.mark.parametrize(("case", "demand_mw", "price", "markups", "mw", "profits"), EQUILIBRIA)
def test_the_analytic_equilibrium(case, demand_mw, price, markups, mw, profits):
    bids = run_steadily(case, demand_mw, "nash").bids
    assert_columns(bids, price_per_mwh=price, markup_per_mwh=markups, balancing_mw=mw)
    assert_columns(bids, profit=profits, regret_per_h=0, pivotal=0, equilibrium_settled=1)
    assert_columns(bids, lerner=np.array(markups) / price)


def test_the_equilibrium_with_a_unit_at_capacity_and_the_papers_sample():
    bids = run_steadily(3, 435, "nash").bids
    assert_columns(bids, price_per_mwh=64.5250, competitive_per_mwh=33.0641, pivotal=[1, 1, 0])
    assert_columns(bids, balancing_mw=[152.6282, 162.3718, 120], regret_per_h=0)
    assert_columns(bids, markup_per_mwh=[25.9468, 35.7218, 16.4733])
    third = bids.iloc[2]
    assert_columns(third, residual_slope_per_mw2h=-0.0959, residual_intercept_per_mwh=76.0327)
    assert (third.residual_intercept_per_mwh, third.markup_per_mwh) == pytest.approx(
        (76.3, 16.36), rel=0.01
    )
    assert third.residual_slope_per_mw2h == pytest.approx(-0.1091, rel=0.13)


@pytest.mark.long
@pytest.mark.parametrize("strategy", ["dbn", "persistence"])
def test_public_data_alone_lead_to_the_equilibrium(strategy):
    quick = {"strategies.dbn.hour_ahead": {"window": 20, "min_samples": 10, "refit_every": 5}}
    bids = run_steadily(1, 600, strategy, quick, intervals=40).bids.tail(5)
    assert_columns(bids, price_per_mwh=34.7214, markup_per_mwh=EQUILIBRIA[0][3], regret_per_h=0)
    assert strategy == "persistence" or bids.hour_ahead_learned.all()


def nine_buses(folder, outlet_mw):
    net = pandapower.networks.case9()
    net.line.loc[6, "max_i_ka"] *= outlet_mw / 250
    pp.to_json(net, str(folder / "nine.json"))
    return {"transmission.source": str(folder / "nine.json"), "limits.line_loading_percent": 100.0}


@pytest.mark.long
def test_with_its_own_ratings_the_nine_bus_network_has_one_price(tmp_path):
    results = run_steadily(3, 315, "dbn", nine_buses(tmp_path, 250))
    assert_columns(results.lmps, lmp_per_mwh=24.0442)
    assert_columns(results.bids, balancing_mw=[86.5645, 134.3776, 94.0579])


@pytest.mark.long
def test_probing_finds_that_withholding_would_fill_a_rivals_line(tmp_path):
    settings = nine_buses(tmp_path, 150) | {"strategies.persistence.always_probe": True}
    results = run_steadily(3, 315, "persistence", settings)
    assert_columns(results.lmps, lmp_per_mwh=24.0442)
    # The rivals deliver 150 and 120 MW, and the other 45 MW fetch the cap.
    assert results.bids.best_profit_per_h[0] == pytest.approx((95 - 0.11 * 45) * 45, rel=0.002)


def test_best_responses_under_congestion(tmp_path):
    results = run_steadily(3, 315, "dbn", nine_buses(tmp_path, 100))
    assert_columns(results.lmps, lmp_per_mwh=[28.0290, 18.2, *[28.0290] * 7])
    assert_columns(results.bids, balancing_mw=[104.6774, 100, 110.3226])
    # A full outlet is a smaller unit, as far as any best response goes.
    units = [CASES[3][0], (1.2, 0.17, 100), CASES[3][2]]
    profits = [search_markups(units, np.zeros(3), at, 315)[1] for at in range(3)]
    earned = bisect_pool(units, np.diag(results.bids.best_markup_per_mwh), 315)[1].diagonal()
    np.testing.assert_allclose([results.bids.best_profit_per_h, earned], [profits] * 2, rtol=0.002)


@cache
def learnt(case):
    return run_case(case)


def judged(results, case):
    """The markups' error in per cent and the share of the best profit, by search alone."""
    markups = results.bids.markup_per_mwh.to_numpy().reshape(-1, len(CASES[case]))[::5]
    best, earned = [], []
    for bid, demand_mw in zip(markups, results.forward.demand_mw[::5], strict=True):
        best.append([search_markups(CASES[case], bid, at, demand_mw) for at in range(len(bid))])
        earned.append(bisect_pool(CASES[case], bid, demand_mw)[1])
    best = np.array(best)
    return 100 * np.abs(markups - best[..., 0]).mean() / best[..., 0].mean(), 100 * np.sum(
        earned
    ) / best[..., 1].sum()


def test_five_learners_come_close_to_their_best_responses():
    results = learnt(1)
    error_percent, profit_percent = judged(results, 1)
    assert error_percent <= 6 and profit_percent >= 99
    found = results.summary["best_response"]["dbn"]
    hour, day = found["hour_ahead"], found["day_ahead"]
    assert hour["markup_error_percent"] <= 6 and found["best_profit_percent"] >= 99
    sampled = results.bids[results.bids.interval % 5 == 0]
    tables = {"bids": sampled.fillna("").astype(str), "forward": results.forward.astype(str)}
    told = dbn.summarise(lambda name: tables[name].to_dict("records"), 1.0)["best_response"]["dbn"]
    assert told["hour_ahead"]["markup_error_percent"] == pytest.approx(error_percent, abs=0.01)
    assert told["best_profit_percent"] == pytest.approx(profit_percent, abs=1e-4)
    assert hour["markup_error_per_mwh"] < min(0.3, day["markup_error_per_mwh"])
    assert hour["learned_share"] > 0.7 and day["learned_share"] == 0
    assert hour["demand_error_percent"] <= 3.5 < day["demand_error_percent"] <= 9
    assert found["demand_markup_correlation"] > 0.6


def test_each_stage_is_paid_for_what_it_changed():
    results = learnt(1)
    rows = results.bids.merge(results.forward, on="interval")
    a, b, _ = np.tile(np.array(CASES[1]).T, 240)
    income = (
        rows.day_ahead_mw * rows.day_ahead_per_mwh
        + (rows.hour_ahead_mw - rows.day_ahead_mw) * rows.hour_ahead_per_mwh
        + (rows.balancing_mw - rows.hour_ahead_mw) * rows.balancing_per_mwh
    )
    profit = income - (a + b * rows.balancing_mw / 2) * rows.balancing_mw
    assert_columns(results.bids, profit=profit)
    assert_columns(results.units, profit=profit)


@pytest.mark.parametrize("policy", ["constant", "random"])
def test_policies_that_learn_nothing_fail_that_test(policy, monkeypatch):
    """Both are given the unit's own best markups: their mean, or a draw from them."""
    best = dict(iter(learnt(1).bids.groupby("unit").best_markup_per_mwh))
    believe = Dbn.offer

    def offer(self, call):
        own = best[self.plant.name].to_numpy()
        choose = np.mean if policy == "constant" else self.random.choice
        return [Offer(markup_per_mwh=float(choose(own))) for _ in believe(self, call)]

    monkeypatch.setattr(Dbn, "offer", offer)
    untrained = {
        "strategies.dbn.hour_ahead": {"window": 999, "min_samples": 999},
        "wholesale.load_forecast": "profile",
    }
    results = run_case(1, untrained, intervals=120)
    assert judged(results, 1)[0] > 6
    assert results.summary["best_response"]["dbn"]["hour_ahead"]["markup_error_percent"] > 6


@pytest.mark.long
def test_the_network_beats_persistence_where_the_last_hour_misleads(tmp_path):
    rows = "".join(f"{hour:02}:00,{1.15 if hour % 2 else 0.85}\n" for hour in range(24))
    (tmp_path / "swing.csv").write_text("time,daily\n" + rows)
    settings = {
        "profiles": str(tmp_path / "swing.csv"),
        "wholesale.load_noise": {"sigma": 0.01, "persistence": 0.0},
        "wholesale.warm_up_days": 6,
        "strategies.dbn.hour_ahead": {"window": 72, "min_samples": 24},
    }
    bids = run_case(1, settings, intervals=24).bids
    best = bids.best_markup_per_mwh
    assert (bids.markup_per_mwh - best).abs().mean() < 0.2 * best.diff(5).abs().mean()


@pytest.mark.long
def test_fifteen_units_have_less_market_power_than_five():
    few, many = learnt(1), learnt(2)
    prices = [each.forward.balancing_per_mwh for each in (few, many)]
    markups = [each.bids.markup_per_mwh.mean() for each in (few, many)]
    usual = [price_at_usual_load(each, case) for case, each in ((1, few), (2, many))]
    assert usual == pytest.approx([32.95, 16.44], rel=0.06)
    assert prices[0].std() > prices[1].std()
    assert markups[1] == pytest.approx(0.835, rel=0.2) and markups[0] > 2 * markups[1]
    assert many.summary["best_response"]["dbn"]["demand_markup_correlation"] > 0.6
    assert [each.summary["market_power"]["capacity_hhi"] for each in (few, many)] == pytest.approx(
        [0.2, 0.072], abs=0.001
    )


@pytest.mark.long
@pytest.mark.parametrize("case", [3, 4])
def test_bids_are_better_an_hour_ahead_than_a_day_ahead(case):
    short = {"wholesale.warm_up_days": 21, "strategies.dbn.day_ahead.min_samples": 20}
    found = run_case(case, short, intervals=120).summary["best_response"]["dbn"]
    hour, day = found["hour_ahead"], found["day_ahead"]
    assert min(hour["learned_share"], day["learned_share"]) > 0.5
    assert hour["markup_error_per_mwh"] < day["markup_error_per_mwh"]
    assert case == 3 or day["markup_error_per_mwh"] <= 0.3


def test_the_verdict_and_the_pictures_say_what_was_not_learnt():
    results = learnt(1)
    verdict = " ".join(dbn.sentences(results.summary))
    assert "0 % of the bids a day ahead" in verdict and "raise wholesale.warm_up_days" in verdict
    (view,) = dbn.views(results)
    best = view.parts[0].traces[0]
    np.testing.assert_allclose(best.y, results.bids.best_markup_per_mwh[3::5])


@pytest.mark.long
def test_strategies_mix_without_an_hour_ahead_market():
    names = ["dbn", "persistence", "nash", "truthful", "nash"]
    units = [{"bus": str(at + 1), "strategy": name} for at, name in enumerate(names)]
    settings = {"units": units, "wholesale.hour_ahead": False, "wholesale.warm_up_days": 10}
    results = run_steadily(1, 600, "truthful", settings)
    found = results.summary["best_response"]
    assert {name: each["units"] for name, each in found.items()} == {
        "dbn": 1,
        "persistence": 1,
        "nash": 2,
    }
    assert all(
        "hour_ahead" not in each and abs(each["regret_per_h"]) < 1e-3 for each in found.values()
    )
    assert results.bids.markup_per_mwh[3] == 0
    assert len(dbn.views(results)[0].parts[0].traces) == 2


@pytest.mark.parametrize(
    ("setting", "remedy"),
    [
        ("wholesale.price_cap_per_mwh=", "such as 100"),
        ('units=[{bus="2", cost_per_mw2h=0.0}]', "cost_per_mw2h above zero"),
        ("strategies.dbn.day_ahead.window=100", "lower min_samples"),
    ],
)
def test_a_study_that_cannot_work_is_refused(setting, remedy):
    code, output = cli("validate", "dbn-case-studies", "--set", setting)
    assert code == 2 and remedy in " ".join(output.split())
