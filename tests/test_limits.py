"""Which limits hold, when one counts as broken, and what the verdict says of it."""

import numpy as np
import pandapower as pp
import pytest
from limit_cases import chain, home, run_on, said

from gridparley.grid.bands import apply_limits
from gridparley.scenario.schema import Limits


def drawn_kw(vm_pu, ohm=0.04):
    """What a bus behind a resistor draws at this voltage: V (V0 - V) / R."""
    return 400**2 * vm_pu * (1 - vm_pu) / ohm / 1e3


@pytest.mark.parametrize(
    ("vm_pu", "limits", "is_broken"),
    [(0.94992, {}, False), (0.94988, {}, True), (0.94992, {"tolerance_vm_pu": 0.0}, True)],
)
def test_a_voltage_is_broken_only_beyond_the_tolerance(tmp_path, vm_pu, limits, is_broken):
    results = run_on(
        tmp_path,
        chain(),
        [home(kw=drawn_kw(vm_pu))],
        limits=limits,
        negotiation={"grid": "observe"},
    )
    assert results.buses.vm_pu.min() == pytest.approx(vm_pu, abs=1e-6)
    assert results.intervals.violations_final[0] == is_broken
    assert f"passed by {limits.get('tolerance_vm_pu', 1e-4):g} pu" in said(results)


def test_a_bus_switched_onto_the_source_is_the_source(tmp_path):
    net = chain(source_pu=1.06, ohm=[0.04])
    pp.create_switch(net, 0, pp.create_bus(net, 0.4, name="bar"), "b")
    results = run_on(tmp_path, net, [home("b1", kw=100.0)])
    assert results.converged
    assert set(results.violations.name) <= {"b1"}
    assert said(results).count("own setpoint lies outside the voltage limits at buses b0, bar") == 1


def test_a_bus_behind_an_open_switch_or_a_line_keeps_its_limits():
    net = chain(source_pu=1.06)
    pp.create_switch(net, 0, 2, "b", closed=False)
    apply_limits(net, Limits())
    assert list(net.bus.max_vm_pu) == [2.0, 1.05, 1.05]


@pytest.mark.parametrize(("held_pu", "notes"), [(1.05, 0), (1.0636, 1)])
def test_a_generators_setpoint_widens_its_own_band_alone(held_pu, notes):
    net = chain()
    pp.create_gen(net, 2, 0.01, vm_pu=held_pu)
    apply_limits(net, Limits())
    assert list(net.bus.max_vm_pu[1:]) == [1.05, held_pu]
    assert len(net.limit_notes) == notes


def test_a_setpoint_that_voltage_control_can_move_must_keep_the_band():
    net = chain()
    pp.create_gen(net, 2, 0.01, vm_pu=1.0636)
    apply_limits(net, Limits(), fixed_setpoints=False)
    assert (net.bus.max_vm_pu[2], net.limit_notes) == (1.05, [])


@pytest.mark.parametrize(
    ("limits", "note"),
    [
        ({"line_loading_percent": 200.0}, "line_loading_percent is 200, where the network allows 80 %"),
        ({"vm_min_pu": 0.9}, "vm_min_pu is 0.9, where the network allows 0.96 pu (buses b1, b2)"),
        ({"vm_max_pu": 1.1}, "vm_max_pu is 1.1, where the network allows 1.04 pu"),
        ({"exempt_buses": [2]}, "lifts the network's own voltage limits at bus b2"),
        ({"line_loading_percent": 70.0, "vm_min_pu": 0.97}, None),
    ],
)  # fmt: skip
def test_the_verdict_says_when_limits_are_looser_than_the_networks(tmp_path, limits, note):
    net = chain()
    net.bus[["min_vm_pu", "max_vm_pu"]], net.line["max_loading_percent"] = (0.96, 1.04), 80.0
    text = said(run_on(tmp_path, net, [home()], limits=limits))
    assert note in text if note else "looser" not in text


def test_the_verdict_gives_the_worst_breach_that_forecast_errors_caused(tmp_path):
    net = chain(max_i_ka=0.1)
    results = run_on(
        tmp_path,
        net,
        [home(kw=66.0, forecast_error=0.2)],
        time={"interval_minutes": 15, "intervals": 12},
    )
    load = pp.create_load(net, 2, 0)
    percent = []
    for kw in results.agents.query("agent == 'a'").delivered_kw:
        net.load.at[load, "p_mw"] = -kw / 1e3
        pp.runpp(net, numba=False)
        percent.append(net.res_line.loading_percent.max())
    at = int(np.argmax(percent))
    assert results.converged
    assert percent[at] > 105
    time = results.intervals.time[at]
    assert f"of net at {percent[at]:.1f} % (limit 100), in interval {at} ({time})" in said(results)
    assert "Worst overload as delivered: line l" in said(results)
