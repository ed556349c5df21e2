"""Plain files made from the record and from results. Each appears whole or not at all."""

import csv
import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import Enum
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from emulant.errors import notify
from emulant.files.tables import write_table
from emulant.problem.runs import Run, runs_table


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    draft = path.with_name(f".{path.name}.part")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def export_table(path: Path, table: pd.DataFrame) -> None:
    with replacing(path) as file:
        write_table(table, file)


def spare_fuller_export(folder: Path, count: int) -> None:
    """A runs.csv with more runs than the record may be their only copy, so it is moved aside."""
    path = folder / "runs.csv"
    if not path.is_file():
        return
    with path.open(encoding="utf-8", errors="replace", newline="") as file:
        try:
            listed = sum(1 for _ in csv.reader(file)) - 1
        except csv.Error:  # An open quote has swallowed the rest.
            file.seek(0)
            listed = sum(1 for _ in file) - 1
    if listed > count:
        names = (folder / f"runs-earlier-{number}.csv" for number in itertools.count(1))
        kept = path.rename(next(name for name in names if not name.exists()))
        notify(
            f"{path} had {listed:,} runs, and the record has {count:,}. It is kept as {kept.name}, "
            "which --runs can bring back in."
        )


def export_runs(folder: Path, runs: Sequence[Run]) -> None:
    export_table(folder / "runs.csv", runs_table(runs))
    failures = failures_table(runs)
    if len(failures):
        export_table(folder / "failures.csv", failures)
    else:
        (folder / "failures.csv").unlink(missing_ok=True)


def failures_table(runs: Sequence[Run]) -> pd.DataFrame:
    failed = [(run.run, run.outcome.error) for run in runs if run.outcome and run.outcome.error]
    return pd.DataFrame(failed, columns=["run", "error"])


def export_summary(folder: Path, summary: Mapping[str, object]) -> None:
    with replacing(folder / "summary.json") as file:
        file.write(json.dumps(plain(summary), indent=2, ensure_ascii=False) + "\n")


def plain(value: object) -> Any:
    """As strict JSON: tables as lists of rows, and null for a number that is not finite."""
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("records"))
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        return plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return [plain(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)
