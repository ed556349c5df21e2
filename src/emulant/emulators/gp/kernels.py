"""Stationary correlation functions, with a length for each input that they use."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from emulant.arrays import Array, blocks
from emulant.codec import stored
from emulant.emulators import constants
from emulant.emulators.gp import profiles

# Takes symmetric weights W, of which only the lower triangle is read, to ∂ Σ W∘C / ∂θ.
Pullback: TypeAlias = Callable[[Array], Array]

_STEP = 1e-6  # of finite differences
RADIAL = {
    "squared_exponential": profiles.SQUARED_EXPONENTIAL,
    "matern52": profiles.MATERN52,
    "matern32": profiles.MATERN32,
    "exponential": profiles.EXPONENTIAL,
}


class Hyperprior(NamedTuple):
    """Independent normal priors on hyperparameters, and the box that holds the search."""

    mean: Array
    sd: Array
    low: Array
    high: Array

    @staticmethod
    def iid(count: int, mean: float, sd: float, low: float, high: float) -> "Hyperprior":
        return Hyperprior(*(np.full(count, float(each)) for each in (mean, sd, low, high)))

    def join(self, other: "Hyperprior") -> "Hyperprior":
        return Hyperprior(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))


@dataclass(frozen=True)
class Kernel:
    axes: Array  # the active inputs
    theta: Array  # a log length for each, then any other hyperparameters
    has_tangents: ClassVar[bool] = False  # in closed form, and so quick enough to tune by

    @functools.cached_property
    def lengths(self) -> Array:
        return np.exp(self.theta[: len(self.axes)])

    def hyperprior(self) -> Hyperprior:
        # Distances in a cube grow with its dimension, and more inputs are idle, so lengths do too.
        count = len(self.axes)
        return Hyperprior.iid(count, 0.8 * np.log(max(count, 1)), 2.2, -5.5, 8)

    def gram(self, x: Array, out: Array, scratch: Array) -> Pullback:
        """Fill the lower triangle of `out` with the correlations among `x`."""
        raise NotImplementedError

    def cross_covariance(self, x: Array) -> Callable[[Array], Array]:
        """A function from new points to their (new, len(x)) correlations with `x`."""
        raise NotImplementedError

    def diagonal(self, x: Array) -> Array:
        return np.ones(len(x))

    def tangents(self, x: Array, scratch: Array, alpha: Array) -> Array:
        """(θ, points): ∂C/∂θ times α. `scratch` is as `gram` left it."""
        moved = (replace(self, theta=self.theta + step) for step in _STEP * np.eye(len(self.theta)))
        products = [kernel.cross_covariance(x)(x) @ alpha for kernel in (*moved, self)]
        return (np.reshape(products[:-1], (-1, len(x))) - products[-1]) / _STEP

    def weighted_sum(self, x: Array, weights: Array) -> Callable[[Array], Array]:
        """A function from new points to Σ weight × correlation with `x`."""
        cross, size = self.cross_covariance(x), max(16, 40_000 // len(x))  # to stay in the cache
        return lambda new: np.concatenate(
            [cross(new[at]) @ weights for at in blocks(len(new), size)]
        )

    def input_slopes(self, x: Array) -> Callable[[Array, Array], Array]:
        """From new points and (new, len(x)) weights, to ∂ Σ weight × correlation / ∂new."""
        cross = self.cross_covariance(x)

        def slopes(new: Array, weights: Array) -> Array:
            found = np.zeros(new.shape)
            base = np.vecdot(cross(new), weights)
            for axis in self.axes:
                moved = new + _STEP * (np.arange(new.shape[1]) == axis)
                found[:, axis] = (np.vecdot(cross(moved), weights) - base) / _STEP
            return found

        return slopes

    @functools.cached_property
    def bends(self) -> Array:
        """How fast each input's log length falls across the unit interval."""
        return np.zeros(len(self.axes))

    @functools.cached_property
    def directions(self) -> Array:
        """(ridges, axes): sums of the inputs that are further coordinates."""
        return np.zeros((0, len(self.axes)))

    def scaled(self, x: Array) -> Array:
        return self.padded(x)[:, :-2]

    def padded(self, x: Array) -> Array:
        return profiles.padded(_plain(x), self.axes, self.lengths, self.bends, self.directions)

    def warp(self, x: Array) -> Array:
        return profiles.warped(_plain(x), self.axes, self.bends)


def _plain(x: Array) -> Array:
    """In the one layout that the loops are compiled for."""
    usual = x.flags.c_contiguous and x.flags.writeable and x.dtype == float
    return x if usual else np.array(x, float, order="C")


