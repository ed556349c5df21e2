"""Checking an emulator against runs that it has not seen (Boukouvalas §2.5)."""

from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from emulant.arrays import Array, blocks
from emulant.codec import stored
from emulant.emulators.constants import SEEN_SIGNAL
from emulant.emulators.inflation import log_t
from emulant.emulators.model import Moments
from emulant.emulators.output import Output

_JOINT_BLOCK = 500
_HEAVY_TAILS = 3.0  # the sd of a squared error that a sample may fail to show: an exponential's


class Verdict(StrEnum):
    VALID = "valid"
    OVER_CONFIDENT = "over-confident"
    UNDER_CONFIDENT = "under-confident"
    NO_SKILL = "no better than the mean"
    BIASED = "wrong in its mean or noise"


SOUND = (Verdict.VALID, Verdict.UNDER_CONFIDENT)


class Checked(NamedTuple):
    """One entry for each run that was predicted."""

    rows: Array
    observed: Array
    predicted: Array
    z: Array  # the standardised error
    tail: Array  # the chance of an error at least this large
    log_density: Array  # in natural units
    pivoted: Array  # the errors made independent, in the pivoted Cholesky order
    log_variance: Array  # the log of each one's conditional variance, in natural units
    variance: Array  # of the predicted mean, and this too is in natural units
    noise: Array


def check_singly(output: Output, rows: Array, y: Array, latent: Moments) -> Checked:
    """Each run is judged alone, as it must be when each was predicted from all the others."""
    transform = output.transform
    df = output.inflation.df
    # A run that the transform cannot hold was given no chance at all.
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = transform.forward(y) - latent.mean
        errors = np.nan_to_num(errors, nan=1e100, neginf=-1e100, posinf=1e100)
        log_slope = np.nan_to_num(np.log(transform.slope(y)), nan=0, posinf=0)
    variance = np.maximum(latent.variance + latent.noise, 1e-26)
    z = errors / np.sqrt(variance)
    below = output.inflation.cdf(z, latent.noise / variance)
    tail = 2 * np.minimum(below, 1 - below)
    density = log_t(errors, variance, df) + log_slope
    natural = transform.natural(latent)
    log_variance = np.log(variance) - 2 * log_slope
    return Checked(
        rows, y, natural.mean, z, tail, density, z, log_variance, natural.variance, natural.noise
    )


def check_jointly(output: Output, rows: Array, x: Array, y: Array) -> Checked:
    """Runs that were held out together, whose errors are correlated."""
    latent = output.latent(x)
    alone = check_singly(output, rows, y, latent)
    sd = np.sqrt(np.maximum(latent.variance + latent.noise, 1e-26))
    pivoted = np.empty(len(y))
    log_variance = alone.log_variance - 2 * np.log(sd)
    for at in blocks(len(y), _JOINT_BLOCK):
        covariance = output.latent_covariance(x[at], x[at])
        np.fill_diagonal(covariance, sd[at] ** 2 * (1 + 1e-8))
        pivoted[at], conditional = pivoted_errors(covariance, alone.z[at] * sd[at])
        log_variance[at] += np.log(conditional)
    return alone._replace(pivoted=pivoted, log_variance=log_variance)


def pivoted_errors(covariance: Array, errors: Array) -> tuple[Array, Array]:
    """Independent errors and their variances, the least certain first (Bastos and O'Hagan 2009).

    Where rounding leaves no variance, the rest are determined by those before, and are NaN.
    """
    factor, order, rank, _ = linalg.lapack.dpstrf(covariance, lower=1)
    white, variance = np.full((2, len(errors)), np.nan)
    ordered = errors[order[:rank] - 1]
    white[:rank] = linalg.solve_triangular(factor[:rank, :rank], ordered, lower=True)
    variance[:rank] = factor.diagonal()[:rank] ** 2
    return white, variance


