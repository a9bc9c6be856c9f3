"""Convex quadratic programmes on Clarabel or HiGHS. Clarabel also takes cones."""

from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Literal

import numpy as np

from gridparley.arrays import Bools, Floats, Ints
from gridparley.errors import SolverError
from gridparley.solver.compiled import ByName, Compiled, Entries, compress
from gridparley.solver.linear import TIME_LIMIT_S, highs_model, run_highs

Solver = Literal["clarabel", "highs"]

# Beyond this, HiGHS's active-set method is far slower than Clarabel.
_MOST_HIGHS_COLUMNS = 300
# In a programme whose ordinary costs and values are near 1.
_PENALTY, _UNPAID = 100.0, 1e-9
# Tolerance, step fraction, and whether to rescale. A solve that stalls near the boundary often
# ends with shorter steps. Rescaling by large penalties can itself be what stalls it.
_CLARABEL_ATTEMPTS = (
    (1e-11, 0.99, True),
    (1e-9, 0.9, True),
    (1e-8, 0.7, True),
    (1e-9, 0.99, False),
    (1e-8, 0.7, False),
)


@dataclass(frozen=True)
class _Problem:
    cost: Floats
    hessian: Entries
    """Its upper triangle."""
    lower: Floats
    upper: Floats
    matrix: Entries
    right: Floats
    equal: Bools
    in_cone: Bools


class QuadraticProgram:
    """Built up in blocks. Keep its numbers near 1."""

    def __init__(self, name: str) -> None:
        self._name = name
        self.failures: list[str] = []
        """The solves that ended without an optimum, and were tried again another way."""
        self._variables: list[tuple[Floats, Floats, Floats, Floats]] = []
        self._couplings: list[tuple[Ints, Floats, Floats]] = []
        self._matrix: list[Entries] = [(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))]
        self._rows: list[tuple[Floats, Bools, Bools]] = []
        self._column_count = self._row_count = 0
        self.rows(np.zeros(0))

    def variables(
        self,
        cost: Floats,
        curvature: Floats | None = None,
        upper: Floats | None = None,
        lower: Floats | None = None,
    ) -> Ints:
        """Adds `cost x + curvature x^2 / 2`. With `upper` alone, x lies between zero and it."""
        zeros = np.zeros(len(cost))
        if lower is None:
            lower = zeros - np.inf if upper is None else zeros
        self._variables.append(
            (
                cost,
                zeros if curvature is None else curvature,
                lower,
                zeros + np.inf if upper is None else upper,
            )
        )
        self._column_count += len(cost)
        return np.arange(self._column_count - len(cost), self._column_count)

    def add_curvature(self, columns: Ints, matrix: Floats, around: Floats | None = None) -> None:
        """Adds `(x - around) @ matrix @ (x - around) / 2`, once for any variable that is free."""
        self._couplings.append(
            (columns, matrix, np.zeros(len(columns)) if around is None else around)
        )

    def rows(
        self, right: Floats, equal: bool | Bools = False, in_cone: bool | Bools = False
    ) -> Ints:
        """Adds rows that read `... <= right`, or `... == right`; `add` fills in their terms.

        Rows in cones come in threes. With `s = right - ...`, they read `hypot(s2, s3) <= s1`.
        """
        self._rows.append((right, np.full(len(right), equal), np.full(len(right), in_cone)))
        self._row_count += len(right)
        return np.arange(self._row_count - len(right), self._row_count)

    def add(self, rows: Ints, columns: Ints, values: Floats) -> None:
        """One term for each entry, or a whole block if `values` is a matrix."""
        if values.ndim == 2:
            rows, columns = np.repeat(rows, len(columns)), np.tile(columns, len(rows))
        self._matrix.append((rows, columns, values.ravel()))

    def include(
        self, model: Compiled, cost: ByName, curvature: ByName, lower: ByName, upper: ByName
    ) -> tuple[dict[str, Ints], dict[str, Ints]]:
        """Adds a whole model, and returns its columns and rows by name."""
        columns = self.variables(
            model.vector(cost, 0.0),
            model.vector(curvature, 0.0),
            model.vector(upper, np.inf),
            model.vector(lower, 0.0),
        )
        rows = self.rows(model.right, model.equal)
        self.add(rows[model.entries[0]], columns[model.entries[1]], model.entries[2])
        return (
            {name: columns[own] for name, own in model.columns.items()},
            {name: rows[own] for name, own in model.rows.items()},
        )

    def minimise(self, solver: Solver = "clarabel") -> tuple[Floats, Floats]:
        """The variables, and for each row what a unit more on its right side would save.

        Clarabel also takes what is too large for HiGHS, or what HiGHS does not finish.
        """
        cost, diagonal, lower, upper = map(np.concatenate, zip(*self._variables, strict=True))
        rows, columns, entries = map(np.concatenate, zip(*self._matrix, strict=True))
        right, equal, in_cone = map(np.concatenate, zip(*self._rows, strict=True))

        # Fixed variables, and the rows that they leave empty, would only hinder an interior method.
        free = lower < upper
        values, place = np.where(free, 0.0, lower), free.cumsum() - 1
        right = right - np.bincount(rows, entries * values[columns], len(right))
        kept = free[columns] & (entries != 0)
        used = (np.bincount(rows[kept], minlength=len(right)) > 0) | in_cone
        if (np.where(equal, np.abs(right), -right)[~used] > 1e-9).any():
            raise SolverError(f"'{self._name}' has fixed values that contradict each other")

        hessian = []
        for coupled, matrix, around in self._couplings:
            cost[coupled] -= matrix @ around
            diagonal[coupled] += matrix.diagonal()
            first, second = np.triu_indices(len(coupled), 1)
            hessian.append((place[coupled[first]], place[coupled[second]], matrix[first, second]))
        hessian.append((place[free], place[free], diagonal[free]))
        first, second, bend = map(np.concatenate, zip(*hessian, strict=True))
        problem = _Problem(
            cost[free],
            (first, second, bend),
            lower[free],
            upper[free],
            ((used.cumsum() - 1)[rows[kept]], place[columns[kept]], entries[kept]),
            right[used],
            equal[used],
            in_cone[used],
        )
        duals = np.zeros(len(right))
        if not free.any() and not in_cone.any():
            return values, duals
        suits_highs = free.sum() <= _MOST_HIGHS_COLUMNS and not in_cone.any()
        found = _by_highs(problem, self.failures) if solver == "highs" and suits_highs else None
        values[free], duals[used] = found or _by_clarabel(problem, self._name, self.failures)
        if in_cone.any():
            values[free], duals[used] = _refined(problem, values[free], duals[used], self._name)
        return values, duals


