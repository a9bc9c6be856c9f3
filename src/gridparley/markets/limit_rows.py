"""The grid's linear limits as rows of a market's programme, and the price of exceeding them."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from gridparley.arrays import Bools, Complexes, Floats, Ints
from gridparley.markets.mechanism import GridFeedback
from gridparley.markets.unmet import HOPELESS

_MOST_LIMITS = 10**6


def row_scales(slopes: Floats | Complexes) -> Floats:
    """They turn each limit into kW at the place that affects it most; zero if none moves it."""
    reach = np.abs(slopes).max(axis=1, initial=0)
    return np.divide(1, reach, out=np.zeros(len(reach)), where=reach > 1e-13)


@dataclass(frozen=True)
class LimitRows:
    """Each reads `per_kw @ kw[slot] <= room_kw`, where `kw` is a plan's powers by slot."""

    key: Ints
    """It names the limit and its slot from round to round, and sorts by slot."""
    slot: Ints
    per_kw: Floats
    room_kw: Floats
    is_branch: Bools

    @classmethod
    def none(cls, powers: int) -> Self:
        no_rows = np.zeros(0, np.intp)
        return cls(no_rows, no_rows, np.zeros((0, powers)), np.zeros(0), np.zeros(0, bool))

    @classmethod
    def heard(
        cls,
        grid: GridFeedback,
        slot: int,
        kva_per_kw: Complexes,
        fixed_kva: Complexes | complex = 0j,
        scales: Floats | None = None,
    ) -> Self:
        """The connections inject `kva_per_kw @ kw + fixed_kva`."""
        per_kva = grid.per_kw - 1j * grid.per_kvar
        per_kw = (per_kva @ kva_per_kw).real
        room = grid.room + (per_kva @ (grid.at_kw + 1j * grid.at_kvar - fixed_kva)).real
        scales = row_scales(per_kw) if scales is None else scales
        return cls(
            slot * _MOST_LIMITS + np.array(grid.limit_ids, np.intp),
            np.full(len(room), slot),
            per_kw * scales[:, None],
            # A broken limit that nothing moves stays broken.
            room * np.where(scales > 0, scales, 1),
            ~grid.is_voltage,
        )

    def __len__(self) -> int:
        return len(self.key)

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(np.concatenate, zip(self._columns, other._columns, strict=True)))

    @property
    def _columns(self) -> list[np.ndarray]:
        return [getattr(self, each.name) for each in fields(self)]

    @property
    def is_movable(self) -> Bools:
        return np.asarray(self.per_kw.any(axis=1))

    def only(self, rows: Ints | Bools) -> Self:
        return type(self)(*(each[rows] for each in self._columns))

    def keys(self, rows: Bools) -> frozenset[int]:
        return frozenset(self.key[rows].tolist())

    def excess_kw(self, kw: Floats) -> Floats:
        return np.asarray(np.sum(self.per_kw * kw[self.slot], axis=1) - self.room_kw)

    def breach_per_kwh(
        self, unmet: frozenset[int], fallback_per_kwh: float, lost_load_per_kwh: float
    ) -> Floats:
        """A slot's unmet limits share the fallback charge, or many would still shed load."""
        is_unmet = np.isin(self.key, list(unmet))
        sharing = np.bincount(self.slot, is_unmet & self.is_movable)[self.slot].clip(min=1)
        return np.where(is_unmet, fallback_per_kwh / sharing, HOPELESS * lost_load_per_kwh)
