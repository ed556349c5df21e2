"""Runs made elsewhere: results told for pending runs, and tables of earlier runs."""

import math
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import Any

from emulant.errors import InputError, listing, notify
from emulant.files.run_tables import (
    as_runs,
    read_inputs,
    read_levels,
    read_outcomes,
    read_whole_numbers,
    stands_for,
)
from emulant.files.tables import Table
from emulant.problem.parameters import Parameter
from emulant.problem.runs import IMPORT, PROJECT, Batch, Outcome, Run
from emulant.problem.space import Space
from emulant.problem.target_specs import parse_targets
from emulant.problem.targets import Targets
from emulant.study.record import Record


@dataclass(frozen=True)
class Told:
    recorded: int
    repeated: int  # rows that the record already held
    unfinished: int  # rows with a blank output
    pending: int


def tell(record: Record, table: Table, space: Space, required: Sequence[str]) -> Told:
    """Record results in any order and any number of times. One bad row, and none is recorded.

    Rows are found by their `run` column, or failing that by their parameters, which a spreadsheet
    may have rounded. The record keeps the values that were asked for.
    """
    table = as_runs(table, space, required, _targets(record))
    outcomes = read_outcomes(table, space, required, gaps=False)
    numbers, seeds = read_whole_numbers(table, "run"), read_whole_numbers(table, "seed")
    given = [each for each in space.varying if table.find(each.name) or None in numbers]
    shown = {each.name: _as_shown(table, each) for each in given}
    fixed = {name: table.texts(name) for name in space.fixed if table.find(name)}
    new: dict[int, Outcome] = {}
    repeated = 0
    for row, outcome in enumerate(outcomes):
        if outcome is None:
            continue
        cells = {name: column[row] for name, column in shown.items()}
        run = _find(record, numbers[row], seeds[row], cells, outcome, new, table.place(row))
        for name, column in fixed.items():
            if column[row] and not stands_for(
                table, column[row], run.inputs.get(name, column[row])
            ):
                raise InputError(
                    f"{table.place(row, name)}: run {run.run} was asked for at {run.inputs[name]}. "
                    "Make it with that value, or remove the row. Nothing was recorded."
                )
        before = new.get(run.run, run.outcome)
        if before is None:
            new[run.run] = outcome
        elif _same(before, outcome):
            repeated += 1
            if more := sorted(set(outcome.outputs) - set(before.outputs)):
                fact = f"{table.place(row)}: run {run.run} is finished"
                notify(f"{fact}, so {listing(more)} was not added.")
        else:
            raise InputError(
                f"{table.place(row)}: run {run.run} already has other results, and a finished run "
                "never changes. Remove the row. Nothing was recorded."
            )
    record.finish(new)
    return Told(len(new), repeated, outcomes.count(None), len(record.pending))


def _as_shown(table: Table, parameter: Parameter) -> list[tuple[Any, float]]:
    """Each value, with how far rounding to the digits that it shows could have moved it."""
    if parameter.categorical:
        return [(level, 0.0) for level in read_levels(table, parameter)]
    return [(value, _last_place(value)) for value in table.numbers(parameter.name).tolist()]


def _last_place(value: float) -> float:
    try:
        exponent = int(Decimal(repr(value)).normalize().as_tuple().exponent)
    except (InvalidOperation, ValueError):
        return math.inf
    return 0.51 * 10.0 ** (exponent if abs(value) >= 1e5 else min(exponent, 0)) + 1e-9 * abs(value)


def _agrees(inputs: Mapping[str, Any], cells: Mapping[str, tuple[Any, float]]) -> bool:
    def agrees(asked: Any, value: Any, slack: float) -> bool:
        text = isinstance(asked, str) or isinstance(value, str)
        return asked == value if text else not abs(asked - value) > slack

    return all(agrees(inputs.get(name, math.inf), *cell) for name, cell in cells.items())


