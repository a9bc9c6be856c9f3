"""The keys of a home's thermal loads and appliances, and of the weather that drives them."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gridparley.scenario.fields import (
    Clock,
    Fraction,
    Irradiance,
    Name,
    NonNegative,
    Positive,
    Renewable,
    Section,
    Temperature,
)

Celsius = Annotated[float, Field(ge=-60, le=150)]


class Weather(Section):
    """Each is a number or a profile."""

    outdoor_c: Temperature
    irradiance_kw_per_m2: Irradiance = 0.0


class Hvac(Section):
    """A room of one temperature, and the heat pump that conditions it. Powers are electric."""

    mode: Literal["cooling", "heating"] = "cooling"
    power_kw: Positive
    min_kw: NonNegative = 0.0
    cop: Positive = 3.0
    assisted_cop: Positive | None = None
    """With heat from the water heater's tank."""
    resistance_c_per_kw: Positive
    capacitance_kwh_per_c: Positive
    window_m2: NonNegative = 0.0
    window_gain: Fraction = 0.3
    setpoint_c: Celsius = 20.0
    tolerance_c: Positive = 1.0
    deadband_c: Positive = 1.0
    initial_c: Celsius | None = None
    occupied_from: Clock | None = None
    occupied_until: Clock | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.min_kw > self.power_kw:
            raise ValueError("min_kw must be at most power_kw")
        if self.assisted_cop is not None and self.assisted_cop < self.cop:
            raise ValueError("assisted_cop must be at least cop")
        if (self.occupied_from is None) != (self.occupied_until is None):
            raise ValueError("give both occupied_from and occupied_until, or neither")
        return self


class Collector(Section):
    area_m2: NonNegative
    optical_efficiency: Fraction = 0.7
    loss_w_per_m2_c: NonNegative = 1.505
    loss_w_per_m2_c2: NonNegative = 0.0111
    reference_w_per_m2: Positive = 800.0


class WaterHeater(Section):
    """A tank of one temperature. `draw` is the heat that hot water takes from it."""

    power_kw: Positive
    min_kw: NonNegative = 0.0
    capacitance_kwh_per_c: Positive
    loss_kw_per_c: NonNegative = 0.00362
    min_c: Celsius = 40.0
    max_c: Celsius = 70.0
    initial_c: Celsius = 50.0
    draw: Renewable
    collector: Collector | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.min_kw > self.power_kw:
            raise ValueError("min_kw must be at most power_kw")
        if not self.min_c <= self.initial_c <= self.max_c or self.min_c == self.max_c:
            raise ValueError("min_c must be below max_c, with initial_c between them")
        return self


class Appliance(Section):
    """One unbroken run a day. It starts at most `max_delay_minutes` after `earliest`."""

    name: Name
    power_kw: Positive
    minutes: int = Field(ge=1, le=1440)
    earliest: Clock
    deadline: Clock
    max_delay_minutes: int | None = Field(default=None, ge=0)
