"""How well each series of a calibration is predicted, where it was fitted and where held out."""

import numpy as np

from emulant.arrays import Array
from emulant.calibration.estimate import Estimate
from emulant.problem.skill import skill
from emulant.problem.targets import Targets
from emulant.report.numbers import amount

Scores = dict[str, dict[str, float]]  # by series


def fit_scores(found: Estimate) -> Scores:
    if found.checked is None or not found.problem.has_data:
        return {}
    scores = _scores(found.problem.targets, found.checked.bands, None)
    # A log likelihood gives no errors to draw, so its bands are not meant to hold the data.
    return (
        {n: own | {"coverage": np.nan} for n, own in scores.items()}
        if found.problem.user_likelihood
        else scores
    )


def validation_scores(found: Estimate) -> Scores:
    if found.foretold is None:
        return {}
    return _scores(found.problem.targets.validation, found.foretold.bands, found.foretold.crps)


def _scores(targets: Targets, bands: Array, crps: Array | None) -> Scores:
    """Of the predictive median and 95% band, at the values that are not limits."""
    found = {}
    for name in dict.fromkeys(each.name for each in targets.outputs if each.times):
        own = targets.columns_of(name)[1]
        own = own[(~targets.hard & (targets.sides == 0))[own]]
        if len(own):
            seen = targets.value[own]
            low, _, middle, _, high = bands[:, own]
            held = {"coverage": np.mean((low <= seen) & (seen <= high))}
            found[name] = skill(seen, middle) | held | {"values": len(own)}
            found[name] |= {} if crps is None else {"crps": crps[own].mean()}
    return found


def describe_validation(found: Estimate) -> list[str]:
    fitted = fit_scores(found)
    lines = []
    for name, own in list(validation_scores(found).items())[:4]:
        before = f" ({fitted[name]['nse']:.2f} where fitted)" if name in fitted else ""
        lines.append(
            f"On {own['values']:,} held-out values of {name}, NSE is {own['nse']:.2f}{before}, "
            f"CRPS is {amount(own['crps'])}, and the 95% bands hold {own['coverage']:.0%}."
        )
    return lines


def score_rows(found: Estimate) -> list[dict[str, object]]:
    periods = {"fit": fit_scores(found), "validate": validation_scores(found)}
    return [
        {"series": name, "period": period, "values": own["values"]}
        | {key: float(own[key]) for key in ("rmse", "nse", "bias")}
        | {"95% band holds": "" if np.isnan(own["coverage"]) else f"{own['coverage']:.0%}"}
        | ({"crps": float(own.get("crps", np.nan))} if periods["validate"] else {})
        for name in dict.fromkeys([*periods["fit"], *periods["validate"]])
        for period, scores in periods.items()
        if (own := scores.get(name))
    ]
