"""The pricing game: the award rule, its exact equilibrium, and the test of a Nash point.

Seller x names a price f and has a weight g that grows with its reputation. The coordinator sets
the level v = min(tariff, (demand + sum(g f)) / sum(g)) and awards g (v - f).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridparley.arrays import Floats
from gridparley.devices.curves import Curves, Supply, coefficient_table
from gridparley.markets.game.path import (
    AT_TARIFF,
    UTILITY_SUPPLIES,
    EquilibriumPath,
    equilibrium_position,
)
from gridparley.markets.game.seeking import Dither, follow_with_lag, seek


@dataclass(frozen=True)
class Seller:
    cost: Sequence[float]
    """Convex polynomial in kW, giving cost per hour, from the constant upward."""
    reputation_percent: float = 50.0
    cap_kw: float | None = None
    count: int = 1


@dataclass(frozen=True)
class Play:
    """Prices and what they lead to, for one seller of each group."""

    price: Floats
    award_kw: Floats
    level: float
    utility_kw: float
    position: float
    """Where the exact equilibrium lies on the path, from 0 to 2."""
    converged: bool = True


def weights(reputation_percent: Floats, price_scale: float) -> Floats:
    return 1 / (price_scale * (1 - np.clip(reputation_percent, 1, 99) / 100))


@dataclass(frozen=True)
class PricingGame:
    supply: Supply
    count: Floats
    weight: Floats
    demand_kw: float
    tariff: float
    feed_in: float
    """What a seller gets for exports outside the game."""
    charge: Floats

    @classmethod
    def of(
        cls,
        sellers: Sequence[Seller],
        demand_kw: float,
        tariff: float | None = None,
        price_scale: float = 0.02,
    ) -> "PricingGame":
        """A game on its own. `price_scale` is in price per kW. No tariff means no utility."""
        if not sellers or demand_kw < 0 or price_scale <= 0:
            raise ValueError(
                "a game needs sellers, a demand of zero or more and a positive price_scale"
            )
        count = np.array([seller.count for seller in sellers], dtype=float)
        cap_kw = np.array([2 * demand_kw + 1 if s.cap_kw is None else s.cap_kw for s in sellers])
        supply = Supply(
            Curves(np.column_stack([0 * cap_kw, cap_kw]), np.zeros((len(sellers), 2))),
            coefficient_table([list(seller.cost) for seller in sellers]),
        )
        if (np.diff(supply.marginal.price) < 0).any() or supply.marginal.price.min() < 0:
            raise ValueError("each cost must rise and be convex from zero to the seller's cap")
        weight = weights(np.array([seller.reputation_percent for seller in sellers]), price_scale)
        if tariff is None:
            if count.sum() < 2 or count @ cap_kw <= demand_kw:
                raise ValueError(
                    "prices have no bound: give a tariff, or more sellers and capacity"
                )
            markup = 1 / weight + 1 / (weight * (1 - weight / (count @ weight)))
            tariff = float((supply.marginal.price[:, -1] + markup * cap_kw).max())
        return cls(supply, count, weight, demand_kw, tariff, 0.0, 0 * count)

    @cached_property
    def _path(self) -> EquilibriumPath:
        return EquilibriumPath(self.count, self.weight, self.tariff, self.feed_in)

    def marginal_revenue(self, position: float) -> tuple[float, Floats]:
        """At a point of the path, a seller's marginal revenue is `level - markup * award`."""
        return self._path.marginal_revenue(position)

    def _best_award_kw(self, level: Floats | float, markup: Floats) -> Floats:
        worth_selling_kw = np.maximum(level - self.feed_in, 0) / markup
        return np.minimum(self.supply.kw_at(level + self.charge, markup), worth_selling_kw)

    def excess_kw(self, position: float) -> float:
        return (
            float(self.count @ self._best_award_kw(*self.marginal_revenue(position)))
            - self.demand_kw
        )

    def solve(self) -> Play:
        """The exact equilibrium, in time linear in the number of sellers."""
        position = equilibrium_position(self.excess_kw) if self.demand_kw > 0 else 0.0
        level, markup = self.marginal_revenue(position)
        return self._play(level, self._best_award_kw(level, markup), position)

    def _play(
        self, level: float, award_kw: Floats, position: float, converged: bool = True
    ) -> Play:
        utility_kw = self.demand_kw - float(self.count @ award_kw)
        utility_kw = utility_kw if utility_kw > 1e-10 * self.demand_kw else 0.0
        return Play(
            level - award_kw / self.weight, award_kw, level, utility_kw, position, converged
        )

    @cached_property
    def outside_kw(self) -> Floats:
        """What each seller would export for the feed-in price alone."""
        return self.supply.kw_at(self.feed_in + self.charge)

    def payoff(self, price: Floats, award_kw: Floats) -> Floats:
        """Per hour, without fixed costs, with any further export going to the utility."""
        export_kw = np.maximum(award_kw, self.outside_kw)
        revenue = price * award_kw + self.feed_in * (export_kw - award_kw) + self.charge * export_kw
        return revenue - self.supply.cost(export_kw)

    def deviation_gain(self, play: Play) -> Floats:
        """The most that each seller could gain per hour by changing its own price alone."""
        weight, others = (
            self.weight,
            np.maximum(self._path.total_weight - self.weight, 1e-12 * self.weight),
        )
        # The level that the seller would face: min(tariff, (pressure - award) / others).
        pressure = self.demand_kw + (self.count * weight) @ play.price - weight * play.price
        # The payoff is concave in the award: its top is on either branch, or at their joint.
        candidates_kw = np.array(
            [
                self._best_award_kw(self.tariff, 2 / weight),
                self._best_award_kw(pressure / others, 2 / weight + 2 / others),
                np.clip(pressure - self.tariff * others, 0, self.supply.cap_kw),
            ]
        )
        price = (
            np.minimum(self.tariff, (pressure - candidates_kw) / others) - candidates_kw / weight
        )
        best = self.payoff(price, candidates_kw).max(axis=0)
        return np.maximum(best - self.payoff(play.price, play.award_kw), 0)

    def eigenvalues(self, play: Play) -> Floats:
        """Real parts for the Jacobian of the payoff gradients; like sellers move together."""
        moves_level = 1 - max(play.position - AT_TARIFF, 0)
        response = (
            moves_level * np.outer(self.weight, self.count * self.weight) / self._path.total_weight
        )
        response -= np.diag(self.weight)
        slope = self._path.slope(play.position)
        bend = 1 + slope * self.supply.curvature(play.award_kw)
        return np.linalg.eigvals(bend[:, None] * response - np.diag(slope)).real.astype(float)

    def seek(
        self,
        frequencies_rad_s: Sequence[int | None] | None = None,
        award_lag_s: float = 0.0,
        max_periods: int = 5000,
    ) -> Play:
        """Extremum seeking: each seller sees only its own payoff, while it dithers its price."""
        if self.demand_kw <= 0:
            return self.solve()
        dither = Dither.of(frequencies_rad_s or [None] * len(self.weight), award_lag_s)
        weight, cap_kw, pull = self.weight, self.supply.cap_kw, self.count * self.weight

        def level_at(centre: Floats, wobble: Floats) -> Floats:
            # One seller of each group dithers; the others of the group hold its mean price.
            return np.minimum(
                self.tariff,
                (self.demand_kw + pull @ centre + wobble @ weight) / self._path.total_weight,
            )

        def payoffs(centre: Floats, wobble: Floats) -> Floats:
            price = centre + wobble
            award_kw = follow_with_lag(
                weight * (level_at(centre, wobble)[:, None] - price), dither, award_lag_s
            )
            possible_kw = np.minimum(np.maximum(award_kw, 0), cap_kw)
            return self.payoff(price, possible_kw) - steepness * np.abs(award_kw - possible_kw)

        steepness = 0.15 * self.tariff
        typical_kw = min(self.demand_kw, float(self.count @ cap_kw)) / self.count.sum()
        start = np.clip(
            self.supply.marginal.price_at(0 * weight) - self.charge, self.feed_in, self.tariff
        )
        # Equal dither in kW makes all sellers feel the tariff's kink alike.
        price, converged = seek(payoffs, start, typical_kw / weight, dither, max_periods)

        level = float(level_at(price, 0 * price))
        award_kw = np.clip(weight * (level - price), 0, cap_kw)
        award_kw *= min(1.0, self.demand_kw / max(float(self.count @ award_kw), 1e-300))
        return self._play(
            level, award_kw, UTILITY_SUPPLIES if level >= self.tariff else 0.0, converged
        )
