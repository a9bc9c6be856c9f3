"""The keys of a scenario file. Units are in the key names; money has no fixed currency."""

import datetime
import unicodedata
import zoneinfo
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    model_validator,
)

from gridparley.scenario.clock import MINUTES_PER_DAY, format_clock, parse_clock

FORMAT_VERSION = 1
MARKET = "market"
OPERATOR = "operator"
NATIVE_LOAD = "native-load"


class Section(BaseModel):
    """A table of a scenario file. Unknown keys and loosely typed values are refused."""

    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True
    )


def _has_control_characters(text: str) -> bool:
    return any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in text)


def _check_name(name: str) -> str:
    # A leading sign would make the name a formula when a results table opens in a spreadsheet.
    if (
        not name.strip()
        or name != name.strip()
        or name[0] in "=+-@"
        or _has_control_characters(name)
    ):
        raise ValueError("use printable text that starts with none of = + - @ or a space")
    return name


def _check_bus(bus: object) -> int | str:
    if isinstance(bus, bool) or not isinstance(bus, int | str):
        raise ValueError("give a bus name in quotes, or a bus index as a whole number")
    return bus


def _check_price(price: object) -> float | str:
    if isinstance(price, str):
        return price
    if isinstance(price, bool) or not isinstance(price, int | float) or not 0 <= price < 1e12:
        raise ValueError("give a price of zero or more, or the name of a profile")
    return float(price)


def _check_zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f"no time zone '{name}'; use a name such as Europe/Berlin or UTC"
        ) from None
    return name


def _check_date(text: str) -> str:
    try:
        return datetime.date.fromisoformat(text).isoformat()
    except ValueError:
        raise ValueError(f"'{text}' is not a date; write YYYY-MM-DD") from None


def _as_text(value: object) -> object:
    """TOML has dates and times of its own, written without quotes."""
    return str(value) if isinstance(value, datetime.date | datetime.time) else value


def _as_source(value: object) -> object:
    return {"file": value} if isinstance(value, str) else value


def _as_sources(value: object) -> object:
    return list(map(_as_source, value if isinstance(value, list) else [value]))


Zone = Annotated[str, AfterValidator(_check_zone)]
Date = Annotated[str, BeforeValidator(_as_text), AfterValidator(_check_date)]
Name = Annotated[str, AfterValidator(_check_name)]
Bus = Annotated[Any, PlainValidator(_check_bus)]
Price = Annotated[Any, PlainValidator(_check_price)]
Clock = Annotated[
    str, BeforeValidator(_as_text), AfterValidator(lambda text: format_clock(parse_clock(text)))
]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]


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
    load_profile: str | None = None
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


class Federation(Section):
    timeout_s: Positive = 60.0
    tick_s: float = Field(default=1.0, ge=0.25)
    port: int | None = Field(default=None, ge=1024, le=65_000)
    outside_federates: int = Field(default=0, ge=0, le=1000)

    @model_validator(mode="after")
    def _can_be_found(self) -> Self:
        if self.outside_federates and self.port is None:
            raise ValueError("outside federates need to know the broker's port; set `port`")
        return self


class Utility(Section):
    name: Name
    tariff_per_kwh: Price
    feed_in_per_kwh: Price | None = None
    service_fee_per_day: NonNegative = 0.0


class Renewable(Section):
    """With `peak_kw`, the profile is a shape that multiplies it. Without, it is the power."""

    peak_kw: NonNegative | None = None
    profile: str | None = None

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if self.peak_kw is None and not self.profile:
            raise ValueError("give peak_kw, a profile in kW, or peak_kw and a shape")
        return self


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


class Home(Section):
    """`count` like homes. Every size is for one of them."""

    name: Name
    bus: Bus | None = None
    phase: Literal["A", "B", "C"] | None = None
    count: int = Field(default=1, ge=1, le=10_000_000)
    load: Load | None = None
    pv: Renewable | None = None
    wind: Renewable | None = None
    generator: Generator | None = None
    battery: Battery | None = None
    ev: ElectricVehicle | None = None
    flexible_load: FlexibleLoad | None = None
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
    profiles: Annotated[list[ProfileSource], BeforeValidator(_as_sources)] = []
    time: Time = Field(default_factory=Time)
    limits: Limits = Field(default_factory=Limits)
    negotiation: Negotiation = Field(default_factory=Negotiation)
    federation: Federation = Field(default_factory=Federation)
    variants: dict[str, dict[str, Any]] = {}


class Scenario(Common):
    """One feeder and its homes."""

    network: Network
    market: Market = Field(default_factory=Market)
    mechanisms: dict[str, dict[str, Any]] = {}
    planning: Planning = Field(default_factory=Planning)
    delivery: Delivery = Field(default_factory=Delivery)
    utilities: list[Utility] = Field(min_length=1)
    homes: list[Home] = Field(min_length=1)
    homes_table: Annotated[TableSource, BeforeValidator(_as_source)] | None = None
