"""An appliance's one run a day, counted in intervals."""

import numpy as np

from gridparley.arrays import Floats, Ints
from gridparley.scenario.clock import MINUTES_PER_DAY, parse_clock
from gridparley.scenario.schema import Time
from gridparley.scenario.thermal import Appliance


class Runs:
    """If the simulation starts after a window's last start, that run began then."""

    def __init__(self, appliance: Appliance, time: Time) -> None:
        minutes, opens = time.interval_minutes, parse_clock(appliance.earliest)
        closes = opens + (parse_clock(appliance.deadline) - opens) % MINUTES_PER_DAY
        left = np.arange(appliance.minutes, 0, -minutes)
        self.name, self._per_day = appliance.name, time.steps_per_day
        self.shape_kw: Floats = appliance.power_kw * np.minimum(left / minutes, 1)
        """The mean power in each interval of a run."""
        self._first, self._last = -(-opens // minutes), closes // minutes - len(left)
        if appliance.max_delay_minutes is not None:
            self._last = min(self._last, (opens + appliance.max_delay_minutes) // minutes)
        self._day = (time.step(0) - 1 - self._last) // self._per_day
        """Of the last window that has had its run."""
        self._began = self._day * self._per_day + self._last

    @property
    def fits(self) -> bool:
        return self._first <= self._last

    def starts_by(self, steps: Ints) -> tuple[Ints, Ints]:
        """How many new runs must have begun by each step, and how many may have."""
        must, may = (
            np.maximum((steps - start) // self._per_day - self._day, 0)
            for start in (self._last, self._first)
        )
        return must, may

    def running_kw(self, steps: Ints) -> Floats:
        """Of the run that has begun already."""
        return np.append(self.shape_kw, 0.0).take(steps - self._began, mode="clip")

    def start(self, step: int) -> None:
        self._day, self._began = self._day + 1, step
