"""The keys of a scenario with a transmission system, a wholesale market and several feeders."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from gridparley.scenario.customer_auction import CustomerAuction
from gridparley.scenario.fields import (
    Bus,
    Fraction,
    Name,
    NonNegative,
    Period,
    Positive,
    Section,
)
from gridparley.scenario.regulation import Frequency
from gridparley.scenario.schema import Common, Network, Scenario
from gridparley.scenario.voltage import VoltageControl

# It names files and HELICS keys.
FeederName = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$")]
CostStep = Annotated[list[float], Field(min_length=2, max_length=2)]


class LoadNoise(Section):
    """Added to the load profile, anew in each slot."""

    sigma: Fraction
    """The standard deviation of each slot's normal draw, which is added to the profile."""
    persistence: float = Field(default=0.99, ge=0, lt=1)
    """The share of the last slot's noise that remains."""
    lowest: NonNegative = 0.0
    """The least that profile and noise may add up to."""
    highest: Positive | None = None
    """The most."""

    @model_validator(mode="after")
    def _leaves_a_range(self) -> Self:
        if self.highest is not None and self.highest < self.lowest:
            raise ValueError("highest lies below lowest; correct one")
        return self


class Mitigation(Section):
    proxy_factor: float = Field(default=1.1, ge=1)
    """A flagged unit's offer is cut to this multiple of its marginal cost."""
    competitive_lines: list[Bus] = Field(default_factory=list)
    """The lines whose limits the first run keeps, also as two buses: `"3-4"`."""
    competitive_trafos: list[Bus] = Field(default_factory=list)
    """The same for transformers."""
    enabled: bool = True
    """Lets a variant or a sweep switch the rule off."""


class Wholesale(Section):
    day_ahead_minutes: int = Field(default=60, ge=1, le=240)
    """The length of a slot: a multiple of the interval that divides a day."""
    retail_minutes: int | None = Field(default=None, ge=1, le=1440)
    """How often the feeders' tariffs move; likewise. Default: every interval."""
    cost_scale: Positive = 1.0
    """Multiplies the costs that are read from the network."""
    shortage_per_mwh: Positive = 1000.0
    """The price at which native load is shed."""
    reserve_shortage_per_mwh: Positive = 250.0
    """The price of missing reserve."""
    regulation_up_share: Fraction = 0.01
    """Upward regulation to buy, as a share of the forecast demand."""
    regulation_down_share: Fraction = 0.01
    """The same downward."""
    spinning_share: Fraction = 0.03
    """The same for spinning reserve."""
    reserve_minutes: Positive = 10.0
    """A unit must be able to reach its reserves within this time."""
    strategy: str = "truthful"
    """How units bid that name no strategy: a name, or `file.py:Class`."""
    hour_ahead: bool = False
    """Clear once more before each slot, with new offers."""
    price_cap_per_mwh: Positive | None = None
    """Energy prices are cut off here in every stage. Offers still set the dispatch."""
    warm_up_days: int = Field(default=0, ge=0, le=36_500)
    """Days of the forward markets before the first interval."""
    load_forecast: Literal["profile", "learned"] = "profile"
    """Whether the operator expects the load profile, or learns from past load."""
    load_noise: LoadNoise | None = None
    """With this table, the actual load strays from its profile."""
    mitigation: Mitigation | None = None
    """With this table, offers that a bottleneck favours are cut."""


class ServedLoad(Section):
    """Native load that a unit's owner must buy wholesale, and sells at a fixed rate."""

    buses: list[Bus] = Field(min_length=1)
    """Where the load is."""
    share: Fraction = 1.0
    """The owner's share of the load there."""
    rate_per_mwh: NonNegative
    """The rate at which it sells."""


class Unit(Section):
    """Changes to one generator of the network. Pick it by `bus`, or by `element` and `index`."""

    name: Name | None = None
    """Its name in the results and in other keys. Default: `unit-BUS`."""
    bus: Bus | None = None
    """Its bus."""
    element: Literal["gen", "sgen", "ext_grid"] | None = None
    """Its table in the pandapower net."""
    index: int | None = None
    """Its index in that table."""
    p_min_mw: float | None = None
    """Its lowest output; below zero, it may draw power. Default: the network's."""
    p_max_mw: float | None = None
    """Its highest output. Default: the network's."""
    cost_per_mwh: float | None = None
    """The linear term of its true cost. Default: the network's."""
    cost_per_mw2h: NonNegative | None = None
    """The quadratic term. Default: the network's, or 0."""
    cost_per_h: float | None = None
    """The constant term, while in service. Default: the network's, unless both terms are set."""
    cost_steps: list[CostStep] | None = None
    """Rising `[MW, per MWh]` pairs: the linear term above each output. Default: the network's."""
    ramp_mw_per_min: Positive | None = None
    """How fast it moves either way. Default: 5 % of the most it makes or draws; a load, 100 %."""
    reserve_per_mwh: NonNegative = 3.0
    """Its offer for upward regulation and spinning reserve."""
    regulation_down_per_mwh: NonNegative = 1.0
    """Its offer for downward regulation."""
    strategy: str | None = None
    """How it bids. Default: `wholesale.strategy`, or `truthful` if it can only draw power."""
    options: dict[str, Any] | None = None
    """Changes to `[strategies.NAME]`, for this unit alone."""
    serves: ServedLoad | None = None
    """Load that its owner supplies."""

    @model_validator(mode="after")
    def _cost_is_convex(self) -> Self:
        for (mw, per_mwh), (next_mw, next_per_mwh) in pairwise(self.cost_steps or ()):
            if next_mw <= mw or next_per_mwh < per_mwh:
                raise ValueError("cost_steps must rise in both output and price; sort or correct")
        return self

    @property
    def is_load(self) -> bool:
        """Whether it can only draw power. Its negative cost is then the value of what it draws."""
        return (self.p_min_mw or 0) < 0 and (self.p_max_mw or 0) <= 0


