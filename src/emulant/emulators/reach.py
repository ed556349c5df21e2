"""Wider error bars beyond the runs, where cross-validation has tested nothing."""

import numpy as np

from emulant.arrays import Array
from emulant.codec import stored
from emulant.emulators import constants


@stored("Reach")
class Reach:
    """The process's sd grows with the distance beyond the runs, and each input gains a new slope.

    The slope is for what no run could have shown, such as a kink just beyond them.
    """

    low: Array  # by input: the ends of the runs
    high: Array
    slopes: Array  # the sd of each new slope, for a distance of the runs' range

    def widened(self, x: Array, variance: Array) -> Array:
        factor, effects = self._parts(x)
        return factor**2 * variance + np.vecdot(effects, effects)

    def narrowed(self, x: Array, variance: Array) -> Array:
        """The inverse of `widened`."""
        factor, effects = self._parts(x)
        return np.maximum(variance - np.vecdot(effects, effects), 0) / factor**2

    def covariance(self, a: Array, b: Array, covariance: Array) -> Array:
        left, of_a = self._parts(a)
        right, of_b = self._parts(b)
        return left[:, None] * covariance * right + of_a @ of_b.T

    def steepness(self, x: Array, variance: Array) -> tuple[Array, Array]:
        """The slopes of `widened`: in the variance, and (points, inputs) with that held."""
        factor, effects = self._parts(x)
        widths = np.tile(self.high - self.low, 2)
        beyond = effects / np.tile(self.slopes, 2)
        pull = (
            constants.REACH_GROWTH * factor * variance / np.linalg.norm(beyond, axis=1).clip(1e-12)
        )
        outward = 2 * (pull[:, None] * beyond + effects * np.tile(self.slopes, 2)) / widths
        below, above = np.hsplit(outward, 2)
        return factor**2, above - below

    def _parts(self, x: Array) -> tuple[Array, Array]:
        beyond = np.maximum(np.hstack([self.low - x, x - self.high]), 0)
        beyond /= np.tile(self.high - self.low, 2)
        factor = 1 + constants.REACH_GROWTH * np.linalg.norm(beyond, axis=1)
        return factor, beyond * np.tile(self.slopes, 2)


def reach_of(x: Array, relevance: Array) -> Reach:
    """`relevance` is each input's share of the output's variance."""
    width = np.where(np.ptp(x, axis=0) > 0, np.ptp(x, axis=0), 1.0)
    gap = width / len(x)  # Runs that fill a range stop about this short of each end.
    slopes = np.sqrt(relevance + constants.UNSEEN_SHARE / len(relevance))
    return Reach(x.min(axis=0) - gap, x.max(axis=0) + gap, slopes)
