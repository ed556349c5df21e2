"""What is minimised: a measure of misfit to the targets, or a quantity of the user's."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from emulant.arrays import Array
from emulant.errors import InputError, check_choice, check_number, did_you_mean
from emulant.problem.targets import Target

LOSSES = ("chi2", "euclidean", "binomial", "poisson")


@dataclass(frozen=True)
class Loss:
    """A function of rows of outputs. Where it is a sum of squares, `residuals` gives the terms."""

    names: tuple[str, ...]
    value: Callable[[Array], Array]
    residuals: Callable[[Array], Array] | None = None
    margin: float | None = None  # a difference too small for the data to tell


def parse_loss(loss: Any, targets: Sequence[Target], weights: Any) -> Loss:
    names = tuple(each.name for each in targets)
    observed = np.array([each.value for each in targets])
    if callable(loss):
        if weights is not None:
            raise InputError(
                "weights do not apply to a loss of your own. Put them in the function."
            )
        return Loss(
            names,
            lambda rows: np.array(
                [_call(loss, dict(zip(names, row, strict=True))) for row in rows.tolist()]
            ),
        )
    groups = [each.group or each.series or each.name for each in targets]
    weight = _weights(weights, names, groups)
    terms: Callable[[Array], Array]
    if check_choice(loss, LOSSES, "loss") == "euclidean":
        same = np.equal.outer(groups, groups)

        def terms(rows: Array) -> Array:
            # Dividing by the root of its group's distance makes the squares sum to the distances.
            gaps = rows - observed
            return gaps / np.maximum(gaps**2 @ same, 1e-300) ** 0.25

    elif loss == "chi2":
        scales = np.array([each.scale for each in targets])

        def terms(rows: Array) -> Array:
            return (rows - observed) / scales

    else:
        terms = _deviance(loss, targets, observed)

    def residuals(rows: Array) -> Array:
        return np.sqrt(weight) * terms(rows)

    return Loss(
        names,
        lambda rows: (np.clip(residuals(rows), -1e150, 1e150) ** 2).sum(axis=1),
        residuals,
        None if loss == "euclidean" else 1.0,
    )


def _deviance(loss: str, targets: Sequence[Target], observed: Array) -> Callable[[Array], Array]:
    """Signed roots of twice the log-likelihood lost against a perfect fit."""
    binomial = loss == "binomial"
    for target in targets:
        if target.value < 0 or (binomial and target.value > 1):
            kind = "a share from 0 to 1" if binomial else "a count"
            raise InputError(
                f"Target {target.name!r}: the {loss} loss needs {kind}, not {target.value:g}."
            )
        if binomial and not target.trials:
            raise InputError(
                f"Target {target.name!r}: the binomial loss needs its number of trials."
            )
    trials = np.array([each.trials if binomial else 1.0 for each in targets])

    def terms(rows: Array) -> Array:
        expected = np.clip(rows, 1e-12, 1 - 1e-12 if binomial else np.inf)
        lost = special.kl_div(observed, expected)
        lost += special.kl_div(1 - observed, 1 - expected) if binomial else 0
        return np.sign(expected - observed) * np.sqrt(2 * trials * np.maximum(lost, 0))

    return terms


def _weights(given: Any, names: Sequence[str], groups: Sequence[str]) -> Array:
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise InputError(
            "weights must give a number by target or group, as in { incidence = 0.45 }."
        )
    for name, weight in given.items():
        if name not in (*names, *groups):
            raise InputError(
                f"weights: {name!r} is no target or group. "
                f"{did_you_mean(name, dict.fromkeys((*groups, *names)))}"
            )
        if check_number(weight, f"The weight of {name!r}") < 0:
            raise InputError(f"The weight of {name!r} must be zero or more.")
    weights = np.array(
        [given.get(name, given.get(group, 1.0)) for name, group in zip(names, groups, strict=True)],
        float,
    )
    if not weights.any():
        raise InputError("Every weight is zero. Give at least one target some weight.")
    return weights


def _call(loss: Callable[[dict[str, float]], float], outputs: dict[str, float]) -> float:
    """Emulators may offer outputs that the simulator never would, such as a negative count."""
    try:
        with np.errstate(all="ignore"):
            return float(loss(outputs))
    except (ArithmeticError, ValueError):
        return np.nan
    except (LookupError, TypeError) as error:
        raise InputError(
            f"The loss function raised {error!r}. It is given a dict of the targets' outputs, and "
            "must return a number."
        ) from error
