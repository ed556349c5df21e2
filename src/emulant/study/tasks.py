"""A job set up on a study, and the ways to carry it out."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic

from emulant.errors import AbsentOutputError, InputError, notify
from emulant.files.account import accounts_to
from emulant.files.parameter_tables import load_parameters
from emulant.files.run_tables import as_table
from emulant.files.target_tables import load_targets, without_columns
from emulant.problem.runs import CALIBRATE, Inputs, Run
from emulant.problem.space import parse_space
from emulant.problem.target_specs import parse_targets
from emulant.problem.targets import Targets
from emulant.problem.vectors import expanded
from emulant.progress import reporting_to
from emulant.running.command import Command, command_simulator
from emulant.running.function import function_simulator
from emulant.running.identity import Identity
from emulant.running.layout import Layout
from emulant.running.runners import Runner, executor_runner, local_runner
from emulant.running.simulator import Simulator
from emulant.study import loop
from emulant.study.analyses import OUTDATED, Analyses, Definition
from emulant.study.by_hand import import_runs
from emulant.study.changes import (
    mention_rereading,
    noting_values,
    set_aside,
    starts_afresh,
    withdraw_forbidden,
)
from emulant.study.context import Context
from emulant.study.exports import export_runs, plain, spare_fuller_export
from emulant.study.job import F, Further, Job, Plan, R, S, Study
from emulant.study.loop import Progress
from emulant.study.opening import open_record
from emulant.study.record import JobEntry, Record, hold
from emulant.study.repeats import check_stored_runs
from emulant.study.result import export_result
from emulant.study.shared import OnChange, Shared
from emulant.study.stored_results import FINDINGS, context_of, findings_key
from emulant.study.upgrade import carry_version_5


@dataclass(frozen=True)
class Setup:
    study: Study
    simulator: Simulator | None
    shared: Shared
    definition: Definition  # as the record keeps it
    identity: Identity | None  # of the simulator, if there is a record to compare it with
    further: Further | None

    @property
    def typical(self) -> Inputs:
        return self.further.typical if self.further else {}


@dataclass(frozen=True)
class Task(Generic[S, F, R]):
    job: Job[S, F, R]
    settings: S
    setup: Setup
    plan: Plan[F]
    # The same task without some series, if they are only columns of a table; or else None.
    without: Callable[[frozenset[str]], "Task[S, F, R] | None"] = lambda _: None


def set_up(
    simulate: object,
    parameters: object,
    targets: Targets,
    shared: Shared,
    further: Further | None = None,
) -> Setup:
    more = further or Further()
    parameters = {} if parameters is None else load_parameters(parameters, Path())
    specs, vectors = expanded(parameters) if isinstance(parameters, Mapping) else (parameters, {})
    space = parse_space(specs, shared.constraints, must_vary=not more.typical)
    simulator: Simulator | None = None
    vectors = {**vectors, **more.vectors}
    layout = Layout.of(targets)
    if isinstance(simulate, Command):
        how = shared.folder and shared.folder / "work", layout, shared.timeout, vectors
        simulator = command_simulator(simulate, [*space.names, *more.typical, *more.vectors], *how)
    elif simulate is not None:
        simulator = function_simulator(simulate, layout, vectors)
    identity = simulator.identity() if simulator and shared.folder else None
    code = identity.code if identity else None
    constraints = shared.constraints
    definition = {
        "seed": shared.seed,
        "simulator": code,
        "parameters": specs,
        "constraints": constraints,
    }
    seeded = simulator is not None and simulator.seeded
    study = Study(space, targets, shared.seed, shared.replicates, seeded)
    return Setup(study, simulator, shared, plain(definition), identity, further)


def make_task(
    job: Job[S, F, R],
    settings: S,
    simulate: object,
    ranges: object,
    targets: object,
    shared: Shared,
) -> Task[S, F, R]:
    """Check everything that can be checked before a run is spent."""
    targets = load_targets(targets, Path())
    parsed = job.targets(targets, settings) if job.targets else Targets()
    further = job.further(settings) if job.further else None
    setup = set_up(simulate, ranges, parsed, shared, further)
    plan = job.plan_for(setup.study, settings)
    # A job that reads no targets still notes them, so that it can tell if a posterior is stale.
    more = plain({"targets": targets or None, **plan.definition})
    setup = replace(setup, definition={**setup.definition, **more})

    def without(names: frozenset[str]) -> Task[S, F, R] | None:
        kept = without_columns(targets, names)
        return None if kept is None else make_task(job, settings, simulate, ranges, kept, shared)

    return Task(job, settings, needing(setup, plan.required or _of_targets(targets)), plan, without)


def needing(setup: Setup, required: Sequence[str]) -> Setup:
    """With a simulator that lets a run fail only for these outputs."""
    simulator: Any = setup.simulator
    if simulator is None:
        return setup
    return replace(setup, simulator=replace(simulator, layout=simulator.layout.needing(required)))


def _of_targets(targets: object) -> Sequence[str]:
    """A job that reads no targets makes runs that a calibration will use, by the same standard."""
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        return parse_targets(targets).required
    return ()


def carry_out(
    task: Task[S, F, R], progress: Progress, isolate: bool = False, about: Sequence[str] = ()
) -> R:
    """Make the runs that the job needs, and store and export its findings if it has a folder."""
    try:
        return _carry_out(task, progress, isolate, about)
    except AbsentOutputError as error:
        if (lesser := task.without(error.names)) is None:
            raise
    lesser = replace(lesser, setup=replace(lesser.setup, shared=task.setup.shared))
    return _carry_out(lesser, progress, isolate, about)


def _carry_out(task: Task[S, F, R], progress: Progress, isolate: bool, about: Sequence[str]) -> R:
    job, setup, plan = task.job, task.setup, task.plan
    study = setup.study
    folder = setup.shared.folder
    with (
        accounts_to(progress.say),
        opened(setup, plan.required, isolate) as record,
        reporting_to(progress.say),
    ):
        settings = {name: getattr(task.settings, name) for name in task.settings.declared()}
        if job.name == CALIBRATE and context_of(record, job.name, True, progress).is_inherited(
            task.settings
        ):
            del settings["method"]  # It stays as finished as the earlier release left it.
        how = study.replicates, study.seeded, setup.simulator is not None
        entry = JobEntry(
            job.name, len(record.definitions), plain(settings) if folder else None, *how
        )
        if job.name == CALIBRATE:
            carry_version_5(record)
        analyses = Analyses(record, job.name)
        found = None
        if folder and plan.reusable:
            found = analyses.get(FINDINGS, findings_key(record, entry, plan))
        stored = found is not None
        if found is None:
            found = _run(
                task, record, context_of(record, job.name, entry.can_run, progress), isolate
            )
        result = job.result(job.name, job.report, found, record.runs, study.seed)
        if folder:
            progress.say("Writing the results")
            key = findings_key(record, entry, plan)
            if not stored:
                analyses.put(FINDINGS, key, found)
            answer = result.summary["answer"]
            record.note(replace(entry, runs=len(record.runs), key=key, answer=answer, about=about))
            export_result(result, folder, about)
    return result


def _run(task: Task[S, F, R], record: Record, context: Context, isolate: bool) -> F:
    asker = loop.Asker(lambda runs: task.plan.strategy(runs, context))
    if task.setup.simulator is None:
        return loop.conclude(record.runs, asker)
    stragglers = task.setup.shared.stragglers
    with runner_for(task.setup, isolate) as runner:
        return loop.drive(record, asker, runner, task.plan.required, stragglers, context.progress)


def ask(task: Task[S, F, R], progress: Progress) -> list[Run]:
    """The runs that the job needs next, for someone else to make; none once it has them all."""
    with opened(task.setup, task.plan.required) as record, reporting_to(progress.say):
        context = context_of(record, task.job.name, True, progress)
        return loop.ask(record, loop.Asker(lambda runs: task.plan.strategy(runs, context)))


def runner_for(setup: Setup, isolate: bool) -> AbstractContextManager[Runner]:
    simulator, shared = setup.simulator, setup.shared
    assert simulator
    if isinstance(shared.workers, Executor):
        return executor_runner(simulator, shared.workers, shared.timeout, shared.retries)
    return local_runner(simulator, shared.workers, shared.timeout, shared.retries, isolate)


@contextmanager
def opened(setup: Setup, required: Sequence[str], isolate: bool = True) -> Iterator[Record]:
    """The study's record, held for writing. However the work ends, runs.csv shows it."""
    shared = setup.shared
    space = setup.study.space
    folder = setup.shared.folder
    earlier = None if shared.runs is None else as_table(shared.runs, "runs", space.names)
    with ExitStack() as stack:
        if folder:
            stack.enter_context(hold(folder))
        held = stack.enter_context(ExitStack())
        record = held.enter_context(open_record(folder))
        if folder:
            spare_fuller_export(folder, len(record.runs))
        mention_rereading(record, setup.definition)
        outdated = 0
        if shared.on_change is OnChange.CHECK and record.runs:
            if setup.simulator is None:
                raise InputError("--on-change check repeats runs, so it needs the simulator.")
            with runner_for(setup, isolate) as runner:
                # A projection takes nothing from other jobs' runs but what those jobs needed.
                wanted = () if setup.further else required
                added = {**setup.typical, **space.fixed}
                outdated = check_stored_runs(record, runner, wanted, added)
        if folder and starts_afresh(
            record, setup.definition, setup.identity, required, shared.on_change, not setup.further
        ):
            held.close()
            notify(f"The earlier runs and results are kept in {set_aside(folder)}.")
            record = held.enter_context(open_record(folder))
        # What this job does not know of the study, such as its targets, stays as it was.
        last = record.definitions[-1] if record.definitions else {}
        known = {key: value for key, value in setup.definition.items() if value is not None}
        known |= {OUTDATED: outdated} if outdated else {}
        record.define({**last, **known, "outputs": list(required)})
        if shared.retry_failed:
            record.reopen(loop.own_failures(record))
        withdraw_forbidden(record, space)
        if setup.simulator and setup.identity:
            chosen = shared.on_change is not None
            held.enter_context(noting_values(record, setup.simulator, setup.identity, chosen))
        if earlier is not None:
            import_runs(record, earlier, space, required)
        try:
            yield record
        except BaseException:
            with suppress(OSError):  # The fault in hand matters more, and may be a full disk.
                _export(folder, record)
            raise
        _export(folder, record)


def _export(folder: Path | None, record: Record) -> None:
    if folder and record.runs:
        export_runs(folder, record.runs)