@stored("Radial")
class Radial(Kernel):
    """The squared exponential, Matérn 5/2 and 3/2, and exponential kernels.

    If `warped`, each input is first bent, so that its length may change along it (Snoek et al.
    2014). Each of the `ridges` is a sum of the inputs that is given a length of its own, for
    outputs that turn on a combination such as a reproduction number (Snelson and Ghahramani 2006).
    `theta` is the log lengths, any bends, and any ridges' weights.
    """

    name: str
    warped: bool = False
    ridges: int = 0
    has_tangents = True

    @functools.cached_property
    def bends(self) -> Array:
        count = len(self.axes)
        return self.theta[count : 2 * count].copy() if self.warped else np.zeros(count)

    @functools.cached_property
    def directions(self) -> Array:
        count = len(self.axes)
        return self.theta[(1 + self.warped) * count :].reshape(self.ridges, count).copy()

    def hyperprior(self) -> Hyperprior:
        count = len(self.axes)
        bends = Hyperprior.iid(self.warped * count, 0, constants.BEND_SD, -12, 12)
        weights = Hyperprior.iid(self.ridges * count, 0, constants.RIDGE_SD, -100, 100)
        return super().hyperprior().join(bends).join(weights)

    def gram(self, x: Array, out: Array, scratch: Array) -> Pullback:
        rows = self.padded(x)
        np.matmul(rows, profiles.paired(rows), out=out)
        profiles.correlate_lower(RADIAL[self.name], out, scratch)
        return lambda weights: profiles.pair_sums(*self._pairs(x), scratch, weights)

    def tangents(self, x: Array, scratch: Array, alpha: Array) -> Array:
        return profiles.pair_products(*self._pairs(x), scratch, alpha)

    def cross_covariance(self, x: Array) -> Callable[[Array], Array]:
        right = profiles.paired(self.padded(x))
        family = RADIAL[self.name]

        def cross(new: Array) -> Array:
            squares = self.padded(new) @ right
            profiles.correlate(family, squares)
            return squares

        return cross

    def weighted_sum(self, x: Array, weights: Array) -> Callable[[Array], Array]:
        right = profiles.paired(self.padded(x))
        family = RADIAL[self.name]
        return lambda new: profiles.weighted_sums(family, self.padded(new), right, weights)

    def input_slopes(self, x: Array) -> Callable[[Array, Array], Array]:
        rows = self.padded(x)
        family = RADIAL[self.name]
        right = profiles.paired(rows)
        mapping = np.vstack([np.diag(1 / self.lengths), self.directions])

        def slopes(new: Array, weights: Array) -> Array:
            here = self.padded(new)
            found = np.zeros(new.shape)
            sums = (profiles.slopes_of(family, here @ right) * weights) @ rows
            by_coordinate = sums[:, :-2] - sums[:, -1:] * here[:, :-2]
            found[:, self.axes] = by_coordinate @ mapping * self.warp(new)[1].T
            return found

        return slopes

    def _pairs(self, x: Array) -> tuple[Array, Array]:
        """Rows a and b for each of θ, such that ∂Cᵢⱼ/∂θ = slopeᵢⱼ (aᵢ − aⱼ)(bᵢ − bⱼ)."""
        w, _, by_bend = self.warp(x)
        lengths = self.lengths[:, None]
        z = w / lengths
        along = self.directions @ w
        a = [z]
        b = [z]
        if self.warped:
            a = [z, -by_bend]
            b = [z, z / lengths + self.directions.T @ along]
        return np.vstack([*a, *[-w] * self.ridges]), np.vstack([*b, along.repeat(len(w), axis=0)])


@stored("RationalQuadratic")
class RationalQuadratic(Kernel):
    """(1 + r² / 2a)^−a, a mixture of squared exponentials. The last of `theta` is log a."""

    def hyperprior(self) -> Hyperprior:
        return super().hyperprior().join(Hyperprior.iid(1, 0.5, 1.5, -3, 6))

    def gram(self, x: Array, out: Array, scratch: Array) -> Pullback:
        rows = self.padded(x)
        a = np.exp(self.theta[-1])
        ratio = np.maximum(rows @ profiles.paired(rows), 0) / (2 * a)
        np.fill_diagonal(ratio, 0)
        logs = np.log1p(ratio)
        np.exp(-a * logs, out=out)
        np.divide(out, 1 + ratio, out=scratch)
        np.fill_diagonal(scratch, 0)
        by_shape = np.tril(a * (scratch * ratio - out * logs))
        z = rows[:, :-2].T.copy()
        by_length = partial(profiles.pair_sums, z, z, scratch)
        return lambda weights: np.append(by_length(weights), 2 * np.vdot(by_shape, weights))

    def cross_covariance(self, x: Array) -> Callable[[Array], Array]:
        right = profiles.paired(self.padded(x))
        a = np.exp(self.theta[-1])
        return lambda new: np.exp(-a * np.log1p(np.abs(self.padded(new) @ right) / (2 * a)))


@stored("PowerExponential")
class PowerExponential(Kernel):
    """exp(−Σₖ |Δₖ / lengthₖ|^power), the product form that Ellis et al. use."""

    power: float = 1.95

    def gram(self, x: Array, out: Array, scratch: Array) -> Pullback:
        z = self.scaled(x)
        out[:] = scratch[:] = self.cross_covariance(x)(x)

        def pullback(weights: Array) -> Array:
            weighted = 2 * self.power * np.tril(weights) * scratch
            return np.array([np.vdot(weighted, self._term(column, column)) for column in z.T])

        return pullback

    def cross_covariance(self, x: Array) -> Callable[[Array], Array]:
        z = self.scaled(x)

        def cross(new: Array) -> Array:
            total = np.zeros((len(new), len(z)))
            for a, b in zip(self.scaled(new).T, z.T, strict=True):
                total += self._term(a, b)
            return np.exp(-np.minimum(total, 230))

        return cross

    def _term(self, a: Array, b: Array) -> Array:
        return np.abs(a[:, None] - b) ** self.power


KERNELS: dict[str, Callable[[Array, Array], Kernel]] = {
    **{name: partial(Radial, name=name) for name in RADIAL},
    "power_exponential": PowerExponential,
    "rational_quadratic": lambda axes, lengths: RationalQuadratic(axes, np.append(lengths, 0.5)),
}


def stationary_kernel(name: str, axes: Array, log_lengths: Array) -> Kernel:
    return KERNELS[name](axes, log_lengths)
