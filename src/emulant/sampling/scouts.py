"""Finding points of a region from far away, by Levenberg–Marquardt steps on the walls' excess."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emulant.arrays import Array
from emulant.sampling import constants
from emulant.sampling.walls import Wall, excess_of, values_of


def descend(walls: Sequence[Wall], starts: Array, scales: Array) -> tuple[Array, Array]:
    """Each start taken towards the region, and whether it arrived.

    `scales` is a typical size of each wall's value, by which their excesses are weighed.
    """
    points, dimension = starts.clip(0, 1), starts.shape[1]
    # Aiming at the wall itself would only ever approach it.
    aims = [_inset(wall, constants.INSET * by) for wall, by in zip(walls, scales, strict=True)]

    def measure(points: Array) -> tuple[Array, Array]:
        values = values_of(walls, points)
        outside = np.abs(excess_of(walls, values)).max(axis=1)
        return excess_of(aims, values)[:, dimension:] / scales, outside == 0

    (excess, arrived), damping = measure(points), np.full(len(points), 0.1)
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
        points[at], excess[at], arrived[at] = tried[better], new[better], now_arrived[better]
        damping[going] = np.maximum(damping[going] * np.where(better, 0.2, 8), 1e-8)
    return points, arrived


def _inset(wall: Wall, by: float) -> Wall:
    by = min(by, (wall.high - wall.low) / 4)
    return replace(wall, low=wall.low + by, high=wall.high - by)


def _step(points: Array, jacobian: Array, excess: Array, damping: Array) -> Array:
    """A damped Gauss–Newton step, in which inputs that press on a face of the cube stay there."""
    downhill = -(excess[:, None] @ jacobian)[:, 0]
    free = ~(((points <= 0) & (downhill < 0)) | ((points >= 1) & (downhill > 0)))
    jacobian = jacobian * free[:, None]
    normal = jacobian.mT @ jacobian
    ridge = damping * np.trace(normal, axis1=1, axis2=2) / points.shape[1] + 1e-100
    normal += ridge[:, None, None] * np.eye(points.shape[1])
    return (points + np.linalg.solve(normal, (downhill * free)[..., None])[..., 0]).clip(0, 1)
