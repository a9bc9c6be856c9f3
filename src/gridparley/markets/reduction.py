"""Scenario reduction: a few samples that stand for many."""

import numpy as np

from gridparley.arrays import Floats, Ints


def forward_selection(samples: Floats, probabilities: Floats, keep: int) -> tuple[Ints, Floats]:
    """The indices of the samples kept, in the order chosen, and their new probabilities.

    Each step adds the sample that most shortens the expected distance to the nearest one kept.
    A dropped sample then gives its probability to the nearest kept one. `samples` is
    [sample, feature] and distances are Euclidean, so the caller scales the features. Fewer than
    `keep` come back if fewer already stand for all the rest exactly.
    """
    if keep < 1 or not len(samples):
        raise ValueError("Forward selection needs at least one sample, and keeps at least one.")
    distance = _distances(samples)
    # Row k of `nearest` is each sample's distance to the kept set, were k added to it.
    nearest = distance.copy()
    kept: list[int] = []
    while len(kept) < keep:
        left = nearest @ probabilities
        left[kept] = np.inf
        best = int(left.argmin())
        kept.append(best)
        if left[best] == 0 or len(kept) == len(samples):
            break
        np.minimum(nearest, nearest[best].copy(), out=nearest)
    heirs = distance[kept].argmin(axis=0)
    return np.array(kept), np.bincount(heirs, probabilities, len(kept)).astype(float)


def _distances(samples: Floats) -> Floats:
    """By one matrix product, which is ten times as fast as taking differences."""
    centred = samples - samples.mean(axis=0)
    sizes = (centred**2).sum(axis=1)
    both = sizes[:, None] + sizes
    squares = both - 2 * (centred @ centred.T)
    # Equal samples must be at no distance, whatever the rounding.
    return np.sqrt(squares * (squares > 1e-13 * both)) + 0.0
