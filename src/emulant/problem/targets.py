"""Observed data, how near to them an output must come, and their likelihood."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import field, replace

import numpy as np

from emulant.arrays import Array, Rng
from emulant.codec import stored
from emulant.problem.censoring import Censored
from emulant.problem.dataset import Series
from emulant.problem.likelihoods import LogNormal, Normal, OneRun
from emulant.problem.observations import ObservationModel
from emulant.problem.parameters import Parameter
from emulant.problem.times import Clock, Time, position

_ROUNDING = 1 + 1e-12  # A run that lands exactly on a hard limit is inside it.
CORRELATION_TIME = "correlation_time"


@stored("Target")
class Target:
    """The observation of one output, a number or a whole series. Arrays are by time."""

    output: Series
    model: ObservationModel  # Anything that is estimated is at the end that rules out least.
    discrepancy: Array  # the sd of the simulator's error as a picture of reality
    discrepancy_by_rule: Array  # whether to set it in each wave, as Andrianakis et al. (2015) do
    groups: tuple[str, ...]  # for weighted losses
    trials: Array  # for the binomial loss; NaN if not given
    anonymous: bool  # the series has no name of its own, and means the simulator's only one
    listed: tuple[Time, ...] = ()  # every time of the series, those with no value too
    start: str | None = None  # the date of the simulator's time 0
    correlation_time: float = 0.0
    estimated: Mapping[str, Parameter] = field(default_factory=dict)  # by the key that it sets
    sides: Array | None = None  # if any value is only a limit: −1 below it, 1 above, and else 0
    clock: Clock = field(default_factory=Clock)

    def censored(self, model: ObservationModel) -> ObservationModel:
        return model if self.sides is None else Censored(model.value, model, self.sides)


@stored("TargetErrors")
class TargetErrors:
    """What the implausibility needs of the targets, by column. A `gap` is value less output."""

    cutoff: float
    value: Array
    sd_below: Array  # of the observation error, for an output below the value
    sd_above: Array
    half_width: Array  # of any hard limits
    discrepancy: Array
    width: Array  # a typical size of error, which every kind of target has

    def __getitem__(self, columns: int | Array) -> "TargetErrors":
        errors = self.sd_below, self.sd_above, self.half_width, self.discrepancy, self.width
        return TargetErrors(self.cutoff, self.value[columns], *(each[columns] for each in errors))

    @property
    def one_sided(self) -> Array:
        return np.maximum(self.sd_below, self.sd_above) > 1e9 * self.width

    @property
    def sd(self) -> Array:
        return np.where(self.one_sided, 0.0, (self.sd_below + self.sd_above) / 2)

    @property
    def scale(self) -> Array:
        """One number for each target's size of error, counting hard limits as three sds."""
        limits = self.half_width / 3
        return limits + np.hypot(np.where(limits > 0, 0.0, self.width), self.discrepancy)

    def stated_sd(self, gap: Array | float) -> Array:
        """Of observation error and discrepancy together."""
        return np.where(np.greater(gap, 0), *self._stated_sds)

    @functools.cached_property
    def _stated_sds(self) -> tuple[Array, Array]:
        return np.hypot(self.sd_below, self.discrepancy), np.hypot(self.sd_above, self.discrepancy)

    def match_sd(self, gap: Array | float, scatter: Array | float) -> Array:
        """The denominator of a real run's implausibility, where runs scatter with this variance."""
        spread = np.sqrt(self.stated_sd(gap) ** 2 + scatter)
        return np.maximum(_ROUNDING * self.half_width / self.cutoff + spread, 1e-13 * self.width)


