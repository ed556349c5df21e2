"""Points that honour a space's constraints."""

import numpy as np

from emulant.arrays import Array, Rng
from emulant.designs.region import Cloud, shrink, whole_cube
from emulant.errors import InputError, listing
from emulant.problem.space import Space


def feasible_cloud(space: Space, count: int, rng: Rng) -> Cloud:
    """Uniform points where every constraint holds, even if that is a sliver of the box."""
    cloud = whole_cube(count, space.dimension, rng)
    if not space.constraints:
        return cloud
    search = shrink(cloud, space.violation, 0.0, rng)
    if search.reached:
        return search.cloud
    columns = space.columns(search.cloud.points)
    broken = [repr(each.text) for each in space.constraints if not np.all(each(columns) <= 0)]
    hint = " An equality needs whole-number parameters." if "==" in "".join(broken) else ""
    raise InputError(
        f"No point within the ranges meets the constraints: {listing(broken)} cannot be met."
        f"{hint} Loosen the constraints or widen the ranges."
    )


def feasible_points(space: Space, count: int, rng: Rng) -> Array:
    cloud = feasible_cloud(space, max(count, 2000), rng)
    if not space.constraints:
        return cloud.points[:count]
    return cloud.draw(count, rng, lambda points: space.violation(points) <= 0)
