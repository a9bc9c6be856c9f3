"""The rows that one interval adds to the results."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Column = Sequence[Any] | NDArray[np.generic]
Rows = dict[str, Column]
Tables = dict[str, Rows]


def one_row(**values: Any) -> Rows:
    return {name: [value] for name, value in values.items()}


def from_tuples(columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> Rows:
    return {name: [row[position] for row in rows] for position, name in enumerate(columns)}
