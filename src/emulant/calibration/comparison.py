"""Which of some calibrated models the data prefer."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from emulant.calibration.estimate import Estimate
from emulant.calibration.evidence import Evidence
from emulant.errors import InputError, listing, notify
from emulant.problem.likelihoods import Binomial
from emulant.problem.targets import Targets


def compare(studies: Mapping[str, Estimate]) -> pd.DataFrame:
    if len(studies) < 2:
        raise InputError("A comparison needs two calibrations or more. Give another.")
    evidences = [_evidence(name, found) for name, found in studies.items()]
    first, *others = studies
    for name in others:
        if fault := _difference(studies[first], studies[name]):
            fact = f"{first!r} and {name!r} were not fitted to the same data: {fault}"
            raise InputError(f"{fact}. Calibrate both to the same values and fit periods.")
    if studies[first].problem.user_likelihood:
        notify(
            "Each log_likelihood must be of the same data, with its constants. That is unchecked."
        )
    if doubted := [name for name, found in studies.items() if not found.verified]:
        fact = f"Not verified: {listing(map(repr, doubted))}"
        notify(f"{fact}. Every probability may be wrong, so calibrate with a larger budget.")
    values = np.array([each.value for each in evidences])
    columns = {"model": list(studies), "log_evidence": values, "se": [e.se for e in evidences]}
    table = pd.DataFrame(columns | {"probability": special.softmax(values)})
    table["verified"] = [found.verified for found in studies.values()]
    return table.sort_values("log_evidence", ascending=False, kind="stable", ignore_index=True)


def _evidence(name: str, found: Estimate) -> Evidence:
    if found.evidence is None:
        fact = f"{name!r} has no evidence, as the {found.problem.method} method gave none"
        remedy = 'For a deterministic simulator, use method = "likelihood"; the runs are reused.'
        raise InputError(f"{fact}. {remedy} Otherwise compare the scores of a validate period.")
    if np.isnan(found.evidence.value):
        fact = f"{name!r} has no evidence, as too little of its prior meets its constraints"
        raise InputError(f"{fact} to be measured. Narrow its ranges.")
    return found.evidence


def _difference(one: Estimate, other: Estimate) -> str | None:
    if bool(one.problem.user_likelihood) != bool(other.problem.user_likelihood):
        return "only one has a log_likelihood of its own"
    if not (one.problem.has_data and other.problem.has_data):
        return None
    first, second = _data(one.problem.targets), _data(other.problem.targets)
    if alone := [name for name in first | second if (name in first) != (name in second)]:
        return f"only one has {listing(alone, 3)}"
    differing = [name for name in first if not np.allclose(first[name], second[name], 1e-9, 0)]
    return f"they differ in {listing(differing, 3)}" if differing else None


def _data(targets: Targets) -> dict[str, list[float]]:
    """With all that decides what event a value stands for. A share of trials has no density."""
    trials = [
        t.model.trials if isinstance(t.model, Binomial) else 0 * t.trials for t in targets.each
    ]
    errors = targets.usual_errors
    facts = errors.value, targets.sides, errors.half_width, errors.one_sided, np.hstack(trials)
    return dict(zip(targets.names, np.nan_to_num(np.transpose(facts)).tolist(), strict=True))
