"""What the negotiation needs of a feeder's market, whoever its participants are."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from gridparley.arrays import Complexes, Floats
from gridparley.markets.mechanism import GridFeedback
from gridparley.markets.settlement import Metering
from gridparley.tables import Tables


@dataclass(frozen=True)
class Stance:
    """What a clearing means to the negotiation, beyond its injections."""

    powers_kw: Floats
    prices: Floats
    """Both must come to rest."""
    converged: bool
    balanced: bool = True
    shed_kw: float = 0.0
    turning_prices: Floats = field(default_factory=lambda: np.zeros(0))
    """Negative prices at which exports change so sharply that a bid must have a point there."""
    islands: dict[int, int | None] = field(default_factory=dict)
    """By the position of each islanded microgrid: the bus that holds its voltage, if any."""
    wants_losses: bool = False
    wants_voltages: bool = False
    """A linear limit for the voltage at every site, broken or not."""
    ahead_kva: dict[int, Complexes] = field(default_factory=dict)
    """A plan's injections at later steps. It binds only once the grid has checked them all."""


class LocalMarket(Protocol):
    """For each interval in order: `open`, `clear` once or more, `deliver`, then `commit`.

    Injections are listed by the scenario's `connections`.
    """

    book: Any
    """The open interval's inputs. They are put back to those of the round that binds."""

    def open(self, interval: int) -> Any: ...

    def clear(self, grid: GridFeedback | None = None) -> Any: ...

    def stance(self, clearing: Any) -> Stance: ...

    def agreed_kva(self, clearing: Any) -> Complexes: ...

    def deliver(self, clearing: Any) -> Any: ...

    def delivered_kva(self, delivery: Any) -> Complexes: ...

    def commit(self, clearing: Any, delivery: Any, metering: Metering | None = None) -> Tables: ...

    def expect(self, tariff: Floats, feed_in: Floats) -> None:
        """A day of prices to plan on, from midnight."""

    def reprice(self, tariff: float, feed_in: float | None = None) -> None:
        """Change the open interval's prices."""

    def forecast_kw(self, steps: range) -> float:
        """The participants' mean net demand."""

    def import_kw(self, clearing: Any, tariff: Floats, feed_in: Floats) -> Floats:
        """An estimate of their net import at other pairs of prices."""
