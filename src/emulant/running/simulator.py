"""What every kind of simulator offers."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from emulant.problem.runs import Outcome, Run
from emulant.running.identity import Identity
from emulant.running.layout import Layout

_MAX_ERROR = 4_000
_INTERRUPTIONS = 3  # A run that is killed every time is taken to cause it, as by its memory.
_GRACE = 0.2  # seconds, in which a signal to a whole job reaches this process too


class Simulator(Protocol):
    """A fault of its own comes back as a failed outcome. One of the machine's is raised."""

    @property
    def layout(self) -> Layout: ...

    @property
    def seeded(self) -> bool:
        """Whether it is given a seed, and so may be stochastic."""

    def identity(self) -> Identity: ...

    def prepare(self) -> None:
        """Load what the runs need, so that the first is not timed out for it."""

    def __call__(self, run: Run) -> Outcome: ...


def attempt(call: Callable[[Run], Outcome], retries: int, run: Run) -> Outcome:
    """Call, timed, and again after a fault that gave no outputs, which may have been transient."""
    for tries in range(1, retries + 2):
        for _ in range(_INTERRUPTIONS):
            start = time.perf_counter()
            outcome = call(run)
            if not outcome.interrupted:
                break
            time.sleep(_GRACE)
        if outcome.error is None or outcome.outputs:
            break
        time.sleep(0.05 * 2 ** min(tries, 7) * (tries <= retries))
    error = outcome.error
    if error is not None:
        if len(error) > _MAX_ERROR:
            error = f"{error[: _MAX_ERROR // 4]}\n[…]\n{error[-3 * _MAX_ERROR // 4 :]}"
        error = error.encode(errors="replace").decode() + f"\n(Tried {tries} times.)" * (tries > 1)
    duration = time.perf_counter() - start if outcome.duration is None else outcome.duration
    return replace(outcome, error=error, duration=duration)
