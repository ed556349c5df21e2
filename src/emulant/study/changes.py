"""Noticing that a study is no longer the one whose runs are stored."""

import itertools
from pathlib import Path
from typing import Any

from emulant.problem.parameters import Parameter, parse_parameter
from emulant.study.record import FILE


def changes(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """What may make stored runs misleading. New targets, priors and narrower ranges do not."""
    found = []
    if old.get("simulator") and new["simulator"] not in (None, old["simulator"]):
        found.append("the simulator has changed")
    before, after = (
        {name: parse_parameter(name, spec) for name, spec in each["parameters"].items()}
        for each in (old, new)
    )
    found += [f"parameter {name!r} is gone" for name in before if name not in after]
    for name, now in after.items():
        if name not in before:
            found.append(f"parameter {name!r} is new")
        elif not _within(now, before[name]):
            was, spec = old["parameters"][name], new["parameters"][name]
            found.append(f"parameter {name!r} was {was} and is now {spec}")
    return found


def _within(now: object, was: object) -> bool:
    if not (isinstance(now, Parameter) and isinstance(was, Parameter)):
        return now == was
    if now.levels or was.levels:
        return bool(now.levels) and set(now.levels) <= set(was.levels)
    alike = (now.log, now.discrete) == (was.log, was.discrete)
    return alike and was.low <= now.low and now.high <= was.high


def set_aside(folder: Path) -> Path:
    """Move a study's record and results into a new subfolder, and return that."""
    kept = next(path for n in itertools.count(1) if not (path := folder / f"earlier-{n}").exists())
    kept.mkdir()
    # The record goes last, so that an interrupted move is taken up again.
    for path in sorted(folder.iterdir(), key=lambda path: path.name == FILE):
        if path.name.startswith(FILE) or path.name in _RESULTS:
            path.rename(kept / path.name)
    return kept


_TABLES = (
    "runs failures matches region posterior next design effects sensitivity main_effects best "
    "alternatives draws intervals comparison acceptability information"
)
_RESULTS = {"report.html", "report-data.json", "summary.json", "work", "emulator"}
_RESULTS |= {f"{name}.csv" for name in _TABLES.split()}
