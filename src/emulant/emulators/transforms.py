"""Maps from an output's natural units to the standardised scale on which it is modelled."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from emulant.arrays import HERMITE_NODES, HERMITE_WEIGHTS, Array, blocks
from emulant.codec import stored
from emulant.emulators.model import Moments
from emulant.emulators.point_stats import PointStats, singles
from emulant.errors import InputError
from emulant.problem.dataset import Dataset, fold


class Link(NamedTuple):
    """A function g of an output y. An offset keeps it finite at the ends of its domain."""

    domain: str
    room: Callable[[Array], Array]  # how far y is inside the domain
    forward: Callable[[Array, float | Array], Array]
    inverse: Callable[[Array, float | Array], Array]
    slope: Callable[[Array, float | Array], Array]


LINKS = {
    "none": Link(
        "any values", np.ones_like, lambda y, _: y, lambda g, _: g, lambda y, _: np.ones_like(y)
    ),
    "log": Link(
        "values of zero or more",
        lambda y: y,
        lambda y, offset: np.log(y + offset),
        lambda g, offset: np.exp(np.minimum(g, 300)) - offset,
        lambda y, offset: 1 / (y + offset),
    ),
    "sqrt": Link(
        "values of zero or more",
        lambda y: y,
        lambda y, offset: np.sqrt(y + offset),
        lambda g, offset: np.maximum(g, 0) ** 2 - offset,
        lambda y, offset: 0.5 / np.sqrt(y + offset),
    ),
    "logit": Link(
        "values from 0 to 1",
        lambda y: np.minimum(y, 1 - y),
        lambda y, offset: np.log((y + offset) / (1 - y + offset)),
        lambda g, offset: special.expit(g) * (1 + 2 * offset) - offset,
        lambda y, offset: 1 / (y + offset) + 1 / (1 - y + offset),
    ),
}


@stored("Transform", offset="margin")
class Transform:
    """latent = (g(y) − centre) / scale, where g is the link of this name."""

    name: str = "none"
    offset: float = 0.0
    centre: float = 0.0
    scale: float = 1.0

    @property
    def linear(self) -> bool:
        return self.name == "none"

    @functools.cached_property
    def packed(self) -> tuple[int, float, float, float]:
        """For compiled code, with the link by its place in `LINKS`."""
        return (
            list(LINKS).index(self.name),
            float(self.offset),
            float(self.centre),
            float(self.scale),
        )

    def forward(self, y: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return (LINKS[self.name].forward(y, self.offset) - self.centre) / self.scale

    def inverse(self, latent: Array) -> Array:
        return LINKS[self.name].inverse(self.centre + self.scale * latent, self.offset)

    def slope(self, y: Array) -> Array:
        """d latent / dy."""
        return LINKS[self.name].slope(y, self.offset) / self.scale

    def holds(self, y: Array) -> bool:
        return bool(np.all(LINKS[self.name].room(y) + self.offset > 0))

    def expected(self, latent: Array, noise: Array) -> Array:
        """The mean in natural units of runs that scatter about `latent`."""
        if self.linear or not noise.any():
            return self.inverse(latent)
        runs = self.inverse(latent[..., None] + np.sqrt(noise)[..., None] * HERMITE_NODES)
        return runs @ HERMITE_WEIGHTS

    def of_link(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The median in natural units, and its mean square error. Doubt does not move it."""
        natural = self.natural(Moments(mean, variance, 0 * mean))
        median = self.inverse(mean)
        return median, natural.variance + (natural.mean - median) ** 2

    def natural(self, latent: Moments) -> Moments:
        """Moments in natural units, by Gauss–Hermite quadrature over the mean and the noise."""
        if self.linear:
            square = self.scale**2
            mean = self.inverse(latent.mean)
            return Moments(mean, square * latent.variance, square * latent.noise)
        result = np.empty((3, len(latent.mean)))
        noise_nodes, noise_weights = HERMITE_NODES, HERMITE_WEIGHTS
        if not latent.noise.any():
            noise_nodes = np.zeros(1)
            noise_weights = np.ones(1)
        for at in blocks(len(latent.mean), 256):
            means = latent.mean[at, None] + np.sqrt(latent.variance[at, None]) * HERMITE_NODES
            scatter = np.sqrt(latent.noise[at, None, None]) * noise_nodes
            runs = self.inverse(means[..., None] + scatter)
            expected = runs @ noise_weights
            result[0, at] = expected @ HERMITE_WEIGHTS
            result[1, at] = (expected - result[0, at, None]) ** 2 @ HERMITE_WEIGHTS
            result[2, at] = (runs - expected[..., None]) ** 2 @ noise_weights @ HERMITE_WEIGHTS
        return Moments(*result)


def fit_transform(name: str, y: Array) -> Transform:
    """The transform that standardises `y` under this link."""
    room = LINKS[name].room(y)
    offset = 0.0
    if room.min() < 0:
        needs = LINKS[name].domain
        raise InputError(f"the {name} transform needs {needs}, not {y.min():g} to {y.max():g}")
    if room.min() == 0:
        clear = room[room > 0]
        offset = float(max(clear.min() / 2, np.median(clear) / 100)) if len(clear) else 0.5
    return replace(standardising(LINKS[name].forward(y, offset)), name=name, offset=offset)


def standardising(y: Array) -> Transform:
    if np.ptp(y) == 0:
        return Transform(centre=float(y[0]))
    size = np.abs(y).max()  # Dividing first keeps the squares of huge values finite.
    return Transform(centre=float(y.mean()), scale=float((y / size).std() * size))


def usable_transforms(y: Array) -> list[Transform]:
    """The transforms that bend over the range of `y`, if its values are not too few or tied."""
    low = y.min()
    high = y.max()
    counts = np.unique(y, return_counts=True)[1]
    bends = {"none": True}
    if len(counts) >= 8 and counts.max() < 0.4 * len(y) and low >= 0:
        bends |= {"log": high > 1.05 * low, "sqrt": high > 3 * low, "logit": 0.3 < high <= 1}
    return [fit_transform(name, y) for name, useful in bends.items() if useful]


@dataclass(frozen=True)
class TransformedData:
    """One output's runs as seen through a transform."""

    transform: Transform
    data: PointStats
    log_slopes: Array  # summed over each point's runs: the Jacobian that makes scores comparable

    def __getitem__(self, rows: Array) -> "TransformedData":
        return replace(self, data=self.data[rows], log_slopes=self.log_slopes[rows])


def transform_data(transform: Transform, runs: Dataset) -> TransformedData:
    """`runs` has one output."""
    y = runs.values[:, 0]
    size = len(runs)
    mean, squares, count = fold(runs.point, transform.forward(y), size)
    log_slopes = fold(runs.point, np.log(transform.slope(y)), size)[0]
    if runs.known_noise is not None:
        data = singles(runs.x, mean, runs.known_noise[:, 0] * np.exp(2 * log_slopes))
    elif squares.any():
        data = PointStats(runs.x, mean, squares, count, np.ones(size))
    else:  # Identical repeats of a deterministic run are one run's worth of information.
        data = singles(runs.x, mean)
    return TransformedData(transform, data, log_slopes * data.count)
