"""What all jobs share: the study's set-up, and the ways to carry a job out."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypedDict, TypeVar

from emulant.errors import InputError, check_choice, check_int, check_keys, check_positive, notify
from emulant.files.definitions import load_parameters, load_targets
from emulant.files.run_tables import as_table
from emulant.jobs.result import Result, save_result
from emulant.problem.runs import Run, Strategy
from emulant.problem.space import Space, constraint_list, parse_space
from emulant.problem.targets import Target, parse_targets
from emulant.running.command import Command, command_simulator
from emulant.running.function import function_simulator
from emulant.running.results import Layout
from emulant.running.runners import Runner, executor_runner, local_runner
from emulant.running.simulator import Simulator
from emulant.study import loop
from emulant.study.by_hand import import_runs
from emulant.study.changes import set_aside, starts_afresh, withdraw_forbidden
from emulant.study.exports import export_runs, plain
from emulant.study.progress import Progress
from emulant.study.record import Record, hold, open_record

R = TypeVar("R", bound=Result)


class Shared(TypedDict, total=False):
    """The keywords that every job takes. docs/python.md describes them."""

    seed: int
    workers: int | Executor
    constraints: Sequence[str]
    replicates: int | str | None
    folder: str | Path | None
    runs: Any
    timeout: float | None
    retries: int
    stragglers: int
    on_change: str | None
    progress: bool


@dataclass(frozen=True)
class Study:
    space: Space
    targets: tuple[Target, ...]
    simulator: Simulator | None
    definition: dict[str, Any]  # as the record keeps it
    seed: int
    replicates: int | None
    folder: Path | None
    earlier: Any  # a table of runs made elsewhere
    workers: int | Executor
    timeout: float | None
    retries: int
    stragglers: int
    on_change: str | None

    @property
    def seeded(self) -> bool:
        return self.simulator is not None and self.simulator.seeded


@dataclass(frozen=True)
class Context:
    """What a strategy may know of how it is being run."""

    can_run: bool
    say: Callable[[str], None]
    definition: Mapping[str, Any]


@dataclass(frozen=True)
class Job(Generic[R]):
    study: Study
    required: Sequence[str]  # the outputs that the simulator must give
    strategy: Callable[[Sequence[Run], Context], Strategy[Any]]
    conclude: Callable[[Any, Record], R]  # from what the strategy found


def make_study(simulate: Any, parameters: Any, targets: Any, shared: Shared) -> Study:
    """Check everything that can be checked before a run is spent. `targets` may be ()."""
    check_keys(shared, Shared.__annotations__, "Keyword")
    parameters = load_parameters(parameters, Path())
    constraints = constraint_list(shared.get("constraints"))
    space = parse_space(parameters, constraints)
    targets = targets if isinstance(targets, tuple) else load_targets(targets, Path())
    parsed = () if isinstance(targets, tuple) and not targets else parse_targets(targets)
    folder = None if (given := shared.get("folder")) is None else Path(given).absolute()
    timeout = None if (limit := shared.get("timeout")) is None else check_positive(limit, "timeout")
    simulator: Simulator | None = None
    if isinstance(simulate, Command):
        scratch = folder and folder / "work"
        simulator = command_simulator(simulate, space.names, scratch, Layout.of(parsed), timeout)
    elif simulate is not None:
        simulator = function_simulator(simulate, Layout.of(parsed))
    seed, workers = check_int(shared.get("seed", 0), "seed"), shared.get("workers", 1)
    replicates, on_change = shared.get("replicates"), shared.get("on_change")
    fingerprint = simulator.fingerprint() if simulator and folder else None
    definition = {"seed": seed, "simulator": fingerprint, "parameters": parameters}
    return Study(
        space=space,
        targets=parsed,
        simulator=simulator,
        definition=plain(definition | {"constraints": constraints, "targets": targets or None}),
        seed=seed,
        replicates=None if replicates in (None, "auto") else check_int(replicates, "replicates", 1),
        folder=folder,
        earlier=shared.get("runs"),
        workers=workers if isinstance(workers, Executor) else check_int(workers, "workers", 1),
        timeout=timeout,
        retries=check_int(shared.get("retries", 0), "retries"),
        stragglers=check_int(shared.get("stragglers", 0), "stragglers"),
        on_change=on_change and check_choice(on_change, ("keep", "fresh"), "on_change"),
    )


def name_list(given: Any, where: str) -> tuple[str, ...]:
    names = () if given is None else (given,) if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f'{where} must be a list of names, such as ["peak", "total"].')
    return tuple(names)


def carry_out(
    job: Job[R], progress: Progress, isolate: bool = False, about: Sequence[str] = ()
) -> R:
    """Make the runs that the job needs, and write its results if it has a folder."""
    study = job.study
    with opened(study, job.required) as record:
        plan = _plan(job, record, study.simulator is not None, progress)
        if study.simulator is None:
            found = loop.conclude(record, plan)
        else:
            with runner_for(study, isolate) as runner:
                found = loop.drive(record, plan, runner, job.required, study.stragglers, progress)
        result = job.conclude(found, record)
        if study.folder:
            progress.say("Writing the results")
            save_result(result, study.folder, about)
    return result


def ask(job: Job[Any], progress: Progress) -> list[Run]:
    """The runs that the job needs next, for someone else to make; none once it has them all."""
    with opened(job.study, job.required) as record:
        return loop.ask(record, _plan(job, record, True, progress))


def _plan(job: Job[Any], record: Record, can_run: bool, progress: Progress) -> loop.Plan[Any]:
    return lambda runs: job.strategy(runs, Context(can_run, progress.say, _last(record)))


@contextmanager
def runner_for(study: Study, isolate: bool) -> Iterator[Runner]:
    assert study.simulator
    if isinstance(study.workers, Executor):
        manager = executor_runner(study.simulator, study.workers, study.timeout, study.retries)
    else:
        manager = local_runner(
            study.simulator, study.workers, study.timeout, study.retries, isolate
        )
    with manager as runner:
        yield runner


@contextmanager
def opened(study: Study, required: Sequence[str]) -> Iterator[Record]:
    """The study's record, held for writing. However the work ends, runs.csv shows it."""
    earlier = None if study.earlier is None else as_table(study.earlier, "runs")
    with ExitStack() as stack:
        if study.folder:
            stack.enter_context(hold(study.folder))
        held = stack.enter_context(ExitStack())
        record = held.enter_context(open_record(study.folder))
        if study.folder and starts_afresh(record, study.definition, required, study.on_change):
            held.close()
            notify(f"The earlier runs and results are kept in {set_aside(study.folder)}.")
            record = held.enter_context(open_record(study.folder))
        # What this job does not know of the study, such as its targets, stays as it was.
        known = {key: value for key, value in study.definition.items() if value is not None}
        record.define({**_last(record), **known, "outputs": list(required)})
        withdraw_forbidden(record, study.space)
        if earlier is not None:
            import_runs(record, earlier, study.space, required)
        try:
            yield record
        except BaseException:
            with suppress(OSError):  # The fault in hand matters more, and may be a full disk.
                _export(study, record)
            raise
        _export(study, record)


def _export(study: Study, record: Record) -> None:
    if study.folder and record.runs:
        export_runs(study.folder, record.runs)


def _last(record: Record) -> Mapping[str, Any]:
    return record.definitions[-1] if record.definitions else {}
