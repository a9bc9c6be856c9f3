"""The keys of a scenario file. Units are in the key names; money has no fixed currency."""

from typing import Annotated, Any, Literal, Self, cast

from pydantic import (
    BeforeValidator,
    Field,
    model_validator,
)

from gridparley.scenario.aggregators import Aggregator
from gridparley.scenario.clock import MINUTES_PER_DAY, parse_clock
from gridparley.scenario.fields import (
    Bus,
    Clock,
    Date,
    Fraction,
    Name,
    NonNegative,
    Period,
    Positive,
    Price,
    Renewable,
    Section,
    Shape,
    Zone,
)
from gridparley.scenario.hosts import Federation
from gridparley.scenario.lse import Lse
from gridparley.scenario.microgrids import Microgrid, Operation, Pricing
from gridparley.scenario.regression import Regression
from gridparley.scenario.thermal import Appliance, Hvac, WaterHeater, Weather
from gridparley.scenario.walk import sections

FORMAT_VERSION = 1
MARKET = "market"
OPERATOR = "operator"
NATIVE_LOAD = "native-load"
WHOLESALE = "wholesale"
PLACED_SECTIONS = ("aggregators", "lse")
PARTICIPANT_SECTIONS = ("homes", "microgrids", *PLACED_SECTIONS)


def _as_source(value: object) -> object:
    return {"file": value} if isinstance(value, str) else value


def as_sources(value: object) -> object:
    return list(map(_as_source, value if isinstance(value, list) else [value]))


class TableSource(Section):
    """A CSV or xlsx file. The other keys are needed only where the file is ambiguous."""

    file: str
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None


class ProfileSource(TableSource):
    date_order: Literal["day-first", "month-first"] | None = None
    zone: Zone | None = None
    stamps: Literal["start", "end"] = "start"


