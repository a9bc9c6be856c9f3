"""The small linear programme that splits a cost, given the coalitions found so far."""

from dataclasses import dataclass, field

import numpy as np

from gridparley.arrays import Floats
from gridparley.errors import SolverError
from gridparley.markets.vpp.game import CostGame
from gridparley.solver import Compiled, MixedProgram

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
    # Columns: the shares, the saving, and the lowest and highest ratio of share to cost alone.
    rows = [[*game.inside(mask), 1, 0, 0, game.cost(mask) / unit] for mask in coalitions]
    rows += [[*game.inside(mask), 0, 0, 0, part / unit] for mask, part in paying.items()]
    if aim.saving is not None or aim.spread is not None:
        for own, cost in zip(np.eye(count), alone / _PER_RATIO, strict=True):
            rows += [[*-own, 0, cost, 0, 0], [*own, 0, 0, -cost, 0]]
    if aim.spread is not None:
        rows.append([*np.zeros(count + 1), -1, 1, aim.spread * _PER_RATIO])
    table, at = np.array(rows, dtype=float), np.arange(len(rows))
    at_row, at_column = table[:, :-1].nonzero()
    model = Compiled(
        "cost allocation",
        {
            "shares": np.arange(count),
            "saving": np.array([count]),
            "ratio": count + np.array([1, 2]),
        },
        {"coalitions": at[: len(coalitions)]},
        (at_row, at_column, table[at_row, at_column]),
        table[:, -1],
        (at >= len(coalitions)) & (at < len(coalitions) + len(paying)),
    )
    least, most = (-np.inf, np.inf) if aim.saving is None else (aim.saving / unit,) * 2
    found = MixedProgram(model).minimise(
        {"saving": -1} if aim.saving is None else {"ratio": [-1, 1]},
        {"shares": -np.inf, "ratio": -np.inf, "saving": least},
        {"shares": alone if aim.rational else np.inf, "saving": most},
        warm=True,  # No presolve, which can refuse a problem whose solutions are a single point.
    )
    if found.status != "optimal":
        raise SolverError(f"HiGHS ended '{model.name}' as {found.status}")
    duals = found.duals["coalitions"]
    return Split(
        found.values["shares"] * unit,
        float(found.values["saving"][0]) * unit,
        [mask for mask, dual in zip(coalitions, duals, strict=True) if abs(dual) > 1e-6],
    )
