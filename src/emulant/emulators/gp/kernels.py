"""Stationary correlation functions, with a length for each input that they use."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from emulant.arrays import Array
from emulant.codec import stored
from emulant.emulators.gp import lapack, profiles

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

    @property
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
        return ((x if len(self.axes) == x.shape[1] else x[:, self.axes]) - 0.5) * (1 / self.lengths)


def _left(z: Array) -> Array:
    left = np.empty((len(z), z.shape[1] + 2))
    left[:, :-2], left[:, -2], left[:, -1] = z, np.einsum("nd,nd->n", z, z), 1
    return left


def _right(z: Array) -> Array:
    """`_left(a) @ _right(b)` is every squared distance, by one matrix product."""
    return np.vstack([-2 * z.T, np.ones(len(z)), np.einsum("nd,nd->n", z, z)])


def _length_gradient(z: Array, slopes: Array, weights: Array) -> Array:
    """Σᵢⱼ Wᵢⱼ slopeᵢⱼ (zᵢₖ − zⱼₖ)² for each k, expanded so that no n × n × d array is formed."""
    sums = profiles.weigh_lower(slopes, weights)
    products = lapack.multiply(slopes, z.T.copy())
    return 2 * (sums @ z**2) - 4 * np.einsum("kn,nk->k", products, z)


@stored("Radial")
class Radial(Kernel):
    """The squared exponential, Matérn 5/2 and 3/2, and exponential kernels."""

    name: str

    def gram(self, x: Array, out: Array, scratch: Array) -> Pullback:
        z = self.scaled(x)
        np.matmul(_left(z), _right(z), out=out)
        profiles.correlate_lower(RADIAL[self.name], out, scratch)
        return lambda weights: _length_gradient(z, scratch, weights)

    def cross_covariance(self, x: Array) -> Callable[[Array], Array]:
        right, family = _right(self.scaled(x)), RADIAL[self.name]

        def cross(new: Array) -> Array:
            squares = _left(self.scaled(new)) @ right
            profiles.correlate(family, squares)
            return squares

        return cross


@stored("RationalQuadratic")
class RationalQuadratic(Kernel):
    """(1 + r² / 2a)^−a, a mixture of squared exponentials. The last of `theta` is log a."""

    def hyperprior(self) -> Hyperprior:
        return super().hyperprior().join(Hyperprior.iid(1, 0.5, 1.5, -3, 6))

    def gram(self, x: Array, out: Array, scratch: Array) -> Pullback:
        z, a = self.scaled(x), np.exp(self.theta[-1])
        ratio = np.maximum(_left(z) @ _right(z), 0) / (2 * a)
        np.fill_diagonal(ratio, 0)
        logs = np.log1p(ratio)
        np.exp(-a * logs, out=out)
        np.divide(out, 1 + ratio, out=scratch)
        np.fill_diagonal(scratch, 0)
        by_shape = np.tril(a * (scratch * ratio - out * logs))
        return lambda weights: np.append(
            _length_gradient(z, scratch, weights), 2 * np.vdot(by_shape, np.tril(weights))
        )

    def cross_covariance(self, x: Array) -> Callable[[Array], Array]:
        right, a = _right(self.scaled(x)), np.exp(self.theta[-1])
        return lambda new: (1 + np.maximum(_left(self.scaled(new)) @ right, 0) / (2 * a)) ** -a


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
