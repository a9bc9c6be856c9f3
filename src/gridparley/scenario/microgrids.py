"""The keys of a scenario of microgrids."""

from typing import Annotated, Literal, Self, cast

from pydantic import Field, model_validator

from gridparley.scenario.fields import (
    Bus,
    Clock,
    Fraction,
    Name,
    NonNegative,
    Period,
    Positive,
    Renewable,
    Section,
)

Mishap = Literal["islanding", "generator_failure", "battery_failure"]
Goal = Literal[
    "profit",
    "profit-and-savings",
    "efficiency",
    "comfort",
    "schedule",
    "savings",
    "self-sufficiency",
    "resilience",
]
FirstAndLast = Annotated[list[Fraction], Field(min_length=2, max_length=2)]


class Unit(Section):
    bus: Bus | None = None
    """Where it connects. Default: the largest load's; for a generator, `bus`."""
    rating_kva: Positive | None = None
    """Its apparent power. Default: 1.1 times its power."""


class ThermalUnit(Unit):
    """It is always on, and its fuel costs `c + b P + a P²` an hour."""

    power_kw: Positive
    """Its highest output."""
    min_kw: NonNegative = 0.0
    """Its lowest."""
    cost_per_h: NonNegative = 0.0
    """The constant `c`."""
    cost_per_kwh: NonNegative
    """The linear term `b`."""
    cost_per_kw2h: NonNegative = 0.0
    """The quadratic term `a`."""
    fuel_value_per_kwh: Positive = 0.014
    """`k` of the objective `efficiency`."""
    ramp_kw_per_min: Positive | None = None
    """How fast it moves, up or down."""
    initial_kw: NonNegative | None = None
    """Its output before the run. Without it, no ramp binds the first slot."""

    @model_validator(mode="after")
    def _within_its_range(self) -> Self:
        if max(self.min_kw, self.initial_kw or 0) > self.power_kw:
            raise ValueError("min_kw and initial_kw must be at most power_kw")
        if (self.initial_kw if self.initial_kw is not None else self.min_kw) < self.min_kw:
            raise ValueError("initial_kw must be at least min_kw")
        return self


class StorageUnit(Unit):
    """It has no losses."""

    power_kw: Positive
    """The most at which it charges or discharges."""
    capacity_kwh: Positive
    """What it holds when full."""
    initial_soc: Fraction = 0.6
    """Its charge at the start, as a share of capacity."""
    min_soc: Fraction = 0.3
    """Its least charge."""
    max_soc: Fraction = 0.9
    """Its highest charge."""
    final_soc: Fraction | None = None
    """The least at each window's end. Default: `initial_soc`."""

    @model_validator(mode="after")
    def _within_its_range(self) -> Self:
        if not self.min_soc <= self.initial_soc <= self.max_soc:
            raise ValueError("initial_soc must lie between min_soc and max_soc")
        if (self.final_soc or 0) > self.max_soc:
            raise ValueError("final_soc must be at most max_soc")
        return self


class SolarUnit(Unit, Renewable):
    pass


class LoadShare(Section):
    bus: Bus
    """A bus of the microgrid."""
    share: Positive
    """Its part of the load, relative to the other shares."""
    kvar_per_kw: float = 0.0
    """The reactive load that comes with each kW there."""


class DailyLoad(Renewable):
    earliest: Clock | None = None
    """From when, each day, it may be curtailed or shifted to. Default: all day."""
    deadline: Clock | None = None
    """Until when. Default: all day."""

    @model_validator(mode="after")
    def _has_both_ends(self) -> Self:
        if (self.earliest is None) != (self.deadline is None):
            raise ValueError("give both earliest and deadline, or neither")
        if self.earliest is not None and self.earliest == self.deadline:
            raise ValueError("earliest equals deadline; for all day, leave both out")
        return self


class CurtailableLoad(DailyLoad):
    curtailable_share: Fraction = 0.0
    """The share that may be curtailed."""
    comfort_exponent: Annotated[float, Field(gt=0, le=50)] = 3.0
    """`ω` of the objective `comfort`."""
    shares: list[LoadShare] = Field(default_factory=list)
    """How it is spread over the buses. Default: as the network's load."""


class ShiftableLoad(DailyLoad):
    """Its profile is the schedule that its users would like."""

    power_kw: Positive
    """The most that it draws."""


