"""A rolling day of 288 windows, and one window's central solve against scipy's SLSQP."""

import statistics
import sys
import tempfile
import time
from collections.abc import Callable

import numpy as np
from measure import measure
from scipy.optimize import Bounds, LinearConstraint, minimize

import gridparley
from gridparley.markets import open_market
from gridparley.markets.bargaining.newton import Ascent, nearest
from gridparley.markets.bargaining.problem import Arrays

SCENARIO = "microgrid-bargaining"
WINDOWS = ("00:00", "10:00", "16:00", "19:00")
LEAST_SPEED_UP = 10
MOST_DAY_S = 120


def by_slsqp(problem: Arrays, start: np.ndarray) -> np.ndarray:
    """With exact gradients, the same scaling, a feasible start, and only the free variables."""
    free, size_kw, ascent = problem.lower < problem.upper, problem.size_kw, Ascent(problem)
    matrix = np.zeros((len(problem.right), len(start)))
    matrix[problem.entries[:2]] = problem.entries[2]
    right = (problem.right - matrix[:, ~free] @ start[~free]) / size_kw
    used = matrix[:, free].any(axis=1)

    def whole(shares: np.ndarray) -> np.ndarray:
        x = start.copy()
        x[free] = shares * size_kw
        return x

    found = minimize(
        lambda shares: -ascent.score(whole(shares)),
        start[free] / size_kw,
        jac=lambda shares: -ascent.derivatives(whole(shares))[0][free],
        method="SLSQP",
        bounds=Bounds(problem.lower[free] / size_kw, problem.upper[free] / size_kw),
        constraints=[
            LinearConstraint(
                matrix[rows][:, free], np.where(equal, right[rows], -np.inf), right[rows]
            )
            for equal in (True, False)
            for rows in [used & (problem.equal == equal)]
        ],
        options={"ftol": 1e-9, "maxiter": 2000},
    )
    if not found.success:
        raise SystemExit(f"SLSQP failed: {found.message}")
    return whole(found.x)


def timed(solve: Callable[[], np.ndarray]) -> tuple[np.ndarray, float]:
    started = time.process_time()
    return solve(), time.process_time() - started


def speed_up(clock: str) -> float:
    market = open_market(gridparley.load_scenario(SCENARIO, start=clock))
    market.open(0)
    problem = market.clear().problem.arrays()
    centre = (problem.lower + problem.upper) / 2
    start = nearest(problem, centre, 0 * centre, 1 + 0 * centre)
    ours, ours_s = timed(lambda: Ascent(problem).climb(start))
    theirs, theirs_s = timed(lambda: by_slsqp(problem, start))
    lead = (Ascent(problem).score(ours) - Ascent(problem).score(theirs)) / problem.slots
    print(
        f"{clock}: Newton {1e3 * ours_s:.0f} ms, SLSQP {1e3 * theirs_s:.0f} ms; "
        f"Newton's sum of logarithms is higher by {lead:.1e}"
    )
    return theirs_s / ours_s if lead > -1e-8 else 0.0


if __name__ == "__main__":
    ratio = statistics.median(map(speed_up, WINDOWS))
    with tempfile.TemporaryDirectory() as out:
        day = measure([sys.executable, "-m", "gridparley", "run", SCENARIO, "--out", out])
    is_met = ratio >= LEAST_SPEED_UP and day.wall_s <= MOST_DAY_S
    print(f"  speed-up: {ratio:.0f} (target {LEAST_SPEED_UP})")
    print(f"  the day's 288 windows, with the feeder: {day.wall_s:.1f} s (target {MOST_DAY_S})")
    sys.exit(0 if is_met else "MISSED")
