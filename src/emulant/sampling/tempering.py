"""Sequential Monte Carlo (Del Moral et al. 2006) from a mixture into a region, through soft walls.

The walls are stiffened until they hold the cloud, the mixture's weight is taken away, and they are
stiffened again until a fair share of the points is inside. The mean weights of all these steps
multiply to the volume. Soft walls let a point slide along several at once, which is what keeps the
cloud from collapsing in a corner.

Costly walls are replaced by polynomials for most of the way. That changes only the path: the last
steps pass to the walls themselves, and are weighted like any other. The polynomials are fitted to
an earlier cloud. Fitted to the very points that they weigh, they would flatter the volume.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from emulant.arrays import Array, Rng
from emulant.progress import still_working
from emulant.sampling import constants
from emulant.sampling.cloud import Cloud
from emulant.sampling.constants import ISLANDS
from emulant.sampling.importance import by_importance
from emulant.sampling.mcmc import effective_size, resample
from emulant.sampling.mixture import Mixture, fit_mixture
from emulant.sampling.moves import Mover
from emulant.sampling.soft import SoftRegion
from emulant.sampling.walls import Wall, excess_of, inside, spreads


def population(walls: Sequence[Wall], dimension: int) -> int:
    usual = constants.FEW_PARTICLES if _costly(walls) else constants.PARTICLES
    return usual * (constants.CROWD if dimension > constants.MANY_DIMENSIONS else 1)


def temper(walls: Sequence[Wall], base: Mixture, anchors: Array, count: int, rng: Rng) -> Cloud:
    """With `count` points. `anchors` are known to be inside."""
    points, dimension = base.draw(count, rng), base.means.shape[1]
    island, log_volumes = np.arange(count) * ISLANDS // count, np.zeros(ISLANDS)
    bridge, mover = (
        _Bridge(SoftRegion.open(count, dimension), base),
        Mover.of(base.draw(20 * dimension + 200, rng), _costly(walls)),
    )
    nearest, age, earlier = points, constants.REVIEW_EVERY, deque([points], maxlen=2)
    least_spread = 0.0
    for _ in range(constants.MAX_STAGES):
        still_working("Sampling the region")
        values, log_weights = bridge.soft.values(points), np.zeros(count)
        arrived, age = bridge.has_arrived(values, constants.INSIDE), age + (not bridge.former)
        if not bridge.former and (arrived or age >= constants.REVIEW_EVERY):
            bridge, values, log_weights = bridge.reviewed(
                walls, earlier[0], points, values, arrived
            )
            arrived, age = arrived and bridge.has_arrived(values, constants.INSIDE / 2), 0
        if bridge.soft.log_density(values).max() > -10 * (dimension + 2):
            nearest = points  # Beyond this the walls only squeeze the cloud onto a compromise.
        before, (bridge, gains) = (
            bridge,
            (bridge, 0) if arrived else bridge.following(points, values),
        )
        chosen, log_means = _resample_islands(log_weights + gains, island, rng)
        points, log_volumes = points[chosen], log_volumes + log_means
        least_spread += ISLANDS * (1 / effective_size(log_weights + gains) - 1 / count)
        if arrived:
            wanted = max(2 * count, constants.POINTS_PER_DIMENSION * dimension)
            found, rows, shares = _gather(walls, bridge.soft, mover, points, wanted, rng)
            if len(found) < constants.FEWEST_POINTS:
                break
            with np.errstate(divide="ignore"):
                log_volumes += np.log(shares.reshape(ISLANDS, -1).mean(axis=1))
            hardness = bridge.hardness if mover.leaping else 0.0
            return Cloud(found, island[rows], log_volumes, True, hardness, mover.step, least_spread)
        if log_volumes.max() < dimension * np.log(constants.RESOLUTION) - 100:
            break
        earlier.append(points)
        points = mover.move(bridge, points, constants.DISTANCE, rng)
        # Once it stands alone the cloud covers the region, and weighting may do the rest.
        if bridge.power == 0 < before.power:
            cover = fit_mixture(points, rng).reaching(np.vstack([anchors, points]))
            if cloud := by_importance(walls, cover, rng):
                return cloud
    return Cloud(nearest.clip(0, 1), island, np.zeros(ISLANDS), reached=False)


def more_like(walls: Sequence[Wall], cloud: Cloud, count: int, rng: Rng) -> Array:
    """Further points of a region, by the walls and steps that served its cloud."""
    dimension = cloud.points.shape[1]
    size = population(walls, dimension)
    points = cloud.points[rng.permutation(resample(cloud.weights, size, rng))]
    soft = SoftRegion.open(size, dimension).reviewed(walls, points)
    soft = replace(soft, stiffness=cloud.hardness * _aims(soft.values(points)))
    mover = Mover.of(
        cloud.points[rng.permutation(len(cloud.points) // 2 * 2)], _costly(walls), cloud.step
    )
    mover.walk_pace = 0.0
    found = _gather(walls, soft, mover, points, count + count // 20 + 5, rng)[0]
    drawn = np.vstack([rng.permutation(found), points])
    return drawn[np.arange(count) % len(drawn)]


def _costly(walls: Sequence[Wall]) -> bool:
    return sum(wall.costly for wall in walls) > constants.MANY_COSTLY


@dataclass(frozen=True)
class _Bridge:
    """A soft region times a power of the mixture that the points were drawn from."""

    soft: SoftRegion
    base: Mixture
    power: float = 1.0
    hardness: float = 0.0  # each wall's stiffness over its aim; zero until they all hold the cloud
    former: SoftRegion | None = None  # one that is giving way to `soft`
    lingering: float = 0.0  # its power; `soft` has the rest

    def has_arrived(self, values: Array, share: float) -> bool:
        return self.power == 0 and not self.former and self.soft.share_inside(values) >= share

    def reviewed(
        self, walls: Sequence[Wall], earlier: Array, points: Array, values: Array, arrived: bool
    ) -> tuple["_Bridge", Array, Array]:
        """With walls that suit an `earlier` cloud; the points' values there; and their weights."""
        old, ending = self.soft, arrived or (self.power == 0 and self.soft.outgrown)
        rough = (old.rough and not ending) if old.walls else _costly(walls)
        soft = old.reviewed(walls, earlier, rough, old.rough or not arrived, self.power == 0)
        now = values if soft is old else soft.values(points)
        change = soft.log_density(now) - old.log_density(values)
        if old.rough and effective_size(change) < constants.KEPT**0.5 * len(points):
            return replace(self, soft=soft, former=old, lingering=1.0), now, np.zeros(len(points))
        return replace(self, soft=soft), now, change

    def following(self, points: Array, values: Array) -> tuple["_Bridge", Array]:
        """The next one along, and the points' log weights in passing to it."""
        if self.former:
            change = self.soft.log_density(values) - self.former(points)
            fall = _longest(lambda fall: fall * change, self.lingering)
            former = self.former if fall < self.lingering else None
            return replace(self, former=former, lingering=self.lingering - fall), fall * change
        if self.hardness and self.power:
            log_base = self.base.log_density(points)
            fall = _longest(lambda fall: -fall * log_base, self.power)
            return replace(self, power=self.power - fall), -fall * log_base
        stiffness, aims = self.soft.stiffness, _aims(values)
        squares = excess_of(self.soft.walls, values) ** 2
        if self.hardness:
            hardness, stiffer = _stiffen(stiffness, aims, np.inf, squares, 5 * self.hardness)
        else:
            # Walls that pull against each other keep their proportions, or the cloud would swing.
            pooled, set_up = 1 / spreads(values) ** 2, stiffness > 0
            start = np.where(
                set_up, stiffness, pooled * (stiffness / pooled)[set_up].min(initial=1)
            )
            most = constants.HOLDING * aims
            growth, stiffer = _stiffen(stiffness, start, most, squares, (most / start).max())
            hardness = constants.HOLDING * (growth == (most / start).max())
        soft = replace(self.soft, stiffness=stiffer)
        return replace(self, soft=soft, hardness=hardness), np.vecdot(
            squares, stiffness - stiffer
        ) / 2

    def __call__(self, points: Array) -> Array:
        value = self.soft(points)
        if self.former:
            value += self.lingering * (self.former(points) - value)
        return value + self.power * self.base.log_density(points)

    def with_gradient(self, points: Array) -> tuple[Array, Array]:
        value, gradient = self.soft.with_gradient(points)
        if self.former:
            other, slope = self.former.with_gradient(points)
            value += self.lingering * (other - value)
            gradient += self.lingering * (slope - gradient)
        if self.power == 0:
            return value, gradient
        log_base, slope = self.base.with_gradient(points)
        return value + self.power * log_base, gradient + self.power * slope


