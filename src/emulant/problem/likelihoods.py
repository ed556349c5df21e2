"""The observation models that a target can name, and those that its form implies."""

import functools
from collections.abc import Mapping
from typing import Self

import numpy as np
from scipy import special

from emulant.arrays import Array, Rng
from emulant.codec import stored
from emulant.errors import InputError, check_number, check_positive
from emulant.problem.observations import ObservationModel, likelihood

Spec = Mapping[str, object]
_TINY = 1e-12  # Emulators can predict a mean of zero or less, where a count has no likelihood.
UNLIMITED = 1e12  # times a value's size: an sd that no miss can reach


@likelihood("normal")
class Normal(ObservationModel):
    keys = ("value", "sd")
    sd: Array

    @classmethod
    def read(cls, spec: Spec, where: str) -> Self:
        value = check_number(spec["value"], f"{where}: value")
        return cls(np.array([value]), np.array([read_sd(spec["sd"], abs(value), where)]))

    def log_likelihood(self, mean: Array) -> Array:
        return -0.5 * self.residuals(mean) ** 2 - np.log(np.sqrt(2 * np.pi) * self.sd)

    def residuals(self, mean: Array) -> Array:
        return (mean - self.value) / self.sd

    def errors(self, cutoff: float) -> Array:
        return np.array([self.sd, self.sd, np.zeros(len(self.sd))])

    def log_density(self, mean: Array, variance: Array) -> Array:
        return Normal(self.value, np.sqrt(self.sd**2 + variance)).log_likelihood(mean)

    @functools.cached_property
    def width(self) -> Array:
        return self.sd


@stored("relative normal")
class RelativeNormal(ObservationModel):
    """The variance is sd² + (relative_sd × output)², so it is the model's and not the data's."""

    name = "normal with a relative error"
    sd: Array
    relative_sd: Array

    @classmethod
    def read(cls, spec: Spec, where: str) -> Self:
        value = check_number(spec["value"], f"{where}: value")
        sd = read_sd(spec["sd"], abs(value), where) if "sd" in spec else 0.0
        if value == sd == 0:
            raise InputError(f"{where}: a relative error of zero is zero. Give an sd beside it.")
        share = read_sd(spec["relative_sd"], 1.0, where, "relative_sd")
        return cls(np.array([value]), np.array([sd]), np.array([share]))

    def log_likelihood(self, mean: Array) -> Array:
        return self.log_density(mean, np.zeros(1))

    def log_density(self, mean: Array, variance: Array) -> Array:
        total = self._variance(mean) + variance
        return -((mean - self.value) ** 2 / total + np.log(2 * np.pi * total)) / 2

    def residuals(self, mean: Array) -> Array:
        lost = self.log_likelihood(self._likeliest) - self.log_likelihood(mean)
        return np.sign(mean - self._likeliest) * np.sqrt(2 * np.maximum(lost, 0))

    def scores(self, mean: Array) -> Array:
        return (mean - self.value) / np.sqrt(self._variance(mean))

    def draw(self, mean: Array, normals: Array, rng: Rng) -> Array:
        return mean + np.sqrt(self._variance(mean)) * normals

    def errors(self, cutoff: float) -> Array:
        """A large relative error rules out no output for being too far from zero."""
        share = np.minimum(cutoff * self.relative_sd, 0.999) / cutoff
        room = 1 - (cutoff * share) ** 2
        middle = np.sqrt(room * self.sd**2 + (share * self.value) ** 2)
        lean = cutoff * share**2 * self.value
        return np.array([middle - lean, middle + lean, 0 * middle]) / room

    @functools.cached_property
    def width(self) -> Array:
        return np.sqrt(self._variance(self.value))

    def _variance(self, mean: Array) -> Array:
        return self.sd**2 + (self.relative_sd * mean) ** 2 + (_TINY * self.value) ** 2

    @functools.cached_property
    def _likeliest(self) -> Array:
        """It is nearer to zero than the value is, at the root of a cubic, by Newton's method."""
        mean = self.value
        share = self.relative_sd**2
        constant = self.sd**2 * self.value
        square = share * self.value
        linear = square * self.value - self.sd**2 * (1 + share)
        for _ in range(6):
            cubic = share * share * mean
            height = constant + mean * (linear - mean * (square + cubic))
            mean = mean - height / (linear - mean * (2 * square + 3 * cubic))
        return mean


