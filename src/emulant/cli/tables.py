"""The commands that work on tables alone: fit and predict."""

import csv
import fnmatch

import pandas as pd

from emulant.cli.printing import Flags, show, show_table
from emulant.emulators.storage import STRUCTURE
from emulant.errors import InputError, listing, notify
from emulant.files.tables import ROW_NAMES, Table, read_table
from emulant.jobs import fit as fitting
from emulant.jobs.fit_result import FitResult
from emulant.jobs.result import save_result
from emulant.problem.runs import COLUMNS

_OPTIONS = ("kernel", "trend", "transform", "noise", "method", "order", "measure", "tuning")


def fit(flags: Flags) -> None:
    from emulant.report.page import write_report  # Matplotlib is slow to import.

    table = read_table(flags["table"])
    inputs, outputs = _named(table, flags["inputs"]), _named(table, flags["outputs"])
    if not inputs and not outputs:
        raise InputError(
            "Say which columns are which, with --inputs and --outputs. There are: "
            f"{listing(table.columns)}."
        )
    rest = [name for name in table.columns if name not in {*inputs, *outputs, *COLUMNS, ROW_NAMES}]
    inputs, outputs = inputs or rest, outputs or rest
    if both := [name for name in inputs if name in outputs]:
        raise InputError(f"{listing(both)} cannot be both an input and an output.")
    options = {key: flags[key] for key in _OPTIONS}
    try:
        emulator = fitting.fit(
            table.frame(inputs),
            _outputs(table, outputs),
            flags["model"],
            categorical=_named(table, flags["categorical"]),
            seed=flags["seed"] or 0,
            **options,
        )
    except InputError as error:
        raise InputError(
            str(error) if table.source in str(error) else f"{table.source}: {error}"
        ) from error
    folder = flags["out"] or flags["table"].with_name(f"{flags['table'].stem}-emulator")
    emulator.save(folder)
    held = read_table(flags["test"]) if flags["test"] else None
    x, y = (held.frame(inputs), _outputs(held, outputs)) if held else (None, None)
    validation = emulator.validate(x, y, flags["folds"])
    result = FitResult(emulator, validation, flags["seed"] or 0)
    save_result(result, folder, ())
    lines = [repr(emulator), repr(validation), f"Saved in {folder}. Report: {write_report(folder)}"]
    show(flags, result.summary, lines)


def predict(flags: Flags) -> None:
    folder = flags["emulator"]
    emulator = fitting.load(
        folder / "emulator" if (folder / "emulator" / STRUCTURE).exists() else folder
    )
    points = read_table(flags["points"]).frame(emulator.inputs)
    try:
        prediction = emulator.predict(points)
    except InputError as error:
        raise InputError(f"{flags['points']}: {error}") from error
    if prediction.outside.any():
        notify(
            f"{prediction.outside.sum():,} points (rows "
            f"{listing(points.index[prediction.outside], 5)}) "
            "are outside the ranges that the emulator was trained on. Trust it less there."
        )
    show_table(
        flags, pd.concat([points.reset_index(drop=True), prediction.table(flags["level"])], axis=1)
    )


def _named(table: Table, text: str | None) -> list[str]:
    """Columns from a list with commas, in which `*` matches anything."""
    names: list[str] = []
    for name in next(csv.reader([text], skipinitialspace=True)) if text else ():
        pattern = name.replace("[", "[[]") if "*" in name and not table.find(name) else None
        names += (pattern and fnmatch.filter(table.columns, pattern)) or [table.require(name)]
    return list(dict.fromkeys(names))


def _outputs(table: Table, names: list[str]) -> pd.DataFrame:
    return pd.DataFrame({name: table.numbers(name) for name in names}, index=table.lines)
