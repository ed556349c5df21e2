"""Ending processes, and saying how they ended."""

import os
import signal
import subprocess
from contextlib import suppress
from typing import Any

import psutil

POSIX = os.name == "posix"
# What a scheduler, a shutdown or a person sends, and a program seldom brings on itself.
_FROM_OUTSIDE = (1, 2, 9, 15)


def kill_tree(process: subprocess.Popen[Any]) -> None:
    """End a process and all that it started, including any that left it or its group."""
    family = _descendants(process.pid) if process.poll() is None else []
    if POSIX:
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    _kill(family)
    process.wait()


def kill_session(leader: int) -> None:
    """End what is left of a session, whose leader may be gone, but for this process."""
    members = []
    for pid in psutil.pids() if POSIX else ():
        with suppress(OSError, psutil.Error):
            if pid != os.getpid() and os.getsid(pid) == leader:
                members += [psutil.Process(pid), *_descendants(pid)]
    _kill(members)


def _descendants(pid: int) -> list[psutil.Process]:
    with suppress(psutil.Error):
        return psutil.Process(pid).children(recursive=True)
    return []


def _kill(processes: list[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.kill()


def die_with_parent(lifeline: int) -> None:
    """Leave a watchdog that ends this session when the parent's end of the pipe closes.

    It is a process, since a thread cannot act while compiled code holds the interpreter lock. It is
    not left as a child, since a simulator may wait for all of its own.
    """
    leader = os.getpid()
    if child := os.fork():
        os.close(lifeline)
        os.waitpid(child, 0)
        return
    if not os.fork():
        for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        os.closerange(0, 3)
        os.read(lifeline, 1)
        kill_session(leader)
    os._exit(0)


def from_outside(code: int) -> bool:
    """Whether an exit code tells of such a signal, directly or as a shell reports it."""
    return -code in _FROM_OUTSIDE or code - 128 in _FROM_OUTSIDE


def ending(code: int) -> str:
    if code >= 0:
        return f"exited with code {code}"
    hint = ", which often means that memory ran out" if code == -9 else ""
    return f"was ended by signal {-code} ({signal.strsignal(-code)}){hint}"


def timed_out(seconds: float | None) -> str:
    return f"Timed out after {seconds:g} s."
