"""Runs as simulated data sets: each with its point, and with the stated errors added."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from emulant.arrays import Array, Rng, generator
from emulant.calibration.gaps import gap_in
from emulant.calibration.problem import Problem
from emulant.calibration.synthetic import constants
from emulant.problem.dataset import dataset_of
from emulant.problem.runs import Run


@dataclass(frozen=True)
class Trials:
    """A row for each finished run within today's ranges."""

    run: Array  # its number in the record
    scores: Array  # of its parameters, under the prior
    values: Array  # NaN where it failed, or an output is undefined

    def __len__(self) -> int:
        return len(self.run)

    def __getitem__(self, rows: Array) -> "Trials":
        return Trials(*(getattr(self, each.name)[rows] for each in fields(self)))

    @property
    def complete(self) -> Array:
        return np.isfinite(self.values.sum(axis=1))


def trials_of(problem: Problem, runs: Sequence[Run]) -> Trials:
    """A whole value is given a score anywhere among its own, or clouds of runs would be flat."""
    data = dataset_of(runs, problem.space, problem.targets.outputs)
    space = problem.space
    data = data.runs(data.allowed[data.point])
    unit = data.x.clip(0, 1)[data.point]
    shares = generator(problem.seed, "whole values").random(unit.shape)
    for i, parameter in enumerate(space.varying):
        if parameter.discrete:
            unit[:, i] = parameter.spread(unit[:, i], shares[:, i])
    return Trials(data.run, space.prior.scores(unit), data.values)


def with_errors(problem: Problem, points: Array, values: Array, rng: Rng) -> Array:
    """`points` are scores, with any estimated errors last."""
    unit = problem.inferred.prior.unit(points)
    discrepancy = problem.targets.usual_errors.discrepancy
    return problem.targets.as_recorded(problem.with_errors(values, unit, discrepancy, rng))


def of_the_datas_kind(problem: Problem, trials: Trials) -> tuple[Array, tuple[str, ...]]:
    """Flags for the complete runs on the data's side of any gap; and the series that have one.

    An epidemic may die out or take off. The data show which theirs did, so the likelihood is the
    chance of that, times the density among such runs.
    """
    targets = problem.targets
    alike = trials.complete
    names = []
    errors = targets.usual_errors.scale * targets.measured + targets.usual_errors.discrepancy
    for each in np.unique(targets.series[~targets.hard]) if problem.realisation else ():
        own = np.flatnonzero(targets.series == each)
        values = np.vstack([targets.value, trials.values[alike]])[:, own]
        if len(values) <= constants.FEWEST_ALIKE or values.min() < 0 or not values.any():
            continue
        totals = values.sum(axis=1)
        logs = np.log(totals + 4 * values[values > 0].min() + errors[own].sum())
        beyond = logs > gap_in(logs[1:])
        if len(own) > 1 and not errors[own].any() and not beyond.any():
            beyond = totals > 0
        same = beyond[1:] == beyond[0]
        if constants.FEWEST_ALIKE <= same.sum() < len(same):
            alike[alike] = same
            names += [targets.names[own[0]].partition("[")[0]] * int(same.mean() < 0.97)
    return alike, tuple(names)
