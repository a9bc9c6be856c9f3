"""The charges under a few linear limits, by Newton's method on their multipliers.

Each home's response is piecewise linear, so the method ends exactly once it is on the right
pieces. It is several times quicker than the QP, which takes whatever it does not finish.
"""

import numpy as np

from gridparley.arrays import Floats
from gridparley.devices.curves import Curves

_MOST_STEPS = 12
_MOST_CONDITION = 1e9


def settle_multipliers(
    costs: Curves, count: Floats, rows: Floats, room: Floats, start: Floats, tolerance: float
) -> tuple[Floats, Floats] | None:
    """Multipliers and powers with `rows @ (count * kw) <= room`, at charges `-multipliers @ rows`.

    None unless every condition of an optimum holds within `tolerance`, in the rows' units.
    """
    multipliers, totals = start, rows * count
    for _ in range(_MOST_STEPS):
        kw, slope = costs.kw_and_slope_at(-multipliers @ rows)
        excess, binding = totals @ kw - room, multipliers > 0
        if np.abs(excess[binding]).max(initial=0) <= tolerance and excess.max() <= tolerance:
            response = (totals[binding] * slope) @ rows[binding].T
            # Otherwise other multipliers would do as well, and the QP's choice is the even one.
            is_unique = not binding.any() or np.linalg.cond(response) < _MOST_CONDITION
            return (multipliers, kw) if is_unique else None
        worst = np.where(binding, -np.inf, excess).argmax()
        if np.abs(excess[binding]).max(initial=0) <= tolerance:
            binding[worst] = True
        response = (totals[binding] * slope) @ rows[binding].T
        try:
            step = np.linalg.solve(response, excess[binding])
        except np.linalg.LinAlgError:
            return None
        multipliers = multipliers.copy()
        multipliers[binding] = np.maximum(multipliers[binding] + step, 0)
        if not np.isfinite(multipliers).all():
            return None
    return None
