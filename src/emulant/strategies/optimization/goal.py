"""The aim of a search, and how the runs so far measure up to it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from emulant.arrays import Array
from emulant.emulators.replicates import moments
from emulant.problem.expressions import Expression
from emulant.problem.runs import Run
from emulant.problem.space import Space
from emulant.strategies.evidence import Finished, finished
from emulant.strategies.optimization.losses import Loss


@dataclass(frozen=True)
class Goal:
    """Minimise `loss` of the outputs, or else `sign` × `quantity`, where every limit holds."""

    space: Space
    loss: Loss | None
    quantity: Expression | None
    sign: float
    limits: tuple[Expression, ...]
    allowed: Callable[[Array], Array] | None = None  # a calibration's region

    @property
    def outputs(self) -> list[str]:
        used = [
            name
            for each in filter(None, (self.quantity, *self.limits))
            for name in sorted(each.names)
        ]
        own = [name for name in used if name not in self.space.names]
        return list(dict.fromkeys((*(self.loss.names if self.loss else ()), *own)))

    def admits(self, unit: Array) -> Array:
        passed = self.space.violation(unit) <= 0
        if self.allowed:
            passed[passed] = self.allowed(unit[passed])
        return passed


@dataclass(frozen=True)
class Tally:
    done: Finished
    # By run, with NaN where a run failed or its objective is undefined:
    terms: Array  # the outputs that the loss needs, or else the quantity alone
    violations: Array  # of the limits
    # By point:
    means: Array  # of `terms`
    count: Array
    objective: Array  # of the means
    feasible: Array
    failed: Array  # the share of runs
    scattered: bool


def objective_of(goal: Goal, terms: Array) -> Array:
    result, sound = np.full(len(terms), np.nan), ~np.isnan(terms).any(axis=1)
    if sound.any():
        result[sound] = goal.loss.value(terms[sound]) if goal.loss else terms[sound, 0]
    return np.where(np.isfinite(result), result, np.nan)


def tally(goal: Goal, runs: Sequence[Run]) -> Tally:
    done = finished(runs, goal.space, goal.outputs)
    columns = dict(zip(goal.outputs, done.values.T, strict=True))
    columns |= dict(
        pd.DataFrame([run.inputs for run in done.runs], columns=list(goal.space.names)).items()
    )
    if goal.quantity:
        terms = goal.sign * goal.quantity(columns)[:, None]
    else:
        terms = done.values[:, : len(goal.loss.names if goal.loss else ())]
    violations = np.reshape(
        [each(columns) for each in goal.limits], (len(goal.limits), len(terms))
    ).T
    bad = done.failed | np.isnan(objective_of(goal, terms)) | ~np.isfinite(violations).all(axis=1)
    terms = np.where(bad[:, None], np.nan, terms)
    violations = np.where(bad[:, None], np.nan, violations)

    size = len(done.ids)
    means, squares, count = np.array(
        [moments(done.group, column, size) for column in terms.T]
    ).transpose(1, 2, 0)
    feasible = done.allowed & (count[:, 0] > 0)
    for column in violations.T:
        feasible &= moments(done.group, column, size)[0] <= 0
    if goal.allowed:
        feasible[feasible] = goal.allowed(done.unit[feasible].clip(0, 1))
    failed = moments(done.group, bad.astype(float), size)[0]
    return Tally(
        done,
        terms,
        violations,
        means,
        count[:, 0],
        objective_of(goal, means),
        feasible,
        failed,
        bool(squares.any()),
    )
