"""Choosing a spread-out subset of candidate points."""

import numpy as np
from scipy.spatial.distance import cdist

from emulant.arrays import Array


def spread_out(candidates: Array, count: int, taken: Array | None = None) -> Array:
    """Indices of up to `count` candidates, each the farthest from those before and from `taken`.

    No point is chosen twice, so there are fewer when the distinct candidates run out.
    """
    gap = np.full(len(candidates), np.inf)
    if taken is not None and len(taken) and len(candidates):
        gap = cdist(candidates, taken, "sqeuclidean").min(axis=1)
    chosen: list[int] = []
    while len(chosen) < count and gap.max(initial=0) > 0:
        chosen.append(int(gap.argmax()))
        gap = np.minimum(gap, ((candidates - candidates[chosen[-1]]) ** 2).sum(axis=1))
    return np.array(chosen, int)
