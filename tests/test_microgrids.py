"""Microgrids on a real feeder: limits, islands, relaxations, and the shipped scenarios."""

import numpy as np
import pandapower as pp
import pytest
import tomli_w
from helpers import (
    assert_money_balances,
    assert_replays_within_limits,
    cli,
    recorded_net,
    replay,
    run_directly,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from microgrid_cases import (
    FIVE,
    SHAPE,
    THREE,
    TIME_OF_USE,
    Solved,
    assert_in_balance,
    changed,
    large,
    microgrid,
    write_case,
)
from pytest import approx

import gridparley
from gridparley.grid.feeder import OperatingPoint
from gridparley.grid.islanding import IslandingFeeder
from gridparley.results.verdict import verdict

ISLANDED = {"kind": "islanding", "start": "00:00"}
SITES = {"generator": {"bus": "632"}, "pv": {"bus": "680"}, "battery": {"bus": "675"}}


def solved_at(load_share, generator_mw=0.0, battery_mw=0.0):
    net = gridparley.load_network("ieee13-microgrid")
    net.load["scaling"], names = load_share, list(net.bus.name)
    pp.create_sgens(net, [names.index("632"), names.index("675")], [generator_mw, battery_mw])
    pp.runpp(net, numba=False)
    return net, net.res_bus.vm_pu[names.index("652")]


def test_the_shipped_feeder_in_plain_pandapower():
    net, lowest_pu = solved_at(1.0)
    assert (lowest_pu, net.res_bus.vm_pu.min()) == approx((0.9357, 0.9357), abs=1e-4)
    assert net.res_ext_grid.p_mw[0] == approx(3.570, abs=1e-3)
    assert [solved_at(1 - cut)[1] for cut in (0.157, 0.2)] == approx([0.95, 0.9538], abs=2e-4)


def test_a_linear_voltage_model_needs_the_ac_correction():
    """Linearised at no load, it is the sum along the path; at the load, it finds the curtailment."""
    net = gridparley.load_network("ieee13-microgrid")
    net.shunt["in_service"], far = False, list(net.bus.name).index("652")
    sites, load_kva = [*net.load.bus, *net.shunt.bus], 1e3 * (net.load.p_mw + 1j * net.load.q_mvar)
    injection_kva = np.concatenate([-load_kva, -1e3j * net.shunt.q_mvar])
    feeder = IslandingFeeder(net, sites, [list(net.bus.index[1:])], hold_taps=True)
    slopes = feeder.sensitivities(feeder.solve(OperatingPoint(1.0, 0 * injection_kva), ())).vm_pu[
        far
    ]
    assert 1 + slopes @ np.concatenate([injection_kva.real, injection_kva.imag]) == approx(
        0.9439, abs=5e-4
    )


def test_one_pass_on_the_evenings_overload():
    def evening(**operation):
        solved = Solved([large()], TIME_OF_USE, None, operation)
        mw = [
            solved.mw(name)[19] for name in ("generator", "battery", "curtailed", "shifted", "link")
        ]
        return mw, solved_at(1 + (mw[3] - mw[2]) / 3.466, *mw[:2])[0]

    mw, net = evening()
    assert mw == approx([8.278, 1, 0.333, 1.280, -4.865], abs=0.01)
    assert net.res_line.loading_percent[0] == approx(101.4, abs=0.3)
    p_mw, q_mvar = net.res_ext_grid.loc[0, ["p_mw", "q_mvar"]]
    cut_mw = abs(p_mw) - np.sqrt((0.98 * 5.26) ** 2 - q_mvar**2)
    mw, net = evening(shared_limits=[{"name": "line", "export_kw": float(1e3 * (-mw[4] - cut_mw))}])
    assert [mw[4], mw[0]] == approx([-4.660, 8.074], abs=0.01)
    assert net.res_line.loading_percent[0] == approx(97.9, abs=0.3)


@pytest.mark.parametrize(("mechanism", "hours"), [("bargaining", 19), ("tariff", 0), ("dlmp", 0)])
def test_an_overload_is_cleared(mechanism, hours):
    """The run starts so many hours before the peak."""
    case = write_case([changed(large(), **SITES)], TIME_OF_USE, None, {"window": "day"}, time={"start": f"{19 - hours:02d}:00", "intervals": hours + 1}, limits={"margin_loading_percent": 2.0}, negotiation={"tolerance_kw": 1.0})  # fmt: skip
    results = run_directly(case, mechanism=mechanism)
    assert results.converged
    assert set(results.violations.query("interval == @hours and round == 0").name) >= {"650-632"}
    assert_replays_within_limits(results, [hours])
    assert results.branches.query("interval == @hours").loading_percent.max() == approx(
        98, abs=0.05
    )
    assert results.summary["energy_kwh"]["shed"] == 0


def test_a_days_bargain_stands_while_nothing_is_new():
    lossless = {"load": {"shares": [{"bus": "650", "share": 1.0}]}} | {
        kind: {"bus": "650"} for kind in SITES
    }
    town = changed(large(), **lossless)
    results = run_directly(
        write_case([town], TIME_OF_USE, None, {"window": "day"}, time={"intervals": 24})
    )
    assert results.microgrids.link_kw.to_numpy() == approx(
        1e3 * Solved([town], TIME_OF_USE).mw("link"), abs=3
    )


@pytest.mark.parametrize("reactive_power", [False, True])
def test_an_islands_low_voltage_is_cleared(reactive_power):
    events = [ISLANDED, {"kind": "battery_failure", "start": "00:00"}]
    island = microgrid(
        "mg", 4.5, *THREE["mg1"][1:7], [3.466], events=events, pv=None, generator={"bus": "650"}
    )
    island["pv"] = {"peak_kw": 0.0, "rating_kva": 500.0, "bus": "671"}
    operation = {"emergency_mode": True, "reactive_power": reactive_power, "plan_voltages": True}
    results = run_directly(write_case([island], [90.0] * 2, {"objectives": FIVE}, operation))
    assert results.converged
    assert set(results.violations.query("round == 0").kind) == {"undervoltage"}
    own = results.microgrids.iloc[0]
    assert own.curtailed_load_kw / 3466 == approx(0 if reactive_power else 0.157, abs=1e-3)

    net = recorded_net(results)
    net.switch["closed"] = False
    pp.create_ext_grid(net, int(own.forming_bus))
    buses = replay(net, results, 0)
    assert net.res_bus.vm_pu.to_numpy() == approx(buses.vm_pu.to_numpy(), abs=1e-6)
    assert net.res_bus.vm_pu.min() >= 0.95
    assert net.res_ext_grid.p_mw.to_numpy() == approx(0, abs=1e-6)


def test_a_microgrid_that_cannot_balance_says_what_gave_way():
    island = microgrid(
        "mg",
        1.0,
        2.5,
        32.4,
        9,
        4.5,
        0.2,
        1.0,
        [1.0, 2.0, 2.0],
        events=[ISLANDED],
        generator={"rating_kva": 2e3},
    )
    results = run_directly(
        write_case([island], [90.0] * 3, {"objectives": FIVE}, time={"intervals": 2})
    )
    first, second = (row for _, row in results.microgrids.iterrows())
    assert (first.unserved_kw, first.relaxed_final_charge_kwh > 0, first.relaxed_load_kwh > 0) == (
        0,
        True,
        True,
    )
    # The generator, the battery and the curtailment are at their limits; the rest is losses.
    assert 2000 - 1000 - 200 - 400 < second.unserved_kw < 420
    text = " ".join(verdict(results.summary))
    assert "relaxed the battery's final charge" in text
    assert f"left {second.unserved_kw:.0f} kWh unserved" in text


def test_the_battery_forms_the_grid_until_it_is_empty_and_the_link_brings_the_supply_back():
    events = [ISLANDED | {"minutes": 240}, {"kind": "generator_failure", "start": "00:00"}]
    island = microgrid("mg", 1.0, 2.5, 32.4, 9, 4.5, 1.0, 2.0, [0.5], events=events)
    island["load"]["curtailable_share"] = 0.0
    results = run_directly(
        write_case([island], [90.0], {"objectives": FIVE}, time={"intervals": 5})
    )
    own = results.microgrids
    assert results.converged
    assert list(own.state) == ["islanded", "islanded", "dark", "dark", "connected"]
    assert list(own.forming_unit[:2]) == ["battery"] * 2
    assert own.unserved_kw.to_numpy() == approx([0, 410, 500, 500, 0], abs=10)
    assert list(results.buses.query("interval == 2").vm_pu) == [1] + [0] * 12


def test_a_limit_beyond_the_microgrids_reach_is_reported_and_sheds_nothing():
    own = microgrid("mg", *THREE["mg3"], bus="mg3-650")
    results = run_directly(write_case([own], [90.0] * 2, network={"source": "three-microgrids"}))
    assert list(results.intervals.status) == ["infeasible"]
    assert results.violations.preexisting.all()
    assert results.summary["energy_kwh"]["shed"] == 0


def test_a_disagreement_point_that_cannot_be_beaten_is_no_bargain():
    greedy = large() | {"disagreement": {"profit": 1e6}}
    assert list(run_directly(write_case([greedy], [90.0] * 2)).intervals.status) == ["infeasible"]


@pytest.mark.long
@settings(max_examples=5)
@given(st.data())
def test_any_day_keeps_its_balances(data):
    pick = lambda *options: data.draw(st.sampled_from(options))  # noqa: E731
    kinds = data.draw(
        st.sets(st.sampled_from(["islanding", "generator_failure", "battery_failure"]))
    )
    events = [
        {"kind": kind, "start": pick("10:00", "12:00"), "minutes": 120} for kind in sorted(kinds)
    ]
    own = microgrid("mg", pick(2.0, 7.2), *THREE["mg1"][1:7], pick(0.5, 1) * 3.466 * SHAPE, THREE["mg1"][8], events=events, pv_error=[pick(0.0, 0.1), 0.2])  # fmt: skip
    operation = {
        "window_slots": pick(1, 6),
        "reactive_power": pick(True, False),
        "window": pick("rolling", "day"),
    }
    case = write_case([changed(own, **SITES)], TIME_OF_USE, {"objectives": [*FIVE, "resilience"]}, operation, time={"start": "09:00", "intervals": 6})  # fmt: skip
    results = run_directly(case, mechanism=pick("bargaining", "dlmp"))
    assert results.converged
    assert_in_balance(results, gridparley.load_scenario(case))


def shipped(name, **changes):
    results = run_directly(name, **changes)
    assert results.converged
    assert_in_balance(results, gridparley.load_scenario(name, **changes))
    return results, results.devices.pivot(
        index="interval", columns=["agent", "device"], values="p_kw"
    )


@pytest.mark.long
def test_the_small_microgrids_day_has_the_papers_trends():
    results, kw = shipped("microgrid-islanded", variant="connected")
    own, kw = results.microgrids, kw["campus"]
    assert 0.07 < (own.curtailed_load_kw / own.load_kw).max() < 0.14
    assert own.link_kw.max() == approx(105, abs=0.05)
    assert kw.battery.diff()[32:64].corr(kw.pv.diff()[32:64]) < -0.9
    assert 17 <= kw.generator.idxmax() / 4 <= 21


def test_a_rolling_window_serves_all_the_shiftable_energy():
    hourly = {"time.interval_minutes": 60, "operation.window_slots": 4}
    results, kw = shipped("microgrid-bargaining", start="15:00", intervals=8, settings=hourly)
    own = results.microgrids
    assert -kw["town"].flexible_load.sum() == approx(5000, abs=1e-3)
    assert own.shifted_kw[3:6].sum() < own.scheduled_kw.sum()


def test_agents_negotiate_with_the_feeder():
    results, _ = shipped("microgrid-bargaining", variant="admm", start="18:00", intervals=1)
    assert 0 < results.summary["central_gap_kw"] < 10


def test_an_island_curtails_only_with_its_generator_full():
    results, kw = shipped("multi-microgrid-resilience", start="16:00", intervals=7)
    own = results.microgrids.query("agent == 'mg1'").set_index("interval")
    assert list(own.state) == ["islanded"] * 6 + ["connected"]
    # At 21:00 the load alone would just fit, but not with the losses.
    assert list(own.curtailed_load_kw[:6] > 0) == [False] + [True] * 5
    assert own.forming_loading_percent[1:5].between(99.8, 100).all()
    assert (kw["mg1"].battery == 0).all()
    assert own.unserved_kw.sum() == 0


@pytest.mark.parametrize(
    ("name", "network"),
    [
        ("microgrid-islanded", "case33bw"),
        pytest.param("microgrid-bargaining", "ieee13", marks=pytest.mark.long),
        pytest.param("multi-microgrid-resilience", "cigre_mv", marks=pytest.mark.long),
    ],
)
def test_microgrids_move_to_another_network(name, network):
    changes = {"network": network, "start": "20:00", "intervals": 2}
    results, study = run_directly(name, **changes), gridparley.load_scenario(name, **changes)
    assert results.converged
    buses = [bus for each in study.scenario.microgrids for bus in each.buses]
    assert len(buses) == len(set(buses))
    again = run_directly(results.folder / "scenario.toml")
    assert again.microgrids.equals(results.microgrids)


@pytest.mark.long
@pytest.mark.parametrize("mechanism", ["bargaining", "dlmp"])
def test_microgrids_under_a_transmission_system(tmp_path, mechanism):
    feeder = {"name": "f", "bus": 7, "scenario": "multi-microgrid-resilience", "copies": 2}
    system = {"time": {"start": "21:00", "interval_minutes": 60, "intervals": 2}, "transmission": {"source": "ieee30", "load_scale": 0.6}, "negotiation": {"tolerance_kw": 1.0}, "feeders": [feeder]}  # fmt: skip
    (tmp_path / "scenario.toml").write_text(tomli_w.dumps(system))
    results = run_directly(tmp_path, mechanism=mechanism)
    assert results.converged
    assert_money_balances(results)
    assert results.microgrids.groupby("interval").link_kw.sum().to_numpy() == approx(
        1e3 * results.feeders.p_mw.to_numpy()
    )
    assert results.buses.query("interval == 0 and name == 'mg1-650'").vm_pu.item() == approx(1)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("market.mechanism=vpp", "takes no microgrids"),
        ("microgrids.town.bus=substation", "cannot hold the network's source"),
        ('microgrids.town.bus="671"', "generator.bus: bus 632 lies outside"),
        ('microgrids.town.buses=["632", "671"]', "must be connected"),
        ("microgrids.town.generator.power_kw=12200", "concave only up to 12146 kW"),
        ("microgrids.town.generator.cost_per_h=0", "must be above zero"),
        ("microgrids.town.shiftable_load.deadline=20:00", "is scheduled at 1500 kW at 20:00"),
        ("microgrids.town.disagreement.resilience=1", "is not bargained for"),
        ('mechanisms.bargaining.graph=[["link", "demand"]]', "cut off"),
        ('mechanisms.bargaining.objectives=["profits"]', "'profit'"),
        ("market.mechanism=game; mechanisms.game.solver=seeking", "cannot follow a dither"),
        ("pricing.max_rounds=2; utilities.0.feed_in_per_kwh=0.01", "one price for both ways"),
        ("pricing.max_rounds=2", 'must be "day"'),
        (
            'operation.shared_limits=[{name="a", factors={twon=1}, export_kw=1}]',
            "Did you mean 'town'",
        ),
    ],
)
def test_bad_input_is_refused_with_its_remedy(setting, message):
    settings = (word for each in setting.split("; ") for word in ("--set", each))
    code, output = cli("validate", "microgrid-bargaining", *settings)
    assert code == 2
    assert message in " ".join(output.split())
