"""What every job's result offers, and how it is written to a results folder."""

import functools
import json
import platform
from collections.abc import Mapping, Sequence
from html import escape
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from emulant import __version__
from emulant.arrays import Array
from emulant.errors import InputError
from emulant.problem.parameters import Parameter
from emulant.problem.runs import Run, runs_table
from emulant.problem.space import Space
from emulant.study.exports import export_summary, export_table, plain, replacing

REPORT_DATA = "report-data.json"


class Result:
    """A job's findings. Costly parts are worked out when first asked for."""

    _job: str

    def __init__(self, runs: Sequence[Run], seed: int) -> None:
        self._runs, self._seed = tuple(runs), seed

    @functools.cached_property
    def runs(self) -> pd.DataFrame:
        """Every run in the study, as in runs.csv."""
        return runs_table(self._runs)

    @functools.cached_property
    def summary(self) -> dict[str, Any]:
        """As in summary.json. Its "answer" is the result in plain words."""
        versions = {name: metadata.version(name) for name in ("numpy", "scipy")}
        versions |= {"emulant": __version__, "python": platform.python_version()}
        head = {"job": self._job, **run_counts(self._runs), "seed": self._seed}
        return plain(head | self._findings() | {"versions": versions})

    @functools.cached_property
    def _report_data(self) -> dict[str, Any]:
        return self.summary | plain(self._details())

    def _findings(self) -> dict[str, Any]:
        raise NotImplementedError

    def _details(self) -> dict[str, Any]:
        """What the figures need beyond the summary."""
        return {}

    def _write(self, folder: Path) -> None:
        """Write the job's own files."""

    def __str__(self) -> str:
        return "\n".join(self.summary["answer"])

    def __repr__(self) -> str:
        return f"<emulant {self._job} result of {len(self._runs):,} runs; print it for the answer>"

    def _repr_html_(self) -> str:
        paragraphs = "".join(f"<p>{escape(line)}</p>" for line in self.summary["answer"])
        return (
            "<div><strong>Emulant: "
            f"{self._job}</strong>{paragraphs}{self._table().to_html(max_rows=12)}</div>"
        )

    def _table(self) -> pd.DataFrame:
        """The table that a notebook shows."""
        return self.runs


def run_counts(runs: Sequence[Run]) -> dict[str, Any]:
    causes: dict[str, list[int]] = {}
    for run in runs:
        if run.outcome and run.outcome.error:
            causes.setdefault(run.outcome.error.splitlines()[0][:200], []).append(run.run)
    commonest = sorted(causes.items(), key=lambda item: -len(item[1]))[:8]
    return {
        "runs": len(runs),
        "failed": sum(map(len, causes.values())),
        "pending": sum(run.outcome is None for run in runs),
        "simulator_seconds": sum(run.outcome.duration or 0 for run in runs if run.outcome),
        "failures": [{"error": text, "runs": len(at), "first": at[0]} for text, at in commonest],
    }


def failure_note(runs: Sequence[Run], area: str | None = None) -> list[str]:
    counts = run_counts(runs)
    if not counts["failed"]:
        return []
    where = f" They fail mostly where {area}, and no more are proposed there." if area else ""
    commonest = counts["failures"][0]["error"].rstrip(".")
    return [
        f"{counts['failed']:,} of {len(runs):,} runs failed, most often with: {commonest}.{where}"
    ]


def rounded(values: Array) -> Array:
    """To six digits, which is plenty for a figure."""
    return np.array([float(f"{value:.6g}") for value in values.ravel()]).reshape(values.shape)


def axis(parameter: Parameter) -> dict[str, Any]:
    """How to label the unit interval."""
    ends = parameter.ends() if not parameter.levels else None
    return {"name": parameter.name, "log": parameter.log, "ends": ends, "levels": parameter.levels}


def placement(space: Space, unit: Array) -> dict[str, Any]:
    """Points in the order that they were chosen, for the first few parameters."""
    shown = unit[:: -(-len(unit) // 1000) or 1, :6]
    return {"axes": [axis(each) for each in space.varying[:6]], "points": rounded(shown)}


def write_tables(folder: Path, tables: Mapping[str, pd.DataFrame | None]) -> None:
    """None removes a table that an earlier result left, and that no longer holds."""
    for name, table in tables.items():
        if table is None:
            (folder / f"{name}.csv").unlink(missing_ok=True)
        else:
            export_table(folder / f"{name}.csv", table)


def save_result(result: Result, folder: Path, about: Sequence[str]) -> None:
    result._write(folder)
    export_summary(folder, result.summary | {"about": about})
    try:
        others = [each for each in load_report_data(folder) if each["job"] != result._job]
    except InputError:
        others = []
    with replacing(folder / REPORT_DATA) as file:
        json.dump([result._report_data | {"about": about}, *others], file)


def load_report_data(folder: Path) -> list[dict[str, Any]]:
    """What each finished job of a folder gave the report, the latest first."""
    try:
        return json.loads((folder / REPORT_DATA).read_text(encoding="utf-8"))
    except (FileNotFoundError, ValueError):
        raise InputError(
            f"No job has finished in {folder} yet. Run or resume one, or give --out."
        ) from None