def _aims(values: Array) -> Array:
    """(points, faces): the stiffness at which a wall gives way by the sd of its value.

    Each half of the rows takes the other's sds. Walls that were set by the very points that they
    weigh would flatter the volume.
    """
    aims = [1 / spreads(half) ** 2 for half in np.split(values, 2)]
    return np.repeat(aims[::-1], len(values) // 2, axis=0)


def _stiffen(
    stiffness: Array, shape: Array, limit: Array | float, squares: Array, most: float
) -> tuple[float, Array]:
    """The multiple of `shape` that can be afforded, and the stiffness, which only ever rises."""
    at = np.nonzero(squares)
    now, own, top = stiffness[at], shape[at], np.broadcast_to(limit, shape.shape)[at]

    def log_weights(factor: float) -> Array:
        rise = np.maximum(np.minimum(factor * own, top) - now, 0)
        return -np.bincount(at[0], squares[at] * rise, len(squares)) / 2

    factor = _longest(log_weights, most)
    return factor, np.maximum(stiffness, np.minimum(factor * shape, limit))


def _longest(log_weights: Callable[[float], Array], most: float) -> float:
    """The longest step, up to `most`, whose weights keep enough of the effective size."""
    low, high = 1e-40 * most, most
    enough = constants.KEPT * effective_size(log_weights(low))
    if effective_size(log_weights(most)) >= enough:
        return most
    for _ in range(14):
        middle = (low * high) ** 0.5
        low, high = (
            (middle, high) if effective_size(log_weights(middle)) >= enough else (low, middle)
        )
    return low


def _resample_islands(log_weights: Array, island: Array, rng: Rng) -> tuple[Array, Array]:
    """Rows resampled within each island, and the log of each island's mean weight."""
    rows = log_weights.reshape(ISLANDS, -1)
    size, log_means = rows.shape[1], special.logsumexp(rows, axis=1) - np.log(rows.shape[1])
    chosen = [resample(np.exp(row - row.max()), size, rng) for row in rows]
    return np.concatenate(chosen) + island * size, log_means


@dataclass
class _Visits:
    """Every place inside that the moves have passed through, with its row and its weight."""

    total: float = 0.0
    found: list[tuple[Array, Array, Array]] = field(default_factory=list)

    def __call__(self, points: Array, log_density: Array, weights: Array) -> None:
        rows = np.flatnonzero(log_density == 0)
        self.total += weights.mean()
        self.found.append((points[rows], rows, weights[rows]))


def _gather(
    walls: Sequence[Wall], soft: SoftRegion, mover: Mover, points: Array, wanted: int, rng: Rng
) -> tuple[Array, Array, Array]:
    """About so many points inside, the rows that found them, and each row's share of time there."""
    visits, worth = _Visits(), 0.0
    for _ in range(constants.MAX_ROUNDS * (1 + wanted // len(points))):
        still_working("Drawing from the region")
        before = len(visits.found)
        points = mover.move(soft, points, constants.DISTANCE, rng, visits)
        counts = np.bincount(np.concatenate([rows for _, rows, _ in visits.found[before:]]))
        worth += np.minimum(counts, constants.VISITS).sum()
        if worth >= wanted:
            break
    places, rows, weights = (np.concatenate(parts) for parts in zip(*visits.found, strict=True))
    if len(rows) == 0:
        return places, rows, weights
    order, shares = np.argsort(rows, kind="stable"), np.bincount(rows, weights, len(points))
    chosen = order[resample(weights[order], wanted, rng)]
    # Walls that seemed far off have not been evaluated on the way.
    passed = inside(walls, places[chosen])
    return places[chosen[passed]], rows[chosen[passed]], shares / visits.total * passed.mean()
