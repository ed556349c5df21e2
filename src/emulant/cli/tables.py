"""The commands that work on tables alone: fit and predict."""

import csv
import fnmatch
from pathlib import Path

import pandas as pd

from emulant.cli.flags import Flags
from emulant.cli.printing import show, show_table
from emulant.emulators import storage
from emulant.emulators.emulator import Emulator, fitted_of
from emulant.emulators.from_tables import fit_tables
from emulant.emulators.options import Options
from emulant.errors import InputError, listing, notify
from emulant.files.tables import ROW_NAMES, Table, read_table
from emulant.problem.runs import COLUMNS
from emulant.report.learning import FIT_REPORT, Validated
from emulant.report.page import write_report
from emulant.study.result import Result, export_result


def fit(
    flags: Flags,
    path: Path,
    columns: tuple[str, str, str],
    out: Path | None,
    folds: int | None,
    test: Path | None,
) -> None:
    table = read_table(path)
    inputs, outputs, categorical = (_named(table, text) for text in columns)
    if not inputs and not outputs:
        raise InputError(
            "Say which columns are which, with --inputs and --outputs. There are: "
            f"{listing(table.columns)}."
        )
    rest = [name for name in table.columns if name not in {*inputs, *outputs, *COLUMNS, ROW_NAMES}]
    inputs, outputs = inputs or rest, outputs or rest
    both = [name for name in inputs if name in outputs]
    if both:
        raise InputError(f"{listing(both)} cannot be both an input and an output.")
    x, y = table.frame(inputs), _outputs(table, outputs)
    try:
        options = Options.parse(flags.settings, "fit")
        emulator = fit_tables(x, y, options, categorical)
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from error
    folder = out or path.with_name(f"{path.stem}-emulator")
    emulator.save(folder)
    held = read_table(test) if test else None
    x, y = (held.frame(inputs), _outputs(held, outputs)) if held else (None, None)
    validation = emulator.validate(x, y, folds)
    result = Result("fit", FIT_REPORT, Validated(fitted_of(emulator), validation), (), options.seed)
    export_result(result, folder, ())
    saved = f"Saved in {folder}. Report: {write_report(folder, result)}"
    show(flags, result.summary, [repr(emulator), repr(validation), saved])


def predict(flags: Flags, folder: Path, path: Path, level: float) -> None:
    within = folder / "emulator"  # where a study keeps its own
    emulator = Emulator(storage.load(within if (within / storage.STRUCTURE).exists() else folder))
    points = read_table(path).frame(emulator.inputs)
    try:
        prediction = emulator.predict(points)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    outside = points.index[prediction.outside]
    if len(outside):
        notify(
            f"{len(outside):,} points (rows {listing(outside, 5)}) are outside the ranges that the "
            "emulator was trained on. Trust it less there."
        )
    show_table(flags, pd.concat([points.reset_index(drop=True), prediction.table(level)], axis=1))


def _named(table: Table, text: str) -> list[str]:
    """Columns from a list with commas, in which `*` matches anything."""
    names: list[str] = []
    for name in next(csv.reader([text], skipinitialspace=True)) if text else ():
        pattern = name.replace("[", "[[]") if "*" in name and not table.find(name) else None
        names += (pattern and fnmatch.filter(table.columns, pattern)) or [table.require(name)]
    return list(dict.fromkeys(names))


def _outputs(table: Table, names: list[str]) -> pd.DataFrame:
    return pd.DataFrame({name: table.numbers(name) for name in names}, index=table.lines)
