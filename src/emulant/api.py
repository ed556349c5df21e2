"""The Python verbs: each plans a job, carries it out, and writes the report if it has a folder."""

import functools
import inspect
from collections.abc import Callable
from contextlib import nullcontext
from typing import ParamSpec, TypeVar

from emulant.jobs import calibrate as _calibrate
from emulant.jobs.job import Job, carry_out
from emulant.jobs.result import Result
from emulant.study.progress import Progress

P = ParamSpec("P")
R = TypeVar("R", bound=Result)


def _verb(plan: Callable[P, Job[R]]) -> Callable[P, R]:
    @functools.wraps(plan)
    def verb(*arguments: P.args, **keywords: P.kwargs) -> R:
        job = plan(*arguments, **keywords)
        if keywords.get("progress"):
            from emulant.cli.display import show_progress
        with show_progress() if keywords.get("progress") else nullcontext(Progress()) as progress:
            result = carry_out(job, progress)
        if job.study.folder:
            from emulant.report.page import write_report  # Matplotlib is slow to import.

            write_report(job.study.folder)
        return result

    signature = inspect.signature(plan)
    returns = signature.return_annotation.__args__[0]
    vars(verb)["__signature__"] = signature.replace(return_annotation=returns)
    return verb


calibrate = _verb(_calibrate.calibrate)
