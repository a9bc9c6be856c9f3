"""The feeder's limits on what the homes draw, slot by slot."""

from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Complexes, Floats
from gridparley.markets.mechanism import GridFeedback
from gridparley.scenario.schema import Limits

_MOST_LIMITS = 10**6


@dataclass(frozen=True)
class Row:
    """`effect @ scheduled_kw <= room_kw`, in kW drawn at the place that matters most to it."""

    step: int
    limit: int
    effect: Floats
    """Of one more kW in every home of each kind."""
    room_kw: float

    @property
    def id(self) -> int:
        return self.step * _MOST_LIMITS + self.limit


class GridLimits:
    """A new row for a limit and step replaces the old one.

    Rows that curb demand in later slots are carried into the next interval, so that the homes need
    not find each crowded slot again. The slot that binds rests on its own interval's rows alone.
    """

    def __init__(self, kva_per_kw: Complexes, settings: Limits) -> None:
        """`kva_per_kw` is [connection, kind]: the injection for one kW in every home of a kind."""
        self._kva_per_kw, self._settings = kva_per_kw, settings
        self._rows: dict[int, Row] = {}

    @property
    def rows(self) -> list[Row]:
        return [self._rows[key] for key in sorted(self._rows)]

    def open(self, step: int) -> None:
        self._rows = {
            key: row for key, row in self._rows.items() if row.step > step and row.effect.sum() > 0
        }

    def hear(self, step: int, grid: GridFeedback, scheduled_kw: Floats) -> bool:
        """Take in the answer to a slot's powers, by kind. Returns whether they broke a limit."""
        effects = grid.per_kw @ self._kva_per_kw.real + grid.per_kvar @ self._kva_per_kw.imag
        reaches = np.abs(grid.per_kw).max(axis=1, initial=0)
        for limit, effect, room, reach in zip(
            grid.limit_ids, effects, grid.room, reaches, strict=True
        ):
            # A limit beyond the homes' reach stays broken, whatever they do.
            scale = 1 / reach if reach > 1e-13 else 0.0
            room_kw = (room + effect @ scheduled_kw) * scale if scale else room
            row = Row(step, limit, effect * scale, float(room_kw))
            self._rows[row.id] = row
        return bool((grid.room + grid.margins(self._settings) < 1e-12).any())
