"""Leads the dispatch back from one that has no power-flow solution, by halving the step."""

import numpy as np

from gridparley.arrays import Floats

_MOST_FAILURES = 8
# A step that goes this far towards a point without a solution is likely to have none either.
_TOO_FAR = 0.9
# Of the largest injection. Shorter steps could pass for rest.
_LEAST_STEP = 1e-3


class Retreat:
    """Lives for one interval. Points are the net injections by bus, with zero at the slack."""

    def __init__(self, buses: int) -> None:
        # Until a dispatch has solved, the one without any flow stands in.
        self._solved_mw: Floats = np.zeros(buses)
        self._unsolved_mw: Floats | None = None
        self._has_solved, self._failures = False, 0
        self.is_hopeless = False

    def observe(self, point_mw: Floats, solved: bool, is_held: bool) -> None:
        """`is_held` if all that is broken there would be broken without any flow, too."""
        if solved:
            self._solved_mw, self._has_solved, self._failures = point_mw, True, 0
        else:
            self._unsolved_mw, self._failures = point_mw, self._failures + 1
        self.is_hopeless = not self._has_solved and (is_held or self._failures >= _MOST_FAILURES)

    def shorter_step(self, wanted_mw: Floats) -> tuple[Floats, float] | None:
        """Where to go instead of `wanted_mw`, and how many MW away that is; None to go there."""
        if self._unsolved_mw is None:
            return None
        gap_mw, step_mw = self._unsolved_mw - self._solved_mw, wanted_mw - self._solved_mw
        if np.abs(gap_mw).max() <= _LEAST_STEP * np.abs(self._unsolved_mw).max():
            return None
        progress = float(step_mw @ gap_mw / (gap_mw @ gap_mw))
        # The limits that a first failure tells of get one try.
        if self._failures > (not self._has_solved):
            step_mw, progress = gap_mw, 1.0
        if progress < _TOO_FAR:
            return None
        step_mw = step_mw / (2 * progress)
        return self._solved_mw + step_mw, float(np.abs(step_mw).max())
