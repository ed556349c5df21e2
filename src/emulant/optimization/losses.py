"""Measures of misfit to the targets. All but two are deviances of observation models."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from emulant.arrays import Array
from emulant.errors import InputError, did_you_mean
from emulant.optimization.settings import LossName, OwnLoss
from emulant.problem.observations import LIKELIHOODS
from emulant.problem.targets import Target, Targets


@dataclass(frozen=True)
class Loss:
    """A function of rows of outputs. Where it is a sum of squares, `residuals` gives the terms."""

    value: Callable[[Array], Array]
    residuals: Callable[[Array], Array] | None = None
    resolution: float | None = None  # a difference too small for the data to tell


def make_loss(loss: LossName | OwnLoss, targets: Targets, weights: Mapping[str, float]) -> Loss:
    names = targets.names
    if not isinstance(loss, LossName):
        quietly = np.errstate(all="ignore")
        return Loss(quietly(lambda rows: np.array([_call(loss, names, r) for r in rows.tolist()])))
    groups = [group for target in targets.each for group in target.groups]
    roots = np.sqrt(_weights(weights, names, groups))
    if loss in LIKELIHOODS:
        targets = Targets(tuple(_under(loss, target) for target in targets.each))
    same = np.equal.outer(groups, groups) if loss is LossName.EUCLIDEAN else None

    def residuals(rows: Array) -> Array:
        if same is None:
            return roots * targets.residuals(rows)
        # Dividing by the root of its group's distance makes the squares sum to the distances.
        gaps = rows - targets.value
        return roots * gaps / np.maximum(gaps**2 @ same, 1e-300) ** 0.25

    def value(rows: Array) -> Array:
        return (np.clip(residuals(rows), -1e150, 1e150) ** 2).sum(axis=1)

    return Loss(value, residuals, 1.0 if same is None else None)


def _under(loss: LossName, target: Target) -> Target:
    """The target with the loss's observation model in place of its own."""
    model, parts = LIKELIHOODS[loss], []
    cells = zip(target.output.columns, target.model.value, target.trials, strict=True)
    for name, value, trials in cells:
        where = f"Target {name!r}: the {loss} loss"
        if "trials" in model.keys and np.isnan(trials):
            raise InputError(f"{where} needs its number of trials.")
        parts.append(model.read({"value": value, "trials": trials}, where))
    return replace(target, model=model.join(parts), discrepancy=np.zeros(len(parts)))


def _weights(given: Mapping[str, float], names: Sequence[str], groups: Sequence[str]) -> Array:
    for name in given:
        if name not in (*names, *groups):
            hint = did_you_mean(name, dict.fromkeys((*groups, *names)))
            raise InputError(f"weights: {name!r} is no target or group. {hint}")
    pairs = zip(names, groups, strict=True)
    weights = np.array([given.get(name, given.get(group, 1.0)) for name, group in pairs], float)
    if not weights.any():
        raise InputError("Every weight is zero. Give at least one target some weight.")
    return weights


def _call(loss: OwnLoss, names: Sequence[str], row: list[float]) -> float:
    """Emulators may offer outputs that the simulator never would, such as a negative count."""
    try:
        return float(loss(dict(zip(names, row, strict=True))))
    except (ArithmeticError, ValueError):
        return np.nan
    except (LookupError, TypeError) as error:
        remedy = "It is given a dict of the targets' outputs, and must return a number."
        raise InputError(f"The loss function raised {error!r}. {remedy}") from error
