"""Uniform points in a region of the unit cube, however small, with its volume.

This is subset simulation (Au and Beck 2001): lower the level of a score by steps, and at each keep
the points that pass, copy them and walk them apart. The population lives on islands that are
never mixed, so the scatter of the islands' volumes gives the error.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from emulant.arrays import Array, Rng
from emulant.codec import stored
from emulant.sampling.constants import ISLANDS, KEPT, MAX_LEVELS
from emulant.sampling.mcmc import Test, resample, walk


@stored("Particles")
class Particles:
    """Points that are uniform in a region once each is weighted by its island's volume."""

    points: Array
    island: Array
    log_volumes: Array  # each island's estimate of the region's share of the cube

    @property
    def volume(self) -> float:
        return float(np.exp(self.log_volumes).mean())

    @property
    def volume_error(self) -> float:
        """The standard error of `volume`."""
        scale = self.log_volumes.max()
        return float(np.exp(scale) * np.exp(self.log_volumes - scale).std(ddof=1) / ISLANDS**0.5)

    @property
    def weights(self) -> Array:
        sizes = np.bincount(self.island, minlength=ISLANDS)
        volumes = np.exp(self.log_volumes - self.log_volumes.max())
        weights = volumes[self.island] / sizes[self.island]
        return weights / weights.sum()

    def draw(self, count: int, rng: Rng, inside: Test | None, gate: Test | None = None) -> Array:
        """`count` unweighted points, walked so that they are distinct and nearly independent."""
        chosen = resample(self.weights, max(count, len(self.points)), rng)
        halves = self.island[chosen] % 2 == 0
        distance = 1.5 + np.log10(len(chosen) / len(self.points))
        points = self.points[chosen]
        points = walk(points, halves, rng, inside, gate, distance=distance, max_steps=100)
        return points[rng.permutation(len(points))[:count]]


@stored("LevelSet")
class LevelSet:
    """A cloud within a level of a score. Short of the goal, it spreads round the best found."""

    cloud: Particles
    level: float
    reached: bool
    least: float  # the lowest level that was reached


def whole_cube(count: int, dimension: int, rng: Rng) -> Particles:
    island = np.arange(count) * ISLANDS // count
    return Particles(rng.random((count, dimension)), island, np.zeros(ISLANDS))


def subset_simulation(
    cloud: Particles,
    score: Callable[[Array], Array],
    goal: float,
    rng: Rng,
    within: Callable[..., Array] | None = None,
    gate: Test | None = None,
    max_steps: int = 150,
) -> LevelSet:
    """Narrow a cloud, uniform where `gate` passes, to where `score` is also at most `goal`.

    `within(points, level)` may give a faster route to `score(points) <= level`. `max_steps` limits
    the walk at each level.
    """
    test: Callable[..., Array] = within or (lambda points, level: score(points) <= level)
    size, levels, clouds = len(cloud.points), [np.inf], [cloud]
    while len(levels) <= MAX_LEVELS:
        scores = score(cloud.points)
        lower = scores[scores < levels[-1]]
        if len(lower) == 0 or _stalled(levels, goal):
            break
        # On a plateau the quantile is the old level; then step to the next value below it.
        level = min(float(np.sort(scores)[int(KEPT * len(scores))]), float(lower.max()))
        level = max(level, goal)
        levels.append(level)
        passed = scores <= level
        if not passed.all():
            cloud = _refill(cloud, passed, size, rng)
            inside, halves = partial(test, level=level), cloud.island % 2 == 0
            points = walk(cloud.points, halves, rng, inside, gate, max_steps=max_steps)
            cloud = replace(cloud, points=points)
        if level == goal:
            return LevelSet(cloud, goal, True, goal)
        clouds.append(cloud)
    near = next(i for i, level in enumerate(levels) if level <= levels[-1] + 0.1 * abs(levels[-1]))
    return LevelSet(clouds[near], levels[near], False, levels[-1])


def _stalled(levels: list[float], goal: float) -> bool:
    """Whether the levels are closing on a floor above the goal."""
    if len(levels) <= 13:
        return False
    earlier, later, left = levels[-13] - levels[-7], levels[-7] - levels[-1], levels[-1] - goal
    # If the falls keep shrinking by this ratio, the rest sum to later² / (earlier − later).
    # That says nothing while they are still falling briskly, as they may after a steep start.
    slowing = later < min(0.8 * earlier, 0.15 * left) and later**2 / (earlier - later) < left / 4
    return later < 0.01 * left or slowing


def _refill(cloud: Particles, passed: Array, size: int, rng: Rng) -> Particles:
    chosen, log_volumes = [], np.full(ISLANDS, -np.inf)
    living = np.unique(cloud.island[passed])
    for island in living:
        members = np.flatnonzero(cloud.island == island)
        log_volumes[island] = cloud.log_volumes[island] + np.log(passed[members].mean())
        survivors = members[passed[members]]
        chosen.append(survivors[resample(np.ones(len(survivors)), size // len(living), rng)])
    index = np.concatenate(chosen)
    return Particles(cloud.points[index], cloud.island[index], log_volumes)
