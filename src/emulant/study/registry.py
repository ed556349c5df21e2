"""Every job, by name. Nothing of a job is imported until it is needed, so `--help` is quick."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from emulant.study.job import Job

J = TypeVar("J", bound="Job[Any, Any, Any]")
JOBS: "dict[str, Callable[[], Job[Any, Any, Any]]]" = {}


def register(name: str) -> Callable[[Callable[[], J]], Callable[[], J]]:
    """Enter a function that imports and returns a job. Its docstring is the command's help.

    That gives the job a command with its flags, a table in study files, `ask`, `check`, a part of
    the report and `load_result`.
    """

    def enter(load: Callable[[], J]) -> Callable[[], J]:
        JOBS[name] = cached = functools.cache(load)
        return cached

    return enter
