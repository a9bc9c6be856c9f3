"""Bilevel pricing without a grid: against enumeration, the paper, and an independent prototype."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from bilevel_cases import (
    SIX_BUSES,
    day_of,
    follower,
    leader_of,
    paper_day,
    six_bus_units,
    small_day,
    solved,
)
from scipy.optimize import linprog

from gridparley.errors import SolverError
from gridparley.markets.bilevel.limits import flow_per_kw
from gridparley.markets.bilevel.pricing import best_plan, solve_exactly
from gridparley.markets.bilevel.search import flat_premiums

RAMPED = {"energy_mwh": (0, 0), "ramp_up": 1, "ramp_down": 1, "initial": 2}
# Settings; then prices, schedules, profit, payoffs, and profit at the flat tariff.
ENUMERATED = {
    "free": ({}, [42, 60, 60], [[2, 1, 1], [2, 1, 2]], 108, [1, 23], 10),
    "tight": ({"grid_mw": 6}, [42, 60, 60], [[2, 1, 1], [1, 1, 2]], -1874, [1, 23], -3940),
    "ramped": (RAMPED, [60, 56, 60], [[1, 1, 1], [1, 1, 2]], 92, [-8, 9], 90),
}


@cache
def paper(**settings):
    return solved(paper_day(**settings))


def best_payoff(bid, price, hours):
    """A follower's problem, written again for SciPy."""
    blocks, slots = bid.utility_per_kwh.shape
    if not blocks:
        return 0.0
    load = np.tile(np.eye(slots), blocks)
    ramp = (np.eye(slots) - np.eye(slots, k=-1)) @ load
    before = np.eye(slots)[0] * (bid.initial_kw or 0)
    rows = np.vstack([-hours @ load, -load, ramp, -ramp])
    up, down = bid.ramp_up_kw + before, bid.ramp_down_kw - before
    if bid.initial_kw is None:
        up[0] = down[0] = np.inf
    right = np.concatenate([[-bid.energy_kwh], np.full(slots, -bid.min_kw), up, down])
    best = linprog(
        (hours * (price - bid.utility_per_kwh)).ravel(),
        rows[np.isfinite(right)],
        right[np.isfinite(right)],
        bounds=[(0, kw) for kw in bid.blocks_kw.repeat(slots)],
    )
    assert best.success
    return -best.fun


def assert_is_an_equilibrium(plan):
    day = plan.day
    assert (plan.price_per_kwh >= 0).all()
    assert (plan.price_per_kwh <= day.retail_per_kwh).all()
    for bid, price, kw, payoff in zip(
        day.followers, plan.price_per_kwh, plan.load_kw, plan.payoffs, strict=True
    ):
        assert payoff == pytest.approx(best_payoff(bid, price, day.hours), abs=1e-4)
        assert kw @ day.hours >= bid.energy_kwh - 1e-5
        assert bid.min_kw - 1e-5 <= kw.min() <= kw.max() <= bid.blocks_kw.sum() + 1e-5
        change = np.diff(kw, prepend=kw[0] if bid.initial_kw is None else bid.initial_kw)
        assert -bid.ramp_down_kw - 1e-5 <= change.min() <= change.max() <= bid.ramp_up_kw + 1e-5


@pytest.mark.parametrize("case", ENUMERATED)
def test_the_exact_model_finds_the_enumerated_optimum(case):
    settings, prices, load_mw, profit, payoffs, flat_profit = ENUMERATED[case]
    leader = leader_of(small_day(**settings))
    (plan,), bound = solve_exactly(leader)
    np.testing.assert_allclose(1e3 * plan.price_per_kwh, [prices] * 2, atol=1e-4)
    np.testing.assert_allclose(plan.load_kw / 1e3, load_mw, atol=1e-4)
    np.testing.assert_allclose(
        [plan.profit, bound, *plan.payoffs], [profit, profit, *payoffs], atol=1e-4
    )
    assert plan.shed_kw.sum() == pytest.approx(2000 * (case == "tight"))
    whole = solved(leader.game.day)
    assert whole.status == "optimal"
    assert [whole.plan.profit, whole.flat.profit] == pytest.approx([profit, flat_profit], abs=1e-4)


