"""Metropolis–Hastings steps for a whole population of points, within a mixture fitted to it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from emulant.arrays import Array, Rng, one_blas_thread
from emulant.sampling.constants import GATE_EVERY, GUIDE_INFLATION, JUMP_SHARE, MAX_WORK, WALK_STEPS
from emulant.sampling.mixture import Mixture, fit_mixture

Test = Callable[[Array], Array]
Density = Callable[[Array], Array]


@dataclass
class Walk:
    """Each half of the population proposes from a mixture fitted to the other half.

    A proposal fitted to the points that it moves would be biased.
    """

    points: Array
    log_prob: Array
    log_density: Density
    groups: list[Array]
    guides: list[Mixture]
    flat: bool  # whether the density is 1 wherever it is not 0
    path: Array  # by point: the squared distance moved, in widths of the cloud

    @staticmethod
    def of(
        points: Array, halves: Array, log_density: Density, rng: Rng, flat: bool = False
    ) -> "Walk":
        groups = [np.flatnonzero(halves), np.flatnonzero(~halves)]
        others = [points[at] if len(at) > len(points) / 10 else points for at in groups[::-1]]
        guides = [fit_mixture(each, rng).widened(GUIDE_INFLATION) for each in others]
        path = np.zeros(len(points))
        log_prob = path.copy() if flat else log_density(points)
        return Walk(points.copy(), log_prob, log_density, groups, guides, flat, path)

    def advance(self, count: int, reach: float, rng: Rng) -> float:
        """Take so many steps, of about this size, and give a better size. From 1 they are jumps."""
        size = len(self.points)
        taken = 0.0
        for _ in range(count):
            steps = np.minimum(reach * np.exp(rng.uniform(-1, 0.5, size)), 0.999)
            steps[(rng.random(size) < JUMP_SHARE) | (reach == np.inf)] = 1
            proposals = np.empty_like(self.points)
            odds = rng.exponential(size=size)
            for group, guide in zip(self.groups, self.guides, strict=True):
                proposals[group], ratio = guide.propose(self.points[group], steps[group], rng)
                odds[group] += ratio
            if self.flat:  # Most proposals fail on their own odds, which cost nothing.
                new = np.full(size, -np.inf)
                new[odds > 0] = self.log_density(proposals[odds > 0])
            else:
                new = self.log_density(proposals)
            at = np.flatnonzero(new + odds > self.log_prob)
            self.points[at] = proposals[at]
            self.log_prob[at] = new[at]
            self.path[at] += 1 - np.sqrt(1 - steps[at] ** 2)
            taken += float(np.sum(steps[at] < 1) / (np.sum(steps < 1) + 1)) / count
        return min(reach * float(np.clip(taken / 0.2, 0.2, 1.5)), 1.5)


def walk(
    points: Array,
    halves: Array,
    rng: Rng,
    log_density: Density,
    gate: Test | None = None,
    distance: float = 1.0,
    max_steps: int = 150,
) -> Array:
    """Move points, keeping them distributed as `log_density` where `gate` passes.

    The walk ends when the mean squared path, in widths of the cloud, reaches `distance`.

    `gate` is a costly test that seldom fails. It is applied to the end of every few steps, and a
    point that fails goes back: Liu's surrogate transition, which is exact.
    """
    with one_blas_thread():
        state = Walk.of(points, halves, log_density, rng)
        reach = 0.7
        for _ in range(0, max_steps, GATE_EVERY):
            start, log_prob, path = state.points.copy(), state.log_prob.copy(), state.path.copy()
            reach = state.advance(GATE_EVERY, reach, rng)
            if gate is not None:
                moved = np.flatnonzero(state.path > path)
                back = moved[~gate(state.points[moved])]
                state.points[back] = start[back]
                state.log_prob[back] = log_prob[back]
                state.path[back] = path[back]
            if state.path.mean() >= distance:
                break
        return state.points


def walk_within(points: Array, halves: Array, rng: Rng, inside: Test, distance: float) -> Array:
    """As `walk`, for points that are uniform where `inside` passes."""
    state = Walk.of(points, halves, lambda x: np.where(inside(x), 0, -np.inf), rng, flat=True)
    reach = 0.7
    for _ in range(0, MAX_WORK, WALK_STEPS):
        reach = state.advance(WALK_STEPS, reach, rng)
        if state.path.mean() >= distance:
            break
    return state.points


def resample(weights: Array, count: int, rng: Rng) -> Array:
    """Systematic resampling: sorted indices, each appearing in near proportion to its weight."""
    edges = np.cumsum(weights)
    marks = (np.arange(count) + rng.random()) / count * edges[-1]
    return np.minimum(np.searchsorted(edges, marks, side="right"), len(weights) - 1)


def effective_size(log_weights: Array) -> float:
    if not np.isfinite(log_weights).any():
        return 0.0
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights @ weights))
