"""Drawing from a posterior that lives in a known region."""

from collections.abc import Callable
from enum import StrEnum

import numpy as np
from scipy.optimize import brentq

from emulant.arrays import Array, Rng
from emulant.codec import stored
from emulant.sampling.constants import PROPOSAL_INFLATION
from emulant.sampling.mcmc import Test, resample, walk


@stored("Sampler")
class Sampler(StrEnum):
    IMPORTANCE = "importance resampling"
    TEMPERING = "tempering"


@stored("Posterior")
class Posterior:
    points: Array
    method: Sampler
    effective_size: float  # of the importance sample, which decided the method


def effective_size(log_weights: Array) -> float:
    if not np.isfinite(log_weights).any():
        return 0.0
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights @ weights))


def sample_posterior(
    uniform: Array, log_density: Callable[[Array], Array], gate: Test | None, count: int, rng: Rng
) -> Posterior:
    """`uniform` fills the region. Outside it, `log_density` is −∞ or `gate` fails.

    This is importance resampling from an inflated normal (Andrianakis et al. 2015) when that gives
    as many effective draws as are wanted, and otherwise tempering from the uniform points.
    """
    size = max(count, 1_000)
    points, log_weights = _importance_sample(uniform, log_density, gate, 4 * size, rng)
    if 0.3 * size < effective_size(log_weights) < size:  # Three times more may be enough.
        more = _importance_sample(uniform, log_density, gate, 12 * size, rng)
        points, log_weights = np.vstack([points, more[0]]), np.append(log_weights, more[1])
    effective = effective_size(log_weights)
    if effective >= size:
        method = Sampler.IMPORTANCE
        points = points[resample(np.exp(log_weights - log_weights.max()), size, rng)]
    else:
        method = Sampler.TEMPERING
        points = _temper(uniform, log_density, gate, rng)
        points = points[resample(np.ones(len(points)), max(size, len(points)), rng)]
    # Resampling leaves copies; a last walk makes the draws distinct.
    points = walk(points, _halves(points), rng, log_density=log_density, gate=gate, max_steps=40)
    return Posterior(points[rng.permutation(len(points))[:count]], method, effective)


def _importance_sample(
    uniform: Array, log_density: Callable[[Array], Array], gate: Test | None, count: int, rng: Rng
) -> tuple[Array, Array]:
    centre = uniform.mean(axis=0)
    _, spreads, axes = np.linalg.svd(uniform - centre, full_matrices=False)
    white = rng.standard_normal((count, len(centre)))
    points = centre + (white * spreads * np.sqrt(PROPOSAL_INFLATION / len(uniform))) @ axes
    inside = np.all((points >= 0) & (points <= 1), axis=1)
    points, white = points[inside], white[inside]
    log_weights = log_density(points) + 0.5 * (white**2).sum(axis=1)
    kept = np.flatnonzero(np.isfinite(log_weights))
    kept = kept[gate(points[kept])] if gate else kept
    return points[kept], log_weights[kept]


def _temper(
    points: Array, log_density: Callable[[Array], Array], gate: Test | None, rng: Rng
) -> Array:
    """Raise the density's power from 0 to 1, by steps that each keep half the effective size."""
    power = 0.0
    while power < 1:
        log_prob = log_density(points)
        step = _step(log_prob, 1 - power)
        power = 1.0 if step == 1 - power else power + step
        points = points[resample(np.exp(step * (log_prob - log_prob.max())), len(points), rng)]
        if power < 1:
            tempered = _raised(log_density, power)
            halves = _halves(points)
            points = walk(points, halves, rng, log_density=tempered, gate=gate, max_steps=30)
    return points


def _raised(log_density: Callable[[Array], Array], power: float) -> Callable[[Array], Array]:
    return lambda points: power * log_density(points)


def _step(log_prob: Array, most: float) -> float:
    half = np.isfinite(log_prob).sum() / 2
    if effective_size(most * log_prob) >= half:
        return most
    found = brentq(lambda log: effective_size(np.exp(log) * log_prob) - half, -700, np.log(most))
    return float(np.exp(found))


def _halves(points: Array) -> Array:
    """Copies of a point lie together after resampling, and so fall in the same half."""
    return np.arange(len(points)) * 8 // len(points) % 2 == 0
