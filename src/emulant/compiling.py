"""Compiled loops: cached on disk wherever that can be written, and announced when they are not."""

import getpass
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Numba caches beside the source, or failing that in the user's cache folder."""
    options |= {"nogil": True, "error_model": "numpy"}

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # Neither can be written, as in some containers.
            return _cached_privately(function, options)

    return decorate


def _cached_privately(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    try:
        folder = Path(tempfile.gettempdir(), f"emulant-{getpass.getuser()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        folder.chmod(0o700)  # Fails if someone else owns it; a cache is code, and must be ours.
        numba.config.CACHE_DIR = str(folder)
        return numba.njit(cache=True, **options)(function)
    except (OSError, KeyError, RuntimeError):
        return numba.njit(**options)(function)


class _Announcer(event.Listener):  # type: ignore[misc]
    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("emulant."):
            self.said = True
            print("Emulant is compiling its inner loops. Later runs reuse them.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
