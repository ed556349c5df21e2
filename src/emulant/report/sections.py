"""Which figures and tables each job's part of the report holds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from emulant.report import calibration, emulators
from emulant.report.style import MOST_PANELS, Data

Rows = Sequence[Mapping[str, Any]]


@dataclass(frozen=True)
class Section:
    heading: str
    caption: str
    figure: Callable[[Data], Figure | None] | None = None
    table: Rows | None = None


TITLES = {"calibrate": "Calibration", "fit": "Emulator"}


def sections(data: Data) -> list[Section]:
    failures = [
        {"runs": row["runs"], "first": row["first"], "error": row["error"]}
        for row in data.get("failures", [])
    ]
    last = Section(
        "Failed runs", "The commonest errors. failures.csv has every one in full.", table=failures
    )
    return [*globals()[f"_{data['job']}"](data), last]


def _percent(rows: Rows) -> Rows:
    return [{key: f"{value:.0%}" for key, value in row.items()} for row in rows]


def _calibrate(data: Data) -> list[Section]:
    some = f" The first {MOST_PANELS} targets are drawn." * (len(data["targets"]) > MOST_PANELS)
    waves = [
        {key: row[key] for key in ("wave", "points", "runs", "matching", "volume")}
        | {"widened": len(row["widened"]), "held back": ", ".join(row["held_back"])}
        for row in data["waves"]
    ]
    parameters = [
        {
            "parameter": row["name"],
            "median": row["median"],
            "2.5%": row["low"],
            "97.5%": row["high"],
        }
        | {"informed by the data": row["informed"], "presses on bound": row["presses"]}
        for row in data.get("parameters", [])
    ]
    targets = [
        {
            "target": row["name"],
            "value": row["value"],
            "sd": row["sd"],
            "hard limits ±": row["slack"],
        }
        | {key: row[key] for key in ("discrepancy", "emulator", "verdict")}
        for row in data["targets"]
    ]
    return [
        Section(
            "Fit to the data",
            "Each curve is the mean of the runs at one point. The bars are three sds of observation "
            "error and discrepancy; the simulator's own scatter also counts towards a match.",
            calibration.time_series,
        ),
        Section(
            "Parameters",
            "The posterior against the prior. An axis is enlarged where the posterior is narrow.",
            calibration.posterior_against_prior,
            parameters,
        ),
        Section(
            "Outputs against targets, by wave",
            f"Up to 60 points of each wave. C is the confirming batch, and 0 is earlier runs.{some}",
            calibration.outputs_by_wave,
        ),
        Section(
            "Progress",
            "What each wave left, and how much of that matches.",
            calibration.volume_and_yield,
            waves,
        ),
        Section(
            "The nearest misses" if data["empty"] else "The region",
            "Pairs of the most constrained parameters. Below the diagonal is the least implausibility "
            "found in each cell; above it, the chance that a point of the box in that cell is plausible.",
            calibration.region_pairs,
        ),
        Section(
            "Which uncertainty dominates",
            "Shares of each target's variance. More waves reduce only the emulator's part. The table "
            f"gives the share of the region that would be cut if one variance were reduced.{some}",
            calibration.uncertainty_shares,
            _percent(data.get("further_cuts", [])),
        ),
        Section(
            "Targets and their emulators",
            "Leave-one-out errors of the last wave's emulators, in sds, against the prediction. "
            f"About 95% belong within the band.{some}",
            emulators.diagnostics,
            targets,
        ),
    ]


def _fit(data: Data) -> list[Section]:
    keys = (
        "output",
        "verdict",
        "r2",
        "rmse",
        "max_error",
        "coverage_95",
        "coverage_997",
        "log_density",
    )
    return [
        Section(
            "Validation",
            "Errors on runs that the emulator had not seen, in its own sds, against the prediction. "
            "About 95% belong within the band.",
            emulators.diagnostics,
            [{key.replace("_", " "): row[key] for key in keys} for row in data["validation"]],
        ),
        Section("The emulators", "What was chosen for each output.", table=data["emulators"]),
    ]
