"""Sequential Monte Carlo (Del Moral et al. 2006), which serves both posteriors and regions.

Points are carried through a series of densities: each step weights them, resamples them and moves
them. The steps' mean weights multiply to the ratio of the last density's mass to the first's.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import optimize, special

from emulant.arrays import Array, Rng
from emulant.sampling.constants import MAX_STAGES
from emulant.sampling.hamiltonian import Smooth
from emulant.sampling.mcmc import effective_size, resample
from emulant.sampling.mixture import Mixture

Move = Callable[[Smooth, Array], Array]  # of points, such that they keep this density


@dataclass(frozen=True)
class Particles:
    """Row i is on island i % islands. Islands never share parents, so they check one another."""

    points: Array
    log_masses: Array  # each island's estimate
    least_spread: float = 0.0  # the variance of `log_masses`, had every move mixed perfectly
    stages: int = 0

    @staticmethod
    def of(points: Array, islands: int) -> "Particles":
        return Particles(points, np.zeros(islands))

    def moved(self, move: Move, density: Smooth) -> "Particles":
        return replace(self, points=move(density, self.points))

    def resampled(self, log_weights: Array, rng: Rng, size: int | None = None) -> "Particles":
        """An island with no weight left has no mass, and takes its points from the others."""
        count, islands = len(self.points), len(self.log_masses)
        chosen = np.empty(size or count, int)
        for island in range(islands):
            rows = np.arange(island, count, islands)
            if not np.isfinite(log_weights[rows]).any():
                rows = np.arange(count)
            weights = np.exp(log_weights[rows] - log_weights[rows].max())
            chosen[island::islands] = rows[resample(weights, len(chosen) // islands, rng)]
        by_island = log_weights.reshape(-1, islands)
        log_means = special.logsumexp(by_island, axis=0) - np.log(len(by_island))
        spread = self.least_spread + islands * (1 / effective_size(log_weights) - 1 / count)
        return Particles(self.points[chosen], self.log_masses + log_means, spread, self.stages + 1)


@dataclass(frozen=True)
class _Tempered:
    """A power of the target, times the other power of the base."""

    base: Mixture
    target: Smooth
    power: float

    def __call__(self, points: Array) -> Array:
        return self.power * self.target(points) + (1 - self.power) * self.base.log_density(points)

    def with_gradient(self, points: Array) -> tuple[Array, Array]:
        value, slope = self.target.with_gradient(points)
        base_value, base_slope = self.base.with_gradient(points)
        rest = 1 - self.power
        return self.power * value + rest * base_value, self.power * slope + rest * base_slope


def temper(
    particles: Particles,
    base: Mixture,
    target: Smooth,
    move: Move,
    kept: float,
    rng: Rng,
    size: int | None = None,
) -> Particles | None:
    """From draws of `base` to `size` of `target`, or None if that is zero at all of them.

    Each step keeps this share of the effective size. The last leaves copies, and is not moved.
    """
    power = 0.0
    while power < 1:
        odds = target(particles.points) - base.log_density(particles.points)
        if not np.isfinite(odds).any():
            return None
        step = left = 1 - power
        if particles.stages < MAX_STAGES:
            step = longest_step(partial(np.multiply, odds), left, kept)
        particles = particles.resampled(step * odds, rng, size)
        power = 1.0 if step == left else power + step
        if power < 1:
            particles = particles.moved(move, _Tempered(base, target, power))
    return particles


def longest_step(log_weights: Callable[[float], Array], most: float, kept: float) -> float:
    """Up to `most`, such that its weights keep this share of the points that have any."""
    shortest = np.exp(-700)
    enough = kept * effective_size(log_weights(shortest))
    if effective_size(log_weights(most)) >= enough:
        return most

    def surplus(log_step: float) -> float:
        return effective_size(log_weights(np.exp(log_step))) - enough

    return float(min(np.exp(optimize.brentq(surplus, -700, np.log(most), xtol=0.01)), most))
