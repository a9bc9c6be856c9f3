"""Finds the leader's prices, and says how far from the best they can be."""

import numpy as np

from gridparley.arrays import Floats
from gridparley.errors import SolverError
from gridparley.markets.bilevel.day import Plan
from gridparley.markets.bilevel.kkt import PAIRS, binaries_of
from gridparley.markets.bilevel.leader import Leader
from gridparley.markets.bilevel.search import search_prices
from gridparley.markets.program import Data

_DUALITY_TOLERANCE = 1e-6
"""As a share of the turnover."""


def best_plan(leader: Leader) -> Plan:
    """It is never worse than the flat tariff, which is the fallback."""
    plans = [leader.at_prices(leader.game.day.flat_per_kwh)]
    if leader.game.solver != "flat":
        if (found := search_prices(leader)) is not None:
            plans.append(leader.at_prices(found))
        plans += _polished(leader, binaries_of(max(plans, key=leader.merit)))
    if leader.game.solver == "exact":
        plans += solve_exactly(leader, max(plans, key=leader.merit))[0]
    return max(plans, key=leader.merit)


def solve_exactly(leader: Leader, start: Plan | None = None) -> tuple[list[Plan], float]:
    """The plan that the exact model found, if any, and a bound on the merit of all plans."""
    game = leader.game
    solution = game.solve(leader.limited(game.kkt), start=start and binaries_of(start))
    if solution.status == "infeasible":
        raise SolverError("the exact model excludes even the flat tariff")
    names = ("on", *(f"loose_{name}" for name in PAIRS)) if solution.values else ()
    binaries: Data = {name: solution.values[name].round() for name in names}
    return _polished(leader, binaries) if binaries else [], leader.merit_at(solution.bound)


def profit_bound(leader: Leader, plan: Plan) -> float:
    """No plan that keeps the limits earns more."""
    if leader.game.solver == "flat":
        return leader.bound_at_prices(plan.price_per_kwh)
    if leader.game.solver == "exact":
        return min(leader.bound(), solve_exactly(leader, plan)[1])
    # Looser than the exact model's own bound, but it takes milliseconds instead of seconds.
    relaxed = leader.limited(leader.game.kkt).relaxed().minimise()
    return min(leader.bound(), leader.merit_at(relaxed.bound))


def _polished(leader: Leader, binaries: Data) -> list[Plan]:
    """With its binaries fixed the exact model is linear, and its prices hit the ties exactly."""
    game, day = leader.game, leader.game.day
    if not (values := game.solve(leader.limited(game.kkt).fixed(binaries)).values):
        return []
    prices: Floats = np.clip(day.price_unit * values["price"][game.tariff_of], 0, day.flat_per_kwh)
    off = np.abs((prices * values["flexible"]) @ day.hours - values["revenue"]).max()
    if off > _DUALITY_TOLERANCE * day.turnover:
        raise SolverError(f"the exact model's revenue is {off:.3g} off price times load")
    return [leader.at_prices(prices)]
