"""Finding points of a region from far away."""

from collections.abc import Sequence

import numpy as np

from emulant.arrays import Array, Rng
from emulant.sampling import constants
from emulant.sampling.evolution import evolve
from emulant.sampling.walls import Wall, bounds_of, excess_of, inside, spreads, values_of


def scout(
    walls: Sequence[Wall], around: Array, elsewhere: Sequence[Array], rng: Rng
) -> tuple[Array, Array]:
    """Points taken towards the region from each of these clouds, and whether each arrived.

    Where no slope leads there, they evolve.
    """
    dimension = around.shape[1]
    starts = [rng.permutation(each)[: constants.SCOUTS] for each in (around, *elsewhere)]
    scales = spreads(values_of(walls, starts[0]))
    ends, _ = descend(walls, np.vstack(starts), scales[dimension:])
    # Aims that suited the wide cloud may overshoot a small region.
    ends, arrived = descend(walls, ends, spreads(values_of(walls, ends))[dimension:])
    if arrived.any():
        return ends, arrived

    def miss(points: Array) -> Array:
        excess = excess_of(values_of(walls, points), *bounds_of(walls, dimension)) / scales
        return np.vecdot(excess, excess)

    ends = evolve(miss, ends, rng, goal=0.0)[0]
    return ends, inside(walls, ends)


def descend(walls: Sequence[Wall], starts: Array, scales: Array) -> tuple[Array, Array]:
    """Each start taken towards the region by Levenberg–Marquardt steps, and whether it arrived.

    `scales` is a typical size of each wall's value, by which their excesses are weighed.
    """
    points = starts.clip(0, 1)
    dimension = starts.shape[1]
    low, high = bounds_of(walls, 0)
    # Aiming at the wall itself would only ever approach it.
    inset = np.minimum(constants.INSET * scales, (high - low) / 4)

    def measure(points: Array) -> tuple[Array, Array]:
        values = values_of(walls, points)[:, dimension:]
        arrived = ~excess_of(values, low, high).any(axis=1)
        return excess_of(values, low + inset, high - inset) / scales, np.asarray(arrived)

    excess, arrived = measure(points)
    damping = np.full(len(points), 0.1)
    for _ in range(constants.SCOUT_STEPS):
        going = np.flatnonzero(~arrived & (damping < 30))
        if len(going) == 0:
            break
        jacobian = np.zeros((len(going), len(walls), dimension))
        for j in np.flatnonzero(excess[going].any(axis=0)).tolist():
            rows = np.flatnonzero(excess[going, j])
            jacobian[rows, j] = walls[j].gradient(points[going[rows]]) / scales[j]
        tried = _step(points[going], jacobian, excess[going], damping[going])
        new, now_arrived = measure(tried)
        better = now_arrived | (
            np.vecdot(new, new) < 0.95 * np.vecdot(excess[going], excess[going])
        )
        at = going[better]
        points[at] = tried[better]
        excess[at] = new[better]
        arrived[at] = now_arrived[better]
        damping[going] = np.maximum(damping[going] * np.where(better, 0.2, 8), 1e-8)
    return points, arrived


def _step(points: Array, jacobian: Array, excess: Array, damping: Array) -> Array:
    """A damped Gauss–Newton step, in which inputs that press on a face of the cube stay there."""
    downhill = -(excess[:, None] @ jacobian)[:, 0]
    free = ~(((points <= 0) & (downhill < 0)) | ((points >= 1) & (downhill > 0)))
    jacobian = jacobian * free[:, None]
    normal = jacobian.mT @ jacobian
    ridge = damping * np.trace(normal, axis1=1, axis2=2) / points.shape[1] + 1e-100
    normal += ridge[:, None, None] * np.eye(points.shape[1])
    return (points + np.linalg.solve(normal, (downhill * free)[..., None])[..., 0]).clip(0, 1)
