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
    """Which auctions are held, and how their winners are paid."""
    window_minutes: Positive = 10.0
    """A unit offers what it can reach within this time."""
    fast_window_minutes: Positive = 5.0
    """The same in the fast auction of `response-based`."""
    fast_mw_per_min: Positive = 10.0
    """A unit with this ramp or more is fast."""
    requirement_share: Fraction = 0.01
    """What an area buys in each direction, as a share of its load."""


class Agc(Section):
    participation: Literal["equal", "ramp", "capacity", "inverse-price"] = "ramp"
    """What a unit's share of a call follows. `capacity` is its award."""
    proportional_gain: NonNegative = 0.0
    """`Kp`, on the area control error."""
    integral_gain_per_s: NonNegative = 0.03
    """`Ki`, on its integral."""
    anti_windup: bool = True
    """An integrator pauses while its units are still ramping."""
    fast_share: Fraction | None = None
    """The fast units' share of a call. Default: one pool, or 0 with `fast_first_s`."""
    fast_first_s: NonNegative = 0.0
    """How long the slow units hold still after an upset."""
    load_following: Literal["bilateral", "third-party"] = "bilateral"
    """Whether each unit has a control error of its own, or sellers only follow contracts."""


class Machine(Section):
    """How every unit responds. Inertia and droop are on its `p_max_mw`."""

    inertia_s: float = Field(default=5.0, ge=0, le=1000)
    """`H`, its inertia constant."""
    droop: Fraction = 0.05
    """`R`: at least 0.001, or 0 for no governor response."""
    governor_s: float = Field(default=0.08, ge=0, le=1000)
    """`Tg`, the governor's lag: at least 0.02, or 0 for none."""
    turbine_s: float = Field(default=0.3, ge=0.02, le=1000)
    """`Tt`, the turbine's lag."""
    on_agc: bool = True
    """Whether it offers regulation."""
    offer_per_mwh: NonNegative | None = None
    """Its price for a MW of regulation for an hour. Default: its marginal cost."""

    @model_validator(mode="after")
    def _can_be_followed(self) -> Self:
        if 0 < self.governor_s < 0.02 or 0 < self.droop < 0.001:
            raise ValueError("governor_s must be 0 or at least 0.02, and droop 0 or at least 0.001")
        return self


class NamedMachine(Machine):
    """Changes to `[frequency.machines]`, for one unit."""

    name: str
    """The unit's name."""


class ControlArea(Section):
    name: AreaName
    """Its name in the results and in HELICS keys."""
    buses: list[Bus] | None = None
    """Its buses. One area may leave them out, and takes the rest."""
    up_mw: NonNegative | None = None
    """The upward regulation that it buys. Default: by `requirement_share`."""
    down_mw: NonNegative | None = None
    """The same downward. Default: by `requirement_share`."""
    noise_mw: NonNegative = 0.0
    """The standard deviation of the noise in its load."""


class Tie(Section):
    areas: list[str] = Field(min_length=2, max_length=2)
    """The areas that it joins."""
    mw_per_rad: Positive
    """`T`, its stiffness."""


class BusLoad(Period):
    bus: Bus
    """Where the load is."""

    @property
    def start_minute(self) -> int:
        return self.day * MINUTES_PER_DAY + parse_clock(self.start)


class Disturbance(BusLoad):
    """A load step that the market never sees. It can begin in any minute."""

    p_mw: float
    """The load that it adds."""


class Contract(BusLoad):
    """A unit serves a buyer's load outside the market."""

    name: Name
    """The buyer's name."""
    unit: str
    """The seller's name."""
    p_mw: Positive
    """The load."""
    profile: Shape | None = None
    """Multiplies `p_mw`."""
    price_per_mwh: NonNegative
    """What the buyer pays the seller."""


class BatteryOffer(Section):
    """The home batteries of a feeder offer regulation as one unit."""

    feeder: str
    """The feeder's name."""
    share: Fraction = 1.0
    """The share of their room that is offered."""
    offer_per_mwh: NonNegative | None = None
    """Their price for a MW for an hour. Default: their mean wear cost."""
    ramp_mw_per_min: Positive | None = None
    """How fast they move. Default: full power in 10 s."""

    @property
    def name(self) -> str:
        return f"{self.feeder}/batteries"


class Frequency(Section):
    step_s: float = Field(default=2.0, ge=0.1, le=30)
    """AGC's period, and the federate's step. It must divide a minute."""
    nominal_hz: float = Field(default=60.0, ge=10, le=400)
    """The nominal frequency."""
    band_hz: Positive = 0.006
    """Within this of nominal, the frequency has settled."""
    load_damping: NonNegative = 1.0
    """The percent by which load changes for a percent of frequency."""
    ramp_limits: Literal["setpoint", "output"] = "setpoint"
    """What ramps limit. On the `output`, they slow the governors too."""
    noise_correlation_s: Positive = 120.0
    """The time constant of the areas' noise."""
    record_units: bool = True
    """Write `agc.csv`, which has 43,200 rows a day for each unit at steps of 2 s."""
    market: RegulationMarket = Field(default_factory=RegulationMarket)
    """The regulation auctions."""
    agc: Agc = Field(default_factory=Agc)
    """Automatic generation control."""
    machines: Machine = Field(default_factory=Machine)
    """The dynamics of all units."""
    units: list[NamedMachine] = Field(default_factory=list)
    """Those of single units."""
    areas: list[ControlArea] = Field(default_factory=list)
    """Control areas. Default: one, named `system`."""
    ties: list[Tie] = Field(default_factory=list)
    """They must join all areas. Without any, all areas turn at one frequency."""
    disturbances: list[Disturbance] = Field(default_factory=list)
    """Load steps."""
    contracts: list[Contract] = Field(default_factory=list)
    """Bilateral load following."""
    batteries: list[BatteryOffer] = Field(default_factory=list)
    """Feeders whose batteries regulate."""

    @property
    def step_ms(self) -> int:
        return round(1000 * self.step_s)
