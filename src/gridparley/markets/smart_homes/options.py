"""The keys of `[mechanisms.smart-homes]`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from gridparley.scenario.fields import NonNegative, Positive, Section


class SmartHomeOptions(Section):
    equipment: Literal["modulating", "on-off"] = "modulating"

    connection_kw: Positive | None = None
    hourly_kwh: Positive | None = None
    block_kw: NonNegative | None = None
    block_surcharge_per_kwh: Positive | None = None

    scenarios: int = Field(default=3, ge=1, le=100)
    samples: int = Field(default=1000, ge=1, le=5000)
    price_error_per_kwh: NonNegative = 0.003
    outdoor_error_c: float = Field(default=1.0, ge=0, le=10)
    irradiance_error: float = Field(default=0.0727, ge=0, le=0.3)

    checked_hours: int = Field(default=24, ge=0, le=168)
    reserve: float = Field(default=0.03, ge=0, le=0.5)

    exact_slots: int = Field(default=1, ge=1)
    relative_gap: float = Field(default=0.001, ge=0, le=0.5)
    max_nodes: int = Field(default=100, ge=1, le=10**9)
    time_limit_s: Positive = 20.0

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.scenarios > self.samples:
            raise ValueError("scenarios must be at most samples, from which they are chosen")
        if (self.block_kw is None) != (self.block_surcharge_per_kwh is None):
            raise ValueError("give both block_kw and block_surcharge_per_kwh, or neither")
        return self

    def least_kw(self, min_kw: float, power_kw: float) -> float:
        """What a heat pump or a heater draws at least while it runs."""
        return power_kw if self.equipment == "on-off" else min_kw