def _find(
    record: Record,
    number: int | None,
    seed: int | None,
    cells: Mapping[str, tuple[Any, float]],
    outcome: Outcome,
    new: Mapping[int, Outcome],
    where: str,
) -> Run:
    if number is not None:
        if not 1 <= number <= len(record.runs):
            raise InputError(f"{where}: run {number} was never asked for. Is this the right study?")
        run = record.runs[number - 1]
        if not _agrees(run.inputs, cells):
            raise InputError(
                f"{where}: its parameters are not those of run {number}. Were the columns sorted "
                "apart? Ask again to see the runs. Nothing was recorded."
            )
        return run
    runs = [run for run in record.runs if _agrees(run.inputs, cells)]
    runs = [run for run in runs if run.seed == seed] or runs
    if len({run.point for run in runs}) != 1:
        cause = "fit several runs" if runs else "fit no run that was asked for"
        raise InputError(
            f"{where}: its parameters {cause}. Keep the `run` column; or, for runs that were not "
            "asked for, use --runs. Nothing was recorded."
        )
    # Without numbers or seeds, replicates are told apart only by their results.
    told = [run for run in runs if run.outcome and _same(run.outcome, outcome)]
    return (told or [run for run in runs if run.outcome is None and run.run not in new] or runs)[0]


def _same(old: Outcome, new: Outcome) -> bool:
    """Whether they agree, as far as the digits of the shorter go."""
    return (old.error is None) == (new.error is None) and all(
        abs(value - old.outputs[name])
        <= min(max(_last_place(value), _last_place(old.outputs[name])), 0.006 * abs(value) + 0.005)
        for name, value in new.outputs.items()
        if name in old.outputs
    )


def import_runs(record: Record, table: Table, space: Space, required: Sequence[str]) -> None:
    """Add the rows that the record does not hold already, so that importing twice is harmless."""
    table = as_runs(table, space, required, _targets(record))
    jobs = table.texts("job") if table.find("job") else []
    if PROJECT in jobs:
        fact = "runs of the job 'project' may be of other scenarios"
        notify(f"{table.source}: {fact}, and were left out.")
        table = table.only([job != PROJECT for job in jobs])
    inputs = read_inputs(table, space)
    outcomes = read_outcomes(table, space, required, gaps=True)
    seeds = read_whole_numbers(table, "seed")

    def identity(inputs: Mapping[str, Any], outcome: Outcome) -> tuple[Any, ...]:
        values = [*map(inputs.get, space.axes), *map(outcome.outputs.get, shared)]
        return tuple(f"{each:.12g}" if isinstance(each, int | float) else each for each in values)

    stored = {name for run in record.runs for name in run.outputs}
    shared = sorted(stored & {name for each in outcomes if each for name in each.outputs})
    held = Counter(identity(run.inputs, run.outcome) for run in record.runs if run.outcome)
    fresh = []
    for row, outcome in enumerate(outcomes):
        if outcome is not None:
            key = identity(inputs[row], outcome)
            held[key] -= 1
            if held[key] < 0:
                fresh.append((inputs[row], (seeds[row], outcome)))
    if blank := [row for row, outcome in enumerate(outcomes) if outcome is None]:
        fact = f"{len(blank)} rows like this have no outputs"
        notify(f"{table.place(blank[0])}: {fact}, and were left out.")
    sound = {row: each.outputs for row, each in enumerate(outcomes) if each and not each.error}
    partial = [row for row, outputs in sound.items() if not set(required) <= set(outputs)]
    if partial:
        fact = f"{len(partial)} rows like this lack some outputs"
        notify(f"{table.place(partial[0])}: {fact}, and count for the rest.")
    if fresh:
        record.add(Batch(IMPORT, 0, [each for each, _ in fresh]), [made for _, made in fresh])


def _targets(record: Record) -> Targets:
    """The study's, whose clocks say what times with offsets are called. A job may have none."""
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        return parse_targets(record.definitions[-1].get("targets"))
    return Targets()
