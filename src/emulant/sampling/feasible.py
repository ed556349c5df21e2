"""Points that honour a space's constraints."""

import numpy as np

from emulant.arrays import Array, Rng
from emulant.designs.filling import Method, fill
from emulant.errors import InputError, listing
from emulant.problem.space import Space
from emulant.sampling.subset import Particles, subset_simulation, whole_cube


def feasible_particles(space: Space, count: int, rng: Rng) -> Particles:
    """Uniform points where every constraint holds, even if that is a sliver of the box."""
    cloud = whole_cube(count, space.dimension, rng)
    if not space.constraints:
        return cloud
    search = subset_simulation(cloud, space.violation, 0.0, rng)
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
    cloud = feasible_particles(space, max(count, 2000), rng)
    if not space.constraints:
        return cloud.points[:count]
    return cloud.draw(count, rng, lambda points: space.violation(points) <= 0)


def feasible_design(
    space: Space, count: int, method: str, rng: Rng, earlier: Array | None = None
) -> Array:
    """A space-filling design that meets the constraints, and keeps apart from earlier points."""
    earlier = np.empty((0, space.dimension)) if earlier is None else earlier
    return fill(space, count, Method(method), rng, earlier, feasible_points)
