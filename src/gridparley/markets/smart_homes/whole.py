"""Whole decisions at the price of a linear programme, where that can be proved good enough.

Most relaxed plans are whole already, and most others round within the gap. Only the rest go to
branch and bound, which takes ten times as long.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.program import warm_or_cold
from gridparley.markets.smart_homes.household import NOISE
from gridparley.markets.smart_homes.options import SmartHomeOptions
from gridparley.solver import MixedProgram, MixedSolution

_NO_PLAN = MixedSolution("undecided", np.inf, -np.inf, {}, {}, {})


@dataclass
class Problem:
    program: MixedProgram
    options: SmartHomeOptions
    warm: bool
    cost: dict[str, Any] = field(default_factory=dict)
    lower: dict[str, Any] = field(default_factory=dict)
    upper: dict[str, Any] = field(default_factory=dict)
    integer: dict[str, Any] = field(default_factory=dict)
    switches: dict[str, float] = field(default_factory=dict)
    """The least running power of each `NAME_kw` that has a `NAME_on`."""

    def linear(self, warm: bool, held: dict[str, Floats]) -> MixedSolution:
        """With integer variables held at the given values, and the others relaxed."""
        lower, upper = (
            bounds
            | {name: np.where(self.integer[name], held[name], bounds.get(name, 0)) for name in held}
            for bounds in (self.lower, self.upper)
        )
        solve = partial(
            self.program.minimise, self.cost, lower, upper, time_limit_s=self.options.time_limit_s
        )
        return warm_or_cold(solve, warm)


def solve_whole(problem: Problem) -> MixedSolution:
    """It has no values if the limits left no plan whose decisions are whole."""
    options, relaxed = problem.options, problem.linear(problem.warm, {})
    if relaxed.status != "optimal":
        return _NO_PLAN
    whole, is_unchanged = _rounded(problem, relaxed.values)
    if is_unchanged:
        return relaxed
    rounded = replace(problem.linear(True, whole), bound=relaxed.objective)
    if rounded.status != "optimal":
        rounded = _NO_PLAN
    elif rounded.objective - rounded.bound <= options.relative_gap * abs(rounded.objective):
        return rounded
    searched = problem.program.minimise(
        problem.cost,
        problem.lower,
        problem.upper,
        problem.integer,
        time_limit_s=options.time_limit_s,
        relative_gap=options.relative_gap,
        max_nodes=options.max_nodes,
        start=rounded.values or None,
    )
    if not searched.values:
        return replace(rounded, status="feasible") if rounded.values else _NO_PLAN
    return replace(searched, bound=max(searched.bound, relaxed.objective))


def _rounded(problem: Problem, values: dict[str, Floats]) -> tuple[dict[str, Floats], bool]:
    """The nearest whole decisions, and whether the plan fits them as it is."""
    whole = {name: values[name].round() for name in problem.integer}
    misses = [
        np.abs(whole[name] - values[name]) * is_integer
        for name, is_integer in problem.integer.items()
        if not name.endswith("_on")
    ]
    for name, least_kw in problem.switches.items():
        exact = len(values[f"{name}_on"])
        kw = values[f"{name}_kw"][:exact]
        is_on = kw > max(least_kw / 2, NOISE)
        home, _, mode = name.partition(".")
        # Of the heat pump's two modes, the one that draws more stays.
        if mode == "alone" and f"{home}.assisted" in problem.switches:
            is_on &= kw >= values[f"{home}.assisted_kw"][:exact]
        elif mode == "assisted":
            is_on &= kw > values[f"{home}.alone_kw"][:exact]
        whole[f"{name}_on"] = is_on.astype(float)
        misses.append(np.where(is_on, least_kw - kw, kw))
    return whole, all(each.max() <= NOISE for each in misses)
