"""The slots of a plan that runs to midnight. Each is a range of steps."""

import numpy as np

from gridparley.arrays import Floats
from gridparley.scenario.schema import Time


def slots_from(step: int, time: Time, minutes: int = 60) -> list[range]:
    """They keep to the clock, so the first may be cut short."""
    per_slot, per_day = minutes // time.interval_minutes, time.steps_per_day
    starts = range(step - step % per_slot, step - step % per_day + per_day, per_slot)
    return [range(max(start, step), start + per_slot) for start in starts]


def lengths_h(slots: list[range], time: Time) -> Floats:
    return time.interval_h * np.array([len(steps) for steps in slots])


def means(series: Floats, slots: list[range]) -> Floats:
    """The series is by step on its first axis, and repeats."""
    return np.array([series.take(steps, axis=0, mode="wrap").mean(axis=0) for steps in slots])
