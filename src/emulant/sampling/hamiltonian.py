"""Hamiltonian moves (Neal 2011) for a whole population of points, which adapt to its shape."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from emulant.arrays import Array, Rng
from emulant.sampling import constants

Visit = Callable[[Array, Array, Array], None]  # points, their log densities and log weights


class Smooth(Protocol):
    """A log density with its gradient. An inexact one lowers acceptance, and biases nothing."""

    def __call__(self, points: Array, /) -> Array: ...

    def with_gradient(self, points: Array, /) -> tuple[Array, Array]: ...


@dataclass(frozen=True)
class Metric:
    """Running estimates of a cloud's shape. Each new cloud is too small to give them alone."""

    root: Array  # a standard normal row times this has the cloud's covariance
    forces: Array  # the covariance of the gradient, in those white coordinates

    @staticmethod
    def of(points: Array) -> "Metric":
        points = np.unique(points, axis=0)
        metric = Metric(np.diag(points.std(axis=0) + constants.RESOLUTION), np.eye(points.shape[1]))
        rounds = min(len(points) // points.shape[1], 7)  # Many points show thin axes.
        for _ in range(rounds):
            metric = metric.following(points)
        return metric

    def white(self, points: Array) -> Array:
        return (points - points.mean(axis=0)) @ self._inverse

    @functools.cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.root)

    def following(self, points: Array, gradients: Array | None = None) -> "Metric":
        count, dimension = points.shape
        share = count / (count + constants.MEMORY * dimension)
        white = self.white(points)
        scale = max(float(np.median(white.var(axis=0))), 1e-12)
        change = share * white.T @ white / count + (1 - share) * scale * np.eye(dimension)
        step = np.linalg.cholesky(change).T
        forces = self.forces
        if gradients is not None:
            pulls = gradients @ self.root.T
            forces = share * pulls.T @ pulls / count + (1 - share) * forces
        return Metric(step @ self.root, step @ forces @ step.T)

    @property
    def velocities(self) -> Array:
        """As `root`, but slowed where the cloud is far wider than its pieces or its thickness."""
        stiffness, axes = np.linalg.eigh(self.forces)
        usual = constants.STIFF * max(float(np.median(stiffness)), 1.0)
        return np.sqrt(usual / np.maximum(stiffness, usual))[:, None] * axes.T @ self.root


@dataclass(frozen=True)
class State:
    points: Array
    log_density: Array
    gradient: Array


def trajectory(
    target: Smooth,
    start: State,
    velocities: Array,
    step: float,
    count: int,
    rng: Rng,
    visit: Visit | None,
) -> tuple[State, float]:
    """`count` leapfrog steps and Metropolis's test. Also gives the mean chance of acceptance.

    `visit` is told of each step, with the weights that make it a draw from the target.
    """
    steps = step * rng.uniform(0.6, 1.3, (len(start.points), 1))
    momentum = rng.standard_normal(start.points.shape)
    now = start
    energy = np.vecdot(momentum, momentum) / 2 - start.log_density
    kick = steps / 2 * (now.gradient @ velocities.T)
    for _ in range(count):
        momentum += kick
        # Paths that have diverged are refused in the end, and until then must not overflow.
        points = np.clip(now.points + steps * (momentum @ velocities), -1e3, 1e3)
        now = State(points, *target.with_gradient(points))
        kick = np.clip(steps / 2 * (now.gradient @ velocities.T), -1e6, 1e6)
        momentum += kick
        gain = np.fmax(energy - np.vecdot(momentum, momentum) / 2 + now.log_density, -700)
        if visit:
            visit(points, now.log_density, np.minimum(gain, 5))
    chance = np.exp(np.minimum(gain, 0))
    taken = rng.random(len(chance)) < chance
    end = State(
        np.where(taken[:, None], now.points, start.points),
        np.where(taken, now.log_density, start.log_density),
        np.where(taken[:, None], now.gradient, start.gradient),
    )
    return end, float(chance.mean())
