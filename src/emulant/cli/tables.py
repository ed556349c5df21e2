"""The commands that work on tables alone: fit and predict."""

import csv
import fnmatch
import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import pandas as pd

from emulant.cli.display import show, show_table
from emulant.cli.flags import Flags, argument, option
from emulant.emulators import storage
from emulant.emulators.emulator import Emulator, fitted_of
from emulant.emulators.from_tables import fit_tables
from emulant.emulators.options import Options
from emulant.errors import InputError, listing, naming, notify
from emulant.files.account import account, accounts_to
from emulant.files.steps import find_steps, refuse_totals
from emulant.files.tables import ROW_NAMES, Table, read_table
from emulant.problem.runs import COLUMNS
from emulant.progress import reporting_to
from emulant.report.learning import FIT_REPORT, Validated
from emulant.report.page import write_report
from emulant.study.result import Result, export_result


def fit(
    flags: Flags,
    path: Annotated[Path, argument("A table of runs.", "TABLE")],
    inputs: Annotated[str, option("Columns, as a,b or in*; by default the rest.", "NAMES")] = "",
    outputs: Annotated[str, option("Likewise.", "NAMES")] = "",
    out: Annotated[Path | None, option("Where to save it; else beside the table.", "DIR")] = None,
    categorical: Annotated[str, option("Inputs whose numbers are labels.", "NAMES")] = "",
    folds: Annotated[int | None, option("Validate by refitting on this many folds.", "N")] = None,
    test: Annotated[Path | None, option("Validate on these held-out runs.", "TABLE")] = None,
) -> None:
    table = read_table(path)
    x_names, y_names = _roles(table, _named(table, inputs), _named(table, outputs))
    refuse_totals(table)
    if steps := find_steps(table, [table.require(name) for name in x_names]):
        fact = f"{path} has a row for each {steps[0]} of a run, which would be taken as replicates"
        raise InputError(f"{fact}. Add {steps[0]!r} to --inputs, or keep one row a run.")
    with accounts_to(partial(print, file=sys.stderr)):
        account(table, {"inputs": map(table.require, x_names), "outputs": y_names})
    x = table.frame(x_names)
    y = _outputs(table, y_names)
    labels = _named(table, categorical)
    with naming(table.source), reporting_to(partial(print, file=sys.stderr)):
        options = Options.parse(flags.settings, "fit")
        emulator = fit_tables(x, y, options, labels)
    folder = out or path.with_name(f"{path.stem}-emulator")
    emulator.save(folder)
    held = read_table(test) if test else None
    x, y = (held.frame(x_names), _outputs(held, y_names)) if held else (None, None)
    validation = emulator.validate(x, y, folds)
    result = Result("fit", FIT_REPORT, Validated(fitted_of(emulator), validation), (), options.seed)
    export_result(result, folder, ())
    saved = f"Saved in {folder}. Report: {write_report(folder, result)}"
    show(flags, result.summary, [repr(emulator), repr(validation), saved])


def _roles(table: Table, inputs: list[str], outputs: list[str]) -> tuple[list[str], list[str]]:
    if not inputs and not outputs:
        hint = f"There are: {listing(table.columns)}."
        raise InputError(f"Say which columns are which, with --inputs and --outputs. {hint}")
    taken = {*map(table.require, (*inputs, *outputs)), *COLUMNS, ROW_NAMES, "[run number]"}
    rest = [name for name in table.columns if name not in taken]
    inputs = inputs or rest
    outputs = outputs or rest
    both = [name for name in inputs if name in outputs]
    if both:
        raise InputError(f"{listing(both)} cannot be both an input and an output.")
    return inputs, outputs


def predict(
    flags: Flags,
    folder: Annotated[Path, argument("A saved emulator.", "DIR")],
    path: Annotated[Path, argument("A table with a column for each input.", "POINTS")],
    level: Annotated[float, option("Of the interval for one new run; else 0.95.", None)] = 0.95,
) -> None:
    within = folder / "emulator"  # where a study keeps its own
    emulator = Emulator(storage.load(within if (within / storage.STRUCTURE).exists() else folder))
    points = read_table(path).frame(emulator.inputs)
    with naming(path):
        prediction = emulator.predict(points)
    outside = points.index[prediction.outside]
    if len(outside):
        which = f"{len(outside):,} points (rows {listing(outside, 5)}) are outside the ranges"
        notify(f"{which} that the emulator was trained on. Trust it less there.")
    show_table(flags, pd.concat([points.reset_index(drop=True), prediction.table(level)], axis=1))


def _named(table: Table, text: str) -> list[str]:
    """Columns from a list with commas, in which `*` matches anything."""
    names: list[str] = []
    for name in next(csv.reader([text], skipinitialspace=True)) if text else ():
        pattern = name.replace("[", "[[]") if "*" in name and not table.find(name) else None
        found = (pattern and fnmatch.filter(table.columns, pattern)) or [table.require(name)]
        names += [name] if name.startswith("#") and not pattern else found
    return list(dict.fromkeys(names))


def _outputs(table: Table, names: list[str]) -> pd.DataFrame:
    return pd.DataFrame({name: table.numbers(name) for name in names}, index=table.lines)
