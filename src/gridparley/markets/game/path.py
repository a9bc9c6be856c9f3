"""The one path on which all the pricing game's equilibria lie, whatever the sellers' costs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridparley.arrays import Floats
from gridparley.solver import find_root

# Up to AT_TARIFF the level rises from the feed-in price to the tariff; from there to
# UTILITY_SUPPLIES the sellers come to treat the level as fixed.
AT_TARIFF = 1.0
UTILITY_SUPPLIES = 2.0


@dataclass(frozen=True)
class EquilibriumPath:
    count: Floats
    weight: Floats
    tariff: float
    feed_in: float

    @cached_property
    def total_weight(self) -> float:
        return float(self.count @ self.weight)

    def slope(self, position: float) -> Floats:
        """The award that a seller expects to lose by a unit rise of its own price."""
        moves_level = 1 - max(position - AT_TARIFF, 0)
        return self.weight * np.maximum(1 - moves_level * self.weight / self.total_weight, 1e-14)

    def marginal_revenue(self, position: float) -> tuple[float, Floats]:
        """At a point of the path, a seller's marginal revenue is `level - markup * award`."""
        level = self.feed_in + min(position, AT_TARIFF) * (self.tariff - self.feed_in)
        return level, 1 / self.weight + 1 / self.slope(position)


def equilibrium_position(excess_kw: Callable[[float], float]) -> float:
    """Where the awards' excess over a positive demand vanishes, or else the path's end."""
    if excess_kw(UTILITY_SUPPLIES) <= 0:
        return UTILITY_SUPPLIES
    if excess_kw(AT_TARIFF) >= 0:
        return find_root(excess_kw, 0.0, AT_TARIFF)
    return find_root(excess_kw, AT_TARIFF, UTILITY_SUPPLIES)
