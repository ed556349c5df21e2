"""Points that honour a space's constraints."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy
from scipy import special

from emulant.arrays import Array, Rng
from emulant.designs.filling import Method, fill
from emulant.errors import InputError, listing
from emulant.problem.expressions import TIE, Columns
from emulant.problem.space import BOX_SHARE, Space
from emulant.sampling.mcmc import walk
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


def prior_draws(space: Space, count: int, rng: Rng) -> Array:
    """At least so many, which meet the constraints."""

    def log_density(scores: Array) -> Array:
        allowed = space.violation(space.prior.unit(scores)) <= 0
        return np.where(allowed, -np.vecdot(scores, scores) / 2, -np.inf)

    count = max(count, 2000)
    if space.prior.dependent or any(any(each.open_ends) for each in space.varying):
        # Uniform points lie too far out in such a prior for a walk to start from them.
        unit = prior_points(space, count, rng)
        if not space.constraints:
            return unit
    else:
        unit = feasible_points(space, count, rng)
    if space.prior.flat.all():
        return unit
    halves = np.arange(len(unit)) % 2 == 0
    scores = walk(space.prior.scores(unit), halves, rng, log_density, None, 12, 1000)
    return space.prior.unit(scores)


class _Shares(Space):
    """A space whose unit cube is the prior's shares, so that to fill it is to follow the prior."""

    def columns(self, unit: Array) -> dict[str, Array]:
        return super().columns(self.quantile(unit))

    def features(self, unit: Array) -> Array:
        return unit if self.continuous else super().features(self.quantile(unit))

    def quantile(self, shares: Array) -> Array:
        """A grid's ends are drawn in where a prior has none."""
        tails = (1 - BOX_SHARE) / 2 * np.transpose([each.open_ends for each in self.varying])
        return super().quantile(shares.clip(tails[0], 1 - tails[1]))


def prior_design(space: Space, count: int, method: str, rng: Rng, earlier: Array) -> Array:
    """As `feasible_design`, spread evenly over the prior and not over the box."""
    if space.prior.flat.all():
        return feasible_design(space, count, method, rng, earlier)

    def shares_of(unit: Array) -> Array:
        return special.ndtr(space.prior.scores(unit))

    def uniform(_: Space, count: int, rng: Rng) -> Array:
        if space.constraints:
            return shares_of(prior_draws(space, count, rng)[:count])
        return rng.random((count, space.dimension))

    shares = _Shares(space.names, space.varying, space.fixed, space.constraints)
    return shares.quantile(fill(shares, count, Method(method), rng, shares_of(earlier), uniform))


def feasible_design(
    space: Space, count: int, method: str, rng: Rng, earlier: Array | None = None
) -> Array:
    """A space-filling design that meets the constraints, and keeps apart from earlier points."""
    earlier = np.empty((0, space.dimension)) if earlier is None else earlier
    return fill(space, count, Method(method), rng, earlier, feasible_points)
