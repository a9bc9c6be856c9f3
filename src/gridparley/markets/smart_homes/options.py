"""The keys of `[mechanisms.smart-homes]`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from gridparley.scenario.fields import NonNegative, Positive, Section


class SmartHomeOptions(Section):
    """Limits are for each home."""

    equipment: Literal["modulating", "on-off"] = "modulating"
    """With `on-off`, heat pumps and heaters run at `power_kw` or not at all."""

    connection_kw: Positive | None = None
    """The most that a home draws."""
    hourly_kwh: Positive | None = None
    """The most that all but its `load` use in a clock hour."""
    block_kw: NonNegative | None = None
    """Metered power above this pays a surcharge."""
    block_surcharge_per_kwh: Positive | None = None
    """That surcharge."""

    scenarios: int = Field(default=3, ge=1, le=100)
    """How many futures a plan keeps. With 1, it plans on the forecast itself."""
    samples: int = Field(default=1000, ge=1, le=5000)
    """How many are drawn to choose them from."""
    price_error_per_kwh: NonNegative = 0.003
    """The scale of a Cauchy error, cut off at ten times this and at a price of zero."""
    outdoor_error_c: float = Field(default=1.0, ge=0, le=10)
    """The standard deviation of a normal error."""
    irradiance_error: float = Field(default=0.0727, ge=0, le=0.3)
    """The relative standard deviation of a beta factor; by default, Beta(18, 2) / 0.9."""

    checked_hours: int = Field(default=24, ge=0, le=168)
    """How far ahead the feeder checks. At 0, homes can wait for a slot that has no room."""
    reserve: float = Field(default=0.03, ge=0, le=0.5)
    """The share of a later slot's room that plans use only at the fallback charge."""

    exact_slots: int = Field(default=1, ge=1)
    """Slots with whole decisions. Later ones may be split between modes, or on and off."""
    relative_gap: float = Field(default=0.001, ge=0, le=0.5)
    """The gap at which a plan counts as optimal. 0.01 is much faster for `on-off`."""
    max_nodes: int = Field(default=100, ge=1, le=10**9)
    """The most nodes of each mixed-integer solve."""
    time_limit_s: Positive = 20.0
    """The longest time for each. A run that reaches it may not repeat exactly."""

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
