"""Models of the simulator's own scatter, as a log ratio to the process variance."""

from typing import Protocol

import numpy as np

from emulant.arrays import Array
from emulant.codec import stored
from emulant.emulators.gp.kernels import Hyperprior


class Surface(Protocol):
    def __call__(self, x: Array) -> Array: ...


@stored("Noise")
class Noise:
    """log ratio(x) = theta[0] + basis(x) · theta[1:] + shape(x).

    With neither, the noise is constant. A basis is tuned with the kernel, in the joint likelihood
    (Boukouvalas §4.5); a shape is a second process, fitted apart (§4.3 and §4.4).
    """

    theta: Array
    basis: Surface | None = None
    amplitude: float = 1.0  # the prior sd of each weight on the basis
    shape: Surface | None = None
    latent: bool = False  # whether the weights are a process, whose prior is part of the model

    def design(self, x: Array) -> tuple[Array, Array]:
        """B and c, such that the log ratio at `x` is B θ + c."""
        ones = np.ones((len(x), 1))
        matrix = ones if self.basis is None else np.hstack([ones, self.basis(x)])
        return matrix, np.zeros(len(x)) if self.shape is None else self.shape(x)

    def ratio(self, x: Array) -> Array:
        matrix, offset = self.design(x)
        return bounded_exp(matrix @ self.theta + offset)

    def hyperprior(self) -> Hyperprior:
        level = Hyperprior.iid(1, -5, 5, -25, 10)
        return level.join(Hyperprior.iid(len(self.theta) - 1, 0, self.amplitude, -40, 40))


def bounded_exp(logs: Array) -> Array:
    return np.exp(np.minimum(np.maximum(logs, -60), 60))


def constant_noise(log_ratio: float = -5.0) -> Noise:
    return Noise(np.array([log_ratio]))
