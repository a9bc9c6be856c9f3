"""Ends the drift of curtailment among homes that are all but indifferent to who curtails.

Each new linearisation tilts a limit a little. With no cost of selling, that is enough to pass
curtailment between buses for dozens of rounds, although prices are at rest and welfare is the same.
"""

from dataclasses import replace

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.mechanism import GridFeedback

_EXACT_ROUNDS = 3
_TOLERANCE = 2e-3
"""As a share of a limit's steepest slope. It bounds the relative error of the charges."""


class SteadySlopes:
    """Lives for one interval."""

    def __init__(self) -> None:
        self._rounds = 0
        self._per_kw: dict[int, Floats] = {}

    def steadied(self, grid: GridFeedback) -> GridFeedback:
        """With each limit's last slopes, where they have hardly changed. Its room is always new."""
        self._rounds += 1
        for limit, new in zip(grid.limit_ids, grid.per_kw, strict=True):
            old = self._per_kw.get(limit) if self._rounds > _EXACT_ROUNDS else None
            if old is None or np.abs(new - old).max() > _TOLERANCE * np.abs(new).max():
                self._per_kw[limit] = new
        return replace(grid, per_kw=np.array([self._per_kw[each] for each in grid.limit_ids]))
