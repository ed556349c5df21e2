"""A few networks that each predict every output (Lakshminarayanan, Pritzel and Blundell 2017).

How far they disagree gives the shape of the variance, and held-out runs give its size.
"""

from dataclasses import dataclass, field

import numpy as np

from emulant.arrays import Array
from emulant.codec import stored
from emulant.emulators import constants
from emulant.emulators.inflation import Inflation
from emulant.emulators.model import Model, Moments
from emulant.emulators.network.layers import backward, forward
from emulant.emulators.output import Fit, Output, constant_output
from emulant.emulators.transforms import Transform


def features(x: Array) -> Array:
    """Each input and its log, since many ranges start near zero, and rates act by their ratios."""
    return np.hstack([x, np.log(np.maximum(x, 0) + constants.LOG_OFFSET)])


@stored("Networks")
class Networks:
    layers: tuple[Array, ...]  # each is (members, features + 1, units)
    usual: Array  # by output: the sd of the members about their mean, at a usual held-out point
    _last: list[tuple[Array, Array, Array]] = field(default_factory=list, init=False, repr=False)

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """(points, outputs) means, and a factor on the variance that is 1 at a usual point.

        Outputs are asked for one at a time, so the last answer is kept.
        """
        for known, means, factors in self._last[:]:
            if np.array_equal(known, x):
                return means, factors
        members = self.members(x)
        means, factors = members.mean(axis=0), (1 + (self.discord(members) ** 2).sum((0, 2))) / 2
        self._last[:] = [(x.copy(), means, factors)]
        return means, factors

    def members(self, x: Array) -> Array:
        """(members, points, outputs)."""
        return forward(self.layers, features(x))[0][-1]

    def discord(self, members: Array) -> Array:
        """Their departures from the mean, so scaled that a usual point's squares sum to 1."""
        return (members - members.mean(axis=0)) * self._scales

    @property
    def _scales(self) -> Array:
        return 1 / (self.usual * np.sqrt(len(self.layers[0]) * len(self.usual)))

    def slopes(self, x: Array, j: int, by_mean: Array, by_factor: Array) -> Array:
        values, slopes = forward(self.layers, features(x))
        outer = by_factor[:, None] * self.discord(values[-1]) * self._scales
        outer[:, :, j] += by_mean / len(outer)
        inner = (backward(self.layers, slopes, outer)[0] @ self.layers[0][:, :-1].mT).sum(axis=0)
        plain, logged = np.hsplit(inner, 2)
        return plain + logged * (x > 0) / (np.maximum(x, 0) + constants.LOG_OFFSET)


@stored("Head")
class Head:
    """What belongs to one output."""

    transform: Transform
    variance: float  # of the mean, at a usual point
    noise: Array  # the weights of `noise_terms` in the log variance between runs
    df: float
    held_out: Array  # as a fit's


def noise_terms(x: Array, mean: Array) -> Array:
    return np.column_stack([np.ones(len(x)), np.arcsinh(mean), x.clip(0, 1) - 0.5])


@dataclass(frozen=True)
class NetworkOutput(Model):
    networks: Networks
    head: Head
    j: int

    def predict(self, x: Array) -> Moments:
        means, factors = self.networks(x)
        noise = np.exp(noise_terms(x, means[:, self.j]) @ self.head.noise)
        return Moments(means[:, self.j].copy(), self.head.variance * factors, noise)

    def covariance(self, a: Array, b: Array) -> Array:
        left, right = (
            np.hstack([*self.networks.discord(self.networks.members(x))]) for x in (a, b)
        )
        return self.head.variance * (1 + left @ right.T) / 2

    def slopes(self, x: Array, by_mean: Array, by_variance: Array) -> Array:
        return self.networks.slopes(x, self.j, by_mean, self.head.variance * by_variance)


@stored("Networked")
class Networked:
    networks: Networks
    heads: tuple[Head, ...]

    def fits(self) -> tuple[Fit, ...]:
        return tuple(self._fit(j, head) for j, head in enumerate(self.heads))

    def _fit(self, j: int, head: Head) -> Fit:
        if head.variance == 0:
            return Fit(constant_output(head.transform.centre), {"model": "constant"}, head.held_out)
        model, chose = NetworkOutput(self.networks, head, j), {"transform": head.transform.name}
        output = Output(head.transform, model, Inflation(df=head.df))
        return Fit(output, {"model": "networks", **chose}, head.held_out, cross_validated=True)
