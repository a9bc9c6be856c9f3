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
    """Without a bus it is placed for you. Its apparent power defaults to 1.1 times its power."""

    bus: Bus | None = None
    rating_kva: Positive | None = None


class ThermalUnit(Unit):
    power_kw: Positive
    min_kw: NonNegative = 0.0
    cost_per_h: NonNegative = 0.0
    cost_per_kwh: NonNegative
    cost_per_kw2h: NonNegative = 0.0
    fuel_value_per_kwh: Positive = 0.014
    ramp_kw_per_min: Positive | None = None
    initial_kw: NonNegative | None = None

    @model_validator(mode="after")
    def _within_its_range(self) -> Self:
        if max(self.min_kw, self.initial_kw or 0) > self.power_kw:
            raise ValueError("min_kw and initial_kw must be at most power_kw")
        if (self.initial_kw if self.initial_kw is not None else self.min_kw) < self.min_kw:
            raise ValueError("initial_kw must be at least min_kw")
        return self


class StorageUnit(Unit):
    power_kw: Positive
    capacity_kwh: Positive
    initial_soc: Fraction = 0.6
    min_soc: Fraction = 0.3
    max_soc: Fraction = 0.9
    final_soc: Fraction | None = None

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
    share: Positive
    kvar_per_kw: float = 0.0


class DailyLoad(Renewable):
    """Its owner may use it from `earliest` to `deadline`, or else at any time."""

    earliest: Clock | None = None
    deadline: Clock | None = None

    @model_validator(mode="after")
    def _has_both_ends(self) -> Self:
        if (self.earliest is None) != (self.deadline is None):
            raise ValueError("give both earliest and deadline, or neither")
        if self.earliest is not None and self.earliest == self.deadline:
            raise ValueError("earliest equals deadline; for all day, leave both out")
        return self


class CurtailableLoad(DailyLoad):
    curtailable_share: Fraction = 0.0
    comfort_exponent: Annotated[float, Field(gt=0, le=50)] = 3.0
    shares: list[LoadShare] = Field(default_factory=list)


class ShiftableLoad(DailyLoad):
    """Its profile is the schedule that its users would like."""

    power_kw: Positive


class Incident(Period):
    kind: Mishap


class Threat(Incident):
    probability: Fraction


class Microgrid(Section):
    name: Name
    bus: Bus | None = None
    buses: list[Bus] = Field(default_factory=list)
    link_kw: NonNegative
    load: CurtailableLoad
    shiftable_load: ShiftableLoad | None = None
    generator: ThermalUnit | None = None
    battery: StorageUnit | None = None
    pv: SolarUnit | None = None
    load_error: FirstAndLast = Field(default_factory=lambda: [0.0, 0.0])
    pv_error: FirstAndLast = Field(default_factory=lambda: [0.0, 0.0])
    disagreement: dict[Goal, float] = Field(default_factory=dict)
    events: list[Incident] = Field(default_factory=list)
    threats: list[Threat] = Field(default_factory=list)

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
    factors: dict[str, float] | None = None
    import_kw: NonNegative | None = None
    export_kw: NonNegative | None = None

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if self.import_kw is None and self.export_kw is None:
            raise ValueError("give import_kw, export_kw or both")
        return self


class Operation(Section):
    window: Literal["rolling", "day"] = "rolling"
    window_slots: int = Field(default=48, ge=1, le=2016)
    reactive_power: bool = False
    plan_voltages: bool = False
    emergency_mode: bool = False
    background_probability: Fraction = 0.0
    shared_limits: list[SharedLimit] = Field(default_factory=list)


class Pricing(Section):
    """The utility sets the microgrids' prices. Its tariff is then what it pays for energy."""

    min_per_kwh: NonNegative = 0.01
    max_per_kwh: Positive = 0.2
    max_daily_profit: NonNegative | None = None
    probe_range_per_kwh: Positive = 0.005
    probes_per_slot: float = Field(default=2.5, ge=1, le=100)
    max_rounds: int = Field(default=5, ge=1, le=100)
    real_time: Literal["least-squares", "least-penalty", "off"] = "least-squares"
    mismatch_tolerance: Fraction = 0.02

    @model_validator(mode="after")
    def _band_is_open(self) -> Self:
        if self.min_per_kwh >= self.max_per_kwh:
            raise ValueError("min_per_kwh must be below max_per_kwh")
        return self
