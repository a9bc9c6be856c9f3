"""The keys of `[mechanisms.vpp]`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from gridparley.scenario.fields import Fraction, NonNegative, Section


class VppOptions(Section):
    """Errors are independent by slot and member."""

    rule: Literal["front", "nucleolus", "shapley"] = "front"
    """The split that binds."""
    stability: Fraction = 0.5
    """Its place on the front, from the least spread (0) to the most stable (1)."""
    front_points: int = Field(default=11, ge=2, le=101)
    """How many points of the front are reported."""
    risk_weight: float = Field(default=0.1, ge=0, le=0.99)
    """The weight `β` of CVaR. At 1, dispatch outside the worst cases would be arbitrary."""
    risk_confidence: float = Field(default=0.9, ge=0, le=0.999)
    """CVaR is the mean of the worst `1 - risk_confidence` of outcomes."""
    deviation_penalty_per_kwh: NonNegative = 0.15
    """The price of each kWh off the bid, either way."""
    may_sell: bool = False
    """Whether the purchase and the bid may be negative."""
    samples: int = Field(default=2000, ge=1, le=5000)
    """How many futures are drawn."""
    scenarios: int = Field(default=30, ge=1, le=200)
    """How many are kept. Reduction thins the tails; set it to `samples` to keep all."""
    price_error: Fraction = 0.1
    """The standard deviation of prices, as a share of their profile."""
    load_error: Fraction = 0.1
    """The same for inflexible load."""
    renewable_error: Fraction = 0.15
    """The same for renewables."""

    @model_validator(mode="after")
    def _has_enough_samples(self) -> Self:
        if self.scenarios > self.samples:
            raise ValueError("scenarios are chosen from the samples; raise samples")
        return self
