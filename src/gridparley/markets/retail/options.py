"""The keys of `[mechanisms.retail-pricing]`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from gridparley.scenario.fields import Fraction, NonNegative, Positive, Section

Objective = Literal["profit", "peak"]

_PROBES = {"linear": 44, "neural": 200}


class RetailOptions(Section):
    objective: Objective = "profit"
    """The most profit, or the lowest hourly peak of the homes' load less PV."""
    model: Literal["linear", "neural"] = "linear"
    """The retailer's model of the homes' response."""
    probes: int | None = Field(default=None, ge=6, le=5000)
    """Prices tried first, the wholesale ones among them. Default: 44, or 200 if `neural`."""
    max_rounds: int = Field(default=100, ge=1, le=1000)
    """Exchanges after the probes; settling takes 6. Running out is a `round_limit`."""
    min_price_share: Fraction = 0.5
    """The lowest price, as a share of the plan's mean wholesale price."""
    max_price_share: float = Field(default=2.0, ge=1, le=100)
    """The highest."""
    min_price_per_kwh: NonNegative | None = None
    """A fixed lowest price instead. A live price whose mean is below it ends the run."""
    max_price_per_kwh: Positive | None = None
    """A fixed highest price, likewise."""

    policy: Literal["dp", "q-learning", "hold"] = "dp"
    """How homes pick their setpoints."""
    comfort_weight: list[Fraction] = Field(default=[0.0, 1.0], min_length=2, max_length=2)
    """The range of `w`. The paper's mild homes have [0, 1], and its active ones [0, 0.5]."""
    cost_scale: float = Field(default=1.0, ge=0.001, le=1000)
    """Lower it, and bills weigh more against comfort."""
    episodes: int = Field(default=300, ge=1, le=100_000)
    """How many days of Q-learning a home tries for each price vector."""
    discount: Fraction = 0.5
    """Q-learning's discount factor."""
    spread: float = Field(default=0.1, ge=0, le=0.5)
    """Each home's `R`, `C` and `power_kw` are log-normal, with this deviation."""
    setpoint_spread_c: float = Field(default=1.0, ge=0, le=10)
    """Each home's setpoint is uniform within this of its group's."""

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
