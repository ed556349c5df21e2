"""Rows of a table of runs that are not runs: one for each step of a run, or a row of totals."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from emulant.errors import InputError
from emulant.files.numerals import parse_number
from emulant.files.roles import plain_header
from emulant.files.tables import Table
from emulant.problem import times
from emulant.problem.targets import Targets

RUN_NUMBERS = ("run", "runnumber", "runid", "sim", "simulation", "id")
_OF_A_RUN = (*RUN_NUMBERS, "seed", "replicate", "rep")
_TOTAL = re.compile(r"(grand )?totals?|sum|means?|average|median|sd|std", re.IGNORECASE)
_LAST_ROWS = 4


def refuse_totals(table: Table) -> None:
    """One of the last rows may have such a label, or the last may be the sum of the rest."""
    count = len(table)
    sums = []
    for name, cells in table.columns.items():
        labelled = [row for row in range(count)[-_LAST_ROWS:] if _TOTAL.fullmatch(cells[row])]
        if labelled and count > 2 and cells.count(cells[labelled[0]]) == 1 and labelled[0]:
            fact = f"{cells[labelled[0]]!r} marks a summary of the other rows"
            raise InputError(f"{table.place(labelled[0], name)}: {fact}. Remove that row.")
        if count > _LAST_ROWS and (last := parse_number(cells[-1], table.mark)) and last == last:
            above = np.array([parse_number(cell, table.mark) for cell in cells[:-1]], float)
            sums.append(np.count_nonzero(above) > 2 and np.isclose(np.nansum(above), last, 1e-3, 0))
            if not sums[-1] and len(sums) > 2 * sum(sums) + 2:
                break
    if sum(sums) >= max(2, len(sums) - 1):
        fact = "it is the sum of the rows above"
        raise InputError(f"{table.place(count - 1)}: {fact}. Remove that row.")


def named_total(table: Table, roles: Mapping[str, str]) -> str | None:
    """Where rows have names, "total" may be one like any other, unless its row sums the rest."""
    if len(table) < 3 or not _TOTAL.fullmatch(name := table.columns[roles["name"]][-1]):
        return None
    columns = [table.numbers(roles[role]) for role in ("value", "low", "high") if role in roles]
    if not (columns and all(np.isclose(np.nansum(c[:-1]), c[-1], 1e-3, 0) for c in columns)):
        return None
    return f"{table.place(len(table) - 1)}: {name!r} is the sum of the rows above"


def find_steps(table: Table, inputs: Sequence[str]) -> tuple[str, list[list[int]]] | None:
    """The column of steps and the rows of each run, if runs have a row for each step."""
    free = [name for name in table.columns if name not in inputs]
    clocks = [n for n in free if times.names_a_time(n) or times.looks_dated(table.columns[n][:3])]
    labels = [name for name in free if plain_header(name) in _OF_A_RUN]
    rows = defaultdict(list)
    for row, key in enumerate(zip(*(table.columns[n] for n in (*inputs, *labels)), strict=True)):
        rows[key].append(row)
    several = [own for own in rows.values() if len(own) > 1]
    for name in clocks if several else ():
        steps = [tuple(table.columns[name][row] for row in own) for own in several]
        # With no run numbers, replicates that each report some time of their own look the same.
        numbered = any(plain_header(each) in RUN_NUMBERS for each in labels)
        shared = len({each[:2] for each in steps}) == 1 and len(steps) > 1
        if (numbered or shared) and any(len(set(each)) > 1 for each in steps):
            return name, [run for own in rows.values() for run in _runs(own, table.columns[name])]
    return None


def _runs(rows: list[int], steps: Sequence[str]) -> list[list[int]]:
    """A step that comes again starts a replicate."""
    runs = [list[int]()]
    seen = set[str]()
    for row in rows:
        if steps[row] in seen:
            runs.append([])
            seen.clear()
        runs[-1].append(row)
        seen.add(steps[row])
    return runs


def by_run(table: Table, inputs: Sequence[str], required: Sequence[str], targets: Targets) -> Table:
    """With a row for each run, and a column such as y[3] for each step of an output."""
    found = find_steps(table, inputs)
    if found is None:
        return table
    clock, runs = found
    columns = dict[str, Sequence[str]]()
    given = times.read_times(table.texts(clock), f"{table.source}, column {clock!r}")
    distinct = list(dict.fromkeys(given))
    clocks = {t.output.name: t.clock for t in targets.each}
    for name, cells in table.columns.items():
        steady = all(len({cells[row] for row in run}) == 1 for run in runs)
        wanted = any(each.startswith(f"{name}[") for each in required)
        if name == clock:
            continue
        if steady and not wanted:
            columns[name] = [cells[run[0]] for run in runs]
            continue
        if name in required:
            raise InputError(
                f"{table.source} has a row for each {clock} of a run, so {name!r} is a series. "
                f"Give its target times, as in times = [{table.texts(clock)[runs[0][-1]]}], or "
                "keep one row a run."
            )
        local = dict(zip(distinct, clocks.get(name, times.Clock()).local(distinct), strict=True))
        for i, run in enumerate(runs):
            for row in run:
                column = columns.setdefault(
                    times.timed_name(name, local[given[row]]), [""] * len(runs)
                )
                column[i] = cells[row]  # type: ignore[index]
    return replace(table, columns=columns, lines=[table.lines[run[0]] for run in runs])
