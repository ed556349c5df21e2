"""Latin hypercubes."""

import numba
import numpy as np

from emulant.arrays import Array, Rng


def latin_hypercube(count: int, dimension: int, rng: Rng) -> Array:
    cells = rng.permuted(np.tile(np.arange(count)[:, None], dimension), axis=0)
    return (cells + rng.random((count, dimension))) / count


def maximin_latin_hypercube(count: int, dimension: int, rng: Rng) -> Array:
    """A Latin hypercube whose closest points are far apart (Morris and Mitchell 1995)."""
    design = latin_hypercube(count, dimension, rng)
    if count > 2 and dimension > 1:
        swaps = min(40 * count * dimension, 200_000_000 // (count * dimension))
        _exchange(design, rng.integers(0, [count, count, dimension], (swaps, 3)))
    return design


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _exchange(design: Array, swaps: Array) -> None:
    """Keep each swap within a column that lowers Σ distance⁻¹⁶, a smooth stand-in for maximin."""
    for a, b, axis in swaps:
        change = 0.0
        for other in range(len(design)):
            if other in (a, b):
                continue
            to_a = to_b = 0.0
            for k in range(design.shape[1]):
                to_a += (design[a, k] - design[other, k]) ** 2
                to_b += (design[b, k] - design[other, k]) ** 2
            shift = (design[b, axis] - design[other, axis]) ** 2
            shift -= (design[a, axis] - design[other, axis]) ** 2
            change += (to_a + shift) ** -8 + (to_b - shift) ** -8 - to_a**-8 - to_b**-8
        if change < 0:
            design[a, axis], design[b, axis] = design[b, axis], design[a, axis]
