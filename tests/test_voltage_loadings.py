"""Voltage control at true ratings, and with high and low buses at once, against pandapower."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from helpers import assert_money_balances, run_directly
from test_delivery import assert_delivery_replays
from test_voltage import run
from voltage_cases import (
    SCHEMES,
    add_line,
    add_unit,
    breaches,
    new_net,
    planted,
    replayed,
    run_net,
    solve,
)

import gridparley
from gridparley.grid.branch_ends import end_loadings, end_loadings_per_mvar
from gridparley.grid.feeder import OperatingPoint
from gridparley.grid.transmission import TransmissionGrid
from gridparley.results.methods.voltage import sentences

GENERATOR_SCHEMES = ["voltage-setpoints", "auction"]


def assert_keeps_limits(net, results):
    assert results.intervals.status.tolist() == ["converged"]
    beyond_pu, beyond_percent = breaches(net, replayed(results))
    assert beyond_pu <= 1e-4
    assert beyond_percent <= 0.01


def test_loadings_move_with_reactive_power_as_in_pandapower():
    net = planted(0)
    grid = TransmissionGrid(copy.deepcopy(net))
    feeder = grid.under(frozenset())
    state = feeder.solve(OperatingPoint(1.0, grid.own_dispatch_kw + 0j), feeder.initial_taps)
    branch, percent = end_loadings(feeder, state)
    moves_mvar = np.array([0.05, -0.03, 0.02])
    percent += end_loadings_per_mvar(feeder, state, net.gen.bus.to_numpy(int)) @ moves_mvar
    expected = np.zeros(branch.max() + 1)
    np.maximum.at(expected, branch, np.abs(percent))

    pp.create_sgens(net, net.gen.bus, net.gen.p_mw, solve(net).res_gen.q_mvar + moves_mvar)
    net.gen["in_service"] = False
    found = [*solve(net).res_line.loading_percent, *net.res_trafo.loading_percent]
    assert np.abs(found - state.loading_percent).max() > 0.1
    np.testing.assert_allclose(expected, found, atol=2e-3)


@pytest.mark.parametrize(
    ("scheme", "seed"),
    [
        *((scheme, 0) for scheme in GENERATOR_SCHEMES),
        *(
            pytest.param(scheme, seed, marks=pytest.mark.long)
            for scheme in SCHEMES
            for seed in (3, 4)
        ),
    ],
)
def test_limits_that_some_controls_keep_are_kept_without_shedding(tmp_path, scheme, seed):
    net = planted(seed, moves_units=scheme != "taps")
    assert max(breaches(net, solve(copy.deepcopy(net)))) > 1e-3
    results = run_net(tmp_path, net, SCHEMES[scheme])
    assert_keeps_limits(net, results)
    assert results.intervals.shortage_kw[0] == 0


def high_and_low():
    """One area, in which one unit must raise its voltage and the other lower it."""
    net = new_net(6)
    for start, end, km in ((0, 1, 40), (1, 2, 10), (1, 3, 10), (2, 4, 40), (3, 5, 40)):
        add_line(net, start, end, km)
    for bus, q_mvar in ((2, 28.0), (3, -30.0)):
        add_unit(net, bus, 10.0, most_mvar=150.0)
        pp.create_load(net, bus + 2, 20.0, q_mvar)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.965, 1.03
    return net


@pytest.mark.parametrize("scheme", ["reactive-setpoints", "auction"])
def test_a_high_and_a_low_bus_of_one_area_are_mended_at_once(tmp_path, scheme):
    net = high_and_low()
    vm_pu = solve(copy.deepcopy(net)).res_bus.vm_pu
    assert vm_pu[4] < 0.965 and vm_pu[5] > 1.03
    results = run_net(tmp_path, net, SCHEMES[scheme] | {"area_distance": 5.0})
    assert_keeps_limits(net, results)
    assert results.voltage_areas.outcome.tolist() == ["cleared"]
    assert results.intervals.shortage_kw[0] == 0


def test_a_unit_without_a_reactive_range_leaves_the_auction_to_the_others(tmp_path):
    net = high_and_low()
    add_unit(net, 1, 5.0, most_mvar=0.0)
    net.gen = net.gen.set_axis([1, 2, 0]).sort_index()
    results = run_net(tmp_path, net, SCHEMES["auction"] | {"area_distance": 5.0})
    assert_keeps_limits(net, results)
    assert results.voltage_units.q_mvar[0] == pytest.approx(0, abs=1e-6)
    assert results.intervals.shortage_kw[0] == 0


@pytest.mark.long
def test_a_large_network_keeps_a_narrow_band_by_control_alone(tmp_path):
    results = run(
        tmp_path,
        {"area_distance": 0.1},
        transmission={"source": "case118"},
        limits={"vm_min_pu": 0.98, "vm_max_pu": 1.03},
    )
    assert results.converged and results.intervals.shortage_kw[0] == 0
    assert set(results.voltage_areas.outcome) == {"idle", "cleared"}
    net = replayed(results)
    assert net.res_bus.vm_pu.drop(net.ext_grid.bus).between(0.98, 1.03).all()


def far_load(km, p_mw, q_mvar, max_i_ka=2.0):
    """A load at the end of a line, with a unit halfway that makes only reactive power."""
    net = new_net(3)
    add_line(net, 0, 1, 40, max_i_ka)
    add_line(net, 1, 2, km)
    add_unit(net, 1, 0.0, most_mvar=300.0)
    pp.create_load(net, 2, p_mw, q_mvar)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.95, 1.1
    return net


@pytest.mark.parametrize("scheme", GENERATOR_SCHEMES)
def test_a_voltage_is_not_kept_by_overloading_a_line_with_reactive_power(tmp_path, scheme):
    net = far_load(60, 20.0, 40.0, max_i_ka=0.14)
    net.gen["vm_pu"] = 1.035
    solve(lifted := copy.deepcopy(net))
    assert lifted.res_bus.vm_pu[2] < 0.95 and lifted.res_line.loading_percent[0] > 110
    net.gen["vm_pu"] = 1.0
    results = run_net(tmp_path, net, SCHEMES[scheme], negotiation={"max_rounds": 60})
    assert_keeps_limits(net, results)
    assert results.intervals.shortage_kw[0] > 0


@pytest.mark.long
@pytest.mark.parametrize("scheme", GENERATOR_SCHEMES)
def test_a_dispatch_without_a_power_flow_sheds_only_what_control_cannot_carry(tmp_path, scheme):
    net = far_load(100, 50.0, 10.0)
    heavy = {"source": "net.json", "load_scale": 4.0}
    results = run_net(tmp_path, net, SCHEMES[scheme], transmission=heavy)
    assert not results.rounds.power_flow_solved[0]
    assert_keeps_limits(net, results)

    net.gen["vm_pu"] = 1.1
    net.load["scaling"] = 1.01 * 4 * (1 - results.intervals.shortage_kw[0] / 200e3)
    assert solve(net).res_bus.vm_pu[2] < 0.95


@pytest.mark.long
@pytest.mark.parametrize("scheme", GENERATOR_SCHEMES)
def test_a_congested_network_costs_about_what_its_optimal_power_flow_does(tmp_path, scheme):
    net = pn.case30()
    net.bus["min_vm_pu"] = 0.98
    results = run_net(tmp_path, net, SCHEMES[scheme] | {"area_distance": 0.6})
    assert_keeps_limits(net, results)
    assert results.intervals.shortage_kw[0] == 0
    pp.runopp(net, numba=False)
    assert 12 * results.units.cost.sum() == pytest.approx(net.res_cost, rel=0.01)
    said = " ".join(sentences(results.summary))
    assert ("left an overload to the energy market" in said) == (scheme == "auction")
    assert_money_balances(results)


@pytest.mark.parametrize("variant", [None, "saturation", "taps"])
def test_the_shipped_scenario_keeps_the_networks_ratings(variant):
    limits = gridparley.load_scenario("var-market", variant=variant).scenario.limits
    assert (limits.line_loading_percent, limits.trafo_loading_percent) == (None, None)


@pytest.mark.long
def test_the_shipped_evening_replays_within_the_networks_own_limits():
    results = run_directly("var-market", start="17:00", intervals=3)
    assert results.converged and results.intervals.violations_delivered.sum() == 0
    assert 99 < results.branches.query("network == 'ieee30'").loading_percent.max() <= 100
    assert "looser" not in str(results.summary)
    assert_delivery_replays(results)
