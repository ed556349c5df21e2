"""The `emulant` command: its arguments and exit codes. Heavy imports wait until a command runs."""

import os
import signal
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

import emulant.jobs  # noqa: F401  Registers them.
from emulant import __version__
from emulant.cli.flags import FLAGS, Flags, command, option
from emulant.errors import InputError, InputWarning
from emulant.study.registry import JOBS

Study = Annotated[Path, typer.Argument(help="The study file.", show_default=False)]
_ASKING = ("runs", "out", "seed", "on_change", "json")


def _version(asked: bool) -> None:
    if asked:
        print(f"emulant {__version__}")
        raise typer.Exit


def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Print the version.")
    ] = False,
) -> None:
    """Emulate and calibrate slow, stochastic simulators. Start with: emulant demo"""


def demo(
    flags: Flags, out: Annotated[Path, option("The results folder.", "DIR")] = Path("demo-results")
) -> None:
    """Calibrate a model to the real 1978 influenza counts."""
    from emulant.cli import commands

    commands.demo(flags, out)


def example(
    flags: Flags,
    name: Annotated[
        str, typer.Argument(help="Such as influenza or seirs; a wrong name lists them.")
    ],
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
) -> None:
    """Write a study and its model, to start from."""
    from emulant.cli import commands

    commands.example(flags, name, folder)


def check(flags: Flags, study: Study) -> None:
    """Check a study, and try one run."""
    from emulant.cli import commands

    commands.check(flags, study)


def design(
    flags: Flags,
    study: Study,
    run: Annotated[bool, option("Make the runs too.", None, "--run")] = False,
) -> None:
    from emulant.cli import commands

    commands.design(flags, study, run)


def fit(
    flags: Flags,
    table: Annotated[Path, typer.Argument(help="A table of runs.", show_default=False)],
    inputs: Annotated[str, option("Columns, as a,b or in*; by default the rest.", "NAMES")] = "",
    outputs: Annotated[str, option("Likewise.", "NAMES")] = "",
    out: Annotated[
        Path | None, option("Where to save it; by default beside the table.", "DIR")
    ] = None,
    categorical: Annotated[str, option("Inputs whose numbers are labels.", "NAMES")] = "",
    folds: Annotated[int | None, option("Validate by refitting on this many folds.", "N")] = None,
    test: Annotated[Path | None, option("Validate on these held-out runs.", "TABLE")] = None,
) -> None:
    """Fit and validate an emulator from a table of runs."""
    from emulant.cli import tables

    tables.fit(flags, table, (inputs, outputs, categorical), out, folds, test)


def predict(
    flags: Flags,
    emulator: Annotated[Path, typer.Argument(help="A saved emulator.", metavar="DIR")],
    points: Annotated[Path, typer.Argument(help="A table with a column for each input.")],
    level: Annotated[float, typer.Option(help="Of the interval for one new run.")] = 0.95,
) -> None:
    """Print an emulator's predictions, as CSV."""
    from emulant.cli import tables

    tables.predict(flags, emulator, points, level)


def ask(
    flags: Flags,
    study: Study,
    job: Annotated[str, typer.Option(help="The job that the runs are for.")] = "calibrate",
) -> None:
    """Print the runs to make next, as CSV."""
    from emulant.cli import commands

    commands.ask(flags, study, job)


def tell(
    flags: Flags,
    study: Study,
    results: Annotated[Path, typer.Argument(help="The table from `ask`, with outputs added.")],
) -> None:
    """Record the results of runs that were asked for."""
    from emulant.cli import commands

    commands.tell(flags, study, results)


def status(flags: Flags, study: Study) -> None:
    """Show how far a study has got."""
    from emulant.cli import commands

    commands.status(flags, study)


def report(flags: Flags, study: Study) -> None:
    """Write report.html again."""
    from emulant.cli import commands

    commands.report(flags, study)


def _add_job(app: typer.Typer, name: str, chosen: bool) -> None:
    def run(flags: Flags, study: Study) -> None:
        from emulant.cli import commands

        commands.run_job(flags, study, name)

    function = command(
        {"design": design}.get(name, run), FLAGS, [JOBS[name]().settings] if chosen else []
    )
    app.command(name, help=JOBS[name].__doc__)(function)


def make_app(chosen: str | None = None) -> typer.Typer:
    """Only the chosen command gets the flags of its settings, since reading those loads its job."""
    app = typer.Typer(
        callback=_top,
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    app.command()(command(demo, ("workers", "seed", "json")))
    app.command()(command(example, ()))
    app.command()(command(check, ("out", "workers", "seed", "json")))
    for name in JOBS:
        _add_job(app, name, name == chosen)
    if chosen == fit.__name__:
        from emulant.emulators.options import Options
    app.command()(command(fit, ("json",), [Options] if chosen == fit.__name__ else []))
    app.command()(command(predict, ("json",)))
    every = [load().settings for load in JOBS.values()] if chosen == ask.__name__ else []
    app.command()(command(ask, _ASKING, every))
    app.command()(command(tell, ("out", "seed", "json")))
    for function in (status, report):
        app.command()(command(function, ("out", "json")))
    return app


class _Stopped(BaseException):
    """Ctrl-C or SIGTERM. The argument parser would swallow a KeyboardInterrupt."""


def _stop(number: int, _frame: object) -> None:
    signal.signal(number, signal.SIG_IGN)  # Tidying up takes a moment, and must not be cut short.
    raise _Stopped


def _show_note(
    message: Warning | str, category: type[Warning], *where: object, **_: object
) -> None:
    label = "Note" if issubclass(category, InputWarning) else category.__name__
    print(f"{label}: {message}", file=sys.stderr)


def main() -> None:
    warnings.showwarning = _show_note
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    for stream in (sys.stdout, sys.stderr):  # Names may be in any script, whatever the locale.
        getattr(stream, "reconfigure", dict)(encoding="utf-8", errors="replace")
    try:
        make_app(next((word for word in sys.argv[1:] if word[:1] != "-"), None))(
            prog_name="emulant"
        )
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except _Stopped:
        sys.exit("\nStopped. Every finished run is recorded; give the same command to resume.")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (OSError, MemoryError) as error:
        sys.exit(
            f"Error: {error or 'Memory ran out.'}\nFinished runs are kept; give the same command "
            "to resume."
        )
