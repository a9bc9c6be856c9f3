"""The one place that calls solvers. Each solve has a limit, and its status is checked.

The libraries are imported on first use, so that checking a scenario does not wait for them. SciPy
is kept out: beside Pyomo it takes two seconds to import, more than a day's market takes to solve.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridparley.arrays import Floats, Ints
from gridparley.errors import SolverError

_MAX_SIMPLEX_ITERATIONS = 1_000_000
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4
_QP_TIME_LIMIT_S = 30.0
_MAX_ROOT_STEPS = 300


def preload() -> None:
    """Import the solvers now, while there is time to spare."""
    import clarabel  # noqa: F401
    import highspy  # noqa: F401
    import pyomo.core
    import pyomo.repn  # noqa: F401


def find_root(function: Callable[[float], float], a: float, b: float) -> float:
    """A zero between two points of opposite sign, by the Illinois method.

    On the piecewise-linear functions met here it is exact once both ends are on one piece.
    """
    at_a, at_b = function(a), function(b)
    negligible = 1e-14 * (abs(at_a) + abs(at_b))
    for _ in range(_MAX_ROOT_STEPS):
        if abs(at_b) <= negligible or abs(b - a) <= 1e-15:
            return b
        between = b - at_b * (b - a) / (at_b - at_a)
        value = function(between)
        a, at_a = (b, at_b) if value * at_b < 0 else (a, at_a / 2)
        b, at_b = between, value
    raise SolverError(f"no clearing price was found in {_MAX_ROOT_STEPS} steps")


@dataclass(frozen=True)
class LinearSolution:
    """By variable name, in the variable's index order."""

    values: dict[str, Floats]
    reduced_costs: dict[str, Floats]


class LinearProgram:
    """A Pyomo model's constraints, compiled once and solved by HiGHS for new bounds and costs.

    Going through Pyomo for each small solve would cost several times the solve itself.
    """

    def __init__(self, model: Any) -> None:
        import highspy
        from pyomo.core import Constraint, Var
        from pyomo.repn import generate_standard_repn

        self._name = model.name
        self._slices: dict[str, slice] = {}
        column_of: dict[int, int] = {}
        for variable in model.component_objects(Var):
            first = len(column_of)
            column_of |= {id(entry): first + at for at, entry in enumerate(variable.values())}
            self._slices[variable.name] = slice(first, len(column_of))
        self._columns = np.arange(len(column_of), dtype=np.int32)

        self._highs = highspy.Highs()
        self._optimal = highspy.HighsModelStatus.kOptimal
        for option, value in {
            "output_flag": False,
            "presolve": "off",
            # Perturbation would swamp the small costs that break ties.
            "dual_simplex_cost_perturbation_multiplier": 0.0,
            "simplex_iteration_limit": _MAX_SIMPLEX_ITERATIONS,
        }.items():
            self._highs.setOptionValue(option, value)
        self._highs.addVars(len(column_of), np.zeros(len(column_of)), np.zeros(len(column_of)))
        for row in model.component_data_objects(Constraint):
            terms = generate_standard_repn(row.body)
            self._highs.addRow(
                -np.inf if row.lb is None else row.lb - terms.constant,
                np.inf if row.ub is None else row.ub - terms.constant,
                len(terms.linear_vars),
                np.array([column_of[id(entry)] for entry in terms.linear_vars], dtype=np.int32),
                np.array(terms.linear_coefs, dtype=float),
            )

    def _gather(self, by_name: Mapping[str, ArrayLike], default: float) -> Floats:
        vector = np.full(len(self._columns), default)
        for name, values in by_name.items():
            vector[self._slices[name]] = np.ravel(values)
        return vector

    def minimise(
        self,
        cost: Mapping[str, ArrayLike],
        lower: Mapping[str, ArrayLike],
        upper: Mapping[str, ArrayLike],
    ) -> LinearSolution:
        """A variable that is not named costs nothing and lies between zero and infinity."""
        highs, count = self._highs, len(self._columns)
        highs.changeColsCost(count, self._columns, self._gather(cost, 0.0))
        highs.changeColsBounds(
            count, self._columns, self._gather(lower, 0.0), self._gather(upper, np.inf)
        )
        # A cold start makes the answer depend on this solve's data alone. Dual simplex now and
        # then ends undecided on a degenerate model, and primal simplex gets a turn.
        for strategy in (_DUAL_SIMPLEX, _PRIMAL_SIMPLEX):
            highs.clearSolver()
            highs.setOptionValue("simplex_strategy", strategy)
            highs.run()
            if (status := highs.getModelStatus()) == self._optimal:
                break
        else:
            raise SolverError(
                f"HiGHS ended '{self._name}' with '{highs.modelStatusToString(status)}'"
            )
        solution = highs.getSolution()
        values, duals = np.array(solution.col_value), np.array(solution.col_dual)
        return LinearSolution(
            {name: values[span] for name, span in self._slices.items()},
            {name: duals[span] for name, span in self._slices.items()},
        )


