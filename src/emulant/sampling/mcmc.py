"""Metropolis–Hastings moves for a whole population of points, usually in the unit cube."""

from collections.abc import Callable

import numpy as np

from emulant.arrays import Array, Rng, one_blas_thread
from emulant.sampling.constants import GATE_EVERY, JUMP_SHARE
from emulant.sampling.mixture import Mixture, fit_mixture

Test = Callable[[Array], Array]


def walk(
    points: Array,
    halves: Array,
    rng: Rng,
    inside: Test | None = None,
    gate: Test | None = None,
    log_density: Callable[[Array], Array] | None = None,
    distance: float = 1.0,
    max_steps: int = 150,
    in_cube: bool = True,
) -> Array:
    """Move points, keeping them distributed as `log_density` (or uniformly) where both tests pass.

    Each half of the population (`halves` is a flag for each point) proposes from a mixture fitted
    to the other half, because a proposal fitted to the points that it moves is biased. The walk
    ends when the mean squared path, in widths of the cloud, reaches `distance`.

    `gate` is a costly test that seldom fails. It is applied to the end of every few steps, and a
    point that fails goes back: Liu's surrogate transition, which is exact.
    """
    with one_blas_thread():
        groups = [np.flatnonzero(halves), np.flatnonzero(~halves)]
        others = [points[at] if len(at) > len(points) / 10 else points for at in groups[::-1]]
        guides = [fit_mixture(each, rng) for each in others]
        points = points.copy()
        log_prob = log_density(points) if log_density else np.zeros(len(points))
        reach, travelled = 0.7, 0.0
        for _ in range(0, max_steps, GATE_EVERY):
            start, start_log_prob = points.copy(), log_prob.copy()
            path, taken = np.zeros(len(points)), 0.0
            for _ in range(GATE_EVERY):
                steps = np.minimum(reach * np.exp(rng.uniform(-1, 0.5, len(points))), 0.999)
                steps[rng.random(len(points)) < JUMP_SHARE] = 1
                proposals, odds = _propose(points, groups, guides, steps, rng)
                # The cube and the proposal's own odds are cheap, and come before any emulator.
                at = np.flatnonzero(
                    np.all((proposals >= 0) & (proposals <= 1), axis=1) | (not in_cube)
                )
                if log_density is None:
                    at = at[odds[at] > 0]
                if inside is not None and len(at):
                    at = at[inside(proposals[at])]
                if log_density is not None and len(at):
                    new = log_density(proposals[at])
                    accept = new + odds[at] > log_prob[at]
                    at = at[accept]
                    log_prob[at] = new[accept]
                points[at] = proposals[at]
                path[at] += 1 - np.sqrt(1 - steps[at] ** 2)
                taken += float(np.sum(steps[at] < 1) / (np.sum(steps < 1) + 1)) / GATE_EVERY
            if gate is not None:
                moved = np.flatnonzero(path > 0)
                back = moved[~gate(points[moved])]
                points[back], log_prob[back], path[back] = start[back], start_log_prob[back], 0
            travelled += float(path.mean())
            if travelled >= distance:
                break
            reach = min(reach * float(np.clip(taken / 0.2, 0.2, 1.5)), 1.5)
        return points


def _propose(
    points: Array, groups: list[Array], guides: list[Mixture], steps: Array, rng: Rng
) -> tuple[Array, Array]:
    """Proposals, and for each the log odds that it may be accepted on, chance included."""
    proposals, odds = np.empty_like(points), rng.exponential(size=len(points))
    for group, guide in zip(groups, guides, strict=True):
        proposals[group], ratio = guide.propose(points[group], steps[group], rng)
        odds[group] += ratio
    return proposals, odds


def resample(weights: Array, count: int, rng: Rng) -> Array:
    """Systematic resampling: sorted indices, each appearing in near proportion to its weight."""
    edges = np.cumsum(weights)
    marks = (np.arange(count) + rng.random()) / count * edges[-1]
    return np.minimum(np.searchsorted(edges, marks, side="right"), len(weights) - 1)