class Incident(Period):
    kind: Mishap
    """What goes wrong."""


class Threat(Incident):
    probability: Fraction
    """How likely it is."""


class Microgrid(Section):
    """Microgrids need exactly one utility."""

    name: Name
    """Its name in the results."""
    bus: Bus | None = None
    """Where it meets the feeder. Default: chosen."""
    buses: list[Bus] = Field(default_factory=list)
    """Its buses. Default: all behind `bus`."""
    link_kw: NonNegative
    """The most that it imports or exports."""
    load: CurtailableLoad
    """Its load, which replaces the network's own at its buses."""
    shiftable_load: ShiftableLoad | None = None
    """Load that can move within the day."""
    generator: ThermalUnit | None = None
    """A generator that burns fuel."""
    battery: StorageUnit | None = None
    """A battery."""
    pv: SolarUnit | None = None
    """Solar generation."""
    load_error: FirstAndLast = Field(default_factory=lambda: [0.0, 0.0])
    """The forecast's relative standard deviation in a window's first and last slot."""
    pv_error: FirstAndLast = Field(default_factory=lambda: [0.0, 0.0])
    """The same for PV."""
    disagreement: dict[Goal, float] = Field(default_factory=dict)
    """Disagreement points of your own, by objective. Default: worked out."""
    events: list[Incident] = Field(default_factory=list)
    """Mishaps that happen, unannounced."""
    threats: list[Threat] = Field(default_factory=list)
    """Mishaps that plans take into account, under `bargaining`."""

    @property
    def units(self) -> dict[str, ThermalUnit | StorageUnit | SolarUnit]:
        return {kind: unit for kind in UNITS if (unit := getattr(self, kind))}

    @property
    def connection_buses(self) -> list[int]:
        """Those of its units, then those of its load. It must have been placed."""
        return [cast(int, each.bus) for each in (*self.units.values(), *self.load.shares)]


UNITS = ("generator", "battery", "pv")


class SharedLimit(Section):
    """A limit on the microgrids' imports, each weighted by its shift factor."""

    name: Name
    """Its name in the results."""
    factors: dict[str, float] | None = None
    """Each microgrid's shift factor, by name. Default: 1 for all."""
    import_kw: NonNegative | None = None
    """The most that the weighted imports add up to."""
    export_kw: NonNegative | None = None
    """The same for exports."""

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if self.import_kw is None and self.export_kw is None:
            raise ValueError("give import_kw, export_kw or both")
        return self


class Operation(Section):
    window: Literal["rolling", "day"] = "rolling"
    """A `day` runs to midnight and counts its past, so a plan stands until there is news."""
    window_slots: int = Field(default=48, ge=1, le=2016)
    """The length of a `rolling` window, in intervals."""
    reactive_power: bool = False
    """Units give reactive power, within their ratings, to meet the feeder's limits."""
    plan_voltages: bool = False
    """Plan within the voltage limits at every load and unit, broken or not."""
    emergency_mode: bool = False
    """An island curtails as little as it can, rather than bargain over it."""
    background_probability: Fraction = 0.0
    """That of each mishap, outside the threats."""
    shared_limits: list[SharedLimit] = Field(default_factory=list)
    """Limits on several microgrids together."""


class Pricing(Section):
    """The utility sets the microgrids' prices. Its tariff is then what it pays for energy."""

    min_per_kwh: NonNegative = 0.01
    """The lowest price."""
    max_per_kwh: Positive = 0.2
    """The highest."""
    max_daily_profit: NonNegative | None = None
    """Prices move toward the tariff until its profit is no more than this."""
    probe_range_per_kwh: Positive = 0.005
    """How far a probe's prices stray from those that it explores."""
    probes_per_slot: float = Field(default=2.5, ge=1, le=100)
    """Probes in a round, for each slot to be priced."""
    max_rounds: int = Field(default=5, ge=1, le=100)
    """The most rounds of probing and fitting in one search."""
    real_time: Literal["least-squares", "least-penalty", "off"] = "least-squares"
    """What it minimises when it prices again within the day."""
    mismatch_tolerance: Fraction = 0.02
    """The share of its schedule by which the exchange may stray before it does."""

    @model_validator(mode="after")
    def _band_is_open(self) -> Self:
        if self.min_per_kwh >= self.max_per_kwh:
            raise ValueError("min_per_kwh must be below max_per_kwh")
        return self
