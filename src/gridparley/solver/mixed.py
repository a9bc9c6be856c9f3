"""Linear programmes on HiGHS that may have integers, be infeasible, or run out of time."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gridparley.arrays import Floats, Ints
from gridparley.errors import SolverError
from gridparley.solver.compiled import ByName, Compiled, compile_model
from gridparley.solver.linear import TIME_LIMIT_S, highs_model, run_highs, with_new_clock

Status = Literal["optimal", "feasible", "infeasible", "undecided"]
_LIMITS = ("Time limit reached", "Iteration limit reached", "Solution limit reached")
_HAS_SOLUTION = 2


@dataclass(frozen=True)
class MixedSolution:
    """A limit ends a solve as "feasible", or with no values as "undecided"."""

    status: Status
    objective: float
    bound: float
    """No solution costs less."""
    values: dict[str, Floats]
    reduced_costs: dict[str, Floats]
    duals: dict[str, Floats]
    """By constraint: the cost of one more on its right side. Both are empty with integers."""


class MixedProgram:
    """A Pyomo model's constraints, compiled once and solved for new data."""

    def __init__(self, model: Any) -> None:
        self.model = compiled = model if isinstance(model, Compiled) else compile_model(model)
        self._columns = len(compiled.vector({}, 0))
        self._highs = highs_model(compiled.entries, compiled.right, compiled.equal, self._columns)
        self._highs.setOptionValue("simplex_iteration_limit", 2**31 - 1)

    def __getstate__(self) -> tuple[Any, ...]:
        """For checkpoints: the rows as they have been set, in HiGHS's own order."""
        lp = self._highs.getLp()
        matrix = lp.a_matrix_
        parts = (matrix.start_, matrix.index_, matrix.value_, lp.row_lower_, lp.row_upper_)
        return self.model, *map(np.array, parts)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        MixedProgram.__init__(self, state[0])
        lp = self._highs.getLp()
        matrix = lp.a_matrix_
        matrix.start_, matrix.index_, matrix.value_, lp.row_lower_, lp.row_upper_ = state[1:]
        self._highs.passModel(lp)

    def set_right(self, rows: Ints, right: Floats) -> None:
        """Rows read as in `Compiled`, so one written with `>=` has its signs turned."""
        for row, value in zip(rows.ravel().tolist(), right.ravel().tolist(), strict=True):
            self._highs.changeRowBounds(row, value if self.model.equal[row] else -np.inf, value)

    def set_coefficients(self, rows: Ints, columns: Ints, values: Floats) -> None:
        for entry in zip(*(each.ravel().tolist() for each in (rows, columns, values)), strict=True):
            self._highs.changeCoeff(*entry)

    def minimise(
        self,
        cost: ByName,
        lower: ByName,
        upper: ByName,
        integer: ByName | None = None,
        *,
        time_limit_s: float = TIME_LIMIT_S,
        relative_gap: float = 0.0,
        max_nodes: int | None = None,
        start: ByName | None = None,
        warm: bool = False,
    ) -> MixedSolution:
        """A variable that is not named costs nothing, is continuous, and is zero or more.

        A limit on nodes gives the same answer on any machine, which one on time does not.
        """
        model, every = self.model, np.arange(self._columns, dtype=np.int32)
        is_integer = model.vector(integer or {}, 0.0).astype(np.uint8)
        if is_integer.any():
            self._highs = with_new_clock(self._highs)
        highs = self._highs
        highs.changeColsIntegrality(self._columns, every, is_integer)
        for option, value in {
            "presolve": "off" if warm and not is_integer.any() else "on",
            "mip_rel_gap": relative_gap,
            "mip_max_nodes": 2**31 - 1 if max_nodes is None else max_nodes,
        }.items():
            highs.setOptionValue(option, value)
        data = model.vector(cost, 0.0), model.vector(lower, 0.0), model.vector(upper, np.inf)
        first = None if start is None else model.vector(start, 0.0)
        status = run_highs(highs, *data, time_limit_s, warm, first)
        if status in ("Infeasible", "Primal infeasible or unbounded"):
            return MixedSolution("infeasible", np.inf, np.inf, {}, {}, {})
        if status != "Optimal" and status not in _LIMITS:
            raise SolverError(f"HiGHS ended '{model.name}' with '{status}'")
        return self._solution(status == "Optimal", bool(is_integer.any()))

    def _solution(self, is_optimal: bool, has_integers: bool) -> MixedSolution:
        info, solution = self._highs.getInfo(), self._highs.getSolution()
        objective = info.objective_function_value
        bound = info.mip_dual_bound if has_integers else objective if is_optimal else -np.inf
        if not is_optimal and info.primal_solution_status != _HAS_SOLUTION:
            return MixedSolution("undecided", np.inf, bound, {}, {}, {})

        def by_name(values: list[float], places: dict[str, Ints]) -> dict[str, Floats]:
            vector = np.array(values)
            return {name: vector[at] for name, at in places.items()}

        columns, has_duals = self.model.columns, is_optimal and not has_integers
        return MixedSolution(
            "optimal" if is_optimal else "feasible",
            objective,
            bound,
            by_name(solution.col_value, columns),
            by_name(solution.col_dual, columns if has_duals else {}),
            by_name(solution.row_dual, self.model.rows if has_duals else {}),
        )
