"""Stationary correlation functions, with a length for each input that they use."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from emulant.arrays import Array
from emulant.codec import stored
from emulant.emulators.gp import profiles

# Takes symmetric weights W, of which only the lower triangle is read, to ∂ Σ W∘C / ∂θ.
Pullback: TypeAlias = Callable[[Array], Array]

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
    theta: Array  # a log length for each, then any other log hyperparameters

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

    def scaled(self, x: Array) -> Array:
        return self.padded(x)[0][:, :-2]

    def padded(self, x: Array) -> tuple[Array, Array]:
        return profiles.padded(np.require(x, float, ("C", "W")), self.axes, self.lengths)


@stored("Radial")
class Radial(Kernel):
    """The squared exponential, Matérn 5/2 and 3/2, and exponential kernels."""

    name: str

    def gram(self, x: Array, out: Array, scratch: Array) -> Pullback:
        left, right = self.padded(x)
        np.matmul(left, right.T, out=out)
        profiles.correlate_lower(RADIAL[self.name], out, scratch)
        return partial(profiles.length_gradient, left, scratch)

    def cross_covariance(self, x: Array) -> Callable[[Array], Array]:
        right, family = self.padded(x)[1].T, RADIAL[self.name]

        def cross(new: Array) -> Array:
            squares = self.padded(new)[0] @ right
            profiles.correlate(family, squares)
            return squares

        return cross


@stored("RationalQuadratic")
class RationalQuadratic(Kernel):
    """(1 + r² / 2a)^−a, a mixture of squared exponentials. The last of `theta` is log a."""

    def hyperprior(self) -> Hyperprior:
        return super().hyperprior().join(Hyperprior.iid(1, 0.5, 1.5, -3, 6))

    def gram(self, x: Array, out: Array, scratch: Array) -> Pullback:
        (left, right), a = self.padded(x), np.exp(self.theta[-1])
        ratio = np.maximum(left @ right.T, 0) / (2 * a)
        np.fill_diagonal(ratio, 0)
        logs = np.log1p(ratio)
        np.exp(-a * logs, out=out)
        np.divide(out, 1 + ratio, out=scratch)
        np.fill_diagonal(scratch, 0)
        by_shape = np.tril(a * (scratch * ratio - out * logs))
        by_length = partial(profiles.length_gradient, left, scratch)
        return lambda weights: np.append(by_length(weights), 2 * np.vdot(by_shape, weights))

    def cross_covariance(self, x: Array) -> Callable[[Array], Array]:
        right, a = self.padded(x)[1].T, np.exp(self.theta[-1])
        return lambda new: np.exp(-a * np.log1p(np.abs(self.padded(new)[0] @ right) / (2 * a)))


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
