"""The shape of a two-stage plan: one first slot, then a branch of later slots for each scenario."""

from typing import Any

import numpy as np

from gridparley.arrays import Floats


class Tree:
    """A node is one slot of one branch. Node 0 is the first slot, which all branches share."""

    def __init__(self, slots: int, branches: int, exact_slots: int) -> None:
        self.slots, self.size = slots, 1 + branches * (slots - 1)
        later = np.arange(1, self.size).reshape(slots - 1, branches).T
        self.paths = np.hstack([np.zeros((branches, 1), dtype=np.intp), later])
        """The node at [branch, slot]."""
        self.slot = np.append(0, np.repeat(np.arange(1, slots), branches))
        self.branch = np.append(0, np.tile(np.arange(branches), slots - 1))
        self.exact = int((self.slot < exact_slots).sum())
        """So many nodes, from the first on, have whole decisions. The rest may share a slot."""

    def earlier(self, values: Any, node: int, past: Any, slots: int = 1) -> Any:
        """The value so many slots before on the same branch, or `past` before the first."""
        slot = self.slot[node] - slots
        return values[int(self.paths[self.branch[node], slot])] if slot >= 0 else past

    def spread(self, series: Floats) -> Floats:
        """From [branch, slot] to nodes. A series that ends early keeps its last value."""
        return series[self.branch, np.minimum(self.slot, series.shape[1] - 1)]

    def weights(self, probabilities: Floats) -> Floats:
        return np.append(1.0, probabilities[self.branch[1:]])

    def mean(self, values: Floats, probabilities: Floats) -> Floats:
        """From nodes to the expectation in each slot."""
        return probabilities @ values[self.paths]
