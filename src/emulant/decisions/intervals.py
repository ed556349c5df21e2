"""Each output's mean and spread by scenario, with Monte Carlo errors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from emulant.arrays import Array
from emulant.decisions.sample import Sample
from emulant.problem.times import split_name
from emulant.progress import still_working

BANDS = {"2.5%": 0.025, "25%": 0.25, "50%": 0.5, "75%": 0.75, "97.5%": 0.975}
_FIGURES = ("mean", "low", "high", "difference", "difference_low", "difference_high")
_COLUMNS = ["scenario", "output", *_FIGURES, *(f"{name}_se" for name in _FIGURES)]


def describe(sample: Sample, scenarios: Sequence[str], names: Sequence[str]) -> pd.DataFrame:
    """A row for each scenario and output, with the columns of both tables below."""
    rows = []
    for s, scenario in enumerate(scenarios):
        for j, name in enumerate(names):
            still_working("Summarising the outputs")
            own, first = (_column(sample, k, j) for k in (s, 0))
            value, se = _figures(own)
            gap, gap_se = _figures(_less(own, first)) if s else np.zeros((2, len(value)))
            ends = [0, 1, -1]
            numbers = *value[ends], *gap[ends], *se[ends], *gap_se[ends], *value[1:]
            rows.append([scenario, name, *numbers])
    return pd.DataFrame(rows, columns=[*_COLUMNS, *BANDS])


def intervals(described: pd.DataFrame) -> pd.DataFrame:
    return described[_COLUMNS]


def forecasts(described: pd.DataFrame) -> pd.DataFrame | None:
    """The rows that are values of a series."""
    parts = pd.DataFrame(map(split_name, described["output"]), columns=["output", "time"])
    table = pd.concat([described["scenario"], parts, described[["mean", *BANDS]]], axis=1)
    timed = table[parts["time"].notna()].reset_index(drop=True)
    return timed if len(timed) else None


def _column(sample: Sample, scenario: int, output: int) -> Sample:
    return replace(sample, repeats=None).map(lambda values: values[:, scenario, output])


def _less(one: Sample, other: Sample) -> Sample:
    gaps = {k: getattr(one, k) - getattr(other, k) for k in ("free", "predicted", "residuals")}
    return replace(one, **gaps)


def _figures(sample: Sample) -> Array:
    """(value or error, the mean and then each band), over the draws that have the output."""
    seen = np.isfinite(sample.residuals)
    if not seen.any():
        return np.full((2, 1 + len(BANDS)), np.nan)
    kept = {name: getattr(sample, name)[seen] for name in ("predicted", "residuals", "batch")}
    tilts = sample.tilts and (sample.tilts[0], sample.tilts[1][seen])
    sample = replace(sample, tilts=tilts, **kept)
    figures = np.column_stack([sample.mean(), sample.quantiles(np.array([*BANDS.values()]))])
    if sample.simulated.min() >= 0:  # An emulator of a count may stray below zero.
        figures[0] = np.maximum(figures[0], 0)
    return figures
