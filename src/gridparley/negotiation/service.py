"""A service is bought beside energy, and takes part in the same rounds."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.settlement import Ledger
from gridparley.negotiation.area import Cleared
from gridparley.negotiation.coupling import Wholesale
from gridparley.negotiation.delivery import PendingCommit
from gridparley.negotiation.messages import Answer, Order
from gridparley.tables import Tables


@dataclass(frozen=True)
class Award:
    """A service's part of one round."""

    outcome: Any = None
    powers_kw: Floats = field(default_factory=lambda: np.zeros(0))
    """They must come to rest, and keep their number through an interval."""
    converged: bool = True


@dataclass(frozen=True)
class Plan:
    """All that one round decided."""

    cleared: dict[str, Cleared]
    wholesale: Wholesale | None
    orders: dict[str, Order]
    awards: dict["Service", Award] = field(default_factory=dict)


class Service:
    """For each interval in order: `open`, `amend` once or more, `bind`, `deliver`, `commit`."""

    def open(self, interval: int) -> None:
        """After the energy markets have opened."""

    def amend(self, plan: Plan, last: tuple[Plan, Answer] | None) -> Award:
        """Add to the orders of a round whose energy has just been cleared."""
        return Award()

    def bind(self, plan: Plan, answer: Answer, pending: PendingCommit) -> None:
        """The plan binds, and nothing is delivered yet. `answer` is the grid's check of it."""

    def deliver(self, plan: Plan, pending: PendingCommit) -> None:
        """The feeders' markets have delivered. Add what the service did in the interval."""

    def commit(self, plan: Plan, answer: Answer, ledger: Ledger) -> Tables:
        """`ledger` is the wholesale market's; the payments entered must net to zero."""
        return {}
