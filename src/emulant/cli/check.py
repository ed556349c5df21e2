"""The `check` command: how a study was understood, and one trial run."""

import math
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from emulant.cli import studies
from emulant.cli.display import show
from emulant.cli.flags import Flags, Study
from emulant.errors import AbsentOutputError, IncompleteError, InputError, counted, naming
from emulant.files.account import accounts_to
from emulant.files.run_tables import as_runs, read_inputs, read_outcomes
from emulant.files.study_file import StudyFile, read_study
from emulant.files.tables import read_table
from emulant.files.target_tables import without_columns
from emulant.problem import readings
from emulant.problem.runs import CALIBRATE, Run
from emulant.problem.target_specs import parse_targets
from emulant.problem.targets import CORRELATION_TIME, TargetErrors, Targets
from emulant.study import tasks, upkeep
from emulant.study.registry import JOBS

_MOST_SERIES = 20  # in words. --json has them all.
_UNITS = ((86_400, "days"), (3_600, "hours"), (60, "minutes"), (1, "s"))


def check(flags: Flags, path: Study) -> None:
    accounts: list[str] = []
    with accounts_to(accounts.append):
        file = read_study(path, JOBS)
    try:
        _check(flags, path, file, accounts)
    except AbsentOutputError as error:
        if (kept := without_columns(file.targets, error.names)) is None:
            raise
        _check(flags, path, replace(file, targets=kept), accounts)


def _check(flags: Flags, path: Study, file: StudyFile, accounts: list[str]) -> None:
    simulator = studies.simulator_of(file)
    targets = Targets()
    forecasts: dict[str, tuple[int, int]] = {}
    further, methods = None, None
    for name in [name for name in JOBS if file.tables[name]] or [CALIBRATE] * bool(file.targets):
        with suppress(IncompleteError):
            task = studies.task_of(name, file, flags, simulator)
            targets = task.setup.study.targets or targets
            further = task.setup.further or further
            methods = task.plan.methods or methods
            forecasts |= {name: task.plan.forecast} if task.plan.forecast else {}
    with naming(path):
        if file.targets and not targets:
            targets = parse_targets(file.targets)
        shared = studies.shared_of(file, flags)
        drawn = None if file.targets else further  # With targets, the run is a calibration's.
        setup = tasks.set_up(simulator, file.parameters, targets, shared, drawn)
    if flags.runs:
        with accounts_to(accounts.append):
            runs = as_runs(read_table(flags.runs), setup.study.space, targets.required, targets)
            read_inputs(runs, setup.study.space)
            read_outcomes(runs, setup.study.space, targets.required, gaps=True)
    one_run = CALIBRATE in forecasts and "log_likelihood" not in file.tables[CALIBRATE]
    try:
        run = upkeep.check(setup, one_run and bool(targets.errorless.any()))
    except InputError as error:
        given = {*setup.study.space.names, *setup.typical}
        absent = [name for name in further.typical if name not in given] if further else []
        if named := [name for name in absent if repr(name) in str(error)]:
            remedy = f"Give it a value under [parameters] too: {named[0]} = {{ value = ... }}."
            raise InputError(f"{error}\nOnly project draws {named[0]!r}. {remedy}") from None
        raise
    errors = targets.usual_errors
    varying = setup.study.space.dimension + len(setup.typical)
    sizes = f"{varying} parameters vary, and there are {len(targets)} targets"
    stated = {"name": targets.names, "value": errors.value, "sd": errors.sd}
    table = pd.DataFrame(stated | {"slack": errors.half_width, "discrepancy": errors.discrepancy})
    found = {"parameters": setup.definition["parameters"], "targets": table, "inputs": run.inputs}
    found |= {"outputs": run.outputs, "seconds": run.outcome and run.outcome.duration}
    found["forecast"] = {name: {"fewest": a, "most": b} for name, (a, b) in forecasts.items()}
    lines = [
        _describe_forecast(name, ends, run, setup.shared.workers)
        for name, ends in forecasts.items()
    ]
    if methods:
        stochastic = setup.study.seeded or bool(run.outcome and run.outcome.drew)
        found["method"] = methods[stochastic]
        lines.insert(0, _describe_method(methods, stochastic))
    series = readings.readings(targets)
    head = [f"{path} is sound: {sizes}.", *accounts, *map(readings.describe, series[:_MOST_SERIES])]
    show(
        flags,
        found | {"tables": accounts, "series": series},
        [*head, *_describe_trial(run, targets), *lines],
    )


def _describe_method(methods: tuple[str, str], stochastic: bool) -> str:
    likely, other = methods[stochastic], methods[not stochastic]
    unless = f", or {other} if repeated runs {'are equal' if stochastic else 'differ'}"
    return f"calibrate will use the {likely} method{unless if other != likely else ''}."


def _describe_forecast(job: str, runs: tuple[int, int], trial: Run, workers: object) -> str:
    text = f"{job} should make {' to '.join(dict.fromkeys(f'{each:,}' for each in runs))} runs"
    if not (trial.outcome and trial.outcome.duration and isinstance(workers, int)):
        return f"{text}."
    seconds = [each * trial.outcome.duration / workers for each in runs]
    size, unit = next((s, u) for s, u in _UNITS if seconds[1] >= 2 * s or s == 1)
    time = " to ".join(dict.fromkeys(f"{math.ceil(each / size):,}" for each in seconds))
    pace = f"At this run's pace, on {counted(workers, 'worker')}, they take {time} {unit}"
    return f"{text}. {pace}; the analysis adds to that."


def _describe_trial(run: Run, targets: Targets) -> list[str]:
    if run.outcome is None:
        return ["It names no simulator, so no run was tried. Use --runs, or `ask` and `tell`."]
    errors = targets.usual_errors
    sized = (each for each in targets.each if set(each.estimated) - {CORRELATION_TIME})
    estimated = {name for each in sized for name in each.output.columns}
    wanted = {
        name: _describe_target(errors[j], targets.errorless[j] or name in estimated)
        for j, name in enumerate(targets.names)
    }
    rows = {name: (f"{value:.6g}", wanted.get(name, "")) for name, value in run.outputs.items()}
    table = pd.DataFrame(rows, ["output", "target"]).T.to_string(max_rows=60)
    at = (f"{k} = {v if isinstance(v, str) else format(v, '.4g')}" for k, v in run.inputs.items())
    legend = ["± is three sds, with any discrepancy; or it reaches a target's hard limits."]
    took = f"One run took {run.outcome.duration:.3g} s, at {', '.join(at)}:"
    return [took, table, *legend * ("±" in table)]


def _describe_target(errors: TargetErrors, unstated: bool) -> str:
    if unstated:
        return f"{errors.value:.6g}"
    if errors.one_sided:
        return f"{'≤' if errors.sd_below > errors.sd_above else '≥'} {errors.value:.6g}"
    return f"{errors.value:.6g} ± {3 * errors.scale:.3g}"
