"""What gives way, and by how much, when a window has no feasible dispatch."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.bargaining.newton import nearest
from gridparley.markets.bargaining.problem import Key, Named, Problem

# As shares of the problem's size. The room keeps the next solve away from a set with no inside.
_ROOM = 2e-8
_NEGLIGIBLE = 1e-6


class Level(IntEnum):
    """The first is avoided most. Each is made least before the next is looked at."""

    BALANCE = 0
    GRID_LIMIT = 1
    SHED = 2
    RAMP = 3
    SHIFT = 4
    CURTAILMENT = 5
    SPILL = 6
    FINAL_CHARGE = 7
    NEVER_HELD = 8


@dataclass(frozen=True)
class Slack:
    """A quantity that is held at zero unless the problem is relaxed. Arrays are by slot."""

    key: Key
    level: Floats
    most: Floats
    weight: float = 1.0


def relax(problem: Problem, slacks: list[Slack]) -> Problem:
    """The problem with each slack free up to the least that it needs."""
    arrays, size_kw = problem.arrays(), problem.size_kw
    upper, level = arrays.upper.copy(), np.full(len(arrays.upper), float(Level.NEVER_HELD))
    # What can wait does: the trouble may be over by then.
    weight, urgency = np.zeros(len(upper)), np.linspace(1, 0.9, problem.slots)
    for slack in slacks:
        columns = problem.quantities[slack.key].columns
        upper[columns], level[columns], weight[columns] = (
            slack.most,
            slack.level,
            slack.weight * urgency,
        )
    most, x = upper.copy(), None
    for current in list(Level)[:-1]:
        at_level = level == current
        if x is None or (x[at_level] > _ROOM * size_kw).any():
            # A little cost on later levels shows which of them need no solve of their own.
            cost = weight * np.where(at_level, 1.0, 1e-4 * (level > current))
            x = nearest(replace(arrays, upper=upper.copy()), 0 * upper, cost, 0 * upper)
        settled = level <= current
        upper[settled] = np.minimum(x + _ROOM * size_kw, most)[settled]
    named = problem.named(upper)
    return problem.with_bounds({each.key: (0 * each.most, named[each.key]) for each in slacks})


def without_dust(problem: Problem, slacks: list[Slack], plan: Named) -> Named:
    """The plan with zero for every slack that took only the solver's room."""
    return plan | {
        each.key: plan[each.key] * (plan[each.key] > _NEGLIGIBLE * problem.size_kw)
        for each in slacks
    }


def with_slacks_fixed(problem: Problem, slacks: list[Slack], plan: Named) -> Problem:
    bounds = {}
    for slack in slacks:
        own, is_held = problem.quantities[slack.key], slack.level < Level.NEVER_HELD
        fixed = np.where(plan[slack.key] > 0, own.upper, 0.0)
        bounds[slack.key] = np.where(is_held, fixed, own.lower), np.where(is_held, fixed, own.upper)
    return problem.with_bounds(bounds)
