"""The emulator of one output: a model, the transform that it sees, and its widening."""

from collections.abc import Mapping
from dataclasses import field, replace
from typing import Any

import numpy as np
from scipy import linalg

from emulant.arrays import Array, Rng
from emulant.codec import stored
from emulant.emulators.gp.spec import GPSpec
from emulant.emulators.inflation import Inflation
from emulant.emulators.model import Model, Moments
from emulant.emulators.reach import Reach
from emulant.emulators.transforms import Transform


@stored("Constant")
class Constant(Model):
    """The model of an output that never changed."""

    def predict(self, x: Array) -> Moments:
        return Moments(*np.zeros((3, len(x))))

    def covariance(self, a: Array, b: Array) -> Array:
        return np.zeros((len(a), len(b)))


@stored("Output", inflation="widening")
class Output:
    transform: Transform
    model: Model
    inflation: Inflation
    reach: Reach | None = None
    support: Array | None = None  # the least and greatest run, if the transform does not bound it

    def latent(self, x: Array) -> Moments:
        mean, variance, noise = self.inflation(self.model.predict(x))
        return Moments(mean, self.reach.widened(x, variance) if self.reach else variance, noise)

    def median(self, x: Array) -> Array:
        """In natural units, and without the cost of a variance."""
        return self.transform.inverse(self.model.mean(x))

    def latent_covariance(self, a: Array, b: Array) -> Array:
        covariance = self.inflation.emulator * self.model.covariance(a, b)
        return self.reach.covariance(a, b, covariance) if self.reach else covariance

    def draws(self, x: Array, count: int, rng: Rng) -> Array:
        """(count, points): joint draws of the mean output, in natural units."""
        mean, _, noise = self.latent(x)
        # Pivoting stops at the covariance's numerical rank, which is low when points are close.
        factor, order, rank, _ = linalg.lapack.dpstrf(self.latent_covariance(x, x), lower=1)
        latent = np.tile(mean, (count, 1))
        latent[:, order - 1] += rng.standard_normal((count, rank)) @ np.tril(factor)[:, :rank].T
        return self.transform.expected(latent, noise)


@stored("Fit")
class Fit:
    output: Output
    chose: Mapping[str, Any] = field(default_factory=dict)  # a row of the summary, for people
    held_out: Array | None = None  # (3, points): moments from the other points; NaN where not made
    spec: GPSpec | None = None  # the form that a warm start keeps
    cross_validated: bool = False  # whether even the tuning behind `held_out` was blind to a point

    def lightened(self) -> "Fit":
        output = replace(self.output, model=self.output.model.lightened())
        return replace(self, output=output, held_out=None)


def constant_output(value: float) -> Output:
    return Output(Transform(centre=float(value)), Constant(), Inflation())
