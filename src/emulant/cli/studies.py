"""From a study file and flags to a task."""

import shutil
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from importlib import resources
from pathlib import Path
from typing import Any

from emulant.arrays import cores
from emulant.cli.flags import Flags
from emulant.errors import InputError, check_choice, naming
from emulant.files.study_file import RUN_KEYS, StudyFile, results_folder
from emulant.running.cluster import dask_executor
from emulant.running.command import Command
from emulant.running.function import Reference
from emulant.study.registry import JOBS
from emulant.study.shared import Shared
from emulant.study.tasks import Task, make_task

EXAMPLES = resources.files("emulant.examples")


def folder_of(flags: Flags, study: Path) -> Path:
    """A results folder may stand in for its study file."""
    return flags.out or (study if study.is_dir() else results_folder(study))


def simulator_of(file: StudyFile) -> Reference | Command | None:
    table = file.tables["simulator"]
    if "python" in table and table.keys() & {"command", "template"}:
        raise InputError("[simulator] takes python, or a command with its template, not both.")
    if "python" in table:
        return Reference(str(table["python"]), file.path.parent.resolve())
    if "command" in table:
        return Command(table["command"], file.path.parent, table.get("template"))
    return None


def shared_of(file: StudyFile, flags: Flags) -> Shared:
    given = {key: value for key, value in file.tables["simulator"].items() if key in RUN_KEYS}
    given |= {"constraints": file.constraints, "folder": folder_of(flags, file.path)}
    given["seed"] = file.seed if flags.seed is None else flags.seed
    given["workers"] = cores() if flags.workers is None else flags.workers
    given |= {"runs": flags.runs, "on_change": flags.on_change, "retry_failed": flags.retry_failed}
    return Shared.parse(given, "The study")


def task_of(name: str, file: StudyFile, flags: Flags, simulator: object) -> Task[Any, Any, Any]:
    """Flags overrule the study's table for the job, which overrules the defaults."""
    job = JOBS[check_choice(name, JOBS, "--job")]()
    declared = job.settings.declared()
    given = dict(file.tables[name])
    for key in flags.settings:
        if key not in declared:
            raise InputError(f"--{key} does not apply to {name}.")
        given.pop(declared[key].overrules, None)
    with naming(file.path):
        for key, value in given.items():
            if key in declared and declared[key].from_file and isinstance(value, str):
                given[key] = declared[key].from_file(value, file.path.parent)
            elif key in declared and declared[key].from_file and isinstance(value, dict):
                given[key] = {k: _beside(file.path, each) for k, each in value.items()}
        settings = job.settings.parse({**given, **flags.settings}, f"[{name}]")
        shared = shared_of(file, flags)
        return make_task(job, settings, simulator, file.parameters, file.targets, shared)


def _beside(study: Path, entry: object) -> object:
    """An entry such as { file = "draws.csv" } names a file relative to the study."""
    if isinstance(entry, dict) and isinstance(entry.get("file"), str):
        return entry | {"file": study.parent / entry["file"]}
    return entry


@contextmanager
def workers_of(
    file: StudyFile, flags: Flags, say: Callable[[str], None]
) -> Iterator[Executor | None]:
    """--workers keeps the runs on this machine, even if the study names a cluster."""
    table = file.tables["cluster"]
    logs = folder_of(flags, file.path).absolute() / "cluster-logs"
    if flags.scheduler is None and (not table or flags.workers is not None):
        yield None
        return
    with dask_executor(flags.scheduler, table, logs, say) as executor:
        yield executor


def write_example(name: str, folder: Path) -> list[Path]:
    names = sorted(each.name[:-5] for each in EXAMPLES.iterdir() if each.name.endswith(".toml"))
    check_choice(name, names, "The example")
    text = (EXAMPLES / f"{name}.toml").read_text(encoding="utf-8")
    files = {f"{name}.toml": folder / "study.toml"}
    for each in EXAMPLES.iterdir():
        if each.is_file() and not each.name.endswith(".toml") and each.name in text:
            files[each.name] = folder / each.name
    if taken := [path for path in files.values() if path.exists()]:
        raise InputError(f"{taken[0]} is already there. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be made ({error.strerror}). Choose another.") from error
    for source, path in files.items():
        with resources.as_file(EXAMPLES / source) as original:
            shutil.copyfile(original, path)
    return list(files.values())
