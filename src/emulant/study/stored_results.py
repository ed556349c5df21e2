"""Finished jobs, read from the record. If need be, they are made again from its runs."""

import os
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from emulant.codec import digest
from emulant.errors import InputError, listing
from emulant.problem.runs import CALIBRATE
from emulant.problem.space import parse_space
from emulant.problem.targets import Targets
from emulant.study import loop, upgrade
from emulant.study.analyses import Analyses, Definition
from emulant.study.context import Context
from emulant.study.job import Plan, Study
from emulant.study.loop import Progress
from emulant.study.opening import open_record
from emulant.study.record import JobEntry, Record
from emulant.study.registry import JOBS
from emulant.study.result import Result

FINDINGS = "findings"


def context_of(
    record: Record, job: str, can_run: bool, progress: Progress, version: Definition | None = None
) -> Context:
    findings, replay = partial(load_findings, record), partial(_replay, record)
    return Context(record, job, can_run, progress, findings, replay, version)


def findings_key(record: Record, entry: JobEntry, plan: Plan[Any]) -> str:
    """From everything that a strategy can see."""
    calibration = record.jobs.get(CALIBRATE) if entry.job != CALIBRATE else None
    how = entry.settings, entry.replicates, entry.seeded, entry.can_run
    upstream = calibration and (calibration.settings, calibration.definition)
    return digest(record.definitions[-1], record.digest(), how, upstream, plan.depends_on)


def load_findings(record: Record, entry: JobEntry) -> Any:
    definition = record.definitions[entry.definition - 1]
    analyses = Analyses(record, entry.job)
    JOBS[entry.job]()  # Loading a job registers the classes that its findings are made of.
    if entry.job == CALIBRATE:
        upgrade.carry_version_5(record)
    return analyses.remember(FINDINGS, entry.key, lambda: _replay(record, entry, definition))


def load_result(record: Record, entry: JobEntry) -> Result[Any]:
    job = JOBS[entry.job]()
    seed = record.definitions[entry.definition - 1]["seed"]
    found = load_findings(record, entry)
    return job.result(job.name, job.report, found, record.runs[: entry.runs], seed)


def finished_result(folder: Path, job: str) -> Result[Any]:
    with open_record(folder, create=False, upgrade=os.access(folder, os.W_OK)) as record:
        if job not in record.jobs:
            others = f" These have: {listing(record.jobs)}." if record.jobs else ""
            raise InputError(f"{job} has not finished in {folder}. Run or resume it.{others}")
        return load_result(record, record.jobs[job])


def _replay(record: Record, entry: JobEntry, definition: Definition) -> Any:
    """The findings, made again from the stored runs and settings."""
    job = JOBS[entry.job]()
    runs = record.runs[: entry.runs]

    def conclude(plan: Plan[Any], can_run: bool) -> Any:
        context = context_of(record, job.name, can_run, Progress(), definition)
        return loop.conclude(runs, loop.Asker(lambda runs: plan.strategy(runs, context)))

    try:
        if entry.settings is None:
            raise InputError("An earlier release finished it, and did not keep its settings.")
        settings = job.settings.parse(entry.settings, job.name)
        targets = job.targets(definition.get("targets"), settings) if job.targets else Targets()
        space = parse_space(definition["parameters"], definition["constraints"], must_vary=False)
        study = Study(space, targets, definition["seed"], entry.replicates, entry.seeded)
        plan = job.plan_for(study, settings)
        with suppress(InputError):  # A later release may want more runs than were made.
            return conclude(plan, entry.can_run)
        return conclude(plan, False)
    except InputError as error:
        raise InputError(
            f"The result of {job.name} cannot be made again from {record.path} alone. {error} "
            "Give that job's command again; it repeats no run."
        ) from error
