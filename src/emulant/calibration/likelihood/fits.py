"""How well each run fits: its log posterior density, with estimated errors at their best."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from emulant.arrays import Array
from emulant.calibration.problem import Problem
from emulant.problem.dataset import dataset_of
from emulant.problem.joint_prior import JointPrior
from emulant.problem.runs import Run

_STEPS = (2, 1, 1, 0.5, 0.25, 0.25, 0.12, 0.06, 0.06, 0.03, 0.015)  # of an error's score
_NEWTON_STEPS, _DIFFERENCE = 20, 1e-4


@dataclass(frozen=True)
class Fits:
    """A row for each finished run. Points are in the prior's normal scores."""

    run: Array  # its number in the record
    scores: Array
    outputs: Array  # NaN where it failed
    nuisance: Array  # the scores of the estimated errors
    density: Array  # −∞ where it failed or is outside today's ranges

    def __len__(self) -> int:
        return len(self.run)

    def __getitem__(self, rows: Array) -> "Fits":
        return Fits(*(getattr(self, each.name)[rows] for each in fields(self)))

    def __add__(self, more: "Fits") -> "Fits":
        names = [each.name for each in fields(self)]
        return Fits(*(np.concatenate([getattr(self, n), getattr(more, n)]) for n in names))

    @property
    def points(self) -> Array:
        return np.hstack([self.scores, self.nuisance])

    def find(self, scores: Array) -> list[int | None]:
        """The first run at each of these points, to within rounding."""
        gaps = (np.abs(self.scores - point).max(axis=1) for point in scores)
        return [next(iter(np.flatnonzero(gap < 1e-6).tolist()), None) for gap in gaps]


def fits_of(problem: Problem, runs: Sequence[Run]) -> Fits:
    data = dataset_of(runs, problem.space, problem.targets.outputs)
    data = data.runs(data.allowed[data.point])
    scores = problem.space.prior.scores(data.x.clip(0, 1))[data.point]
    nuisance = np.zeros((len(scores), len(problem.estimated)))

    def density(nuisance: Array, rows: Array | slice = slice(None)) -> Array:
        points = np.hstack([scores[rows], nuisance])
        return log_likelihood(problem, data.values[rows], nuisance) - np.vecdot(points, points) / 2

    best = density(nuisance)
    for step in _STEPS:  # A compass search, for all the runs at once.
        for move in np.vstack([np.eye(nuisance.shape[1]), -np.eye(nuisance.shape[1])]):
            tried = density(nuisance + step * move)
            nuisance[tried > best] += step * move
            best = np.maximum(best, tried)
    for axes in _coupled(problem):
        rows = np.flatnonzero(np.isfinite(best))
        for _ in range(_NEWTON_STEPS):
            if len(rows):
                before = best[rows]
                nuisance[rows], best[rows] = _newton(
                    partial(density, rows=rows), nuisance[rows], axes
                )
                rows = rows[best[rows] > before + 0.01]
    return Fits(data.run, scores, data.values, nuisance, best)


def _coupled(problem: Problem) -> list[Array]:
    """The axes of each series' errors, where it has several.

    They form ridges, as an sd does with a correlation time, along which a compass cannot go.
    """
    names = [each.name for each in problem.estimated]
    groups = (sorted(p.name for p in each.estimated.values()) for each in problem.targets.each)
    distinct = dict.fromkeys(tuple(group) for group in groups if len(group) > 1)
    return [np.eye(len(names))[[names.index(name) for name in group]] for group in distinct]


def _newton(density: Callable[[Array], Array], points: Array, axes: Array) -> tuple[Array, Array]:
    """One step uphill for each point, and its density there."""
    steps = _DIFFERENCE * axes
    here = density(points)
    up, down = (np.transpose([density(points + sign * s) for s in steps]) for sign in (1, -1))
    bends = np.zeros((len(points), len(axes), len(axes)))
    for i, j in itertools.combinations(range(len(axes)), 2):
        both = density(points + steps[i] + steps[j])
        bends[:, j, i] = both - up[:, i] - up[:, j] + here
    bends += np.eye(len(axes)) * (up + down - 2 * here[:, None])[:, None]
    sizes, turns = np.linalg.eigh(np.nan_to_num(bends).clip(-1e100, 1e100) / _DIFFERENCE**2)
    slopes = np.einsum("nij,ni->nj", turns, np.nan_to_num(up - down) / 2 / _DIFFERENCE)
    move = np.vecdot(turns, (slopes / np.maximum(np.abs(sizes), 1)).clip(-1, 1)[:, None]) @ axes
    tried = np.array([points + share * move for share in (0, 2, 1, 0.4, 0.1)])
    heights = np.array([here, *map(density, tried[1:])])
    return tried[heights.argmax(axis=0), np.arange(len(points))], heights.max(axis=0)


def log_likelihood(problem: Problem, outputs: Array, nuisance: Array) -> Array:
    """`nuisance` is in scores. It is −∞ where an output is lacking."""
    found = np.full(len(outputs), -np.inf)
    sound = np.isfinite(outputs.sum(axis=1))
    if not sound.any():
        return found
    unit = JointPrior(problem.estimated).unit(nuisance[sound])
    variance = problem.targets.usual_errors.discrepancy**2
    with np.errstate(all="ignore"):
        found[sound] = problem.log_likelihood(outputs[sound], unit, variance)
    return np.where(np.isnan(found), -np.inf, found)


def residuals(problem: Problem, outputs: Array, nuisance: Array) -> Array:
    """Their squares sum to about twice the log likelihood lost. `nuisance` is one row of scores."""
    targets = problem.targets
    unit = JointPrior(problem.estimated).unit(nuisance)
    found = targets.residuals(outputs, unit, targets.usual_errors.discrepancy**2)
    found = targets.decorrelated(found, unit)
    if problem.rule.correlations is None:
        return found
    return np.linalg.solve(np.linalg.cholesky(problem.rule.correlations), found.T).T
