"""What the public functions share: their keywords and help follow from their settings."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from inspect import Parameter
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import pandas as pd

from emulant.errors import check_keys
from emulant.settings import Settings
from emulant.study.job import Job, R
from emulant.study.loop import Progress
from emulant.study.shared import Shared
from emulant.study.tasks import carry_out, make_task

Simulate: TypeAlias = Callable[..., object] | None
Specs: TypeAlias = Mapping[str, object] | pd.DataFrame | str | Path
V = TypeVar("V", bound=Callable[..., object])


def taking(*classes: type[Settings], but: str = "") -> Callable[[V], V]:
    """Spell out a function's `**keywords`, in its signature and in its docstring's Parameters."""

    def spell_out(function: V) -> V:
        signature = inspect.signature(function)
        entries = []
        parameters = list(signature.parameters.values())[:-1]
        for cls in classes:
            types = {k: v for each in cls.__mro__ for k, v in inspect.get_annotations(each).items()}
            for name, default in cls.defaults().items():
                if name not in (*signature.parameters, but):
                    kind = Parameter.KEYWORD_ONLY
                    hint = types[name]
                    parameters.append(Parameter(name, kind, default=default, annotation=hint))
                    entries.append(cls.documented()[name])
        vars(function)["__signature__"] = signature.replace(parameters=parameters)
        # Python 3.13 strips a docstring's indentation, and earlier ones do not.
        function.__doc__ = (inspect.getdoc(function) or "").replace(
            "{keywords}", "\n".join(entries)
        )
        return function

    return spell_out


def run_job(
    job: Job[Any, Any, R],
    simulate: object,
    parameters: object,
    targets: object,
    keywords: Mapping[str, Any],
    **hidden: object,
) -> R:
    """Carry out a job, and write the report if it has a folder. `hidden` are fields with no key."""
    own, common = job.settings.declared(), Shared.declared()
    check_keys(keywords, (*own, *common), "Keyword")
    shared = Shared(**{key: value for key, value in keywords.items() if key in common})
    settings = job.settings(**{key: value for key, value in keywords.items() if key in own})
    task = make_task(job, replace(settings, **hidden), simulate, parameters, targets, shared)
    if shared.progress:
        from emulant.cli.display import show_progress
    with show_progress() if shared.progress else nullcontext(Progress()) as progress:
        result = carry_out(task, progress)
    if shared.folder:
        from emulant.report.page import write_report

        write_report(shared.folder, result)
    return result
