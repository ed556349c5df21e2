"""A simulator in a process of its own, so that a crash or a hang costs one run."""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any, BinaryIO

from emulant.errors import InputError
from emulant.problem.runs import Outcome, Run
from emulant.running.processes import ending, kill_descendants, kill_tree, timed_out

_START = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from emulant.running.worker import serve; serve()"
)
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Worker:
    """Started on first use, and again after it dies. One thread at a time may call it."""

    def __init__(self, payload: bytes, timeout: float | None, threads: int) -> None:
        self._payload, self._timeout, self._threads = payload, timeout, threads
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._closed = False

    def __call__(self, run: Run) -> Outcome:
        process = self._process if self._process and self._process.poll() is None else self._start()
        expired = threading.Event()

        def expire() -> None:
            expired.set()
            kill_tree(process)

        timer = threading.Timer(self._timeout or 0, expire)
        if self._timeout:
            timer.start()
        try:
            return _exchange(process, run)
        except (EOFError, OSError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                process.wait(2)
            _dispose(process)
            crash = f"The simulator's process {ending(process.returncode)}."
            return Outcome(error=timed_out(self._timeout) if expired.is_set() else crash)
        finally:
            timer.cancel()
            if expired.is_set():
                timer.join()

    def close(self) -> None:
        """Safe from any thread; a call in progress returns at once."""
        with self._lock:
            self._closed = True
        if self._process:
            _dispose(self._process)

    def _start(self) -> subprocess.Popen[bytes]:
        environment = {**dict.fromkeys(_THREAD_SETTINGS, str(self._threads)), **os.environ}
        with self._lock:
            if self._closed:
                raise RuntimeError("The worker is closed.")
            # In its own session Ctrl-C does not reach it, so an interrupted run is not a failed
            # one.
            command, pipe = [sys.executable, "-P", "-c", _START], subprocess.PIPE
            self._process = process = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, env=environment, start_new_session=True
            )
        try:
            fault = _exchange(process, sys.path, self._payload)
        except (EOFError, OSError, pickle.UnpicklingError):
            fault = f"it {ending(process.wait())}"
        if fault:
            fact = f"A worker process could not load the simulator: {fault}."
            raise InputError(f"{fact} Try workers=1.")
        return process


def _exchange(process: subprocess.Popen[bytes], *messages: Any) -> Any:
    assert process.stdin and process.stdout
    try:
        for message in messages:
            pickle.dump(message, process.stdin)
        process.stdin.flush()
        return pickle.load(process.stdout)
    except ValueError as error:  # Another thread closed the pipes.
        raise EOFError from error


def _dispose(process: subprocess.Popen[bytes]) -> None:
    kill_tree(process)
    for pipe in filter(None, (process.stdin, process.stdout)):
        with suppress(OSError):
            pipe.close()


def serve() -> None:
    """The worker's side. Its pipes are moved aside, so that the simulator may print and read."""
    payload = pickle.load(sys.stdin.buffer)
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    runs: queue.SimpleQueue[Run] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, runs), daemon=True).start()
    reply = None
    try:
        simulator = pickle.loads(payload)
        simulator.prepare()
    except Exception as error:
        reply = f"{type(error).__name__}: {error}"
    while True:
        pickle.dump(reply, replies)
        with suppress(BrokenPipeError):  # The listener is about to end this process.
            replies.flush()
        reply = simulator(runs.get())
        sys.stdout.flush()


def _listen(requests: BinaryIO, runs: queue.SimpleQueue[Run]) -> None:
    """Pass runs on. When the pipe closes the coordinator is gone, and nothing may outlive it."""
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            runs.put(pickle.load(requests))
    kill_descendants()
    if hasattr(os, "killpg"):
        os.killpg(0, signal.SIGKILL)
    os._exit(1)
