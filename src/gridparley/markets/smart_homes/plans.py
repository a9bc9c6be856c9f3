"""What the homes mean to do."""

from dataclasses import dataclass, field

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.smart_homes.household import Action


@dataclass(frozen=True)
class Plan:
    """One home's."""

    action: Action
    scheduled_kw: Floats
    """Expected in each slot. The first is the action's."""
    solver: str
    """`optimal` within the gap, `stopped` at a limit, or a fallback: `last-plan`, `thermostat`."""
    gap: float = np.nan
    expected_cost: float = np.nan
    """Of the scheduled devices' energy, to the horizon."""
    following: Action | None = None
    """For the next slot, in the likeliest scenario."""
    values: dict[str, Floats] = field(default_factory=dict)
    """The model's variables, by node."""


@dataclass(frozen=True)
class Offer:
    """One round's plans, by kind of home."""

    plans: list[Plan]
    price_per_kwh: float
    """The first slot's, when they were made."""
    first_kw: Floats
    """What each home first meant to schedule in this interval."""
    is_solved: bool
    friction: float = 0.0
    """The share of the price level that a change of plan had to save."""
    hopeless_steps: frozenset[int] = frozenset()
    """Later steps with a limit that no plan could keep."""

    @property
    def scheduled_kw(self) -> Floats:
        return np.array([plan.scheduled_kw for plan in self.plans])
