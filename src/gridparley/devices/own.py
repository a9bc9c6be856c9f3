"""The interface of a user's own device: offer blocks of power, then advance."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from gridparley.arrays import Floats
from gridparley.scenario.fields import Section


@dataclass(frozen=True)
class Situation:
    """What a device knows of the open interval."""

    hour: float
    """Since the first midnight, at the interval's start."""
    interval_h: float
    tariff_per_kwh: Floats
    feed_in_per_kwh: Floats
    """Both are forecasts for the next 24 hours, by interval. The first entry is for this one."""
    highest_per_kwh: float
    """The most that a block may ask: a quarter of the value of lost load."""
    profile: float = 1.0
    """The present value of the device's `profile`, if it has one."""


@dataclass(frozen=True)
class Blocks:
    """A device's offer. Injection is positive."""

    lowest_kw: float = 0.0
    """Its injection when energy is free: zero, or less if it draws power."""
    steps: Sequence[tuple[float, float]] = ()
    """Each is (kW, price per kWh): it injects so much more, or draws less, above that price."""


@dataclass(frozen=True)
class Usage:
    """What an interval did to one device."""

    cost: float = 0.0
    """Its owner's real cost, such as fuel, wear or going without. Not what it pays for energy."""
    columns: Mapping[str, float] = field(default_factory=dict)
    """Its own for `devices.csv`; the same in each interval."""


class Device(ABC):
    """One stands for all in a group of homes. Keep its state in plain attributes."""

    Options: ClassVar[type[Section]] = Section
    """The keys of its `options` table."""

    def __init__(self, options: Any, random: np.random.Generator) -> None:
        self.options, self.random = options, random

    @abstractmethod
    def offer(self, now: Situation) -> Blocks:
        """Called once an interval. It must be able to hold any power that the blocks span."""

    def advance(self, now: Situation, kw: float) -> Usage:
        """Called once an interval, with its mean injection. State advances here only."""
        return Usage()
