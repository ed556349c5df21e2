"""The few numbers in a run's outputs that tell of its parameters.

They are the directions in which the outputs' signal is largest against their scatter, as in
canonical correlation analysis. Directions chosen on some runs flatter those runs, so each run's
summaries are made with directions that were chosen without it.
"""

import numpy as np
from scipy import linalg

from emulant.arrays import Array, Rng
from emulant.calibration import constants
from emulant.emulators.scatter import shrunk_covariance
from emulant.problem.dataset import fold


def features(latent: Array, series: Array, width: int, most: int) -> Array:
    """Series as totals over stretches of this width, about `most` in all, each with its roughness.

    Roughness shows the size of the noise, which no total can. The first row is the real data.
    """
    parts = []
    for each in np.unique(series):
        own = latent[:, series == each] - latent[1:, series == each].mean(axis=0)
        starts = np.arange(0, own.shape[1], width)
        parts.append(np.add.reduceat(own, starts, axis=1))
        for lag in (lag for lag in (1, 3) if own.shape[1] >= constants.ROUGH_LENGTH * lag):
            bends = np.abs(own[:, 2 * lag :] - 2 * own[:, lag:-lag] + own[:, : -2 * lag])
            size = bends.mean(axis=1, keepdims=True)
            parts.append(np.log(size + np.median(size) / 10 + 1e-100))
    found = np.hstack(parts)
    found = found[:, np.ptp(found[1:], axis=0) > 0]
    found = (found - found[1:].mean(axis=0)) / found[1:].std(axis=0)
    if found.shape[1] <= 2 * most:
        return found
    return found @ np.linalg.svd(found[1:], full_matrices=False)[2][:most].T  # as of many numbers


def summarise(
    basis: Array, point: Array, rows: Array, others: Array, most: int, rng: Rng
) -> tuple[Array, Array]:
    """The summaries of `rows` of features, and of `others`, such as the data's.

    `basis` spans smooth functions of the parameters at each point, and `point` places each row.
    """
    means, everywhere = fold(point, rows, len(basis))[0], np.ones(len(basis), bool)

    def directions(seen: Array) -> tuple[Array, Array]:
        gram = basis[seen].T @ basis[seen] + np.eye(basis.shape[1])
        signal = basis @ linalg.solve(gram, basis[seen].T @ means[seen], assume_a="pos")
        noise = shrunk_covariance((rows - signal[point])[seen[point]])
        noise += 1e-10 * np.eye(len(noise))
        return signal, linalg.eigh(signal[seen].T @ signal[seen], noise)[1][:, ::-1]

    signal, axes = directions(everywhere)
    if rows.shape[1] <= constants.ALL_KEPT:  # Nothing is chosen, so nothing is flattered.
        return rows @ axes, others @ axes
    folds = rng.permutation(len(basis)) % constants.SUMMARY_FOLDS
    fits = [(folds == each, *directions(folds != each)) for each in np.unique(folds)]
    total, left = np.zeros((2, min(most, rows.shape[1])))
    for unseen, own_signal, own_axes in fits:
        held, leading = unseen[point], own_axes[:, :most]
        total += np.sum((rows[held] @ leading) ** 2, axis=0)
        left += np.sum(((rows[held] - own_signal[point[held]]) @ leading) ** 2, axis=0)
    count = 1 + np.flatnonzero(total > constants.INFORMATIVE * left).max(initial=0)
    own, theirs = np.empty((len(rows), count)), np.zeros((len(others), count))
    for unseen, own_signal, own_axes in fits:
        # Each fold's axes are turned so that they estimate the same functions of the parameters.
        leading = own_axes[:, :count]
        turned = leading @ np.linalg.lstsq(own_signal @ leading, signal @ axes[:, :count])[0]
        own[unseen[point]] = rows[unseen[point]] @ turned
        theirs += others @ turned / len(fits)
    return own, theirs
