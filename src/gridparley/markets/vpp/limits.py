"""The feeder's limits over the slots of a plan, and each member's right to a part of them."""

from dataclasses import replace
from typing import Self

import numpy as np

from gridparley.arrays import Floats, Ints
from gridparley.markets.limit_rows import LimitRows
from gridparley.markets.mechanism import GridFeedback


class Limits(LimitRows):
    """The powers are each member's demand, then each member's output."""

    @classmethod
    def of(cls, answers: list[GridFeedback], kvar_per_kw: Floats) -> Self:
        """From an answer for each slot, less the limits that no member can move."""
        kva_per_kw = np.hstack([np.diag(-1 - 1j * kvar_per_kw), np.eye(len(kvar_per_kw))])
        heard = (cls.heard(grid, slot, kva_per_kw) for slot, grid in enumerate(answers))
        rows = sum(heard, cls.none(2 * len(kvar_per_kw)))
        return rows.only(rows.is_movable)

    def live(self) -> Self:
        """With keys that no row of a plan has."""
        return replace(self, key=-1 - self.key)

    def ahead(self, plan_slots: Ints) -> Self:
        """For a horizon whose slots lie in these of the plan. Its first gets none."""
        rows, later = np.nonzero(self.slot[:, None] == plan_slots[1:])
        return replace(self.only(rows), slot=later + 1)

    def right_shares(self, demand_kw: Floats, output_kw: Floats) -> Floats:
        """By row and member: in proportion to how hard its forecast presses on the limit."""
        effects = np.hsplit(self.per_kw * np.hstack([demand_kw, output_kw])[self.slot], 2)
        pressure = np.maximum(np.maximum(*effects), 1e-12)
        return np.asarray(pressure / pressure.sum(axis=1, keepdims=True))
