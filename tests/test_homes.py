"""Homes and their market as plain Python, with no grid."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from helpers import write_scenario

import gridparley
from gridparley.markets import HomeMarket

TARIFF = [0.08] * 6 + [0.15] * 11 + [0.30] * 4 + [0.15] * 3
SUN = [0] * 7 + [0.2, 0.5, 0.7, 0.9, 1, 1, 0.9, 0.7, 0.5, 0.2] + [0] * 7


def market_of(folder, homes, feed_in=0.0, intervals=1, **sections):
    rows = [
        f"{hour:02d}:00,{price},{sun}"
        for hour, (price, sun) in enumerate(zip(TARIFF, SUN, strict=True))
    ]
    (folder / "day.csv").write_text("\n".join(["time,tariff,sun", *rows]))
    sections = {
        "profiles": "day.csv",
        "utilities": [{"name": "utility", "tariff_per_kwh": "tariff", "feed_in_per_kwh": feed_in}],
        "time": {"intervals": intervals},
    } | sections
    return HomeMarket(gridparley.load_scenario(write_scenario(folder, homes, **sections)))


def run(market, intervals):
    tables = {}
    for interval in range(intervals):
        market.open(interval)
        clearing = market.clear()
        for name, rows in market.commit(clearing, market.deliver(clearing)).items():
            tables.setdefault(name, []).append(pd.DataFrame(rows).assign(interval=interval))
    return {name: pd.concat(frames, ignore_index=True) for name, frames in tables.items()}


def cheapest_day(stored_kwh):
    """The planning problem of the test below, written anew and solved through Pyomo's interface."""
    model, hours, one_way = pyo.ConcreteModel(), range(24), 0.9**0.5
    model.charge, model.discharge = pyo.Var(hours, bounds=(0, 2)), pyo.Var(hours, bounds=(0, 2))
    model.buy = pyo.Var(hours, bounds=(0, None))
    model.rows, energy = pyo.ConstraintList(), stored_kwh
    for t in hours:
        energy = energy + one_way * model.charge[t] - model.discharge[t] / one_way
        model.rows.add((0, energy, 6))
        model.rows.add(model.buy[t] + 1.5 * SUN[t] + model.discharge[t] >= 1 + model.charge[t])
    model.cost = pyo.Objective(
        expr=sum(TARIFF[t] * model.buy[t] + 0.01 * model.discharge[t] for t in hours)
    )
    assert pyo.check_optimal_termination(pyo.SolverFactory("highs").solve(model))
    return pyo.value(model.cost)


def test_a_planned_day_costs_what_an_independent_optimum_costs(tmp_path):
    home = {
        "name": "a",
        "load": {"peak_kw": 1.0},
        "pv": {"peak_kw": 1.5, "profile": "sun"},
        "battery": {
            "power_kw": 2.0,
            "capacity_kwh": 6.0,
            "initial_soc": 0.2,
            "wear_cost_per_kwh": 0.01,
        },
    }
    market = market_of(tmp_path, [home], market={"mechanism": "tariff"})
    assert -run(market, 288)["agents"].query("agent == 'a'").payoff.sum() == pytest.approx(
        cheapest_day(1.2), rel=2e-3
    )


def test_a_short_look_ahead_misses_the_evening_peak(tmp_path):
    home = {
        "name": "a",
        "load": {"peak_kw": 1.0},
        "battery": {"power_kw": 2.0, "capacity_kwh": 4.0, "initial_soc": 0.0},
    }

    def charge_at_six(horizon_hours):
        market = market_of(tmp_path, [home], planning={"horizon_hours": horizon_hours})
        return run(market, 72)["devices"].query("device == 'battery'").soc.iloc[-1]

    assert charge_at_six(24) == pytest.approx(1, abs=0.01)
    assert charge_at_six(1) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("v2g", [False, True])
def test_a_vehicle_leaves_charged_and_feeds_the_home_only_with_v2g(tmp_path, v2g):
    ev = {"power_kw": 7.0, "capacity_kwh": 50.0, "v2g": v2g, "trip_kwh": 10.0, "departure_soc": 0.8}
    rows = run(market_of(tmp_path, [{"name": "a", "load": {"peak_kw": 2.0}, "ev": ev}]), 288)[
        "devices"
    ]
    rows = rows.query("device == 'ev'").set_index("interval")
    assert rows.soc[7 * 12 - 1] >= 0.8 - 1e-9
    assert (rows.p_kw.loc[7 * 12 : 18 * 12 - 1] == 0).all()
    assert rows.used_kwh.sum() == pytest.approx(10)
    assert rows.p_kw.loc[18 * 12 : 21 * 12 - 1].mean() == pytest.approx(2 if v2g else 0, abs=0.02)


def test_a_flexible_load_takes_its_cheapest_hours(tmp_path):
    task = {"power_kw": 2.0, "energy_kwh": 4.0, "earliest": "18:00", "deadline": "23:30"}
    rows = run(market_of(tmp_path, [{"name": "a", "flexible_load": task}]), 288)["devices"]
    assert -rows.p_kw.sum() / 12 == pytest.approx(4)
    assert -rows.query("252 <= interval < 282").p_kw.sum() / 12 == pytest.approx(4)
    assert rows.unmet_kwh.sum() == 0


def test_a_trip_that_cannot_be_charged_for_is_reported(tmp_path):
    ev = {"power_kw": 7.0, "capacity_kwh": 50.0, "initial_soc": 0.1, "trip_kwh": 11.0}
    market = market_of(tmp_path, [{"name": "a", "ev": ev}], time={"start": "07:00"})
    assert run(market, 132)["intervals"].unmet_kwh.sum() == pytest.approx(11 - 5)


