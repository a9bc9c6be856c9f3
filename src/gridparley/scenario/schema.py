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
    Section,
    Shape,
    Zone,
)
from gridparley.scenario.homes import Battery as Battery
from gridparley.scenario.homes import ElectricVehicle as ElectricVehicle
from gridparley.scenario.homes import FlexibleLoad as FlexibleLoad
from gridparley.scenario.homes import Generator as Generator
from gridparley.scenario.homes import Home as Home
from gridparley.scenario.homes import Load as Load
from gridparley.scenario.homes import OwnDevice as OwnDevice
from gridparley.scenario.hosts import Federation
from gridparley.scenario.lse import Lse
from gridparley.scenario.microgrids import Microgrid, Operation, Pricing
from gridparley.scenario.regression import Regression
from gridparley.scenario.thermal import Weather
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
    """A CSV or xlsx file. Its path alone will do, unless the file is ambiguous."""

    file: str
    """Its path."""
    sheet: str | None = None
    """Needed if a workbook has several sheets with data."""
    encoding: str | None = None
    """Needed for a code page other than Windows-1252, such as `"cp1251"`. Default: detected."""
    decimal: Literal[".", ","] | None = None
    """Needed if every number reads both ways, like `1.500`. Default: detected."""


class ProfileSource(TableSource):
    """A CSV or xlsx file of time series. Its path alone will do, unless the file is ambiguous."""

    date_order: Literal["day-first", "month-first"] | None = None
    """Needed if dates read both ways, and the date matters. Default: detected."""
    zone: Zone | None = None
    """The zone of times that have no offset. Default: the run's."""
    stamps: Literal["start", "end"] = "start"
    """Whether a row's time marks the start or the end of its step."""


class Time(Section):
    date: Date | None = None
    """The run's first day, for dated profiles. Default: the data's first."""
    zone: Zone | None = None
    """The run's clock, such as `"Europe/Berlin"`. Default: the data's."""
    start: Clock = "00:00"
    """When the first interval starts; a multiple of `interval_minutes`."""
    interval_minutes: int = Field(default=5, ge=1, le=60)
    """The length of an interval. It must divide a day."""
    intervals: int = Field(default=288, ge=1, le=10_000_000)
    """How many intervals the run has."""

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
    """Changes to a regulator's own settings, in volts on a 120 V base."""

    setpoint_v: float | None = Field(default=None, ge=100, le=140)
    """The compensated voltage that it holds. Default: the network's."""
    bandwidth_v: Positive | None = None
    """The full width of its band. Default: the network's."""
    compensator_r_v: float | None = None
    """The resistive setting of its line-drop compensator. Default: the network's."""
    compensator_x_v: float | None = None
    """The reactive setting. Default: the network's."""


class Network(Section):
    source: str
    """A shipped or pandapower network's name, or a file."""
    model: Literal["balanced", "per-phase"] | None = None
    """How it is solved. `per-phase` is for OpenDSS feeders. Default: by the source."""
    load_scale: NonNegative = 1.0
    """Multiplies the network's own loads."""
    load_profile: Shape | None = None
    """Multiplies them too, over time."""
    generation_scale: NonNegative = 1.0
    """Multiplies the network's own generation, in a balanced model; not dispatched units."""
    hold_taps: bool = False
    """Keep a feeder's taps where the file has them."""
    regulators: dict[str, Regulator] = {}
    """Changes to a feeder's regulators, by name."""


class Limits(Section):
    vm_min_pu: float | None = Field(default=None, gt=0, lt=2)
    """The lowest voltage at any bus. Default: the network's, or 0.95."""
    vm_max_pu: float | None = Field(default=None, gt=0, lt=2)
    """The highest. Default: the network's, or 1.05."""
    line_loading_percent: Positive | None = None
    """The highest loading of a line. Default: the network's, or 100."""
    trafo_loading_percent: Positive | None = None
    """That of a transformer. Default: the network's, or 100."""
    exempt_buses: list[Bus] = []
    """Buses without voltage limits."""
    margin_vm_pu: float = Field(default=1e-5, gt=0, le=0.05)
    """How far inside a broken limit the market aims. Raise it to cover forecast errors."""
    margin_loading_percent: float = Field(default=0.005, gt=0, le=50)
    """The same for loadings, in percentage points."""
    tolerance_vm_pu: float = Field(default=1e-4, ge=0, le=0.005)
    """How far a voltage may lie beyond its limit, and still count as within it."""
    tolerance_loading_percent: float = Field(default=0.01, ge=0, le=1)
    """The same for loadings, in percentage points."""

    @model_validator(mode="after")
    def _band_is_open(self) -> Self:
        if self.vm_min_pu and self.vm_max_pu and self.vm_min_pu >= self.vm_max_pu:
            raise ValueError("vm_min_pu must be below vm_max_pu")
        return self


