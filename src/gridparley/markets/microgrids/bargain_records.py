"""What bargaining adds to the microgrids' results."""

from dataclasses import asdict

import numpy as np

from gridparley.markets.bargaining.agents import Residuals
from gridparley.markets.bargaining.front import trace_front
from gridparley.markets.bargaining.options import BargainingOptions
from gridparley.markets.microgrids.window import Bargain
from gridparley.scenario.clock import parse_clock
from gridparley.scenario.schema import Time
from gridparley.tables import Rows, Tables, from_tuples, one_row

_MOST_ITERATIONS_KEPT = 100


def tables(
    time: Time, step: int, bargain: Bargain, iterations: list[Residuals], options: BargainingOptions
) -> Tables:
    found = {"objectives": _objectives(bargain)}
    if options.solver != "central":
        found["iterations"] = _iterations(iterations)
        found["intervals"] = one_row(
            iterations=len(iterations), central_gap_kw=bargain.central_gap_kw
        )
    slots_traced = [parse_clock(clock) // time.interval_minutes for clock in options.front_at]
    if step % time.steps_per_day in slots_traced and bargain.problem.objectives:
        found["front"] = _front(bargain)
    return found


def _objectives(bargain: Bargain) -> Rows:
    x = bargain.problem.vector(bargain.plan)
    rows = [
        (
            *each.key,
            value,
            each.stake.disagreement,
            100 * (value - each.stake.disagreement) / each.stake.span,
        )
        for each in bargain.problem.objectives
        for value in [each.value(x)]
    ]
    return from_tuples(("agent", "objective", "value", "disagreement", "gain_percent"), rows)


def _iterations(history: list[Residuals]) -> Rows:
    kept = np.unique(
        np.linspace(0, len(history) - 1, min(len(history), _MOST_ITERATIONS_KEPT)).round()
    )
    rows = [(at + 1, *asdict(history[at]).values()) for at in kept.astype(int).tolist()]
    return from_tuples(("iteration", "disagreement_kw", "remaining_kw"), rows)


def _front(bargain: Bargain) -> Rows:
    problem = bargain.problem
    at_bargain = problem.vector(bargain.plan)
    rows = [
        (*varied.key, factor, *each.key, value, (value - worst) / (each.value(at_bargain) - worst))
        for varied, factor, x in trace_front(problem.arrays(), at_bargain)
        for each in problem.objectives
        for value, worst in [(each.value(x), each.stake.disagreement)]
    ]
    columns = (
        "varied_agent",
        "varied",
        "weight_factor",
        "agent",
        "objective",
        "value",
        "gain_ratio",
    )
    return from_tuples(columns, rows)