@likelihood("lognormal")
class LogNormal(ObservationModel):
    """The output is the median, and `sd` is that of the logarithm."""

    keys = ("value", "sd")
    sd: Array

    @classmethod
    def read(cls, spec: Spec, where: str) -> Self:
        value = check_positive(spec["value"], f"{where}: value")
        return cls(np.array([value]), np.array([read_sd(spec["sd"], 1.0, where)]))

    def log_likelihood(self, mean: Array) -> Array:
        return -0.5 * self.residuals(mean) ** 2 - np.log(np.sqrt(2 * np.pi) * self.sd * self.value)

    def residuals(self, mean: Array) -> Array:
        return np.log(np.maximum(mean / self.value, _TINY)) / self.sd

    def draw(self, mean: Array, normals: Array, rng: Rng) -> Array:
        return np.maximum(mean, _TINY * self.value) * np.exp(self.sd * normals)

    def steady(self, values: Array) -> Array:
        return np.log(np.maximum(values / self.value, _TINY))

    @functools.cached_property
    def width(self) -> Array:
        return self.sd * self.value


@likelihood("student")
class Student(ObservationModel):
    """`sd` is the scale of Student's t, as in Stan, so wild values do not inflate it."""

    keys = ("value", "sd")
    optional = ("df",)
    sd: Array
    df: Array

    @classmethod
    def read(cls, spec: Spec, where: str) -> Self:
        normal = Normal.read(spec, where)
        df = check_positive(spec.get("df", 4), f"{where}: df")
        return cls(normal.value, normal.sd, np.array([df]))

    def log_likelihood(self, mean: Array) -> Array:
        height = -special.betaln(0.5, self.df / 2) - np.log(np.sqrt(self.df) * self.sd)
        return height - (self.df + 1) / 2 * np.log1p(((mean - self.value) / self.sd) ** 2 / self.df)

    def scores(self, mean: Array) -> Array:
        t = (mean - self.value) / self.sd
        return np.copysign(special.ndtri(np.maximum(special.stdtr(self.df, -np.abs(t)), 1e-300)), t)

    def draw(self, mean: Array, normals: Array, rng: Rng) -> Array:
        return mean + self.sd * special.stdtrit(self.df, special.ndtr(normals))

    def log_density(self, mean: Array, variance: Array) -> Array:
        """A t is a normal with a gamma precision, over whose logarithm this sums."""
        if np.all(variance <= 1e-6 * self.sd**2):
            return self.log_likelihood(mean)
        shape = self.df / 2
        total = np.array(-np.inf)
        for step in np.arange(-16, 4.1, 0.8):
            log = step / np.sqrt(shape)
            weight = shape * (np.log(shape) + log - np.exp(log)) - special.gammaln(shape)
            each = Normal(self.value, self.sd * np.exp(-log / 2)).log_density(mean, variance)
            total = np.logaddexp(total, weight + each)
        return total + np.log(0.8 / np.sqrt(shape))

    @functools.cached_property
    def width(self) -> Array:
        return self.sd * np.sqrt((self.df + 3) / (self.df + 1))  # by Fisher's information


class _Count(ObservationModel):
    """Few counts have tails unlike a normal's, so their scores come from the exact chances."""

    def at_most(self, mean: Array) -> Array:
        """The chance of the observed count or fewer."""
        raise NotImplementedError

    def sample(self, mean: Array, rng: Rng) -> Array:
        raise NotImplementedError

    def steady(self, values: Array) -> Array:
        return np.sqrt(np.maximum(values, 0))

    def scores(self, mean: Array) -> Array:
        middle = self.at_most(mean) - np.exp(self.log_likelihood(mean)) / 2  # Lancaster's mid-p
        return -special.ndtri(np.clip(middle, 1e-15, 1 - 1e-15))

    def tail_scores(self, mean: Array, side: Array) -> Array:
        at_most = self.at_most(mean)
        chance = np.where(side > 0, 1 - at_most, at_most - np.exp(self.log_likelihood(mean)))
        return special.ndtri(np.clip(chance, 1e-15, 1 - 1e-15))

    def draw(self, mean: Array, normals: Array, rng: Rng) -> Array:
        """The normals pick among sorted draws, which passes on most of their correlation."""
        draws = np.sort(self.sample(np.broadcast_to(mean, (8, *normals.shape)), rng), axis=0)
        ranks = np.minimum(8 * special.ndtr(normals), 7).astype(int)
        return np.take_along_axis(draws, ranks[None], 0)[0].astype(float)


