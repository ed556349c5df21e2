"""The commands that work on a study."""

import sys
from contextlib import nullcontext
from dataclasses import asdict, replace
from importlib import resources
from typing import Any

import pandas as pd

from emulant.cli import studies
from emulant.cli.display import show_progress
from emulant.cli.printing import Flags, show, show_table
from emulant.errors import InputError, listing, notify
from emulant.files.study_file import StudyFile, read_study
from emulant.jobs import job as jobs
from emulant.jobs import upkeep
from emulant.problem.runs import runs_table


def run_job(flags: Flags, name: str) -> None:
    file = read_study(flags["study"])
    result, page = _carry_out(flags, name, file, studies.simulator_of(file))
    show(flags, result.summary, [*file.about, *result.summary["answer"], f"Report: {page}"])


def design(flags: Flags) -> None:
    file = read_study(flags["study"])
    simulator = studies.simulator_of(file) if flags["run"] else None
    if flags["run"] and simulator is None:
        raise InputError(
            f"{file.path} names no simulator. Add one, or use: emulant ask --job design"
        )
    show_table(flags, _carry_out(flags, "design", file, simulator)[0].table)


def _carry_out(flags: Flags, name: str, file: StudyFile, simulator: Any) -> tuple[Any, str]:
    job = studies.job_of(name, file, flags, simulator)
    with (
        studies.workers_of(file, flags) if simulator else nullcontext() as executor,
        show_progress() as progress,
    ):
        if executor:
            job = replace(job, study=replace(job.study, workers=executor))
        return jobs.carry_out(job, progress, isolate=True, about=file.about), _write_report(flags)


def demo(flags: Flags) -> None:
    with resources.as_file(studies.EXAMPLES / "influenza.toml") as path:
        run_job({**flags, "study": path}, "calibrate")


def example(flags: Flags) -> None:
    written = studies.write_example(flags["name"], flags["folder"])
    show(flags, None, [*(f"Wrote {path}" for path in written), f"Next: emulant check {written[0]}"])


def check(flags: Flags) -> None:
    file = read_study(flags["study"])
    study = studies.study_of(file, flags, studies.simulator_of(file))
    run = upkeep.check(study)
    lines = [
        f"{file.path} is sound: {study.space.dimension} parameters vary, and there are "
        f"{len(study.targets)} targets."
    ]
    seconds = run.outcome and run.outcome.duration
    if seconds is None:
        lines.append("It names no simulator, so no run was tried. Use --runs, or `ask` and `tell`.")
    else:
        wanted = {
            target.name: f"{target.value:.6g} ± {3 * target.scale:.3g}" for target in study.targets
        }
        table = pd.DataFrame(
            {"output": [f"{v:.6g}" for v in run.outputs.values()]}, list(run.outputs)
        )
        table["target"] = [wanted.get(name, "") for name in run.outputs]
        at = ", ".join(
            f"{name} = {v if isinstance(v, str) else format(v, '.4g')}"
            for name, v in run.inputs.items()
        )
        lines += [f"One run took {seconds:.3g} s, at {at}:", table.to_string(max_rows=60)]
    targets = [
        {key: getattr(each, key) for key in ("name", "value", "sd", "slack", "discrepancy")}
        for each in study.targets
    ]
    found = {"parameters": study.definition["parameters"], "targets": targets}
    show(flags, found | {"inputs": run.inputs, "outputs": run.outputs, "seconds": seconds}, lines)


def ask(flags: Flags) -> None:
    file = read_study(flags["study"])
    try:  # Whether the simulator takes a seed decides the replicates, so it is used if it loads.
        job = studies.job_of(flags["job"], file, flags, studies.simulator_of(file))
    except InputError as error:
        job = studies.job_of(flags["job"], file, flags, None)
        notify(f"{error} It is not needed to ask for runs, but set replicates if it is stochastic.")
    with show_progress() as progress:
        pending = jobs.ask(job, progress)
    kin = {"calibrate": "confirm", "sensitivity": "emulate"}.get(flags["job"])
    if others := {run.job for run in pending} - {flags["job"], kin}:
        notify(f"These runs were asked for by {listing(others)}. Tell their results first.")
    space = job.study.space
    table = runs_table(pending, space.names)[["run", "seed", *space.names]]
    show_table(flags, table)
    then = f"Add a column for each output, and give it to: emulant tell {file.path} RESULTS"
    done = f"No more runs are needed. For the results: emulant {flags['job']} {file.path}"
    print(f"{len(pending):,} runs are wanted. {then}" if pending else done, file=sys.stderr)


def tell(flags: Flags) -> None:
    told = upkeep.tell(studies.study_of(read_study(flags["study"]), flags, None), flags["results"])
    others = [f"{told.repeated:,} were known already"] * bool(told.repeated)
    others += [f"{told.unfinished:,} lack an output, and wait"] * bool(told.unfinished)
    left = f"{told.pending:,} are still wanted." if told.pending else "None is pending; ask again."
    show(
        flags, asdict(told), [f"{'; '.join([f'Recorded {told.recorded:,} runs', *others])}. {left}"]
    )


def status(flags: Flags) -> None:
    found = upkeep.status(studies.folder_of(flags))
    lines = [
        f"{found['runs']:,} runs, of which {found['failed']:,} failed and {found['pending']:,} are "
        f"pending; {found['simulator_seconds']:,.1f} s in the simulator.",
        *[pd.DataFrame(found["batches"]).to_string(index=False, max_rows=30)] * bool(found["runs"]),
        *(f"{each['runs']:,} failed with: {each['error']}" for each in found["failures"]),
        *(
            found["answer"]
            or ["The job has not finished. If it is not running, give its command again to resume."]
        ),
    ]
    show(flags, found, lines)


def report(flags: Flags) -> None:
    page = _write_report(flags)
    show(flags, {"report": page}, [f"Report: {page}"])


def _write_report(flags: Flags) -> str:
    from emulant.report.page import write_report  # Matplotlib is slow to import.

    return str(write_report(studies.folder_of(flags)))
