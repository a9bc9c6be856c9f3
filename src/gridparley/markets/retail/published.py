"""A day's prices once they bind, and what the homes then do."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.retail.day import Day, Plan
from gridparley.markets.retail.houses import OFFSETS, Course, State
from gridparley.markets.retail.policies import Hold


@dataclass(frozen=True)
class Published:
    """Arrays are by interval of the day's plan, and then by house."""

    steps: range
    price_per_kwh: Floats
    offset_c: Floats
    course: Course
    held: Course
    """The same houses, had they kept their desired temperatures since the run began."""

    @classmethod
    def of(cls, day: Day, plan: Plan, held_start: State) -> Self:
        intervals = [len(hour) for hour in day.outlook.hours]
        offset_c = OFFSETS[plan.decision.choices] * day.rooms.houses.tolerance_c
        return cls(
            day.steps,
            np.repeat(plan.exchange.prices, intervals),
            np.repeat(offset_c, intervals, axis=0),
            day.follow(plan.decision),
            day.rooms.follow(Hold(day.rooms).decision.choices, held_start),
        )
