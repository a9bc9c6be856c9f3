"""Linear programmes on HiGHS."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridparley.arrays import Bools, Floats
from gridparley.errors import SolverError
from gridparley.solver.compiled import ByName, Compiled, Entries, compile_model, compress

TIME_LIMIT_S = 30.0
_MAX_ITERATIONS = 100_000
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4


@dataclass(frozen=True)
class LinearSolution:
    """By variable name, shaped like the variable."""

    values: dict[str, Floats]
    reduced_costs: dict[str, Floats]


def highs_model(entries: Entries, right: Floats, equal: Bools, columns: int) -> Any:
    """A HiGHS instance that holds these rows. Its columns still need their costs and bounds."""
    import highspy

    highs = highspy.Highs()
    for option, value in {
        "output_flag": False,
        "presolve": "off",
        # Perturbation would swamp the small costs that break ties.
        "dual_simplex_cost_perturbation_multiplier": 0.0,
        "simplex_iteration_limit": _MAX_ITERATIONS,
        "qp_iteration_limit": 3000,
    }.items():
        highs.setOptionValue(option, value)
    highs.addRows(len(right), np.where(equal, right, -np.inf), right, 0, [], [], [])
    starts, rows, values = compress(entries, (len(right), columns))
    zeros = np.zeros(columns)
    highs.addCols(columns, zeros, zeros, zeros, len(values), starts[:-1], rows, values)
    return highs


def with_new_clock(highs: Any) -> Any:
    """A copy whose clock reads zero, as a solve with integers needs.

    HiGHS times its search from the search's own start, but other work from the instance's first
    solve. On a used instance, no one time limit is right for both.
    """
    copy = type(highs)()
    copy.passOptions(highs.getOptions())
    copy.passModel(highs.getLp())
    return copy


def run_highs(
    highs: Any,
    cost: Floats,
    lower: Floats,
    upper: Floats,
    time_limit_s: float = TIME_LIMIT_S,
    warm: bool = False,
    start: Floats | None = None,
) -> str:
    """Returns the status. A cold start makes the answer depend on this solve's data alone."""
    # Without integers, HiGHS counts the time of all the solves of one instance.
    highs.setOptionValue("time_limit", highs.getRunTime() + time_limit_s)
    columns = np.arange(len(cost), dtype=np.int32)
    highs.changeColsCost(len(cost), columns, cost)
    highs.changeColsBounds(len(cost), columns, lower, upper)
    if not warm:
        highs.clearSolver()
    if start is not None:
        highs.setSolution(len(start), columns, start)
    highs.run()
    return str(highs.modelStatusToString(highs.getModelStatus()))


class LinearProgram:
    """A Pyomo model's constraints, compiled once and solved for new bounds and costs."""

    def __init__(self, model: Any) -> None:
        self.__setstate__(compile_model(model))

    def __getstate__(self) -> Compiled:
        """For checkpoints. Every solve starts cold, so HiGHS itself remembers nothing."""
        return self._model

    def __setstate__(self, compiled: Compiled) -> None:
        self._model = compiled
        self._highs = highs_model(
            compiled.entries, compiled.right, compiled.equal, len(compiled.vector({}, 0))
        )

    def minimise(self, cost: ByName, lower: ByName, upper: ByName) -> LinearSolution:
        """A variable that is not named costs nothing and lies between zero and infinity."""
        model = self._model
        data = model.vector(cost, 0.0), model.vector(lower, 0.0), model.vector(upper, np.inf)
        # Dual simplex now and then ends undecided on a degenerate model.
        for strategy in (_DUAL_SIMPLEX, _PRIMAL_SIMPLEX):
            self._highs.setOptionValue("simplex_strategy", strategy)
            if (status := run_highs(self._highs, *data)) == "Optimal":
                break
        else:
            raise SolverError(f"HiGHS ended '{model.name}' with '{status}'")
        solution = self._highs.getSolution()
        values, duals = np.array(solution.col_value), np.array(solution.col_dual)
        return LinearSolution(
            {name: values[columns] for name, columns in model.columns.items()},
            {name: duals[columns] for name, columns in model.columns.items()},
        )
