"""Small verbs that look at a study or add to it: check, status and tell."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from emulant.arrays import generator
from emulant.errors import InputError
from emulant.files.tables import read_table
from emulant.problem.runs import Run, rows
from emulant.problem.space import parse_space
from emulant.problem.target_specs import refuse_errorless
from emulant.problem.times import split_name
from emulant.sampling.feasible import feasible_points
from emulant.study import by_hand
from emulant.study.exports import export_runs, spare_fuller_export
from emulant.study.loop import describe_failure, mention_unread, require_outputs
from emulant.study.opening import open_record
from emulant.study.record import hold, run_seed
from emulant.study.result import run_counts
from emulant.study.tasks import Setup, needing, runner_for

_QUICK = 30  # seconds


def check(setup: Setup, must_scatter: bool) -> Run:
    """Try a run near the middle of the ranges. It is not recorded."""
    study = setup.study
    space = setup.study.space.boxed()
    middle = np.full((1, space.dimension), 0.5)
    if space.constraints and space.varying:
        points = feasible_points(space, 200, generator(study.seed, "check"))
        middle = points.mean(axis=0, keepdims=True)
        if space.violation(middle)[0] > 0:
            middle = points[[((points - middle) ** 2).sum(axis=1).argmin()]]
    inputs = {**next(iter(rows(space.table(middle))), {}), **setup.typical}
    run = Run(0, "check", 0, 0, 1, run_seed(study.seed, 0), inputs)
    if setup.simulator is None:
        return run
    with runner_for(needing(setup, study.targets.required), isolate=True) as runner:
        run = replace(run, outcome=runner.start(run).result())
        # A first run often pays for imports and compiling, so a quick one is timed again.
        if run.outcome and run.status == "ok" and (run.outcome.duration or 0) < _QUICK:
            again = runner.start(replace(run, seed=run_seed(study.seed, 1))).result()
            # One that takes a seed may scatter elsewhere, and `calibrate` tries more points.
            if must_scatter and not study.seeded and again.outputs == run.outputs:
                refuse_errorless(study.targets)
            run = replace(run, outcome=replace(run.outcome, duration=again.duration))
    if run.status == "failed":
        raise InputError(f"The simulator failed. {describe_failure(run)}")
    mention_unread(run, set())
    require_outputs(run, study.targets.required)
    return run


def status(folder: Path) -> dict[str, Any]:
    """How far a study has got. It is safe while another process is writing."""
    with open_record(folder, create=False, upgrade=False) as record:
        runs = record.runs
        latest = list(record.jobs.values())[-1:]
    counts = Counter((run.job, run.wave, run.status) for run in runs)
    batches = [
        {"job": job, "wave": wave} | {s: counts[job, wave, s] for s in ("ok", "failed", "pending")}
        for job, wave in dict.fromkeys((job, wave) for job, wave, _ in counts)
    ]
    answer = latest[0].answer if latest and latest[0].runs == len(runs) else []
    return run_counts(runs) | {"batches": batches, "answer": answer}


def tell(folder: Path, results: Path) -> by_hand.Told:
    """Results belong to the runs that were asked for, whatever has changed in the study since."""
    table = read_table(results)
    with hold(folder), open_record(folder, create=False) as record:
        if not record.runs:
            raise InputError(f"No runs have been asked for in {folder}. Use `emulant ask`.")
        asked = record.definitions[(record.pending or record.runs)[-1].definition - 1]
        drawn = {name: {"value": 0} for run in record.pending for name in run.inputs}
        space = parse_space(drawn | asked["parameters"], must_vary=False)
        series = {name: split_name(name)[0] for name in table.columns}
        required = [
            column
            for name in asked["outputs"]
            for column in [key for key, own in series.items() if own == name] or [name]
        ]
        told = by_hand.tell(record, table, space, required)
        spare_fuller_export(folder, len(record.runs))
        export_runs(folder, record.runs)
    return told
