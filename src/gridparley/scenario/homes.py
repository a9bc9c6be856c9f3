"""The keys of a group of homes, and of its electrical devices."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from gridparley.scenario.fields import (
    Bus,
    Clock,
    Fraction,
    Name,
    NonNegative,
    Positive,
    Renewable,
    Section,
    Shape,
)
from gridparley.scenario.thermal import Appliance, Hvac, WaterHeater


class Load(Renewable):
    power_factor: float = Field(default=0.95, ge=0.5, le=1)
    """Its power factor, lagging."""


class Generator(Section):
    power_kw: NonNegative
    """Its highest output."""
    cost_per_kwh: NonNegative
    """Its fuel cost."""


class Battery(Section):
    power_kw: Positive
    """The most at which it charges or discharges."""
    capacity_kwh: Positive
    """What it holds when full."""
    round_trip_efficiency: float = Field(default=0.9, ge=0.1, le=1)
    """Its square root applies each way."""
    initial_soc: Fraction = 0.5
    """Its charge at the start, as a share of capacity."""
    min_soc: Fraction = 0.0
    """The least charge that it keeps."""
    wear_cost_per_kwh: NonNegative = 0.0
    """The cost of each kWh that it discharges."""

    @model_validator(mode="after")
    def _starts_above_reserve(self) -> Self:
        if self.initial_soc < self.min_soc:
            raise ValueError("initial_soc must be at least min_soc")
        return self


class ElectricVehicle(Battery):
    v2g: bool = False
    """Whether it may discharge."""
    arrive: Clock = "18:00"
    """When it plugs in, each day."""
    depart: Clock = "07:00"
    """When it leaves."""
    departure_soc: Fraction = 0.8
    """The charge that it needs on leaving."""
    trip_kwh: NonNegative = 10.0
    """What it uses while away."""

    @model_validator(mode="after")
    def _trip_is_possible(self) -> Self:
        if self.trip_kwh > (self.departure_soc - self.min_soc) * self.capacity_kwh + 1e-9:
            raise ValueError("trip_kwh is more than lies between departure_soc and min_soc")
        return self


class FlexibleLoad(Section):
    """A daily need for energy, which can be met at any time in its window."""

    power_kw: Positive
    """The most that it draws."""
    energy_kwh: Positive
    """What it needs each day."""
    earliest: Clock
    """When its window opens."""
    deadline: Clock
    """When it closes."""


class OwnDevice(Section):
    name: Name
    """Its name in `devices.csv` and in `--set`."""
    kind: str
    """A class that extends `gridparley.devices.Device`, as `file.py:Class`."""
    profile: Shape | None = None
    """Its present value reaches the device as `now.profile`."""
    options: dict[str, Any] = Field(default_factory=dict)
    """The keys of that class's `Options`."""


class Home(Section):
    """A group of like homes. Every size is for one of them."""

    name: Name
    """The group's name in the results."""
    bus: Bus | None = None
    """Where it connects. Default: dealt over the load buses."""
    phase: Literal["A", "B", "C"] | None = None
    """On a per-phase feeder. Default: all of its bus."""
    count: int = Field(default=1, ge=1, le=10_000_000)
    """Each is a seller of its own in the game, but all share one forecast error."""
    spread: float | None = Field(default=None, ge=0, le=0.9)
    """Makes them single homes, whose devices differ in size by up to this share."""
    load: Load | None = None
    """Inflexible load."""
    pv: Renewable | None = None
    """Solar generation, which can be curtailed."""
    wind: Renewable | None = None
    """Wind generation, likewise."""
    generator: Generator | None = None
    """A generator that burns fuel."""
    battery: Battery | None = None
    """A stationary battery."""
    ev: ElectricVehicle | None = None
    """An electric vehicle."""
    flexible_load: FlexibleLoad | None = None
    """Load that can wait."""
    hvac: Hvac | None = None
    """Cooling or heating. It needs `[weather]`."""
    water_heater: WaterHeater | None = None
    """A tank of hot water. It needs `[weather]`."""
    appliances: list[Appliance] = Field(default_factory=list)
    """Loads that run once a day."""
    devices: list[OwnDevice] | None = None
    """Devices of your own."""
    sale_cost: list[float] = Field(default=[0.0], min_length=1, max_length=9)
    """The hourly cost of exporting: a convex polynomial in kW, from the constant up."""
    forecast_error: float = Field(default=0.0, ge=0, le=1)
    """The standard deviation of load, PV and wind, as a share of the forecast."""
    reputation_percent: float = Field(default=50.0, ge=1, le=99)
    """Its reputation in the game at the start."""
    reputation_rate: NonNegative = 0.5
    """Multiplies each change of its reputation."""
    dither_rad_s: int | None = Field(default=None, ge=1, le=2000)
    """Its frequency in extremum seeking. Each group's must differ. Default: chosen."""
