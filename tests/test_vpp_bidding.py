"""The joint bid and the game that it makes, against figures from an independent model."""

from dataclasses import replace

import numpy as np
import pytest
from vpp_cases import game_of, paper_case, terms_of

from gridparley.markets.vpp import Core, shapley_value
from gridparley.markets.vpp.bidding import JointBid
from gridparley.markets.vpp.limits import Limits
from gridparley.markets.vpp.outlook import Outlook
from gridparley.markets.vpp.scheduler import Scheduler


def outlook_of(
    load_kw, hours=1.0, day_ahead=0.04, real_time=0.04, renewable_kw=0.0, needed_kwh=0.0
):
    """`load_kw` is by slot, scenario and member."""
    slots, cases, members = np.shape(load_kw)
    return Outlook(
        hours=np.full(slots, hours),
        probabilities=np.full(cases, 1 / cases),
        day_ahead_per_kwh=np.zeros((slots, cases)) + day_ahead,
        real_time_per_kwh=np.zeros((slots, cases)) + real_time,
        load_kw=np.array(load_kw, dtype=float),
        renewable_kw=np.zeros((slots, cases, members)) + renewable_kw,
        utility_factor=np.ones((slots, members)),
        needed_kwh=np.zeros(members) + needed_kwh,
        before_kw=np.full(members, np.nan),
    )


@pytest.mark.parametrize("slots", [1, 4])
def test_one_hour_market_whose_front_is_a_single_point(slots):
    options = {"risk_weight": 0.5, "risk_confidence": 0.5, "deviation_penalty_per_kwh": 0.02}
    terms = terms_of([{"max_import_kw": 15e3}] * 3, slots, **options)
    load_kw = 1e3 * np.array([[[2, 5, 4], [6, 3, 5]]] * slots)
    outlook = outlook_of(load_kw, 1 / slots, real_time=np.array([0.03, 0.06]))
    core = Core(game := game_of(terms, outlook))
    assert game.every_cost()[1:] == pytest.approx([230, 180, 355, 197.5, 427.5, 350, 552.5])
    assert JointBid(terms, outlook).solve().kw["bid"] == pytest.approx(14e3)
    (only,) = core.front()
    assert [*only.shares, only.spread] == pytest.approx([202.5, 152.5, 197.5, 0.152778], abs=1e-4)
    assert core.nucleolus().shares == pytest.approx([216.25, 138.75, 197.5])
    shapley = core.assess(shapley_value(game))
    assert shapley.shares == pytest.approx([211.6667, 147.9167, 192.9167], abs=1e-4)
    assert (shapley.in_core, shapley.least_saving) == (False, pytest.approx(-4.5833, abs=1e-4))


def assert_front_has(front, spreads_percent, least_savings):
    assert [100 * each.spread for each in front] == pytest.approx(spreads_percent, abs=1e-3)
    assert [each.least_saving for each in front] == pytest.approx(least_savings, abs=0.05)


def test_six_aggregators_of_the_papers_size():
    terms, outlook = paper_case(6)
    core = Core(game := game_of(terms, outlook))
    assert game.total == pytest.approx(32926.95, abs=0.05)
    alone = [5264.99, 7079.54, 3465.30, 7070.19, 3731.82, 7515.44]
    assert game.alone == pytest.approx(alone, abs=0.05)
    assert_front_has(core.front(3), [1.610, 3.146, 4.682], [0, 30.81, 50.62])
    nucleolus = [5110.32, 6868.01, 3240.95, 6876.77, 3476.92, 7353.99]
    assert core.nucleolus().shares == pytest.approx(nucleolus, abs=0.05)
    proportional = core.assess(game.alone * game.total / game.alone.sum())
    assert proportional.least_saving == pytest.approx(-53.85, abs=0.05)
    assert core.assess(JointBid(terms, outlook, merge=True).solve().floor).in_core


@pytest.mark.parametrize(
    ("change", "joint", "alone", "least_spread_percent", "most_saving"),
    [
        ({"deviation_penalty_per_kwh": 0.005}, 32465.61, 32921.96, 3.390, 8.39),
        ({"risk_weight": 0.9}, 33817.30, 35332.83, 2.048, 53.62),
        ({"energy_share": 0.2}, 23537.21, 25255.56, 9.415, 64.99),
        ({"energy_share": 0.9}, 45314.83, 46815.13, 0.290, 62.49),
    ],
)
@pytest.mark.long
def test_penalty_risk_and_energy_move_the_front(
    change, joint, alone, least_spread_percent, most_saving
):
    game = game_of(*paper_case(6, **change))
    fairest, stablest = Core(game).front(2)
    found = game.total, game.alone.sum(), stablest.least_saving
    assert found == pytest.approx((joint, alone, most_saving), abs=0.05)
    assert 100 * fairest.spread == pytest.approx(least_spread_percent, abs=1e-3)


