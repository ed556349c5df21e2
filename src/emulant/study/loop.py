"""The one loop: a strategy asks, the record notes, something runs, and the record is told."""

import queue
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from typing import Any, Generic, TypeVar

from emulant.errors import InputError, did_you_mean, listing
from emulant.problem.runs import Batch, Outcome, Run, Strategy
from emulant.running.runners import Runner
from emulant.study.progress import Progress
from emulant.study.record import Record

R = TypeVar("R")
Plan = Callable[[Sequence[Run]], Strategy[R]]

_FIRST_RUNS = 12  # If this many points fail before any succeeds, the simulator is taken as broken.


class Asker(Generic[R]):
    """A strategy, started on first use.

    Asking gives its next batch, or None once it has a result.
    """

    result: R

    def __init__(self, plan: Plan[R]) -> None:
        self._plan = plan
        self._strategy: Strategy[R] | None = None

    def __call__(self, runs: Sequence[Run]) -> Batch | None:
        try:
            if self._strategy is None:
                self._strategy = self._plan(runs)
                return next(self._strategy)
            return self._strategy.send(runs)
        except StopIteration as stop:
            self.result = stop.value
            return None


def ask(record: Record, plan: Plan[R]) -> list[Run]:
    """The runs that are wanted next, recorded as pending. Asking twice gives the same runs."""
    asker = Asker(plan)
    failed = {run.point for run in record.runs if run.status == "failed" and not run.withdrawn}
    if len(failed) >= _FIRST_RUNS and not any(run.status == "ok" for run in record.runs):
        raise InputError("Every run has failed. Mend the model, and ask in a new results folder.")
    while not record.pending and (batch := asker(tuple(record.runs))):
        record.add(batch)
    return record.pending


def conclude(record: Record, plan: Plan[R]) -> R:
    """The result from the stored runs alone."""
    asker = Asker(plan)
    if asker(tuple(record.runs)) is not None:
        raise InputError(
            "This job needs more runs, and there is no simulator. Name one, "
            "or make the runs yourself with `emulant ask` and `emulant tell`."
        )
    return asker.result


def drive(
    record: Record,
    plan: Plan[R],
    runner: Runner,
    required: Sequence[str],
    stragglers: int,
    progress: Progress,
) -> R:
    """Finish what is pending, and then run what the strategy asks for until it has a result."""
    flight, asker = _PendingRuns(record, runner, required, progress), Asker(plan)
    try:
        flight.run(record.pending + _worth_retrying(record), leave=0, final=False)
        while batch := flight.meanwhile(partial(asker, tuple(record.runs))):
            flight.run(record.add(batch), 0 if batch.patient else stragglers, batch.patient)
        flight.run([], leave=0, final=True)
    except InputError:
        flight.require_success()  # The simulator's own error says more than the strategy's.
        raise
    finally:
        flight.land(wait=False)  # An interruption must not lose runs that have just finished.
    return asker.result


def _worth_retrying(record: Record) -> list[Run]:
    """A study that stopped because nothing worked tries again: the simulator may be mended."""
    failed = [
        run
        for run in record.runs
        if run.status == "failed" and run.job != "import" and not run.withdrawn
    ]
    stopped = len({run.point for run in failed}) >= _FIRST_RUNS or not record.pending
    return failed if stopped and not any(run.status == "ok" for run in record.runs) else []


class _PendingRuns:
    """The runs that have been started and not yet recorded."""

    def __init__(
        self, record: Record, runner: Runner, required: Sequence[str], progress: Progress
    ) -> None:
        self._record = record
        self._runner = runner
        self._required = required
        self._progress = progress
        self._out: dict[Future[Outcome], Run] = {}
        self._arrivals: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._proven = False  # whether a run has yet given every required output
        self._sound = any(run.status == "ok" for run in record.runs)
        self._failures: list[Run] = []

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
                future = self._runner.start(run := waiting.popleft())
                self._out[future] = run
                future.add_done_callback(self._arrivals.put)
            if waiting or len(self._out) > leave or not self._sound:
                self._check(self.land(wait=True))
        self._progress.end()
        if final:
            self.require_success()

    def meanwhile(self, think: Callable[[], Batch | None]) -> Batch | None:
        """Call `think`, recording stragglers as they arrive."""
        if not self._out:
            return think()
        thought: Future[Batch | None] = Future()

        def work() -> None:
            try:
                thought.set_result(think())
            except BaseException as error:
                thought.set_exception(error)
            self._arrivals.put(None)

        threading.Thread(target=work, daemon=True).start()
        while not thought.done():
            self.land(wait=True)
        return thought.result()

    def land(self, wait: bool) -> list[Run]:
        """Commit every run that has finished, in one transaction."""
        if wait:
            arrived = [self._arrivals.get()]
            arrived += [self._arrivals.get() for _ in range(self._arrivals.qsize())]
        else:
            arrived = [future for future in self._out if future.done()]
        sound = [f for f in arrived if f in self._out and not f.cancelled() and not f.exception()]
        if sound:
            self._record.finish({self._out[future].run: future.result() for future in sound})
        landed = [self._record.runs[self._out.pop(future).run - 1] for future in sound]
        for run in landed:
            self._progress.advance(run)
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


def describe_failure(run: Run) -> str:
    inputs = listing(f"{name} = {value}" for name, value in run.inputs.items())
    return f"Run {run.run} ({inputs}) gave:\n{run.outcome and run.outcome.error}"


def require_outputs(run: Run, required: Sequence[str]) -> None:
    if lacking := [name for name in required if name not in run.outputs]:
        raise InputError(
            f"The simulator does not return {listing(map(repr, lacking), 5)}. "
            f"{did_you_mean(lacking[0], run.outputs)} Rename the target or the output."
        )
