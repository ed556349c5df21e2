"""One parameter, and its map between natural units and the unit interval."""

import functools
import graphlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np
from scipy import special

from emulant import errors
from emulant.arrays import Array
from emulant.codec import stored
from emulant.errors import InputError, check_choice, check_keys, check_number, check_positive
from emulant.problem.copulas import TIE_KEYS, Tie, parse_tie
from emulant.problem.priors import ARGUMENT_NAMES, DRAWS, KNOTS, Ends, Prior, parse_prior

Value = int | float | str
_Map = Callable[[Array], Array]
_Tails = tuple[_Map, _Map, Array]
Parents = Mapping[str, Array]  # the values of the parameters that a prior's arguments name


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
    open_ends: tuple[bool, bool] = (False, False)  # those that are only its prior's far tails
    tie: Tie | None = None

    @functools.cached_property
    def parents(self) -> list[str]:
        return self.prior.parents if self.prior else []

    @functools.cached_property
    def sampled(self) -> bool:
        """Whether its prior, taken alone, has no closed form."""
        return bool(self.parents or (self.prior and self.prior.family == DRAWS))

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

    def quantile(self, shares: Array, parents: Parents | None = None) -> Array:
        """Unit coordinates that follow the prior, from uniform ones."""
        if self.prior is None:
            return shares
        _, inverse, (below, above) = self._tails_given(parents) if parents else self._tails
        values = inverse(below + shares * (above - below))
        return self._unit(np.clip(values, self.low, self.high))

    def share(self, unit: Array, parents: Parents | None = None) -> Array:
        """The prior's distribution function, which `quantile` inverts."""
        if self.prior is None:
            return unit
        tail, _, (below, above) = self._tails_given(parents) if parents else self._tails
        mass = np.where(above == below, 1, above - below)
        return (tail(self._exact(unit)) - below) / mass

    def at_scores(self, scores: Array, parents: Parents) -> Array:
        """As `quantile`, from normal scores. A whole normal is quicker, and keeps its digits."""
        if self.prior and self.prior.family == DRAWS:
            values = np.interp(scores, KNOTS, self.prior.arguments)
        elif self.prior and self._whole_normal:
            mean, sd = self.prior.given(parents, self.low, self.high)
            values = mean + sd * scores
            values = np.exp(np.minimum(values, 700)) if self.prior.family != "normal" else values
        else:
            return self.quantile(special.ndtr(scores), parents)
        return self._unit(np.clip(values, self.low, self.high))

    def scores(self, unit: Array, parents: Parents) -> Array:
        """The inverse of `at_scores`."""
        if self.prior and self.prior.family == DRAWS:
            return np.interp(self._exact(unit), self.prior.arguments, KNOTS)
        if self.prior and self._whole_normal:
            mean, sd = self.prior.given(parents, self.low, self.high)
            values = self._exact(unit.clip(0, 1))
            values = np.log(values) if self.prior.family != "normal" else values
            return (values - mean) / np.maximum(sd, 1e-100)
        return to_scores(self.share(unit, parents))

    @functools.cached_property
    def _whole_normal(self) -> bool:
        assert self.prior
        return all(self.open_ends) and self.prior.family.endswith("normal") and not self.discrete

    @functools.cached_property
    def _tails(self) -> _Tails:
        return self._tails_given({})

    def _tails_given(self, parents: Parents) -> _Tails:
        """Whichever of the prior's tail areas keeps more digits, its inverse, and its two ends."""
        assert self.prior
        # A scale that is exactly zero would have no distribution.
        parents = {name: np.where(each == 0, 1e-100, each) for name, each in parents.items()}
        law = self.prior.distribution(self.low, self.high, parents)
        half = 0.5 * self.discrete
        upper = np.asarray(law.cdf(self.low) > 0.5)

        def either(above: _Map, below: _Map) -> _Map:
            if upper.all() or not upper.any():
                return above if upper.all() else below
            return lambda x: np.where(upper, above(x), below(x))

        tail = either(law.sf, law.cdf)
        ends = np.array([[self.low - half], [self.high + half]])
        return tail, either(law.isf, law.ppf), tail(ends)

    def from_prior(self, shares: Array) -> Array:
        """Natural values that follow the prior, from uniform shares."""
        return self.natural(self.quantile(shares))

    def ends(self) -> tuple[float, float]:
        """What 0 and 1 stand for, as logs on a log scale. An integer owns a half on each side."""
        half = 0.5 * self.discrete
        low = self.low - half
        high = self.high + half
        return (np.log(low), np.log(high)) if self.log else (low, high)

    def _exact(self, unit: Array) -> Array:
        low, high = self.ends()
        value = low + unit * (high - low)
        return np.exp(value) if self.log else value

    def _position(self, unit: Array) -> Array:
        value = np.clip(self._exact(unit), self.low, self.high)
        return np.rint(value).astype(np.int64) if self.discrete else value

    def _unit(self, values: Array) -> Array:
        low, high = self.ends()
        if self.log:
            values = np.log(np.where(values > 0, values, np.nan))
        return (values - low) / (high - low)


