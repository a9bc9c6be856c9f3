"""The keys of a scenario with a transmission system, a wholesale market and several feeders."""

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


class LoadNoise(Section):
    """Added to the load profile, anew in each slot."""

    sigma: Fraction
    persistence: float = Field(default=0.99, ge=0, lt=1)
    lowest: NonNegative = 0.0
    highest: Positive | None = None

    @model_validator(mode="after")
    def _leaves_a_range(self) -> Self:
        if self.highest is not None and self.highest < self.lowest:
            raise ValueError("highest lies below lowest; correct one")
        return self


class Mitigation(Section):
    proxy_factor: float = Field(default=1.1, ge=1)
    competitive_lines: list[Bus] = Field(default_factory=list)
    competitive_trafos: list[Bus] = Field(default_factory=list)
    enabled: bool = True


class Wholesale(Section):
    day_ahead_minutes: int = Field(default=60, ge=1, le=240)
    retail_minutes: int | None = Field(default=None, ge=1, le=1440)
    cost_scale: Positive = 1.0
    shortage_per_mwh: Positive = 1000.0
    reserve_shortage_per_mwh: Positive = 250.0
    regulation_up_share: Fraction = 0.01
    regulation_down_share: Fraction = 0.01
    spinning_share: Fraction = 0.03
    reserve_minutes: Positive = 10.0
    strategy: str = "truthful"
    hour_ahead: bool = False
    price_cap_per_mwh: Positive | None = None
    warm_up_days: int = Field(default=0, ge=0, le=36_500)
    load_forecast: Literal["profile", "learned"] = "profile"
    load_noise: LoadNoise | None = None
    mitigation: Mitigation | None = None


class ServedLoad(Section):
    """Native load that a unit's owner must buy wholesale, and sells at a fixed rate."""

    buses: list[Bus] = Field(min_length=1)
    share: Fraction = 1.0
    rate_per_mwh: NonNegative


class Unit(Section):
    """A generator of the network. What is left open is read from the network."""

    name: Name | None = None
    bus: Bus | None = None
    element: Literal["gen", "sgen", "ext_grid"] | None = None
    index: int | None = None
    p_min_mw: NonNegative | None = None
    p_max_mw: NonNegative | None = None
    cost_per_mwh: float | None = None
    cost_per_mw2h: NonNegative | None = None
    ramp_mw_per_min: Positive | None = None
    reserve_per_mwh: NonNegative = 3.0
    regulation_down_per_mwh: NonNegative = 1.0
    strategy: str | None = None
    options: dict[str, Any] | None = None
    serves: ServedLoad | None = None


class Feeder(Section):
    name: FeederName
    bus: Bus
    copies: int = Field(default=1, ge=1, le=100_000)
    scenario: str | None = None
    network: str | None = None
    mechanism: str | None = None
    settings: dict[str, Any] = Field(default_factory=dict)
    outside: Literal["every-round", "held"] | None = None
    forecast_mw: float = 0.0
    substation_ratio: float = Field(default=1.0, ge=0.8, le=1.2)
    retail_adder_per_kwh: NonNegative = 0.08
    feed_in_share: Fraction = 1.0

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
    kind: Literal["line_outage", "trafo_outage", "unit_outage", "load_step", "price_spike"]
    branch: Bus | None = None
    unit: str | None = None
    bus: Bus | None = None
    p_mw: float | None = None
    q_mvar: float | None = None
    factor: Positive | None = None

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
    transmission: Network
    wholesale: Wholesale = Field(default_factory=Wholesale)
    units: list[Unit] = Field(default_factory=list)
    strategies: dict[str, dict[str, Any]] = Field(default_factory=dict)
    feeders: list[Feeder] = Field(default_factory=list)
    events: list[Event] = Field(default_factory=list)
    customer_auction: CustomerAuction | None = None
    frequency: Frequency | None = None
    voltage_control: VoltageControl | None = None

    def strategy_of(self, unit: Unit) -> str:
        return unit.strategy or self.wholesale.strategy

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
