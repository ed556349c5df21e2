"""What every job's result offers, and how it is written to a results folder."""

import functools
import platform
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

import pandas as pd

from emulant import __version__
from emulant.emulators.emulator import Emulator
from emulant.problem.runs import Run, runs_table
from emulant.study.exports import export_summary, export_table, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

F = TypeVar("F")
# By file name. None removes a file that an earlier result left, and that no longer holds.
Exports: TypeAlias = Mapping[str, Callable[[F], pd.DataFrame | Emulator | None]]
Rows: TypeAlias = Sequence[Mapping[str, object]]


@dataclass(frozen=True)
class Section:
    heading: str
    caption: str
    figure: "Figure | None" = None
    table: Rows | None = None
    folded: bool = False  # whether it is detail, shown only on request


@dataclass(frozen=True)
class Report(Generic[F]):
    """All that people see of a job's findings. The summary must have "answer" and "methods"."""

    title: str
    summary: Callable[[F, Sequence[Run], int], Mapping[str, object]]  # given the seed too
    sections: Callable[["Result[F]"], Iterable[Section]]
    exports: Exports[F]
    tables: Sequence[str] = ()  # keys of the summary; a notebook shows the first that it has
    stopped: Callable[[F], str] | None = None


class Result(Generic[F]):
    """A job's findings. Printing it gives the answer in words.

    Attributes
    ----------
    runs : pandas.DataFrame
        Every run in the study, as in runs.csv.
    summary : dict
        As in summary.json.
    """

    def __init__(
        self, job: str, report: Report[F], found: F, runs: Sequence[Run], seed: int
    ) -> None:
        self._job, self._report, self._found = job, report, found
        self._runs = tuple(runs)
        self._seed = seed
        if report.stopped:
            self.stopped = report.stopped(found)
        self._expose(found)

    def _expose(self, found: F) -> None:
        """Set the job's own public attributes."""

    @functools.cached_property
    def runs(self) -> pd.DataFrame:
        return runs_table(self._runs)

    @functools.cached_property
    def summary(self) -> dict[str, Any]:
        versions = {name: metadata.version(name) for name in ("numpy", "scipy")}
        versions |= {"emulant": __version__, "python": platform.python_version()}
        head = {"job": self._job, **run_counts(self._runs), "seed": self._seed}
        own = self._report.summary(self._found, self._runs, self._seed)
        return plain({**head, **own, "versions": versions})

    def __str__(self) -> str:
        return "\n".join(self.summary["answer"])

    def __repr__(self) -> str:
        return f"<emulant {self._job} result of {len(self._runs):,} runs; print it for the answer>"

    def _repr_html_(self) -> str:
        lines = [line for line in self.summary["answer"] if "\n" not in line]  # Tables follow.
        paragraphs = "".join(f"<p>{escape(line)}</p>" for line in lines)
        shown: object = next(filter(None, map(self.summary.get, self._report.tables)), [])
        table = pd.DataFrame(shown if isinstance(shown, list) else [shown]).to_html(max_rows=12)
        return f"<div><strong>Emulant: {self._job}</strong>{paragraphs}{table}</div>"


def findings_of(result: Result[F]) -> F:
    """For the report. It is no attribute, so that users cannot come to rely on it."""
    return result._found


def report_of(result: Result[F]) -> Report[F]:
    return result._report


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


def failure_note(runs: Sequence[Run], where: str = "") -> list[str]:
    counts = run_counts(runs)
    if not counts["failed"]:
        return []
    commonest = counts["failures"][0]["error"].rstrip(".")
    failed = f"{counts['failed']:,} of {len(runs):,} runs failed"
    return [f"{failed}, most often with: {commonest}.{where}"]


def export_result(result: Result[F], folder: Path, about: Sequence[str]) -> None:
    for name, make in result._report.exports.items():
        content = make(result._found)
        if content is None:
            (folder / name).unlink(missing_ok=True)
        elif isinstance(content, pd.DataFrame):
            export_table(folder / name, content)
        else:
            content.save(folder / name)
    export_summary(folder, result.summary | {"about": about})
