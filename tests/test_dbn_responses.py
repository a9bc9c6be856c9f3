"""Residual demand, best responses and equilibria, against exact cases and a search."""

import numpy as np
import pytest
from dbn_cases import CASES, bisect_pool, search_markups

from gridparley.markets.strategies import Offer, Plant
from gridparley.markets.strategies.dbn.equilibrium import equilibrium_among
from gridparley.markets.strategies.dbn.pool import SupplyCurve, energy_offers
from gridparley.markets.strategies.dbn.residual import ResidualDemand
from gridparley.markets.wholesale.merit_order import supply_curve


def plants_of(units, p_min_mw=0.0):
    return tuple(Plant("", p_min_mw, p_max_mw, a, b / 2) for a, b, p_max_mw in units)


def facing(units, markups, unit, demand_mw, cap=100.0, p_min_mw=0.0):
    plants, offers = plants_of(units, p_min_mw), [Offer(1.0, markup) for markup in markups]
    supply = SupplyCurve(*supply_curve(energy_offers(plants, offers)))
    rivals = supply.without(energy_offers([plants[unit]], [offers[unit]]))
    return ResidualDemand.in_pool(rivals, demand_mw, cap), plants[unit]


def equilibrium(units, demand_mw, players=None):
    players = tuple(range(len(units))) if players is None else players
    return equilibrium_among(players, plants_of(units), (Offer(),) * len(units), demand_mw, 100.0)


@pytest.mark.parametrize("seed", range(30))
def test_no_markup_earns_more_than_the_best_response_and_that_one_earns_it(seed):
    rng = np.random.default_rng(seed)
    count, p_min_mw = rng.integers(1, 7), rng.choice([0.0, 10.0])
    units = rng.uniform([1, 0.01, 30], [40, 0.3, 200], (count, 3))
    markups = rng.uniform(0, 1, count) ** 4 * 90
    demand_mw = max(rng.uniform(0.1, 1.05) * units[:, 2].sum(), count * p_min_mw + 1)
    curve, cost = facing(units, markups, 0, demand_mw, p_min_mw=p_min_mw)
    best = curve.best_response(cost)
    searched = search_markups(units, markups, 0, demand_mw, p_min_mw=p_min_mw)[1]
    markups[0] = best.markup_per_mwh
    earned = bisect_pool(units, markups, demand_mw, p_min_mw=p_min_mw)[1][0]
    assert earned == pytest.approx(best.profit_per_h, abs=1e-3)
    assert searched <= best.profit_per_h + 1e-3
    assert (curve.needed_mw > 0) == (demand_mw > units[1:, 2].sum())


def test_a_unit_that_is_too_dear_to_run_bids_its_cost():
    curve, cost = facing(CASES[1], np.zeros(5), 4, 100)
    best = curve.best_response(cost)
    assert (best.markup_per_mwh, best.mw, best.profit_per_h) == (0, 0, 0)


def test_the_equilibrium_with_a_full_unit_lasts_up_to_a_cap_of_130():
    markups = equilibrium(CASES[3], 435).markups_per_mwh
    for cap, mw in ((130, 162.3718), (131, 65)):
        curve, cost = facing(CASES[3], markups, 1, 435, cap)
        assert curve.best_response(cost).mw == pytest.approx(mw, abs=1e-3)


def test_units_that_do_not_play_keep_their_offers():
    found = equilibrium(CASES[1], 600, players=(3,))
    np.testing.assert_allclose(found.markups_per_mwh, [0, 0, 0, 3.6435, 0], atol=1e-3)


def test_responses_that_circle_a_corner_are_not_called_settled():
    found = equilibrium(CASES[2], 500)
    assert not found.settled
    markups = found.markups_per_mwh
    best = [search_markups(CASES[2], markups, unit, 500)[1] for unit in range(15)]
    assert (best - bisect_pool(CASES[2], markups, 500)[1]).max() < 0.5


@pytest.mark.parametrize("seed", range(20))
def test_probes_come_close_to_the_exact_curve(seed):
    rng = np.random.default_rng(seed)
    units, demand_mw, markups = CASES[1], rng.uniform(300, 1000), rng.uniform(0, 8, 5)
    exact, cost = facing(units, markups, seed % 5, demand_mw)

    def price_at(mw):
        return float(np.interp(mw, exact.mw, exact.per_mwh))

    probed = ResidualDemand.probed(price_at, cost, (90.0, price_at(90.0)), 100.0)
    best, found = exact.best_response(cost), probed.best_response(cost)
    markups[seed % 5] = found.markup_per_mwh
    earned = bisect_pool(units, markups, demand_mw)[1][seed % 5]
    assert (earned, found.profit_per_h) == pytest.approx((best.profit_per_h,) * 2, rel=0.002)
