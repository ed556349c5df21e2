"""Designs for learning a simulator's noise and correlation (Boukouvalas 2010, chapter 5).

They maximise the log determinant of the Fisher information about the log length and log variance
of a Matérn 5/2 process and the weights of its log noise variance, averaged over a discrete prior.
A replicate is one more run at the same point, which gives his equation 5.2 exactly.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum, auto

import numpy as np
from scipy.spatial.distance import cdist

from emulant.arrays import Array, Rng

_RIDGE = 1e-4  # Lets designs too small to identify every parameter be compared.


class NoiseForm(StrEnum):
    NUGGET = auto()
    LOGLINEAR = auto()
    LATENT = auto()


@dataclass(frozen=True)
class DiscretePrior:
    """Equally likely guesses. The process variance is 1, so noise is relative to it."""

    basis: Callable[[Array], Array]  # of the log noise variance
    lengths: Array  # (guesses,)
    weights: Array  # (guesses, basis functions)


def discrete_prior(
    noise: NoiseForm, dimension: int, lengths: list[float], levels: list[float], rng: Rng
) -> DiscretePrior:
    """Every pairing of a length and a noise level. With several, the noise's slopes vary too."""
    corners = np.array([np.zeros(dimension), np.ones(dimension), np.arange(dimension) % 2])
    knots = 0.15 + 0.7 * corners
    knots[2] = knots[2] if dimension > 1 else 0.5

    def basis(x: Array) -> Array:
        ones = np.ones((len(x), 1))
        if noise == NoiseForm.LATENT:
            return np.hstack([ones, np.exp(-cdist(x, knots, "sqeuclidean") / (0.25 * dimension))])
        return np.hstack([ones, x - 0.5]) if noise == NoiseForm.LOGLINEAR else ones

    guesses = list(itertools.product(lengths, np.log(levels)))
    slopes = np.zeros((len(guesses), basis(knots).shape[1] - 1))
    if len(guesses) > 1 and slopes.size:
        slopes = rng.choice([-1.6, 1.6], slopes.shape)
        slopes = np.vstack([slopes, -slopes])
        guesses = guesses * 2
    length, level = np.transpose(guesses)
    return DiscretePrior(basis, length, np.column_stack([level, slopes]))


def _matern(distances: Array, lengths: Array) -> tuple[Array, Array]:
    """For each guess, the correlations and their slopes in the log length."""
    t = 5**0.5 * distances / lengths[:, None, None]
    tail = np.exp(-t)
    return (1 + t + t * t / 3) * tail, t * t * (1 + t) / 3 * tail


def _covariance(x: Array, prior: DiscretePrior) -> tuple[Array, Array]:
    """Σ for each guess, and its slopes: (guesses, n, n) and (guesses, parameters, n, n)."""
    correlation, slope = _matern(cdist(x, x), prior.lengths)
    basis = prior.basis(x)
    noise = np.exp(prior.weights @ basis.T)[:, None, :] * np.eye(len(x))
    by_weight = noise[:, None] * basis.T[:, None, :]
    slopes = np.concatenate([slope[:, None], correlation[:, None], by_weight], axis=1)
    return correlation + noise, slopes


def information(x: Array, prior: DiscretePrior) -> Array:
    """(guesses, parameters, parameters): ½ tr(Σ⁻¹ ∂ⱼΣ Σ⁻¹ ∂ₚΣ), equation 5.1."""
    covariance, slopes = _covariance(x, prior)
    solved = np.linalg.inv(covariance)[:, None] @ slopes
    flat = solved.reshape(*solved.shape[:2], -1)
    return 0.5 * flat @ solved.swapaxes(2, 3).reshape(flat.shape).swapaxes(1, 2)


def _log_determinant(matrices: Array) -> Array:
    return np.linalg.slogdet(matrices + _RIDGE * np.eye(matrices.shape[-1]))[1].mean(axis=0)


def score(x: Array, prior: DiscretePrior) -> float:
    return float(_log_determinant(information(x, prior)))


def scores_with(x: Array, candidates: Array, prior: DiscretePrior) -> Array:
    """The score of `x` and each candidate, in O(n²) a candidate.

    Information adds over a chain of conditionals, so a run adds that of N(wᵀy, v), its prediction
    from the others: ∂ⱼwᵀ Σ ∂ₚw / v + ∂ⱼv ∂ₚv / 2v².
    """
    covariance, slopes = _covariance(x, prior)
    basis = prior.basis(candidates)
    cross, cross_slope = _matern(cdist(x, candidates), prior.lengths)
    white = np.linalg.inv(np.linalg.cholesky(covariance))
    w = white.swapaxes(1, 2) @ (white @ cross)
    noise = np.exp(prior.weights @ basis.T)
    v = 1 + noise - np.einsum("gnc,gnc->gc", cross, w)

    moved = -(slopes @ w[:, None])  # ∂k − ∂Σ w, which is Σ ∂w
    moved[:, 0] += cross_slope
    moved[:, 1] += cross
    dv = -np.einsum("gpnc,gnc->gpc", moved, w)
    dv[:, 0] -= np.einsum("gnc,gnc->gc", cross_slope, w)
    dv[:, 1] += v - noise
    dv[:, 2:] += noise[:, None] * basis.T
    by_variance = dv / np.sqrt(2 * v[:, None])
    factors = np.concatenate([white[:, None] @ moved, by_variance[:, :, None]], axis=2)
    added = np.einsum("gjnc,gpnc->gcjp", factors, factors) / v[..., None, None]
    return _log_determinant(information(x, prior)[:, None] + added)


def greedy(candidates: Array, count: int, prior: DiscretePrior, earlier: Array) -> Array:
    """Indices of candidates, with repeats for replicates. The first is the most central."""
    if len(earlier):
        chosen = []
    else:
        chosen = [int(((candidates - candidates.mean(axis=0)) ** 2).sum(axis=1).argmin())]
    while len(chosen) < count:
        scores = scores_with(np.vstack([earlier, candidates[chosen]]), candidates, prior)
        chosen.append(int(scores.argmax()))
    return np.array(chosen)


def anneal(
    candidates: Array, count: int, prior: DiscretePrior, earlier: Array, rng: Rng, steps: int = 5000
) -> Array:
    """Improve the greedy design by moving single runs: nearby, onto another, or anywhere."""
    best = chosen = greedy(candidates, count, prior, earlier)
    top = current = score(np.vstack([earlier, candidates[chosen]]), prior)
    for temperature in np.geomspace(0.05, 0.0005, steps):
        trial = chosen.copy()
        slot = rng.integers(count)
        kind = rng.random()
        if kind < 0.5:
            near = candidates[trial[slot]] + rng.normal(0, 0.06, candidates.shape[1])
            trial[slot] = ((candidates - near) ** 2).sum(axis=1).argmin()
        else:
            trial[slot] = rng.choice(chosen) if kind < 0.75 else rng.integers(len(candidates))
        value = score(np.vstack([earlier, candidates[trial]]), prior)
        if value > current - temperature * rng.exponential():
            chosen, current = trial, value
            best, top = (trial, value) if value > top else (best, top)
    return best
