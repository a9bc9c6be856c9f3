"""The keys of `[mechanisms.retail-pricing]`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from gridparley.scenario.fields import Fraction, NonNegative, Positive, Section

Objective = Literal["profit", "peak"]

_PROBES = {"linear": 44, "neural": 200}


class RetailOptions(Section):
    objective: Objective = "profit"
    model: Literal["linear", "neural"] = "linear"
    probes: int | None = Field(default=None, ge=6, le=5000)
    max_rounds: int = Field(default=100, ge=1, le=1000)
    min_price_share: Fraction = 0.5
    max_price_share: float = Field(default=2.0, ge=1, le=100)
    min_price_per_kwh: NonNegative | None = None
    max_price_per_kwh: Positive | None = None

    policy: Literal["dp", "q-learning", "hold"] = "dp"
    comfort_weight: list[Fraction] = Field(default=[0.0, 1.0], min_length=2, max_length=2)
    cost_scale: float = Field(default=1.0, ge=0.001, le=1000)
    episodes: int = Field(default=300, ge=1, le=100_000)
    discount: Fraction = 0.5
    spread: float = Field(default=0.1, ge=0, le=0.5)
    setpoint_spread_c: float = Field(default=1.0, ge=0, le=10)

    @model_validator(mode="after")
    def _ranges_rise(self) -> Self:
        if self.comfort_weight[0] > self.comfort_weight[1]:
            raise ValueError("give comfort_weight as [lowest, highest]")
        if (self.min_price_per_kwh or 0) > (self.max_price_per_kwh or float("inf")):
            raise ValueError("min_price_per_kwh must be at most max_price_per_kwh")
        return self

    @property
    def probe_count(self) -> int:
        return self.probes or _PROBES[self.model]

    def price_bounds(self, mean_per_kwh: float) -> tuple[float, float]:
        """For a day of this mean wholesale price. Raises ValueError if they leave it out."""
        low, high = self.min_price_per_kwh, self.max_price_per_kwh
        low = self.min_price_share * mean_per_kwh if low is None else low
        high = self.max_price_share * mean_per_kwh if high is None else high
        if not low - 1e-12 <= mean_per_kwh <= high + 1e-12:
            raise ValueError(
                f"retail prices from {low:g} to {high:g} per kWh cannot average the wholesale "
                f"price of {mean_per_kwh:g}. Widen min_price_per_kwh and max_price_per_kwh, or "
                "remove them, so that the bounds follow the wholesale price."
            )
        return min(low, mean_per_kwh), max(high, mean_per_kwh)
