"""Word from a long analysis, which is far below whoever shows it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

QUIET_SECONDS = 8.0  # An analysis says nothing for this long, and then speaks no more often.


@dataclass
class _Listener:
    say: Callable[[str], None]
    since: float = field(default_factory=time.monotonic)


_listener: ContextVar[_Listener | None] = ContextVar("listener", default=None)


@contextmanager
def reporting_to(say: Callable[[str], None]) -> Iterator[None]:
    token = _listener.set(_Listener(say))
    try:
        yield
    finally:
        _listener.reset(token)


def analysis_begins() -> None:
    if listener := _listener.get():
        listener.since = time.monotonic()


def still_working(what: str) -> None:
    listener = _listener.get()
    if listener and time.monotonic() - listener.since >= QUIET_SECONDS:
        listener.since = time.monotonic()
        listener.say(f"{what}…")
