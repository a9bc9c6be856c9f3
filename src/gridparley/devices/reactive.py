"""The reactive power that goes with a load."""

from typing import TypeVar

import numpy as np

from gridparley.arrays import Floats

ValuesT = TypeVar("ValuesT", float, Floats)


def kvar_per_kw_at(power_factor: ValuesT) -> ValuesT:
    return np.tan(np.arccos(power_factor))
