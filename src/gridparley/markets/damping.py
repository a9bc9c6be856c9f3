"""Calms a market that swings from round to round on the grid's linear limits."""

import numpy as np

from gridparley.arrays import Floats

_FIRST_WEIGHT = 0.02
# Much more could slow the moves so far that they pass for rest.
SAFE_WEIGHT = 2.0


def move_price(level: float, rises: int, most: float, growth: float = 4.0) -> float:
    """For a linear programme, whose equal plans would take turns: the price of leaving the last.

    It starts as next to nothing against the price `level`.
    """
    return min(1e-4 * level * growth ** min(max(rises, 0), 30), most)


class Damping:
    """A weight on moving away from the last point, in a QP whose numbers are near 1.

    It grows while the moves turn back, shrinks while they creep on, and has no effect at rest.
    """

    def __init__(self, growth: float = 3.0, most_weight: float = SAFE_WEIGHT) -> None:
        self.weight, self._growth, self._most_weight = 0.0, growth, most_weight
        self._points: list[Floats] = []

    def observe(self, point: Floats) -> None:
        self._points.append(point)
        if len(self._points) >= 4:
            earlier, later = np.diff(self._points[-3:], axis=0)
            if later @ earlier < -0.3 * (earlier @ earlier):
                self.weight = min(max(self._growth * self.weight, _FIRST_WEIGHT), self._most_weight)
            elif later @ earlier > 0.5 * (earlier @ earlier):
                self.weight /= 3
