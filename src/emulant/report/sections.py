"""Which figures and tables each job's part of the report holds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from emulant.report import calibration, decisions, emulators
from emulant.report.style import MOST_PANELS, Data

Rows = Sequence[Mapping[str, Any]]


@dataclass(frozen=True)
class Section:
    heading: str
    caption: str
    figure: Callable[[Data], Figure | None] | None = None
    table: Rows | None = None


def sections(data: Data) -> list[Section]:
    failures = [
        {"runs": row["runs"], "first": row["first"], "error": row["error"]}
        for row in data.get("failures", [])
    ]
    last = Section(
        "Failed runs", "The commonest errors. failures.csv has every one in full.", table=failures
    )
    return [*JOBS[data["job"]][1](data), last]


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
            "Each curve is the mean of the runs at one point. The bars are three sds of "
            "observation "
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
            "Up to 60 points of each wave. C is the confirming batch, and 0 is earlier "
            f"runs.{some}",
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
            "Pairs of the most constrained parameters. Below the diagonal is the least "
            "implausibility "
            "found in each cell; above it, the chance that a point of the box in that cell is "
            "plausible.",
            calibration.region_pairs,
        ),
        Section(
            "Which uncertainty dominates",
            "Shares of each target's variance. More waves reduce only the emulator's part. The "
            "table "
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
            "Errors on runs that the emulator had not seen, in its own sds, against the "
            "prediction. "
            "About 95% belong within the band.",
            emulators.diagnostics,
            [{key.replace("_", " "): row[key] for key in keys} for row in data["validation"]],
        ),
        Section("The emulators", "What was chosen for each output.", table=data["emulators"]),
    ]


_PLACEMENT = Section("Where runs were placed", "Later runs are darker.", emulators.run_placement)


def _emulate(data: Data) -> list[Section]:
    caption = "The estimated root mean square error over the whole space, as runs were added."
    return [Section("Learning curve", caption, emulators.learning_curve), *_fit(data), _PLACEMENT]


def _sensitivity(data: Data) -> list[Section]:
    largest = sorted(data["indices"], key=lambda row: -(row["total"] or row.get("second") or 0))[
        :60
    ]
    return [
        Section(
            "Sobol indices",
            "Each parameter's share of the variance, alone (first) and with its interactions "
            "(total). "
            "The 95% intervals include the emulator's uncertainty. sensitivity.csv has them all.",
            emulators.sobol_indices,
            [
                {
                    key: row[key]
                    for key in ("output", "parameter", "first", "total", "second")
                    if key in row
                }
                for row in largest
            ],
        ),
        Section(
            "Main effects",
            "The mean output as one parameter moves, averaged over the others.",
            emulators.main_effects,
        ),
        *_emulate(data),
    ]


def _screen(data: Data) -> list[Section]:
    caption = (
        "μ* is the mean size of an input's effects, and σ their spread. effects.csv has them all."
    )
    return [Section("Elementary effects", caption, emulators.morris_effects, data["effects"][:200])]


def _optimize(data: Data) -> list[Section]:
    points = {"best": data["best"]} | {
        f"alternative {i}": row for i, row in enumerate(data["alternatives"], 1)
    }
    return [
        Section(
            "Progress", "The objective of each run, in order.", decisions.optimisation_progress
        ),
        Section(
            "The best point",
            "Alternatives, if any, are the emulators' predictions and have not been run.",
            table=[
                {"parameter": name} | {key: point[name] for key, point in points.items()}
                for name in data["best"]
            ],
        ),
        Section(
            "Its outputs",
            "Means, if it was replicated.",
            table=[{"output": k, "value": v} for k, v in data["outputs"].items()],
        ),
        _PLACEMENT,
    ]


def _project(data: Data) -> list[Section]:
    return [
        Section(
            "Cost and effect",
            "Each draw against the first scenario. Below the dashed line a scenario is worth its "
            "cost.",
            decisions.cost_effectiveness_plane,
            data["comparison"],
        ),
        Section(
            "How sure the choice is",
            "The table gives what it would be worth to learn each parameter before choosing.",
            decisions.acceptability_curves,
            (data["information"] or [])[:16],
        ),
        Section(
            "Outputs",
            "Means and 95% intervals; differences are from the first scenario.",
            table=data["intervals"][:300],
        ),
    ]


JOBS: dict[str, tuple[str, Callable[[Data], list[Section]]]] = {
    "calibrate": ("Calibration", _calibrate),
    "optimize": ("Optimisation", _optimize),
    "project": ("Projection", _project),
    "emulate": ("Emulation", _emulate),
    "fit": ("Emulator", _fit),
    "sensitivity": ("Sensitivity", _sensitivity),
    "screen": ("Screening", _screen),
    "design": ("Design", lambda _: [_PLACEMENT]),
}
