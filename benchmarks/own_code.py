"""Code of our own that a library could replace, beside that library's in the same run."""

import numpy as np
from common import table, timed
from scipy import linalg, optimize
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

from emulant.arrays import parallel_map
from emulant.emulators.gp import lapack, profiles
from emulant.sampling.evolution import evolve
from emulant.sampling.mixture import fit_mixture

RNG = np.random.default_rng(0)


def worst_miss(points):
    """Like an implausibility: the largest of several curved misses, with its least at 0.3."""
    z = points - 0.3
    return np.abs(z + 2 * z**2 + 0.5 * np.roll(z, 1, axis=1)).max(axis=1)


def with_scipy(starts, rng):
    return optimize.differential_evolution(
        lambda columns: worst_miss(columns.T),
        [(0, 1)] * starts.shape[1],
        strategy="currenttobest1bin",
        maxiter=100,
        mutation=(0.4, 0.9),
        recombination=0.9,
        init=starts,
        rng=rng,
        polish=False,
        updating="deferred",
        vectorized=True,
    ).fun


def evolution(dimension):
    rows = []
    for seed in range(10):
        starts, rng = RNG.random((96, dimension)), np.random.default_rng(seed)
        (_, scores), ours = timed(evolve, worst_miss, starts, rng)
        rows.append((scores[0], ours, *timed(with_scipy, starts, rng)))
    least, ours, their_least, theirs = np.median(rows, axis=0)
    task = (
        f"differential evolution, {dimension} inputs; least {least:.2g} against {their_least:.2g}"
    )
    return task, "SciPy", theirs / ours


def matern():
    def with_numpy(squares):
        t = np.sqrt(5 * squares)
        return (1 + t + t * t / 3) * np.exp(-t)

    squares = 3 * RNG.random((200, 200))
    ours = timed(lambda: profiles.correlate(profiles.MATERN52, squares.copy()), repeats=50)[1]
    return "Matérn correlations", "NumPy", timed(with_numpy, squares, repeats=50)[1] / ours


def factors():
    def with_scipy(matrix):
        return linalg.lapack.dtrtri(linalg.lapack.dpotrf(matrix)[0])

    matrices = [np.eye(300) + 0.5] * 60
    ours = timed(parallel_map, lambda m: lapack.invert_factor(m.copy()), matrices, repeats=3)[1]
    theirs = timed(parallel_map, with_scipy, matrices, repeats=3)[1]
    return "inverse Cholesky factors, on two threads", "SciPy", theirs / ours


def mixture():
    def with_scikit_learn(points):
        return min(GaussianMixture(k).fit(points).bic(points) for k in (1, 2, 4, 8))

    points = RNG.normal(size=(800, 9)) + 5 * RNG.integers(3, size=(800, 1))
    ours = timed(fit_mixture, points, RNG, repeats=3)[1]
    theirs = timed(with_scikit_learn, points, repeats=3)[1]
    return "a Gaussian mixture of unknown size", "scikit-learn", theirs / ours


if __name__ == "__main__":
    with threadpool_limits(1):
        rows = [evolution(9), evolution(22), matern(), factors(), mixture()]
    table({"task": task, "library": peer, "times its speed": ratio} for task, peer, ratio in rows)
