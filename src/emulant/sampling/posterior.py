"""Drawing from a posterior in the unit cube, by sequential Monte Carlo (Del Moral et al. 2006).

Points are drawn from a mixture fitted to a rough cloud, and carried to the posterior through
powers of the two densities. The cloud only starts the sampler, and its edge bounds nothing. All
this is on the normal scores of the cube, where a posterior that presses on a face has no edge.
"""

from collections.abc import Callable
from enum import StrEnum

import numpy as np
from scipy import optimize, special

from emulant.arrays import Array, Rng, one_blas_thread
from emulant.codec import stored
from emulant.sampling.constants import CHAINS, MAX_POWERS, PROPOSAL_INFLATION
from emulant.sampling.mcmc import Test, resample, walk
from emulant.sampling.mixture import fit_mixture

Density = Callable[[Array], Array]


@stored("Sampler")
class Sampler(StrEnum):
    IMPORTANCE = "importance resampling"
    TEMPERING = "tempering"


@stored("Posterior")
class Posterior:
    points: Array  # row i is from chain i % CHAINS; chains are never resampled together
    method: Sampler
    importance_size: float  # the effective size that importance sampling alone would have had

    @property
    def chains(self) -> Array:
        """(chains, draws, dimensions)."""
        whole = self.points[: len(self.points) // CHAINS * CHAINS]
        return whole.reshape(-1, CHAINS, whole.shape[1]).swapaxes(0, 1)

    @property
    def r_hat(self) -> float:
        """Gelman and Rubin's ratio, on normal scores of ranks, for the worst parameter."""
        return float(np.sqrt(1 / (1 - self._between() * (CHAINS - 1) / CHAINS).clip(1e-6)).max())

    @property
    def effective_size(self) -> float:
        """From how far the chains' means differ, over all the parameters."""
        return float(min(CHAINS / max(self._between().mean(), 1e-12), len(self.points)))

    def _between(self) -> Array:
        chains = self.chains
        ranks = chains.reshape(-1, chains.shape[2]).argsort(axis=0).argsort(axis=0)
        scores = special.ndtri((ranks + 0.5) / len(ranks)).reshape(chains.shape)
        return scores.mean(axis=1).var(axis=0, ddof=1)


def to_scores(unit: Array) -> Array:
    return special.ndtri(np.clip(unit, 1e-15, 1 - 1e-15))


def effective_size(log_weights: Array) -> float:
    if not np.isfinite(log_weights).any():
        return 0.0
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights @ weights))


def sample_posterior(
    cloud: Array, log_density: Density, gate: Test | None, count: int, rng: Rng, distance: float = 3
) -> Posterior | None:
    """None if the density is zero, or `gate` fails, all round the cloud.

    `distance` is how far the last walk goes, in widths of the posterior.
    """

    def target(scores: Array) -> Array:
        found = log_density(special.ndtr(scores)) - np.vecdot(scores, scores) / 2
        return np.where(np.isnan(found), -np.inf, np.minimum(found, 1e300))

    def between(scores: Array) -> Array:
        return power * target(scores) + (1 - power) * base.log_density(scores)

    test = (lambda scores: gate(special.ndtr(scores))) if gate else None
    size, power, stages = -(-count // CHAINS) * CHAINS, 0.0, 0
    with one_blas_thread():
        base = fit_mixture(to_scores(cloud), rng).widened(PROPOSAL_INFLATION)
        points = base.draw(2 * size, rng)
        odds = target(points) - base.log_density(points)
        odds = np.where(test(points), odds, -np.inf) if test else odds
        if not np.isfinite(odds).any():
            return None
        importance_size, halves = effective_size(odds), np.arange(size) % 2 == 0
        while power < 1:
            stages += 1
            step = _step(odds, 1 - power) if stages < MAX_POWERS else 1 - power
            power = 1.0 if step == 1 - power else power + step
            points = points[_resample_chains(step * odds, size, rng)]
            density, far, most = (target, distance, 80) if power == 1 else (between, 0.5, 20)
            points = walk(points, halves, rng, None, test, density, far, most, in_cube=False)
            if power < 1:
                odds = target(points) - base.log_density(points)
    order = rng.permutation(size // CHAINS)
    shuffled = points.reshape(-1, CHAINS, points.shape[1])[order].reshape(points.shape)
    method = Sampler.IMPORTANCE if stages == 1 else Sampler.TEMPERING
    return Posterior(special.ndtr(shuffled[:count]), method, importance_size)


def _resample_chains(log_weights: Array, size: int, rng: Rng) -> Array:
    chosen = np.empty(size, int)
    for chain in range(CHAINS):
        own = np.arange(chain, len(log_weights), CHAINS)
        own = own if np.isfinite(log_weights[own]).any() else np.arange(len(log_weights))
        weights = np.exp(log_weights[own] - log_weights[own].max())
        chosen[chain::CHAINS] = own[resample(weights, size // CHAINS, rng)]
    return chosen


def _step(odds: Array, most: float) -> float:
    """The rise in the power that keeps a third of the effective size."""
    kept = np.isfinite(odds).sum() / 3
    if effective_size(most * odds) >= kept:
        return most
    found = optimize.brentq(
        lambda log: effective_size(np.exp(log) * odds) - kept, -700, np.log(most), xtol=0.01
    )
    return float(np.exp(found))
