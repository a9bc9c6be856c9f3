"""What a pandapower net states is honoured, or named in a note, or refused."""

import copy
import re
from importlib.util import find_spec

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import assert_replays_within_limits, cli, run_directly, write_scenario
from network_cases import notes, powerflow, refusal, saved, slow, small_feeder, voltages_pu
from pandapower.control import DiscreteTapControl

import gridparley
from gridparley.errors import InputError
from gridparley.grid.balanced import BalancedFeeder
from gridparley.grid.completion import complete
from gridparley.grid.feeder import OperatingPoint

HOME = {"name": "a", "bus": 3, "load": {"peak_kw": 0.001}}


@pytest.fixture
def net():
    return small_feeder()


def solved(net, **options):
    net = copy.deepcopy(net)
    pp.runpp(net, numba=False, **{"tolerance_mva": 1e-10} | options)
    return net


def assert_same_flow(case, plain, abs_pu=1e-8):
    assert voltages_pu(case) == pytest.approx(plain.res_bus.vm_pu.to_dict(), abs=abs_pu)
    assert case["input_kw"] == pytest.approx(1e3 * plain.res_ext_grid.p_mw.sum(), abs=1e4 * abs_pu)


def overloads(case):
    return {
        (each["element"], each["index"]): each["value"]
        for each in case["violations"]
        if each["kind"] == "overload"
    }


def add_small_generator(net):
    pp.create_gen(net, 3, 0.5, vm_pu=1.03, min_q_mvar=-0.2, max_q_mvar=0.2, max_p_mw=0.4)


@pytest.mark.parametrize(
    "option",
    [
        {"enforce_q_lims": True},
        slow({"enforce_p_lims": True}),
        slow({"trafo_model": "pi"}),
        slow({"consider_line_temperature": True}),
        slow({"distributed_slack": True}),
    ],
    ids=lambda option: next(iter(option)),
)
def test_an_option_of_the_model_takes_effect(tmp_path, net, option):
    add_small_generator(net)
    net.gen["slack_weight"] = 1.0
    net.line["temperature_degree_celsius"], net.line["alpha"] = 80.0, 0.004
    plain = solved(net, **option)
    assert (plain.res_bus.vm_pu - solved(net).res_bus.vm_pu).abs().max() > 1e-7
    pp.set_user_pf_options(net, **option)
    assert_same_flow(powerflow(saved(net, tmp_path)), plain)


@pytest.mark.long
def test_a_workbook_keeps_its_options(tmp_path, net):
    add_small_generator(net)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    assert_same_flow(powerflow(tmp_path / "net.xlsx"), solved(net))


@pytest.mark.parametrize(
    "option",
    [
        {"algorithm": "fdbx"},
        slow({"algorithm": "gs", "max_iteration": 1}),
        slow({"tolerance_mva": 1.0}),
    ],
    ids=["fdbx", "gs", "tolerance"],
)
def test_an_option_of_the_solver_changes_no_voltage(tmp_path, net, option):
    plain = solved(net)
    pp.set_user_pf_options(net, **option)
    assert_same_flow(powerflow(saved(net, tmp_path)), plain)


@pytest.mark.long
def test_a_generator_keeps_its_reactive_limit_in_a_run(tmp_path, net):
    add_small_generator(net)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    network = {"source": saved(net, tmp_path).name, "load_scale": 1.0}
    end = run_directly(write_scenario(tmp_path, [HOME], network=network)).buses.iloc[3]
    assert end.q_kvar == pytest.approx(200 - 600, abs=0.01)
    assert end.vm_pu == pytest.approx(solved(net).res_bus.vm_pu[3], abs=1e-6)


def test_a_tap_without_a_type_acts_on_the_ratio(tmp_path, net):
    net.trafo["tap_pos"] = -2
    plain = solved(net)
    net.trafo["tap_changer_type"] = None
    case = powerflow(saved(net, tmp_path))
    assert_same_flow(case, plain)
    assert case["vm_max_pu"] > 1.025
    assert "trafo 0 have no tap_changer_type" in notes(case)


@pytest.mark.parametrize(
    ("bus", "element", "kind"), [(2, 1, "l"), slow(3, 1, "l"), slow(0, 0, "t"), (1, 0, "t")]
)
def test_a_switch_is_held_to_its_rating(tmp_path, net, bus, element, kind):
    pp.create_switch(net, bus, element, kind, in_ka=0.01)
    assert overloads(powerflow(saved(net, tmp_path))) == pytest.approx(
        {("switch", 0): solved(net).res_switch.loading_percent[0]}
    )


@pytest.mark.long
def test_the_market_relieves_a_switch(tmp_path, net):
    pp.create_switch(net, 2, 1, "l", in_ka=0.02)
    home = {"name": "a", "bus": 3, "count": 200, "pv": {"peak_kw": 10.0}}
    scenario = write_scenario(
        tmp_path,
        [home],
        network={"source": saved(net, tmp_path).name, "load_scale": 0.0},
        utilities=[{"name": "utility", "tariff_per_kwh": 0.15, "feed_in_per_kwh": 0.1}],
    )
    results = run_directly(scenario, start="12:00")
    assert results.converged
    net.load["scaling"] = 0.0
    end = results.buses.iloc[3]
    pp.create_sgen(net, 3, end.p_kw / 1e3, end.q_kvar / 1e3)
    assert 95 < solved(net).res_switch.loading_percent[0] <= 100.01


