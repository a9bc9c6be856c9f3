"""The one place that calls solvers. Each solve has a limit, and its status is checked.

The libraries are imported on first use, so that checking a scenario does not wait for them. SciPy
is kept out: beside Pyomo it takes two seconds to import, more than a day's market takes to solve.
"""

from collections.abc import Callable

from gridparley.errors import SolverError
from gridparley.solver.compiled import Compiled, compile_model
from gridparley.solver.linear import LinearProgram
from gridparley.solver.mixed import MixedProgram, MixedSolution
from gridparley.solver.quadratic import QuadraticProgram, Solver

__all__ = [
    "Compiled",
    "LinearProgram",
    "MixedProgram",
    "MixedSolution",
    "QuadraticProgram",
    "Solver",
    "compile_model",
    "find_root",
    "preload",
]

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
