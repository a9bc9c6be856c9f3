"""The uniform-price double auction: its clearing rule, and the mechanism for homes."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats
from gridparley.devices.curves import Curves
from gridparley.markets.congestion import LimitPricer, Relief
from gridparley.markets.dlmp import DlmpMechanism
from gridparley.markets.mechanism import GridFeedback

_ROUNDING = 1e-13
"""As a share of all that is bid and offered."""


@dataclass(frozen=True)
class Crossing:
    price: float | None
    """The lowest that clears. None if nothing is traded."""
    sold: Floats
    """By party, in the unit of the curves. A purchase is negative."""
    only_price: bool
    """False if higher prices would clear too."""


def cross(curves: Curves) -> Crossing:
    """Clear each party's curve of net sales, in steps or slopes, at the greatest welfare.

    Of the outcomes that have it, this is the one with the largest volume. Ties share pro rata.
    """
    prices, parties = np.unique(curves.price), len(curves.kw)
    rounding = _ROUNDING * np.abs(curves.kw).max(axis=1).sum()

    def most(price: float) -> Floats:
        return curves.kw_at(np.full(parties, price))

    def least(price: float) -> Floats:
        return most(np.nextafter(price, -np.inf))

    at = bisect_left(prices.tolist(), True, key=lambda price: bool(most(price).sum() >= -rounding))
    if at == len(prices) or curves.kw[:, 0].sum() > rounding:
        raise ValueError("no price balances what must be bought and what must be sold")
    price = float(prices[at])
    low, high = least(price), most(price)
    if at and low.sum() > rounding:
        # They cross between two knots, where every curve is a straight line.
        before = most(prices[at - 1])
        share = before.sum() / (before.sum() - low.sum())
        price = float(prices[at - 1] + share * (price - prices[at - 1]))
        sold, only_price = before + share * (low - before), True
    else:
        sales, purchases = np.maximum([low, high], 0), np.maximum([-high, -low], 0)
        volume = min(sales[1].sum(), purchases[1].sum())
        sold = _ration(sales, volume) - _ration(purchases, volume)
        only_price = bool(least(prices[min(at + 1, len(prices) - 1)]).sum() > rounding) or bool(
            high.sum() > rounding
        )
    if np.abs(sold).max() <= rounding:
        return Crossing(None, np.zeros(parties), False)
    return Crossing(price, sold, only_price)


def _ration(bounds: Floats, volume: float) -> Floats:
    """Each gets its lower bound, and the same share of the way to its upper one."""
    sure, tied = bounds[0], bounds[1] - bounds[0]
    share = np.clip((volume - sure.sum()) / tied.sum(), 0, 1) if tied.sum() > 0 else 0.0
    return np.asarray(sure + share * tied)


class _Auctioneer(LimitPricer):
    """Crosses the curves. The grid's limits turn the same welfare problem into a QP."""

    def price(self, costs: Curves, grid: GridFeedback | None, balance: bool = False) -> Relief:
        if not (grid and (grid.limit_ids or grid.losses or self._damping.weight)):
            book, knots = self._book, costs.kw.shape[1]
            homes_kw = book.count[:, None] * costs.kw + self._mismatch_kw[:, None]
            ample_kw = np.linspace(0, 1 + 2 * np.abs(homes_kw).max(axis=1).sum(), knots)
            crossing = cross(
                Curves(
                    np.vstack([homes_kw, ample_kw, -ample_kw[::-1]]),
                    np.vstack([costs.price, [book.tariff] * knots, [book.feed_in] * knots]),
                )
            )
            # Homes need a price even without trade. The QP picks one where many would clear.
            if crossing.price is not None and crossing.only_price:
                net_kw = (crossing.sold[:-2] - self._mismatch_kw) / book.count
                return Relief(0 * book.count, 0 * book.count, net_kw, crossing.price, frozenset())
        return super().price(costs, grid, balance)


class DoubleAuctionMechanism(DlmpMechanism):
    """Homes bid their true curves, and all trade at one price under the grid's limits."""

    # The price at which true bids cross is the one that maximises welfare without losses.
    needs_losses = False
    _Pricer = _Auctioneer
