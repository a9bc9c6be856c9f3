"""The Nash bargaining solution by damped Newton steps, each of which is one convex QP.

It maximises the sum over objectives of ln(value - disagreement). The same steps maximise a
weighted sum of the values, which gives any other point of the Pareto front.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats
from gridparley.errors import SolverError
from gridparley.markets.bargaining.problem import Arrays, Objective
from gridparley.solver import QuadraticProgram, Solver

# Below this share of its span, a gain's logarithm goes on as a straight line. Only an estimate
# that breaks other agents' limits gets there.
_LEAST_GAIN = 0.005
_MOST_STEPS = 60
_MOST_HALVINGS = 40
_SETTLED = 1e-9
_STEEP = 30.0


@dataclass(frozen=True)
class Pull:
    """A cost of `weight * (x - target)^2 / 2`, with x as a share of the problem's size."""

    weight: Floats
    target: Floats


def _scored(objective: Objective, value: float, weight: float | None) -> tuple[float, float]:
    """An objective's part in what is maximised, and its slope."""
    if weight is not None:
        return weight * value, weight
    gain = value - objective.stake.disagreement
    held = max(gain, _LEAST_GAIN * objective.stake.span)
    return float(np.log(held)) + (gain - held) / held, 1 / held


def falls_short(objective: Objective, value: float) -> bool:
    """Whether it gains nothing worth having over its disagreement point."""
    return value - objective.stake.disagreement < _LEAST_GAIN * objective.stake.span


def bargaining_weights(objectives: list[Objective], x: Floats) -> Floats:
    """The weights whose sum has its top at x, if x is the bargain."""
    return np.array([_scored(each, each.value(x), None)[1] for each in objectives])


class Ascent:
    """Slopes and costs are per share of the problem's size, and times its number of slots.

    That keeps each near 1, whatever the window's length.
    """

    def __init__(
        self,
        problem: Arrays,
        weights: Floats | None = None,
        pull: Pull | None = None,
        solver: Solver = "clarabel",
    ) -> None:
        self._problem, self._solver = problem, solver
        self._weights = [None] * len(problem.objectives) if weights is None else list(weights)
        self._is_bargain = weights is None
        self._pulls = [Pull(problem.weight, problem.anchor), *([pull] if pull else [])]
        self.duals = np.zeros(len(problem.right))
        """Those of the last step. At the top: what more on each row's right side would gain."""

    def score(self, x: Floats) -> float:
        problem = self._problem
        gains = sum(
            _scored(each, each.value(x), weight)[0]
            for each, weight in zip(problem.objectives, self._weights, strict=True)
        )
        pulled = sum(
            each.weight @ ((x - each.target) / problem.size_kw) ** 2 for each in self._pulls
        )
        return float(problem.slots * gains - problem.cost @ x / problem.size_kw - pulled / 2)

    def derivatives(self, x: Floats) -> tuple[Floats, Floats, list[Floats]]:
        """The score's slope, its separable curvature negated, and each log's own slope."""
        problem, size_kw = self._problem, self._problem.size_kw
        slope, bend, parts = -problem.cost, np.zeros(len(x)), []
        for pull in self._pulls:
            slope, bend = slope - pull.weight * (x - pull.target) / size_kw, bend + pull.weight
        for objective, weight in zip(problem.objectives, self._weights, strict=True):
            values, slopes, curvatures = objective.terms(x[objective.columns])
            factor = _scored(objective, value := float(values.sum()), weight)[1] * problem.slots
            slope[objective.columns] += (part := factor * slopes * size_kw)
            parts.append(part * (weight is None and not falls_short(objective, value)))
            bend[objective.columns] -= factor * np.minimum(curvatures, 0) * size_kw**2
        return slope, bend, parts

    def step(self, x: Floats, is_feasible: bool) -> tuple[Floats, bool]:
        """The next point, which is feasible, and whether it is the top."""
        problem, size_kw = self._problem, self._problem.size_kw
        slope, bend, parts = self.derivatives(x)
        # An objective that is pinned near its worst has a slope that would swamp the solver.
        scale = 1 / max(np.abs(slope).max() / _STEEP, 1)
        program = change_program(problem, x, -scale * slope, scale * bend)
        if self._is_bargain and parts:
            # One more variable for each logarithm keeps the Hessian diagonal.
            count = len(parts)
            gains = program.variables(np.zeros(count), np.full(count, scale / problem.slots))
            rows = program.rows(np.zeros(count), equal=True)
            program.add(rows, gains, -np.ones(count))
            for row, objective, part in zip(rows, problem.objectives, parts, strict=True):
                program.add(np.full(part.size, row), objective.columns.ravel(), part.ravel())
        solution, duals = program.minimise(self._solver)
        self.duals = duals[: len(problem.right)] / scale
        change, gained = solution[: len(x)], solution[len(x) :]
        at_top = bend @ change**2 + gained @ gained / problem.slots < _SETTLED
        length, rise = 1.0, float(slope @ change)
        if is_feasible and not at_top:
            before = self.score(x)
            # Where the rise is lost in rounding, the quadratic model is the better guide.
            noise = 1e-11 * (1 + abs(before))
            for _ in range(_MOST_HALVINGS):
                if (
                    self.score(x + length * size_kw * change)
                    >= before + 1e-4 * length * rise - noise
                ):
                    break
                length /= 2
        moved = np.clip(x + length * size_kw * change, problem.lower, problem.upper)
        return moved, bool(at_top or (is_feasible and rise < _SETTLED))

    def approach(self, start: Floats, is_feasible: bool = False) -> tuple[Floats, bool]:
        """The best feasible point found, and whether it is the top.

        Raises `SolverError` if there is none.
        """
        x, at_top = np.clip(start, self._problem.lower, self._problem.upper), False
        if not is_feasible:
            x, at_top = self.step(x, is_feasible=False)
        with suppress(SolverError):
            for _ in range(_MOST_STEPS):
                if at_top:
                    break
                x, at_top = self.step(x, is_feasible=True)
        return x, at_top

    def climb(self, start: Floats) -> Floats:
        x, at_top = self.approach(start)
        if not at_top:
            raise SolverError("the Newton steps stalled short of the optimum")
        return x


def change_program(problem: Arrays, x: Floats, cost: Floats, curvature: Floats) -> QuadraticProgram:
    """Its first variables are the change from x, as a share of the size, to a feasible point."""
    program, size_kw = QuadraticProgram("the bargain"), problem.size_kw
    program.variables(cost, curvature, (problem.upper - x) / size_kw, (problem.lower - x) / size_kw)
    rows, columns, values = problem.entries
    room = problem.right - np.bincount(rows, values * x[columns], len(problem.right))
    program.rows(room / size_kw, problem.equal, problem.in_cone)
    program.add(rows, columns, values)
    return program


def nearest(problem: Arrays, x: Floats, cost: Floats, curvature: Floats) -> Floats:
    """The feasible point whose change from x costs least."""
    change, _ = change_program(problem, x, cost, curvature).minimise()
    return np.clip(x + problem.size_kw * change, problem.lower, problem.upper)