def to_scores(shares: Array) -> Array:
    return special.ndtri(np.clip(shares, 1e-15, 1 - 1e-15))


def parse_parameters(specs: Mapping[str, object]) -> dict[str, Parameter | Value]:
    """From entries whose vectors have been expanded. A prior may name other parameters."""
    graph = {name: _named_by(spec) for name, spec in specs.items()}
    for name, parents in graph.items():
        for parent in sorted(parents - specs.keys()):
            fact = f"Parameter {name!r}: its prior has {parent!r}, which is no number or parameter"
            raise InputError(f"{fact}. {errors.did_you_mean(parent, specs)}")
    try:
        order = list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        chain = ", whose prior names ".join(map(repr, error.args[1][::-1]))
        raise InputError(f"Priors form a cycle: {chain}. Give one of them numbers.") from None
    parsed = dict[str, Parameter | Value]()
    ranges = dict[str, Ends]()
    for name in order:
        each = parsed[name] = parse_parameter(name, specs[name], ranges)
        if isinstance(each, Parameter) and not each.categorical:
            ranges[name] = tuple(each.natural(np.array([0, 1])).tolist())
        elif isinstance(each, int | float):
            ranges[name] = each, each
    return {name: parsed[name] for name in specs}


def _named_by(spec: object) -> set[str]:
    prior = spec.get("prior") if isinstance(spec, Mapping) else None
    arguments = prior.items() if isinstance(prior, Mapping) else ()
    return {each for key, each in arguments if key in ARGUMENT_NAMES and isinstance(each, str)}


def parse_parameter(
    name: str, spec: object, others: Mapping[str, Ends] | None = None
) -> Parameter | Value:
    """A parameter from its entry in a study, or just its value if it is fixed."""
    where = f"Parameter {name!r}"
    if isinstance(spec, list | tuple | np.ndarray) and len(spec) == 2:
        spec = {"low": spec[0], "high": spec[1]}
    if not isinstance(spec, Mapping):
        forms = "a list as { levels = [...] }, or a fixed value as { value = ... }"
        raise InputError(f"{where} is {spec!r}. Give a range as [low, high], {forms}.")
    keys = "low", "high", "scale", "integer", "prior", "levels", "value", "start", "spread"
    refuse_dotted(name, spec, keys, where)
    check_keys(spec, (*keys, "size"), where)
    for alone in ("value", "levels"):
        if alone in spec and len(spec) > 1:
            raise InputError(f"{where}: {alone!r} takes no other keys. Remove it or them.")
    if "value" in spec:
        return _value(spec["value"], f"{where}: value")
    if "levels" in spec:
        return _listed(name, spec["levels"], where)
    if "prior" not in spec:
        return _ranged(name, spec, where)
    return _with_prior(name, spec, where, others or {})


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
    return Parameter(name, low, high, log, integer, start=start)


def _with_prior(
    name: str, spec: Mapping[str, object], where: str, others: Mapping[str, Ends]
) -> Parameter:
    given = spec["prior"]
    tie = None
    if isinstance(given, Mapping):
        tie = parse_tie(name, given, where)
        given = {key: each for key, each in given.items() if key not in TIE_KEYS}
    stated = [end for end in ("low", "high") if end in spec]
    if len(stated) == 2 or ("start" in spec and not stated):
        plain = _ranged(name, spec, where)
        return replace(
            plain, prior=parse_prior(given, plain.low, plain.high, where, others), tie=tie
        )
    family = given.get("family") if isinstance(given, Mapping) else given
    if family == "uniform":
        raise InputError(f"{where}: a uniform prior needs both low and high.")
    ends = {"low": 0.0, "high": 1.0} if family == "beta" else {"low": -np.inf, "high": np.inf}
    ends |= {end: check_number(spec[end], f"{where}: {end}") for end in stated}
    positive = family in ("lognormal", "gamma")
    if positive and ends["low"] == 0:
        ends["low"] = -np.inf
    prior = parse_prior(given, ends["low"], ends["high"], where, others)
    tails = np.array(prior.tails(others, *ends.values()))
    if spec.get("integer"):
        tails = np.array([np.floor(tails[0]), np.ceil(tails[1])])
    lacking = np.isinf([*ends.values()])
    low, high = np.where(lacking, tails, [*ends.values()]).tolist()
    scale = "log" if positive and low > 0 else "linear"
    plain = _ranged(name, {"scale": scale, **spec, "low": low, "high": high}, where)
    return replace(plain, prior=prior, open_ends=tuple(lacking.tolist()), tie=tie)
