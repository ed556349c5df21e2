"""Drawing from a posterior, by sequential Monte Carlo (Del Moral et al. 2006).

Points are drawn from a mixture fitted to a rough cloud, and carried to the posterior through
powers of the two densities. The cloud only starts the sampler, and its edge bounds nothing. All
points are in the prior's normal scores.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
from scipy import optimize, special

from emulant.arrays import Array, Rng, one_blas_thread
from emulant.codec import stored
from emulant.problem.parameters import to_scores
from emulant.progress import still_working
from emulant.sampling.constants import (
    CHAINS,
    EARLY_GATE,
    FEW_PARTICLES,
    FORGOTTEN,
    MAX_POWERS,
    MAX_SETTLING,
    PROPOSAL_INFLATION,
    SETTLING_PER_DIMENSION,
    SPREADING,
)
from emulant.sampling.mcmc import Density, Test, Walk, effective_size, resample, walk
from emulant.sampling.mixture import Mixture, fit_mixture
from emulant.sampling.moves import Mover

Slopes = Callable[[Array], tuple[Array, Array]]


@stored("Sampler")
class Sampler(StrEnum):
    IMPORTANCE = "importance resampling"
    TEMPERING = "tempering"
    HAMILTONIAN = "Hamiltonian Monte Carlo"


@stored("Posterior")
class Posterior:
    points: Array  # row i is from chain i % CHAINS; chains are never resampled together
    method: Sampler
    importance_size: float  # the effective size that importance sampling alone would have had
    settled: bool = True  # False if `settle` was given up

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


@dataclass(frozen=True)
class _Tempered:
    """A power of the posterior, times the other power of the first mixture."""

    log_likelihood: Density
    slopes: Slopes | None
    base: Mixture
    power: float

    def odds(self, scores: Array) -> Array:
        return _with_prior(self.log_likelihood(scores), scores) - self.base.log_density(scores)

    def __call__(self, scores: Array) -> Array:
        return self.base.log_density(scores) + self.power * self.odds(scores)

    def with_gradient(self, scores: Array) -> tuple[Array, Array]:
        assert self.slopes
        (value, slope), power = self.slopes(scores), self.power
        slope = np.nan_to_num(slope) - scores
        log_base, pull = self.base.with_gradient(scores)
        value = power * _with_prior(value, scores) + (1 - power) * log_base
        return value, power * slope + (1 - power) * pull


def _with_prior(log_likelihood: Array, scores: Array) -> Array:
    found = log_likelihood - np.vecdot(scores, scores) / 2
    return np.where(np.isnan(found), -np.inf, np.minimum(found, 1e300))


@one_blas_thread()
def sample_posterior(
    cloud: Array,
    log_likelihood: Density,
    gate: Test | None,
    count: int,
    rng: Rng,
    distance: float = 3,
    slopes: Slopes | None = None,
) -> Posterior | None:
    """None if the density is zero, or `gate` fails, all round the cloud.

    `distance` is how far the last walk goes, in widths of the posterior. `slopes` gives the log
    likelihood with its gradient. Fewer points are then carried, each drawn from several times.
    """
    size, stages = -(-min(count, FEW_PARTICLES if slopes else count) // CHAINS) * CHAINS, 0
    base = fit_mixture(cloud, rng).widened(PROPOSAL_INFLATION)
    target, points = _Tempered(log_likelihood, slopes, base, 0.0), base.draw(2 * size, rng)
    odds, passed = target.odds(points), gate(points) if gate else np.ones(len(points), bool)
    # In many dimensions next to none of a mixture passes. The gate then waits for the posterior.
    early = gate if passed.mean() >= EARLY_GATE else None
    odds = np.where(passed, odds, -np.inf) if early else odds
    if not np.isfinite(odds).any():
        return None
    importance_size, halves = effective_size(odds), np.arange(size) % 2 == 0
    mover = Mover.of(base.draw(20 * cloud.shape[1], rng), costly=True) if slopes else None

    def move(points: Array, test: Test | None, distance: float, most: int) -> Array:
        still_working("Drawing from the posterior")
        if mover is None:
            return walk(points, halves, rng, target, test, distance, most)
        moved = mover.move(target, points, min(distance, 1), rng)
        return np.where(test(moved)[:, None], moved, points) if test else moved

    while target.power < 1:
        stages, left = stages + 1, 1 - target.power
        step = _step(odds, left) if stages < MAX_POWERS else left
        target = replace(target, power=1.0 if step == left else target.power + step)
        points = points[_resample_chains(step * odds, size, rng)]
        if target.power < 1:
            points = move(points, early, 0.5, 20)
            odds = target.odds(points)
    if gate and not early:
        points = move(points, None, 0.5, 20)
        if not (passed := gate(points)).any():
            return None
        points = points[_resample_chains(np.where(passed, 0, -np.inf), size, rng)]
    rounds = [move(points, gate, distance, 80)]
    while size * len(rounds) < count:
        rounds.append(move(rounds[-1], gate, distance, 80))
    by_chain = np.reshape(rounds, (-1, CHAINS, points.shape[1]))
    shuffled = rng.permutation(by_chain).reshape(-1, points.shape[1])
    method = Sampler.IMPORTANCE if stages == 1 else Sampler.TEMPERING
    return Posterior(shuffled[:count], method, importance_size)


@one_blas_thread()
def settle(
    start: Posterior, log_likelihood: Density, flat: Array, rng: Rng, patience: int = 1
) -> Posterior:
    """Walk until the points have forgotten where they were, and spread no further for it.

    The `flat` parameters, whose priors are uniform, are walked on their own scale. A ridge that is
    straight there is curved in scores, where walks leave it too short and R-hat does not tell.
    """

    def scores_of(points: Array) -> Array:
        return np.where(flat, to_scores(points), points)

    def log_density(points: Array) -> Array:
        inside = (np.abs(points[:, flat] - 0.5) < 0.5).all(axis=1)
        found = np.full(len(points), -np.inf)
        found[inside] = _with_prior(
            log_likelihood(scores_of(points[inside])), points[inside][:, ~flat]
        )
        return found

    points = np.where(flat, special.ndtr(start.points).clip(1e-15, 1 - 1e-15), start.points)
    before, halves, reach = points, np.arange(len(points)) % 2 == 0, 0.7
    for _ in range(patience * MAX_SETTLING + SETTLING_PER_DIMENSION * points.shape[1]):
        still_working("Drawing from the posterior")
        state = Walk.of(points, halves, log_density, rng)
        for _ in range(2):
            reach = state.advance(5, reach, rng)
        points = state.points
        if (_standardised(before) * _standardised(points)).mean(axis=0).max() < FORGOTTEN:
            if np.all(scores_of(points).std(axis=0) < SPREADING * scores_of(before).std(axis=0)):
                return replace(start, points=scores_of(points), settled=True)
            before = points
    return replace(start, points=scores_of(points), settled=False)


def _standardised(points: Array) -> Array:
    return (points - points.mean(axis=0)) / (points.std(axis=0) + 1e-300)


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
