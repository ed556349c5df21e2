"""What every model of one output offers, on its own standardised scale."""

from typing import NamedTuple, Protocol

from emulant.arrays import Array


class Moments(NamedTuple):
    mean: Array
    variance: Array  # of the mean output: the emulator's uncertainty
    noise: Array  # the variance of one run about that mean


class Model(Protocol):
    def mean(self, x: Array) -> Array: ...

    def predict(self, x: Array) -> Moments: ...

    def covariance(self, a: Array, b: Array) -> Array:
        """The covariance of the mean output between each point of `a` and each of `b`."""
