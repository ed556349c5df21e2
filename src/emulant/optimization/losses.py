"""Measures of misfit to the targets: deviances of observation models, distances, and scores."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from emulant.arrays import Array
from emulant.errors import InputError, did_you_mean
from emulant.optimization.series import has_zero_mean, kge_terms, series_columns
from emulant.optimization.settings import LossName, OwnLoss
from emulant.problem.observations import LIKELIHOODS
from emulant.problem.targets import Target, Targets
from emulant.sampling.evolution import evolve


@dataclass(frozen=True)
class Loss:
    """A function of rows of outputs. Where it is a sum of squares, `residuals` gives the terms."""

    value: Callable[[Array], Array]
    residuals: Callable[[Array], Array] | None = None
    resolution: float | None = None  # a difference too small for the data to tell
    # The loss with any sd or dispersion at its most likely value, given the best of these rows.
    profiled: Callable[[Array], "Loss"] | None = None


def make_loss(loss: LossName | OwnLoss, targets: Targets, weights: Mapping[str, float]) -> Loss:
    if not isinstance(loss, LossName):
        return _own(loss, targets)
    if loss is not LossName.CHI2 and targets.sides.any():
        fact = f"Target {targets.names[np.abs(targets.sides).argmax()]!r} is only a limit"
        raise InputError(f'{fact}, which the {loss} loss cannot use. Use loss = "chi2".')
    groups = [group for target in targets.each for group in target.groups]
    roots = np.sqrt(_weights(weights, targets.names, groups))
    if loss in _SERIES_TERMS:
        return _mean_over_series(loss, targets, roots**2)
    if loss in LIKELIHOODS:
        targets = Targets(tuple(_under(loss, target) for target in targets.each))
    if loss is LossName.EUCLIDEAN:
        return _distances(targets.value, roots, np.equal.outer(groups, groups))
    return _deviance(targets, roots, np.full((1, len(targets.estimated)), 0.5))


def _sum_of_squares(residuals: Callable[[Array], Array]) -> Loss:
    return Loss(lambda rows: (np.clip(residuals(rows), -1e150, 1e150) ** 2).sum(axis=1), residuals)


def _distances(values: Array, roots: Array, same_group: Array) -> Loss:
    def residuals(rows: Array) -> Array:
        # Dividing by the root of its group's distance makes the squares sum to the distances.
        gaps = rows - values
        return roots * gaps / np.maximum(gaps**2 @ same_group, 1e-300) ** 0.25

    return _sum_of_squares(residuals)


def _rmse_terms(observed: Array, rows: Array) -> Array:
    return _for_length((rows - observed) / np.sqrt(len(observed)))


def _nse_terms(observed: Array, rows: Array) -> Array:
    return (rows - observed) / np.linalg.norm(observed - observed.mean())


def _kge_terms(observed: Array, rows: Array) -> Array:
    return _for_length(kge_terms(observed, rows))


def _for_length(terms: Array) -> Array:
    """Scaled so that each row's squares sum to the length that it had."""
    return terms / np.maximum(np.vecdot(terms, terms), 1e-300)[:, None] ** 0.25


# From one series' data and rows of its outputs, to terms whose squares sum to its loss.
_SERIES_TERMS = {LossName.RMSE: _rmse_terms, LossName.NSE: _nse_terms, LossName.KGE: _kge_terms}


def _mean_over_series(loss: LossName, targets: Targets, weights: Array) -> Loss:
    _refuse_undefined(loss, targets, weights)
    series = [at for at in series_columns(targets).values() if weights[at].any()]
    total = sum(weights[at[0]] for at in series)

    def residuals(rows: Array) -> Array:
        # A descent wants a term for each output, in their order, before any others.
        by_output = np.zeros(rows.shape)
        others = []
        for at in series:
            terms = _SERIES_TERMS[loss](targets.value[at], rows[:, at])
            terms *= np.sqrt(weights[at[0]] / total)
            by_output[:, at] = terms[:, : len(at)]
            others.append(terms[:, len(at) :])
        return np.hstack([by_output, *others])

    return _sum_of_squares(residuals)


