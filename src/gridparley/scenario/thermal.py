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
    outdoor_c: Temperature
    """The outdoor temperature."""
    irradiance_kw_per_m2: Irradiance = 0.0
    """The sun on windows and collectors."""


class Hvac(Section):
    """A room of one temperature, and the heat pump that conditions it. Powers are electric."""

    mode: Literal["cooling", "heating"] = "cooling"
    """What the heat pump does."""
    power_kw: Positive
    """The most that it draws."""
    min_kw: NonNegative = 0.0
    """The least that it draws while it runs. For `smart-homes`."""
    cop: Positive = 3.0
    """The heat that it moves for each kWh."""
    assisted_cop: Positive | None = None
    """The same with heat from the water heater's tank. For `smart-homes`."""
    resistance_c_per_kw: Positive
    """The thermal resistance between the room and outdoors."""
    capacitance_kwh_per_c: Positive
    """The room's heat capacity."""
    window_m2: NonNegative = 0.0
    """The area of its windows."""
    window_gain: Fraction = 0.3
    """The share of the sun on them that heats the room."""
    setpoint_c: Celsius = 20.0
    """The temperature that is wanted."""
    tolerance_c: Positive = 1.0
    """The band of comfort reaches this far to each side of it."""
    deadband_c: Positive = 1.0
    """The width of the thermostat's deadband. For `retail-pricing`."""
    initial_c: Celsius | None = None
    """At the start. `retail-pricing` draws it within the deadband. Default: the setpoint."""
    occupied_from: Clock | None = None
    """From when, each day, comfort counts, and `smart-homes` holds the band. Default: always."""
    occupied_until: Clock | None = None
    """When it stops. Default: always."""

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
    """A solar collector that heats the tank."""

    area_m2: NonNegative
    """Its area."""
    optical_efficiency: Fraction = 0.7
    """Its efficiency when the tank is at the outdoor temperature."""
    loss_w_per_m2_c: NonNegative = 1.505
    """Its loss for each degree by which the tank is warmer."""
    loss_w_per_m2_c2: NonNegative = 0.0111
    """Its loss on the square of that difference."""
    reference_w_per_m2: Positive = 800.0
    """The irradiance against which those losses lower its efficiency."""


class WaterHeater(Section):
    """A tank of one temperature, with an electric heater."""

    power_kw: Positive
    """The most that the heater draws."""
    min_kw: NonNegative = 0.0
    """The least that it draws while it runs. For `smart-homes`."""
    capacitance_kwh_per_c: Positive
    """The tank's heat capacity."""
    loss_kw_per_c: NonNegative = 0.00362
    """Its loss to the room."""
    min_c: Celsius = 40.0
    """Its lowest temperature."""
    max_c: Celsius = 70.0
    """Its highest."""
    initial_c: Celsius = 50.0
    """Its temperature at the start."""
    draw: Renewable
    """The heat that hot water takes from it."""
    collector: Collector | None = None
    """Solar heating."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.min_kw > self.power_kw:
            raise ValueError("min_kw must be at most power_kw")
        if not self.min_c <= self.initial_c <= self.max_c or self.min_c == self.max_c:
            raise ValueError("min_c must be below max_c, with initial_c between them")
        return self


class Appliance(Section):
    """One unbroken run a day."""

    name: Name
    """Its name in the results."""
    power_kw: Positive
    """What it draws while it runs."""
    minutes: int = Field(ge=1, le=1440)
    """How long it runs."""
    earliest: Clock
    """When it may start."""
    deadline: Clock
    """When it must have finished."""
    max_delay_minutes: int | None = Field(default=None, ge=0)
    """It starts at most this long after `earliest`."""
