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
_CLIMBS, _RECLIMBS = 10, 2  # of Newton's steps: at first, and from a peak nearby
_SWEEPS, _SETTINGS = 4, 20  # through the scales; and draws of them, each with a peak of its own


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

    def warm_up(self, stages: int, paths: int, rng: Rng) -> None:
        """Each stage takes the curvature where the chains now are, and tunes their step."""
        for _ in range(stages):
            self.shape = _shape(self.target, rng.choice(self.points, _CURVED_AT))
            for _ in range(paths):
                self.step *= np.exp(self.advance(rng).mean() - ACCEPTANCE)

    def advance(self, rng: Rng) -> Array:
        """One path for each chain. It gives the chances with which they were taken."""
        still_working("Drawing from the posterior")
        start = rng.standard_normal(self.points.shape)
        steps = (self.step * rng.uniform(0.5, 1.5, len(start)))[:, None]
        points = self.points
        speeds = start
        slopes = self.slopes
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
        self.points[taken] = points[taken]
        self.slopes[taken] = slopes[taken]
        self.log_density[taken] = log_density[taken]
        return chances


@dataclass(frozen=True)
class _Peak:
    """The highest point with the scales held, and Laplace's approximation there."""

    point: Array
    shape: Array  # of the other coordinates
    log_mass: float


def starting_points(target: Target, points: Array, scales: Array, count: int, rng: Rng) -> Array:
    """From Laplace's approximation, since chains that start far below the peak fly off.

    `scales` flags those that set how widely others vary, such as an error's sd. The joint peak
    overfits them, so they are drawn round the peak of their margin (Rue et al. 2009).
    """
    best = points[Chains.starting(target, points).log_density.argmax()]
    peak = _climb(target, best, ~scales, _CLIMBS)
    sds = scales / 2

    def moved(move: Array) -> _Peak:
        return _climb(target, peak.point + move, ~scales, _RECLIMBS)

    for i in np.tile(np.flatnonzero(scales), _SWEEPS):
        step = sds * (np.arange(len(sds)) == i)
        below, above = moved(-step), moved(step)
        bend = max(np.nan_to_num(2 * peak.log_mass - below.log_mass - above.log_mass), sds[i] ** 2)
        leap = np.clip(np.nan_to_num(above.log_mass - below.log_mass) / 2 / bend, -3, 3)
        peak = max(peak, below, above, moved(leap * step), key=lambda each: each.log_mass)
        sds[i] = max(sds[i] / np.sqrt(bend), sds[i] / 4)
    peaks = [moved(sds * rng.normal(size=len(sds))) for _ in range(_SETTINGS * scales.any())]
    peaks = [each for each in peaks if np.isfinite(each.log_mass)] or [peak]
    own = [peaks[i * len(peaks) // count] for i in range(count)]
    centres = np.array([each.point for each in own])
    moves = np.zeros((count, len(best)))
    moves[:, ~scales] = [rng.standard_normal(len(each.shape)) @ each.shape for each in own]
    for _ in range(40):  # Each is drawn in until it is possible.
        if (possible := np.isfinite(Chains.starting(target, centres + moves).log_density)).all():
            break
        moves[~possible] *= -0.7
    return rng.permutation(centres + moves)


def _climb(target: Target, point: Array, free: Array, steps: int) -> _Peak:
    tried = Chains.starting(target, point[None])
    for _ in range(steps):
        best = tried.log_density.argmax()
        newton = np.zeros(len(point))
        point = tried.points[best]
        shape = _root(target.information(point)[np.ix_(free, free)])
        newton[free] = np.nan_to_num(tried.slopes[best, free]) @ shape.T @ shape
        tried = Chains.starting(target, point + np.outer([0, *0.5 ** np.arange(12)], newton))
    mass = tried.log_density.max() + np.log(shape.diagonal()).sum()
    return _Peak(tried.points[tried.log_density.argmax()], shape, float(mass))


def laplace(target: Target, points: Array, rng: Rng) -> Mixture:
    """A normal with the mean of these draws, and the posterior's curvature among them."""
    shape = _shape(target, rng.choice(points, _CURVED_AT))
    height = -np.log(shape.diagonal()).sum(keepdims=True)
    return Mixture(
        np.zeros(1), points.mean(axis=0)[None], shape[None], np.linalg.inv(shape)[None], height
    )


def _shape(target: Target, points: Array) -> Array:
    return _root(np.mean([target.information(each) for each in points], axis=0))


def _root(information: Array) -> Array:
    """Of the covariance that this and the standard normal prior leave."""
    information = np.nan_to_num(information)
    precision = information + np.diag(1 + 1e-12 * information.diagonal())
    root = linalg.cholesky(precision, lower=True)
    return linalg.solve_triangular(root, np.eye(len(root)), lower=True)
