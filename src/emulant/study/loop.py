"""The one loop: a strategy asks, the record notes, something runs, and the record is told."""

import queue
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial
from typing import Generic

from emulant.errors import AbsentOutputError, InputError, did_you_mean, listing, notify
from emulant.problem.runs import IMPORT, PROJECT, Batch, Outcome, R, Run, Strategy
from emulant.problem.times import looks_dated, period_of, split_name
from emulant.progress import analysis_begins
from emulant.running.runners import Runner
from emulant.study.record import Record

_FIRST_RUNS = 12  # If this many points fail before any succeeds, the simulator is taken as broken.
_MOST_MENTIONED = 5


class Progress:
    """What a job tells whoever is watching. This base class tells no one."""

    def begin(self, job: str, wave: int, total: int) -> None:
        """A batch of `total` runs is starting."""

    def advance(self, run: Run) -> None:
        """A run has been recorded."""

    def end(self) -> None:
        """The batch is over, and the strategy is thinking."""

    def say(self, text: str) -> None:
        """A finding along the way."""


class Asker(Generic[R]):
    """A strategy, started on first use. A call gives its next batch, or None if it has ended."""

    result: R

    def __init__(self, start: Callable[[Sequence[Run]], Strategy[R]]) -> None:
        self._start = start
        self._strategy: Strategy[R] | None = None

    def __call__(self, runs: Sequence[Run]) -> Batch | None:
        analysis_begins()
        try:
            if self._strategy is None:
                self._strategy = self._start(runs)
                return next(self._strategy)
            return self._strategy.send(runs)
        except StopIteration as stop:
            self.result = stop.value
            return None


def ask(record: Record, asker: Asker[R]) -> list[Run]:
    """The runs that are wanted next, recorded as pending. Asking twice gives the same runs."""
    failed = {run.point for run in record.runs if run.status == "failed" and not run.withdrawn}
    if len(failed) >= _FIRST_RUNS and not any(run.status == "ok" for run in record.runs):
        raise InputError("Every run has failed. Mend the model, and ask in a new results folder.")
    while not record.pending and (batch := asker(tuple(record.runs))):
        record.add(batch)
    return record.pending


def conclude(runs: Sequence[Run], asker: Asker[R]) -> R:
    """The result from the stored runs alone."""
    if asker(tuple(runs)) is not None:
        raise InputError(
            "This job needs more runs, and there is no simulator. Name one, "
            "or make the runs yourself with `emulant ask` and `emulant tell`."
        )
    return asker.result


def drive(
    record: Record,
    asker: Asker[R],
    runner: Runner,
    required: Sequence[str],
    late: int,
    shown: Progress,
) -> R:
    """Finish what is pending, and then run what the strategy asks for until it has a result.

    `late` runs may still be out when the next batch starts, if the strategy allows.
    """
    pending = _PendingRuns(record, runner, required, shown)
    try:
        pending.run(record.pending + _worth_retrying(record), leave=0, final=False)
        while batch := pending.propose_async(partial(asker, tuple(record.runs))):
            pending.run(record.add(batch), 0 if batch.patient else late, batch.patient)
        pending.run([], leave=0, final=True)
    except InputError:
        pending.require_success()  # The simulator's own error says more than the strategy's.
        raise
    finally:
        pending.collect(wait=False)  # An interruption must not lose runs that have just finished.
    return asker.result


def own_failures(record: Record) -> list[Run]:
    """The failed runs that were asked for and made."""
    own = [run for run in record.runs if run.job != IMPORT and not run.withdrawn]
    return [run for run in own if run.status == "failed"]


def _worth_retrying(record: Record) -> list[Run]:
    """A study that stopped because nothing worked tries again: the simulator may be mended."""
    failed = own_failures(record)
    stopped = len({run.point for run in failed}) >= _FIRST_RUNS or not record.pending
    return failed if stopped and not any(run.status == "ok" for run in record.runs) else []


