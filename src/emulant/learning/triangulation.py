"""The space's corners, and candidates from a triangulation (Ellis et al., Algorithm 2)."""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import spatial

from emulant.arrays import Array, Rng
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
    inside, faces = feasible_points(space, 200, rng), _faces(space, rng)
    if faces is None or dimension == 1:
        return None
    identity, zeros = np.eye(dimension), np.zeros((dimension, 1))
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


def simplex_candidates(points: Array, uncertainty: Callable[[Array], Array], rng: Rng) -> Array:
    """In each simplex, a point of greatest uncertainty, by a local search from its centroid."""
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
        weights[better], best[better] = trial[better], value[better]
    return np.clip(np.einsum("sv,svd->sd", weights, simplices), 0, 1)