@likelihood("poisson")
class Poisson(_Count):
    @classmethod
    def read(cls, spec: Spec, where: str) -> Self:
        return cls(np.array([_read_count(spec, where)]))

    def log_likelihood(self, mean: Array) -> Array:
        # The deviance comes first and the constant apart, which keeps digits for large counts.
        peak = special.xlogy(self.value, self.value) - self.value - special.gammaln(self.value + 1)
        return peak - special.kl_div(self.value, np.maximum(mean, _TINY))

    def at_most(self, mean: Array) -> Array:
        return special.gammaincc(self.value + 1, np.maximum(mean, _TINY))

    def sample(self, mean: Array, rng: Rng) -> Array:
        return rng.poisson(np.clip(mean, 0, 1e15))


@likelihood("negative_binomial")
class NegativeBinomial(_Count):
    """The variance is mean + mean² / dispersion, so a large dispersion is near Poisson."""

    keys = ("value", "dispersion")
    dispersion: Array

    @classmethod
    def read(cls, spec: Spec, where: str) -> Self:
        size = check_positive(spec["dispersion"], f"{where}: dispersion")
        return cls(np.array([_read_count(spec, where)]), np.array([size]))

    def log_likelihood(self, mean: Array) -> Array:
        mean = np.maximum(mean, _TINY)
        size = self.dispersion
        return self._ways - size * np.log1p(mean / size) - self.value * np.log1p(size / mean)

    def at_most(self, mean: Array) -> Array:
        chance = self.dispersion / (self.dispersion + np.maximum(mean, _TINY))
        return special.betainc(self.dispersion, self.value + 1, chance)

    def sample(self, mean: Array, rng: Rng) -> Array:
        rates = rng.gamma(self.dispersion, np.maximum(mean, 0) / self.dispersion)
        return rng.poisson(np.minimum(rates, 1e15))

    @functools.cached_property
    def width(self) -> Array:
        return np.sqrt(self.value + 1 + self.value**2 / self.dispersion)

    @functools.cached_property
    def _ways(self) -> Array:
        total = self.value + self.dispersion
        return -special.betaln(self.value + 1, self.dispersion) - np.log(total)


@likelihood("binomial")
class Binomial(_Count):
    """The value and the output are both shares of `trials`."""

    keys = ("value", "trials")
    trials: Array

    @classmethod
    def read(cls, spec: Spec, where: str) -> Self:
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

    def at_most(self, mean: Array) -> Array:
        hits, misses = self.trials * self.value, self.trials * (1 - self.value)
        return special.betainc(
            np.maximum(misses, 1e-300), hits + 1, 1 - np.clip(mean, _TINY, 1 - _TINY)
        )

    def sample(self, mean: Array, rng: Rng) -> Array:
        trials = np.ceil(self.trials).astype(int)
        return rng.binomial(trials, np.clip(mean, 0, 1)) / trials


@stored("hard limits")
class HardLimits(ObservationModel):
    """Any output within `half_width` of the value fits equally well, and no other fits at all."""

    name = "with hard limits"
    keys = ("low", "high")
    hard = True
    half_width: Array

    @classmethod
    def read(cls, spec: Spec, where: str) -> Self:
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
        half = self.half_width
        miss = np.abs(mean - self.value)
        sd = np.maximum(np.sqrt(variance), 1e-5 * half)
        near, far = special.log_ndtr((half - miss) / sd), special.log_ndtr((-half - miss) / sd)
        return near + np.log(-np.expm1(np.minimum(far - near, -1e-15)) / (2 * half))

    @functools.cached_property
    def width(self) -> Array:
        return self.half_width / 3


