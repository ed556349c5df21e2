"""Observed data, and how near to them an output must come."""

import functools
from dataclasses import replace

import numpy as np

from emulant.arrays import Array
from emulant.codec import stored
from emulant.problem.dataset import Series
from emulant.problem.observations import ObservationModel

_ROUNDING = 1 + 1e-12  # A run that lands exactly on a hard limit is inside it.


@stored("Target")
class Target:
    """The observation of one output, a number or a whole series. Arrays are by time."""

    output: Series
    model: ObservationModel
    discrepancy: Array  # the sd of the simulator's error as a picture of reality
    discrepancy_by_rule: Array  # whether to set it in each wave, as Andrianakis et al. (2015) do
    groups: tuple[str, ...]  # for weighted losses
    trials: Array  # for the binomial loss; NaN if not given
    anonymous: bool  # the series has no name of its own, and means the simulator's only one


@stored("TargetErrors")
class TargetErrors:
    """What the implausibility needs of the targets, by column. A `gap` is value less output."""

    cutoff: float
    value: Array
    sd_below: Array  # of the observation error, for an output below the value
    sd_above: Array
    half_width: Array  # of any hard limits
    discrepancy: Array

    def __getitem__(self, columns: int | Array) -> "TargetErrors":
        arrays = self.value, self.sd_below, self.sd_above, self.half_width, self.discrepancy
        return TargetErrors(self.cutoff, *(each[columns] for each in arrays))

    @property
    def sd(self) -> Array:
        return (self.sd_below + self.sd_above) / 2

    @property
    def scale(self) -> Array:
        """One number for each target's size of error, counting hard limits as three sds."""
        return self.half_width / 3 + np.hypot(self.sd, self.discrepancy)

    def stated_sd(self, gap: Array | float) -> Array:
        """Of observation error and discrepancy together."""
        below, above = np.hypot([self.sd_below, self.sd_above], self.discrepancy)
        return np.where(np.greater(gap, 0), below, above)

    def match_sd(self, gap: Array | float, scatter: Array | float) -> Array:
        """The denominator of a real run's implausibility, where runs scatter with this variance."""
        spread = np.sqrt(self.stated_sd(gap) ** 2 + scatter)
        return _ROUNDING * self.half_width / self.cutoff + spread


@stored("Targets")
class Targets:
    """A study's targets. Arrays have a column for each value, as in the dataset of `outputs`."""

    each: tuple[Target, ...] = ()

    def __len__(self) -> int:
        return len(self.names)

    @property
    def outputs(self) -> tuple[Series, ...]:
        return tuple(target.output for target in self.each)

    @functools.cached_property
    def names(self) -> list[str]:
        return [name for output in self.outputs for name in output.columns]

    @functools.cached_property
    def value(self) -> Array:
        return np.hstack([[], *(target.model.value for target in self.each)])

    @functools.cached_property
    def usual_errors(self) -> TargetErrors:
        """At the usual cutoff of 3."""
        return self.errors(3.0)

    def errors(self, cutoff: float) -> TargetErrors:
        parts = [np.vstack([each.model.errors(cutoff), each.discrepancy]) for each in self.each]
        return TargetErrors(cutoff, self.value, *np.hstack([np.empty((4, 0)), *parts]))

    def residuals(self, mean: Array) -> Array:
        """The models' residuals, shrunk to allow for discrepancy."""
        parts = [each.model.residuals(mean[:, at]) for each, at in self._columns]
        return np.hstack(parts) * self._shrinkage

    def log_density(self, mean: Array, variance: Array) -> Array:
        """Of each value, for outputs that are normal. `variance` must include the discrepancy."""
        parts = [each.model.log_density(mean[:, at], variance[:, at]) for each, at in self._columns]
        return np.hstack(parts)

    @functools.cached_property
    def _shrinkage(self) -> Array:
        errors = self.usual_errors
        return replace(errors, discrepancy=np.zeros(len(self))).scale / errors.scale

    @functools.cached_property
    def _columns(self) -> list[tuple[Target, slice]]:
        ends = np.cumsum([0, *(len(output.columns) for output in self.outputs)])
        return [(each, slice(ends[i], ends[i + 1])) for i, each in enumerate(self.each)]