def join(parts: Sequence[Checked]) -> Checked:
    return Checked(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def scores(checked: Checked) -> dict[str, object]:
    count = len(checked.z)
    errors = checked.observed - checked.predicted
    spread = np.hypot.reduce(checked.observed - checked.observed.mean())
    miss = abs(np.hypot.reduce(errors))
    distance = float(np.nansum(checked.pivoted**2))
    row = {
        "runs": count,
        "r2": 1 - (miss / spread) ** 2 if spread else np.nan,
        "rmse": miss / np.sqrt(count),
        "max_error": np.abs(errors).max(),
        "coverage_95": np.mean(checked.tail >= 0.05),
        "coverage_997": np.mean(checked.tail >= 0.003),
        "log_density": checked.log_density.mean(),
        "dawid": distance + np.nansum(checked.log_variance),
        "mahalanobis": distance,
    }
    return {"verdict": _verdict(checked, row["r2"]).value, **row}


def _verdict(checked: Checked, r2: float) -> Verdict:
    """Misses must be both more than chance allows, and enough to matter."""
    count = len(checked.z)
    for level, harmless in ((0.05, 0.08), (0.003, 0.015)):
        misses = int(np.sum(checked.tail < level))
        if misses > harmless * count and special.bdtrc(misses - 1, count, level) < 0.01:
            return Verdict.OVER_CONFIDENT
    if _biased(checked):
        return Verdict.BIASED
    if count * r2 < SEEN_SIGNAL * (1 - r2):  # The fall in χ² is within reach of chance.
        return Verdict.NO_SKILL
    if count >= 20 and checked.z.any() and np.mean(checked.z**2) < 0.2:
        return Verdict.UNDER_CONFIDENT
    return Verdict.VALID


def _biased(checked: Checked) -> bool:
    """Whether noisy runs belie the mean or the variance in natural units.

    Intervals can hold on a transformed scale while both of these are far out.
    """
    total = checked.variance + checked.noise
    count = len(checked.z)
    if count < 20 or not np.all(total > 0) or np.mean(checked.noise / total) < 0.5:
        return False
    z = (checked.observed - checked.predicted) / np.sqrt(total)
    # The emulator's own error may be common to all the runs.
    shifted = abs(z.mean()) > 3 * np.sqrt(
        z.var() / count + z.var() * np.mean(checked.variance / total)
    )
    ratio = np.mean(z**2)
    spread = max(np.std(z**2), _HEAVY_TAILS) / np.sqrt(count)
    return bool(shifted or (abs(ratio - 1) > 3 * spread and not 1.5**-2 < ratio < 1.5**2))


ADVICE = {
    Verdict.VALID: "its error bars can be believed",
    Verdict.OVER_CONFIDENT: "its error bars are too narrow. Use model='auto', or add runs",
    Verdict.UNDER_CONFIDENT: "its error bars are wider than need be, which is safe",
    Verdict.NO_SKILL: "the output is mostly noise, or needs more runs",
    Verdict.BIASED: "its runs are not normal on its scale. Use model='auto' with no other option",
}


@stored("Validation")
class Validation:
    """How an emulator did on runs that it had not seen.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each output, with its `verdict` and scores.
    errors : pandas.DataFrame
        A row for each run and output: `row`, `observed`, `predicted`, `standardised`, and
        `pivoted`, which is in the pivoted Cholesky order and not that of `row`.
    method : str
        How the runs were held out.

    References
    ----------
    .. [1] Bastos and O'Hagan (2009), Diagnostics for Gaussian process emulators, Technometrics 51.

    Examples
    --------
    >>> x = np.linspace(0, 3, 12)
    >>> validation = emulant.fit({"x": x}, {"y": np.sin(x)}).validate()
    >>> validation.method, bool(validation.table["r2"][0] > 0.99)
    ('leave-one-out', True)
    """

    table: pd.DataFrame
    errors: pd.DataFrame
    method: str

    def __repr__(self) -> str:
        lines = [
            f"{row.output}: {row.verdict}; {ADVICE[row.verdict]}. R² {row.r2:.4g}; the 95% "
            f"interval held {row.coverage_95:.0%} of {row.runs:,} runs."
            for row in self.table.itertuples()
        ]
        return "\n".join([f"Validation by {self.method}", *lines])

    def _repr_html_(self) -> str:
        return f"<p>Validation by {self.method}</p>{self.table.to_html(index=False)}"


def gather(checks: dict[str, Checked], method: str) -> Validation:
    table = pd.DataFrame([{"output": name, **scores(each)} for name, each in checks.items()])
    errors = []
    for name, each in checks.items():
        values = {"row": each.rows, "observed": each.observed, "predicted": each.predicted}
        scaled = {"standardised": each.z, "pivoted": each.pivoted}
        errors.append(pd.DataFrame({"output": name, **values, **scaled}))
    return Validation(table, pd.concat(errors, ignore_index=True), method)
