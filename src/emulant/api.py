"""The Python verbs: each plans a job, carries it out, and writes the report if it has a folder."""

import functools
import inspect
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, ParamSpec, TypeVar

import pandas as pd

from emulant.jobs import calibrate as _calibrate
from emulant.jobs import design as _design
from emulant.jobs import emulate as _emulate
from emulant.jobs import optimize as _optimize
from emulant.jobs import project as _project
from emulant.jobs import screen as _screen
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
emulate = _verb(_emulate.emulate)
optimize = _verb(_optimize.optimize)
project = _verb(_project.project)
screen = _verb(_screen.screen)


def design(
    parameters: Any, n: int, method: str = "maximin", *, simulate: Any = None, **options: Any
) -> pd.DataFrame:
    """Where to run first: a row for each run, in natural units.

    Args:
        parameters: Ranges by name, as in a study file.
        n: How many points; `replicates=` repeats each. For "fisher", how many runs.
        method: "maximin" or "lhs" (Latin hypercubes), "maxpro", "sobol", "grid", "random", or
            "fisher", which places runs and replicates so as to learn the noise.
        simulate: If given, the runs are made, and their outputs added to the table.
        options: `existing`, a table of points to add to; the keywords of every job; and for
            "fisher", the `noise` model ("nugget", "loglinear" or "latent"), guesses at the
            correlation `length` as a share of the ranges and at the `noise_ratio` of variances
            (one each for a local design, lists for a Bayesian one), and `search` ("greedy" or
            "anneal").
    """
    return _verb(_design.design)(simulate, parameters, points=n, method=method, **options).table
