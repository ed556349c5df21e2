"""Ending processes, and saying how they ended."""

import os
import signal
import subprocess
from contextlib import suppress
from typing import Any

import psutil


def kill_tree(process: subprocess.Popen[Any]) -> None:
    """End a process and all that it started, including any that left it or its group."""
    family = []
    if process.poll() is None:
        with suppress(psutil.Error):
            family = psutil.Process(process.pid).children(recursive=True)
    if hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    for member in family:
        with suppress(psutil.Error):
            member.kill()
    process.wait()


def kill_descendants() -> None:
    for member in psutil.Process().children(recursive=True):
        with suppress(psutil.Error, OSError, AttributeError):
            if os.getpgid(member.pid) == member.pid:
                os.killpg(member.pid, signal.SIGKILL)
        with suppress(psutil.Error):
            member.kill()


def ending(code: int) -> str:
    if code >= 0:
        return f"exited with code {code}"
    hint = ", which often means that memory ran out" if code == -9 else ""
    return f"was ended by signal {-code} ({signal.strsignal(-code)}){hint}"


def timed_out(seconds: float | None) -> str:
    return f"Timed out after {seconds:g} s."
