"""From a study file and flags to a job."""

import inspect
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module, resources
from pathlib import Path
from typing import Any

from emulant.arrays import cores
from emulant.errors import InputError, check_choice, check_keys
from emulant.files.study_file import JOBS, StudyFile, results_folder
from emulant.jobs.job import Job, Shared, Study, make_study
from emulant.running.cluster import dask_executor
from emulant.running.command import Command
from emulant.running.function import Reference
from emulant.study.exports import plain

EXAMPLES = resources.files("emulant.examples")


def folder_of(flags: Mapping[str, Any]) -> Path:
    """A results folder may stand in for its study file."""
    study = flags["study"]
    return flags.get("out") or (study if study.is_dir() else results_folder(study))


def simulator_of(file: StudyFile) -> Reference | Command | None:
    table = file.tables["simulator"]
    if "python" in table and table.keys() & {"command", "template"}:
        raise InputError("[simulator] takes python, or a command with its template, not both.")
    if "python" in table:
        return Reference(str(table["python"]), file.path.parent.resolve())
    if "command" in table:
        return Command(table["command"], file.path.parent, table.get("template"))
    return None


def shared_of(file: StudyFile, flags: Mapping[str, Any]) -> Shared:
    table = file.tables["simulator"]
    return Shared(
        seed=file.seed if flags.get("seed") is None else flags["seed"],
        workers=cores() if flags.get("workers") is None else flags["workers"],
        constraints=file.constraints,
        folder=folder_of(flags),
        runs=flags.get("runs"),
        on_change=flags.get("on_change"),
        replicates=table.get("replicates"),
        timeout=table.get("timeout"),
        retries=table.get("retries", 0),
        stragglers=table.get("stragglers", 0),
    )


def study_of(file: StudyFile, flags: Mapping[str, Any], simulator: Any) -> Study:
    with blaming(file):
        for name in JOBS:
            check_keys(file.tables[name], _options(name), f"[{name}]")
        return make_study(simulator, file.parameters, file.targets or (), shared_of(file, flags))


def job_of(name: str, file: StudyFile, flags: Mapping[str, Any], simulator: Any) -> Job[Any]:
    """Flags overrule the study's table for the job, which overrules the defaults."""
    known = _options(check_choice(name, JOBS, "--job"))
    if stray := [
        k for job in JOBS for k in _options(job) if flags.get(k) is not None and k not in known
    ]:
        raise InputError(f"--{stray[0]} does not apply to {name}.")
    with blaming(file):
        check_keys(file.tables[name], known, f"[{name}]")
        options = {
            **file.tables[name],
            **{key: flags[key] for key in known if flags.get(key) is not None},
        }
        for key in {"candidates", "existing", "posterior"} & set(
            options
        ):  # Tables, beside the study.
            if isinstance(options[key], str) and options[key] != "prior":
                options[key] = file.path.parent / options[key]
        if isinstance(options.get("loss"), str) and ":" in options["loss"]:
            options["loss"] = Reference(options["loss"], file.path.parent).resolve()
        if flags.get("minimize") or flags.get("maximize"):
            options |= {key: flags[key] for key in ("minimize", "maximize")}
        if "targets" in inspect.signature(_planner(name)).parameters:
            options["targets"] = file.targets
        job = _planner(name)(simulator, file.parameters, **options, **shared_of(file, flags))
    # A job that takes no targets still notes them, so that it can tell if a posterior is stale.
    definition = job.study.definition | {"targets": plain(file.targets)}
    return replace(job, study=replace(job.study, definition=definition))


def _planner(name: str) -> Callable[..., Job[Any]]:
    return getattr(import_module(f"emulant.jobs.{name}"), name)


def _options(name: str) -> list[str]:
    parameters = inspect.signature(_planner(name)).parameters.values()
    return [each.name for each in parameters if each.kind == each.KEYWORD_ONLY]


@contextmanager
def blaming(file: StudyFile) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{file.path}: {error}") from error


@contextmanager
def workers_of(file: StudyFile, flags: Mapping[str, Any]) -> Iterator[Any]:
    """--workers keeps the runs on this machine, even if the study names a cluster."""
    address, table = flags.get("scheduler"), file.tables["cluster"]
    if address is None and (not table or flags.get("workers") is not None):
        yield None
        return
    with dask_executor(
        address, table, str(folder_of(flags).absolute() / "cluster-logs")
    ) as executor:
        yield executor


def write_example(name: str, folder: Path) -> list[Path]:
    names = sorted(each.name[:-5] for each in EXAMPLES.iterdir() if each.name.endswith(".toml"))
    text = (EXAMPLES / f"{check_choice(name, names, 'The example')}.toml").read_text(
        encoding="utf-8"
    )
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
