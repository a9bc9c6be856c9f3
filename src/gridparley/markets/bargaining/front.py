"""Traces the Pareto front through a bargain."""

from collections.abc import Iterator

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.bargaining.newton import Ascent, bargaining_weights
from gridparley.markets.bargaining.problem import Arrays, Objective

_FACTORS = 2.0 ** np.array([-7, -4, -3, -2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3, 4, 7])


def trace_front(problem: Arrays, bargain: Floats) -> Iterator[tuple[Objective, float, Floats]]:
    """(an objective, the factor on its weight, the best dispatch at those weights).

    Each objective gives one curve. With a factor of 1, every curve passes through the bargain.
    """
    weights = bargaining_weights(problem.objectives, bargain)
    for at, objective in enumerate(problem.objectives):
        for factor in _FACTORS.tolist():
            tilted = weights.copy()
            tilted[at] *= factor
            yield objective, factor, Ascent(problem, tilted / max(factor, 1)).climb(bargain)
