"""A bargaining problem: concave objectives over a convex set, and who knows which part of it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from gridparley.arrays import Bools, Floats, Ints
from gridparley.solver.compiled import Entries

Key = tuple[str, str]
"""A microgrid, and the name of one of its agents, objectives or quantities."""
BySlot = Floats | float
Named = dict[Key, Floats]
Terms = Callable[[Floats], tuple[Floats, Floats, Floats]]
"""Values, slopes and curvatures of concave functions of one variable each."""


@dataclass(frozen=True)
class Stake:
    disagreement: float
    span: float
    """Between the objective's worst and best values."""


@dataclass(frozen=True)
class Objective:
    """The sum of its terms. `columns` are [quantity, slot]."""

    key: Key
    owner: Key
    columns: Ints
    terms: Terms
    stake: Stake

    def value(self, x: Floats) -> float:
        return float(self.terms(x[self.columns])[0].sum())


@dataclass(frozen=True)
class Quantity:
    """One variable for each slot. Its owners alone know its bounds and its tie-breaking cost.

    That cost is `cost * x + weight * (x - anchor)^2 / 2`, with x as a share of the problem's size.
    """

    columns: Ints
    owners: tuple[Key, ...]
    private: bool
    """If not, every agent of its microgrid keeps an estimate of it."""
    lower: Floats
    upper: Floats
    cost: Floats
    weight: Floats
    anchor: Floats


@dataclass(frozen=True)
class Rows:
    """`entries @ x <= right`, or equal, or cones as `QuadraticProgram.rows` reads them."""

    holders: tuple[Key, ...]
    entries: Entries
    right: Floats
    kind: Literal["below", "equal", "cones"]
    name: Key | None = None


Term = tuple[Ints, BySlot]
"""Columns and their coefficients, one of each for each row."""


@dataclass
class Problem:
    """Every variable is in kW, and `size_kw` is a typical large value."""

    slots: int
    size_kw: float
    quantities: dict[Key, Quantity] = field(default_factory=dict)
    rows: list[Rows] = field(default_factory=list)
    objectives: list[Objective] = field(default_factory=list)

    def add_quantity(
        self,
        key: Key,
        owners: Iterable[Key],
        lower: BySlot,
        upper: BySlot,
        *,
        cost: BySlot = 0.0,
        weight: BySlot = 0.0,
        anchor: BySlot = 0.0,
        private: bool = False,
    ) -> Ints:
        columns = len(self.quantities) * self.slots + np.arange(self.slots)
        by_slot = (np.zeros(self.slots) + each for each in (lower, upper, cost, weight, anchor))
        self.quantities[key] = Quantity(columns, tuple(owners), private, *by_slot)
        return columns

    def add_rows(
        self,
        holders: Iterable[Key],
        terms: list[Term],
        right: BySlot,
        equal: bool = False,
        name: Key | None = None,
    ) -> None:
        count = len(terms[0][0])
        kind: Literal["equal", "below"] = "equal" if equal else "below"
        entries = _entries([(np.arange(count), term) for term in terms])
        self.rows.append(Rows(tuple(holders), entries, np.zeros(count) + right, kind, name))

    def add_total(self, holder: Key, columns: list[Ints], total: float) -> None:
        """The variables add up to the total."""
        every = np.concatenate(columns)
        entries = (0 * every, every, np.ones(len(every)))
        self.rows.append(Rows((holder,), entries, np.array([total]), "equal"))

    def add_circles(self, holders: Iterable[Key], *sides: tuple[list[Term], BySlot]) -> None:
        """Three sums of terms and a constant. In each slot, the first is the others' radius."""
        first_rows = 3 * np.arange(self.slots)
        rows, columns, values = _entries(
            [(first_rows + at, term) for at, (terms, _) in enumerate(sides) for term in terms]
        )
        right = np.column_stack([np.zeros(self.slots) + constant for _, constant in sides])
        self.rows.append(Rows(tuple(holders), (rows, columns, -values), right.ravel(), "cones"))

    def changed(self, fields: dict[Key, dict[str, Any]]) -> "Problem":
        changed = {key: replace(self.quantities[key], **own) for key, own in fields.items()}
        return replace(self, quantities=self.quantities | changed)

    def vector(self, named: Named) -> Floats:
        nothing = np.zeros(self.slots)
        return np.ravel([named.get(key, nothing) for key in self.quantities])

    def named(self, x: Floats) -> Named:
        return dict(zip(self.quantities, x.reshape(-1, self.slots), strict=True))

    def named_rows(self, by_row: Floats) -> Named:
        parts = np.split(by_row, np.cumsum([len(each.right) for each in self.rows]))
        return {each.name: part for each, part in zip(self.rows, parts, strict=False) if each.name}

    def arrays(self) -> "Arrays":
        quantities, starts = (
            self.quantities.values(),
            np.cumsum([0, *(len(r.right) for r in self.rows)]),
        )
        rows, columns, values = (
            np.concatenate(part)
            for part in zip(
                *(
                    (start + each.entries[0], *each.entries[1:])
                    for start, each in zip(starts, self.rows, strict=False)
                ),
                strict=True,
            )
        )
        kinds = np.repeat([each.kind for each in self.rows], np.diff(starts))
        return Arrays(
            self.slots,
            self.size_kw,
            self.objectives,
            **{
                name: np.concatenate([getattr(each, name) for each in quantities])
                for name in ("lower", "upper", "cost", "weight", "anchor")
            },
            entries=(rows, columns, values),
            right=np.concatenate([each.right for each in self.rows]),
            equal=kinds == "equal",
            in_cone=kinds == "cones",
        )


@dataclass(frozen=True)
class Arrays:
    """A problem as the solvers take it."""

    slots: int
    size_kw: float
    objectives: list[Objective]
    lower: Floats
    upper: Floats
    cost: Floats
    weight: Floats
    anchor: Floats
    entries: Entries
    right: Floats
    equal: Bools
    in_cone: Bools


def _entries(terms: list[tuple[Ints, Term]]) -> Entries:
    return (
        np.concatenate([rows for rows, _ in terms]),
        np.concatenate([columns for _, (columns, _) in terms]),
        np.concatenate([np.zeros(len(rows)) + values for rows, (_, values) in terms]),
    )


def advanced(named: Named, slots: int) -> Named:
    """A plan one slot later, over so many slots. Its last slot repeats."""
    return {key: values.take(np.arange(1, slots + 1), mode="clip") for key, values in named.items()}
