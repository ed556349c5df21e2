"""The few numbers in a run's outputs that tell of its parameters.

They are the directions in which the outputs' signal is largest against their scatter, as in
canonical correlation analysis. Directions chosen on some runs flatter those runs, so each run's
summaries are made with directions that were chosen without it.
"""

import numpy as np
from scipy import linalg

from emulant.arrays import Array, Rng
from emulant.calibration.constants import ROUGH_LENGTH
from emulant.calibration.synthetic import constants
from emulant.emulators.links import Links
from emulant.emulators.scatter import shrunk_covariance
from emulant.problem.dataset import fold


def features(values: Array, links: Links, series: Array, runs: int, rng: Rng) -> Array:
    """Series as totals over stretches, with their roughness and their shapes.

    The first row of `values` is the real data. The number of `runs` limits how many there can be.
    """
    most = max(runs // constants.RUNS_PER_FEATURE, min(constants.FEATURES, runs // 3), 2)
    latent, width, parts = links.forward(values), -(-values.shape[1] // most), []
    latent -= latent[1:].mean(axis=0)
    typical = np.median(values, axis=0)
    steps = (links.forward(typical + 1) - links.forward(typical)) * np.all(values % 1 == 0, axis=0)
    for each in np.unique(series):
        own, amounts = latent[:, series == each], values[:, series == each]
        starts = np.arange(0, own.shape[1], width)
        totals, step = np.add.reduceat(own, starts, axis=1), steps[series == each][starts]
        dither = step * rng.normal(0, np.sqrt(constants.DITHER), totals.shape)
        parts.append(totals + dither * (np.arange(len(own)) > 0)[:, None])
        if step.all() and amounts[0].sum() < constants.SHAPE_COUNT:
            continue
        parts += [_roughness(own, k) for k in (1, 3) if own.shape[1] >= ROUGH_LENGTH * k]
        # A level with additive scatter has no shape to speak of: it would be a curve of the totals.
        level = not step.all() and links.names[series == each][0] == "none"
        if (
            own.shape[1] >= constants.SHAPE_LENGTH
            and amounts.min() >= 0 < amounts.max()
            and not level
        ):
            # What the totals already say is taken out, as near copies would blur the correlations.
            shape, known = _shape(amounts), np.column_stack([totals, np.ones(len(own))])
            parts.append(shape - known @ np.linalg.lstsq(known[1:], shape[1:])[0])
    found = np.hstack(parts)
    found = found[:, np.ptp(found[1:], axis=0) > 0]
    found = (found - found[1:].mean(axis=0)) / found[1:].std(axis=0)
    if found.shape[1] <= 2 * most:
        return found
    return found @ np.linalg.svd(found[1:], full_matrices=False)[2][:most].T  # as of many numbers


def _roughness(series: Array, lag: int) -> Array:
    """It shows the size of the noise, which no total can."""
    bends = np.abs(series[:, 2 * lag :] - 2 * series[:, lag:-lag] + series[:, : -2 * lag])
    size = bends.mean(axis=1, keepdims=True)
    return np.log(size + np.median(size) / 10 + 1e-100)


def _shape(amounts: Array) -> Array:
    """A curve's area, sharpness and timing. An early or late start moves only the last."""
    amounts = amounts + amounts.mean() / 1_000
    area = amounts.sum(axis=1, keepdims=True)
    shares = amounts / area
    sharpness, done = np.vecdot(shares[:, 1:], shares[:, :-1]), shares.cumsum(axis=1)
    # The mean time of each fifth of the area.
    times = [np.clip(fifth - 5 * done, 0, 1).sum(axis=1) for fifth in range(1, 6)]
    return np.column_stack([np.log(area), np.log(sharpness), *times])


def summarise(
    basis: Array, point: Array, rows: Array, others: Array, dimension: int, rng: Rng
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
    most = dimension + constants.SPARE_SUMMARIES
    total, left = np.zeros((2, min(most, rows.shape[1])))
    for unseen, own_signal, own_axes in fits:
        held, leading = unseen[point], own_axes[:, :most]
        total += np.sum((rows[held] @ leading) ** 2, axis=0)
        left += np.sum(((rows[held] - own_signal[point[held]]) @ leading) ** 2, axis=0)
    needed = np.where(np.arange(len(total)) < dimension, constants.INFORMATIVE, constants.STRONG)
    count = 1 + np.flatnonzero(total > needed * left).max(initial=0)
    own, theirs = np.empty((len(rows), count)), np.zeros((len(others), count))
    for unseen, own_signal, own_axes in fits:
        # Each fold's axes are turned so that they estimate the same functions of the parameters.
        leading = own_axes[:, :count]
        turned = leading @ np.linalg.lstsq(own_signal @ leading, signal @ axes[:, :count])[0]
        own[unseen[point]] = rows[unseen[point]] @ turned
        theirs += others @ turned / len(fits)
    return own, theirs
