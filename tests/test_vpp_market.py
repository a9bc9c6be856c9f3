"""The virtual power plant on a feeder: plans, limits, real time and settlement."""

import numpy as np
import pytest
import tomli_w
from helpers import (
    assert_money_balances,
    assert_replays_within_limits,
    cli,
    recorded_net,
    replay,
    run_directly,
    write_scenario,
)

from gridparley.results.report.data import report_data
from gridparley.results.verdict import verdict

FLEXIBLE = {"blocks_kw": [100.0, 200.0], "utility_per_kwh": [0.02, 0.01], "daily_energy_kwh": 2400}
CERTAIN = {"price_error": 0.0, "load_error": 0.0, "renewable_error": 0.0}


def plant(folder, members=({}, {}), options=None, **sections):
    """Members behind the 500 kVA transformer, from 21:00. The hour from 22:00 is the cheapest."""
    prices = [0.05] * 21 + [0.06, 0.03, 0.04]
    rows = [f"{hour:02d}:00,{price},{price + 0.01}" for hour, price in enumerate(prices)]
    (folder / "prices.csv").write_text("\n".join(["time,ahead,live", *rows]))
    usual = FLEXIBLE | {"bus": "634", "load": {"peak_kw": 25.0}}
    table = {
        "profiles": "prices.csv",
        "time": {"start": "21:00", "interval_minutes": 60, "intervals": 3},
        "market": {"mechanism": "vpp"},
        "mechanisms": {"vpp": {"samples": 20, "scenarios": 3} | (options or {})},
        "utilities": [{"name": "utility", "tariff_per_kwh": "ahead", "real_time_per_kwh": "live"}],
        "aggregators": [{"name": f"dra-{k}"} | usual | own for k, own in enumerate(members)],
    }
    return write_scenario(folder, [], **table | sections)


def device_kw(results, device):
    rows = results.devices[results.devices.device == device]
    return rows.pivot(index="interval", columns="agent", values="p_kw")


def said(results):
    return " ".join(verdict(results.summary))


@pytest.fixture(scope="module")
def shipped():
    few = {"mechanisms.vpp.samples": 50, "mechanisms.vpp.scenarios": 3}
    return run_directly("vpp-cost-sharing", settings=few)


def test_the_shipped_day_keeps_its_limits(shipped):
    assert shipped.converged
    assert_replays_within_limits(shipped, [0, 3])
    assert (-device_kw(shipped, "flexible_load").sum() > 4320 - 1e-3).all()
    assert (-device_kw(shipped, "flexible_load") < 300 + 1e-6).all(axis=None)
    assert shipped.vpp_dispatch.purchase_kw.between(0, 6 * 750).all()
    front = shipped.vpp_rules[shipped.vpp_rules.rule == "front-point"]
    assert front.in_core.all()
    assert front.least_saving.is_monotonic_increasing


def test_members_bear_the_real_cost_by_their_quotas_and_pay_the_bill_exactly(shipped):
    assert_money_balances(shipped)
    rows, members = shipped.vpp_dispatch, shipped.vpp_members.set_index("agent")
    agents = shipped.agents[shipped.agents.role == "aggregator"]
    off_kw = -agents.groupby("interval").delivered_kw.sum() - rows.bid_kw
    bill = (
        rows.bid_kw * rows.day_ahead_per_kwh + off_kw * rows.real_time_per_kwh + 0.15 * abs(off_kw)
    )
    np.testing.assert_allclose(-agents.groupby("interval").income.sum(), bill, atol=1e-6)

    kw = -device_kw(shipped, "flexible_load")
    worth = np.interp(kw, [0, 50, 100, 200, 300], [0, 1.0, 1.9, 3.2, 4.3]).sum(axis=1)
    real = bill.sum() + 0.1 * agents.reduced_kw.sum() - worth @ np.repeat([0.8, 1, 1.2], 8)
    quotas = members.shared_cost / shipped.vpp_days.joint_cost[0]
    np.testing.assert_allclose(-agents.groupby("agent").payoff.sum(), quotas * real, atol=1e-4)


def test_the_report_shows_the_split_and_the_bid(shipped):
    split, bid = report_data(shipped)["views"]
    assert len(split["parts"][0]["traces"][0]["x"]) == 11
    assert len(bid["parts"][0]["traces"][0]["y"]) == 24


def test_an_overload_in_a_later_hour_is_cleared_before_the_plan_binds(tmp_path):
    results = run_directly(plant(tmp_path, options=CERTAIN))
    assert results.converged
    planned = results.violations.query("stage == 'plan'")
    first = planned[planned["round"] == 0]
    assert (list(first.plan_time), list(first.name)) == (["22:00"], ["XFM-1"])
    assert planned["round"].max() < results.intervals.rounds[0] - 1
    assert_replays_within_limits(results, range(3))

    # The cheapest hour fills the transformer, and the bid already knew it.
    replay(net := recorded_net(results), results, 1)
    assert net.res_trafo.loading_percent.max() == pytest.approx(100, abs=0.02)
    np.testing.assert_allclose(results.vpp_dispatch.purchase_kw, results.vpp_plan.bid_kw, atol=0.1)
    np.testing.assert_allclose(device_kw(results, "flexible_load").sum(), -300, atol=1e-6)