class Feeder(Section):
    """Give either `scenario` or `outside`."""

    name: FeederName
    """Its name in the results and in HELICS keys."""
    bus: Bus
    """The transmission bus that feeds it."""
    copies: int = Field(default=1, ge=1, le=100_000)
    """How many like feeders are at this bus."""
    scenario: str | None = None
    """A scenario of one feeder. Its time, seed and utilities are replaced."""
    network: str | None = None
    """Changes that scenario as `--network` does."""
    mechanism: str | None = None
    """Changes it as `--mechanism` does."""
    settings: dict[str, Any] = Field(default_factory=dict)
    """Changes any of its keys, as `--set` does."""
    outside: Literal["every-round", "held"] | None = None
    """An outside federate plays it, and answers every round or has its last value held."""
    forecast_mw: float = 0.0
    """What one copy of an outside feeder buys a day ahead."""
    substation_ratio: float = Field(default=1.0, ge=0.8, le=1.2)
    """Its source voltage over the bus's voltage: an ideal transformer."""
    retail_adder_per_kwh: NonNegative = 0.08
    """Its tariff is the nodal price plus this."""
    feed_in_share: Fraction = 1.0
    """Its feed-in price is this share of the nodal price."""

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if (self.scenario is None) == (self.outside is None):
            raise ValueError("give either a scenario for the feeder, or `outside`")
        return self


_EVENT_KEYS = {
    "line_outage": {"branch"},
    "trafo_outage": {"branch"},
    "unit_outage": {"unit"},
    "load_step": {"bus", "p_mw"},
    "price_spike": {"factor"},
}


class Event(Period):
    """It is in force in the intervals that start within it. The summary names an event that lies
    outside the run.
    """

    kind: Literal["line_outage", "trafo_outage", "unit_outage", "load_step", "price_spike"]
    """What happens."""
    branch: Bus | None = None
    """What an outage opens, also as two buses: `"6-8"`."""
    unit: str | None = None
    """The unit that trips, never the slack; or the one whose offer spikes, if not all do."""
    bus: Bus | None = None
    """Where a `load_step` is."""
    p_mw: float | None = None
    """The load that it adds."""
    q_mvar: float | None = None
    """The reactive load that it adds. Default: 0."""
    factor: Positive | None = None
    """Multiplies the energy offers in a `price_spike`; a dispatchable load's only if named."""

    @model_validator(mode="after")
    def _has_the_keys_of_its_kind(self) -> Self:
        needed = _EVENT_KEYS[self.kind]
        optional = {"load_step": {"q_mvar"}, "price_spike": {"unit"}}.get(self.kind, set())
        given = self.model_dump(exclude_none=True).keys() - {"kind", "day", "start", "minutes"}
        if not needed <= given <= needed | optional:
            also = f", may have {', '.join(optional)}," if optional else ""
            raise ValueError(
                f"a {self.kind} needs {' and '.join(sorted(needed))}{also} and no other key"
            )
        return self


class System(Common):
    """A transmission network, a wholesale market and any number of feeders."""

    transmission: Network
    """The transmission network. It is balanced, and its taps hold."""
    wholesale: Wholesale = Field(default_factory=Wholesale)
    """The market's stages, reserves and shortage prices."""
    units: list[Unit] = Field(default_factory=list)
    """Changes to the network's generators."""
    strategies: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """By name, each strategy's options."""
    feeders: list[Feeder] = Field(default_factory=list)
    """The feeders under the network."""
    events: list[Event] = Field(default_factory=list)
    """Outages, load steps and price spikes."""
    customer_auction: CustomerAuction | None = None
    """With this table, an auction among customers replaces the day-ahead market."""
    frequency: Frequency | None = None
    """With this table, regulation is auctioned and the frequency simulated."""
    voltage_control: VoltageControl | None = None
    """With this table, taps and generators control the voltages."""

    def strategy_of(self, unit: Unit) -> str:
        # A seller's markup would have a load bid more than its power is worth.
        return unit.strategy or ("truthful" if unit.is_load else self.wholesale.strategy)

    @property
    def is_market_study(self) -> bool:
        """Whether the forward markets are more than a day-ahead schedule at cost."""
        wholesale = self.wholesale
        return bool(
            self.customer_auction
            or self.strategies
            or self.negotiation.grid == "none"
            or wholesale.hour_ahead
            or wholesale.warm_up_days
            or wholesale.load_noise
            or wholesale.load_forecast != "profile"
            or wholesale.mitigation
            or any(unit.serves or self.strategy_of(unit) != "truthful" for unit in self.units)
        )

    def events_at(self, interval: int, *kinds: str) -> list[Event]:
        return [
            each
            for each in self.events
            if each.kind in kinds and self.time.starts_in(each, interval)
        ]

    def outages_at(self, interval: int) -> frozenset[tuple[str, int]]:
        """pandapower's table and index of each element that is out. Events must be resolved."""
        indices = {unit.name: (str(unit.element), unit.index or 0) for unit in self.units}
        return frozenset(
            indices[event.unit]
            if event.unit
            else (event.kind.removesuffix("_outage"), event.branch or 0)
            for event in self.events_at(interval, "line_outage", "trafo_outage", "unit_outage")
        )


AnyScenario = Scenario | System


def model_of(table: dict[str, Any]) -> type[Scenario] | type[System]:
    return System if "transmission" in table else Scenario
