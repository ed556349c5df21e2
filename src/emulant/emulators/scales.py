"""Scales on which runs scatter evenly, and the directions in which they vary beyond that."""

import numpy as np

from emulant.arrays import Array
from emulant.emulators.links import Links

_NAMES = np.array(["sqrt", "none", "log"])  # The first wins a tie.


def residuals_from(polynomials: Array, values: Array) -> Array:
    return values - polynomials @ (polynomials.T @ values)


def steadying_links(values: Array, polynomials: Array, series: Array | None = None) -> Links:
    """By Box and Cox's likelihood, for each series or else each column.

    Offsets are in steps of the least positive value, which for counts is 1. Columns that are mostly
    zero do not vote, since a density flatters any link that spreads their ties.
    """
    series = np.arange(values.shape[1]) if series is None else series
    step = np.full(series.max(initial=0) + 1, np.inf)
    np.minimum.at(step, series, np.where(values > 0, values, np.inf).min(axis=0))
    step = np.where(np.isfinite(step), step, 1.0)[series]
    votes = (np.mean(values > 0, axis=0) > 0.5) & (np.ptp(values, axis=0) > 0)

    def links_of(names: Array) -> Links:
        return Links(names, step * np.where(names == "sqrt", 3 / 8, 1))

    scores = []
    for name in _NAMES:
        links = links_of(np.full(len(series), name))
        sd = residuals_from(polynomials, links.forward(values)).std(axis=0) + 1e-100
        gains = np.log(links.slope(values)).mean(axis=0) - np.log(sd)
        scores.append(np.bincount(series, gains * votes)[series])
    signed = np.bincount(series, values.min(axis=0) < 0)[series] > 0
    return links_of(np.where(signed, "none", _NAMES[np.argmax(scores, axis=0)]))


def scatter_sd(polynomials: Array, values: Array) -> Array:
    """Of each column about its rough fit. It is never zero."""
    spare = max(len(values) - polynomials.shape[1], 1)
    squares = np.sum(residuals_from(polynomials, values) ** 2, axis=0)
    return np.sqrt(squares / spare) + 1e-6 * values.std(axis=0) + 1e-100


def signal_axes(polynomials: Array, white: Array, margin: float) -> tuple[Array, Array, Array]:
    """Singular vectors and values of the rough fit to centred columns with unit noise.

    Those are kept that pass `margin` times the most that noise gives (Marchenko and Pastur).
    """
    left, sizes, right = np.linalg.svd(polynomials.T @ white, full_matrices=False)
    kept = sizes > margin * (np.sqrt(polynomials.shape[1]) + np.sqrt(white.shape[1]))
    return left[:, kept], sizes[kept], right[kept].T


def _shrinkage(residuals: Array) -> float:
    """The share by which correlations go towards zero, by Schäfer and Strimmer's (2005) rule."""
    count = len(residuals)
    z = residuals / (np.sqrt(np.mean(residuals**2, axis=0)) + 1e-100)
    correlations = z.T @ z / count
    off = ~np.eye(z.shape[1], dtype=bool)
    variances = ((z**2).T @ z**2 / count - correlations**2) / count
    return float(np.clip(variances[off].sum() / (np.sum(correlations[off] ** 2) + 1e-100), 1e-6, 1))


def shrunk_covariance(residuals: Array) -> Array:
    covariance = residuals.T @ residuals / len(residuals)
    share = _shrinkage(residuals)
    return (1 - share) * covariance + np.diag(share * covariance.diagonal() + 1e-200)
