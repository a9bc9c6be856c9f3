"""Smart homes in negotiation with a feeder, and under a wholesale market."""

import numpy as np
import pytest
import tomli_w
from helpers import (
    assert_money_balances,
    assert_replays_within_limits,
    recorded_net,
    replay,
    run_directly,
)
from smart_home_cases import HVAC, TANK, case, vehicle

from gridparley.markets.smart_homes import scheduler
from gridparley.results.methods import smart_homes
from gridparley.results.verdict import verdict
from gridparley.solver import MixedSolution

# Their 500 kVA transformer has room for less than half of them at once.
FLEET = [{"count": 100, "ev": vehicle(7, "04:00", 7.0)}]
FALLING = {"price": [0.4, 0.3, 0.2, 0.1]}


def said(results):
    return " ".join(verdict(results.summary))


def test_crowd_is_spread_over_the_cheapest_slots_that_the_grid_allows(tmp_path):
    results = run_directly(case(tmp_path, FLEET, FALLING, {"reserve": 0.0}))
    rows = results.smart_homes
    assert results.converged
    assert rows.ev_kw.sum() == pytest.approx(700)
    assert rows.first_kw.tolist()[:3] == [0, 0, 0]
    assert_replays_within_limits(results, range(4))
    assert_money_balances(results)
    # No plan is cheaper: the two cheapest hours are full, and the dearest is empty.
    net = recorded_net(results)
    for interval in (2, 3):
        replay(net, results, interval)
        assert net.res_trafo.loading_percent.max() == pytest.approx(100, abs=0.02)
    assert rows.ev_kw[0] == 0 < rows.ev_kw[1]
    assert results.violations.value.max() > 150
    assert len(smart_homes.views(results)) == 3


def test_without_a_check_of_later_slots_the_crowd_waits_too_long(tmp_path):
    results = run_directly(case(tmp_path, FLEET, FALLING, {"checked_hours": 0}))
    assert_replays_within_limits(results, [3])
    unmet_kwh = results.summary["energy_kwh"]["unmet"]
    assert unmet_kwh == pytest.approx(700 - results.smart_homes.ev_kw.sum())
    assert unmet_kwh > 300
    assert "went short" in said(results)


def test_overload_that_no_plan_can_clear_is_reported_in_its_own_interval(tmp_path):
    dryer = {"name": "dryer", "power_kw": 5.0, "minutes": 60, "earliest": "02:00"}
    homes = [FLEET[0] | {"appliances": [dryer | {"deadline": "03:00"}]}]
    results = run_directly(case(tmp_path, homes, FALLING))
    assert results.intervals.status.tolist() == ["converged"] * 2 + ["infeasible", "converged"]
    net = recorded_net(results)
    replay(net, results, 2)
    assert net.res_trafo.loading_percent.max() > 120
    assert results.smart_homes.ev_kw[2] == 0
    assert results.smart_homes.ev_kw.sum() == pytest.approx(700)
    assert "In 2 intervals the homes foresaw a later limit" in said(results)


def test_many_limits_beyond_the_homes_leave_no_vehicle_uncharged(tmp_path):
    homes, feeder = (
        [{"bus": "17", "count": 5, "ev": vehicle(7, "02:00", 7.0)}],
        {"source": "case33bw"},
    )
    results = run_directly(
        case(tmp_path, homes, {"price": [0.2, 0.1]}, network=feeder, limits={"vm_min_pu": 0.98})
    )
    assert set(results.intervals.status) == {"infeasible"}
    # At the fallback charge each, so many would outweigh the value of lost load.
    assert results.violations.name.nunique() > 10 / 0.5
    assert results.smart_homes.ev_kw.sum() == pytest.approx(35)


def test_lost_comfort_and_an_overdrawn_connection_are_reported(tmp_path):
    series = {"price": [0.1, 0.1], "outdoor": [35, 35], "sun": [1, 1]}
    homes = [{"hvac": HVAC, "load": {"peak_kw": 3.0}}]
    results = run_directly(case(tmp_path, homes, series, {"connection_kw": 2.0}))
    assert set(results.intervals.status) == {"infeasible"}
    assert "the room was outside its band for 1 h" in said(results)
    assert "drew 2 kWh beyond its connection" in said(results)


