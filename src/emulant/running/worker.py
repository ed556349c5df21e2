"""A simulator in a process of its own, so that a crash or a hang costs one run."""

import os
import pickle
import select
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

from emulant.errors import InputError
from emulant.problem.runs import Outcome, Run
from emulant.running import machine
from emulant.running.processes import (
    POSIX,
    ending,
    from_outside,
    kill_session,
    kill_tree,
    timed_out,
)
from emulant.running.simulator import Simulator

# The watchdog is forked before any library has started threads.
_START = """
import pickle, sys
sys.path[:], lifeline = pickle.load(sys.stdin.buffer)
if lifeline:
    from emulant.running.processes import die_with_parent
    die_with_parent(lifeline)
from emulant.running.worker import serve
serve()
"""
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_BROKEN = EOFError, OSError, pickle.UnpicklingError
_STARTS = 5  # of a process that is ended from outside before it is ready
_PATIENCE = 0.2  # seconds between looks at whether a silent process is still there


class Worker:
    """Started on first use, and again after it dies. One thread at a time may call it."""

    def __init__(self, payload: bytes, timeout: float | None, threads: int) -> None:
        self._payload, self._timeout, self._threads = payload, timeout, threads
        self._process: subprocess.Popen[bytes] | None = None
        self._lifeline: int | None = None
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
            reply = _exchange(process, run)
        except _BROKEN:
            crash = self._crash(process)
            return Outcome(error=timed_out(self._timeout)) if expired.is_set() else crash
        finally:
            timer.cancel()
            if expired.is_set():
                timer.join()
        if isinstance(reply, machine.MachineError):
            raise reply
        return reply

    def close(self) -> None:
        """Safe from any thread; a call in progress returns at once."""
        with self._lock:
            self._closed = True
        self._dispose()

    def _start(self, tries: int = _STARTS) -> subprocess.Popen[bytes]:
        self._dispose()
        environment = {**dict.fromkeys(_THREAD_SETTINGS, str(self._threads)), **os.environ}
        with self._lock:
            if self._closed:
                raise RuntimeError("The worker is closed.")
            theirs, self._lifeline = os.pipe()
            try:  # In its own session Ctrl-C does not reach it.
                self._process = process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _START],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=environment,
                    start_new_session=True,
                    pass_fds=[theirs] * POSIX,
                )
            finally:
                os.close(theirs)
        try:
            fault = _exchange(process, (sys.path, POSIX and theirs), self._payload)
        except _BROKEN:
            if self._crash(process).interrupted and tries > 1:
                return self._start(tries - 1)
            fault = f"it {ending(process.returncode)}"
        if isinstance(fault, machine.MachineError):
            raise fault
        if fault:
            fact = f"A worker process could not load the simulator: {fault}."
            raise InputError(f"{fact} Try workers=1.")
        return process

    def _crash(self, process: subprocess.Popen[bytes]) -> Outcome:
        with suppress(subprocess.TimeoutExpired):
            process.wait(2)
        self._dispose()
        if self._closed:
            raise RuntimeError("The worker is closed.")
        error = f"The simulator's process {ending(process.wait())}."
        return Outcome(error=error, interrupted=from_outside(process.returncode))

    def _dispose(self) -> None:
        with self._lock:
            process, lifeline = self._process, self._lifeline
            self._process = self._lifeline = None
        if process:
            kill_tree(process)
            kill_session(process.pid)
            for pipe in filter(None, (process.stdin, process.stdout)):
                with suppress(OSError):
                    pipe.close()
        if lifeline is not None:
            os.close(lifeline)


def _exchange(process: subprocess.Popen[bytes], *messages: Any) -> Any:
    assert process.stdin and process.stdout
    try:
        for message in messages:
            pickle.dump(message, process.stdin)
        process.stdin.flush()
        if POSIX:
            _await_reply(process, process.stdout.fileno())
        return pickle.load(process.stdout)
    except ValueError as error:  # Another thread closed the pipes.
        raise EOFError from error


def _await_reply(process: subprocess.Popen[bytes], pipe: int) -> None:
    """The simulator's own children may hold the pipe open after it has died."""
    poll = select.poll()
    poll.register(pipe, select.POLLIN)
    while not poll.poll(1000 * _PATIENCE):
        if process.poll() is not None:
            raise EOFError


def serve() -> None:
    """The worker's side. Its pipes are moved aside, so that the simulator may print and read."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # It ends like any other, with no traceback.
    payload = pickle.load(sys.stdin.buffer)
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    try:
        os.dup2(2, 1)
    except OSError:  # There is no standard error.
        machine.silence([1, 2])
    machine.silence(machine.unread_streams())
    reply: object = None
    try:
        simulator = pickle.loads(payload)
        simulator.prepare()
    except machine.MachineError as error:
        reply = error
    except Exception as error:
        reply = f"{type(error).__name__}: {error}"
    with suppress(*_BROKEN):
        while True:
            pickle.dump(reply, replies)
            replies.flush()
            run = pickle.load(requests)
            reply = _reply(simulator, run)
    os._exit(0)


def _reply(simulator: Simulator, run: Run) -> Outcome | machine.MachineError:
    try:
        outcome = simulator(run)
    except machine.MachineError as error:
        if not (streams := machine.unread_streams()):
            return error
        machine.silence(streams)  # What nobody reads need not stop the study.
        return _reply(simulator, run)
    with suppress(OSError, AttributeError):
        sys.stdout.flush()
    return outcome