def _refuse_undefined(loss: LossName, targets: Targets, weights: Array) -> None:
    series = series_columns(targets)
    if not series:
        remedy = 'Give a list of values, or use loss = "euclidean".'
        raise InputError(f"The {loss} loss scores series, and no target is one. {remedy}")
    for name in (each.name for each in targets.outputs if not each.times):
        if weights[targets.names.index(name)]:
            remedy = "Give it a weight of 0, or state it under subject_to."
            raise InputError(f"The {loss} loss scores series, and {name!r} is not one. {remedy}")
    for name, at in series.items():
        observed = targets.value[at]
        where = f"Target {name!r}: the {loss} loss"
        if np.ptp(weights[at]) > 0:
            remedy = "To leave a value out, make it a gap in the data."
            raise InputError(f"{where} takes one weight for a whole series. {remedy}")
        if not weights[at].any():
            continue
        if targets.hard[at].any():
            raise InputError(f"{where} needs values, not limits. Give it a weight of 0.")
        if loss is not LossName.RMSE and np.ptp(observed) == 0:
            raise InputError(f'{where} is undefined for data that never vary. Use loss = "rmse".')
        if loss is LossName.KGE and has_zero_mean(observed):
            raise InputError(f'{where} is undefined for data whose mean is 0. Use loss = "nse".')


def _deviance(targets: Targets, roots: Array, nuisance: Array) -> Loss:
    variance = targets.usual_errors.discrepancy**2

    def residuals(rows: Array) -> Array:
        return roots * targets.decorrelated(targets.residuals(rows, nuisance, variance), nuisance)

    def profiled(rows: Array) -> Loss:
        current = loss
        rng = np.random.default_rng(0)
        for _ in range(2):  # Which run is best may depend on the errors, so go round twice.
            lost = partial(_lost, targets, roots**2, rows[np.argmin(current.value(rows))])
            likeliest = evolve(lost, rng.random((24, nuisance.shape[1])), rng, 30)[0][:1]
            current = _deviance(targets, roots, likeliest)
        return current

    loss = _sum_of_squares(residuals)
    return replace(loss, resolution=1.0, profiled=profiled if targets.estimated else None)


def _lost(targets: Targets, weights: Array, outputs: Array, nuisance: Array) -> Array:
    rows = np.tile(outputs, (len(nuisance), 1))
    variance = targets.usual_errors.discrepancy**2
    return -targets.log_density(rows, nuisance, variance) @ weights


def _under(loss: LossName, target: Target) -> Target:
    """The target with the loss's observation model in place of its own."""
    model = LIKELIHOODS[loss]
    parts = []
    cells = zip(target.output.columns, target.model.value, target.trials, strict=True)
    for name, value, trials in cells:
        where = f"Target {name!r}: the {loss} loss"
        if "trials" in model.keys and np.isnan(trials):
            raise InputError(f"{where} needs its number of trials.")
        parts.append(model.read({"value": value, "trials": trials, "fractions": True}, where))
    plain = replace(target, discrepancy=np.zeros(len(parts)), correlation_time=0.0, estimated={})
    return replace(plain, model=model.join(parts))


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


class _Outputs(dict[str, Any]):
    """Its keys name single values. A series' name gives an array, and is not one of the keys."""

    def __init__(self, names: Sequence[str], row: Array, series: Mapping[str, Array]) -> None:
        super().__init__(zip(names, row.tolist(), strict=True))
        self._row, self._series = row, series

    def __missing__(self, name: str) -> Array:
        return self._row[self._series[name]]


def _own(loss: OwnLoss, targets: Targets) -> Loss:
    names = targets.names
    series = series_columns(targets)

    def value(rows: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.array([_call(loss, _Outputs(names, row, series)) for row in rows])

    return Loss(value)


def _call(loss: OwnLoss, outputs: _Outputs) -> float:
    """Emulators may offer outputs that the simulator never would, such as a negative count."""
    try:
        return float(loss(outputs))
    except (ArithmeticError, ValueError):
        return np.nan
    except (LookupError, TypeError) as error:
        given = "It is given a dict of the targets' outputs, with each series as an array"
        fact = f"The loss function raised {error!r}"
        raise InputError(f"{fact}. {given}, and must return a number.") from error