class Time(Section):
    date: Date | None = None
    zone: Zone | None = None
    start: Clock = "00:00"
    interval_minutes: int = Field(default=5, ge=1, le=60)
    intervals: int = Field(default=288, ge=1, le=10_000_000)

    @model_validator(mode="after")
    def _fits_the_day(self) -> Self:
        if MINUTES_PER_DAY % self.interval_minutes:
            raise ValueError("interval_minutes must divide a day, as 1, 5, 15 and 60 do")
        if parse_clock(self.start) % self.interval_minutes:
            raise ValueError(f"start must be a multiple of {self.interval_minutes} minutes")
        return self

    @property
    def interval_h(self) -> float:
        return self.interval_minutes / 60

    @property
    def steps_per_day(self) -> int:
        return MINUTES_PER_DAY // self.interval_minutes

    def step(self, interval: int) -> int:
        """Intervals since the first midnight. Profiles and random draws are indexed by this."""
        return parse_clock(self.start) // self.interval_minutes + interval

    def first_interval_from(self, day: int, clock: str) -> int:
        minutes = day * MINUTES_PER_DAY + parse_clock(clock)
        return max(-(-minutes // self.interval_minutes) - self.step(0), 0)

    def starts_in(self, period: Period, interval: int) -> bool:
        return bool(period.covers(self.step(interval) * self.interval_minutes))

    def reaches(self, period: Period) -> bool:
        """Whether any interval of the run starts in the period."""
        first = self.first_interval_from(period.day, period.start)
        return first < self.intervals and self.starts_in(period, first)


class Regulator(Section):
    """Overrides of a regulator's own settings, in volts on a 120 V base."""

    setpoint_v: float | None = Field(default=None, ge=100, le=140)
    bandwidth_v: Positive | None = None
    compensator_r_v: float | None = None
    compensator_x_v: float | None = None


class Network(Section):
    source: str
    model: Literal["balanced", "per-phase"] | None = None
    load_scale: NonNegative = 1.0
    load_profile: Shape | None = None
    generation_scale: NonNegative = 1.0
    hold_taps: bool = False
    regulators: dict[str, Regulator] = {}


class Limits(Section):
    vm_min_pu: float | None = Field(default=None, gt=0, lt=2)
    vm_max_pu: float | None = Field(default=None, gt=0, lt=2)
    line_loading_percent: Positive | None = None
    trafo_loading_percent: Positive | None = None
    exempt_buses: list[Bus] = []
    margin_vm_pu: float = Field(default=1e-5, gt=0, le=0.05)
    margin_loading_percent: float = Field(default=0.005, gt=0, le=50)

    @model_validator(mode="after")
    def _band_is_open(self) -> Self:
        if self.vm_min_pu and self.vm_max_pu and self.vm_min_pu >= self.vm_max_pu:
            raise ValueError("vm_min_pu must be below vm_max_pu")
        return self


class Market(Section):
    mechanism: str = "game"
    value_of_lost_load_per_kwh: Positive = 10.0
    fallback_charge_per_kwh: NonNegative = 0.5
    tariff_key: str | None = None


class Negotiation(Section):
    grid: Literal["negotiate", "observe", "none"] = "negotiate"
    max_rounds: int = Field(default=30, ge=1, le=1000)
    tolerance_kw: Positive = 0.01
    tolerance_per_kwh: Positive = 1e-5
    tolerance_vm_pu: Positive = 1e-6


class Planning(Section):
    horizon_hours: int = Field(default=24, ge=1, le=168)
    step_minutes: int = Field(default=60, ge=1, le=240)
    deferral_premium: Fraction = 0.15


class Delivery(Section):
    refresh_s: float = Field(default=60.0, ge=1)
    error_correlation_s: Positive = 600.0


class Utility(Section):
    name: Name
    tariff_per_kwh: Price
    feed_in_per_kwh: Price | None = None
    real_time_per_kwh: Price | None = None
    service_fee_per_day: NonNegative = 0.0


class Load(Renewable):
    power_factor: float = Field(default=0.95, ge=0.5, le=1)


class Generator(Section):
    power_kw: NonNegative
    cost_per_kwh: NonNegative


class Battery(Section):
    power_kw: Positive
    capacity_kwh: Positive
    round_trip_efficiency: float = Field(default=0.9, ge=0.1, le=1)
    initial_soc: Fraction = 0.5
    min_soc: Fraction = 0.0
    wear_cost_per_kwh: NonNegative = 0.0

    @model_validator(mode="after")
    def _starts_above_reserve(self) -> Self:
        if self.initial_soc < self.min_soc:
            raise ValueError("initial_soc must be at least min_soc")
        return self


class ElectricVehicle(Battery):
    v2g: bool = False
    arrive: Clock = "18:00"
    depart: Clock = "07:00"
    departure_soc: Fraction = 0.8
    trip_kwh: NonNegative = 10.0

    @model_validator(mode="after")
    def _trip_is_possible(self) -> Self:
        if self.trip_kwh > (self.departure_soc - self.min_soc) * self.capacity_kwh + 1e-9:
            raise ValueError("trip_kwh is more than lies between departure_soc and min_soc")
        return self


class FlexibleLoad(Section):
    power_kw: Positive
    energy_kwh: Positive
    earliest: Clock
    deadline: Clock


class OwnDevice(Section):
    """`kind` names a class that extends `gridparley.devices.Device`."""

    name: Name
    kind: str
    profile: Shape | None = None
    options: dict[str, Any] = {}


class Home(Section):
    """`count` like homes. Every size is for one of them."""

    name: Name
    bus: Bus | None = None
    phase: Literal["A", "B", "C"] | None = None
    count: int = Field(default=1, ge=1, le=10_000_000)
    spread: float | None = Field(default=None, ge=0, le=0.9)
    load: Load | None = None
    pv: Renewable | None = None
    wind: Renewable | None = None
    generator: Generator | None = None
    battery: Battery | None = None
    ev: ElectricVehicle | None = None
    flexible_load: FlexibleLoad | None = None
    hvac: Hvac | None = None
    water_heater: WaterHeater | None = None
    appliances: list[Appliance] = []
    devices: list[OwnDevice] | None = None
    sale_cost: list[float] = Field(default=[0.0, 0.01, 0.0002], min_length=1, max_length=9)
    forecast_error: float = Field(default=0.0, ge=0, le=1)
    reputation_percent: float = Field(default=50.0, ge=1, le=99)
    reputation_rate: NonNegative = 0.5
    dither_rad_s: int | None = Field(default=None, ge=1, le=2000)


class Common(Section):
    """The keys that every scenario has."""

    format_version: int = Field(default=FORMAT_VERSION, ge=1, le=FORMAT_VERSION)
    name: Name
    description: str = ""
    seed: int = Field(default=0, ge=0, lt=2**63)
    profiles: Annotated[list[ProfileSource], BeforeValidator(as_sources)] = []
    time: Time = Field(default_factory=Time)
    limits: Limits = Field(default_factory=Limits)
    negotiation: Negotiation = Field(default_factory=Negotiation)
    federation: Federation = Field(default_factory=Federation)
    regression: Regression | None = None
    variants: dict[str, dict[str, Any]] = {}


class Scenario(Common):
    """One feeder, and its participants."""

    network: Network
    market: Market = Field(default_factory=Market)
    mechanisms: dict[str, dict[str, Any]] = {}
    planning: Planning = Field(default_factory=Planning)
    delivery: Delivery = Field(default_factory=Delivery)
    utilities: list[Utility] = Field(min_length=1)
    homes: list[Home] = []
    homes_table: Annotated[TableSource, BeforeValidator(_as_source)] | None = None
    microgrids: list[Microgrid] = []
    operation: Operation | None = None
    pricing: Pricing | None = None
    aggregators: list[Aggregator] = []
    lse: Lse | None = None
    weather: Weather | None = None

    @property
    def look_ahead_hours(self) -> int:
        slots = self.operation.window_slots if self.operation else 0
        return max(self.planning.horizon_hours, int(slots * self.time.interval_h))

    @property
    def placed_sections(self) -> list[Any]:
        """The aggregators, then every table of the load serving entity that has a bus."""
        found = sections([getattr(self, key) for key in PLACED_SECTIONS])
        return [section for _, section in found if hasattr(section, "bus")]

    @property
    def connections(self) -> list[tuple[int, str]]:
        """The bus and phase of each point where a participant injects, once all are placed."""
        return [
            *((cast(int, home.bus), home.phase or "") for home in self.homes),
            *((bus, "") for microgrid in self.microgrids for bus in microgrid.connection_buses),
            *((section.bus, "") for section in self.placed_sections),
        ]

    @property
    def connected_names(self) -> list[str]:
        """Who injects at each of the `connections`."""
        return [
            *(home.name for home in self.homes),
            *(each.name for each in self.microgrids for _ in each.connection_buses),
            *(getattr(section, "name", "lse") for section in self.placed_sections),
        ]
