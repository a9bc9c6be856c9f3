"""A feeder's utility in the wholesale market: it passes prices down, and bids demand up."""

import numpy as np

from gridparley.arrays import Floats
from gridparley.grid.layout import Layout
from gridparley.markets.wholesale.terms import Bid
from gridparley.negotiation.area import Area, Cleared
from gridparley.scenario.system import Feeder

# Dense around the last price, where the bid must be exact for the rounds to settle quickly.
_STEPS_PER_MWH = np.array([0.003, 0.02, 0.1, 0.3, 0.7, 1.5, 3, 6, 12, 25, 50, 100, 250, 1000])
_SHIFTS_PER_MWH = np.concatenate([-_STEPS_PER_MWH[::-1], [0], _STEPS_PER_MWH])


class Retailer:
    """`area` is None for an outside feeder, whose response can only be observed."""

    def __init__(self, feeder: Feeder, bus: int, area: Area | None, layout: Layout | None) -> None:
        self._feeder, self._bus, self._area, self._layout = feeder, bus, area, layout
        self.lmp_per_mwh = np.nan
        """The wholesale price that the tariff rests on."""

    def forecast_mw(self, steps: range) -> float:
        if self._area is None or self._layout is None:
            return self._feeder.forecast_mw * self._feeder.copies
        own_kw = self._layout.load_kw * self._area.load_scales.take(steps, mode="wrap").mean()
        own_kw -= self._layout.generation_kw
        return float(own_kw + self._area.market.forecast_kw(steps)) * self._feeder.copies / 1e3

    def retail_prices(self, lmp_per_mwh: Floats) -> tuple[Floats, Floats]:
        """Tariff and feed-in price. Neither falls below zero."""
        energy = np.maximum(lmp_per_mwh / 1e3, 0)
        return energy + self._feeder.retail_adder_per_kwh, energy * self._feeder.feed_in_share

    def _live_prices(self, lmp_per_mwh: Floats) -> tuple[Floats, Floats]:
        """Exports meet a negative price too, or nothing would stop those that cost nothing."""
        tariff, feed_in = self.retail_prices(lmp_per_mwh)
        return tariff, feed_in + np.minimum(lmp_per_mwh / 1e3, 0)

    def open(self) -> None:
        self._trust, self._unexplained_mw = 1.0, 0.0
        self._seen: list[tuple[float, float]] = []
        self._bid: Bid | None = None

    def follow(self, lmp_per_mwh: float) -> None:
        self.lmp_per_mwh = lmp_per_mwh
        if self._area:
            self._area.market.reprice(*map(float, self._live_prices(np.array(lmp_per_mwh))))

    def bid(self, import_mw: float, cleared: Cleared | None, congested: bool) -> Bid:
        """Its demand curve, through the import that the power flow found at the last price."""
        self._seen.append((self.lmp_per_mwh, import_mw))
        reach_per_mwh = self._learn(congested)
        turning_per_kwh = cleared.stance.turning_prices if cleared else np.zeros(0)
        shifts = np.union1d(_SHIFTS_PER_MWH, 1e3 * turning_per_kwh - self.lmp_per_mwh)
        prices = self.lmp_per_mwh + shifts
        mw = -self._unexplained_mw * np.clip(shifts, -reach_per_mwh, reach_per_mwh)
        if self._area and cleared:
            response_kw = self._area.market.import_kw(cleared.clearing, *self._live_prices(prices))
            mw += self._trust * self._feeder.copies / 1e3 * (response_kw - response_kw[shifts == 0])
        self._bid = Bid(self._bus, prices, np.minimum.accumulate(import_mw + mw))
        return self._bid

    def _learn(self, congested: bool) -> float:
        """Correct the curve by how the last one fared. Returns how far the correction reaches.

        The curve knows nothing of the feeder's limits, which can mute the response, nor of a
        response beyond the homes' offers, which would make the price swing.
        """
        if len(self._seen) < 3 or self._bid is None:
            return 0.0
        (earlier, _), (before, before_mw), (price, now_mw) = self._seen[-3:]
        expected_mw = float(np.interp(price, self._bid.per_mwh, self._bid.mw)) - before_mw
        found_mw, move = now_mw - before_mw, price - before
        if congested and abs(expected_mw) > 1e-7:
            self._trust = float(
                np.clip(self._trust * np.clip(found_mw / expected_mw, 0.1, 3), 1e-3, 1)
            )
        swinging = move * (before - earlier) < -0.1 * (before - earlier) ** 2
        if swinging and found_mw * move < 0:
            self._unexplained_mw = max(self._unexplained_mw - (found_mw - expected_mw) / move, 0.0)
        return 2 * abs(move)