@pytest.mark.parametrize(("works", "solver"), [(0, "thermostat"), (1, "last-plan")])
def test_fallback_is_not_passed_off_as_convergence(tmp_path, monkeypatch, works, solver):
    solvers = iter([scheduler.solve_whole] * works)
    nothing = MixedSolution("undecided", np.inf, -np.inf, {}, {}, {})
    monkeypatch.setattr(scheduler, "solve_whole", lambda p: next(solvers, lambda _: nothing)(p))
    homes = [{"ev": vehicle(3, "02:00")}]
    results = run_directly(case(tmp_path, homes, {"price": [0.2, 0.1]}))
    assert results.intervals.status[works] == "round_limit"
    assert (results.smart_homes.solver[works], results.smart_homes.ev_kw[works]) == (solver, 3)
    assert "the solver found no plan" in said(results)


def test_search_that_stops_at_its_node_limit_says_so(tmp_path):
    rng, options = np.random.default_rng(1), {"equipment": "on-off", "exact_slots": 24}
    series = {name: rng.uniform(0, 1, 24) for name in ("price", "sun", "draw")}
    homes = [{"hvac": HVAC | {"assisted_cop": 5.0}, "water_heater": TANK}]
    options |= {"max_nodes": 1, "relative_gap": 0.0}
    path = case(tmp_path, homes, series | {"outdoor": [30] * 24}, options)
    results = run_directly(path, intervals=1)
    assert results.smart_homes.gap_percent[0] > 0
    assert "not proved best" in said(results)


def test_group_dealt_over_another_network_keeps_one_plan(tmp_path):
    homes = [{"count": 250, "ev": vehicle(7, "04:00", 7.0)}]
    path = case(tmp_path, homes, FALLING, limits={"vm_min_pu": 0.95})
    results = run_directly(path, network="case33bw")
    assert results.converged
    assert results.agents.agent.nunique() > 30
    assert results.smart_homes.agent.tolist() == ["home"] * 4
    assert results.summary["energy_kwh"]["unmet"] == 0
    assert set(results.violations.kind) == {"undervoltage"}
    assert_replays_within_limits(results, [3])


def test_homes_wait_out_a_live_price_spike(tmp_path):
    time = {"interval_minutes": 30, "intervals": 8}
    feeder = case(tmp_path, FLEET, FALLING, time=time)
    system = {
        "time": time,
        "transmission": {"source": "ieee30", "load_scale": 0.6},
        "limits": {"vm_min_pu": 0.92, "vm_max_pu": 1.06},
        "feeders": [{"name": "town", "bus": "7", "copies": 2, "scenario": feeder.name}],
        "events": [{"kind": "price_spike", "factor": 6.0, "start": "00:00", "minutes": 60}],
    }
    (path := tmp_path / "system.toml").write_text(tomli_w.dumps(system), encoding="utf-8")
    results = run_directly(path)
    rows, tariff = results.smart_homes, results.feeders.tariff_per_kwh
    assert results.converged
    assert tariff[0] > 1.05 * tariff[2]
    assert rows.ev_kw[:2].sum() == 0
    assert rows.ev_kw.sum() / 2 == pytest.approx(2 * 700)
    np.testing.assert_allclose(rows.cost_per_home, rows.metered_kw / 200 * tariff / 2, atol=1e-6)
    assert_money_balances(results)


@pytest.mark.long
def test_shipped_day_in_hours():
    results = run_directly("smart-homes", variant="hourly")
    rows, homes = results.smart_homes, results.summary["smart_homes"]["homes"]
    assert results.converged
    assert (results.violations.stage == "round").any()
    assert_replays_within_limits(results, [rows.groupby("interval").first_kw.sum().idxmax()])
    assert_money_balances(results)
    assert rows.room_c.between(19 - 1e-6, 21 + 1e-6).all()
    assert rows.tank_c.between(40 - 1e-6, 70 + 1e-6).all()
    assert [home["ev_kwh"] for home in homes.values()] == pytest.approx([12 / 0.9] * 3)
    assert homes["hybrid"]["cost"] < homes["solar-water"]["cost"] < homes["conventional"]["cost"]
    assert len(smart_homes.views(results)) == 4
