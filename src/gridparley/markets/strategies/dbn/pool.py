"""The supply curve of a uniform-price pool, which is all that a generator sees of its rivals."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridparley.arrays import Floats

# A flat offer is given this slope, so that each price has one quantity.
_LEAST_SLOPE = 1e-8


@dataclass(frozen=True)
class Lines:
    """Offers or marginal costs, by unit: `per_mwh + slope * P` from `p_min_mw` to `p_max_mw`."""

    per_mwh: Floats
    slope: Floats
    p_min_mw: Floats
    p_max_mw: Floats

    def marked_up(self, markup_per_mwh: Floats | float) -> "Lines":
        return Lines(self.per_mwh + markup_per_mwh, self.slope, self.p_min_mw, self.p_max_mw)

    def of(self, unit: int) -> "Lines":
        own = slice(unit, unit + 1)
        return Lines(self.per_mwh[own], self.slope[own], self.p_min_mw[own], self.p_max_mw[own])

    def mw_at(self, per_mwh: Floats) -> Floats:
        """[price, unit]."""
        wanted_mw = (per_mwh[:, None] - self.per_mwh) / np.maximum(self.slope, _LEAST_SLOPE)
        return np.minimum(np.maximum(wanted_mw, self.p_min_mw), self.p_max_mw)


@dataclass(frozen=True)
class SupplyCurve:
    """Straight between its corners. Neither array ever falls."""

    per_mwh: Floats
    mw: Floats

    @classmethod
    def of(cls, offers: Lines) -> Self:
        slope = np.maximum(offers.slope, _LEAST_SLOPE)
        ends = [offers.per_mwh + slope * mw for mw in (offers.p_min_mw, offers.p_max_mw)]
        per_mwh = np.sort(np.concatenate(ends))
        return cls(per_mwh, offers.mw_at(per_mwh).sum(axis=1))

    def without(self, own: Lines) -> "SupplyCurve":
        rivals_mw = self.mw - own.mw_at(self.per_mwh)[:, 0]
        return SupplyCurve(self.per_mwh, np.maximum.accumulate(rivals_mw))