def test_a_switch_with_an_impedance(tmp_path, net):
    beyond = pp.create_bus(net, 20)
    pp.create_switch(net, 3, beyond, "b", z_ohm=0.5, in_ka=0.02)
    pp.create_load(net, beyond, 1.0)
    case, plain = powerflow(saved(net, tmp_path)), solved(net)
    assert_same_flow(case, plain)
    assert overloads(case) == pytest.approx({("switch", 0): plain.res_switch.loading_percent[0]})


def test_a_transformer_rated_by_power_is_held_in_mva(tmp_path, net):
    net.ext_grid["vm_pu"], net.trafo["df"] = 1.05, 0.3
    pp.set_user_pf_options(net, trafo_loading="power")
    flow = solved(net).res_trafo.iloc[0]
    assert overloads(powerflow(saved(net, tmp_path))) == pytest.approx(
        {("trafo", 0): 100 * np.hypot(flow.p_hv_mw, flow.q_hv_mvar) / 3}
    )


def test_a_line_without_reactance(tmp_path, net):
    net.line.loc[1, "x_ohm_per_km"] = 0.0
    case = powerflow(saved(net, tmp_path))
    assert_same_flow(case, solved(net, init="flat"), abs_pu=1e-7)
    assert "line 1 (second) is next to none" in notes(case)


def test_a_bus_switched_onto_the_source_is_the_source(tmp_path, net):
    net.ext_grid["vm_pu"], net.trafo["tap_pos"] = 1.07, 3
    pp.create_switch(net, 0, pp.create_bus(net, 110), "b")
    case = powerflow(saved(net, tmp_path))
    assert (voltages_pu(case)[4], case["violations"]) == (pytest.approx(1.07), [])


@pytest.mark.parametrize(
    "add",
    [
        slow(
            lambda net: pp.create_motor(
                net, 3, 0.4, 0.85, efficiency_percent=90, loading_percent=70
            )
        ),
        lambda net: pp.create_ward(net, 2, 0.4, 0.1, 0.2, -0.3),
        slow(lambda net: pp.create_ward(net, 2, -0.4, 0.1, 0.0, 0.0)),
        slow(lambda net: pp.create_xward(net, 2, 0.4, 0.1, 0.2, 0.1, 1.0, 9.0, 1.0)),
        lambda net: pp.create_dcline(net, 1, 3, 0.8, 2.0, 0.01, 1.0, 0.99),
    ],
    ids=["motor", "ward", "generating ward", "xward", "dcline"],
)
def test_further_elements_give_runpps_answer(tmp_path, net, add):
    add(net)
    assert_same_flow(powerflow(saved(net, tmp_path)), solved(net))


@pytest.mark.parametrize(
    "add",
    [
        lambda net: pp.create_dcline(net, 1, 3, 0.8, 2.0, 0.01, 1.0, 1.03),
        lambda net: pp.create_ssc(net, 3, 0.1, 2.0, 1.03),
    ],
    ids=["dcline", "ssc"],
)
def test_a_voltage_that_a_device_holds_is_noted_and_no_violation(tmp_path, net, add):
    net.bus["max_vm_pu"] = [1.1, 1.1, 1.1, 1.02]
    add(net)
    case = powerflow(saved(net, tmp_path))
    assert (voltages_pu(case)[3], case["violations"]) == (pytest.approx(1.03), [])
    assert "outside the voltage limits at bus end" in notes(case)


def test_sensitivities_know_that_a_compensator_holds_its_voltage(net):
    pp.create_svc(net, 3, 10, -100, 1.0, 140)
    feeder = BalancedFeeder(net, [2])
    more, less = (
        feeder.solve(OperatingPoint(1.0, np.array([kw + 0j])), feeder.initial_taps)
        for kw in (1, -1)
    )
    assert feeder.sensitivities(more).vm_pu[:, 0] == pytest.approx(
        (more.vm_pu - less.vm_pu) / 2, abs=1e-8
    )


def test_a_net_with_its_loads_and_generators_at_zero_is_idle(tmp_path, net):
    pp.create_storage(net, 2, -0.3, 1.0)
    pp.create_motor(net, 2, 0.4, 0.85)
    pp.create_ward(net, 2, -0.2, 0.1, 0.0, 0.0)
    network = {"source": saved(net, tmp_path).name, "load_scale": 0.0, "generation_scale": 0.0}
    results = run_directly(write_scenario(tmp_path, [HOME], network=network))
    assert list(results.buses.p_kw[1:]) == pytest.approx([0, 0, 0], abs=0.002)