@stored("Targets")
class Targets:
    """A study's targets. Arrays have a column for each value, as in the dataset of `outputs`.

    `nuisance` has a row for each row of outputs, and in it each of `estimated`, on a unit scale.
    """

    each: tuple[Target, ...] = ()
    held_out: tuple[Target, ...] = ()  # of the validation periods, which nothing here counts

    def __len__(self) -> int:
        return len(self.names)

    @property
    def outputs(self) -> tuple[Series, ...]:
        return tuple(target.output for target in self.each)

    @functools.cached_property
    def names(self) -> list[str]:
        return [name for output in self.outputs for name in output.columns]

    @property
    def required(self) -> list[str]:
        """The outputs that a run must give."""
        outputs = [target.output for target in (*self.each, *self.held_out)]
        return list(dict.fromkeys(n for each in outputs for parts in each.sources for n in parts))

    @functools.cached_property
    def validation(self) -> "Targets":
        return Targets(self.held_out)

    @functools.cached_property
    def sides(self) -> Array:
        """Where a value is only a limit, the side of it on which the datum lay; elsewhere 0."""
        own = (0 * t.model.value if t.sides is None else t.sides for t in self.each)
        return np.hstack([[], *own]).astype(int)

    @functools.cached_property
    def sum_of_squares(self) -> bool:
        """Whether the decorrelated residuals are exact, which in time needs normal scores."""
        return all(isinstance(t.model, Normal | LogNormal) for t in self.each if t.correlation_time)

    def columns_of(self, name: str) -> tuple[list[Time], Array]:
        """A series' times, which are in order, and the column of each."""
        cells = [(each.name, time) for each in self.outputs for time in each.times or [np.nan]]
        columns = [j for j, (own, _) in enumerate(cells) if own == name]
        return [cells[j][1] for j in columns], np.array(columns, int)

    def as_recorded(self, drawn: Array) -> Array:
        """With each draw that is beyond a column's limit at that limit."""
        return np.where(self.sides * (drawn - self.value) > 0, self.value, drawn)

    @functools.cached_property
    def estimated(self) -> tuple[Parameter, ...]:
        every = {p.name: p for target in self.each for p in target.estimated.values()}
        return tuple(every.values())

    @functools.cached_property
    def value(self) -> Array:
        return np.hstack([[], *(target.model.value for target in self.each)])

    @functools.cached_property
    def series(self) -> Array:
        """For each column, a number that it shares with the rest of its series."""
        names = [output.name for output in self.outputs for _ in output.columns]
        return np.unique(names, return_inverse=True)[1]

    @functools.cached_property
    def hard(self) -> Array:
        return self._by_column([target.model.hard for target in self.each])

    @functools.cached_property
    def measured(self) -> Array:
        """The columns that have an observation error."""
        one_run = self._by_column([isinstance(target.model, OneRun) for target in self.each])
        return ~one_run & ~self.hard

    @functools.cached_property
    def errorless(self) -> Array:
        """The columns that are taken as one run, with no discrepancy either."""
        return ~self.measured & ~self.hard & (self.usual_errors.discrepancy == 0)

    @functools.cached_property
    def usual_errors(self) -> TargetErrors:
        """At the usual cutoff of 3."""
        return self.errors(3.0)

    def errors(self, cutoff: float) -> TargetErrors:
        parts = [
            np.vstack([t.censored(t.model).errors(cutoff), t.discrepancy, t.model.width])
            for t in self.each
        ]
        return TargetErrors(cutoff, self.value, *np.hstack([np.empty((5, 0)), *parts]))

    def fixed_at(self, nuisance: Array) -> "Targets":
        """With each estimated error set to its value in this one row."""
        fixed = []
        for target, values in zip(self.each, self._estimates(nuisance), strict=True):
            values.pop(CORRELATION_TIME, None)
            own = {key: np.resize(each, target.model.value.shape) for key, each in values.items()}
            fixed.append(replace(target, model=replace(target.model, **own)))
        return Targets(tuple(fixed))

    def width(self, nuisance: Array) -> Array:
        """Each value's typical error, without the discrepancy."""
        widths = np.empty((len(nuisance), len(self)))
        for model, at, _ in self._models(nuisance):
            widths[:, at] = model.width
        return widths

    def steady(self, values: Array) -> Array:
        """On scales where the errors are of about one size, whatever the output."""
        return np.concatenate([t.model.steady(values[..., at]) for t, at, _ in self._layout], -1)

    def residuals(self, mean: Array, nuisance: Array, variance: Array) -> Array:
        """The models' residuals, shrunk to allow for a further variance in each output."""
        parts = [model.residuals(mean[:, at]) for model, at, _ in self._models(nuisance)]
        return np.hstack(parts) / np.sqrt(1 + variance / self.width(nuisance) ** 2)

    def scores(self, mean: Array, nuisance: Array, variance: Array) -> Array:
        """The same, made as near to standard normal as can be."""
        parts = [model.scores(mean[:, at]) for model, at, _ in self._models(nuisance)]
        return np.hstack(parts) / np.sqrt(1 + variance / self.width(nuisance) ** 2)

    def decorrelated(self, residuals: Array, nuisance: Array) -> Array:
        """Each residual less what the one before it predicts, where errors are correlated."""
        result = residuals.copy()
        for _, at, links in self._models(nuisance):
            if links is not None:
                result[:, at] = _innovations(residuals[:, at], links)
        return result

    def log_density(self, mean: Array, nuisance: Array, variance: Array) -> Array:
        """Of each value given those before, for outputs that are normal with this variance.

        Correlation in time enters as a Gaussian copula, which for normal errors is exact.
        """
        result = np.empty(mean.shape)
        variance = np.broadcast_to(variance, mean.shape)
        for model, at, links in self._models(nuisance):
            result[:, at] = model.log_density(mean[:, at], variance[:, at])
            if links is not None:
                z = model.scores(mean[:, at]) / np.sqrt(1 + variance[:, at] / model.width**2)
                result[:, at] += (z**2 - _innovations(z, links) ** 2 - np.log1p(-(links**2))) / 2
        return result

    def draw(
        self, outputs: Array, nuisance: Array, discrepancy: Array, normals: Array, rng: Rng
    ) -> Array:
        """Data that might have been observed of these outputs. Limits add no error.

        `normals` is a pair, for the discrepancy and the error. Both are correlated in time, as
        they are in the likelihood.
        """
        result = outputs.copy()
        for model, at, links in self._models(nuisance):
            pair = normals[:, :, at]
            bias, z = pair if links is None else (_accumulate(each, links) for each in pair)
            result[:, at] += discrepancy[at] * bias
            if not model.hard:
                result[:, at] = model.draw(result[:, at], z, rng)
        return result

    def _models(self, nuisance: Array) -> Iterator[tuple[ObservationModel, slice, Array | None]]:
        """Each target's model, its columns, and each error's correlation with the one before."""
        for (target, at, gaps), own in zip(self._layout, self._estimates(nuisance), strict=True):
            time = own.pop(CORRELATION_TIME, target.correlation_time)
            links = np.exp(-gaps / time) if target.correlation_time else None
            yield target.censored(replace(target.model, **own) if own else target.model), at, links

    def _estimates(self, nuisance: Array) -> list[dict[str, Array]]:
        """For each target, by the key that each sets."""
        values = {p.name: p.natural(nuisance[:, [i]]) for i, p in enumerate(self.estimated)}
        return [{key: values[p.name] for key, p in t.estimated.items()} for t in self.each]

    def _by_column(self, flags: list[bool]) -> Array:
        return np.repeat(flags, [len(output.columns) for output in self.outputs]).astype(bool)

    @functools.cached_property
    def _layout(self) -> list[tuple[Target, slice, Array]]:
        ends = np.cumsum([0, *(len(output.columns) for output in self.outputs)])
        times = [[position(time) for time in output.times] for output in self.outputs]
        gaps = [np.diff(each, prepend=-np.inf) for each in times]
        return [(t, slice(ends[i], ends[i + 1]), gaps[i]) for i, t in enumerate(self.each)]


def _innovations(z: Array, links: Array) -> Array:
    return (z - links * np.roll(z, 1, axis=1)) / np.sqrt(1 - links**2)


def _accumulate(innovations: Array, links: Array) -> Array:
    """The inverse of `_innovations`."""
    z = innovations * np.sqrt(1 - links**2)
    for t in range(1, z.shape[1]):
        z[:, t] += links[..., t] * z[:, t - 1]
    return z
