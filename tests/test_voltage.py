"""Tap and secondary voltage control, against closed forms and plain pandapower."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
import tomli_w
from helpers import recorded_net, replay, run_directly

import gridparley
from gridparley.errors import InputError
from gridparley.grid.feeder import OperatingPoint
from gridparley.grid.generators import ControlledGrid, Generators
from gridparley.grid.labelling import apply_settings
from gridparley.grid.secondary import SecondaryControl
from gridparley.grid.tap_control import TapControl, find_taps, fit_tap_changer
from gridparley.grid.transmission import TransmissionGrid, units_of
from gridparley.grid.voltage_areas import control_areas, electrical_distance
from gridparley.results.methods.voltage import sentences, views
from gridparley.scenario.schema import Limits, Network
from gridparley.scenario.system import System
from gridparley.scenario.voltage import TapChanger, VoltageControl

# Controllers aim one tolerance inside a limit.
TOLERANCE_PU = 1e-4
GENERATOR_BUSES = [1, 21, 26, 22, 12]


def plant_of(net, floor_pu, ceiling_pu=1.3, **keys):
    """The net at its own dispatch, and its state before any control."""
    limits, network = Limits(vm_min_pu=floor_pu, vm_max_pu=ceiling_pu), Network(source="")
    apply_settings(net, network, limits)
    units = [unit.model_copy(update={"name": str(unit.bus + 1)}) for unit in units_of(net)]
    system = System.model_construct(units=units, limits=limits)
    grid = TransmissionGrid(net)
    feeder = grid.under(frozenset())
    generators = Generators(net, grid.layout, system, VoltageControl(**keys))
    count = len(generators.buses)
    point = OperatingPoint(1.0, grid.own_dispatch_kw + 0j)
    plant = ControlledGrid(
        feeder, point, generators, generators.buses, np.ones(count, bool), np.zeros(count)
    )
    return plant, plant.solve(generators.scheduled(feeder.initial_taps))


def two_buses():
    net = pp.create_empty_network(sn_mva=100)
    high, low = pp.create_bus(net, 110), pp.create_bus(net, 20)
    pp.create_ext_grid(net, high)
    pp.create_transformer_from_parameters(net, high, low, 100, 110, 20, 0, 10, 0, 0)
    pp.create_load(net, low, 100, 70)
    return net


def tapped(whole_steps, range_percent=10.0):
    net = two_buses()
    tap = TapChanger(branch=0, bus=1, step_percent=1.0, range_percent=range_percent)
    fit_tap_changer(net, tap)
    plant, start = plant_of(net, 0.94 - TOLERANCE_PU)
    control = TapControl(find_taps(net, plant.feeder.layout, [tap]), whole_steps)
    _, end = control.step(plant, start)
    assert control.step(plant, end) is None
    return plant, start, end


def test_a_tap_holds_its_bus_at_the_limit():
    plant, start, end = tapped(whole_steps=False)
    assert start.state.vm_pu[1] == pytest.approx(0.917775, rel=1e-5)
    slope = plant.feeder.vm_pu_per_mvar(start.state, np.array([1]))[1, 0]
    assert 100 * slope == pytest.approx(0.120546, rel=1e-5)
    assert 1 + end.controls.taps[0] / 100 == pytest.approx(0.980363, rel=1e-5)
    assert end.state.vm_pu[1] == pytest.approx(0.94, rel=1e-7)
    local = plant.feeder.solve(OperatingPoint(1.0, np.array([0, 18934.3j])), start.controls.taps)
    assert local.vm_pu[1] == pytest.approx(0.94, rel=1e-6)


@pytest.mark.parametrize(("range_percent", "position"), [(10.0, -2), (1.0, -1)])
def test_whole_steps_round_to_the_safe_side_within_the_range(range_percent, position):
    *_, end = tapped(True, range_percent)
    source_squared = (1 + position / 100) ** -2
    half = source_squared / 2 - 0.07
    assert end.controls.taps == (position,)
    assert end.state.vm_pu[1] == pytest.approx((half + (half**2 - 0.0149) ** 0.5) ** 0.5)
    assert (end.state.vm_pu[1] == pytest.approx(0.940417, rel=1e-5)) == (position == -2)


def stressed_net():
    net = pn.case30()
    net.load[["p_mw", "q_mvar"]] *= 1.1
    net.gen["p_mw"] *= 1.1
    return net


@pytest.fixture(scope="module")
def stressed():
    return plant_of(stressed_net(), 0.98 - TOLERANCE_PU, setpoint_max_pu=1.25)


def controlled(stressed, most_steps=200, **keys):
    plant, steady = stressed
    control = SecondaryControl(VoltageControl(**keys), plant.units.names, np.ones(30, int))
    path = []
    while len(path) < most_steps and (move := control.step(plant, steady)):
        path.append(steady := move[1])
    return path, control


def system_mvar(steady):
    return steady.q_mvar.sum() + steady.state.input_kva.imag / 1e3


def test_sensitivities_and_distances_of_the_stressed_case(stressed):
    plant, start = stressed
    vm_pu = start.state.vm_pu
    assert ((vm_pu < 0.98).sum(), vm_pu.argmin()) == (17, 7)
    assert vm_pu.min() == pytest.approx(0.9560, abs=5e-5)
    assert start.q_mvar == pytest.approx([36.57, 43.85, 11.83, 8.88, 12.77], abs=0.01)
    assert system_mvar(start) == pytest.approx(113.20, abs=0.01)
    slopes = plant.feeder.vm_pu_per_mvar(start.state, np.arange(30))
    assert 100 * slopes[7, GENERATOR_BUSES] == pytest.approx(
        [0.04360, 0.09624, 0.10619, 0.09650, 0.09241], abs=1e-5
    )
    assert electrical_distance(slopes)[7, GENERATOR_BUSES] == pytest.approx(
        [0.5879, 0.5782, 0.6981, 0.7383, 0.8060], abs=1e-4
    )


def test_near_generators_share_an_area_and_a_bus_joins_its_nearest():
    places = np.array([0.0, 1.0, 2.0, 2.4, 5.0, 6.0, 0.0])
    distance = np.abs(places[:, None] - places)
    distance[6, :] = distance[:, 6] = np.inf
    generators = np.array([0, 2, 5])
    assert control_areas(distance, generators, 1.0).tolist() == [1, 1, 2, 2, 3, 3, 0]
    assert control_areas(distance, generators, 2.0).tolist() == [1, 1, 1, 1, 2, 2, 0]


BY_Q = {"scheme": "reactive-setpoints"}
ALONE = {"weights": dict.fromkeys(["22", "27", "23", "13"], 0.0)}


@pytest.mark.parametrize(
    ("keys", "steps", "lowest", "highest", "q_mvar", "total_mvar"),
    [
        ({}, 8, 0.9799, 1.0379, [60, 50.30, 15.32, 10.44, 16.08], 113.39),
        (BY_Q, 2, 0.9800, 1.0487, [48.02, 49.05, 16.54, 14.06, 18.18], 113.47),
        (BY_Q | {"normalise": False}, 1, 1.0390, 1.1863, [60, 62.5, 34.42, 33.72, 38.72], 125.43),
        (BY_Q | ALONE, 1, 0.9661, 1.0118, [60, 43.85, 11.83, 8.88, 12.77], 113.06),
    ],
    ids=["voltage", "reactive", "as-printed", "saturated"],
)
def test_both_schemes_on_the_stressed_case(
    stressed, keys, steps, lowest, highest, q_mvar, total_mvar
):
    path, _ = controlled(stressed, **keys)
    vm_pu = path[-1].state.vm_pu
    assert len(path) == steps
    assert np.delete(vm_pu, [0, *GENERATOR_BUSES]).min() == pytest.approx(lowest, abs=1e-4)
    assert vm_pu.max() == pytest.approx(highest, abs=1e-4)
    assert path[-1].q_mvar == pytest.approx(q_mvar, abs=0.02)
    assert system_mvar(path[-1]) == pytest.approx(total_mvar, abs=0.02)


@pytest.mark.parametrize(
    ("scheme", "setpoint"), [("voltage-setpoints", "vm_pu"), ("reactive-setpoints", "q_mvar")]
)
def test_the_second_stage_waits_until_the_first_is_saturated(stressed, scheme, setpoint):
    path, _ = controlled(stressed, scheme=scheme, first_units=["2"])
    start = stressed[1].controls.vm_pu if setpoint == "vm_pu" else stressed[1].q_mvar
    waited = [np.allclose(getattr(each.controls, setpoint)[1:], start[1:]) for each in path]
    handover = waited.index(False)
    assert handover > 0
    assert path[handover - 1].q_mvar[0] == pytest.approx(60)
    assert path[-1].state.vm_pu.min() >= 0.98 - TOLERANCE_PU


def test_a_first_stage_that_cannot_reach_the_bus_hands_over():
    net = pn.case30()
    net.load.loc[net.load.bus == 29, "q_mvar"] = 10.0
    path, control = controlled(plant_of(net, 0.95), first_units=["13"])
    # Unit 27 holds its voltage, and so shields bus 30 from every other.
    assert path[0].state.vm_pu[29] < 0.95 <= path[-1].state.vm_pu[29]
    assert not control.stalled
    assert len(path) < 6


def test_an_area_too_large_for_reactive_setpoints_holds_voltages_instead():
    plant, steady = plant_of(pn.case118(), 0.95, 1.1)
    everyone = np.ones(len(steady.q_mvar), bool)
    assert plant.vm_pu_per_mvar(steady, everyone).min() < 0
    control = SecondaryControl(VoltageControl(**BY_Q), plant.units.names, np.ones(118, int))
    assert plant.error_pu(steady).any()
    for _ in range(20):
        steady = (control.step(plant, steady) or (0, steady))[1]
    assert not plant.error_pu(steady).any()


def test_the_most_sensitive_unit_acts_first(stressed):
    (first,), _ = controlled(stressed, 1, **BY_Q, most_sensitive=1)
    assert (np.abs(first.q_mvar - stressed[1].q_mvar) > 1e-6).tolist() == [0, 0, 1, 0, 0]


def test_an_area_that_hunts_stops_at_its_best():
    # Unit 27 alone sets the voltages of buses 26 and 30, which pull in opposite ways.
    net = pn.case30()
    net.load.loc[net.load.bus == 29, "q_mvar"] = 12.0
    net.load.loc[net.load.bus == 25, "q_mvar"] = -16.0
    narrow = plant_of(net, 0.95, 1.05)
    path, control = controlled(narrow)
    errors = [np.abs(narrow[0].error_pu(each)).max() for each in [narrow[1], *path]]
    assert control.stalled == {1}
    assert errors[-1] == pytest.approx(min(errors), abs=1e-8)
    assert errors[-1] > 0
    assert len(path) < 20


@pytest.mark.parametrize("needs_runpp", [False, True])
def test_mixed_setpoints_match_pandapower(needs_runpp):
    net = stressed_net()
    if needs_runpp:
        pp.create_ward(net, 9, 1.0, 0.5, 0.0, 0.0)
    plain = copy.deepcopy(net)
    plant, start = plant_of(net, 0.9)
    vm_pu, q_mvar = [1.02, 1.0, 1.03, 1.0, 1.01], [np.nan, 50.0, np.nan, 5.0, np.nan]
    steady = plant.solve(type(start.controls)((), np.array(vm_pu), np.array(q_mvar)))
    plain.gen["vm_pu"], plain.gen["in_service"] = vm_pu, np.isnan(q_mvar)
    pp.create_sgens(plain, plain.gen.bus[[1, 3]], plain.gen.p_mw[[1, 3]].values, [50.0, 5.0])
    pp.runpp(plain, numba=False, enforce_q_lims=True, tolerance_mva=1e-10)
    assert plant.feeder.layout.solver == ("runpp" if needs_runpp else "fast")
    np.testing.assert_allclose(steady.state.vm_pu, plain.res_bus.vm_pu, atol=1e-8)
    np.testing.assert_allclose(steady.q_mvar[::2], plain.res_gen.q_mvar[::2], atol=1e-5)


def run(folder, control, **sections):
    table = {
        "time": {"intervals": 1},
        "transmission": {"source": "ieee30", "load_scale": 1.1},
        "limits": {"vm_min_pu": 0.98, "vm_max_pu": 1.06, "line_loading_percent": 300.0},
        "wholesale": {"cost_scale": 10.0},
        "negotiation": {"tolerance_kw": 1.0, "max_rounds": 60},
        "voltage_control": {"area_distance": 2.0} | control,
    } | sections
    (folder / "scenario.toml").write_text(tomli_w.dumps(table), encoding="utf-8")
    return run_directly(folder)


def assert_replays(results, floor_pu):
    for interval in results.intervals.interval:
        net = recorded_net(results)
        buses = replay(net, results, interval)
        np.testing.assert_allclose(net.res_bus.vm_pu[buses.bus], buses.vm_pu, atol=1e-6)
        assert net.res_bus.vm_pu.drop(net.ext_grid.bus).min() >= floor_pu - 1e-9


@pytest.mark.parametrize("scheme", ["voltage-setpoints", "reactive-setpoints", "auction"])
def test_control_acts_before_load_is_shed(tmp_path, scheme):
    results = run(tmp_path, {"scheme": scheme})
    assert results.intervals.status.tolist() == ["converged"]
    assert results.intervals.shortage_kw[0] == 0
    assert results.lmps.congestion_per_mwh.abs().max() < 0.01
    assert results.voltage_areas.outcome.tolist() == ["cleared"]
    assert results.voltage_buses.vm_before_pu.min() < 0.96
    assert len(views(results)) == 1 + (scheme == "auction")
    assert_replays(results, 0.98)


def test_saturation_is_reported_and_only_then_is_load_shed(tmp_path):
    alone = {"weights": {f"unit-{bus}": 0.0 for bus in ALONE["weights"]}}
    results = run(tmp_path, alone)
    assert results.intervals.status.tolist() == ["converged"]
    assert results.intervals.shortage_kw[0] > 1e3
    assert results.voltage_areas.outcome.tolist() == ["saturated"]
    assert results.voltage_units.saturated[0]
    assert "failed in 1 interval: every unit" in sentences(results.summary)[1]
    assert_replays(results, 0.98)


@pytest.mark.long
def test_a_bus_of_a_large_network_is_helped_by_the_generator_beside_it(tmp_path):
    limits = {"vm_min_pu": 0.96, "vm_max_pu": 1.05}
    results = run(
        tmp_path, {"area_distance": 0.1}, transmission={"source": "case118"}, limits=limits
    )
    # By electrical distance alone, bus 53 would join the unit at bus 31, and load would be shed.
    areas = results.voltage_buses.set_index("bus").area
    assert areas[52] == areas[53] != areas[30]
    assert results.voltage_buses.vm_before_pu[52] < 0.96
    assert results.converged and results.intervals.shortage_kw[0] == 0


def test_controls_that_still_move_neither_converge_nor_shed(tmp_path):
    slow = {"weights": {f"unit-{bus}": 0.1 for bus in ["2", *ALONE["weights"]]}, "max_steps": 1}
    results = run(tmp_path, slow, negotiation={"max_rounds": 8})
    assert results.intervals.status.tolist() == ["round_limit"]
    assert results.intervals.shortage_kw[0] == 0
    assert results.voltage_areas.outcome.tolist() == ["moving"]
    assert_replays(results, 0.9)


@pytest.mark.long
def test_taps_act_first_last_through_intervals_and_replay():
    results = run_directly("var-market", variant="taps")
    assert set(results.intervals.status) == {"converged"}
    assert results.voltage_steps.control[0] == "tap"
    moved = results.taps.groupby("interval").tap_pos.apply(tuple)
    for interval in moved.index[1:]:
        acted = "tap" in set(results.voltage_steps.query(f"interval == {interval}").control)
        assert (moved[interval] != moved[interval - 1]) == acted
    assert_replays(results, 1.0)


TAP = {"branch": "19-20", "step_percent": 1.0, "range_percent": 10.0}


def test_bad_input_is_refused_all_at_once():
    settings = {
        "voltage_control.weights": {"unit-3O": 1.0},
        "voltage_control.first_units": ["unit-31"],
        "voltage_control.auction.offers": [{"unit": "unit-30"}] * 2,
        "voltage_control.taps": [
            TAP,
            TAP,
            {"branch": "12-11"},
            TAP | {"branch": "2-30"},
            TAP | {"branch": "12-13", "bus": "4"},
            TAP | {"branch": "1-2"},
            TAP | {"branch": "12-13", "range_percent": 0.5},
        ],
    }
    with pytest.raises(InputError) as caught:
        gridparley.load_scenario("var-market", variant="taps", settings=settings)
    expected = [
        *("Did you mean 'unit-3", "'unit-31' is no unit", "'unit-30' is listed twice"),
        *("transformer is listed twice", "no range_percent", "a generator holds"),
        *("one of its own buses", "matches 0 trafos", "no whole step"),
    ]
    for problem, text in zip(caught.value.problems, expected, strict=True):
        assert text in problem.message