@pytest.mark.parametrize("case", ["free", "tight"])
def test_the_search_finds_it_too(case):
    settings, _, _, profit, *_ = ENUMERATED[case]
    assert solved(small_day(**settings), solver="search").plan.profit == pytest.approx(profit)


def test_ties_broken_against_the_leader():
    free, tight = solved(small_day()), solved(small_day(grid_mw=6))
    assert free.flat.payoffs == pytest.approx([-16, 16])
    assert (free.worst.profit, free.worst_is_exact) == (pytest.approx(44), True)
    assert_is_an_equilibrium(tight.worst)
    assert not tight.worst_is_exact
    assert tight.worst.profit < tight.plan.profit - 1000


def test_a_schedule_that_a_follower_would_leave_is_refused():
    leader = leader_of(small_day())
    plan = best_plan(leader)
    with pytest.raises(SolverError, match="best payoff"):
        leader.game.followers.regrets(replace(plan, price_per_kwh=plan.day.flat_per_kwh))


def enumerated_profit(day, grid_mw):
    """Over all whole prices, and schedules in half MW, for two slots and two blocks of 1 MW."""
    prices = np.array(list(itertools.product(range(61), repeat=2)))
    loads = np.array(list(itertools.product(range(5), repeat=2))) / 2
    is_best = []
    for bid in day.followers:
        first, second = 1e3 * bid.utility_per_kwh
        payoff = np.minimum(loads, 1) @ first + np.maximum(loads - 1, 0) @ second - prices @ loads.T
        steps = np.diff(loads, prepend=bid.initial_kw / 1e3)
        allowed = (1e3 * loads.sum(axis=1) >= bid.energy_kwh) & (1e3 * loads >= bid.min_kw).all(1)
        allowed &= ((1e3 * steps <= bid.ramp_up_kw) & (-1e3 * steps <= bid.ramp_down_kw)).all(1)
        payoff[:, ~allowed] = -np.inf
        is_best.append(payoff >= payoff.max(axis=1, keepdims=True) - 1e-6)
    total, fixed = loads[:, None] + loads, day.inflexible_kw.sum(axis=0) / 1e3
    shed = np.maximum(total + fixed - grid_mw, 0)
    rest = 60 * (fixed - shed) - 1e3 * day.wholesale_per_kwh * (total + fixed - shed) - 1000 * shed
    profit = np.einsum("pt,abt->pab", prices, total) + rest.sum(axis=2)
    return profit[is_best[0][:, :, None] & is_best[1][:, None]].max()


@pytest.mark.parametrize("seed", range(8))
def test_random_games_match_enumeration(seed):
    random = np.random.default_rng(seed)
    bids = [
        follower(
            [1, 1],
            -np.sort(-random.integers(30, 75, (2, 2)), axis=0),
            random.integers(0, 4),
            [2, 2],
            min=random.choice([0, 0, 1]),
            ramp_up=random.choice([1, np.inf]),
            ramp_down=random.choice([0, 1, np.inf]),
            initial=random.integers(0, 3),
        )
        for _ in range(2)
    ]
    grid_mw = random.choice([6, 20])
    day = day_of(bids, random.integers(10, 90, 2), grid_mw=grid_mw)
    best, ((plan,), bound) = enumerated_profit(day, grid_mw), solve_exactly(leader_of(day))
    assert [plan.profit, bound] == pytest.approx([best, best], abs=1e-4)
    searched = solved(day, solver="search")
    assert searched.plan.profit - 1e-4 <= best <= searched.bound + 1e-4


@pytest.mark.parametrize(
    ("retail", "papers_payoff", "flat_profit", "best_known", "bound"),
    [
        (47, 2403.2, 22.60, 529.80, 529.80),
        (50, 1786.6, 1381.34, 1966.54, 1966.54),
        (55, 778.6, 3847.24, 4467.44, 4578),
        (60, -229.4, 6313.14, 6932.58, 7027),
        (65, -1237.4, 8779.04, 9398.48, 7027 + 2465.9),
    ],
)
def test_the_papers_table(retail, papers_payoff, flat_profit, best_known, bound):
    """The payoffs and energies are the paper's; the profits are a prototype's on the stand-ins."""
    found = paper(retail=retail)
    assert found.flat.payoffs.sum() == pytest.approx(papers_payoff, abs=0.05)
    assert found.flat.load_kw.sum() == pytest.approx(213_600 if retail == 47 else 201_600)
    assert found.flat.profit == pytest.approx(flat_profit, abs=0.05)
    assert 0.995 * best_known <= found.plan.profit <= bound + 0.005
    assert (found.status, found.bound > best_known) == ("unproven", True)
    assert (found.plan.payoffs >= found.flat.payoffs - 1e-6).all()
    assert_is_an_equilibrium(found.plan)


