"""Which overloads are voltage control's doing, and which of those the energy market leaves."""

import numpy as np

from gridparley.arrays import Bools, Floats
from gridparley.grid.generators import ControlledGrid, Controls, Steady
from gridparley.grid.layout import Layout
from gridparley.scenario.schema import Limits

# The energy market has this many rounds to halve an overload.
_ROUNDS_TO_HALVE = 2


class Overloads:
    """For one interval. Arrays are by branch.

    Voltages come first, as long as the energy market clears the overloads that this takes. A branch
    that it does not clear is protected: control may no longer add to its overload.
    """

    def __init__(self, layout: Layout, limits: Limits, uncontrolled: Controls) -> None:
        self.limit_percent = np.array(
            [branch.max_loading_percent or np.inf for branch in layout.branches]
        )
        self.margin_percent = limits.margin_loading_percent
        self._tolerance_percent = limits.tolerance_loading_percent
        self._uncontrolled = uncontrolled
        self._history: list[Floats] = []
        self.protected: Bools = np.zeros(len(self.limit_percent), dtype=bool)
        self.protected_percent = self.limit_percent + np.inf
        """The most that control may load a protected branch at this dispatch; else infinite."""
        self.left: Bools = self.protected.copy()
        """The branches that control has left overloaded in some round."""

    def open_round(self, plant: ControlledGrid) -> None:
        if len(self._history) > _ROUNDS_TO_HALVE:
            recent = np.array(self._history[-1 - _ROUNDS_TO_HALVE :])
            self.protected |= (recent > 0).all(axis=0) & (recent[-1] > recent[0] / 2)
        if self.protected.any():
            self.protected_percent = np.where(self.protected, self._allowed_percent(plant), np.inf)

    def close_round(self, plant: ControlledGrid, steady: Steady, market_sees: bool) -> bool:
        """Return whether control has added to an overload whose fate is still open."""
        broken = self.broken(steady)
        if not broken.any():
            return False
        worsened = self.worsened(plant, steady)
        if market_sees:
            self.left |= broken
            excess_percent = steady.state.loading_percent - self.limit_percent
            self._history.append(np.where(worsened, excess_percent, 0.0))
        return bool((worsened & ~self.protected).any())

    def broken(self, steady: Steady) -> Bools:
        return steady.state.loading_percent > self.limit_percent

    def worsened(self, plant: ControlledGrid, steady: Steady) -> Bools:
        """Return the branches that are overloaded, and more so than without any control."""
        return steady.state.loading_percent > self._allowed_percent(plant) + self._tolerance_percent

    def _allowed_percent(self, plant: ControlledGrid) -> Floats:
        without = plant.unlocked.solve(self._uncontrolled)
        return np.fmax(self.limit_percent, without.state.loading_percent if without else 0.0)
