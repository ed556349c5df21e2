"""The aim of a search, and how the runs so far measure up to it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from emulant.arrays import Array
from emulant.errors import IncompleteError
from emulant.optimization import constants
from emulant.optimization.losses import Loss, make_loss
from emulant.optimization.settings import OptimizeSettings
from emulant.problem.dataset import Dataset, Series, dataset_of, numbers_named
from emulant.problem.expressions import Expression, parse_constraint, parse_quantity
from emulant.problem.runs import Run, inputs_at
from emulant.problem.space import Space
from emulant.problem.target_specs import parse_targets
from emulant.problem.targets import Targets
from emulant.study.job import Study


@dataclass(frozen=True)
class Goal:
    """Minimise `loss` of the targets' outputs, or else `sign` × `quantity`, within the limits."""

    space: Space
    targets: Targets
    loss: Loss | None
    quantity: Expression | None
    sign: float
    limits: tuple[Expression, ...]
    region: Callable[[Array], Array] | None = None  # a calibration's

    @property
    def outputs(self) -> tuple[Series, ...]:
        expressions = filter(None, (self.quantity, *self.limits))
        used = dict.fromkeys(name for each in expressions for name in sorted(each.names))
        taken = {*self.space.names, *self.targets.names}
        return *self.targets.outputs, *numbers_named(name for name in used if name not in taken)

    def admits(self, unit: Array) -> Array:
        passed = self.space.violation(unit) <= 0
        if self.region:
            passed[passed] = self.region(unit[passed])
        return passed

    def objective(self, terms: Array) -> Array:
        """NaN where it is undefined."""
        result = np.full(len(terms), np.nan)
        sound = ~np.isnan(terms).any(axis=1)
        if sound.any():
            result[sound] = self.loss.value(terms[sound]) if self.loss else terms[sound, 0]
        return np.where(np.isfinite(result), result, np.nan)


def read_targets(given: object, settings: OptimizeSettings) -> Targets:
    return Targets() if given is None else parse_targets(given)


def make_goal(study: Study, settings: OptimizeSettings) -> Goal:
    """Outputs are not known before a run, so any name is allowed; the first run checks them."""
    text = settings.minimize if settings.maximize is None else settings.maximize
    limits = tuple(parse_constraint(each, None) for each in settings.subject_to)
    if text is None and not study.targets:
        raise IncompleteError("Say what is best: give targets, or minimize or maximize.")
    if text is None:
        loss = make_loss(settings.loss, study.targets, settings.weights or {})
        return Goal(study.space, study.targets, loss, None, 1.0, limits)
    if isinstance(text, str) and re.fullmatch(r"[^\W\d][\w.]*(\[[^]]*\]|( [\w.]+)*)", text):
        text = f"`{text}`"  # One output's name, though it has brackets or spaces.
    quantity = parse_quantity(text, None, "The objective")
    sign = -1.0 if settings.maximize else 1.0
    return Goal(study.space, Targets(), None, quantity, sign, limits)


@dataclass(frozen=True)
class Standing:
    """Three datasets of the same runs. In the last two, an undefined objective is a failure."""

    outputs: Dataset
    terms: Dataset  # the outputs that the loss needs, or else the quantity alone
    violations: Dataset  # of the limits
    objective: Array  # by point, of the means
    eligible: Array  # by point: whether it meets every condition that is not noisy
    penalised: int  # runs that gave a penalty, and are taken as failures

    @property
    def count(self) -> Array:
        return self.terms.count[:, 0]

    @property
    def feasible(self) -> Array:
        """By point: whether the means of its own runs meet every condition."""
        return self.eligible & (self.violations.mean <= 0).all(axis=1)

    @property
    def noisy(self) -> bool:
        return self.terms.scattered or self.violations.scattered


def penalties(values: Array) -> Array:
    """Which values are one huge number, far beyond the rest, as models give for invalid inputs."""
    known = values[~np.isnan(values)]
    top = known.max(initial=0)
    rest = known[known < top * (1 - 1e-3)]
    if len(rest) < 2 or top < constants.PENALTY * max(np.abs(rest).max(), 1):
        return np.zeros(len(values), bool)
    return values >= top * (1 - 1e-3)


def standing(goal: Goal, runs: Sequence[Run]) -> Standing:
    data = dataset_of(runs, goal.space, goal.outputs)
    inputs = pd.DataFrame(inputs_at(runs, data.ids[data.point]), columns=list(goal.space.names))
    columns = dict(zip(data.names, data.values.T, strict=True)) | dict(inputs.items())
    names = goal.targets.names
    terms = data.values[:, : len(goal.targets)]
    if goal.quantity:
        names = ["objective"]
        terms = goal.sign * goal.quantity(columns)[:, None]
    limits = np.reshape([each(columns) for each in goal.limits], (len(goal.limits), len(terms))).T
    bad = data.failed | np.isnan(goal.objective(terms)) | ~np.isfinite(limits).all(axis=1)
    penalised = penalties(np.where(bad, np.nan, goal.objective(terms)))
    bad |= penalised
    judged = replace(data, failed=bad)
    blank = np.where(bad, np.nan, 0)[:, None]
    scored = judged.with_values(names, terms + blank)
    violations = judged.with_values((each.text for each in goal.limits), limits + blank)
    exact = ~violations.squares.any(axis=0)
    eligible = data.allowed & scored.usable & (violations.mean[:, exact] <= 0).all(axis=1)
    if goal.region:
        eligible[eligible] = goal.region(data.x[eligible].clip(0, 1))
    return Standing(
        data, scored, violations, goal.objective(scored.mean), eligible, int(penalised.sum())
    )
