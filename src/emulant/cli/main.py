"""The `emulant` command: its arguments and exit codes. Heavy imports wait until a command runs."""

import os
import signal
import sys
import warnings
from typing import Annotated

import typer

import emulant.jobs  # noqa: F401  Registers them.
from emulant import __version__
from emulant.errors import InputError, InputWarning
from emulant.study.registry import JOBS

_BEFORE_JOBS = {
    "demo": "Calibrate a model to the real 1978 influenza counts.",
    "example": "Write a study and its model, to start from.",
    "check": "Check a study, and try one run.",
}
_AFTER_JOBS = {
    "compare": "Say which calibrated model the data prefer.",
    "fit": "Fit and validate an emulator from a table of runs.",
    "predict": "Print an emulator's predictions, as CSV.",
    "ask": "Print the runs to make next, as CSV.",
    "tell": "Record the results of runs that were asked for.",
    "status": "Show how far a study has got.",
    "report": "Write report.html again, and its figures as files.",
}


def _version(asked: bool) -> None:
    if asked:
        print(f"emulant {__version__}")
        raise typer.Exit


_VERSION = typer.Option("--version", callback=_version, help="Print the version.")


def _top(version: Annotated[bool, _VERSION] = False) -> None:
    """Emulate and calibrate slow, stochastic simulators. Start with: emulant demo"""


def make_app(chosen: str | None = None) -> typer.Typer:
    """Only the chosen command is loaded, so that listing them all is quick."""
    app = typer.Typer(callback=_top, no_args_is_help=True, add_completion=False)
    app.pretty_exceptions_enable, app.rich_markup_mode = False, None
    jobs = {name: load.__doc__ for name, load in JOBS.items()}
    for name, text in {**_BEFORE_JOBS, **jobs, **_AFTER_JOBS}.items():
        if name == chosen:
            from emulant.cli.commands import load_command
        app.command(name, help=text)(load_command(name) if name == chosen else lambda: None)
    return app


class _Stopped(BaseException):
    """Ctrl-C or SIGTERM. The argument parser would swallow a KeyboardInterrupt."""


def _stop(number: int, _frame: object) -> None:
    signal.signal(number, signal.SIG_IGN)  # Tidying up takes a moment, and must not be cut short.
    raise _Stopped


def _show_note(message: object, category: type[Warning], *where: object, **_: object) -> None:
    label = "Note" if issubclass(category, InputWarning) else category.__name__
    print(f"{label}: {message}", file=sys.stderr)


def main() -> None:
    warnings.showwarning = _show_note
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    for stream in (sys.stdout, sys.stderr):  # Names may be in any script, whatever the locale.
        getattr(stream, "reconfigure", dict)(encoding="utf-8", errors="replace")
    chosen = next((word for word in sys.argv[1:] if word[:1] != "-"), None)
    try:
        make_app(chosen)(prog_name="emulant")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except _Stopped:
        sys.exit("\nStopped. Every finished run is recorded; give the same command to resume.")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (OSError, MemoryError) as error:
        remedy = "Finished runs are kept; give the same command to resume."
        sys.exit(f"Error: {error or 'Memory ran out.'}\n{remedy}")
