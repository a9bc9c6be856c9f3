"""A compiled model with its data, which can take more columns and rows.

Limits change in every round and price menus in every step of a search. Adding them as arrays takes
a millisecond, where building the Pyomo model again would take a hundred.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gridparley.arrays import Floats, Ints
from gridparley.errors import SolverError
from gridparley.solver import Compiled, MixedProgram, MixedSolution

Data = dict[str, ArrayLike]
Term = tuple[ArrayLike, ArrayLike, ArrayLike]
"""Rows, columns and coefficients, which broadcast together."""

_NONE = np.zeros(0, np.intp)
_EMPTY = Compiled("plan", {}, {}, (_NONE, _NONE, np.zeros(0)), np.zeros(0), np.zeros(0, bool))


@dataclass(frozen=True)
class Program:
    """To be minimised. Every method returns a changed copy."""

    model: Compiled = _EMPTY
    cost: Data = field(default_factory=dict)
    lower: Data = field(default_factory=dict)
    upper: Data = field(default_factory=dict)
    integer: Data = field(default_factory=dict)

    def __getitem__(self, name: str) -> Ints:
        return self.model.columns[name]

    def changed(self, **data: Data) -> Self:
        """Overrides entries of `cost`, `lower`, `upper` or `integer`."""
        return replace(self, **{key: getattr(self, key) | new for key, new in data.items()})

    def fixed(self, values: Data) -> Self:
        return self.changed(lower=values, upper=values, integer=dict.fromkeys(values, 0))

    def with_columns(self, **shapes: tuple[int, ...]) -> Self:
        columns = dict(self.model.columns)
        for name, shape in shapes.items():
            first = sum(each.size for each in columns.values())
            columns[name] = first + np.arange(np.prod(shape, dtype=np.intp)).reshape(shape)
        return replace(self, model=replace(self.model, columns=columns))

    def with_rows(self, right: Floats, *terms: Term, equal: bool = False, name: str = "") -> Self:
        """The terms count their rows from zero, and are at most `right`, or `equal` to it."""
        model, parts = self.model, [self.model.entries]
        for term in terms:
            rows, columns, values = np.broadcast_arrays(*term)
            used = values != 0
            parts.append((rows[used] + len(model.right), columns[used], values[used]))
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        longer = replace(
            model,
            rows=model.rows | ({name: len(model.right) + numbered(right)} if name else {}),
            entries=(rows, columns, values),
            right=np.append(model.right, right),
            equal=np.append(model.equal, np.full(right.size, equal)),
        )
        return replace(self, model=longer)

    def with_moves(self, name: str, start: Floats, up: str, down: str) -> Self:
        """New columns `up` and `down` take a variable from `start` to its value."""
        program, rows = self.with_columns(**{up: start.shape, down: start.shape}), numbered(start)
        terms = ((rows, program[each], sign) for each, sign in ((name, 1), (up, -1), (down, 1)))
        return program.with_rows(start, *terms, equal=True)

    def minimise(self, **settings: Any) -> MixedSolution:
        data = self.cost, self.lower, self.upper, self.integer
        return MixedProgram(self.model).minimise(*data, **settings)

    def optimum(self, what: str, **settings: Any) -> MixedSolution:
        return proven(self.minimise(**settings), what)

    def relaxed(self) -> Self:
        return replace(self, integer={})


def proven(solution: MixedSolution, what: str) -> MixedSolution:
    if solution.status != "optimal":
        raise SolverError(f"{what} is {solution.status}")
    return solution


def warm_or_cold(minimise: Callable[..., MixedSolution], warm: bool) -> MixedSolution:
    """From an old basis, the simplex method now and then fails on a degenerate model."""
    with suppress(SolverError):
        if warm and (found := minimise(warm=True)).status != "infeasible":
            return found
    return minimise()


def numbered(like: Any) -> Ints:
    """A row for each entry of an array."""
    return np.arange(like.size).reshape(like.shape)
