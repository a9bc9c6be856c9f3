"""Retail pricing on a feeder."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import tomli_w
from helpers import (
    ROOT,
    assert_money_balances,
    assert_replays_within_limits,
    recorded_net,
    replay,
    run_directly,
    write_scenario,
)
from retail_cases import HVAC, NAME, OUTDOOR_C, WHOLESALE, options, plain_kwh

import gridparley
from gridparley.errors import InputError
from gridparley.negotiation.area import Area
from gridparley.negotiation.feeder_side import FeederSide
from gridparley.negotiation.messages import Order, Request
from gridparley.results.methods.retail import views
from gridparley.results.verdict import verdict

FEW = {"homes.*.count": 5}


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    return gridparley.run(NAME, mode="thread", out=tmp_path_factory.mktemp("retail"))


def told(results):
    return " ".join(verdict(results.summary))


def assert_keeps_its_promises(results):
    """Prices, energy and money, from the tables alone."""
    hours = results.summary["interval_minutes"] / 60
    for plan in results.retail_plans.itertuples():
        own = results.retail_hours.query(f"interval == {plan.interval} and agent == '{plan.agent}'")
        margin = own.price_per_kwh - own.wholesale_per_kwh
        assert np.average(margin, weights=own.length_h) == pytest.approx(0, abs=1e-9)
        assert own.price_per_kwh.between(plan.min_price_per_kwh, plan.max_price_per_kwh).all()
    homes = results.agents.query("role != 'utility'").set_index(["interval", "agent"])
    device_kw = results.devices.groupby(["interval", "agent"]).p_kw.sum()
    np.testing.assert_allclose(
        device_kw.reindex(homes.index, fill_value=0), homes.delivered_kw, atol=1e-6
    )
    rows = results.retail_intervals
    billed = hours * rows.price_per_kwh @ (rows.hvac_kw + rows.fixed_kw)
    assert -homes.income.sum() == pytest.approx(billed)
    assert_money_balances(results)


def overloaded_lines(results, interval, homes_kva):
    """In plain pandapower, had the groups of homes injected this instead."""
    net, buses = recorded_net(results), results.buses.copy()
    groups = results.agents.query(f"interval == {interval} and role != 'utility'")
    for bus, kva in zip(groups.bus, homes_kva, strict=True):
        at = buses.bus == bus
        buses.loc[at, "p_kw"] += kva.real - buses.homes_p_kw[at]
        buses.loc[at, "q_kvar"] += kva.imag - buses.homes_q_kvar[at]
    replay(net, replace(results, buses=buses), interval)
    return list(net.line.name[net.res_line.loading_percent > 100])


def test_the_shipped_day_has_the_papers_peaks_and_its_profit_adds_up(day):
    assert day.converged
    assert_keeps_its_promises(day)
    own = day.summary["retail"]["retailer"]
    assert own["held_peak_kw"] == pytest.approx(2134, rel=0.05)
    assert day.retail_intervals.held_hvac_kw.max() == pytest.approx(800, rel=0.05)
    assert own["profit"] == pytest.approx(own["planned_profit"])
    assert own["profit"] > own["hvac_profit"] > 0
    assert own["error_percent"] < 9.95
    losses = day.settlement.query("kind == 'losses' and payer == 'retailer'").amount.sum()
    payoff = day.agents.query("role == 'utility'").payoff.sum()
    assert payoff == pytest.approx(own["profit"] - losses)
    assert [view.title for view in views(day)] == [
        "Retail prices of retailer",
        "How retailer found its prices",
    ]


def test_negotiation_clears_an_overload_before_the_prices_bind(day):
    first = day.violations.query("stage == 'plan' and round == 0")
    assert list(zip(first.name, first.plan_time, strict=True)) == [("692-675", "17:00")]
    assert "the published ones in none" in told(day)
    assert_replays_within_limits(day, range(15, 20))
    np.testing.assert_allclose(day.retail_intervals.hvac_kw, day.retail_hours.hvac_kw)


def test_the_first_prices_did_overload_and_the_same_feedback_gets_the_same_answer(day):
    study = gridparley.load_scenario(NAME)
    area, grid = Area(study), FeederSide(study)
    area.market.open(0)
    first = area.clear(None)
    assert list(first.stance.ahead_kva) == list(range(1, 24))
    assert overloaded_lines(day, 17, first.stance.ahead_kva[17]) == ["692-675"]

    ahead = {step: area.by_site(kva) for step, kva in first.stance.ahead_kva.items()}
    order = Order(setpoints=area.by_site(first.kva), settle_taps=True, ahead=ahead)
    (name,) = grid.layouts.networks
    answer = grid.answer(Request(interval=0, round=0, action="check", orders={name: order}))
    once, again = (area.clear((first, answer.verdicts[name])).stance.prices for _ in range(2))
    assert list(once) == list(again) != list(first.stance.prices)


def test_an_overload_beyond_the_reach_of_prices_is_reported():
    settings = FEW | {"network.load_scale": 0.9, "limits.line_loading_percent": 65.0}
    results = run_directly(NAME, start="15:00", intervals=3, settings=settings)
    assert list(results.intervals.status) == ["infeasible"] * 3
    assert "retailer found no prices that meet the grid's limits" in told(results)
    assert "fallback" in set(results.retail_exchanges.stage)
    net = recorded_net(results)
    replay(net, results, 2)
    assert net.res_line.loading_percent.max() > 65
    assert_keeps_its_promises(results)


@pytest.mark.long
def test_the_peak_objective_cuts_the_peak():
    results = run_directly(NAME, variant="peak")
    assert results.converged
    assert_keeps_its_promises(results)
    own = results.summary["retail"]["retailer"]
    assert own["peak_kw"] < 0.97 * own["held_peak_kw"]
    assert own["peak_kw"] == pytest.approx(results.retail_exchanges.peak_kw.min())


def test_rooms_carry_over_midnight_at_any_interval(tmp_path):
    home = {"name": "home", "bus": "675", "hvac": HVAC | {"initial_c": 19.0}}
    keys = {"policy": "hold", "spread": 0.0, "setpoint_spread_c": 0.0}
    path = write_scenario(
        tmp_path,
        [home],
        profiles=str(ROOT / "cosim_configs" / NAME / "profiles.csv"),
        time={"start": "21:00", "interval_minutes": 20, "intervals": 3 * 30},
        weather={"outdoor_c": "outdoor"},
        market={"mechanism": "retail-pricing"},
        mechanisms={"retail-pricing": keys},
    )
    results = run_directly(path)
    assert list(results.retail_plans.interval) == [0, 9, 81]
    hourly_kw = results.retail_intervals.hvac_kw.to_numpy().reshape(-1, 3).mean(axis=1)
    assert hourly_kw == pytest.approx(plain_kwh(np.resize(np.roll(OUTDOOR_C, 3), 30), [0] * 30))


@pytest.mark.parametrize(
    ("start", "minutes", "keys"),
    [
        ("23:55", 5, {}),
        ("22:48", 12, {"objective": "peak", "model": "neural", "probes": 12}),
        ("20:30", 30, {"policy": "q-learning", "episodes": 20, "probes": 8}),
        ("22:00", 60, {"min_price_share": 1.0}),
    ],
)
def test_runs_that_start_late_keep_their_promises(start, minutes, keys):
    settings = FEW | options(**keys) | {"time.interval_minutes": minutes}
    settings |= {"homes.*.forecast_error": 0.1, "utilities.0.real_time_per_kwh": 0.2}
    results = run_directly(NAME, start=start, intervals=2, settings=settings)
    assert results.converged
    assert_keeps_its_promises(results)
    assert views(results)
    late = results.settlement.query("kind == 'real_time'")
    assert len(late)
    np.testing.assert_allclose(late.amount, 0.2 * late.energy_kwh)


def test_a_search_that_hits_its_cap_has_not_converged():
    results = run_directly(NAME, start="20:00", intervals=2, settings=FEW | options(max_rounds=2))
    assert list(results.intervals.status) == ["round_limit", "converged"]
    assert "reached max_rounds before it settled" in told(results)
    (planned,) = results.retail_exchanges.query("published").payoff
    assert f"Up to midnight, the planned profit is {planned:.2f}." in told(results)


def test_live_wholesale_prices_set_the_mean_and_the_homes_reach_the_system(tmp_path):
    feeder = {"name": "town", "bus": "8", "copies": 3, "scenario": NAME, "settings": FEW}
    table = {
        "profiles": str(ROOT / "cosim_configs" / NAME / "profiles.csv"),
        "time": {"start": "17:40", "interval_minutes": 10, "intervals": 4},
        "transmission": {"source": "ieee30", "load_scale": 0.7, "load_profile": "household"},
        "limits": {"vm_min_pu": 0.92, "vm_max_pu": 1.06},
        "wholesale": {"cost_scale": 10.0},
        "feeders": [feeder],
    }
    (tmp_path / "scenario.toml").write_text(tomli_w.dumps(table), encoding="utf-8")
    results = run_directly(tmp_path)
    assert results.converged
    assert_keeps_its_promises(results)
    rows, lmps = results.retail_intervals, results.lmps
    day_ahead = lmps.day_ahead_per_mwh[lmps.bus == results.feeders.bus[0]]
    np.testing.assert_allclose(rows.wholesale_per_kwh, day_ahead / 1e3)
    assert results.retail_hours.wholesale_per_kwh.nunique() > 1
    homes_kw = results.buses.query("network == 'town'").groupby("interval").homes_p_kw.sum()
    np.testing.assert_allclose(-3 * homes_kw, rows.hvac_kw + rows.fixed_kw)
    with pytest.raises(gridparley.InputError, match="trades at the nodal price"):
        gridparley.load_scenario(tmp_path, settings={"feeders.town.retail_adder_per_kwh": 0.01})


def test_another_network():
    results = run_directly(NAME, network="case33bw", start="21:00", intervals=2)
    assert results.converged
    assert results.agents.bus.nunique() > 20
    assert_keeps_its_promises(results)
    assert_replays_within_limits(results, [0])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"homes.0.battery": {"power_kw": 1.0, "capacity_kwh": 2.0}}, "battery: retail-pricing models only"),
        ({"homes.1.hvac.min_kw": 1.0}, "hvac.min_kw: retail-pricing models a plain"),
        ({"homes.*.hvac": ""}, "needs air conditioners"),
        ({"homes.0.count": 50_000}, "Use at most 20,000"),
        ({"weather": ""}, "weather: thermal loads need it"),
        ({"planning.step_minutes": 120}, "plans by the hour"),
        (options(max_price_per_kwh=0.04), f"cannot average the wholesale price of {WHOLESALE.mean() / 1e3:g}"),
        (options(min_price_per_kwh=0.1, max_price_per_kwh=0.05), "must be at most"),
        (options(comfort_weight=[0.5, 0.1]), "[lowest, highest]"),
    ],
)  # fmt: skip
def test_bad_input_is_refused_with_its_place(settings, words):
    with pytest.raises(InputError) as caught:
        gridparley.load_scenario(NAME, settings=settings)
    assert words in str(caught.value)


def test_every_column_is_documented(day):
    page = (ROOT / "docs/retail.md").read_text(encoding="utf-8")
    tables = (day.retail_intervals, day.retail_plans, day.retail_hours, day.retail_exchanges)
    names = set(pd.concat(tables).columns) - {"interval"}
    assert [name for name in names if f"`{name}`" not in page] == []
