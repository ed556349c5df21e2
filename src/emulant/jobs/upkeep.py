"""Small verbs that look at a study or add to it: check, status and tell."""

from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from emulant.arrays import generator
from emulant.errors import InputError
from emulant.files.tables import read_table
from emulant.jobs.job import Study, runner_for
from emulant.jobs.result import load_report_data, run_counts
from emulant.problem.runs import Run, rows
from emulant.problem.space import parse_space
from emulant.sampling.feasible import feasible_points
from emulant.study import by_hand
from emulant.study.exports import export_runs
from emulant.study.loop import describe_failure, require_outputs
from emulant.study.record import hold, open_record, run_seed


def check(study: Study) -> Run:
    """Try one run near the middle of the ranges. It is not recorded."""
    points = feasible_points(study.space, 200, generator(study.seed, "check"))
    middle = points.mean(axis=0, keepdims=True) if study.space.constraints else points[:1] * 0 + 0.5
    if study.space.violation(middle)[0] > 0:
        middle = points[[((points - middle) ** 2).sum(axis=1).argmin()]]
    run = Run(0, "check", 0, 0, 1, run_seed(study.seed, 0), rows(study.space.table(middle))[0])
    if study.simulator is None:
        return run
    with runner_for(study, isolate=True) as runner:
        run = Run(0, "check", 0, 0, 1, run.seed, run.inputs, outcome=runner.start(run).result())
    if run.status == "failed":
        raise InputError(f"The simulator failed. {describe_failure(run)}")
    require_outputs(run, [target.name for target in study.targets])
    return run


def status(folder: Path) -> dict[str, Any]:
    """How far a study has got. It is safe while another process is writing."""
    with open_record(folder, create=False) as record:
        runs = record.runs
    counts = Counter((run.job, run.wave, run.status) for run in runs)
    batches = [
        {"job": job, "wave": wave} | {s: counts[job, wave, s] for s in ("ok", "failed", "pending")}
        for job, wave in dict.fromkeys((job, wave) for job, wave, _ in counts)
    ]
    found = run_counts(runs) | {"batches": batches, "answer": []}
    with suppress(InputError):
        if (latest := load_report_data(folder)[0])["runs"] == len(runs):
            found["answer"] = latest["answer"]
    return found


def tell(study: Study, results: Path) -> by_hand.Told:
    """Results belong to the runs that were asked for, whatever has changed in the study since."""
    assert study.folder
    table = read_table(results)
    with hold(study.folder), open_record(study.folder, create=False) as record:
        if not record.runs:
            raise InputError(f"No runs have been asked for in {study.folder}. Use `emulant ask`.")
        asked = record.definitions[(record.pending or record.runs)[-1].definition - 1]
        told = by_hand.tell(record, table, parse_space(asked["parameters"]), asked["outputs"])
        export_runs(study.folder, record.runs)
    return told