class Market(Section):
    mechanism: str = "game"
    """A mechanism's name, or your own as `file.py:Class`."""
    value_of_lost_load_per_kwh: Positive = 10.0
    """The price at which load is shed; at least 4 times that of the dearest energy."""
    fallback_charge_per_kwh: NonNegative = 0.5
    """The highest congestion charge for a limit that cannot be met."""
    tariff_key: str | None = None
    """The HELICS key under which an outside federate publishes the tariff."""


class Negotiation(Section):
    grid: Literal["negotiate", "observe", "none"] = "negotiate"
    """`observe` tells the market of no limit; `none` runs a wholesale market alone."""
    max_rounds: int = Field(default=30, ge=1, le=1000)
    """After so many rounds, an interval that is still moving ends `round_limit`."""
    tolerance_kw: Positive = 0.01
    """The largest move of a group's power between rounds that counts as rest."""
    tolerance_per_kwh: Positive = 1e-5
    """The same for a price."""
    tolerance_vm_pu: Positive = 1e-6
    """The same for a feeder's source voltage."""


class Planning(Section):
    horizon_hours: int = Field(default=24, ge=1, le=168)
    """How far homes look ahead."""
    step_minutes: int = Field(default=60, ge=1, le=240)
    """The length of a plan's slot; a multiple of `time.interval_minutes`."""
    deferral_premium: Fraction = 0.15
    """Asked for putting off a vehicle or flexible load, as a share of the mean tariff."""


class Delivery(Section):
    refresh_s: float = Field(default=60.0, ge=1)
    """How often a home dispatches its devices again within an interval."""
    error_correlation_s: Positive = 600.0
    """The time constant of the forecast error."""
    forecast_surplus: Literal["curtail", "export"] = "curtail"
    """For PV and wind beyond the forecast that no device takes up. Real homes export it."""


class Utility(Section):
    """The cheapest utility sells, and the one that pays most buys. Equals share."""

    name: Name
    """Its name in the results."""
    tariff_per_kwh: Price
    """The price at which it sells."""
    feed_in_per_kwh: Price | None = None
    """Its price for exports, at most the cheapest tariff. With none, they earn nothing."""
    real_time_per_kwh: Price | None = None
    """For mechanisms that plan a day ahead on the tariff. Default: the tariff."""
    service_fee_per_day: NonNegative = 0.0
    """What every participant pays it."""


class Common(Section):
    format_version: int = Field(default=FORMAT_VERSION, ge=1, le=FORMAT_VERSION)
    """The version of these keys."""
    name: Name
    """The scenario's name in the results. Default: the folder's or file's."""
    description: str = ""
    """Shown in the report."""
    seed: int = Field(default=0, ge=0, lt=2**63)
    """Of every random draw."""
    profiles: Annotated[list[ProfileSource], BeforeValidator(as_sources)] = []
    """Files of time series: one, or a list."""
    time: Time = Field(default_factory=Time)
    """When the run starts, and its intervals."""
    limits: Limits = Field(default_factory=Limits)
    """The voltages and loadings to keep."""
    negotiation: Negotiation = Field(default_factory=Negotiation)
    """When markets and networks have agreed."""
    federation: Federation = Field(default_factory=Federation)
    """HELICS, checkpoints and other hosts."""
    regression: Regression | None = None
    """How the run is compared with its stored results."""
    variants: dict[str, dict[str, Any]] = {}
    """By name, changes to any keys, which `--variant NAME` applies."""


class Scenario(Common):
    """One feeder, and one kind of participant: homes, microgrids or aggregators."""

    network: Network
    """The feeder."""
    market: Market = Field(default_factory=Market)
    """The mechanism, and its prices of last resort."""
    mechanisms: dict[str, dict[str, Any]] = {}
    """By name, each mechanism's options."""
    planning: Planning = Field(default_factory=Planning)
    """How homes look ahead."""
    delivery: Delivery = Field(default_factory=Delivery)
    """How homes keep to what they agreed."""
    utilities: list[Utility] = Field(min_length=1)
    """Who sells to the participants, and buys from them."""
    homes: list[Home] = []
    """Groups of homes."""
    homes_table: Annotated[TableSource, BeforeValidator(_as_source)] | None = None
    """A file with one more entry of `homes` in each row."""
    microgrids: list[Microgrid] = []
    """Microgrids, in place of homes."""
    operation: Operation | None = None
    """How microgrids plan."""
    pricing: Pricing | None = None
    """With this table, the utility sets the microgrids' prices."""
    aggregators: list[Aggregator] = []
    """For `bilevel-pricing` and `vpp`."""
    lse: Lse | None = None
    """The load serving entity of `bilevel-pricing`."""
    weather: Weather | None = None
    """For thermal loads."""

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
