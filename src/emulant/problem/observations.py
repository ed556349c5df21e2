"""Observation models: how data scatter round the simulator's output, for a number or a series.

A new model needs only `read` and `log_likelihood`. Its residuals, its implausibility, its
density under an uncertain output and rough draws follow from those, and may be overridden.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import ClassVar, Self, TypeVar, dataclass_transform

import numpy as np
from scipy import special

from emulant.arrays import HERMITE_NODES, HERMITE_WEIGHTS, Array, Rng
from emulant.codec import stored


@dataclass(frozen=True)
class ObservationModel(ABC):
    """Each field has an entry for each time. A `mean` is the simulator's output: (..., times).

    A field that is estimated may instead be (points, 1).
    """

    name: ClassVar[str]
    keys: ClassVar[tuple[str, ...]] = ("value",)  # what a target must give, besides `likelihood`
    optional: ClassVar[tuple[str, ...]] = ()
    hard: ClassVar[bool] = False  # whether it is a limit on the output, and no measurement
    value: Array

    @classmethod
    @abstractmethod
    def read(cls, spec: Mapping[str, object], where: str) -> Self:
        """The model of one value, from its entry in a study, which has all of `keys`."""

    @abstractmethod
    def log_likelihood(self, mean: Array) -> Array:
        """Of each value, for any real mean. It must be greatest where the mean is the value."""

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.hstack([getattr(part, f.name) for part in parts]) for f in fields(cls)))

    def residuals(self, mean: Array) -> Array:
        """Deviance residuals: their squares sum to twice the log-likelihood lost."""
        lost = self.log_likelihood(self.value) - self.log_likelihood(mean)
        return np.sign(mean - self.value) * np.sqrt(2 * np.maximum(lost, 0))

    def scores(self, mean: Array) -> Array:
        """Residuals that are as near to standard normal as can be, at the true mean."""
        return self.residuals(mean)

    def tail_scores(self, mean: Array, side: Array) -> Array:
        """The normal score of the chance of a datum above the value; below it if `side` is −1."""
        return side * self.scores(mean)

    def draw(self, mean: Array, normals: Array, rng: Rng) -> Array:
        """Data that might be observed, rising with `normals`, which may be correlated."""
        return mean + self.width * normals

    def steady(self, values: Array) -> Array:
        """On a scale where the errors are of about one size, whatever the output."""
        return values

    def errors(self, cutoff: float) -> Array:
        """(3, times): the sd for an output below the value, that above, and any hard half-width.

        Each sd makes the implausibility reach the cutoff just where the score does.
        """
        signs = np.array([[-1.0], [1.0]])
        size = np.where(self.value, np.abs(self.value), 1.0)
        near, far = np.tile(1e-12 * size, (2, 1)), np.tile(1e12 * size, (2, 1))
        bounded = np.abs(self.scores(self.value + signs * far)) > cutoff
        for _ in range(50):  # Bisection on the log of the distance.
            middle = np.sqrt(near * far)
            beyond = np.abs(self.scores(self.value + signs * middle)) > cutoff
            near, far = np.where(beyond, near, middle), np.where(beyond, middle, far)
        # At the end of its domain, such as a count of zero, a value has only one side.
        return np.vstack([np.where(bounded, far, far[::-1]) / cutoff, np.zeros(len(size))])

    def log_density(self, mean: Array, variance: Array) -> Array:
        """Of each value, where the output is normal with this mean and variance.

        Either the normal or the likelihood may be the narrower, so Gauss–Hermite rules on the
        normal and on its product with the likelihood are combined by Veach's power heuristic.
        """
        if np.all(variance <= 1e-6 * self.width**2):
            return self.log_likelihood(mean)
        variance = np.maximum(variance, 1e-12 * self.width**2)
        weight = variance / (variance + self.width**2)
        centres = np.array([mean, mean + weight * (self.value - mean)])
        sds = np.sqrt([variance, 3 * variance * (1 - weight)]) + 1e-300  # 3, for skewed tails
        nodes = np.array([centres + node * sds for node in HERMITE_NODES])
        normal, product = (
            -0.5 * ((nodes - centres[i]) / sds[i]) ** 2 - np.log(sds[i]) for i in (0, 1)
        )
        own = np.stack([normal[:, 0], product[:, 1]], axis=1)
        terms = self.log_likelihood(nodes) + normal + own - np.logaddexp(2 * normal, 2 * product)
        return special.logsumexp(np.moveaxis(terms, 0, -1), axis=(0, -1), b=HERMITE_WEIGHTS)

    @functools.cached_property
    def width(self) -> Array:
        """The typical size of an error."""
        return self.errors(2.0)[:2].mean(axis=0)


M = TypeVar("M", bound=type[ObservationModel])
LIKELIHOODS: dict[str, type[ObservationModel]] = {}


@dataclass_transform(frozen_default=True)
def likelihood(name: str) -> Callable[[M], M]:
    """Register an observation model, so that a target can ask for it by `likelihood = name`."""

    def register(model: M) -> M:
        LIKELIHOODS[name], model.name = model, name
        return stored(f"{name} likelihood")(model)

    return register
