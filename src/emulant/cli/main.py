"""The `emulant` command: its arguments and exit codes. Heavy imports wait until a command runs."""

import importlib
import os
import signal
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from emulant import __version__
from emulant.errors import InputError, InputWarning

app = typer.Typer(
    help="Emulate and calibrate slow, stochastic simulators. Start with: emulant demo",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _option(help: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, show_default=False)


Study = Annotated[Path, typer.Argument(help="The study file.", show_default=False)]
Out = Annotated[
    Path | None, _option("The results folder; by default beside the study.", metavar="DIR")
]
Workers = Annotated[
    int | None, _option("Runs at a time; by default one for each core.", metavar="N")
]
Seed = Annotated[int | None, _option("In place of the study's seed.", metavar="N")]
Json = Annotated[bool, _option("Print the result as JSON.", "--json")]
Runs = Annotated[Path | None, _option("A table of runs already made.", metavar="TABLE")]
Scheduler = Annotated[str | None, _option("Run on this Dask scheduler.", metavar="ADDRESS")]
OnChange = Annotated[
    str | None,
    _option(
        "What to do with stored runs if the simulator or parameters changed.", metavar="keep|fresh"
    ),
]
Waves = Annotated[
    int | None, _option("How many waves; by default until more would not help.", metavar="N")
]
Points = Annotated[int | None, _option("Points in each wave, or in the design.", metavar="N")]
Confirm = Annotated[
    int | None, _option("Points run in the final region, to measure its yield.", metavar="N")
]
Budget = Annotated[int | None, _option("The most runs to make.", metavar="N")]
Batch = Annotated[int | None, _option("Points chosen at a time.", metavar="N")]
Draws = Annotated[int | None, _option("How many parameter sets.", metavar="N")]
Method = Annotated[str | None, _option("How to choose points; a wrong name lists them.")]
Tolerance = Annotated[float | None, _option("The error to stop at, as a share of the output's sd.")]
Quantity = Annotated[str | None, _option("An output or expression.")]
Gamma = Annotated[float | None, _option("The variance that still counts as linear.")]
Trajectories = Annotated[int | None, _option("How many; 10 by default.", metavar="N")]


def _run(function: str, *arguments: Any) -> None:
    module, name = function.split(".")
    getattr(importlib.import_module(f"emulant.cli.{module}"), name)(*arguments)


def _version(asked: bool) -> None:
    if asked:
        print(f"emulant {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    out: Annotated[Path, typer.Option(help="The results folder.", metavar="DIR")] = Path(
        "demo-results"
    ),
    workers: Workers = None,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Calibrate a model to the real 1978 influenza counts."""
    _run("commands.demo", locals())


@app.command()
def example(
    name: Annotated[
        str, typer.Argument(help="Such as influenza or seirs; a wrong name lists them.")
    ],
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
) -> None:
    """Write a study and its model, to start from."""
    _run("commands.example", locals())


@app.command()
def check(
    study: Study, out: Out = None, workers: Workers = None, seed: Seed = None, json: Json = False
) -> None:
    """Check a study, and try one run."""
    _run("commands.check", locals())


@app.command()
def calibrate(
    study: Study,
    waves: Waves = None,
    points: Points = None,
    confirm: Confirm = None,
    runs: Runs = None,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = None,
    on_change: OnChange = None,
    json: Json = False,
) -> None:
    """Find every parameter set that fits the targets."""
    _run("commands.run_job", locals(), "calibrate")


@app.command()
def optimize(
    study: Study,
    budget: Budget = None,
    batch: Batch = None,
    minimize: Quantity = None,
    maximize: Quantity = None,
    runs: Runs = None,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = None,
    on_change: OnChange = None,
    json: Json = False,
) -> None:
    """Find the set that fits best, or the best policy."""
    _run("commands.run_job", locals(), "optimize")


@app.command()
def project(
    study: Study,
    draws: Draws = None,
    budget: Budget = None,
    runs: Runs = None,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = None,
    on_change: OnChange = None,
    json: Json = False,
) -> None:
    """Compare scenarios over the posterior."""
    _run("commands.run_job", locals(), "project")


@app.command()
def emulate(
    study: Study,
    budget: Budget = None,
    tolerance: Tolerance = None,
    batch: Batch = None,
    method: Method = None,
    runs: Runs = None,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = None,
    on_change: OnChange = None,
    json: Json = False,
) -> None:
    """Build an accurate emulator from few runs."""
    _run("commands.run_job", locals(), "emulate")


@app.command()
def screen(
    study: Study,
    trajectories: Trajectories = None,
    gamma: Gamma = None,
    runs: Runs = None,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = None,
    on_change: OnChange = None,
    json: Json = False,
) -> None:
    """Find which inputs matter, by Morris's method."""
    _run("commands.run_job", locals(), "screen")


@app.command()
def sensitivity(
    study: Study,
    budget: Budget = None,
    tolerance: Tolerance = None,
    batch: Batch = None,
    runs: Runs = None,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = None,
    on_change: OnChange = None,
    json: Json = False,
) -> None:
    """Share out the variance among the inputs."""
    _run("commands.run_job", locals(), "sensitivity")


@app.command()
def design(
    study: Study,
    points: Points = None,
    method: Method = None,
    run: Annotated[bool, _option("Make the runs too.", "--run")] = False,
    runs: Runs = None,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = None,
    on_change: OnChange = None,
    json: Json = False,
) -> None:
    """Print where to run first, as CSV."""
    _run("commands.design", locals())


@app.command()
def fit(
    table: Annotated[Path, typer.Argument(help="A table of runs.", show_default=False)],
    inputs: Annotated[
        str | None, _option("Columns, as a,b or in*; by default the rest.", metavar="NAMES")
    ] = None,
    outputs: Annotated[str | None, _option("Likewise.", metavar="NAMES")] = None,
    out: Annotated[
        Path | None, _option("Where to save it; by default beside the table.", metavar="DIR")
    ] = None,
    model: Annotated[
        str, typer.Option(help="Or gp, hetgp, additive, treed, bart, boosted.")
    ] = "auto",
    kernel: Annotated[str | None, _option("Such as matern52 or squared_exponential.")] = None,
    trend: Annotated[str | None, _option("constant, linear, quadratic or cubic.")] = None,
    transform: Annotated[str | None, _option("none, log, sqrt or logit.")] = None,
    noise: Annotated[str | None, _option("Such as none, constant or coupled.")] = None,
    method: Annotated[str | None, _option("map, ml or hmc.")] = None,
    order: Annotated[int | None, _option("For additive: the most inputs in a term.")] = None,
    measure: Annotated[str | None, _option("For additive: uniform or normal.")] = None,
    tuning: Annotated[str | None, _option("For additive: joint or two_stage.")] = None,
    categorical: Annotated[
        str | None, _option("Inputs whose numbers are labels.", metavar="NAMES")
    ] = None,
    folds: Annotated[
        int | None, _option("Validate by refitting on this many folds.", metavar="N")
    ] = None,
    test: Annotated[
        Path | None, _option("Validate on these held-out runs.", metavar="TABLE")
    ] = None,
    seed: Annotated[int | None, _option("For folds and samplers.", metavar="N")] = None,
    json: Json = False,
) -> None:
    """Fit and validate an emulator from a table of runs."""
    _run("tables.fit", locals())


@app.command()
def predict(
    emulator: Annotated[Path, typer.Argument(help="A saved emulator.", metavar="DIR")],
    points: Annotated[Path, typer.Argument(help="A table with a column for each input.")],
    level: Annotated[float, typer.Option(help="Of the interval for one new run.")] = 0.95,
    json: Json = False,
) -> None:
    """Print an emulator's predictions, as CSV."""
    _run("tables.predict", locals())


@app.command()
def ask(
    study: Study,
    job: Annotated[str, typer.Option(help="The job that the runs are for.")] = "calibrate",
    waves: Waves = None,
    points: Points = None,
    confirm: Confirm = None,
    budget: Budget = None,
    batch: Batch = None,
    tolerance: Tolerance = None,
    method: Method = None,
    minimize: Quantity = None,
    maximize: Quantity = None,
    trajectories: Trajectories = None,
    gamma: Gamma = None,
    draws: Draws = None,
    runs: Runs = None,
    out: Out = None,
    seed: Seed = None,
    on_change: OnChange = None,
    json: Json = False,
) -> None:
    """Print the runs to make next, as CSV."""
    _run("commands.ask", locals())


@app.command()
def tell(
    study: Study,
    results: Annotated[Path, typer.Argument(help="The table from `ask`, with outputs added.")],
    out: Out = None,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Record the results of runs that were asked for."""
    _run("commands.tell", locals())


@app.command()
def status(study: Study, out: Out = None, json: Json = False) -> None:
    """Show how far a study has got."""
    _run("commands.status", locals())


@app.command()
def report(study: Study, out: Out = None, json: Json = False) -> None:
    """Write report.html again."""
    _run("commands.report", locals())


class _Stopped(BaseException):
    """Ctrl-C or SIGTERM. The argument parser would swallow a KeyboardInterrupt."""


def _stop(number: int, _frame: object) -> None:
    signal.signal(number, signal.SIG_IGN)  # Tidying up takes a moment, and must not be cut short.
    raise _Stopped


def _show_note(message: Warning | str, category: type[Warning], *where: Any, **_: Any) -> None:
    label = "Note" if issubclass(category, InputWarning) else category.__name__
    print(f"{label}: {message}", file=sys.stderr)


def main() -> None:
    warnings.showwarning = _show_note
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    for stream in (sys.stdout, sys.stderr):  # Names may be in any script, whatever the locale.
        getattr(stream, "reconfigure", dict)(encoding="utf-8", errors="replace")
    try:
        app(prog_name="emulant")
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
