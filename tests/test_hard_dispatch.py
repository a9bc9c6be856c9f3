"""Transmission systems as users bring them: the market finds a solution, or the run says why not."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from helpers import assert_money_balances, run_directly
from scipy.optimize import minimize_scalar
from test_unit_costs import notes_of, scenario, stepped, two_buses

pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table")


def run_scaled(folder, net, scale=1.0, **sections):
    transmission = {"source": "net.json", "load_scale": scale}
    return run_directly(scenario(folder, net, transmission=transmission, **sections))


def replayed(net, results, scale=1.0):
    """Plain pandapower at the run's dispatch. Each bus has one load and one generator at most."""
    net, made_mw = copy.deepcopy(net), results.units.set_index("bus").delivered_mw
    net.gen["p_mw"] = made_mw[net.gen.bus].to_numpy()
    shed_mw = results.lmps.set_index("bus").shed_mw[net.load.bus].to_numpy()
    net.load["scaling"] = scale - shed_mw / net.load.p_mw
    pp.runpp(net, enforce_q_lims=True, numba=False, max_iteration=30)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(made_mw[net.ext_grid.bus[0]], abs=1e-3)
    return net


def weak_line(q_mvar=9999.0):
    """At four times the load, the cheap slack cannot send it all. The line has no real rating."""
    net = two_buses(100)
    net.line[["r_ohm_per_km", "x_ohm_per_km", "max_i_ka"]] = 20.0, 200.0, 99.0
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.9, 1.1
    net.ext_grid["max_p_mw"] = 1000.0
    net.gen[["max_p_mw", "min_q_mvar", "max_q_mvar"]] = 400.0, -q_mvar, q_mvar
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.create_poly_cost(net, 0, "gen", 50)
    return net


def test_losses_alone_lead_back_from_a_dispatch_without_a_solution_to_the_optimum(tmp_path):
    results = run_scaled(tmp_path, weak_line(), 4.0)
    assert results.converged
    assert not results.rounds.power_flow_solved[0]

    def cost(angle):
        """Both ends are held at 230 kV."""
        current = (np.exp(1j * angle) - 1) / (20 + 200j)
        sent_mw, received_mw = 230**2 * (np.array([np.exp(1j * angle), 1]) * current.conj()).real
        return 10 * sent_mw + 50 * (400 - received_mw)

    least = minimize_scalar(cost, bounds=(0, np.pi / 2)).fun
    assert results.units.cost.sum() == pytest.approx(least, abs=0.05)
    assert_money_balances(results)


def test_a_collapse_that_reactive_limits_bring_on_ends_at_the_voltage_limit(tmp_path):
    net = weak_line(q_mvar=80.0)
    results = run_scaled(tmp_path, net, 4.0)
    assert results.converged
    assert not results.rounds.power_flow_solved[0]
    assert not results.lmps.shed_mw.any()
    assert replayed(net, results, 4.0).res_bus.vm_pu[1] == pytest.approx(0.9, abs=1e-4)


@pytest.mark.long
def test_a_load_that_no_dispatch_can_carry_is_named(tmp_path):
    net = weak_line()
    net.gen["in_service"] = False
    step = {"kind": "load_step", "bus": "b", "p_mw": 0.0, "q_mvar": 2000.0}
    results = run_scaled(tmp_path, net, events=[step | {"start": "00:00", "minutes": 60}])
    assert list(results.intervals.status) == ["diverged"]
    assert (results.obstacles.kind[0], results.obstacles.bus[0]) == ("no_solution", 1)


@pytest.mark.parametrize(
    ("case", "scale"), [("case39", 1.0), ("case39", 0.9), ("case118", 1.0), ("case14", 2.0)]
)
def test_a_standard_case_converges_to_a_dispatch_that_pandapower_finds_within_limits(
    tmp_path, case, scale
):
    net = getattr(pandapower.networks, case)()
    results = run_scaled(tmp_path, net, scale)
    assert results.converged
    solved = replayed(net, results, scale)
    free = net.bus.index.difference(net.gen.bus)
    assert solved.res_bus.vm_pu[free].between(0.94 - 1e-4, 1.06 + 1e-4).all()
    assert solved.res_line.loading_percent.max() < 100.01
    assert ("setpoint lies outside" in notes_of(results)) == (case != "case118")


