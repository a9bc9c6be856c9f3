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


def stack(parts: Sequence[Rows]) -> Rows:
    """One part below the other. A column that a part lacks is empty there."""
    if len(parts) == 1:
        return parts[0]
    blanks = [[None] * len(next(iter(part.values()))) for part in parts]
    return {
        name: _joined([part.get(name, blank) for part, blank in zip(parts, blanks, strict=True)])
        for name in dict.fromkeys(name for part in parts for name in part)
    }


def _joined(columns: list[Column]) -> Column:
    if all(isinstance(each, np.ndarray) and each.dtype == np.float64 for each in columns):
        return np.concatenate(columns)
    values: list[Any] = []
    for column in columns:
        values += column.tolist() if isinstance(column, np.ndarray) else column
    return values


def side_by_side(parts: Sequence[Tables]) -> Tables:
    """Where several parts have a table, each adds columns to the same rows."""
    joined: Tables = {}
    for part in parts:
        for name, rows in part.items():
            joined[name] = joined.get(name, {}) | rows
    return joined
