"""Prior distributions for parameters. Every prior is truncated to its parameter's range."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # It loads `stats` on first use, which spares each worker process a second.
from scipy import special

from emulant.arrays import Array
from emulant.codec import stored
from emulant.errors import (
    InputError,
    check_choice,
    check_keys,
    check_number,
    check_positive,
)

_ARGUMENTS = {
    "uniform": (),
    "normal": ("mean", "sd"),
    "lognormal": ("meanlog", "sdlog"),
    "beta": ("a", "b"),
    "gamma": ("shape", "rate"),
}
ARGUMENT_NAMES = {name for names in _ARGUMENTS.values() for name in names}
DRAWS = "draws"  # the family of a table's column, whose arguments are its quantiles at `KNOTS`
TAIL = 6.0  # in normal scores. A range that is left open ends there, with a billionth beyond it.
KNOTS = np.linspace(-TAIL, TAIL, 49)
Ends = tuple[float, float]


@dataclass(frozen=True)
class Law:
    """A SciPy distribution with its arguments. Freezing one would take a millisecond."""

    family: Any
    arguments: tuple[Any, ...]

    def cdf(self, values: Any) -> Any:
        return self.family.cdf(values, *self.arguments)

    def sf(self, values: Any) -> Any:
        return self.family.sf(values, *self.arguments)

    def ppf(self, shares: Any) -> Any:
        return self.family.ppf(shares, *self.arguments)

    def isf(self, shares: Any) -> Any:
        return self.family.isf(shares, *self.arguments)


@stored("Prior")
class Prior:
    family: str
    arguments: tuple[Any, ...]  # numbers, or the names of other parameters
    by_moments: bool = False  # whether they are a mean and sd that are yet to be converted

    @property
    def parents(self) -> list[str]:
        return [each for each in self.arguments if isinstance(each, str)]

    def given(self, values: Mapping[str, Any], low: float, high: float) -> tuple[Any, ...]:
        """The family's own arguments, where its parents have these values."""
        found = tuple(values[each] if isinstance(each, str) else each for each in self.arguments)
        return _from_moments(self.family, found, low, high) if self.by_moments else found

    def distribution(self, low: float, high: float, values: Mapping[str, Any]) -> Law:
        """In natural units, before truncation to [low, high]."""
        if self.family == "uniform":
            return Law(scipy.stats.uniform, (low, high - low))
        first, second = self.given(values, low, high)
        if self.family == "normal":
            return Law(scipy.stats.norm, (first, second))
        if self.family == "lognormal":
            median = np.exp(first) if np.ndim(first) else math.exp(first)
            return Law(scipy.stats.lognorm, (second, 0, median))
        if self.family == "gamma":
            return Law(scipy.stats.gamma, (first, 0, 1 / second))
        stretch = () if low >= 0 and high <= 1 else (low, high - low)
        return Law(scipy.stats.beta, (first, second, *stretch))

    def tails(self, ranges: Mapping[str, Ends], low: float, high: float) -> Ends:
        """Where it all but ends within these limits, wherever its parents are in their ranges."""
        if self.family == DRAWS:
            return self.arguments[0], self.arguments[-1]
        law = self.distribution(low, high, _corners(self, ranges))
        with np.errstate(all="ignore"):
            lower = np.nanmin(law.ppf(special.ndtr(-TAIL) * law.cdf(high)))
            upper = np.nanmax(law.isf(special.ndtr(-TAIL) * law.sf(low)))
        return max(float(lower), -1e300 if self.family == "normal" else 1e-300), min(upper, 1e300)


def _corners(prior: Prior, ranges: Mapping[str, Ends]) -> dict[str, Array]:
    """Just inside them, since a scale's range may start at zero."""
    sides = [np.interp([1e-12, 1 - 1e-12], [0, 1], ranges[name]) for name in prior.parents]
    return dict(zip(prior.parents, np.transpose([*itertools.product(*sides)]), strict=False))


def parse_prior(
    spec: object, low: float, high: float, where: str, others: Mapping[str, Ends]
) -> Prior:
    """`others` has the range of each parameter that an argument may name."""
    where = f"{where}, prior"
    if isinstance(spec, str):
        spec = {"family": spec}
    if not isinstance(spec, Mapping) or "family" not in spec:
        raise InputError(f'{where}: write it as {{ family = "normal", mean = 0, sd = 1 }}.')
    if spec["family"] == DRAWS and "quantiles" in spec:
        return Prior(DRAWS, tuple(spec["quantiles"]))
    family = check_choice(spec["family"], _ARGUMENTS, f"{where} family")
    by_moments = family in ("lognormal", "beta", "gamma") and set(spec) == {"family", "mean", "sd"}
    names = ("mean", "sd") if by_moments else _ARGUMENTS[family]
    check_keys(spec, ("family", *names), where)
    if any(name not in spec for name in names):
        raise InputError(f"{where}: a {family} prior needs {' and '.join(names)}.")
    arguments = tuple(
        _argument(spec[name], by_moments or "mean" not in name, f"{where} {name}", others)
        for name in names
    )
    prior = Prior(family, arguments, by_moments)
    own = prior.given(_corners(prior, others), low, high)
    if family == "beta" and np.min(own[0]) <= 0:
        fact = "no beta distribution on its range has that mean and sd"
        raise InputError(f"{where}: {fact}. Lower the sd, or give other bounds.")
    if prior.parents:
        return prior
    prior = Prior(family, own)
    whole = prior.distribution(low, high, {})
    if not max(whole.cdf(high) - whole.cdf(low), whole.sf(low) - whole.sf(high)) > 1e-12:
        fact = f"it puts no weight between {low:g} and {high:g}"
        raise InputError(f"{where}: {fact}. Change it or the range.")
    return prior


def _argument(given: object, positive: bool, where: str, others: Mapping[str, Ends]) -> float | str:
    if isinstance(given, str) and others:
        if given not in others:
            raise InputError(f"{where} is {given!r}, which is text. Name a parameter that is not.")
        low, high = others[given]
        if low == high:
            return _argument(low, positive, f"{where}, {given!r},", {})
        if positive and low < 0:
            remedy = f"Give {given!r} low = 0, or a lognormal or gamma prior."
            raise InputError(f"{where} is {given!r}, which can be negative. {remedy}")
        return given
    return check_positive(given, where) if positive else check_number(given, where)


def _from_moments(family: str, moments: Any, low: float, high: float) -> tuple[Any, Any]:
    mean, sd = moments
    if family == "lognormal":
        maths: Any = np if np.ndim(mean + sd) else math
        variance = maths.log1p((sd / mean) ** 2)
        return maths.log(mean) - variance / 2, maths.sqrt(variance)
    if family == "gamma":
        return (mean / sd) ** 2, mean / sd**2
    if low < 0 or high > 1:
        mean = (mean - low) / (high - low)
        sd = sd / (high - low)
    size = mean * (1 - mean) / sd**2 - 1
    return np.abs(mean) * size, (1 - mean) * size
