"""Branch loadings as cones in a programme that moves reactive power."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from gridparley.arrays import Bools, Complexes, Floats, Ints
from gridparley.solver import QuadraticProgram


@dataclass(frozen=True)
class LinearLoadings:
    """By branch end: its loading is the size of `percent + per_move @ moves`.

    The phasor is linear, and not its size, so the model knows where a reactive flow turns round.
    """

    branch: Ints
    percent: Complexes
    per_move: Complexes
    ceiling_percent: Floats
    cost_per_percent: Floats
    """Of what exceeds the ceiling."""

    def only(self, ends: Bools) -> Self:
        return type(self)(*(getattr(self, each.name)[ends] for each in fields(self)))

    def in_terms_of(self, idle: Floats, per_variable: Floats) -> Self:
        """Return the same model for variables x, where the moves are `idle + per_variable @ x`."""
        return replace(
            self, percent=self.percent + self.per_move @ idle, per_move=self.per_move @ per_variable
        )

    def excess_percent(self, moves: Floats) -> Floats:
        return np.maximum(np.abs(self.percent + self.per_move @ moves) - self.ceiling_percent, 0)

    def total_excess_percent(self, moves: Floats) -> float:
        """Count each branch once, for the end that exceeds its ceiling most."""
        by_branch = np.zeros(self.branch.max(initial=0) + 1)
        np.maximum.at(by_branch, self.branch, self.excess_percent(moves))
        return float(by_branch.sum())

    def add_to(self, program: QuadraticProgram, moves: Ints, base_cost: float = 1.0) -> None:
        """Charge each branch once, for the end that exceeds its ceiling most."""
        count = len(self.branch)
        _, first, place = np.unique(self.branch, return_index=True, return_inverse=True)
        excess = program.variables(
            100 * self.cost_per_percent[first] / base_cost, upper=np.full(len(first), np.inf)
        )
        right = np.column_stack([self.ceiling_percent, self.percent.real, self.percent.imag])
        rows = program.rows(right.ravel() / 100, in_cone=True).reshape(count, 3)
        program.add(rows[:, 0], excess[place], -np.ones(count))
        program.add(rows[:, 1], moves, -self.per_move.real / 100)
        program.add(rows[:, 2], moves, -self.per_move.imag / 100)
