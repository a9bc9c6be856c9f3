"""The feeder's limits on what the homes draw, slot by slot."""

import numpy as np

from gridparley.arrays import Complexes, Floats
from gridparley.markets.limit_rows import LimitRows, row_scales
from gridparley.markets.mechanism import GridFeedback
from gridparley.scenario.schema import Limits


class GridLimits:
    """A new row for a limit and step replaces the old one.

    Rows that curb demand in later slots are carried into the next interval, so that the homes need
    not find each crowded slot again. The slot that binds rests on its own interval's rows alone.
    """

    def __init__(self, kva_per_kw: Complexes, settings: Limits) -> None:
        """`kva_per_kw` is [connection, kind]: the injection for one kW in every home of a kind."""
        self._kva_per_kw, self._settings = kva_per_kw, settings
        self.rows = LimitRows.none(kva_per_kw.shape[1])
        """On one home's scheduled power, by kind. A row's slot is its step, and they are sorted."""

    def open(self, step: int) -> None:
        self.rows = self.rows.only((self.rows.slot > step) & (self.rows.per_kw.sum(axis=1) > 0))

    def hear(self, step: int, grid: GridFeedback, load_kw: Floats) -> bool:
        """`load_kw` is the uncontrolled load, by kind. Returns whether a limit was broken."""
        if grid.limit_ids:
            kva_per_kw, scales = self._kva_per_kw, row_scales(grid.per_kw)
            rows = LimitRows.heard(grid, step, kva_per_kw, kva_per_kw @ load_kw, scales) + self.rows
            self.rows = rows.only(np.unique(rows.key, return_index=True)[1])
        return bool((grid.room + grid.margins(self._settings) < 1e-12).any())
