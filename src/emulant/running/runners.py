"""Where runs happen: in this process, on local workers, or on any executor."""

import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import cloudpickle

from emulant.arrays import cores
from emulant.errors import InputError
from emulant.problem.runs import Outcome, Run
from emulant.running.command import CommandSimulator
from emulant.running.simulator import Simulator, attempt
from emulant.running.worker import Worker

_IDLE_SECONDS = 120


@dataclass(frozen=True)
class Runner:
    start: Callable[[Run], Future[Outcome]]
    capacity: int  # how many runs to have started at once
    trial: int  # the same, until one has shown that the set-up works


@contextmanager
def local_runner(
    simulator: Simulator, workers: int, timeout: float | None, retries: int, isolate: bool
) -> Iterator[Runner]:
    """One worker runs in this process, unless it must be possible to end it."""
    if workers == 1 and timeout is None and not isolate:

        def run_here(run: Run) -> Future[Outcome]:
            future: Future[Outcome] = Future()
            future.set_result(attempt(simulator, retries, run))
            return future

        yield Runner(run_here, 1, 1)
        return

    payload = _payload(simulator)
    limit = _outer_limit(simulator, timeout)
    team = [Worker(payload, limit, max(1, cores() // workers)) for _ in range(workers)]
    idle: queue.LifoQueue[Worker] = queue.LifoQueue()
    for worker in team:
        idle.put(worker)

    def run_on_a_worker(run: Run) -> Outcome:
        worker = idle.get()
        try:
            return attempt(worker, retries, run)
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(workers)
    try:
        yield Runner(lambda run: threads.submit(run_on_a_worker, run), workers, workers)
    finally:
        for worker in team:
            worker.close()
        threads.shutdown(cancel_futures=True)


@contextmanager
def executor_runner(
    simulator: Simulator, executor: Executor, timeout: float | None, retries: int
) -> Iterator[Runner]:
    """The executor stays its owner's. It is given every run at once, and queues them itself."""
    limit = _outer_limit(simulator, timeout)
    futures = set()
    shared = isinstance(executor, ThreadPoolExecutor) and limit is None
    sent = simulator if shared else _payload(simulator)

    def start(run: Run) -> Future[Outcome]:
        futures.add(future := executor.submit(_run_there, sent, limit, retries, run))
        future.add_done_callback(futures.discard)
        return future

    try:
        yield Runner(start, 20_000, 8)
    finally:
        for future in list(futures):
            future.cancel()


def _run_there(sent: Simulator | bytes, timeout: float | None, retries: int, run: Run) -> Outcome:
    if not isinstance(sent, bytes):
        return attempt(sent, retries, run)
    with _SPARE.borrowed(sent, timeout) as worker:
        return attempt(worker, retries, run)


class _Spare:
    """The workers of an executor's process, kept a while so that each run need not start one."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[tuple[tuple[bytes, float | None], Worker, threading.Timer]] = []

    @contextmanager
    def borrowed(self, payload: bytes, timeout: float | None) -> Iterator[Worker]:
        with self._lock:
            found = next((each for each in self._idle if each[0] == (payload, timeout)), None)
            if found:
                self._idle.remove(found)
                found[2].cancel()
        worker = found[1] if found else Worker(payload, timeout, 1)
        try:
            yield worker
        finally:
            timer = threading.Timer(_IDLE_SECONDS, self._retire, [worker])
            timer.daemon = True
            with self._lock:
                self._idle.append(((payload, timeout), worker, timer))
            timer.start()

    def _retire(self, worker: Worker) -> None:
        with self._lock:
            idle = any(each[1] is worker for each in self._idle)
            self._idle = [each for each in self._idle if each[1] is not worker]
        if idle:
            worker.close()


_SPARE = _Spare()


def _outer_limit(simulator: Simulator, timeout: float | None) -> float | None:
    """A command times itself, so that it can keep its logs."""
    return None if isinstance(simulator, CommandSimulator) else timeout


def _payload(simulator: Simulator) -> bytes:
    try:
        return cloudpickle.dumps(simulator)
    except Exception as error:
        raise InputError(
            f"The simulator cannot be sent to worker processes ({error}). Open files and "
            "connections inside the function, or use workers=1 with no timeout."
        ) from error
