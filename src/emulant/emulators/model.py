"""What every model of one output offers, on its own standardised scale; and their averages."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from emulant.arrays import Array
from emulant.codec import stored


class Moments(NamedTuple):
    mean: Array
    variance: Array  # of the mean output: the emulator's uncertainty
    noise: Array  # the variance of one run about that mean


class Model(ABC):
    """A model needs `predict` and `covariance`. It may override the rest to be faster."""

    @abstractmethod
    def predict(self, x: Array) -> Moments: ...

    @abstractmethod
    def covariance(self, a: Array, b: Array) -> Array:
        """The covariance of the mean output between each point of `a` and each of `b`."""

    def mean(self, x: Array) -> Array:
        return self.predict(x).mean

    def predict_bounded(self, x: Array) -> Moments:
        """As `predict`, but the variance may be any upper bound."""
        return self.predict(x)

    def slopes(self, x: Array, by_mean: Array, by_variance: Array) -> Array:
        """(points, inputs): the gradient of `by_mean` × mean + `by_variance` × variance."""
        moved = x + 1e-5 * np.eye(x.shape[1] + 1, x.shape[1])[:, None]
        mean, variance, _ = np.reshape(
            self.predict(moved.reshape(-1, x.shape[1])), (3, len(moved), -1)
        )
        total = by_mean * mean + by_variance * variance
        return (total[:-1] - total[-1]).T / 1e-5

    def lightened(self) -> "Model":
        """The same model, holding only what its mean needs until more is asked of it."""
        return self


@stored("Ensemble")
class Ensemble(Model):
    """Posterior draws of a model. To their mean covariance is added that of their means."""

    members: tuple[Model, ...]

    def mean(self, x: Array) -> Array:
        return np.mean([member.mean(x) for member in self.members], axis=0)

    def predict(self, x: Array) -> Moments:
        return mix([member.predict(x) for member in self.members])

    def covariance(self, a: Array, b: Array) -> Array:
        within = sum(member.covariance(a, b) for member in self.members) / len(self.members)
        means = (np.array([member.mean(x) for member in self.members]) for x in (a, b))
        return within + between(*means)


def mix(members: list[Moments]) -> Moments:
    means, variances, noises = np.transpose(members, (1, 0, 2))
    variance = variances.mean(axis=0) + means.var(axis=0)
    return Moments(means.mean(axis=0), variance, noises.mean(axis=0))


def between(a: Array, b: Array) -> Array:
    """The covariance over draws, which are rows."""
    return (a - a.mean(axis=0)).T @ (b - b.mean(axis=0)) / len(a)
