"""Simulator runs: what is asked for, what comes back, and the table of them all."""

from collections.abc import Container, Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, TypeVar

import pandas as pd

from emulant.errors import InputError
from emulant.problem.parameters import Value

COLUMNS = ("run", "job", "wave", "point", "replicate", "seed", "status")
# Values of the record's `job` column that mean something to every job.
IMPORT, DESIGN, PROJECT = "import", "design", "project"
CALIBRATE, CONFIRM = "calibrate", "confirm"
# Beyond these a setting is surely a slip, and would exhaust the memory before it was seen.
MAX_POINTS, MAX_REPLICATES, MAX_BATCH, MAX_DRAWS = 100_000, 10_000, 1_000_000, 10_000_000
Status: TypeAlias = Literal["pending", "ok", "failed"]
Inputs: TypeAlias = Mapping[str, Value]
R = TypeVar("R")


@dataclass(frozen=True, slots=True)
class Outcome:
    """What one call of the simulator gave. It failed if there is an error."""

    outputs: Mapping[str, float] = field(default_factory=dict)
    error: str | None = None
    duration: float | None = None
    withdrawn: bool = False  # never made, since the study came to forbid it
    drew: bool = False  # whether it drew from the global generators
    interrupted: bool = False  # by a signal that may have come from outside; not stored
    unread: tuple[tuple[str, str], ...] = ()  # outputs that were left out, and why; not stored


@dataclass(frozen=True, slots=True)
class Run:
    run: int
    job: str
    wave: int
    point: int  # shared by all runs at the same inputs
    replicate: int
    seed: int | None  # None for a run made elsewhere with an unknown seed
    inputs: Inputs
    definition: int = 0  # the version of the study that proposed it
    outcome: Outcome | None = None

    @property
    def status(self) -> Status:
        if self.outcome is None:
            return "pending"
        return "ok" if self.outcome.error is None else "failed"

    @property
    def withdrawn(self) -> bool:
        return self.outcome is not None and self.outcome.withdrawn

    @property
    def outputs(self) -> Mapping[str, float]:
        return self.outcome.outputs if self.outcome else {}


@dataclass(frozen=True)
class Batch:
    """A request for one run at each of `inputs`. Inputs given again are replicates."""

    job: str
    wave: int
    inputs: Sequence[Inputs]
    patient: bool = True  # False if the strategy can go on while a few runs are still out
    seeds: Sequence[int] = ()  # for common random numbers; otherwise every run has its own


# A strategy yields batches, is sent all the runs after each, and returns its findings. It decides
# from the runs alone, so starting it again on a record resumes it.
Strategy: TypeAlias = Generator[Batch, Sequence[Run], R]


def rows(table: pd.DataFrame, replicates: int = 1) -> list[Inputs]:
    check_batch(len(table), replicates)
    return [row for row in table.to_dict("records") for _ in range(replicates)]


def check_batch(points: int, each: int) -> None:
    if points * each > MAX_BATCH:
        fact = f"{points:,} points with {each:,} runs at each are {points * each:,} runs"
        raise InputError(f"{fact}, and a batch can have {MAX_BATCH:,}. Ask for fewer of either.")


def any_drew(runs: Iterable[Run]) -> bool:
    return any(run.outcome.drew for run in runs if run.outcome)


def last_wave(runs: Iterable[Run], job: str) -> int:
    return max((run.wave for run in runs if run.job == job), default=0)


def inputs_at(runs: Iterable[Run], points: Iterable[int]) -> list[Inputs]:
    """The exact inputs of points that have been run, by their numbers."""
    known = {run.point: run.inputs for run in runs}
    return [known[point] for point in points]


def output_column(name: str, parameters: Container[str]) -> str:
    """An output's name in tables, where it must not hide a parameter or a bookkeeping column."""
    return f"{name}_output" if name in parameters or name in COLUMNS else name


def with_outputs(inputs: Inputs, outputs: Mapping[str, float]) -> Inputs:
    return {**inputs, **{output_column(name, inputs): value for name, value in outputs.items()}}


def runs_table(runs: Sequence[Run], parameters: Iterable[str] = ()) -> pd.DataFrame:
    """One row a run: the bookkeeping columns, then parameters, then outputs."""
    head = pd.DataFrame({name: [getattr(run, name) for run in runs] for name in COLUMNS})
    if head["seed"].isna().any():
        head["seed"] = head["seed"].astype("Int64")
    inputs = pd.DataFrame([run.inputs for run in runs], columns=list(parameters) or None)
    outputs = pd.DataFrame([run.outputs for run in runs], dtype=float)
    outputs.columns = [output_column(name, inputs) for name in outputs.columns]
    return pd.concat([head, inputs, outputs], axis=1)


def check_name(name: object, kind: str) -> str:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"{kind} names must be text that is not blank, not {name!r}.")
    if name in COLUMNS:
        raise InputError(f"{kind} {name!r} has the name of a column of runs.csv. Rename it.")
    return name
