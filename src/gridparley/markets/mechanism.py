"""The interface that every mechanism shares: clear under the grid's limits, then commit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from gridparley.arrays import Bools, Complexes, Floats
from gridparley.markets.book import Book
from gridparley.scenario.checks import Findings
from gridparley.scenario.fields import Section
from gridparley.scenario.schema import Home, Limits


@dataclass(frozen=True)
class LossModel:
    added_kw: float
    """Feeder losses, less what they would be without the homes."""
    per_kw: Floats
    per_kvar: Floats
    curvature: Floats


@dataclass(frozen=True)
class GridFeedback:
    """The grid's answer to the last clearing. Columns are groups of homes; powers are group totals.

    The limits read `per_kw @ (kw - at_kw) + per_kvar @ (kvar - at_kvar) <= room`.
    """

    at_kw: Floats
    at_kvar: Floats
    limit_ids: list[int]
    per_kw: Floats
    per_kvar: Floats
    room: Floats
    losses: LossModel | None = None
    loading_percent: Floats | None = None
    """For each limit on a branch, its present loading; NaN for a voltage."""
    imports_kva: Complexes | None = None
    """What each microgrid took through its link or, in an island, beyond its setpoints."""
    ahead: dict[int, "GridFeedback"] = field(default_factory=dict)
    """The same for each later step of a plan."""
    waived: int = 0
    """How many limits are broken, but have no row in force: relief for them would be futile."""

    @property
    def is_voltage(self) -> Bools:
        """By limit."""
        given = self.loading_percent
        return np.full(len(self.room), True) if given is None else np.isnan(given)

    def margins(self, settings: Limits) -> Floats:
        """How far inside each limit its `room` ends."""
        return np.where(self.is_voltage, settings.margin_vm_pu, settings.margin_loading_percent)


@dataclass(frozen=True)
class Clearing:
    """One outcome. Arrays are for one home of each group, and prices are per kWh."""

    purchase_kw: Floats
    purchase_price: Floats
    award_kw: Floats
    """Sold in the local market."""
    award_price: Floats
    feed_in_kw: Floats
    charge: Floats
    """Paid by each kWh drawn at the home's bus, and earned by each kWh injected there."""
    shed_kw: Floats
    utility_price: float
    """At which the utility makes up the difference between purchases and awards."""
    losses_kw: float | None = None
    """Losses bought in the clearing and paid for out of the charges. If None, buyers share them."""
    converged: bool = True
    detail: Any = None
    """The mechanism's own notes, handed back to `commit`."""
    transfer_per_h: Floats | None = None
    """Side payments that each home receives. They must add up to zero."""

    @property
    def net_kw(self) -> Floats:
        return self.award_kw + self.feed_in_kw - self.purchase_kw

    @property
    def prices(self) -> Floats:
        """All the prices that must come to rest before the negotiation has converged."""
        return np.concatenate([self.purchase_price, self.award_price, self.charge])


@dataclass(frozen=True)
class Review:
    """A mechanism's own columns for `intervals.csv` and `agents.csv`; the same in each interval."""

    interval: dict[str, float | str] = field(default_factory=dict)
    agents: dict[str, Floats] = field(default_factory=dict)


class Mechanism(ABC):
    """The first line of a subclass's docstring describes it in `gridparley list`."""

    Options: ClassVar[type[Section]] = Section
    """The keys of its `[mechanisms.NAME]` table."""
    needs_losses: ClassVar[bool] = False

    def __init__(self, homes: list[Home], options: Any) -> None:
        self.homes = homes
        self.options = options

    @classmethod
    def check(cls, homes: list[Home], options: Any) -> Findings:
        """Yield (place in the scenario, fault and remedy) for what this mechanism cannot run."""
        return iter(())

    @abstractmethod
    def clear(self, book: Book, grid: GridFeedback | None) -> Clearing:
        """Called once a round. `grid` is None in an interval's first round."""

    def import_kw(self, book: Book, clearing: Clearing, tariff: Floats, feed_in: Floats) -> Floats:
        """The homes' net import at other pairs of prices, under the same charges.

        It is the feeder's bid to a wholesale market. An estimate will do, and only costs rounds.
        The default is for homes that trade with each other at cost.
        """
        at_tariff, at_feed_in = (
            (book.purchase_kw(price) - book.export_kw(price)) @ book.count
            for price in (tariff[:, None] + clearing.charge, feed_in[:, None] + clearing.charge)
        )
        return np.maximum(at_tariff, 0) + np.minimum(at_feed_in, 0)

    def commit(self, book: Book, clearing: Clearing, delivered_kw: Floats) -> Review:
        """Called once an interval, with the clearing that bound. Learning belongs here only."""
        return Review()
