"""One parameter, and its map between natural units and the unit interval."""

import functools
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from emulant import errors
from emulant.arrays import Array
from emulant.codec import stored
from emulant.errors import InputError, check_choice, check_keys, check_number, check_positive
from emulant.problem.priors import Prior, parse_prior

Value = int | float | str


@stored("Parameter")
class Parameter:
    """A parameter that varies. Listed levels are held as the integers `low` = 0 to `high`."""

    name: str
    low: float
    high: float
    log: bool = False
    discrete: bool = False
    levels: tuple[Value, ...] = ()
    prior: Prior | None = None
    start: float | None = None  # an estimate, which `optimize` runs first

    @property
    def categorical(self) -> bool:
        return any(isinstance(level, str) for level in self.levels)

    @property
    def size(self) -> float:
        """How many values it can take."""
        return self.high - self.low + 1 if self.discrete else np.inf

    def natural(self, unit: Array) -> Array:
        value = self._position(unit)
        if not self.levels:
            return value
        mixed = self.categorical and not isinstance(self.levels[0], str)
        return np.array(self.levels, object if mixed else None)[value]

    def unit(self, values: Iterable[Value]) -> Array:
        """Beyond [0, 1] for values outside the range; NaN for values that cannot be placed."""
        if self.levels:
            index = {level: i for i, level in enumerate(self.levels)}
            values = [index.get(value, np.nan) for value in values]
        return self._unit(np.asarray(values, float))

    def features(self, unit: Array) -> Array:
        """What an emulator sees: discrete values snapped, and categories as indicator columns."""
        if self.categorical:
            return np.eye(len(self.levels))[self._position(unit)]
        if self.discrete:
            inside = (unit >= 0) & (unit <= 1)
            unit = np.where(inside, self._unit(self._position(unit)), unit)
        return unit[:, None]

    def spread(self, unit: Array, shares: Array) -> Array:
        """For whole values: the coordinates that are these shares of the way across their own."""
        return self._unit(self._position(unit) + shares - 0.5)

    def quantile(self, shares: Array) -> Array:
        """Unit coordinates that follow the prior, from uniform ones."""
        if self.prior is None:
            return shares
        _, inverse, (below, above) = self._tails
        values = inverse(below + shares * (above - below))
        return self._unit(np.clip(values, self.low, self.high))

    def share(self, unit: Array) -> Array:
        """The prior's distribution function, which `quantile` inverts."""
        if self.prior is None:
            return unit
        tail, _, (below, above) = self._tails
        low, high = self.ends()
        position = low + unit * (high - low)
        return (tail(np.exp(position) if self.log else position) - below) / (above - below)

    @functools.cached_property
    def _tails(self) -> tuple[Callable[[Array], Array], Callable[[Array], Array], Array]:
        """Whichever of the prior's tail areas keeps more digits, its inverse, and its two ends."""
        assert self.prior
        law, half = self.prior.distribution(self.low, self.high), 0.5 * self.discrete
        tail, inverse = (law.sf, law.isf) if law.cdf(self.low) > 0.5 else (law.cdf, law.ppf)
        return tail, inverse, tail([self.low - half, self.high + half])

    def from_prior(self, shares: Array) -> Array:
        """Natural values that follow the prior, from uniform shares."""
        return self.natural(self.quantile(shares))

    def ends(self) -> tuple[float, float]:
        """What 0 and 1 stand for, as logs on a log scale. An integer owns a half on each side."""
        half = 0.5 * self.discrete
        low, high = self.low - half, self.high + half
        return (np.log(low), np.log(high)) if self.log else (low, high)

    def _position(self, unit: Array) -> Array:
        low, high = self.ends()
        value = low + unit * (high - low)
        value = np.clip(np.exp(value) if self.log else value, self.low, self.high)
        return np.rint(value).astype(np.int64) if self.discrete else value

    def _unit(self, values: Array) -> Array:
        low, high = self.ends()
        if self.log:
            values = np.log(np.where(values > 0, values, np.nan))
        return (values - low) / (high - low)


