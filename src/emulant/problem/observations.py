"""Observation models: how data scatter round the simulator's output, for a number or a series.

A new model needs only `read` and `log_likelihood`. Its residuals, its implausibility and its
density under an uncertain output follow from those, and may be overridden by closed forms.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import ClassVar, Self, TypeVar, dataclass_transform

import numpy as np
from scipy import special

from emulant.arrays import HERMITE_NODES, HERMITE_WEIGHTS, Array
from emulant.codec import stored
from emulant.errors import InputError, check_number, check_positive

_TINY = 1e-12  # Emulators can predict a mean of zero or less, where a count has no likelihood.


@dataclass(frozen=True)
class ObservationModel(ABC):
    """Each field has an entry for each time. A `mean` is the simulator's output: (..., times)."""

    name: ClassVar[str]
    keys: ClassVar[tuple[str, ...]] = ("value",)  # what a target must give, besides `likelihood`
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

    def errors(self, cutoff: float) -> Array:
        """(3, times): the sd for an output below the value, that above, and any hard half-width.

        Each sd makes the implausibility reach the cutoff just where the deviance residual does.
        """
        signs, size = np.array([[-1.0], [1.0]]), np.where(self.value, np.abs(self.value), 1.0)
        near, far = np.tile(1e-12 * size, (2, 1)), np.tile(1e12 * size, (2, 1))
        bounded = np.abs(self.residuals(self.value + signs * far)) > cutoff
        for _ in range(50):  # Bisection on the log of the distance.
            middle = np.sqrt(near * far)
            beyond = np.abs(self.residuals(self.value + signs * middle)) > cutoff
            near, far = np.where(beyond, near, middle), np.where(beyond, middle, far)
        # At the end of its domain, such as a count of zero, a value has only one side.
        return np.vstack([np.where(bounded, far, far[::-1]) / cutoff, np.zeros(len(size))])

    def log_density(self, mean: Array, variance: Array) -> Array:
        """Of each value, where the output is normal with this mean and variance.

        Either the normal or the likelihood may be the narrower, so Gauss–Hermite rules on the
        normal and on its product with the likelihood are combined by Veach's power heuristic.
        """
        variance = np.maximum(variance, 1e-12 * self._width**2)
        weight = variance / (variance + self._width**2)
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
    def _width(self) -> Array:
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


@likelihood("normal")
class Normal(ObservationModel):
    keys = ("value", "sd")
    sd: Array  # NaN if none was stated, which only some of `optimize`'s losses allow

    @classmethod
    def read(cls, spec: Mapping[str, object], where: str) -> Self:
        value = check_number(spec["value"], f"{where}: value")
        return cls(np.array([value]), np.array([check_positive(spec["sd"], f"{where}: sd")]))

    def log_likelihood(self, mean: Array) -> Array:
        return self.log_density(mean, np.zeros(1))

    def residuals(self, mean: Array) -> Array:
        return (mean - self.value) / self.sd

    def errors(self, cutoff: float) -> Array:
        return np.array([self.sd, self.sd, np.zeros(len(self.sd))])

    def log_density(self, mean: Array, variance: Array) -> Array:
        sd = np.hypot(self.sd, np.sqrt(variance))
        return -0.5 * ((mean - self.value) / sd) ** 2 - np.log(np.sqrt(2 * np.pi) * sd)


@stored("hard limits")
class HardLimits(ObservationModel):
    """Any output within `half_width` of the value fits equally well, and no other fits at all."""

    name, keys = "with hard limits", ("low", "high")
    half_width: Array

    @classmethod
    def read(cls, spec: Mapping[str, object], where: str) -> Self:
        middle, half = read_interval((spec["low"], spec["high"]), f"{where}: low and high")
        return cls(np.array([middle]), np.array([half]))

    def log_likelihood(self, mean: Array) -> Array:
        return self.log_density(mean, np.zeros(1))

    def residuals(self, mean: Array) -> Array:
        """A search needs a slope, so the limits count as three sds."""
        return 3 * (mean - self.value) / self.half_width

    def errors(self, cutoff: float) -> Array:
        return np.vstack([np.zeros((2, len(self.value))), self.half_width])

    def log_density(self, mean: Array, variance: Array) -> Array:
        half, miss = self.half_width, np.abs(mean - self.value)
        sd = np.maximum(np.sqrt(variance), 1e-9 * half)
        inside = special.ndtr((half - miss) / sd) - special.ndtr((-half - miss) / sd)
        return np.log(np.maximum(inside, 1e-300) / (2 * half))


@likelihood("poisson")
class Poisson(ObservationModel):
    @classmethod
    def read(cls, spec: Mapping[str, object], where: str) -> Self:
        value = check_number(spec["value"], f"{where}: value")
        if value < 0:
            raise InputError(f"{where} needs a count, not {value:g}.")
        return cls(np.array([value]))

    def log_likelihood(self, mean: Array) -> Array:
        mean = np.maximum(mean, _TINY)
        # The deviance comes first and the constant apart, which keeps digits for large counts.
        peak = special.xlogy(self.value, self.value) - self.value - special.gammaln(self.value + 1)
        return peak - special.kl_div(self.value, mean)


@likelihood("binomial")
class Binomial(ObservationModel):
    """The value and the output are both shares of `trials`."""

    keys = ("value", "trials")
    trials: Array

    @classmethod
    def read(cls, spec: Mapping[str, object], where: str) -> Self:
        value = check_number(spec["value"], f"{where}: value")
        if not 0 <= value <= 1:
            raise InputError(f"{where} needs a share from 0 to 1, not {value:g}.")
        trials = check_positive(spec["trials"], f"{where}: trials")
        return cls(np.array([value]), np.array([trials]))

    def log_likelihood(self, mean: Array) -> Array:
        chance = np.clip(mean, _TINY, 1 - _TINY)
        hits, misses = self.trials * self.value, self.trials * (1 - self.value)
        ways = -special.betaln(hits + 1, misses + 1) - np.log(self.trials + 1)
        return ways + hits * np.log(chance) + misses * np.log1p(-chance)


def read_interval(ends: object, where: str) -> tuple[float, float]:
    """Its middle, and half its width."""
    if not isinstance(ends, list | tuple | np.ndarray) or len(ends) != 2:
        raise InputError(f"{where} must be two numbers, such as [40, 60].")
    low, high = (check_number(end, f"{where}: each") for end in ends)
    if low >= high:
        fault = f"from {low:g} to {high:g} is {'empty' if low == high else 'reversed'}"
        raise InputError(f"{where}: the interval {fault}. The first must be below the second.")
    return (low + high) / 2, (high - low) / 2
