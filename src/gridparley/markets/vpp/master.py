"""The small linear programme that splits a cost, given the coalitions found so far."""

from dataclasses import dataclass, field

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.program import Program, Term, numbered
from gridparley.markets.vpp.game import CostGame

# Money and ratios are scaled up so far that the solver's tolerance is far below the search's.
_LARGEST_COST = 1e3
_PER_RATIO = 1e3


@dataclass(frozen=True)
class Aim:
    """With `saving`, the least spread that leaves it to every coalition. Else the most saving."""

    saving: float | None = None
    spread: float | None = None
    paying: dict[int, float] = field(default_factory=dict)
    """Coalitions whose part is already settled."""
    rational: bool = False
    """No member pays more than it would alone."""


@dataclass(frozen=True)
class Split:
    shares: Floats
    saving: float
    binding: list[int]
    """The coalitions that get no more than `saving` in any optimum, as their duals prove."""


def money_scale(game: CostGame) -> float:
    return max(float(np.abs(game.alone).max()), abs(game.total)) or 1.0


def solve_master(game: CostGame, coalitions: list[int], aim: Aim) -> Split:
    count, unit = len(game.members), money_scale(game) / _LARGEST_COST
    alone, paying = game.alone / unit, {game.everyone: game.total} | aim.paying
    # The ratios are the lowest and the highest of a share to its member's cost alone.
    program = Program().with_columns(shares=(count,), saving=(1,), ratio=(2,))

    def paid_by(masks: list[int]) -> Term:
        inside = np.reshape([game.inside(mask) for mask in masks], (-1, count))
        return np.arange(len(masks))[:, None], program["shares"], inside

    costs = np.array([game.cost(mask) for mask in coalitions]) / unit
    saving = numbered(costs), program["saving"], 1.0
    program = program.with_rows(costs, paid_by(coalitions), saving, name="coalitions")
    program = program.with_rows(np.array([*paying.values()]) / unit, paid_by([*paying]), equal=True)
    if aim.saving is not None or aim.spread is not None:
        rows = numbered(right := np.zeros((count, 2)))
        program = program.with_rows(
            right,
            (rows, program["shares"][:, None], [-1.0, 1.0]),
            (rows, program["ratio"], np.outer(alone / _PER_RATIO, [1, -1])),
        )
    if aim.spread is not None:
        program = program.with_rows(
            np.array([aim.spread * _PER_RATIO]), (0, program["ratio"], [-1.0, 1.0])
        )
    least, most = (-np.inf, np.inf) if aim.saving is None else (aim.saving / unit,) * 2
    program = program.changed(
        cost={"saving": -1} if aim.saving is None else {"ratio": [-1, 1]},
        lower={"shares": -np.inf, "ratio": -np.inf, "saving": least},
        upper={"shares": alone if aim.rational else np.inf, "saving": most},
    )
    # Warm means no presolve, which can refuse a problem whose solutions are a single point.
    found = program.optimum("the cost allocation", warm=True)
    duals = found.duals["coalitions"]
    return Split(
        found.values["shares"] * unit,
        float(found.values["saving"][0]) * unit,
        [mask for mask, dual in zip(coalitions, duals, strict=True) if abs(dual) > 1e-6],
    )