SELLERS = [
    {"name": f"home-{n}", "pv": {"peak_kw": cap}, "sale_cost": [10, beta, alpha], "reputation_percent": reputation}
    for n, cap, beta, alpha, reputation in [
        (1, 0.6, 0.015, 0.0003, 50), (3, 3.0, 0.02, 0.0004, 45), (4, 3.0, 0.01, 0.000175, 30), (6, 3.0, 0.01, 0.000175, 40),
    ]
]  # fmt: skip
BUYER = {"name": "buyer", "load": {"peak_kw": 4.0}}
FLAT = [{"name": "utility", "tariff_per_kwh": 0.15}]


def test_a_scenario_of_homes_gives_the_exact_awards_and_a_volume_weighted_price(tmp_path):
    agents = run(market_of(tmp_path, [*SELLERS, BUYER], utilities=FLAT), 1)["agents"]
    awards, prices = [0.6, 0.981371, 1.132232, 1.286397], [0.040227, 0.035432, 0.030376, 0.030791]
    assert list(agents.award_kw[:4]) == pytest.approx(awards, abs=1e-6)
    assert list(agents.award_price_per_kwh[:4]) == pytest.approx(prices, abs=1e-6)
    assert agents.purchase_price_per_kwh[4] == pytest.approx(np.dot(awards, prices) / 4, abs=1e-6)
    assert agents.payoff[0] == pytest.approx(
        (0.6 * 0.040227 - 0.015 * 0.6 - 0.0003 * 0.36) / 12, abs=1e-7
    )
    assert agents.payoff[0] - agents.payoff_after_fixed_cost[0] == pytest.approx(10 / 12)


@pytest.mark.parametrize(("feed_in", "exported_kw"), [(0.0, 0), (0.05, 9.6)])
def test_without_local_trade_a_surplus_is_fed_in_or_curtailed(tmp_path, feed_in, exported_kw):
    market = market_of(tmp_path, [*SELLERS, BUYER], feed_in, market={"mechanism": "tariff"})
    totals = run(market, 1)["intervals"].iloc[0]
    assert (totals.local_supply_kw, totals.utility_supply_kw) == (0, 4)
    assert totals.feed_in_kw == pytest.approx(exported_kw)
    assert totals.curtailed_kw == pytest.approx(9.6 - exported_kw)


def test_no_seller_goes_below_the_feed_in_price(tmp_path):
    agents = run(market_of(tmp_path, [*SELLERS, BUYER], feed_in=0.05), 1)["agents"]
    assert (agents.award_price_per_kwh[:4] > 0.05).all()
    assert agents.award_kw.sum() == pytest.approx(4)


def test_the_cheapest_utility_sells_and_the_best_feed_in_buys(tmp_path):
    utilities = [
        {
            "name": "dear",
            "tariff_per_kwh": 0.2,
            "feed_in_per_kwh": 0.05,
            "service_fee_per_day": 2.88,
        },
        {"name": "cheap", "tariff_per_kwh": 0.1},
        {"name": "equal", "tariff_per_kwh": 0.1},
    ]
    market = market_of(
        tmp_path, [SELLERS[0], BUYER], utilities=utilities, market={"mechanism": "tariff"}
    )
    income = run(market, 1)["agents"].set_index("agent").income
    assert income["cheap"] == income["equal"] == pytest.approx(4 * 0.1 / 12 / 2)
    assert income["dear"] == pytest.approx(2 * 0.01 - 0.6 * 0.05 / 12)


def test_re_dispatch_covers_errors_the_better_the_more_often_it_runs(tmp_path):
    def typical_imbalance_kw(refresh_s, **devices):
        seller = {"name": "a", "pv": {"peak_kw": 3.0}, "forecast_error": 0.1, **devices}
        market = market_of(
            tmp_path,
            [seller, {"name": "b", "load": {"peak_kw": 9.0}}],
            utilities=FLAT,
            delivery={"refresh_s": refresh_s},
        )
        return run(market, 60)["intervals"].imbalance_kw.abs().mean()

    spare = {"generator": {"power_kw": 3.0, "cost_per_kwh": 0.5}}
    assert typical_imbalance_kw(5.0, **spare) < 1e-9
    assert 0.01 < typical_imbalance_kw(60.0, **spare) < typical_imbalance_kw(300.0, **spare)
    assert typical_imbalance_kw(5.0) > 0.05


def test_reputation_follows_delivery_and_stays_in_bounds(tmp_path):
    good = {"name": "good", "pv": {"peak_kw": 2.0}, "reputation_rate": 20.0}
    bad = good | {"name": "bad", "forecast_error": 0.6}
    agents = run(market_of(tmp_path, [good, bad, BUYER], utilities=FLAT), 40)["agents"]
    by_agent = agents.groupby("agent").reputation_percent
    assert by_agent.last()["good"] == 99
    assert by_agent.min()["bad"] == 1
    assert by_agent.nunique()["buyer"] == 1


def test_a_departure_inside_a_plan_step_is_charged_for_in_the_cheap_hours(tmp_path):
    ev = {"power_kw": 7.0, "capacity_kwh": 50.0, "depart": "07:30", "arrive": "23:00"}
    rows = run(market_of(tmp_path, [{"name": "a", "ev": ev}]), 90)["devices"]
    assert rows.soc.iloc[6 * 12 - 1] >= 0.8 - 1e-3


def test_a_vehicle_that_leaves_short_is_counted_once(tmp_path):
    ev = {"power_kw": 3.0, "capacity_kwh": 60.0, "initial_soc": 0.1, "round_trip_efficiency": 1.0}
    market = market_of(tmp_path, [{"name": "a", "ev": ev}], time={"start": "06:00"})
    assert run(market, 144)["intervals"].unmet_kwh.sum() == pytest.approx(48 - 6 - 3)
