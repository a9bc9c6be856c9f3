"""A Nash equilibrium in markups, by damped best responses with full information."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.strategies.dbn.pool import Lines, SupplyCurve
from gridparley.markets.strategies.dbn.residual import residual_demand

_DAMPING = 0.5


@dataclass(frozen=True)
class Equilibrium:
    markups_per_mwh: Floats
    settled: bool
    """If not, the responses were still moving at the last pass, as they can at a corner."""


def find_equilibrium(
    costs: Lines,
    demand_mw: float,
    cap_per_mwh: float,
    start_per_mwh: Floats,
    players: Sequence[int],
    tolerance_per_mwh: float = 1e-5,
    passes: int = 120,
) -> Equilibrium:
    """Units that are not `players` keep the markups that they start with."""
    markups, own_costs = start_per_mwh.copy(), [costs.of(unit) for unit in players]
    for _ in range(passes):
        supply, best = SupplyCurve.of(costs.marked_up(markups)), markups.copy()
        for unit, cost in zip(players, own_costs, strict=True):
            curve = residual_demand(supply, cost.marked_up(markups[unit]), demand_mw, cap_per_mwh)
            best[unit] = curve.best_response(cost).markup_per_mwh
        if np.abs(best - markups).max() < tolerance_per_mwh:
            return Equilibrium(best, settled=True)
        markups += _DAMPING * (best - markups)
    return Equilibrium(markups, settled=False)
