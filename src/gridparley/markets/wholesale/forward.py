"""What real time asks of the markets before it. They need no power flow."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from gridparley.arrays import Floats
from gridparley.markets.wholesale.terms import Dispatch, UnitOffers
from gridparley.tables import Tables

FeederForecast = Callable[[range], Floats]
"""Each feeder's import in MW, over the steps of one slot."""


@dataclass(frozen=True)
class Position:
    """What had been bought and sold for one slot, in all, once a stage had cleared."""

    dispatch: Dispatch
    native_mw: Floats
    feeders_mw: Floats
    """Both before the dispatch's `shed_mw`, which the buyers at a bus share."""
    stage: str = "day_ahead"
    """It begins the kinds of payment, as in `day_ahead_energy`."""


@dataclass(frozen=True)
class Standing:
    """Where the forward markets leave a slot."""

    positions: list[Position]
    """Each stage settles what it changed, at its own prices; real time settles the rest."""
    offers: UnitOffers
    """Those that real time clears."""
    forgone_mw: Floats | float = 0.0
    """By bus: flexible native load that was not bought, and so is not drawn."""
    load_parties: list[str] | None = None
    """By bus: who pays for the native load. By default all is one party."""
    balancing: Position | None = None
    """Real time on the DC network, if the market has worked it out for its own ends."""


class ForwardMarket(Protocol):
    """Steps only move on. A call also plays every slot that was passed over."""

    def plan_day(self, step: int, feeders_mw: FeederForecast) -> Floats:
        """At the start and at each midnight. Prices to plan on, as [step of that day, bus]."""

    def stand(self, step: int, feeders_mw: FeederForecast) -> Standing:
        """Once for each interval."""

    def tables(self) -> Tables:
        """Once for each interval, when it is committed."""
