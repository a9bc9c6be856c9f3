"""Reputation: it rises when a seller delivers what it was awarded, and falls when it does not."""

import numpy as np

from gridparley.arrays import Floats, Ints
from gridparley.markets.game.options import GameOptions
from gridparley.markets.game.pricing import weights
from gridparley.scenario.schema import Home

_SMALLEST_AWARD_KW = 1e-6


class Reputations:
    def __init__(self, homes: list[Home], options: GameOptions) -> None:
        self.percent = np.array([home.reputation_percent for home in homes], dtype=float)
        self._count = np.array([home.count for home in homes])
        self._rate = np.array([home.reputation_rate for home in homes])
        self._options = options

    def weights(self, sellers: Ints) -> Floats:
        """Less weight on reputation evens the sellers out, but keeps the sum of their weights.

        That way only the ranking fades, and competition stays as strong.
        """
        own = weights(self.percent[sellers], self._options.price_scale_per_kwh_per_kw)
        mean = self._count[sellers] @ own / max(self._count[sellers].sum(), 1)
        return mean + self._options.reputation_weight * (own - mean)

    def update(self, award_kw: Floats, agreed_kw: Floats, delivered_kw: Floats) -> None:
        options, judged = self._options, award_kw > _SMALLEST_AWARD_KW
        miss = np.abs(delivered_kw - agreed_kw) / np.maximum(agreed_kw, _SMALLEST_AWARD_KW)
        change = np.where(
            miss <= options.reputation_tolerance,
            options.reputation_gain_points * (1 - self.percent / 100),
            -options.reputation_loss_points * np.minimum(miss, 1),
        )
        self.percent = np.clip(self.percent + judged * self._rate * change, 1, 99)
