"""Scenario reduction: a few samples that stand for many."""

import numpy as np
from scipy.spatial.distance import cdist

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
    distance = cdist(samples, samples)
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
