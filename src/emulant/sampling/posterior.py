"""Drawing from a posterior.

Points are drawn from a mixture fitted to a rough cloud, and carried to the posterior through
powers of the two densities. The cloud only starts the sampler, and its edge bounds nothing. All
points are in the prior's normal scores.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial

import numpy as np
from scipy import special

from emulant.arrays import Array, Rng, one_blas_thread
from emulant.codec import stored
from emulant.problem.parameters import to_scores
from emulant.progress import still_working
from emulant.sampling.constants import (
    CHAINS,
    EARLY_GATE,
    FORGOTTEN,
    HAMILTONIAN_DRAWS,
    MAX_SETTLING,
    POSTERIOR_KEPT,
    PROPOSAL_INFLATION,
    SETTLING_PER_DIMENSION,
    SPREADING,
)
from emulant.sampling.hamiltonian import Metric, Smooth
from emulant.sampling.mcmc import Density, Test, Walk, effective_size, walk
from emulant.sampling.mixture import fit_mixture
from emulant.sampling.moves import Mover
from emulant.sampling.smc import Particles, temper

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
class _Target:
    """The posterior's log density."""

    log_likelihood: Density
    slopes: Slopes | None

    def __call__(self, scores: Array) -> Array:
        return _with_prior(self.log_likelihood(scores), scores)

    def with_gradient(self, scores: Array) -> tuple[Array, Array]:
        assert self.slopes
        value, slope = self.slopes(scores)
        return _with_prior(value, scores), np.nan_to_num(slope) - scores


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
    size = -(-min(count, HAMILTONIAN_DRAWS if slopes else count) // CHAINS) * CHAINS
    base = fit_mixture(cloud, rng).widened(PROPOSAL_INFLATION)
    target = _Target(log_likelihood, slopes)
    start = Particles.of(base.draw(2 * size, rng), CHAINS)
    mover = Mover(Metric.of(base.draw(20 * cloud.shape[1], rng)), rng) if slopes else None

    def move(density: Smooth, points: Array, test: Test | None, distance: float = 0.5) -> Array:
        still_working("Drawing from the posterior")
        if mover is None:
            most = 80 if density is target else 20
            return walk(points, np.arange(size) % 2 == 0, rng, density, test, distance, most)
        moved = mover(density, points)
        return np.where(test(moved)[:, None], moved, points) if test else moved

    odds = target(start.points) - base.log_density(start.points)
    passed = _log_gate(gate, start)
    # In many dimensions next to none of a mixture passes. The gate then waits for the posterior.
    early = gate if np.mean(passed == 0) >= EARLY_GATE else None
    if early:
        odds += passed
        start = Particles.of(start.resampled(passed, rng).points, CHAINS)
    particles = temper(start, base, target, partial(move, test=early), POSTERIOR_KEPT, rng, size)
    if particles is None:
        return None
    method = Sampler.IMPORTANCE if particles.stages == 1 else Sampler.TEMPERING
    if gate and not early:
        particles = particles.moved(partial(move, test=None), target)
        if not np.any((passed := _log_gate(gate, particles)) == 0):
            return None
        particles = particles.resampled(passed, rng)
    rounds = [move(target, particles.points, gate, distance)]
    while size * len(rounds) < count:
        rounds.append(move(target, rounds[-1], gate, distance))
    by_chain = np.reshape(rounds, (-1, CHAINS, cloud.shape[1]))
    shuffled = rng.permutation(by_chain).reshape(-1, cloud.shape[1])
    return Posterior(shuffled[:count], method, effective_size(odds))


def _log_gate(gate: Test | None, particles: Particles) -> Array:
    points = particles.points
    return np.where(gate(points), 0.0, -np.inf) if gate else np.zeros(len(points))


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
    before = points
    halves = np.arange(len(points)) % 2 == 0
    reach = 0.7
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