def test_all_that_is_not_used_is_named(tmp_path, net):
    assert notes(powerflow(saved(net, tmp_path))) == ""
    net.line["winter_ka"], net["contracts"] = 0.4, pd.DataFrame({"mw": [1.0]})
    net.ext_grid["max_p_mw"], net.trafo["tap_pos"], net.trafo["tap_side"] = 2.0, 1, None
    pp.create_measurement(net, "v", "bus", 1.0, 0.01, 2)
    pp.create_switch(net, 3, pp.create_bus(net, 20), "b", in_ka=0.1)
    pp.create_storage(net, 2, 0.1, 1.0)
    pp.create_sgen(net, 2, 0.3, sn_mva=0.2)
    pp.create_gen(net, 3, 0.1, max_q_mvar=0.1, sn_mva=0.2)
    pp.create_poly_cost(net, 0, "ext_grid", 30)
    pp.set_user_pf_options(net, delta_q=0.1)
    found = notes(powerflow(saved(net, tmp_path)))
    for stated in (
        *("line.winter_ka", "contracts", "measurement", "poly_cost", "delta_q = 0.1"),
        *("max_p_mw of ext_grid", "max_q_mvar, sn_mva of gen", "sn_mva of sgen 0"),
        *("in_ka of switch 0", "tap_pos of trafo 0 has no effect", "energy and its limits"),
    ):
        assert stated in found


def test_an_option_to_stop_the_controllers_is_named(tmp_path, net):
    DiscreteTapControl(net, 0, 0.99, 1.02)
    pp.set_user_pf_options(net, run_control=False)
    assert "run_control = False" in notes(powerflow(saved(net, tmp_path)))


def test_each_command_gives_the_same_notes(tmp_path, net):
    net.line["winter_ka"], net.ext_grid["max_p_mw"], net.line["max_i_ka"] = 0.4, 9.0, np.nan
    net.ext_grid["vm_pu"], net.trafo["tap_pos"] = 1.07, 3
    path = saved(net, tmp_path)
    expected = powerflow(path)["approximated"]
    assert len(expected) == 4
    scenario = write_scenario(tmp_path, [HOME], network={"source": path.name})
    for command in (
        ("powerflow", path),
        ("validate", scenario),
        ("run", scenario, "--mode", "direct", "--out", tmp_path / "out"),
    ):
        code, output = cli(*command)
        assert (code, [output.count(note) for note in expected]) == (0, [1] * 4), output


@pytest.mark.long
def test_reading_a_stored_copy_changes_nothing_more(tmp_path, net):
    net.trafo["tap_pos"], net.trafo["tap_changer_type"] = -1, None
    net.line.loc[1, "x_ohm_per_km"] = 0.0
    pp.create_motor(net, 3, 0.4, 0.85)
    pp.create_xward(net, 2, 0.4, 0.1, 0.2, 0.1, 1.0, 9.0, 1.0)
    first = powerflow(path := saved(net, tmp_path))
    again = powerflow(saved(gridparley.load_network(path), tmp_path))
    assert voltages_pu(again) == pytest.approx(voltages_pu(first), abs=1e-9)
    assert again["approximated"] == first["approximated"]


@pytest.mark.parametrize(
    ("table", "column", "value", "expected"),
    [
        ("line", "length_km", 0.0, "line 1 (second): length_km is not above zero"),
        ("line", "to_bus", 9, "line 1 (second): its to_bus is not in the table of buses"),
        ("line", "max_i_ka", -0.3, "line 1 (second): max_i_ka is negative"),
        ("load", "q_mvar", np.nan, "load 1 (village): q_mvar is not a finite number"),
        ("bus", "vn_kv", 0.0, "bus 3 (end): vn_kv is not above zero"),
        ("trafo", "vkr_percent", 11.0, "trafo 0: vkr_percent exceeds vk_percent"),
        ("trafo", "tap_changer_type", "ratio", "trafo 0: tap_changer_type is none of Ratio"),
    ],
)
def test_an_unusable_value_is_refused_by_element(net, table, column, value, expected):
    net[table].loc[net[table].index[-1], column] = value
    with pytest.raises(InputError, match=re.escape(expected)):
        complete(net, "net.json")


def test_a_gap_in_an_element_out_of_service_does_no_harm(tmp_path, net):
    plain = solved(net)
    pp.create_load(net, 2, np.nan, in_service=False)
    assert_same_flow(powerflow(saved(net, tmp_path)), plain)


def test_a_wrong_option_is_refused(tmp_path, net):
    pp.set_user_pf_options(net, trafo_model="tee")
    assert "user_pf_options.trafo_model: is 'tee'" in refusal(saved(net, tmp_path))


@pytest.mark.long
@pytest.mark.skipif(not find_spec("simbench"), reason="simbench is not installed")
def test_a_simbench_grid_runs_with_its_taps_in_effect():
    import simbench

    code = "1-LV-rural1--2-sw"
    net = simbench.get_simbench_net(code)
    ignored = solved(net).res_bus.vm_pu
    net.trafo["tap_changer_type"] = "Ratio"
    plain = solved(net)
    assert (plain.res_bus.vm_pu - ignored).abs().max() > 0.02
    assert_same_flow(powerflow(code), plain)

    results = run_directly("ieee13-game", network=code, start="12:00", intervals=2)
    assert results.converged
    assert results.intervals.violations_first.all()
    assert_replays_within_limits(results, [0, 1])