def _refined(problem: _Problem, values: Floats, duals: Floats, name: str) -> tuple[Floats, Floats]:
    """Solve again without the penalties that a solution does not pay, as they swamp small costs."""
    unpaid = (problem.cost >= _PENALTY) & (problem.lower == 0) & (values < _UNPAID)
    rows, columns, entries = problem.matrix
    # Such a variable stays, but has no effect on any row.
    lighter = replace(
        problem,
        cost=np.where(unpaid, 1.0, problem.cost),
        matrix=(rows, columns, np.where(unpaid[columns], 0.0, entries)),
    )
    try:
        return _by_clarabel(lighter, name, []) if unpaid.any() else (values, duals)
    except SolverError:
        # The first solution stands: it is valid, only less precise.
        return values, duals


def _by_highs(problem: _Problem, failures: list[str]) -> tuple[Floats, Floats] | None:
    size = len(problem.cost)
    highs = highs_model(problem.matrix, problem.right, problem.equal, size)
    first, second, bend = problem.hessian
    starts, rows, values = compress((second, first, bend), (size, size))
    highs.passHessian(size, len(values), 1, starts, rows, values)
    if (status := run_highs(highs, problem.cost, problem.lower, problem.upper)) == "Optimal":
        solution = highs.getSolution()
        found = np.array(solution.col_value), -np.array(solution.row_dual)
        if all(np.isfinite(each).all() for each in found):
            return found
        status = "Not a number"
    failures.append(f"HiGHS: {status}")
    return None


def _by_clarabel(problem: _Problem, name: str, failures: list[str]) -> tuple[Floats, Floats]:
    import clarabel

    # Clarabel wants its rows by kind, and bounds as rows.
    order = np.argsort(np.where(problem.equal, 0, np.where(problem.in_cone, 1, 2)), kind="stable")
    row_of, size = np.argsort(order), len(problem.cost)
    floored, capped = (
        np.flatnonzero(problem.lower > -np.inf),
        np.flatnonzero(problem.upper < np.inf),
    )
    right = np.concatenate([problem.right[order], -problem.lower[floored], problem.upper[capped]])
    rows, columns, values = problem.matrix
    matrix = (
        np.concatenate([row_of[rows], np.arange(len(order), len(right))]),
        np.concatenate([columns, floored, capped]),
        np.concatenate([values, -np.ones(len(floored)), np.ones(len(capped))]),
    )
    equalities, in_cones = int(problem.equal.sum()), int(problem.in_cone.sum())
    cones = [
        clarabel.ZeroConeT(equalities),
        *[clarabel.SecondOrderConeT(3)] * (in_cones // 3),
        clarabel.NonnegativeConeT(len(right) - equalities - in_cones),
    ]

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.time_limit = TIME_LIMIT_S
    settings.max_threads = 1
    # Aim high; "AlmostSolved" then still means what is usually called solved.
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-7
    data = (
        _as_csc(problem.hessian, (size, size)),
        problem.cost.tolist(),
        _as_csc(matrix, (len(right), size)),
        right.tolist(),
        cones,
    )
    for tolerance, step_fraction, rescales in _CLARABEL_ATTEMPTS:
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        settings.max_step_fraction, settings.equilibrate_enable = step_fraction, rescales
        solution = clarabel.DefaultSolver(*data, settings).solve()
        if (status := str(solution.status)) in ("Solved", "AlmostSolved"):
            return np.array(solution.x), np.array(solution.z)[row_of]
        failures.append(f"Clarabel: {status}")
        if status not in ("InsufficientProgress", "NumericalError", "MaxIterations"):
            break
    raise SolverError(f"Clarabel ended '{name}' with '{status}'")


def _as_csc(entries: Entries, shape: tuple[int, int]) -> SimpleNamespace:
    """The attributes that Clarabel reads from a SciPy matrix."""
    indptr, indices, data = (part.tolist() for part in compress(entries, shape))
    return SimpleNamespace(
        shape=shape, indptr=indptr, indices=indices, data=data, has_canonical_format=True
    )