def test_the_papers_trends():
    at_60, at_65 = paper(retail=60), paper(retail=65)
    assert 1e3 * flat_premiums(at_60.plan.day) == pytest.approx([14, 11.2, 12.8])
    assert at_65.plan.profit - at_60.plan.profit == pytest.approx(2465.9, abs=0.05)
    assert at_65.flat.profit - at_60.flat.profit == pytest.approx(2465.9, abs=0.05)
    assert [at_60.plan.profit, at_60.flat.profit] == pytest.approx([7191.3, 6408.7], rel=0.04)
    discount = 0.06 - at_60.plan.price_per_kwh[0]
    assert discount[:8].sum() > discount[8:].sum()
    rigid = solved(paper_day(need=1.0))
    assert rigid.plan.profit == pytest.approx(rigid.flat.profit)
    assert rigid.status == "optimal"


@pytest.mark.parametrize(
    ("renewables", "lost", "flat_mwh"),
    [
        (1, "shed_kw", 21.7),
        pytest.param(0, "shed_kw", 90.88, marks=pytest.mark.long),
        (3, "spilled_kw", 6.5),
    ],
)
def test_discounts_at_least_halve_curtailment(renewables, lost, flat_mwh):
    found = solved(paper_day(grid_mw=20, renewables=renewables), max_nodes=1)
    assert getattr(found.flat, lost).sum() == pytest.approx(1e3 * flat_mwh)
    assert getattr(found.plan, lost).sum() <= 1e3 * flat_mwh / 2
    assert np.abs(found.plan.import_kw).max() <= 20_000 + 1e-4


def test_the_exact_model_proves_a_full_size_case():
    found = solved(paper_day(retail=47), solver="exact")
    assert (found.status, found.bound) == ("optimal", pytest.approx(529.80, abs=1e-3))


def test_prices_for_each_aggregator_earn_at_least_as_much():
    common, own = (
        solved(small_day(**RAMPED), prices=kind) for kind in ("common", "per-aggregator")
    )
    assert own.status == "optimal"
    assert own.plan.profit > common.plan.profit + 1
    assert_is_an_equilibrium(own.plan)


def test_a_day_with_no_feasible_plan_says_so():
    found = solved(small_day(grid_mw=2))
    # 7 MWh are compulsory, and three hours let 6 through.
    assert np.maximum(found.plan.import_kw - 2000, 0).sum() >= 1000 - 1e-6
    assert (found.status, np.isnan(found.bound)) == ("infeasible", True)


def units_plan(wholesale, **units):
    idle = follower([1], [[1] * len(wholesale)], 0, [0] * len(wholesale))
    return solved(day_of([idle], wholesale, **units), prices="flat").plan


@pytest.mark.parametrize(
    ("keys", "mw", "profit"),
    [
        ({}, [0, 3, 0, 3, 0], 2 * (300 - 150 - 5)),
        ({"min_down_hours": 2}, [0, 3, 1, 3, 0], 2 * 150 - 20 - 5),
        ({"min_up_hours": 4}, [0, 3, 1, 3, 1], 2 * 150 - 20 - 30 - 5),
        ({"ramp_kw_per_min": 1000 / 60}, [1, 2, 2, 3, 2], -40 + 110 - 30 + 150 - 50 - 5),
    ],
)
def test_a_generator_against_sums_done_by_hand(keys, mw, profit):
    """1 MW costs 50, the next 40 and the last 60."""
    unit = {"min_kw": 1000, "cost_per_h": 50, "blocks_kw": [1000, 1000], "start_cost": 5}
    plan = units_plan(
        [10, 100, 30, 100, 20], generators=[unit | {"cost_per_kwh": [0.04, 0.06]} | keys]
    )
    assert (list(plan.generator_kw[0] / 1e3), plan.profit) == (
        pytest.approx(mw),
        pytest.approx(profit),
    )