def parse_parameter(name: str, spec: object) -> Parameter | Value:
    """A parameter from its entry in a study, or just its value if it is fixed."""
    where = f"Parameter {name!r}"
    if isinstance(spec, list | tuple | np.ndarray) and len(spec) == 2:
        spec = {"low": spec[0], "high": spec[1]}
    if not isinstance(spec, Mapping):
        forms = "a list as { levels = [...] }, or a fixed value as { value = ... }"
        raise InputError(f"{where} is {spec!r}. Give a range as [low, high], {forms}.")
    keys = "low", "high", "scale", "integer", "prior", "levels", "value", "start", "spread"
    refuse_dotted(name, spec, keys, where)
    check_keys(spec, keys, where)
    for alone in ("value", "levels"):
        if alone in spec and len(spec) > 1:
            raise InputError(f"{where}: {alone!r} takes no other keys. Remove it or them.")
    if "value" in spec:
        return _value(spec["value"], f"{where}: value")
    if "levels" in spec:
        return _listed(name, spec["levels"], where)
    return _ranged(name, spec, where)


def refuse_dotted(name: str, spec: Mapping[str, object], keys: Iterable[str], where: str) -> None:
    """TOML reads ar.mean = [0, 1] as a table named ar."""
    if spec and not set(spec) & set(keys):
        key, inner = next(iter(spec.items()))
        if isinstance(inner, list | Mapping):
            remedy = f'If the name has a dot, put quotes round it: "{name}.{key}".'
            raise InputError(f"{where}: unknown key {key!r}. {remedy}")


def _value(value: object, where: str) -> Value:
    if isinstance(value, str | bool):
        return value
    return int(value) if isinstance(value, int | np.integer) else check_number(value, where)


def _listed(name: str, given: object, where: str) -> Parameter | Value:
    if not isinstance(given, list | tuple | range | np.ndarray) or len(given) == 0:
        raise InputError(f"{where}: levels must be a list of values, such as [8, 16, 32].")
    levels = [_value(level, f"{where}: each level") for level in given]
    if min(len(set(levels)), len(set(map(str, levels)))) < len(levels):
        raise InputError(f"{where}: a level is listed twice. List each once.")
    if len(levels) == 1:
        return levels[0]
    levels.sort(key=lambda level: (isinstance(level, str), level))
    return Parameter(name, 0, len(levels) - 1, discrete=True, levels=tuple(levels))


def _ranged(name: str, spec: Mapping[str, object], where: str) -> Parameter:
    start = check_number(spec["start"], f"{where}: start") if "start" in spec else None
    if start is not None and "low" not in spec and "high" not in spec:
        reach = abs(start) * check_positive(spec.get("spread", 0.5), f"{where}: spread")
        spec = {**spec, "low": start - reach, "high": start + reach}
    elif "spread" in spec:
        raise InputError(f"{where}: spread goes with start, in place of low and high.")
    if "low" not in spec or "high" not in spec:
        raise InputError(f"{where} needs both low and high.")
    low, high = (check_number(spec[end], f"{where}: {end}") for end in ("low", "high"))
    if low > high:
        raise InputError(f"{where}: the range is reversed ({low:g} is above {high:g}). Swap them.")
    if low == high:
        remedy = f"Widen it, or fix the parameter with {{ value = {low:g} }}."
        raise InputError(f"{where}: the range is empty (low and high are both {low:g}). {remedy}")
    log = check_choice(spec.get("scale", "linear"), ("linear", "log"), f"{where}: scale") == "log"
    if log and low <= 0:
        raise InputError(f"{where}: a log scale needs low above zero, not {low:g}.")
    integer = errors.check_bool(spec.get("integer", False), f"{where}: integer")
    if integer and not (low.is_integer() and high.is_integer()):
        raise InputError(f"{where}: an integer range needs whole ends, not {low:g} and {high:g}.")
    if start is not None and not low <= start <= high:
        fact = f"start, {start:g}, is outside {low:g} to {high:g}"
        raise InputError(f"{where}: {fact}. Move it, or widen the range.")
    prior = parse_prior(spec["prior"], low, high, where) if "prior" in spec else None
    return Parameter(name, low, high, log, integer, prior=prior, start=start)
