"""Simulation-based calibration (Talts et al. 2018), where held-out runs stand as the data.

The prior of each trial is the spread of those runs round the posterior, so it tests the likelihood
just where that is used. Points are the prior's normal scores.
"""

from collections.abc import Callable

import numpy as np

from emulant.arrays import Array, Rng
from emulant.sampling.mixture import fit_mixture

_DRAWS = 39  # The truth is then the least or the greatest of the 40 one time in twenty.
_STEPS = 20  # A shorter walk would still be valid, but would see less.


def misses_by_walking(
    truths: Array, log_likelihood: Callable[[Array, Array], Array], rng: Rng
) -> Array:
    """`log_likelihood` takes points, and for each the number of the truth whose data it is given.

    A chain walks from each truth to a hub, and many walk on from there. If the likelihood is
    right the truth ranks uniformly among them, however slowly they mix (Besag and Clifford 1989).
    """
    if len(truths) == 0:
        return truths
    prior = fit_mixture(truths, rng)

    def walked(points: Array, which: Array) -> Array:
        points, current = points.copy(), log_likelihood(points, which)
        for _ in range(_STEPS):
            # These moves keep the prior as it is, so only the likelihood decides.
            moved = prior.propose(points, np.exp(rng.uniform(-2, 0, len(points))), rng)[0]
            new = log_likelihood(moved, which)
            taken = new + rng.exponential(size=len(new)) > current
            points[taken] = moved[taken]
            current[taken] = new[taken]
        return points

    which = np.arange(len(truths))
    hubs = np.repeat(walked(truths, which), _DRAWS, axis=0)
    draws = walked(hubs, np.repeat(which, _DRAWS)).reshape(len(truths), _DRAWS, -1)
    below, above = ((sign * draws < sign * truths[:, None]).sum(axis=1) for sign in (1, -1))
    tied = _DRAWS - below - above  # Ties are broken at random, on average.
    return ((below == 0) * 1.0 + (above == 0)) / (1 + tied)
