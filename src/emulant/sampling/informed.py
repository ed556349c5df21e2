"""Hamiltonian Monte Carlo in hundreds of dimensions, of which the data inform few.

Those directions are the ones in which the likelihood is curved (Cui et al. 2014). Steps are scaled
to the posterior along them, and to the standard normal prior along the rest.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg

from emulant.arrays import Array, Rng
from emulant.progress import still_working
from emulant.sampling.constants import ACCEPTANCE, MAX_LEAPS, PATH
from emulant.sampling.mixture import Mixture

_CURVED_AT = 4  # points, over which the curvature is averaged
_CLIMBS = 10  # of Newton's steps
_FENCE = 3.0  # Tukey's outer one, in interquartile ranges


class Target(Protocol):
    def with_gradient(self, points: Array) -> tuple[Array, Array]: ...

    def information(self, point: Array) -> Array: ...


@dataclass
class Chains:
    target: Target
    points: Array
    log_density: Array
    slopes: Array
    step: float  # in sds of the posterior
    shape: Array  # a standard normal row times this is about as wide as the posterior

    @staticmethod
    def starting(target: Target, points: Array) -> "Chains":
        with np.errstate(all="ignore"):
            here = target.with_gradient(points.copy())
        return Chains(target, points.copy(), *here, 0.2, np.empty(0))

    @staticmethod
    def round_peak(target: Target, points: Array, count: int, rng: Rng) -> "Chains":
        """From Laplace's approximation, at the peak above the best of these points.

        Chains that start far below it turn their height into speed, and fly off.
        """
        chains = Chains.starting(target, points)
        for _ in range(_CLIMBS):
            best = chains.log_density.argmax()
            peak, shape = chains.points[best], _shape(target, chains.points[[best]])
            newton = chains.slopes[best] @ shape.T @ shape
            chains = Chains.starting(target, peak + np.outer([0, *0.5 ** np.arange(12)], newton))
        moves = rng.standard_normal((count, len(peak))) @ shape
        for _ in range(20):  # Each is drawn in until it is possible.
            chains = Chains.starting(target, peak + moves)
            if (possible := np.isfinite(chains.log_density)).all():
                break
            moves[~possible] *= -0.7
        return chains

    def warm_up(self, stages: int, paths: int, rng: Rng) -> None:
        """Each stage takes the curvature where the chains now are, and tunes their step."""
        for _ in range(stages):
            some = self.points[np.argsort(-self.log_density)[: len(self.points) // 2 + 1]]
            self.shape = _shape(self.target, rng.choice(some, _CURVED_AT))
            for _ in range(paths):
                self.step *= np.exp(self.advance(rng).mean() - ACCEPTANCE)
            self._replace_laggards(rng)

    def _replace_laggards(self, rng: Rng) -> None:
        """A chain that started far out on steep ground may never come in."""
        lower, upper = np.quantile(np.maximum(self.log_density, -1e300), [0.25, 0.75])
        sound = self.log_density >= lower - _FENCE * (upper - lower)
        own = np.where(sound, np.arange(len(sound)), rng.choice(np.flatnonzero(sound), len(sound)))
        self.points, self.log_density = self.points[own], self.log_density[own]
        self.slopes = self.slopes[own]

    def advance(self, rng: Rng) -> Array:
        """One path for each chain. It gives the chances with which they were taken."""
        still_working("Drawing from the posterior")
        start = rng.standard_normal(self.points.shape)
        steps = (self.step * rng.uniform(0.5, 1.5, len(start)))[:, None]
        points, speeds, slopes = self.points, start, self.slopes
        with np.errstate(all="ignore"):
            forces = slopes @ self.shape.T
            for _ in range(int(np.clip(PATH / self.step, 1, MAX_LEAPS)) + 1):
                speeds = speeds + steps / 2 * forces
                points = np.nan_to_num(points + steps * speeds @ self.shape).clip(-40, 40)
                log_density, slopes = self.target.with_gradient(points)
                forces = slopes @ self.shape.T
                speeds = speeds + steps / 2 * forces
            gain = log_density - self.log_density + np.sum(start**2 - speeds**2, axis=1) / 2
        chances = np.exp(np.minimum(np.nan_to_num(gain, nan=-np.inf), 0))
        taken = rng.random(len(start)) < chances
        self.points[taken], self.slopes[taken] = points[taken], slopes[taken]
        self.log_density[taken] = log_density[taken]
        return chances


def laplace(target: Target, points: Array, rng: Rng) -> Mixture:
    """A normal with the mean of these draws, and the posterior's curvature among them."""
    shape = _shape(target, rng.choice(points, _CURVED_AT))
    height = -np.log(shape.diagonal()).sum(keepdims=True)
    return Mixture(
        np.zeros(1), points.mean(axis=0)[None], shape[None], np.linalg.inv(shape)[None], height
    )


def _shape(target: Target, points: Array) -> Array:
    information = np.nan_to_num(sum(map(target.information, points))) / len(points)
    precision = information + np.diag(1 + 1e-12 * information.diagonal())
    root = linalg.cholesky(precision, lower=True)
    return linalg.solve_triangular(root, np.eye(len(root)), lower=True)
