"""Ellis et al.'s two algorithms.

The first chooses by the predictions' jack-knife range, and then by their standard error. The second
offers candidates from a triangulation of the runs and the space's corners.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import spatial

from emulant.arrays import Array, Rng, parallel_map
from emulant.emulators.gp import lapack
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.tuning import tune
from emulant.emulators.output import Output
from emulant.problem.space import Space
from emulant.sampling.feasible import feasible_points

MAX_DIMENSION = 5  # Beyond this, simplices and corners are too many to visit.
_MAX_SIMPLICES = 3_000


def corners(space: Space, rng: Rng) -> Array | None:
    """The vertices of the box, or of the polytope that linear constraints leave; else None."""
    dimension = space.dimension
    if dimension > MAX_DIMENSION or any(each.discrete for each in space.varying):
        return None
    box = np.array(list(itertools.product((0.0, 1.0), repeat=dimension)))
    if not space.constraints:
        return box
    inside = feasible_points(space, 200, rng)
    faces = _faces(space, rng)
    if faces is None or dimension == 1:
        return None
    identity = np.eye(dimension)
    zeros = np.zeros((dimension, 1))
    walls = np.block([[-identity, zeros], [identity, zeros - 1], [faces]])
    try:
        vertices = spatial.HalfspaceIntersection(walls, inside.mean(axis=0)).intersections
    except spatial.QhullError:
        return None
    vertices = np.unique(np.round(np.clip(vertices, 0, 1), 9), axis=0)
    vertices += 1e-7 * (inside.mean(axis=0) - vertices)  # Just inside, despite rounding.
    return vertices if np.all(space.violation(vertices) <= 0) else None


def _faces(space: Space, rng: Rng) -> Array | None:
    """Rows (a, b) with a·x + b ≤ 0, if every comparison is linear in the unit cube."""
    points = rng.random((10 * space.dimension + 20, space.dimension))
    design = np.column_stack([points, np.ones(len(points))])
    columns = space.columns(points)
    faces = []
    for constraint in space.constraints:
        for values in constraint.comparisons(columns):
            if not np.isfinite(values).all():
                return None
            faces.append(np.linalg.lstsq(design, values)[0])
            if np.abs(design @ faces[-1] - values).max() > 1e-9 * np.abs(values).max():
                return None
    return np.array(faces)


def simplex_candidates(points: Array, outputs: Sequence[Output], rng: Rng) -> Array:
    """In each simplex, a point of greatest uncertainty, by a local search from its centroid."""

    def uncertainty(x: Array) -> Array:
        return np.sum([each.latent(x).variance for each in outputs], axis=0)

    if points.shape[1] == 1:
        ordered = np.sort(points, axis=0)
        simplices = np.stack([ordered[:-1], ordered[1:]], axis=1)
    else:
        simplices = points[spatial.Delaunay(points, qhull_options="QJ").simplices]
    if len(simplices) > _MAX_SIMPLICES:
        simplices = simplices[np.argsort(-uncertainty(simplices.mean(axis=1)))[:_MAX_SIMPLICES]]
    weights = np.full(simplices.shape[:2], 1 / simplices.shape[1])
    best = uncertainty(simplices.mean(axis=1))
    for step in np.geomspace(0.4, 0.02, 10 * points.shape[1]):
        trial = np.maximum(weights + step * rng.standard_normal(weights.shape), 1e-12)
        trial /= trial.sum(axis=1, keepdims=True)
        value = uncertainty(np.einsum("sv,svd->sd", trial, simplices))
        better = value > best
        weights[better] = trial[better]
        best[better] = value[better]
    return np.clip(np.einsum("sv,svd->sd", weights, simplices), 0, 1)


def criteria(output: Output, candidates: Array, corners: Array, refit: bool) -> tuple[Array, Array]:
    """At each candidate, in natural units: the range and the standard error.

    The range is over the emulator and those that leave out one point each, corners excepted.
    """
    process = output.model
    scale = output.transform.scale
    if not isinstance(process, Process):
        return np.zeros(len(candidates)), np.zeros(len(candidates))
    x = process.data.x
    to_corner = np.abs(x[:, None] - corners).max(axis=2).min(axis=1, initial=1)
    interior = np.flatnonzero(to_corner > 1e-9)
    mean, variance, _ = process.predict(candidates)
    means = (_refitted if refit else left_out_means)(process, interior, candidates)
    return scale * np.ptp(np.vstack([mean, *means]), axis=0), scale * np.sqrt(variance)


def _refitted(process: Process, rows: Array, candidates: Array) -> Array:
    def without(row: int) -> Array:
        data = process.data[np.arange(len(process.data)) != row]
        tuned = tune(data, process.kernel, process.trend, process.noise, warm=True, min_gain=0.3)
        return tuned.mean(candidates)

    return np.array(parallel_map(without, rows))


def left_out_means(process: Process, rows: Array, candidates: Array) -> Array:
    """With hyperparameters held, leaving a point out moves the mean by its weight × its error."""
    solution = process.solution
    v, r = solution.whiten(process.cross(candidates), process.trend(candidates))
    weights = lapack.multiply(solution.inverse, v + r @ solution.span, True)
    errors = process.data.mean - process.leave_one_out().mean
    return process.mean(candidates) - (weights * errors).T[rows]