def test_a_battery_ends_as_full_as_it_began_and_never_burns_energy():
    battery = {"power_kw": 1000, "capacity_kwh": 2000, "round_trip_efficiency": 0.81}
    plan = units_plan([20, 100], batteries=[battery])
    assert (list(plan.battery_kw[0]), plan.profit) == (
        pytest.approx([-1000, 810]),
        pytest.approx(61),
    )
    # Paid to consume, a full battery would gain by charging and discharging at once.
    assert units_plan([-50], batteries=[battery | {"initial_soc": 1.0}]).profit == pytest.approx(0)


def test_the_dc_network_matches_pandapower_and_its_limits_bind():
    units, net = six_bus_units(), pandapower.networks.case6ww()
    day = paper_day(**units)
    plan = solved(day, SIX_BUSES, prices="flat").plan
    net.load["in_service"] = net.gen["in_service"] = False
    pp.create_sgens(net, np.subtract(SIX_BUSES, 1), plan.injection_kw[:, 18] / 1e3)
    pp.rundcpp(net, numba=False)
    flows_kw = flow_per_kw(day.lse.lines, SIX_BUSES) @ plan.injection_kw
    np.testing.assert_allclose(flows_kw[:, 18], 1e3 * net.res_line.p_from_mw, atol=1e-3)

    units["lines"] = [line | {"limit_kw": 0.9 * flows_kw.max()} for line in units["lines"]]
    tight = solved(paper_day(**units), SIX_BUSES, prices="flat").plan
    tight_kw = flow_per_kw(day.lse.lines, SIX_BUSES) @ tight.injection_kw
    assert np.abs(tight_kw).max() == pytest.approx(0.9 * flows_kw.max())
    assert tight.profit < plan.profit


def random_day(seed):
    """Uneven slots, any size and currency, and every kind of unit."""
    random = np.random.default_rng(seed)
    slots, size = random.integers(1, 5), 10.0 ** random.integers(-3, 1)
    hours = np.append(random.choice([0.25, 1.0]), np.ones(slots - 1))
    bids = []
    for count in (random.integers(1, 4), random.integers(0, 3)):
        blocks = size * random.uniform(0.2, 2, count)
        bid = follower(
            blocks,
            np.outer(-np.sort(-random.uniform(30, 70, count)), random.uniform(0.7, 1.3, slots)),
            0,
            size * random.uniform(0, 3, slots),
            min=random.choice([0, 0.3]) * blocks.sum(),
            ramp_up=random.choice([0.4 * size, np.inf]),
            ramp_down=random.choice([0.3 * size, np.inf]),
            initial=random.uniform(0.3, 1) * blocks.sum(),
        )
        bids.append(replace(bid, energy_kwh=random.choice([0, 0.6, 0.9]) * bid.most_kw() @ hours))
    kw = 1e3 * size
    generator = {
        "min_kw": kw / 2,
        "cost_per_h": 25 * size,
        "blocks_kw": [kw],
        "cost_per_kwh": [0.05],
    }
    return day_of(
        bids,
        random.uniform(0, 100, slots),
        grid_mw=size * random.uniform(2, 10),
        renewable_mw=[size * random.uniform(0, 8, slots)],
        hours=hours,
        generators=[generator | {"min_up_hours": 2, "start_cost": size}],
        batteries=[{"power_kw": kw / 2, "capacity_kwh": kw}],
    )


@pytest.mark.parametrize("seed", range(5))
def test_random_days_keep_the_invariants(seed):
    day = random_day(seed)
    exact, searched = solved(day, solver="exact"), solved(day, solver="search")
    slack = 1e-5 * day.turnover
    assert exact.status == "optimal"
    assert searched.plan.profit - slack <= exact.plan.profit <= searched.bound + slack
    for found in (exact, searched):
        assert_is_an_equilibrium(found.plan)
        assert (found.plan.payoffs >= found.flat.payoffs - slack).all()
        assert np.abs(found.plan.import_kw).max() <= day.lse.max_exchange_kw + 1e-4
        if np.abs(found.flat.import_kw).max() <= day.lse.max_exchange_kw + 1e-4:
            assert found.plan.profit >= found.flat.profit - slack
