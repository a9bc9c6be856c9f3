"""What gives way, and by how much, when a window has no feasible dispatch."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.bargaining.newton import nearest
from gridparley.markets.bargaining.problem import Key, Named, Problem

# As shares of the problem's size. The room keeps the next solve away from a set with no inside.
_ROOM = 1e-4
_NEGLIGIBLE = 1e-7
# Against slopes of about 1 in the objectives.
_LEAST_COST = 100.0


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


def relax(problem: Problem, slacks: list[Slack]) -> tuple[Problem, Floats]:
    """The problem with each slack free up to the least it needs, and a little more at a cost.

    Also a feasible point of it.
    """
    arrays, room_kw, needed_kw = problem.arrays(), _ROOM * problem.size_kw, 1e-8 * problem.size_kw
    zeros = np.zeros(len(arrays.upper))
    upper, level, weight = arrays.upper.copy(), zeros + Level.NEVER_HELD, zeros.copy()
    # What can wait does: the trouble may be over by then.
    urgency = np.linspace(1, 0.9, problem.slots)
    for slack in slacks:
        columns = problem.quantities[slack.key].columns
        upper[columns], level[columns] = slack.most, slack.level
        weight[columns] = slack.weight * urgency * (slack.level < Level.NEVER_HELD)
    most, x = upper.copy(), None
    for current in list(Level)[:-1]:
        if x is None or (x[level == current] > needed_kw).any():
            # A little cost on later levels shows which of them need no solve of their own.
            cost = weight * np.select([level < current, level == current], [1e2, 1.0], 1e-3)
            x = nearest(replace(arrays, upper=upper.copy()), zeros, cost, zeros)
        settled = level <= current
        upper[settled] = np.minimum((x + room_kw) * (x > needed_kw), most)[settled]
    uppers = problem.named(upper)
    costs = problem.named(arrays.cost + weight * _LEAST_COST * 2 ** (Level.FINAL_CHARGE - level))
    changes = {each.key: {"upper": uppers[each.key], "cost": costs[each.key]} for each in slacks}
    assert x is not None
    return problem.changed(changes), x


def without_dust(problem: Problem, slacks: list[Slack], plan: Named) -> Named:
    """The plan with zero for every slack that took only the solver's room."""
    return plan | {
        each.key: plan[each.key] * (plan[each.key] > _NEGLIGIBLE * problem.size_kw)
        for each in slacks
    }


def with_slacks_fixed(problem: Problem, slacks: list[Slack], plan: Named) -> Problem:
    changes = {}
    for slack in slacks:
        own, is_held = problem.quantities[slack.key], slack.level < Level.NEVER_HELD
        fixed = np.where(plan[slack.key] > 0, own.upper, 0.0)
        changes[slack.key] = {
            end: np.where(is_held, fixed, getattr(own, end)) for end in ("lower", "upper")
        }
    return problem.changed(changes)
