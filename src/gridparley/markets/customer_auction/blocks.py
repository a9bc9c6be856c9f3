"""Bids and offers in steps, and their clearing by the double auction's rule."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats
from gridparley.devices.curves import Curves
from gridparley.markets.double_auction import cross


@dataclass(frozen=True)
class Blocks:
    """One side of an auction, as [party, block]. Each block adds to those before it."""

    mw: Floats
    per_mwh: Floats

    def __post_init__(self) -> None:
        if not (np.isfinite([self.mw, self.per_mwh]).all() and (self.mw >= 0).all()):
            raise ValueError("quantities and prices must be finite, and quantities not negative")

    @classmethod
    def from_cumulative(
        cls, mw: Sequence[Sequence[float]], per_mwh: Sequence[Sequence[float]], buying: bool
    ) -> "Blocks":
        """From the total that each party would trade at each of its prices, lowest price first."""
        totals, prices = np.array(mw, dtype=float), np.array(per_mwh, dtype=float)
        if totals.ndim != 2 or totals.shape != prices.shape:
            raise ValueError("give each party a list of quantities, and as many prices")
        order = slice(None, None, -1 if buying else 1)
        if (np.diff(prices) < 0).any() or (np.diff(totals[:, order]) < 0).any():
            raise ValueError(
                f"prices must rise along a curve, and quantities {'fall' if buying else 'rise'}"
            )
        return cls(np.diff(totals[:, order], prepend=0), prices[:, order])

    def _knots(self, buying: bool, count: int) -> tuple[Floats, Floats]:
        """Net sales against price, padded to `count` blocks."""
        order = np.argsort(self.per_mwh, axis=1)
        mw, per_mwh = (np.take_along_axis(each, order, 1) for each in (self.mw, self.per_mwh))
        ends = np.hstack([np.zeros((len(mw), 1)), mw.cumsum(axis=1)])
        ends -= buying * ends[:, -1:]
        knots = np.arange(2 * count)
        return ends.take((knots + 1) // 2, 1, mode="clip"), per_mwh.take(knots // 2, 1, mode="clip")


@dataclass(frozen=True)
class Closing:
    price_per_mwh: float | None
    """None if nothing is traded."""
    bought_mw: Floats
    sold_mw: Floats


def clear_blocks(bids: Blocks, offers: Blocks) -> Closing:
    count = max(bids.mw.shape[1], offers.mw.shape[1])
    sides = zip(bids._knots(True, count), offers._knots(False, count), strict=True)
    crossing = cross(Curves(*map(np.vstack, sides)))
    buyers = len(bids.mw)
    return Closing(crossing.price, 0.0 - crossing.sold[:buyers], crossing.sold[buyers:])
