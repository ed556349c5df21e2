"""Flags: those that commands share, and those that follow from a job's settings."""

import functools
import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import typer

from emulant.settings import Settings


def option(text: str, metavar: str | None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, show_default=False)


def argument(text: str | None, metavar: str | None = None) -> Any:
    return typer.Argument(help=text, metavar=metavar, show_default=False)


Study = Annotated[Path, argument("The study file.", "STUDY")]
_ON_CHANGE = option("What to do with stored runs if the study has changed.", "keep|fresh|check")
_RETRY = option("Make the failed runs again first.", None, "--retry-failed")


@dataclass(frozen=True)
class Flags:
    runs: Annotated[Path | None, option("A table of runs already made.", "TABLE")] = None
    out: Annotated[Path | None, option("The results folder; else beside the study.", "DIR")] = None
    workers: Annotated[int | None, option("Runs at a time; else one for each core.", "N")] = None
    scheduler: Annotated[str | None, option("Run on this Dask scheduler.", "ADDRESS")] = None
    seed: Annotated[int | None, option("In place of the study's seed.", "N")] = None
    on_change: Annotated[str | None, _ON_CHANGE] = None
    retry_failed: Annotated[bool, _RETRY] = False
    json: Annotated[bool, option("Print the result as JSON.", None, "--json")] = False
    settings: Mapping[str, object] = field(default_factory=dict)  # those that were given


FLAGS = {name: hint for name, hint in Flags.__annotations__.items() if name != "settings"}


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def command(
    function: Callable[..., None], shared: Iterable[str], settings: Sequence[type[Settings]] = ()
) -> Callable[..., None]:
    """A command with the function's own arguments and these flags, which it gets as `Flags`."""
    own = list(inspect.signature(function).parameters.values())[1:]
    hints: dict[str, Any] = {}
    for cls in settings:
        for name, declared in cls.declared().items():
            if declared.flag:
                entry = " ".join(cls.documented()[name].partition("\n")[2].split())
                text = "As for the job." if name in hints else re.split(r"(?<=\.) ", entry)[0]
                # A count is read as a float, so that it may be 1e3. A seed would lose digits.
                kind = float if declared.flag is int and name != "seed" else declared.flag
                metavar = "N" if declared.flag is int else None
                hints[name] = Annotated[kind | None, option(text, metavar)]
    of_settings = list(hints)
    hints = hints | {name: FLAGS[name] for name in shared}

    @functools.wraps(function)
    def run(**given: Any) -> None:
        values = {name: _whole(given[name]) for name in of_settings if given[name] is not None}
        flags = Flags(**{name: given[name] for name in shared}, settings=values)
        function(flags, *(given[each.name] for each in own))

    keyword = inspect.Parameter.KEYWORD_ONLY
    more = [
        inspect.Parameter(name, keyword, default=getattr(Flags, name, None), annotation=hint)
        for name, hint in hints.items()
    ]
    vars(run)["__signature__"] = inspect.Signature(own + more)
    run.__annotations__ = {each.name: each.annotation for each in own + more}
    return run
