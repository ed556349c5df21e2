"""What every model of one output offers, on its own standardised scale."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from emulant.arrays import Array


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
