"""The interface that every bidding strategy shares: offer, then learn from the outcome."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Protocol

import numpy as np

from gridparley.arrays import Floats
from gridparley.scenario.checks import Findings
from gridparley.scenario.fields import Section
from gridparley.scenario.system import System

Stage = Literal["day_ahead", "hour_ahead"]


@dataclass(frozen=True)
class Plant:
    """What a bidder knows of itself. Energy costs `cost_per_mwh P + cost_per_mw2h P^2` an hour."""

    name: str
    p_min_mw: float
    p_max_mw: float
    cost_per_mwh: float
    cost_per_mw2h: float
    cost_per_h: float = 0.0
    """What it costs besides, whatever it makes."""
    cost_steps: tuple[tuple[float, float], ...] = ()
    """Rising (MW, price per MWh): above each output, the price stands for `cost_per_mwh`."""


@dataclass(frozen=True)
class Offer:
    """For one slot: `factor` times marginal cost, plus `markup_per_mwh`. By default, cost."""

    factor: float = 1.0
    markup_per_mwh: float = 0.0
    reserve_per_mwh: float | None = None
    down_per_mwh: float | None = None
    steps: tuple[tuple[float, float], ...] = ()
    """The customer auction takes these instead: blocks of (MW, price per MWh)."""


@dataclass(frozen=True)
class Insight:
    """What no real bidder knows. Arrays are by unit."""

    own: int
    informed: list[int]
    """The units that have this insight too."""
    plants: list[Plant]
    offers: list[list[Offer]]
    """[slot of the call][unit]: the latest made at this stage, for a day ahead a day earlier."""


@dataclass(frozen=True)
class Call:
    """A call for one offer in each of some slots."""

    stage: Stage
    slots: range
    """Counted from the study's first midnight, so warm-up days come first."""
    slots_per_day: int
    demand_mw: Floats
    """By slot: the operator's forecast of what the units must supply together."""
    price_cap_per_mwh: float
    insight: Insight | None = None
    """Only for a strategy with `full_information`."""

    @property
    def day(self) -> int:
        return self.slots.start // self.slots_per_day


class MarketView(Protocol):
    """What a bidder may ask about a slot's last clearing. Use it within `learn`; do not keep it."""

    @property
    def congested(self) -> bool:
        """Whether prices differ between buses."""

    def supply(self) -> tuple[Floats, Floats]:
        """The corners of all offers added together: rising prices per MWh, and MW."""

    def price_at(self, mw: float) -> float:
        """The price at the bidder's bus, had its output been fixed there. It costs a clearing."""


@dataclass(frozen=True)
class Outcome:
    """A slot as the bidder saw it, once its latest offer had cleared against the actual load."""

    slot: int
    offer: Offer
    """As it cleared, so after any mitigation."""
    mw: float
    price_per_mwh: float
    profit_per_h: float
    """Of all stages and reserves at true cost, and of any load that the bidder serves."""
    demand_mw: float
    price_cap_per_mwh: float = np.inf
    competitive_per_mwh: float = np.nan
    """The price at its bus, had all offered at cost."""
    pivotal: bool = False
    """Whether the other units together could not have met the demand."""
    market: MarketView | None = None


class Strategy(ABC):
    """One for each unit. Keep what it learns in plain attributes, and draw from `random` only."""

    Options: ClassVar[type[Section]] = Section
    """The keys of its `[strategies.NAME]` table."""
    market: ClassVar[Literal["nodal", "customer_auction"]] = "nodal"
    full_information: ClassVar[bool] = False

    def __init__(self, plant: Plant, options: Any, random: np.random.Generator) -> None:
        self.plant, self.options, self.random = plant, options, random

    @classmethod
    def check(cls, plant: Plant, options: Any, system: System) -> Findings:
        """Yield (place in the scenario, fault and remedy) for what this strategy cannot run."""
        return iter(())

    @abstractmethod
    def offer(self, call: Call) -> list[Offer]:
        """One for each of the call's slots."""

    def learn(self, outcome: Outcome) -> dict[str, float]:
        """Called after each slot. Returns its own columns for `bids.csv`, the same each time."""
        return {}
