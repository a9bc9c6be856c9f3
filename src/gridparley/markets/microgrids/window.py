"""What the microgrids plan over, and the plan that comes of it."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from gridparley.arrays import Floats
from gridparley.devices.microgrid import Dispatch, Outlook
from gridparley.markets.bargaining.distributed import Talks
from gridparley.markets.bargaining.problem import Named, Problem, Stake
from gridparley.markets.microgrids.model import MicrogridModel, dispatch_of
from gridparley.markets.microgrids.relaxation import Slack
from gridparley.scenario.microgrids import Goal

_IMBALANCES = ("shortfall_kw", "surplus_kw", "shortfall_kvar", "surplus_kvar")


@dataclass(frozen=True)
class Stakes:
    """One microgrid's. They are fixed while it re-bargains, or a limit would shift its power."""

    by_goal: dict[Goal, Stake]
    mean_slots: int


class Clause(Protocol):
    """A mechanism's addition to the problem of least cost."""

    def add(self, problem: Problem, models: list[MicrogridModel], cost_per_price: float) -> None:
        """`cost_per_price` turns a price per kWh into a quantity's `cost`."""


@dataclass(frozen=True)
class Window:
    outlooks: list[Outlook]
    price: Floats
    spread: Floats
    """By how much the feed-in price lies below `price`."""
    stakes: list[Stakes]
    is_pooled: bool = False
    """If so, the spread is paid on the microgrids' net export together, not on each one's."""
    clauses: tuple[Clause, ...] = ()


@dataclass(frozen=True)
class Deal:
    """The first slot's local trade, by microgrid. The rest of each link is with the utility."""

    sold_kw: Floats
    """A purchase is negative."""
    price: Floats
    nodal_prices: dict[str, Floats] = field(default_factory=dict)
    """For each connected microgrid, at its `connection_buses`."""

    @property
    def prices(self) -> Floats:
        return np.concatenate([self.price, *self.nodal_prices.values()])


@dataclass(frozen=True)
class Bargain:
    window: Window
    problem: Problem
    slacks: list[Slack]
    plan: Named
    unmet: frozenset[int] = frozenset()
    settled: bool = True
    """If not, the plan is feasible but not proven best."""
    shadow_prices: Named = field(default_factory=dict)
    """At least cost: what one more kWh on the right side of each named row would save."""
    talks: Talks | None = None
    central_gap_kw: float = np.nan
    """For agents: how far their dispatch is from the central one."""
    deal: Deal | None = None

    @property
    def agreed(self) -> list[Dispatch]:
        """The first slot of each microgrid's plan."""
        return [dispatch_of(each, self.plan) for each in self.window.outlooks]

    def now(self, quantity: str) -> Floats:
        """By microgrid, in the first slot. Zero for one that lacks the quantity."""
        names = [each.spec.name for each in self.window.outlooks]
        return np.array([self.plan.get((name, quantity), [0.0])[0] for name in names])

    def imbalance_kva(self, outlook: Outlook) -> float:
        """In the first slot, after every relaxation."""
        return sum(self.plan.get((outlook.spec.name, name), [0.0])[0] for name in _IMBALANCES)

    @property
    def exchange_kw(self) -> Floats:
        """The cluster's import in each slot."""
        links = [values for (_, name), values in self.plan.items() if name == "link_kw"]
        return np.sum([0 * self.window.price, *links], axis=0)
