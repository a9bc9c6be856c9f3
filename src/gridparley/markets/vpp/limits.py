"""The feeder's limits over the slots of a plan, and each member's right to a part of them."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from gridparley.arrays import Bools, Floats, Ints
from gridparley.markets.mechanism import GridFeedback

_SLOTS_PER_KEY = 2000


@dataclass(frozen=True)
class Limits:
    """Rows that read `per_demand @ demand_kw + per_output @ output_kw <= headroom_kw`.

    Each is scaled to kW at the place that affects it most.
    """

    key: Ints
    """The same from round to round."""
    slot: Ints
    per_demand: Floats
    per_output: Floats
    headroom_kw: Floats
    is_branch: Bools

    @classmethod
    def none(cls, members: int) -> Self:
        no_rows, no_slopes = np.zeros(0, dtype=np.intp), np.zeros((0, members))
        return cls(no_rows, no_rows, no_slopes, no_slopes, np.zeros(0), np.zeros(0, dtype=bool))

    @classmethod
    def heard(cls, grid: GridFeedback, kvar_per_kw: Floats, slot: int, is_live: bool) -> Self:
        """Less those that no member can move. A live row never shares a key with a plan's."""
        per_demand = -grid.per_kw - grid.per_kvar * kvar_per_kw
        headroom = grid.room + grid.per_kw @ grid.at_kw + grid.per_kvar @ grid.at_kvar
        reach = np.maximum(np.abs(per_demand), np.abs(grid.per_kw)).max(axis=1, initial=0)
        rows = np.flatnonzero(reach > 1e-12)
        ids = np.array(grid.limit_ids, dtype=np.intp)[rows]
        return cls(
            -1 - ids if is_live else ids * _SLOTS_PER_KEY + slot,
            np.full(len(rows), slot),
            per_demand[rows] / reach[rows, None],
            grid.per_kw[rows] / reach[rows, None],
            headroom[rows] / reach[rows],
            ~grid.is_voltage[rows],
        )

    def __len__(self) -> int:
        return len(self.key)

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(np.concatenate, zip(self._columns, other._columns, strict=True)))

    @property
    def _columns(self) -> list[np.ndarray]:
        return [getattr(self, each.name) for each in fields(self)]

    def only(self, rows: Ints | Bools) -> Self:
        return type(self)(*(each[rows] for each in self._columns))

    def ahead(self, plan_slots: Ints) -> Self:
        """For a horizon whose slots lie in these of the plan. Its first gets none."""
        rows, later = np.nonzero(self.slot[:, None] == plan_slots[1:])
        return replace(self.only(rows), slot=later + 1)

    def excess_kw(self, demand_kw: Floats, output_kw: Floats) -> Floats:
        effect = self.per_demand * demand_kw[self.slot] + self.per_output * output_kw[self.slot]
        return np.asarray(effect.sum(axis=1) - self.headroom_kw)

    def right_shares(self, demand_kw: Floats, output_kw: Floats) -> Floats:
        """By row and member: in proportion to how hard its forecast presses on the limit."""
        effects = self.per_demand * demand_kw[self.slot], self.per_output * output_kw[self.slot]
        pressure = np.maximum(np.maximum(*effects), 1e-12)
        return np.asarray(pressure / pressure.sum(axis=1, keepdims=True))