@stored("one limit")
class OneLimit(ObservationModel):
    """Any output on one side of the value fits equally well: above it if `side` is 1."""

    name = "with one limit"
    keys = ()
    hard = True
    side: Array

    @classmethod
    def read(cls, spec: Spec, where: str) -> Self:
        key, side = ("low", 1.0) if "low" in spec else ("high", -1.0)
        return cls(np.array([check_number(spec[key], f"{where}: {key}")]), np.array([side]))

    def log_likelihood(self, mean: Array) -> Array:
        return self.log_density(mean, np.zeros(1))

    def residuals(self, mean: Array) -> Array:
        return self.side * np.minimum(self.side * (mean - self.value), 0) / self.width

    def errors(self, cutoff: float) -> Array:
        free = UNLIMITED * self.width
        strict = self.width / UNLIMITED
        below, above = np.where([self.side > 0, self.side < 0], strict, free)
        return np.array([below, above, np.zeros(len(self.value))])

    def log_density(self, mean: Array, variance: Array) -> Array:
        sd = np.maximum(np.sqrt(variance), 1e-5 * self.width)
        return special.log_ndtr(self.side * (mean - self.value) / sd)

    @functools.cached_property
    def width(self) -> Array:
        """Searches need a scale for a miss, and take a twentieth of the limit."""
        return np.where(self.value, np.abs(self.value), 1.0) / 20


@stored("one run")
class OneRun(ObservationModel):
    """No error is stated: the data are one run of the simulator, whose scatter must be learnt."""

    name = "taken as one run"

    @classmethod
    def read(cls, spec: Spec, where: str) -> Self:
        return cls(np.array([check_number(spec["value"], f"{where}: value")]))

    def log_likelihood(self, mean: Array) -> Array:
        return -0.5 * self.residuals(mean) ** 2

    def residuals(self, mean: Array) -> Array:
        """For searches alone, which need only a rough scale."""
        if self._counts:
            return 2 * (np.sqrt(np.maximum(mean, 0) + 3 / 8) - np.sqrt(self.value + 3 / 8))
        return (mean - self.value) / self.width

    def errors(self, cutoff: float) -> Array:
        return np.zeros((3, len(self.value)))

    def log_density(self, mean: Array, variance: Array) -> Array:
        return Normal(self.value, 1e-9 * self.width).log_density(mean, variance)

    def draw(self, mean: Array, normals: Array, rng: Rng) -> Array:
        return mean + np.zeros_like(normals)

    @functools.cached_property
    def width(self) -> Array:
        typical = np.full(len(self.value), np.sqrt(np.mean(self.value**2)) / 10 or 1.0)
        return np.sqrt(self.value + 3 / 8) if self._counts else typical

    @functools.cached_property
    def _counts(self) -> bool:
        return bool(np.all((self.value >= 0) & (self.value % 1 == 0)))


def read_sd(given: object, size: float, where: str, key: str = "sd") -> float:
    """A number, or a share of `size` such as "10%"."""
    if isinstance(given, str) and given.strip().endswith("%"):
        if size == 0:
            raise InputError(
                f"{where}: an sd of {given} of zero is zero. Give this one as a number."
            )
        try:
            given = float(given.strip()[:-1]) / 100 * size
        except ValueError:
            raise InputError(f'{where}: {key} is {given!r}. Write a share as "10%".') from None
    return check_positive(given, f"{where}: {key}")


def _read_count(spec: Spec, where: str) -> float:
    value = check_number(spec["value"], f"{where}: value")
    if value < 0 or (value % 1 and not spec.get("fractions")):
        raise InputError(
            f"{where} needs a count, not {value:g}. Give the raw counts, or for rates and smoothed "
            "values an sd, with the normal or lognormal likelihood."
        )
    return value


def read_interval(ends: object, where: str) -> tuple[float, float]:
    """Its middle, and half its width."""
    if not isinstance(ends, list | tuple | np.ndarray) or len(ends) != 2:
        raise InputError(f"{where} must be two numbers, such as [40, 60].")
    low, high = (check_number(end, f"{where}: each") for end in ends)
    if low >= high:
        fault = f"from {low:g} to {high:g} is {'empty' if low == high else 'reversed'}"
        raise InputError(f"{where}: the interval {fault}. The first must be below the second.")
    return (low + high) / 2, (high - low) / 2
