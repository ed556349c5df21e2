"""Fitting the networks to runs of a stochastic simulator, of which a few are replicated."""

from dataclasses import replace

import numpy as np

from emulant.arrays import Array, blocks, generator, parallel_map
from emulant.emulators import constants
from emulant.emulators.inflation import log_t
from emulant.emulators.network.ensemble import Head, Networked, Networks, features, noise_terms
from emulant.emulators.network.layers import train
from emulant.emulators.transforms import Transform, standardising
from emulant.problem.dataset import Dataset, fold


def can_be_networked(data: Dataset) -> bool:
    """Every output needs enough replicates to tell the networks' error from the noise."""
    return bool(((data.count > 1).sum(axis=0) >= constants.FEWEST_CHECKED).all())


def fit_networks(data: Dataset, rank: Array, seed: int) -> Networked:
    """`rank` goes from 0 to 1, and accuracy matters most near 0.

    The latest points that have replicates of every output are held out, to set the error bars.
    """
    core = (rank < constants.CORE_SHARE)[data.point]
    transforms = [_transform(column, core) for column in data.values.T]
    latent = np.transpose([t.forward(y) for t, y in zip(transforms, data.values.T, strict=True)])
    mean, squares, count = fold(data.point, latent, len(data))
    held = np.zeros(len(data), bool)
    # More points leave a smaller error, which takes more to measure.
    most_held = min(max(constants.USUAL_CHECKED, len(data) // 100), len(data) // 5)
    for replicated in (count > 1).T:
        held[np.flatnonzero(replicated)[-most_held:]] = True
    layers = _trained(data.x[~held], mean[~held], count[~held].max(axis=1), seed)
    discord = Networks(layers, np.ones(len(transforms)))(data.x[held]).discord
    usual = np.median((discord**2).sum(axis=0), axis=0) + 1e-24
    networks = Networks(layers, 1 / np.sqrt(usual * len(usual)))
    passes = (networks(data.x[at]) for at in blocks(len(data), 2048))
    parts = [(each.means, each.factors) for each in passes]
    predicted, factors = (np.concatenate(each) for each in zip(*parts, strict=True))

    def head(j: int) -> Head:
        known = count[:, j] > 0
        df = np.maximum(count[:, j] - 1, 0)
        if np.ptp(mean[known, j]) == 0:
            return Head(transforms[j], 0.0, np.empty(0), np.inf, np.zeros((3, known.sum())))
        terms = noise_terms(data.x, predicted[:, j])
        interest = _interest(predicted[:, j])
        weights = _log_noise(terms[df > 0], squares[df > 0, j], df[df > 0], interest[df > 0])
        noise = np.exp(terms @ weights)
        at = held & known
        errors = mean[at, j] - predicted[at, j]
        # A point's own scatter would not do for its noise: where it is low by luck, so much more
        # of the error is put down to the networks that their sd comes out a fifth too large.
        variance, tails = _error_bars(errors, factors[at], noise[at] / count[at, j], interest[at])
        held_out = np.where(held, [predicted[:, j], variance * factors, noise], np.nan)
        return Head(transforms[j], variance, weights, tails, held_out[:, known])

    return Networked(networks, tuple(map(head, range(len(transforms)))))


def _transform(y: Array, core: Array) -> Transform:
    """The log if it can be, standardised by the runs that matter most."""
    every = y[~np.isnan(y)]
    near = y[core & ~np.isnan(y)]
    near = near if len(np.unique(near)) > 1 else every
    if every.min() < 0 or np.ptp(every) == 0:
        return standardising(near)
    offset = constants.LOG_OFFSET * float(near.mean())
    return replace(standardising(np.log(near + offset)), name="log", offset=offset)


def _trained(x: Array, y: Array, weights: Array, seed: int) -> tuple[Array, ...]:
    inputs = features(x)
    centre = inputs.mean(axis=0)
    sd = np.where(np.ptp(inputs, axis=0) > 0, inputs.std(axis=0), 1)

    def member(index: int) -> list[Array]:
        first, *rest = train((inputs - centre) / sd, y, weights, generator(seed, "network", index))
        scaled = first[:-1] / sd[:, None]
        return [np.vstack([scaled, first[-1] - centre @ scaled]), *rest]

    return tuple(map(np.array, zip(*parallel_map(member, range(constants.MEMBERS)), strict=True)))


def _interest(latent: Array) -> Array:
    return 1 / (1 + (latent / constants.FAR_OUTPUT) ** 2)


def _log_noise(terms: Array, squares: Array, df: Array, interest: Array) -> Array:
    """Gamma regression of the sample variances by Fisher scoring, with a normal prior on slopes."""
    variances = squares / df + 1e-12
    information = interest * df / 2
    prior = np.diag(np.r_[0, 1, np.full(terms.shape[1] - 2, constants.NOISE_SLOPE_SD**-2)])
    curvature = terms.T * information @ terms + prior
    weights = np.zeros(terms.shape[1])
    weights[0] = np.log(np.average(variances, weights=information))
    for _ in range(30):
        score = terms.T @ (information * (variances * np.exp(-terms @ weights) - 1))
        step = np.linalg.solve(curvature, score - prior @ weights)
        weights += step / max(np.abs(terms @ step).max(), 1)
    return weights


def _error_bars(errors: Array, factors: Array, noise: Array, weights: Array) -> tuple[float, float]:
    """The likeliest variance at a usual point, and degrees of freedom, given the means' noise."""
    least = np.median(noise) * np.sqrt(2 / len(errors))  # Less cannot be told from nothing.
    variances = least * np.exp(np.linspace(0, 30, 301))
    totals = variances[:, None] * factors + noise
    scores = np.array([log_t(errors, totals, df) @ weights for df in constants.TAIL_DFS])
    tails, best = np.unravel_index(scores.argmax(), scores.shape)
    return float(variances[best]), float(constants.TAIL_DFS[tails])
