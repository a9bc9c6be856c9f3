"""What the retailer knows without asking, and which prices it may set. Arrays are by hour."""

from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.retail.options import Objective

_BISECTIONS = 60


@dataclass(frozen=True)
class Terms:
    """Prices lie within the bounds, and their mean over time is the wholesale prices' mean."""

    wholesale_per_kwh: Floats
    fixed_kw: Floats
    """The load that does not respond, less PV."""
    lengths_h: Floats
    low_per_kwh: float
    high_per_kwh: float

    def mean(self, values: Floats) -> float:
        return float(np.average(values, weights=self.lengths_h))

    @property
    def span_per_kwh(self) -> float:
        return self.high_per_kwh - self.low_per_kwh

    @property
    def leave_a_choice(self) -> bool:
        mean = self.mean(self.wholesale_per_kwh)
        room = min(mean - self.low_per_kwh, self.high_per_kwh - mean)
        return len(self.lengths_h) > 1 and room > 1e-6 * self.high_per_kwh

    def nearest(self, prices: Floats) -> Floats:
        """The nearest prices that are allowed: all are shifted alike, then clipped."""
        bounds, mean = (self.low_per_kwh, self.high_per_kwh), self.mean(self.wholesale_per_kwh)
        shares = self.lengths_h / self.lengths_h.sum()
        below, above = bounds[0] - prices.max(), bounds[1] - prices.min()
        for _ in range(_BISECTIONS):
            shift = (below + above) / 2
            shifted = (prices + shift).clip(*bounds)
            below, above = (shift, above) if shares @ shifted < mean else (below, shift)
        return shifted

    def profit(self, prices: Floats, hvac_kw: Floats) -> float:
        return float(self.lengths_h * (prices - self.wholesale_per_kwh) @ (hvac_kw + self.fixed_kw))

    def peak_kw(self, hvac_kw: Floats) -> float:
        return float((hvac_kw + self.fixed_kw).max())

    def cost(self, objective: Objective, prices: Floats, hvac_kw: Floats) -> float:
        """Less is better."""
        return self.peak_kw(hvac_kw) if objective == "peak" else -self.profit(prices, hvac_kw)


@dataclass(frozen=True)
class Band:
    """Where the air conditioners' total should stay. An open side is infinite."""

    low_kw: Floats
    high_kw: Floats

    def narrowed(self, margin_kw: Floats) -> "Band":
        return Band(self.low_kw + margin_kw, self.high_kw - margin_kw)
