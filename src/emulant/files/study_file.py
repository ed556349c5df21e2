"""The study file."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emulant.errors import InputError, check_keys
from emulant.files.cells import decode, read_bytes
from emulant.files.definitions import load_parameters, load_targets

MAX_BYTES = 10_000_000
JOBS = ("calibrate", "optimize", "emulate", "screen", "design", "sensitivity", "project")
_TABLES = ("simulator", "cluster", *JOBS)
_SIMULATOR_KEYS = (
    "python",
    "command",
    "template",
    "replicates",
    "timeout",
    "retries",
    "stragglers",
)


@dataclass(frozen=True)
class StudyFile:
    path: Path
    about: list[str]  # paragraphs for the report: the data's source, and what is assumed
    seed: Any
    constraints: Any
    parameters: Any
    targets: Any
    tables: Mapping[str, Mapping[str, Any]]  # simulator, cluster and each job's settings


def results_folder(study: Path) -> Path:
    return study.with_name(f"{study.stem}-results")


def read_study(path: Path) -> StudyFile:
    try:
        entries = tomllib.loads(decode(read_bytes(path, MAX_BYTES), path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error
    top = ("about", "seed", "constraints", "parameters", "targets")
    check_keys(entries, (*top, *_TABLES), str(path))
    for name in _TABLES:
        if not isinstance(entries.setdefault(name, {}), dict):
            raise InputError(f"{path}: {name} must be a table. Start it with the line [{name}].")
    for name, table in entries.items():
        for key in set(top) & set(table) if isinstance(table, dict) else ():
            if name not in ("parameters", "targets") or key == "constraints":
                raise InputError(
                    f"{path}: {key!r} is inside [{name}]. Move it to the top, above every [table]."
                )
    check_keys(entries["simulator"], _SIMULATOR_KEYS, f"{path}, [simulator]")
    return StudyFile(
        path,
        [
            " ".join(each.split())
            for each in str(entries.get("about", "")).split("\n\n")
            if each.strip()
        ],
        entries.get("seed", 0),
        entries.get("constraints", ()),
        load_parameters(entries.get("parameters"), path.parent),
        load_targets(entries.get("targets"), path.parent),
        {name: entries[name] for name in _TABLES},
    )
