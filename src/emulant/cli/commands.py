"""The commands that work on a study."""

import sys
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import asdict, replace
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from emulant.calibration import comparison
from emulant.cli import studies, tables
from emulant.cli.check import check
from emulant.cli.display import show, show_progress, show_table
from emulant.cli.flags import FLAGS, Flags, Study, argument, command, option
from emulant.emulators.options import Options
from emulant.errors import InputError, check_choice, listing, notify
from emulant.files.study_file import StudyFile, read_study, results_folder
from emulant.problem.runs import CALIBRATE, DESIGN, runs_table
from emulant.report.page import write_figures, write_report
from emulant.study import tasks, upkeep
from emulant.study.registry import JOBS
from emulant.study.result import findings_of
from emulant.study.stored_results import finished_result

Making = Annotated[bool, option("Make the runs too.", None, "--run")]
Folder = Annotated[Path, option("The results folder.", "DIR")]
Example = Annotated[str, argument("Such as influenza or seirs; a wrong name lists them.")]
JobName = Annotated[str, typer.Option("--job", help="The job that the runs are for.")]
Figures = Annotated[str | None, option("Write each figure to figures/ too.", "pdf|svg|png")]
Width = Annotated[float | None, option("Of those files; 183 by default, or 89 for a column.", "MM")]
Folders = Annotated[list[Path], argument("Results folders, or study files.", "DIR...")]
Results = Annotated[Path, argument("The table from `ask`, with outputs added.")]


def load_command(name: str) -> Callable[..., None]:
    """The command of this name, with its flags."""

    def job(flags: Flags, path: Study) -> None:
        run_job(flags, path, name)

    if name in JOBS:
        return command(design if name == DESIGN else job, FLAGS, [JOBS[name]().settings])
    of_every_job = [load().settings for load in JOBS.values()] if name == "ask" else []
    commands = (
        command(demo, ("workers", "seed", "json")),
        command(example, ()),
        command(check, ("runs", "out", "workers", "seed", "json")),
        command(compare, ("json",)),
        command(tables.fit, ("json",), [Options]),
        command(tables.predict, ("json",)),
        command(ask, ("runs", "out", "seed", "on_change", "retry_failed", "json"), of_every_job),
        command(tell, ("out", "seed", "json")),
        command(status, ("out", "json")),
        command(report, ("out", "json")),
    )
    return next(each for each in commands if each.__name__ == name)


def run_job(flags: Flags, path: Path, name: str) -> None:
    file = read_study(path, JOBS)
    result, page = _carry_out(flags, name, file, studies.simulator_of(file))
    show(flags, result.summary, [*file.about, *result.summary["answer"], f"Report: {page}"])


def design(flags: Flags, path: Study, run: Making = False) -> None:
    file = read_study(path, JOBS)
    simulator = studies.simulator_of(file) if run else None
    if run and simulator is None:
        raise InputError(f"{path} names no simulator. Add one, or use: emulant ask --job design")
    show_table(flags, _carry_out(flags, DESIGN, file, simulator)[0].table)


def _carry_out(flags: Flags, name: str, file: StudyFile, simulator: object) -> tuple[Any, Path]:
    task = studies.task_of(name, file, flags, simulator)
    with (
        show_progress() as progress,
        studies.workers_of(file, flags, progress.say) if simulator else nullcontext() as executor,
    ):
        if executor:
            shared = replace(task.setup.shared, workers=executor)
            task = replace(task, setup=replace(task.setup, shared=shared))
        result = tasks.carry_out(task, progress, isolate=True, about=file.about)
        return result, write_report(studies.folder_of(flags, file.path), result)


def demo(flags: Flags, out: Folder = Path("demo-results")) -> None:
    with resources.as_file(studies.EXAMPLES / "influenza.toml") as path:
        run_job(replace(flags, out=out), path, "calibrate")


def example(flags: Flags, name: Example, folder: Annotated[Path, argument(None, "DIR")]) -> None:
    written = studies.write_example(name, folder)
    show(flags, None, [*(f"Wrote {path}" for path in written), f"Next: emulant check {written[0]}"])


def ask(flags: Flags, path: Study, name: JobName = "calibrate") -> None:
    file = read_study(path, JOBS)
    try:  # Whether the simulator takes a seed decides the replicates, so it is used if it loads.
        task = studies.task_of(name, file, flags, studies.simulator_of(file))
    except InputError as error:
        task = studies.task_of(name, file, flags, None)
        notify(f"{error} It is not needed to ask for runs, but set replicates if it is stochastic.")
    with show_progress() as progress:
        pending = tasks.ask(task, progress)
    others = {run.job for run in pending} - {name, task.job.also_asks}
    if others:
        notify(f"These runs were asked for by {listing(others)}. Tell their results first.")
    drawn = [name for run in pending for name in run.inputs]
    names = list(dict.fromkeys([*task.setup.study.space.names, *drawn]))
    show_table(flags, runs_table(pending, names)[["run", "seed", *names]])
    then = f"Add a column for each output, and give it to: emulant tell {path} RESULTS"
    done = f"No more runs are needed. For the results: emulant {name} {path}"
    print(f"{len(pending):,} runs are wanted. {then}" if pending else done, file=sys.stderr)


def tell(flags: Flags, path: Study, results: Results) -> None:
    told = upkeep.tell(studies.folder_of(flags, read_study(path, JOBS).path), results)
    counts = [f"Recorded {told.recorded:,} runs"]
    if told.repeated:
        counts.append(f"{told.repeated:,} were known already")
    if told.unfinished:
        counts.append(f"{told.unfinished:,} lack an output, and wait")
    left = f"{told.pending:,} are still wanted." if told.pending else "None is pending; ask again."
    show(flags, asdict(told), [f"{'; '.join(counts)}. {left}"])


def compare(flags: Flags, folders: Folders) -> None:
    results = {str(p): results_folder(p) if p.suffix == ".toml" else p for p in folders}
    table = comparison.compare({name: _calibration_in(path) for name, path in results.items()})
    forms = {"log_evidence": "{:,.2f}", "se": "{:.2f}", "probability": "{:.3g}"}
    text = table.to_string(index=False, formatters={k: v.format for k, v in forms.items()})
    caveat = "The probabilities assume that one of these is true, and depend on their priors."
    show(flags, table, [text, caveat])


def _calibration_in(folder: Path) -> Any:
    return findings_of(finished_result(folder, CALIBRATE))


def status(flags: Flags, path: Study) -> None:
    found = upkeep.status(studies.folder_of(flags, path))
    counts = "{runs:,} runs, of which {failed:,} failed and {pending:,} are pending".format(**found)
    lines = [f"{counts}; {found['simulator_seconds']:,.1f} s in the simulator."]
    if found["runs"]:
        lines.append(pd.DataFrame(found["batches"]).to_string(index=False, max_rows=30))
    lines += [f"{each['runs']:,} failed with: {each['error']}" for each in found["failures"]]
    unfinished = "The job has not finished. If it is not running, give its command again to resume."
    show(flags, found, [*lines, *(found["answer"] or [unfinished])])


def report(flags: Flags, path: Study, figures: Figures = None, width: Width = None) -> None:
    folder = studies.folder_of(flags, path)
    files = []
    if figures is not None or width is not None:
        kind = check_choice(figures or "pdf", ("pdf", "svg", "png"), "--figures")
        files = write_figures(folder, kind, width)
    page = write_report(folder)
    lines = [*(f"Wrote {each}" for each in files), f"Report: {page}"]
    show(flags, {"report": page, "figures": files}, lines)