class QuadraticProgram:
    """A convex QP, built up in blocks and solved by Clarabel. Keep its numbers near 1."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._cost: list[Floats] = []
        self._hessian: list[tuple[Ints, Ints, Floats]] = []
        self._matrix: list[tuple[Ints, Ints, Floats]] = []
        self._right: list[Floats] = []
        self._cones: list[tuple[bool, int]] = []
        self._columns = self._rows = 0

    def variables(
        self, cost: Floats, curvature: Floats | None = None, upper: Floats | None = None
    ) -> Ints:
        """Adds `cost x + curvature x^2 / 2`. With `upper`, x lies between zero and it."""
        columns = np.arange(self._columns, self._columns + len(cost))
        self._columns += len(cost)
        self._cost.append(cost)
        if curvature is not None:
            self._hessian.append((columns, columns, curvature))
        if upper is not None:
            ones = np.ones(len(cost))
            self.add(self.rows(0 * ones), columns, -ones)
            finite = np.isfinite(upper)
            self.add(self.rows(upper[finite]), columns[finite], ones[finite])
        return columns

    def add_curvature(self, columns: Ints, matrix: Floats) -> None:
        """For variables that were added with no curvature of their own."""
        row, column = np.triu_indices(len(columns))
        self._hessian.append((columns[row], columns[column], matrix[row, column]))

    def rows(self, right: Floats, equal: bool = False) -> Ints:
        """Adds rows that read `... <= right`, or `... == right`; `add` fills in their terms."""
        rows = np.arange(self._rows, self._rows + len(right))
        self._rows += len(right)
        self._right.append(right)
        self._cones.append((equal, len(right)))
        return rows

    def add(self, rows: Ints, columns: Ints, values: Floats) -> None:
        """One term for each entry, or a whole block if `values` is a matrix."""
        if values.ndim == 2:
            rows, columns = np.repeat(rows, len(columns)), np.tile(columns, len(rows))
        self._matrix.append((rows, columns, values.ravel()))

    def minimise(self) -> tuple[Floats, Floats]:
        """The variables, and for each row what a unit more on its right side would save."""
        import clarabel

        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.time_limit = _QP_TIME_LIMIT_S
        settings.max_threads = 1
        # Aim high; "AlmostSolved" then still means what is usually called solved.
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
        settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 1e-7
        settings.reduced_tol_feas = 1e-7
        solution = clarabel.DefaultSolver(
            _Columns(self._hessian, (self._columns, self._columns)),
            np.concatenate(self._cost).tolist(),
            _Columns(self._matrix, (self._rows, self._columns)),
            np.concatenate(self._right).tolist(),
            [
                clarabel.ZeroConeT(size) if equal else clarabel.NonnegativeConeT(size)
                for equal, size in self._cones
                if size
            ],
            settings,
        ).solve()
        if str(solution.status) not in ("Solved", "AlmostSolved"):
            raise SolverError(f"Clarabel ended '{self._name}' with '{solution.status}'")
        return np.array(solution.x), np.array(solution.z)


class _Columns:
    """A matrix in compressed columns, as Clarabel reads it. No entry may be given twice."""

    has_canonical_format = True

    def __init__(self, blocks: list[tuple[Ints, Ints, Floats]], shape: tuple[int, int]) -> None:
        rows, columns, values = map(np.concatenate, zip(*blocks, strict=True))
        order = np.argsort(columns * shape[0] + rows)
        self.shape = shape
        self.data = values[order].tolist()
        self.indices = rows[order].tolist()
        self.indptr = np.searchsorted(columns[order], np.arange(shape[1] + 1)).tolist()
