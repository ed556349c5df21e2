"""The study file."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emulant.errors import InputError, check_keys
from emulant.files.cells import decode, read_bytes
from emulant.files.parameter_tables import load_parameters
from emulant.files.target_tables import load_targets

MAX_BYTES = 10_000_000
RUN_KEYS = ("replicates", "timeout", "retries", "stragglers")


@dataclass(frozen=True)
class StudyFile:
    path: Path
    about: list[str]  # paragraphs for the report: the data's source, and what is assumed
    seed: object
    constraints: object
    parameters: object
    targets: object
    tables: Mapping[str, Mapping[str, Any]]  # simulator, cluster and each job's settings


def results_folder(study: Path) -> Path:
    return study.with_name(f"{study.stem}-results")


def read_study(path: Path, jobs: Iterable[str]) -> StudyFile:
    try:
        entries = tomllib.loads(decode(read_bytes(path, MAX_BYTES), path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error
    tables = ("simulator", "cluster", *jobs)
    top = ("about", "seed", "constraints", "parameters", "targets")
    check_keys(entries, (*top, *tables), str(path))
    for name in tables:
        if not isinstance(entries.setdefault(name, {}), dict):
            raise InputError(f"{path}: {name} must be a table. Start it with the line [{name}].")
    for name, table in entries.items():
        for key in set(top) & set(table) if isinstance(table, dict) else ():
            if name not in ("parameters", "targets") or key == "constraints":
                remedy = "Move it to the top, above every [table]."
                raise InputError(f"{path}: {key!r} is inside [{name}]. {remedy}")
    for name in set(tables) - {"simulator", "cluster"}:
        for key in sorted(set(RUN_KEYS) & set(entries[name])):
            raise InputError(f"{path}: {key!r} is inside [{name}]. Move it to [simulator].")
    known = "python", "command", "template", *RUN_KEYS
    check_keys(entries["simulator"], known, f"{path}, [simulator]")
    paragraphs = str(entries.get("about", "")).split("\n\n")
    return StudyFile(
        path=path,
        about=[" ".join(each.split()) for each in paragraphs if each.strip()],
        seed=entries.get("seed", 0),
        constraints=entries.get("constraints", ()),
        parameters=load_parameters(entries.get("parameters"), path.parent),
        targets=load_targets(entries.get("targets"), path.parent),
        tables={name: entries[name] for name in tables},
    )
