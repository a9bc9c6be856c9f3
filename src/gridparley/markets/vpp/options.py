"""The keys of `[mechanisms.vpp]`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from gridparley.scenario.fields import Fraction, NonNegative, Section


class VppOptions(Section):
    rule: Literal["front", "nucleolus", "shapley"] = "front"
    stability: Fraction = 0.5
    front_points: int = Field(default=11, ge=2, le=101)
    risk_weight: float = Field(default=0.1, ge=0, le=0.99)
    """At 1, the dispatch in all but the worst scenarios would be arbitrary."""
    risk_confidence: float = Field(default=0.9, ge=0, le=0.999)
    deviation_penalty_per_kwh: NonNegative = 0.15
    may_sell: bool = False
    samples: int = Field(default=2000, ge=1, le=5000)
    scenarios: int = Field(default=30, ge=1, le=200)
    price_error: Fraction = 0.1
    load_error: Fraction = 0.1
    renewable_error: Fraction = 0.15

    @model_validator(mode="after")
    def _has_enough_samples(self) -> Self:
        if self.scenarios > self.samples:
            raise ValueError("scenarios are chosen from the samples; raise samples")
        return self