@dataclass
class _PendingRuns:
    """The runs that have been started and not yet recorded."""

    _record: Record
    _runner: Runner
    _required: Sequence[str]
    _progress: Progress

    def __post_init__(self) -> None:
        self._out: dict[Future[Outcome], Run] = {}
        self._arrivals: queue.SimpleQueue[Future[Outcome] | None] = queue.SimpleQueue()
        self._proven = False  # whether a run has yet given every required output
        self._sound = any(run.status == "ok" for run in self._record.runs)
        self._failures: list[Run] = []
        self._mentioned: set[str] = set()

    def run(self, runs: Sequence[Run], leave: int, final: bool) -> None:
        """Start them all, and return once no more than `leave` are still out.

        If `final`, the strategy cannot go on unless some run has worked.
        """
        waiting = deque(sorted(runs, key=lambda run: (run.status != "pending", run.replicate)))
        leave = min(leave, len(self._out) + len(runs) // 2) if len(runs) > 1 else leave
        if runs:
            self._progress.begin(runs[0].job, runs[0].wave, len(runs))
        while waiting or len(self._out) > leave or (self._out and not self._sound):
            # Until one run has proved the set-up, a long queue would only waste runs.
            room = self._runner.capacity if self._proven else self._runner.trial
            while waiting and len(self._out) < room:
                run = waiting.popleft()
                future = self._runner.start(run)
                self._out[future] = run
                future.add_done_callback(self._arrivals.put)
            if waiting or len(self._out) > leave or not self._sound:
                self._check(self.collect(wait=True))
        self._progress.end()
        if final:
            self.require_success()

    def propose_async(self, propose: Callable[[], Batch | None]) -> Batch | None:
        """Call `propose`, recording stragglers as they arrive."""
        if not self._out:
            return propose()
        proposal: Future[Batch | None] = Future()

        def work() -> None:
            try:
                proposal.set_result(propose())
            except BaseException as error:
                proposal.set_exception(error)
            self._arrivals.put(None)

        threading.Thread(target=copy_context().run, args=[work], daemon=True).start()
        while not proposal.done():
            self.collect(wait=True)
        return proposal.result()

    def collect(self, wait: bool) -> list[Run]:
        """Commit every run that has finished, in one transaction."""
        if wait:
            arrivals = [self._arrivals.get()]
            arrivals += [self._arrivals.get() for _ in range(self._arrivals.qsize())]
        else:
            arrivals = [future for future in self._out if future.done()]
        arrived = [future for future in arrivals if future and future in self._out]
        sound = [future for future in arrived if not future.cancelled() and not future.exception()]
        if sound:
            self._record.finish({self._out[future].run: future.result() for future in sound})
        landed = [self._record.runs[self._out.pop(future).run - 1] for future in sound]
        for run in landed:
            self._progress.advance(run)
            mention_unread(run, self._mentioned)
        for future in arrived if wait else ():
            if future in self._out:  # The runner itself broke. The run stays pending.
                future.result()
        return landed

    def _check(self, landed: list[Run]) -> None:
        """Stop early if the simulator does not work, or does not give what is asked of it."""
        for run in landed:
            if run.status == "ok" and not self._proven:
                require_outputs(run, self._required)
                self._proven = self._sound = True
            elif not self._sound:
                self._failures.append(run)
        if len({run.point for run in self._failures}) >= _FIRST_RUNS:
            self.require_success()

    def require_success(self) -> None:
        if self._failures and not self._sound:
            raise InputError(
                f"The first {len(self._failures)} runs all failed. Mend the simulator, and give "
                f"the command again. {describe_failure(self._failures[0])}"
            ) from None


def mention_unread(run: Run, mentioned: set[str]) -> None:
    """Once for each output, and for the first few alone."""
    for name, why in run.outcome.unread if run.outcome else ():
        if name not in mentioned and len(mentioned) < _MOST_MENTIONED:
            mentioned.add(name)
            notify(f"{why} It is not needed here, and is left out.")


def describe_failure(run: Run) -> str:
    inputs = listing(f"{name} = {value}" for name, value in run.inputs.items())
    return f"Run {run.run} ({inputs}) gave:\n{run.outcome and run.outcome.error}"


def require_outputs(run: Run, required: Sequence[str]) -> None:
    # A projection may ask for a series by its name alone.
    whole = {split_name(name)[0] for name in run.outputs} if run.job == PROJECT else set()
    lacking = [name for name in required if name not in run.outputs and name not in whole]
    if not lacking:
        return
    fact = f"The simulator does not return {listing(map(repr, lacking), 5)}."
    series, _, time = lacking[0].removesuffix("]").partition("[")
    own = [name[len(series) + 1 : -1] for name in run.outputs if name.startswith(f"{series}[")]
    if not (time and own):
        hint = did_you_mean(series, dict.fromkeys(name.partition("[")[0] for name in run.outputs))
        what = "the setting" if run.job == PROJECT else "the target"
        error = AbsentOutputError(f"{fact} {hint} Rename {what} or the output.")
        given = {name.partition("[")[0] for name in run.outputs}
        error.names = frozenset(name.partition("[")[0] for name in lacking) - given
        raise error
    remedy = "Run it to the data's times, or leave those out of the data."
    if looks_dated(own) and (not looks_dated([time]) or period_of(time)):
        remedy = 'If the data are totals of daily outputs, set period, as in period = "week".'
    elif looks_dated([time]) and not looks_dated(own):
        remedy = "Return dates, or give the target the date of time 0, as in start = 2024-01-01."
    raise InputError(
        f"{fact} Its {series!r} has {len(own):,} times, {own[0]} to {own[-1]}. {remedy}"
    )
