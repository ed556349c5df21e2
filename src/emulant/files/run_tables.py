"""Tables of runs that were made elsewhere."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from emulant.errors import InputError, listing, notify
from emulant.files.account import account
from emulant.files.numerals import is_number, parse_number
from emulant.files.steps import by_run, refuse_totals
from emulant.files.tables import ROW_NAMES, Table, from_frame, read_table
from emulant.problem.labels import labelled_points
from emulant.problem.parameters import Parameter, Value
from emulant.problem.runs import COLUMNS, Inputs, Outcome, Status, output_column
from emulant.problem.space import Space
from emulant.problem.targets import Targets

_SOUND = ("ok", "success", "successful", "succeeded", "complete", "completed", "done", "finished")
_FAILED = ("failed", "fail", "failure", "error", "crashed", "timeout")
_UNFINISHED = ("pending", "running", "queued", "waiting")


def as_table(given: object, what: str, parameters: Sequence[str] = ()) -> Table:
    """A DataFrame's index counts as a column where it has the name of one of `parameters`."""
    if isinstance(given, str | Path):
        return read_table(Path(given))
    if isinstance(given, list) and given and isinstance(given[0], Mapping):
        given = pd.DataFrame(given)
    if isinstance(given, pd.DataFrame):
        levels = [name for name in given.index.names if name in parameters and name not in given]
        return from_frame(given.reset_index(levels), what)
    kind = type(given).__name__
    raise InputError(f"{what} must be a DataFrame or the path of a table, not {kind}.")


def as_points(points: object, space: Space, what: str) -> pd.DataFrame:
    """A table of points that do not contradict the study's fixed values."""
    if isinstance(points, str | Path):
        table = read_table(Path(points))
        refuse_unfixed(table, space)
        return table.frame(space.axes)
    frame = _as_frame(points, space.axes, what)
    refuse_unfixed(from_frame(frame.filter(list(space.fixed)), what), space)
    return frame


def _as_frame(points: object, names: Sequence[str], what: str) -> pd.DataFrame:
    """Points from a DataFrame, dicts, or an array in the order of `names`."""
    if (
        isinstance(points, pd.DataFrame)
        and points.columns[points.columns.duplicated()].isin(names).any()
    ):
        raise InputError(f"{what} has two columns of one parameter's name. Remove one.")
    try:
        given = dict(points.items()) if isinstance(points, pd.Series) else points
        if (frame := labelled_points(given, names, what)) is not None:
            return frame
        array = np.asarray(points, float)
        array = array[:, None] if array.ndim == 1 and len(names) == 1 else np.atleast_2d(array)
        return pd.DataFrame(array, columns=list(names), copy=False)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        form = f"an array of numbers with {len(names)} columns ({listing(names, 6)})"
        raise InputError(f"{what} must be a DataFrame, or {form}: {error}.") from error


def as_runs(table: Table, space: Space, required: Sequence[str], targets: Targets) -> Table:
    """With one row for each run, and nothing else."""
    refuse_totals(table)
    inputs = [found for name in space.names if (found := table.find(name))]
    return by_run(table, inputs, required, targets)


def read_inputs(table: Table, space: Space) -> list[Inputs]:
    """Each row's parameters. Fixed ones need no column."""
    columns = {each.name: _column(table, each) for each in space.varying}
    for name, value in space.fixed.items():
        columns[name] = [value] * len(table)
    refuse_unfixed(table, space)
    return [{name: columns[name][row] for name in space.names} for row in range(len(table))]


def refuse_unfixed(table: Table, space: Space) -> None:
    """Rows that give a fixed parameter another value are of another model."""
    for name, value in space.fixed.items():
        for row, cell in enumerate(table.texts(name) if table.find(name) else ()):
            if not stands_for(table, cell, value):
                fact = f"the study fixes this at {value}, and this row has {cell!r}"
                remedy = "Remove such rows, or let the parameter vary."
                raise InputError(f"{table.place(row, name)}: {fact}. {remedy}")


def stands_for(table: Table, cell: str, value: Value) -> bool:
    """Whether a cell may be this value, as a spreadsheet would round it or write it."""
    number = table.number(cell)
    if isinstance(value, str):
        return cell in ("", value, value.strip()) or (
            number is not None and number == table.number(value)
        )
    # A whole number may be a code or a date, whose neighbours mean something else.
    tolerance = 1e-12 if isinstance(value, int) else 1e-4
    return number is not None and math.isclose(number, value, rel_tol=tolerance)


