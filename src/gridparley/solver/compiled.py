"""A Pyomo model's linear constraints as arrays.

Going through Pyomo for each small solve would cost several times the solve itself.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridparley.arrays import Bools, Floats, Ints

ByName = Mapping[str, ArrayLike]
Entries = tuple[Ints, Ints, Floats]
"""Rows, columns and values of a sparse matrix."""


@dataclass(frozen=True)
class Compiled:
    name: str
    columns: dict[str, Ints]
    rows: dict[str, Ints]
    """Both by component name. Columns are shaped like the variable's index sets."""
    entries: Entries
    right: Floats
    equal: Bools
    """Each row reads `... == right`, or else `... <= right`."""

    def vector(self, by_name: ByName, default: float) -> Floats:
        """One value for each column. Values broadcast over their variable."""
        vector = np.full(sum(each.size for each in self.columns.values()), default)
        for name, values in by_name.items():
            vector[self.columns[name]] = values
        return vector


def compile_model(model: Any) -> Compiled:
    from pyomo.core import Constraint, Var
    from pyomo.repn import generate_standard_repn

    columns: dict[str, Ints] = {}
    column_of: dict[int, int] = {}
    for variable in model.component_objects(Var):
        first, shape = len(column_of), [len(each) for each in variable.index_set().subsets()]
        column_of |= {id(entry): first + at for at, entry in enumerate(variable.values())}
        columns[variable.name] = np.arange(first, len(column_of)).reshape(shape)

    rows: dict[str, Ints] = {}
    entries: list[tuple[int, int, float]] = []
    right: list[float] = []
    equal: list[bool] = []
    for constraint in model.component_objects(Constraint):
        rows[constraint.name] = len(right) + np.arange(len(constraint))
        for row in constraint.values():
            terms = generate_standard_repn(row.body)
            if row.lb is not None and row.ub is not None and not row.equality:
                raise ValueError(f"write the two sides of {row.name} as two constraints")
            sign, bound = (-1, row.lb) if row.ub is None else (1, row.ub)
            entries += [
                (len(right), column_of[id(entry)], sign * coefficient)
                for entry, coefficient in zip(terms.linear_vars, terms.linear_coefs, strict=True)
            ]
            right.append(sign * (bound - terms.constant))
            equal.append(row.equality)
    at_row, at_column, values = map(np.array, zip(*entries, strict=True))
    return Compiled(
        model.name,
        columns,
        rows,
        (at_row, at_column, values.astype(float)),
        np.array(right, float),
        np.array(equal),
    )


def compress(entries: Entries, shape: tuple[int, int]) -> tuple[Ints, Ints, Floats]:
    """Column starts, row indices and values. No entry may be given twice."""
    rows, columns, values = entries
    order = np.argsort(columns * shape[0] + rows)
    return np.searchsorted(columns[order], np.arange(shape[1] + 1)), rows[order], values[order]