@pytest.mark.long
@pytest.mark.parametrize("case", ["case9", "case118"])
def test_cost_is_that_of_pandapowers_optimal_power_flow_at_the_same_voltages(tmp_path, case):
    net = getattr(pandapower.networks, case)()
    results = run_scaled(tmp_path, net)
    solved = replayed(net, results)
    held = [*net.gen.bus, *net.ext_grid.bus]
    for column, room_pu in (("min_vm_pu", -1e-5), ("max_vm_pu", 1e-5)):
        net.bus.loc[held, column] = solved.res_bus.vm_pu[held] + room_pu
    # The optimiser would trade cost for reactive room at these fixed voltages.
    for table in ("gen", "ext_grid"):
        net[table][["min_q_mvar", "max_q_mvar"]] = -1e4, 1e4
    pp.runopp(net, numba=False, init="pf")
    assert results.units.cost.sum() == pytest.approx(net.res_cost, rel=2e-5)


def test_a_voltage_that_setpoints_hold_too_high_is_reported_and_moves_no_unit(tmp_path):
    net = pandapower.networks.case14()
    results = run_scaled(tmp_path, net)
    unlimited = run_scaled(tmp_path, net, limits={"vm_max_pu": 1.2})
    assert list(results.intervals.status) == ["infeasible"]
    assert set(zip(results.obstacles.name, results.obstacles.relief, strict=True)) == {
        ("7", "futile")
    }
    assert list(results.units.delivered_mw) == pytest.approx(
        list(unlimited.units.delivered_mw), abs=1e-3
    )


@pytest.mark.parametrize("element", ["ward", "xward", "shunt", "motor"])
def test_what_an_element_draws_is_billed_to_the_load_and_not_to_the_operator(tmp_path, element):
    net = stepped(100)
    net.gen["vm_pu"] = 1.02
    if element == "ward":
        pp.create_ward(net, 1, 10, 2, 20, 0)
    elif element == "xward":
        pp.create_xward(net, 1, 10, 2, 20, 0, 0, 100, 1.0)
    elif element == "shunt":
        pp.create_shunt(net, 1, 0, 30)
    else:
        pp.create_motor(net, 1, 30, 0.9)
    results = run_scaled(tmp_path, net)
    drawn_mw = 100 + replayed(net, results)[f"res_{element}"].p_mw[0]
    paid = results.settlement
    assert results.converged
    assert drawn_mw > 129
    of_load = paid.amount[paid.payer == "native-load"].sum()
    assert of_load == pytest.approx(25 * drawn_mw, abs=0.05)
    assert paid.amount[paid.kind == "network_rent"].sum() == pytest.approx(0, abs=0.05)
    assert_money_balances(results)


def test_a_matpower_rating_is_held_in_mva_and_its_dispatchable_load_is_served(tmp_path):
    (tmp_path / "case.m").write_text(
        """function mpc = case
        mpc.version = '2';
        mpc.baseMVA = 100;
        mpc.bus = [1 3 0 0 0 0 1 1 0 138 1 1.1 0.9; 2 2 90 20 0 0 1 1 0 138 1 1.1 0.9;
                   3 1 0 0 0 0 1 1 0 138 1 1.1 0.9];
        mpc.gen = [1 0 0 99 -99 1.07 100 1 200 0; 2 0 0 99 -99 1.06 100 1 200 0;
                   3 -30 0 0 0 1 100 1 0 -30];
        mpc.branch = [1 2 0.002 0.04 0 70 0 0 0 0 1 -360 360; 2 3 0 0.01 0 0 0 0 0 0 1 -360 360];
        mpc.gencost = [2 0 0 2 12 0; 2 0 0 2 40 0; 2 0 0 2 300 0];"""
    )
    results = run_directly(scenario(tmp_path, two_buses(), transmission={"source": "case.m"}))
    sent_mw, _, drawn_mw = results.units.delivered_mw
    angle = np.linspace(0, 0.1, 100_001)
    sent_mva = 107 * ((1.07 - 1.06 * np.exp(-1j * angle)) / (0.002 + 0.04j)).conj()
    assert sent_mw == pytest.approx(sent_mva.real[np.abs(sent_mva) <= 70].max(), abs=0.02)
    assert drawn_mw == pytest.approx(-30, abs=1e-3)
    assert_money_balances(results)
