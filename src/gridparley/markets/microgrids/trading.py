"""How microgrids trade with each other: not at all, or in a pool at one price."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.mechanism import GridFeedback, Review
from gridparley.markets.microgrids.grid_limits import GridLimits
from gridparley.markets.microgrids.model import POOL
from gridparley.markets.microgrids.window import Bargain, Deal, Window
from gridparley.scenario.schema import Scenario

Solve = Callable[[Window], Bargain]
"""The plan for a window, under this round's limits."""


class Trading:
    """Under `tariff` and `bargaining`, each microgrid deals with the utility alone."""

    needs_losses = False
    sets_prices = False
    """If so, a utility's `[pricing]` has no part."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario

    def clear(
        self, window: Window, solve: Solve, grid: GridFeedback | None, limits: GridLimits | None
    ) -> Bargain:
        """Called once a round. `grid` is None in an interval's first."""
        return solve(window)

    def commit(self, bargain: Bargain, delivered_kw: Floats) -> Review:
        """`delivered_kw` are the metered exports."""
        return Review()


class Auction(Trading):
    """True curves cross where the cost is least, so the pool's plan is the auction's outcome."""

    sets_prices = True

    def clear(
        self, window: Window, solve: Solve, grid: GridFeedback | None, limits: GridLimits | None
    ) -> Bargain:
        bargain = solve(replace(window, is_pooled=True))
        below_tariff = np.clip(bargain.shadow_prices.get(POOL, [0.0])[0], 0, window.spread[0])
        link_kw = bargain.now("link_kw")
        sold_kw = matched(np.maximum(-link_kw, 0), np.maximum(link_kw, 0))
        price = np.full(len(link_kw), window.price[0] - below_tariff)
        return replace(bargain, deal=Deal(sold_kw, price))

    def commit(self, bargain: Bargain, delivered_kw: Floats) -> Review:
        assert bargain.deal
        return Review({"purchase_price_per_kwh": float(bargain.deal.price[0])})


def matched(offered_kw: Floats, wanted_kw: Floats) -> Floats:
    """Each one's net sale, when the longer side is rationed pro rata."""
    volume_kw = min(offered_kw.sum(), wanted_kw.sum())
    if volume_kw <= 0:
        return 0 * offered_kw
    return np.asarray(volume_kw * (offered_kw / offered_kw.sum() - wanted_kw / wanted_kw.sum()))
