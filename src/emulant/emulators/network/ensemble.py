"""A few networks that each predict every output (Lakshminarayanan, Pritzel and Blundell 2017).

How far they disagree gives the shape of the variance, and held-out runs give its size.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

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


class Pass(NamedTuple):
    """Through the networks, at the points `x`."""

    x: Array
    means: Array  # (points, outputs)
    discord: Array  # (members, points, outputs): departures from the means, scaled by `Networks`
    factors: Array  # on the variance, by point
    slopes: list[Array]  # of the hidden layers


@stored("Networks")
class Networks:
    layers: tuple[Array, ...]  # each is (members, features + 1, units)
    scales: Array  # by output, such that a usual point's discord has a sum of squares of 1
    _last: list[Pass] = field(default_factory=list, init=False, repr=False)

    def __call__(self, x: Array) -> Pass:
        """Outputs are asked for one at a time, so the last pass is kept."""
        for last in self._last[:]:
            if np.array_equal(last.x, x):
                return last
        (*_, members), slopes = forward(self.layers, features(x))
        means = members.mean(axis=0)
        discord = (members - means) * self.scales
        found = Pass(x.copy(), means, discord, (1 + np.vecdot(discord, discord).sum(0)) / 2, slopes)
        self._last[:] = [found]
        return found

    def slopes(self, x: Array, j: int, by_mean: Array, by_factor: Array) -> Array:
        found = self(x)
        outer = by_factor[:, None] * found.discord * self.scales
        outer[:, :, j] += by_mean / len(outer)
        first = backward(self.layers, found.slopes, outer)[0]
        plain, logged = np.hsplit((first @ self.layers[0][:, :-1].mT).sum(axis=0), 2)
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
        found = self.networks(x)
        mean = found.means[:, self.j].copy()
        noise = np.exp(noise_terms(x, mean) @ self.head.noise)
        return Moments(mean, self.head.variance * found.factors, noise)

    def covariance(self, a: Array, b: Array) -> Array:
        left, right = (np.hstack([*self.networks(x).discord]) for x in (a, b))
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
        model = NetworkOutput(self.networks, head, j)
        chose = {"transform": head.transform.name}
        output = Output(head.transform, model, Inflation(df=head.df))
        return Fit(output, {"model": "networks", **chose}, head.held_out, cross_validated=True)