def test_an_overload_beyond_the_members_is_reported_and_sheds_nothing(tmp_path):
    results = run_directly(
        plant(tmp_path, network={"source": "ieee13", "load_scale": 1.1}), intervals=1
    )
    assert list(results.intervals.status) == ["infeasible"]
    replay(net := recorded_net(results), results, 0)
    assert net.res_trafo.loading_percent.max() > 100
    assert results.summary["energy_kwh"]["shed"] == 0
    assert "could not meet a limit in 3 slots" in said(results)


def test_a_load_that_cannot_ramp_down_to_the_import_limit_is_no_success(tmp_path):
    stuck = {"initial_kw": 100.0, "ramp_down_kw_per_min": 0.0, "max_import_kw": 20.0}
    results = run_directly(plant(tmp_path, [stuck, stuck]), intervals=1)
    assert not results.converged
    assert "could not keep to max_import_kw in 1 interval" in said(results)


def test_short_intervals_across_midnight_get_a_plan_for_each_day(tmp_path):
    time = {"start": "22:30", "interval_minutes": 15, "intervals": 7}
    ramped = {"ramp_up_kw_per_min": 4.0, "initial_kw": 0.0, "bus": "671"}
    results = run_directly(plant(tmp_path, [ramped, {}], time=time))
    assert results.converged
    assert_money_balances(results)
    assert (list(results.vpp_days.interval), list(results.vpp_days.hours)) == ([0, 6], [1.5, 24])
    flexible_kw = -device_kw(results, "flexible_load")
    np.testing.assert_allclose(flexible_kw[:6].sum() / 4, 150, atol=1e-6)
    assert np.diff(flexible_kw["dra-0"], prepend=0).max() == pytest.approx(60)
    bid_kw = results.vpp_plan.bid_kw[:3].repeat([2, 4, 1])
    np.testing.assert_allclose(results.vpp_dispatch.bid_kw, bid_kw)


def test_without_a_front_the_nucleolus_binds_and_the_verdict_says_why(tmp_path):
    seller = {"renewable": {"peak_kw": 400.0}, "bus": "671"}
    results = run_directly(plant(tmp_path, [seller, {"bus": "675"}], {"may_sell": True}))
    assert_money_balances(results)
    assert results.vpp_members.shared_cost[0] < 0 < results.vpp_members.quota_percent.min()
    assert "there is no front. The split by the nucleolus is in the core" in said(results)
    assert len(report_data(results)["views"]) == 2


def test_prices_come_live_from_a_transmission_market(tmp_path):
    feeder = {"name": "town", "bus": "8", "copies": 2, "scenario": plant(tmp_path).name}
    system = {
        "time": {"start": "23:30", "interval_minutes": 15, "intervals": 2},
        "transmission": {"source": "ieee30", "load_scale": 0.6},
        "limits": {"vm_min_pu": 0.9, "vm_max_pu": 1.1},
        "wholesale": {"cost_scale": 10.0},
        "feeders": [feeder],
        "events": [{"kind": "price_spike", "factor": 20.0, "start": "23:30", "minutes": 15}],
    }
    (path := tmp_path / "system.toml").write_text(tomli_w.dumps(system))
    results = run_directly(path)
    assert results.converged
    assert_money_balances(results)
    rows = results.vpp_dispatch
    np.testing.assert_allclose(rows.real_time_per_kwh, results.feeders.tariff_per_kwh)
    assert rows.real_time_per_kwh[0] > 3 * rows.day_ahead_per_kwh[0]
    assert rows.purchase_kw[0] < rows.bid_kw[0] < rows.purchase_kw[1]
    assert "town, in each of 2 copies: For 0.5 h" in said(results)
    assert len(report_data(results)["views"]) == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"members": [{}]}, "aggregators: a virtual power plant takes 2 to 20"),
        ({"members": [{}, {"min_kw": 9.0, "initial_kw": 1.0}]}, "initial_kw: is below min_kw"),
        ({"members": [{}, {"reducible_share": 0.1, "reduction_cost_per_kwh": 100.0}]}, "per kWh"),
        ({"options": {"scenarios": 21}}, "raise samples"),
        ({"options": {"rule": "fair"}}, "nucleolus"),
        ({"planning": {"step_minutes": 90}}, "planning.step_minutes: must divide a day"),
    ],
)
def test_bad_input_is_refused_before_the_run(tmp_path, changes, message):
    code, output = cli("validate", plant(tmp_path, **changes))
    assert code == 2
    assert message in " ".join(output.split())
