"""Compiled loops: cached on disk wherever that can be written, and announced when they are not."""

import getpass
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import event


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Numba caches beside the source, or failing that in the user's cache folder."""
    options |= {"nogil": True, "error_model": "numpy"}

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return _forgiving(numba.njit(cache=True, **options)(function))
        except RuntimeError:  # Neither can be written, as in some containers.
            return _cached_privately(function, options)

    return decorate


def _cached_privately(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    try:
        folder = Path(tempfile.gettempdir(), f"emulant-{getpass.getuser()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        folder.chmod(0o700)  # Fails if someone else owns it; a cache is code, and must be ours.
        numba.config.CACHE_DIR = str(folder)
        return _forgiving(numba.njit(cache=True, **options)(function))
    except (OSError, KeyError, RuntimeError):
        return numba.njit(**options)(function)


class _ForgivingCache:
    """Numba's cache raises if a file is damaged or the disk is full. That should only cost time."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self._cache.load_overload(*arguments)
        except Exception:
            with suppress(OSError):
                self._cache.flush()  # An empty index lets the next save mend it.
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            self._cache.save_overload(*arguments)


def _forgiving(dispatcher: Any) -> Any:
    if hasattr(dispatcher, "_cache"):  # It has none if compiling is switched off.
        dispatcher._cache = _ForgivingCache(dispatcher._cache)
    return dispatcher


class _Announcer(event.Listener):  # type: ignore[misc]
    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("emulant."):
            self.said = True
            print("Emulant is compiling its inner loops. Later runs reuse them.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