@pytest.mark.long
def test_ten_aggregators_need_under_a_tenth_of_the_coalitions():
    core = Core(game := game_of(*paper_case(10)))
    assert (game.total, game.alone.sum()) == pytest.approx((52841.70, 55132.54), abs=0.05)
    front = core.front(11)
    assert_front_has(front[::5], [1.787, 3.315, 4.844], [0, 25.65, 38.19])
    assert all(each.in_core for each in front)
    assert core.generated <= 100


def test_selling_pays_only_with_a_surplus():
    def costs(renewable_kw):
        outlook = outlook_of([[[100, 50]]], renewable_kw=np.array([renewable_kw, 0]))
        return [
            game_of(terms_of([{}] * 2, 1, may_sell=may), outlook).total for may in (False, True)
        ]

    assert costs(120) == pytest.approx([1.2, 1.2])
    assert costs(200) == pytest.approx([0, -2])


def test_ramps_and_the_least_load_hold_flexible_load_back_from_the_cheap_hour():
    member = {"blocks_kw": [100.0], "utility_per_kwh": [0.0], "min_kw": 10.0}
    terms = terms_of([member | {"ramp_up_kw_per_min": 0.5}, member], 3)
    price = np.array([[0.09], [0.01], [0.08]])
    outlook = outlook_of(np.zeros((3, 1, 2)), 1.0, price, price, needed_kwh=90)
    flexible_kw = JointBid(terms, replace(outlook, before_kw=np.full(2, 10.0))).solve().demand_kw
    np.testing.assert_allclose(flexible_kw[:, 0].T, [[25, 55, 10], [10, 70, 10]], atol=1e-6)


def test_an_import_limit_is_met_by_reduction_first_and_then_by_shedding():
    terms = terms_of([{"max_import_kw": 70.0, "reducible_share": 0.2}] * 2, 1)
    game = game_of(terms, outlook_of([[[100, 50]]]))
    assert game.alone == pytest.approx([70 * 0.04 + 20 * 0.1 + 10 * 1.0, 50 * 0.04])
    assert game.total == pytest.approx(140 * 0.04 + 10 * 0.1)


def test_alone_a_member_pays_the_congestion_price_beyond_its_rights():
    """A line takes 120 of 150 kW. The rights are 80 and 40, and relief costs 0.1 and 0.3."""
    members = [{"reducible_share": 0.5, "reduction_cost_per_kwh": cost} for cost in (0.1, 0.3)]
    one = np.ones((1, 2))
    line = Limits(
        np.array([0]), np.array([0]), np.hstack([one, -one]), np.array([120.0]), np.array([True])
    )
    terms = terms_of(members, 1, risk_weight=0.0)
    bid = Scheduler(terms, 0.5, 1).solve(outlook_of([[[100, 50]]]), line).for_coalitions()
    costs = [bid.solve(np.array(inside)).cost for inside in ([1, 0], [0, 1], [1, 1])]
    assert costs == pytest.approx(
        [80 * 0.04 + 20 * 0.1, 50 * 0.04 + 10 * 0.06, 120 * 0.04 + 30 * 0.1]
    )


@pytest.mark.parametrize("seed", range(4))
def test_floors_lie_under_every_cost_and_merging_changes_none(seed):
    random = np.random.default_rng(seed)
    member = {"blocks_kw": [30.0, 40.0], "utility_per_kwh": [0.06, 0.02], "reducible_share": 0.2}
    ramped = member | {"ramp_up_kw_per_min": 0.2, "ramp_down_kw_per_min": 0.1, "min_kw": 5.0}
    terms = terms_of([member, ramped, member, ramped], 4, may_sell=bool(seed % 2))
    load_kw, renewable_kw = random.uniform(0, 100, (2, 4, 3, 4))
    outlook = outlook_of(load_kw, 0.5, *random.uniform(0, 0.1, (2, 4, 3)), renewable_kw, 60)
    inside = np.arange(1, 16)[:, None] >> np.arange(4) & 1
    apart, merged = (
        list(map(JointBid(terms, outlook, merge=each).solve, inside)) for each in (False, True)
    )
    costs = np.array([each.cost for each in apart])
    assert [each.cost for each in merged] == pytest.approx(costs, abs=1e-6)
    for outcome in apart + merged:
        assert (inside @ outcome.floor <= costs + 1e-6).all()
        # The worst of three scenarios is the whole of the worst tenth.
        by_case = outcome.scenario_costs
        assert outcome.cost == pytest.approx(0.9 * by_case.mean() + 0.1 * by_case.max(), abs=1e-6)
