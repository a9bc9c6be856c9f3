"""The wholesale market against worked cases, pandapower's optimal power flow and Pyomo itself."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridparley
from gridparley.grid.labelling import apply_settings
from gridparley.grid.transmission import TransmissionGrid, units_of
from gridparley.markets.wholesale import day_ahead
from gridparley.markets.wholesale.clearing import clear
from gridparley.markets.wholesale.day_ahead import DcNetwork, Forecast, clear_day_ahead
from gridparley.markets.wholesale.terms import NetworkRows, Rules, Slot, UnitOffers
from gridparley.markets.wholesale.ties import shared_evenly
from gridparley.scenario.schema import Limits, Network
from gridparley.solver import quadratic

HOUR = Rules(slot_minutes=60)
NO_RESERVE = np.zeros(3)
ONE_BUS = DcNetwork(np.zeros((0, 1)), np.zeros(0), np.zeros(0))


def offers(bus, per_mwh, per_mw2h, p_max_mw, p_min_mw=0, ramp=1e3, reserve=3, down=1):
    columns = np.broadcast_arrays(p_min_mw, p_max_mw, per_mwh, per_mw2h, ramp, reserve, down)
    return UnitOffers(np.array(bus), *(np.array(column, dtype=float) for column in columns))


def forecast(demand_mw, required_mw=NO_RESERVE):
    demand_mw = np.atleast_1d(demand_mw).astype(float)
    return Forecast(demand_mw, demand_mw, np.array(required_mw, dtype=float))


@pytest.fixture(params=["highs", "clarabel"])
def solver(request, monkeypatch):
    """The named solver must do the work itself."""
    if request.param == "highs":
        monkeypatch.delattr(quadratic, "_by_clarabel")
    return request.param


def test_a_congested_triangle(solver):
    units = offers([0, 1, 2], [20, 30, 40], [0.01, 0.02, 0.05], [400, 300, 200])
    line_1_3 = NetworkRows(np.array([[2 / 3, 1 / 3, 0]]), np.array([200.0]), [0])
    demand_mw = np.array([0, 0, 450.0])
    (found,) = clear(units, [Slot(demand_mw, demand_mw, line_1_3)], HOUR, solver=solver)
    assert found.energy_mw == pytest.approx([225, 150, 75], abs=0.01)
    assert found.lmp_per_mwh == pytest.approx([24.5, 36, 47.5], abs=0.001)
    assert found.congestion_per_mwh == pytest.approx([-34.5 * 2 / 3, -34.5 / 3, 0], abs=0.001)
    assert (units.per_mwh + units.per_mw2h * found.energy_mw) @ found.energy_mw == pytest.approx(
        13237.5, abs=0.05
    )
    assert found.lmp_per_mwh @ found.energy_mw == pytest.approx(14475, abs=0.05)


def test_reserves_on_one_bus(solver):
    units = offers(
        [0, 0], [20, 30], [0.01, 0.02], [300, 200], ramp=[4, 5], reserve=[3, 9], down=[1, 3]
    )
    slot = Slot(
        np.array([380.0]),
        np.array([380.0]),
        NetworkRows(np.zeros((0, 1)), np.zeros(0), []),
        np.array([20, 20, 50.0]),
    )
    (found,) = clear(units, [slot], HOUR, solver=solver)
    up, down, spin = found.reserve_mw
    assert found.energy_mw == pytest.approx([280, 100], abs=0.01)
    assert (list(up + spin), list(down)) == (
        pytest.approx([20, 50], abs=0.01),
        pytest.approx([20, 0], abs=0.01),
    )
    energy_cost = (units.per_mwh + units.per_mw2h * found.energy_mw) @ found.energy_mw
    assert energy_cost + units.reserve_per_mwh @ (
        up + spin
    ) + units.down_per_mwh @ down == pytest.approx(10114, abs=0.05)
    assert found.lmp_per_mwh == pytest.approx([34], abs=0.001)
    assert found.reserve_per_mwh == pytest.approx([11.4, 1, 11.4], abs=0.001)


@pytest.mark.parametrize(
    ("name", "loading_percent", "congested"),
    [("ieee30", 100, False), ("ieee30", 74, True), ("case39", 75, True)],
)
def test_day_ahead_prices_match_pandapowers_dc_opf(name, loading_percent, congested):
    net = gridparley.load_network(name)
    apply_settings(
        net,
        Network(source=name),
        Limits(line_loading_percent=loading_percent, trafo_loading_percent=100),
    )
    units, layout = units_of(net), TransmissionGrid(net).layout
    columns = (
        [getattr(unit, key) for unit in units]
        for key in ("bus", "cost_per_mwh", "cost_per_mw2h", "p_max_mw")
    )
    network = DcNetwork(*map(np.array, (layout.dc.per_mw, layout.dc.offset_mw, layout.dc.limit_mw)))
    (found,) = clear_day_ahead(offers(*columns), [forecast(layout.load_mw)], network, HOUR)
    pp.rundcopp(net)
    assert (np.ptp(net.res_bus.lam_p) > 0.1) == congested
    assert found.lmp_per_mwh == pytest.approx(net.res_bus.lam_p.to_numpy(), abs=1e-3)
    assert found.energy_mw == pytest.approx([*net.res_ext_grid.p_mw, *net.res_gen.p_mw], abs=0.01)


def test_ramps_couple_the_day_as_in_a_plain_pyomo_model():
    demand_mw, units = (
        [100, 260, 120],
        offers([0, 0], [20, 30], [0.01, 0.02], [300, 200], ramp=[1, 2]),
    )
    found = clear_day_ahead(units, list(map(forecast, demand_mw)), ONE_BUS, HOUR)
    model = pyo.ConcreteModel()
    model.p = pyo.Var(range(3), range(2), bounds=lambda m, t, u: (0, units.p_max_mw[u]))
    model.rows = pyo.ConstraintList()
    for t in range(3):
        model.rows.add(model.p[t, 0] + model.p[t, 1] == demand_mw[t])
        for u in range(2 * (t > 0)):
            model.rows.add((-60 * (u + 1), model.p[t, u] - model.p[t - 1, u], 60 * (u + 1)))
    model.cost = pyo.Objective(
        expr=sum((units.per_mwh[u] + units.per_mw2h[u] * p) * p for (_, u), p in model.p.items())
    )
    assert pyo.check_optimal_termination(pyo.SolverFactory("highs").solve(model))
    assert np.ravel([each.energy_mw for each in found]) == pytest.approx(
        [p.value for p in model.p.values()], abs=0.01
    )
    assert found[1].energy_mw == pytest.approx([160, 100], abs=0.01)


def test_shortage_and_surplus_are_priced():
    units = offers([0], [20], [0.01], [100], p_min_mw=40)
    short, surplus = clear_day_ahead(units, [forecast(130, [0, 0, 5]), forecast(30)], ONE_BUS, HOUR)
    assert (short.shed_mw[0], short.reserve_short_mw[2]) == pytest.approx((30, 5), abs=0.01)
    assert (short.lmp_per_mwh[0], short.reserve_per_mwh[2]) == pytest.approx((1000, 250), abs=0.01)
    assert (surplus.spill_mw[0], surplus.lmp_per_mwh[0]) == pytest.approx((10, -1000), abs=0.01)


@settings(max_examples=40)
@given(st.integers(0, 10_000))
def test_random_days_keep_balance_limits_and_ramps(seed):
    random = np.random.default_rng(seed)
    units = offers(
        random.integers(0, 3, 4), random.uniform(10, 60, 4), random.choice([0, 0.02], 4), random.uniform(50, 200, 4), ramp=random.uniform(0.5, 3, 4)
    )  # fmt: skip
    network = DcNetwork(
        np.array([[2 / 3, 1 / 3, 0], [1 / 3, -1 / 3, 0]]), np.zeros(2), random.uniform(20, 150, 2)
    )
    forecasts = [forecast(random.uniform(0, 150, 3), [5, 5, 15]) for _ in range(4)]
    found = clear_day_ahead(units, forecasts, network, HOUR)
    for each, wanted in zip(found, forecasts, strict=True):
        up, down, spin = each.reserve_mw
        assert each.energy_mw.sum() + each.shed_mw.sum() == pytest.approx(
            wanted.demand_mw.sum(), abs=1e-3
        )
        assert (np.abs(network.per_mw @ each.injection_mw) <= network.limit_mw + 1e-3).all()
        assert (each.energy_mw + up + spin <= units.p_max_mw + 1e-3).all()
        assert (each.energy_mw - down >= -1e-3).all()
        assert -each.lmp_per_mwh @ each.injection_mw >= -0.05
    assert (
        np.abs(np.diff([each.energy_mw + each.spill_mw for each in found], axis=0))
        <= 60 * units.ramp_mw_per_min + 1e-3
    ).all()


def test_clearing_without_a_solver_agrees_with_the_solver(monkeypatch):
    random, solved, without_solver = np.random.default_rng(0), [], 0
    monkeypatch.setattr(day_ahead, "clear", lambda *a, **k: solved.append(1) or clear(*a, **k))
    for _ in range(60):
        units = offers(
            random.integers(5, size=7),
            *random.uniform([10, 0.005, 50, 0], [60, 0.1, 200, 20], (7, 4)).T,
        )
        per_mw = random.uniform(-0.6, 0.6, (4, 5)) * (np.arange(5) > 0)
        network = DcNetwork(per_mw, random.uniform(-5, 5, 4), random.uniform(20, 120, 4))
        wanted = forecast(random.uniform(20, 140, 5))
        solved.clear()
        (found,) = clear_day_ahead(units, [wanted], network, HOUR)
        if solved:
            continue
        without_solver += np.ptp(found.lmp_per_mwh) > 0.01
        limit = np.tile(network.limit_mw, 2) + np.append(-network.offset_mw, network.offset_mw)
        rows = NetworkRows(np.vstack([per_mw, -per_mw]), limit, range(8))
        slot = Slot(wanted.demand_mw, wanted.demand_mw, rows)
        (expected,) = clear(units, [slot], HOUR, solver="clarabel")
        for key in ("energy_mw", "lmp_per_mwh", "energy_per_mwh", "injection_mw"):
            assert getattr(found, key) == pytest.approx(getattr(expected, key), abs=1e-3)
    assert without_solver > 20


@pytest.mark.parametrize("seed", range(6))
def test_tying_only_some_slots_costs_the_same_as_tying_all(seed):
    random = np.random.default_rng(seed)
    units = offers([0] * 3, [10, 30, 60], [0.01, 0.02, 0.05], 200, ramp=[0.3, 0.6, 9])
    by_slot = [replace(units, per_mwh=units.per_mwh + random.uniform(0, 9, 3)) for _ in range(12)]
    demands = [forecast(mw) for mw in 200 + random.normal(0, 15, 12).cumsum()]
    start_mw = np.array([150, 20, 0.0])
    found = clear_day_ahead(by_slot, demands, ONE_BUS, HOUR, start_mw)
    no_rows = NetworkRows(np.zeros((0, 1)), np.zeros(0), [])
    slots = [Slot(each.demand_mw, each.demand_mw, no_rows) for each in demands]
    whole = replace(units, per_mwh=np.array([each.per_mwh for each in by_slot]))
    for ours, expected in zip(
        found, clear(whole, slots, HOUR, start_mw, solver="clarabel"), strict=True
    ):
        assert ours.energy_mw == pytest.approx(expected.energy_mw, abs=0.01)
        assert ours.lmp_per_mwh == pytest.approx(expected.lmp_per_mwh, abs=0.01)


@pytest.mark.parametrize("seed", range(20))
def test_equal_reserve_offers_share_alike_however_the_solver_split_them(seed):
    random = np.random.default_rng(seed)
    offers, room_mw = random.choice([3.0, 6.0], (2, 6)), random.uniform(0, 10, (2, 6))
    upward_mw, down_mw = room_mw * random.uniform(size=(2, 6))
    up_mw = upward_mw * random.uniform(size=6)
    up, down, spin = shared_evenly(np.array([up_mw, down_mw, upward_mw - up_mw]), offers, room_mw)
    assert up.sum() == pytest.approx(up_mw.sum())
    for before, after, prices, room in zip(
        (upward_mw, down_mw), (up + spin, down), offers, room_mw, strict=True
    ):
        for tied in (prices == 3, prices == 6):
            assert after[tied].sum() == pytest.approx(before[tied].sum())
            assert after[tied] == pytest.approx(np.minimum(room[tied], after[tied].max(initial=0)))
