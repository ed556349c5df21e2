"""Points that honour a space's constraints."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy

from emulant.arrays import Array, Rng
from emulant.designs.filling import Method, fill
from emulant.errors import InputError, listing
from emulant.problem.expressions import TIE, Columns
from emulant.problem.space import Space
from emulant.sampling.uniform import draw, sample_region
from emulant.sampling.walls import Wall

_FEWEST_TRIED = 256


def constraint_walls(space: Space) -> list[Wall]:
    """One for each comparison that must hold, since their maximum would have edges."""
    return [_wall(space, *part) for each in space.constraints for part in each.parts()]


def _wall(space: Space, violation: Callable[[Columns], Array], names: frozenset[str]) -> Wall:
    axes = np.flatnonzero([name in names for name in space.axes])

    def value(unit: Array) -> Array:
        columns = {space.varying[i].name: space.varying[i].natural(unit[:, i]) for i in axes}
        found = np.broadcast_to(violation({**space.fixed, **columns}), len(unit))
        return np.where(
            found == TIE, 0.5, found
        )  # Whole numbers tie often, and must feel the wall.

    return _if_linear(Wall(value, axes=axes), space.dimension)


def _if_linear(wall: Wall, dimension: int) -> Wall:
    """With a constant slope, if it has one, since differences cost an evaluation for each axis."""
    slopes = wall.gradient(np.random.default_rng(0).random((4, dimension)))
    if not slopes.any() or np.ptp(slopes, axis=0).max() > 1e-5 * np.abs(slopes).max():
        return wall
    return replace(wall, slope=lambda unit: np.broadcast_to(slopes[0], unit.shape))


def feasible_points(space: Space, count: int, rng: Rng) -> Array:
    """Uniform points where every constraint holds, even if that is a sliver of the box."""
    if not space.constraints:
        return rng.random((max(count, 2000), space.dimension))[:count]
    walls = constraint_walls(space)
    cloud = sample_region(walls, space.dimension, rng)
    if cloud.reached:
        return draw(walls, cloud, count, rng)
    columns = space.columns(cloud.points)
    broken = [repr(each.text) for each in space.constraints if not np.all(each(columns) <= 0)]
    hint = " An equality needs whole-number parameters." if "==" in "".join(broken) else ""
    raise InputError(
        f"No point within the ranges was found to meet the constraints: {listing(broken)} cannot "
        f"be met.{hint} Loosen the constraints or widen the ranges."
    )


def prior_points(space: Space, count: int, rng: Rng) -> Array:
    """A Sobol sequence that follows the prior; or uniform points, if constraints leave a sliver."""
    size = 2 ** math.ceil(math.log2(max(count, _FEWEST_TRIED) * (16 if space.constraints else 1)))
    unit = space.quantile(scipy.stats.qmc.Sobol(space.dimension, rng=rng).random(size))
    allowed = space.violation(unit) <= 0
    if allowed[: 16 * _FEWEST_TRIED].mean() < 1 / 8:
        return feasible_points(space, max(count, _FEWEST_TRIED), rng)[:count]
    return unit[allowed][:count]


def feasible_design(
    space: Space, count: int, method: str, rng: Rng, earlier: Array | None = None
) -> Array:
    """A space-filling design that meets the constraints, and keeps apart from earlier points."""
    earlier = np.empty((0, space.dimension)) if earlier is None else earlier
    return fill(space, count, Method(method), rng, earlier, feasible_points)