def _column(table: Table, parameter: Parameter) -> list[Any]:
    name = parameter.name
    values = (
        read_levels(table, parameter) if parameter.categorical else table.numbers(name).tolist()
    )
    unplaced = np.flatnonzero(~np.isfinite(parameter.unit(values)))
    if unplaced.size:
        needs = f"one of {listing(parameter.levels)}" if parameter.levels else "a number"
        needs += " above zero" if parameter.log else ""
        where = table.place(unplaced[0], name)
        cell = table.texts(name)[unplaced[0]]
        raise InputError(f"{where}: {cell!r} must be {needs}. Correct or remove the row.")
    if parameter.discrete and not parameter.levels:
        if broken := [row for row, v in enumerate(values) if abs(v - round(v)) > 1e-9]:
            fact = f"{table.place(broken[0], name)}: {values[broken[0]]:g} is not a whole number"
            raise InputError(f"{fact}. Correct the row, or let the parameter take any value.")
        return [round(v) for v in values]
    if parameter.discrete and not parameter.categorical:
        return [int(v) if float(v).is_integer() else v for v in values]
    return values


def read_levels(table: Table, parameter: Parameter) -> list[Any]:
    """Each cell as the level that it stands for, which among mixed levels may be a number."""
    known: dict[object, object] = {str(level): level for level in parameter.levels}
    known |= {level: level for level in parameter.levels}
    cells = table.texts(parameter.name)
    return [known.get(cell, known.get(table.number(cell), cell)) for cell in cells]


def read_outcomes(
    table: Table, space: Space, required: Sequence[str], gaps: bool
) -> list[Outcome | None]:
    """Each row's outputs; None for a row that is not finished.

    With `gaps`, a row that lacks some required outputs counts for the rest. Without, a blank
    leaves it unfinished and NA fails it, as NaN from a simulator would.
    """
    names = _output_columns(table, space, required)
    inputs, own = (filter(None, map(table.find, each)) for each in (space.names, COLUMNS))
    account(table, {"parameters": inputs, "outputs": names, "bookkeeping": own})
    columns = {name: table.numbers(column).tolist() for column, name in names.items()}
    needed = {column: name for column, name in names.items() if not required or name in required}
    written = {name: table.columns[column] for column, name in needed.items()}
    outcomes: list[Outcome | None] = []
    for row, status in enumerate(_statuses(table)):
        outputs = {name: each[row] for name, each in columns.items() if math.isfinite(each[row])}
        lacking = [name for name in written if name not in outputs]
        blank = [name for name in lacking if not written[name][row]]
        infinite = any(math.isinf(columns[name][row]) for name in lacking)
        if status == "failed":
            outcomes.append(Outcome(outputs, f"Marked as failed in {table.place(row)}."))
        elif len(blank) == len(written) or (blank and not gaps):
            outcomes.append(None)
        elif lacking and (infinite or not gaps or len(lacking) == len(written)):
            error = f"No finite {listing(lacking)} in {table.place(row)}."
            outcomes.append(Outcome(outputs, error))
        else:
            outcomes.append(Outcome(outputs))
    return outcomes


def _output_columns(table: Table, space: Space, required: Sequence[str]) -> dict[str, str]:
    """The output that each column holds."""
    names = {table.require(output_column(name, space.names)): name for name in required}
    taken = {table.find(name) for name in (*COLUMNS, *space.names, ROW_NAMES, "error")}
    taken |= {name for name in table.columns if name in ("[run number]", "[step]")}
    for name, cells in table.columns.items():
        if name in taken or name in names:
            continue
        readable = all(parse_number(cell, table.mark) is not None for cell in cells)
        # Where no output is named, a column with a slip in it may be the one that matters.
        if readable or (not required and any(map(is_number, cells))):
            stem = name.removesuffix("_output")
            names[name] = stem if stem in space.names else name
        else:
            notify(f"{table.source}: column {name!r} is not all numbers, and was not kept.")
    return names


def _statuses(table: Table) -> list[Status]:
    statuses = table.texts("status") if table.find("status") else [""] * len(table)
    words = [status.lower() or "ok" for status in statuses]
    for row, word in enumerate(words):
        if word not in (*_SOUND, *_FAILED, *_UNFINISHED):
            fact = f"{table.place(row, 'status')} cannot be {word!r}"
            raise InputError(f"{fact}. Write ok, failed or pending, or rename the column.")
    return ["failed" if w in _FAILED else "pending" if w in _UNFINISHED else "ok" for w in words]


def read_whole_numbers(table: Table, name: str) -> list[int | None]:
    """A column such as `run` or `seed`, with None where it is blank or absent."""
    if table.find(name) is None:
        return [None] * len(table)
    values = table.numbers(name).tolist()
    for row, value in enumerate(values):
        if not math.isnan(value) and not (value.is_integer() and abs(value) < 2**63):
            raise InputError(f"{table.place(row, name)}: {value:g} is not a whole number.")
    return [None if math.isnan(value) else int(value) for value in values]
