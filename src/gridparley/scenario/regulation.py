"""The keys of regulation, load following and the frequency model."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gridparley.scenario.clock import MINUTES_PER_DAY, parse_clock
from gridparley.scenario.fields import (
    Bus,
    Fraction,
    Name,
    NonNegative,
    Period,
    Positive,
    Section,
    Shape,
)

# It names HELICS keys.
AreaName = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$")]


class RegulationMarket(Section):
    design: Literal["flat", "price-based", "response-based"] = "flat"
    window_minutes: Positive = 10.0
    fast_window_minutes: Positive = 5.0
    fast_mw_per_min: Positive = 10.0
    requirement_share: Fraction = 0.01


class Agc(Section):
    participation: Literal["equal", "ramp", "capacity", "inverse-price"] = "ramp"
    proportional_gain: NonNegative = 0.0
    integral_gain_per_s: NonNegative = 0.03
    anti_windup: bool = True
    fast_share: Fraction | None = None
    fast_first_s: NonNegative = 0.0
    load_following: Literal["bilateral", "third-party"] = "bilateral"


class Machine(Section):
    """How a unit responds. A droop or a governor lag of zero means that it has none."""

    inertia_s: float = Field(default=5.0, ge=0, le=1000)
    droop: Fraction = 0.05
    governor_s: float = Field(default=0.08, ge=0, le=1000)
    turbine_s: float = Field(default=0.3, ge=0.02, le=1000)
    on_agc: bool = True
    offer_per_mwh: NonNegative | None = None

    @model_validator(mode="after")
    def _can_be_followed(self) -> Self:
        if 0 < self.governor_s < 0.02 or 0 < self.droop < 0.001:
            raise ValueError("governor_s must be 0 or at least 0.02, and droop 0 or at least 0.001")
        return self


class NamedMachine(Machine):
    name: str


class ControlArea(Section):
    name: AreaName
    buses: list[Bus] | None = None
    up_mw: NonNegative | None = None
    down_mw: NonNegative | None = None
    noise_mw: NonNegative = 0.0


class Tie(Section):
    areas: list[str] = Field(min_length=2, max_length=2)
    mw_per_rad: Positive


class BusLoad(Period):
    bus: Bus

    @property
    def start_minute(self) -> int:
        return self.day * MINUTES_PER_DAY + parse_clock(self.start)


class Disturbance(BusLoad):
    p_mw: float


class Contract(BusLoad):
    name: Name
    unit: str
    p_mw: Positive
    profile: Shape | None = None
    price_per_mwh: NonNegative


class BatteryOffer(Section):
    feeder: str
    share: Fraction = 1.0
    offer_per_mwh: NonNegative | None = None
    ramp_mw_per_min: Positive | None = None

    @property
    def name(self) -> str:
        return f"{self.feeder}/batteries"


class Frequency(Section):
    step_s: float = Field(default=2.0, ge=0.1, le=30)
    nominal_hz: float = Field(default=60.0, ge=10, le=400)
    band_hz: Positive = 0.006
    load_damping: NonNegative = 1.0
    ramp_limits: Literal["setpoint", "output"] = "setpoint"
    noise_correlation_s: Positive = 120.0
    record_units: bool = True
    market: RegulationMarket = Field(default_factory=RegulationMarket)
    agc: Agc = Field(default_factory=Agc)
    machines: Machine = Field(default_factory=Machine)
    units: list[NamedMachine] = Field(default_factory=list)
    areas: list[ControlArea] = Field(default_factory=list)
    ties: list[Tie] = Field(default_factory=list)
    disturbances: list[Disturbance] = Field(default_factory=list)
    contracts: list[Contract] = Field(default_factory=list)
    batteries: list[BatteryOffer] = Field(default_factory=list)

    @property
    def step_ms(self) -> int:
        return round(1000 * self.step_s)
