"""Maps from an output's natural units to the standardised scale on which it is modelled."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from emulant.arrays import Array, blocks
from emulant.codec import stored
from emulant.emulators.model import Moments
from emulant.emulators.replicates import PointStats, fold

TRANSFORMS = {
    "none": "any values",
    "log": "values of zero or more",
    "sqrt": "values of zero or more",
    "logit": "values from 0 to 1",
}
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(12)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


@stored("Transform", offset="margin")
@dataclass(frozen=True)
class Transform:
    """latent = (g(y) − centre) / scale. `offset` keeps g finite at the ends of its domain."""

    name: str = "none"
    offset: float = 0.0
    centre: float = 0.0
    scale: float = 1.0

    def forward(self, y: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.name == "logit":
                y = np.log((y + self.offset) / (1 - y + self.offset))
            elif self.name != "none":
                y = (np.log if self.name == "log" else np.sqrt)(y + self.offset)
        return (y - self.centre) / self.scale

    def inverse(self, latent: Array) -> Array:
        value = self.centre + self.scale * latent
        if self.name == "log":
            return np.exp(np.minimum(value, 300)) - self.offset
        if self.name == "sqrt":
            return np.maximum(value, 0) ** 2 - self.offset
        if self.name == "logit":
            return special.expit(value) * (1 + 2 * self.offset) - self.offset
        return value

    def slope(self, y: Array) -> Array:
        """d latent / dy."""
        shifted = y + self.offset
        if self.name == "log":
            return 1 / (self.scale * shifted)
        if self.name == "sqrt":
            return 0.5 / (self.scale * np.sqrt(shifted))
        if self.name == "logit":
            return (1 / shifted + 1 / (1 - y + self.offset)) / self.scale
        return np.full(np.shape(y), 1 / self.scale)

    def expected(self, latent: Array, noise: Array) -> Array:
        """The mean in natural units of runs that scatter about `latent`."""
        if self.name == "none" or not noise.any():
            return self.inverse(latent)
        return self.inverse(latent[..., None] + np.sqrt(noise)[..., None] * _NODES) @ _WEIGHTS

    def natural(self, latent: Moments) -> Moments:
        """Moments in natural units, by Gauss–Hermite quadrature over the mean and the noise."""
        if self.name == "none":
            square = self.scale**2
            return Moments(
                self.inverse(latent.mean), square * latent.variance, square * latent.noise
            )
        result = np.empty((3, len(latent.mean)))
        noise_nodes, noise_weights = _NODES, _WEIGHTS
        if not latent.noise.any():
            noise_nodes, noise_weights = np.zeros(1), np.ones(1)
        for at in blocks(len(latent.mean), 256):
            means = latent.mean[at, None] + np.sqrt(latent.variance[at, None]) * _NODES
            runs = self.inverse(
                means[..., None] + np.sqrt(latent.noise[at, None, None]) * noise_nodes
            )
            expected = runs @ noise_weights
            result[0, at] = expected @ _WEIGHTS
            result[1, at] = (expected - result[0, at, None]) ** 2 @ _WEIGHTS
            result[2, at] = (runs - expected[..., None]) ** 2 @ noise_weights @ _WEIGHTS
        return Moments(*result)


def fit_transform(name: str, y: Array) -> Transform | None:
    """The transform that standardises `y`, or None if `y` leaves its domain."""
    offset = 0.0
    if name != "none":
        room = np.minimum(y, 1 - y) if name == "logit" else y
        if room.min() < 0:
            return None
        if room.min() == 0:
            clear = room[room > 0]
            offset = max(clear.min() / 2, np.median(clear) / 100) if len(clear) else 0.5
    latent = Transform(name, float(offset)).forward(y)
    if np.ptp(latent) == 0:
        return Transform(name, float(offset), float(latent[0]))
    size = np.abs(latent).max()  # Dividing first keeps the squares of huge values finite.
    return Transform(name, float(offset), float(latent.mean()), float((latent / size).std() * size))


def usable_transforms(y: Array) -> list[Transform]:
    """The transforms that bend over the range of `y`, if it is not too coarse."""
    names = ["none"]
    counts = np.unique(y, return_counts=True)[1]
    if len(counts) >= 8 and counts.max() < 0.4 * len(y) and y.min() >= 0:
        names += ["log"] * bool(y.max() > 1.05 * y.min()) + ["sqrt"] * bool(y.max() > 3 * y.min())
        names += ["logit"] * bool(0.3 < y.max() <= 1)
    return [transform for name in names if (transform := fit_transform(name, y))]


@dataclass(frozen=True)
class TransformedData:
    """One output's runs as seen through a transform."""

    transform: Transform
    data: PointStats
    log_slopes: Array  # summed over each point's runs: the Jacobian that makes scores comparable

    def __getitem__(self, rows: Array) -> "TransformedData":
        return replace(self, data=self.data[rows], log_slopes=self.log_slopes[rows])


def transform_data(transform: Transform, x: Array, y: Array) -> TransformedData:
    data = fold(x, transform.forward(y)).without_repeats()
    return TransformedData(transform, data, fold(x, np.log(transform.slope(y))).mean * data.count)
