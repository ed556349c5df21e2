"""The record of a study's runs, in SQLite. It is the authority, and finished runs never change."""

import hashlib
import json
import sqlite3
import threading
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from emulant.errors import InputError
from emulant.problem.parameters import Value
from emulant.problem.runs import Batch, Inputs, Outcome, Run
from emulant.study.packing import Packer

FILE, RUNS = "study.db", "runs.csv"
FORMAT = 3
WITHDRAWN = "Not run: the ranges or constraints changed while it was pending, and forbid it."
APPLICATION = 0x456D756C  # "Emul"
# Runs are committed one at a time, and a commit writes whole pages, so those are kept small.
SCHEMA = f"""
PRAGMA page_size = 1024;
BEGIN;
PRAGMA application_id = {APPLICATION};
PRAGMA user_version = 1;
CREATE TABLE definitions (definition INTEGER PRIMARY KEY, body TEXT NOT NULL);
CREATE TABLE runs (
    run INTEGER PRIMARY KEY,
    job TEXT NOT NULL,
    wave INTEGER NOT NULL,
    point INTEGER NOT NULL,
    replicate INTEGER NOT NULL,
    seed INTEGER,
    inputs TEXT NOT NULL,
    definition INTEGER NOT NULL REFERENCES definitions,
    status TEXT NOT NULL CHECK (status IN ('pending', 'ok', 'failed')),
    outputs TEXT,
    error TEXT,
    duration REAL
);
COMMIT;
"""
# What later formats add. A reader that must not change the file makes these as TEMP tables.
ADDITIONS = {
    "withdrawn": "run INTEGER PRIMARY KEY",
    "drew": "run INTEGER PRIMARY KEY",
    "jobs": "number INTEGER PRIMARY KEY, job TEXT UNIQUE, body TEXT",
    "simulator": "name TEXT PRIMARY KEY, digest TEXT",
    "names": "list INTEGER PRIMARY KEY, body BLOB NOT NULL",
    "analyses": "job TEXT, name TEXT, version INTEGER, key TEXT, checksum TEXT, structure BLOB, "
    "arrays BLOB, PRIMARY KEY (job, name)",
}
_UPDATE = "UPDATE runs SET status = ?, outputs = ?, error = ?, duration = ? WHERE run = ?"


class RecordError(OSError):
    """The record could not be written. What it already holds is safe."""


@dataclass(frozen=True)
class JobEntry:
    """How a job was last finished: enough to find its findings, or to make them again."""

    job: str
    definition: int
    settings: Mapping[str, object] | None  # None if a release that did not keep them finished it
    replicates: int | None = None
    seeded: bool = False
    can_run: bool = True
    runs: int = 0  # in the record by then
    first_runs: int = 0  # the same, when the job first finished
    key: str = ""  # of its findings
    answer: Sequence[str] = ()
    about: Sequence[str] = ()

    @property
    def inherited(self) -> bool:
        """Whether a release that had no methods of calibration made its runs."""
        return self.settings is not None and "method" not in self.settings


class Record:
    """The database, and a copy in memory that changes only once the database has."""

    def __init__(self, connection: sqlite3.Connection, path: Path | None) -> None:
        self._connection, self.path = connection, path
        self._lock = threading.Lock()  # A strategy may think on a thread while stragglers arrive.
        query = "SELECT *, run IN withdrawn, run IN drew FROM runs ORDER BY run"
        self._packer = Packer(connection)
        self.from_earlier_release = False  # whether this opening is what upgraded it
        self.runs = [_to_run(row, self._packer) for row in connection.execute(query)]
        entries = connection.execute("SELECT job, body FROM jobs ORDER BY number")
        self.jobs = {job: JobEntry(**json.loads(body)) for job, body in entries}  # the latest last
        bodies = connection.execute("SELECT body FROM definitions ORDER BY definition")
        self.definitions: list[dict[str, Any]] = [json.loads(body) for (body,) in bodies]
        self.values: dict[str, str] = dict(connection.execute("SELECT name, digest FROM simulator"))
        self._points = {_key(run.inputs): run.point for run in self.runs}
        self._made = Counter(run.point for run in self.runs)

    @property
    def pending(self) -> list[Run]:
        return [run for run in self.runs if run.outcome is None]

    def define(self, definition: dict[str, Any]) -> None:
        """Note the study as it now stands. New runs are marked with it."""
        if self.definitions[-1:] != [definition]:
            row = len(self.definitions) + 1, json.dumps(definition)
            self._write(("INSERT INTO definitions VALUES (?, ?)", [row]))
            self.definitions.append(definition)

    def add(
        self, batch: Batch, made: Sequence[tuple[int | None, Outcome]] | None = None
    ) -> list[Run]:
        """Record a batch as pending, or as `made` elsewhere with these seeds and outcomes."""
        points: dict[frozenset[tuple[str, Value]], int] = {}
        counts = Counter[int]()
        new = []
        for index, inputs in enumerate(batch.inputs):
            number = len(self.runs) + index + 1
            key = _key(inputs)
            next_point = len(self._points) + len(points) + 1
            point = self._points.get(key) or points.setdefault(key, next_point)
            counts[point] += 1
            replicate = self._made[point] + counts[point]
            seed, outcome = made[index] if made else (self._seed(batch, index), None)
            head = number, batch.job, batch.wave, point, replicate
            new.append(Run(*head, seed, inputs, len(self.definitions), outcome))
        self._write((f"INSERT INTO runs VALUES ({', '.join('?' * 12)})", map(self._to_row, new)))
        self.runs += new
        self._points |= points
        self._made.update(counts)
        return new

    def _seed(self, batch: Batch, index: int) -> int:
        if batch.seeds:
            return batch.seeds[index]
        return run_seed(self.definitions[-1]["seed"], len(self.runs) + index + 1)

    def finish(self, outcomes: Mapping[int, Outcome]) -> None:
        """Commit outcomes, by run number, in one transaction."""
        done = [replace(self.runs[number - 1], outcome=each) for number, each in outcomes.items()]
        cells = ((*self._outcome_cells(run), run.run) for run in done)
        withdrawn = [(run.run,) for run in done if run.withdrawn]
        drew = [(number,) for number, each in outcomes.items() if each.drew]
        flags = (
            ("INSERT INTO withdrawn VALUES (?)", withdrawn),
            ("REPLACE INTO drew VALUES (?)", drew),
        )
        self._write((_UPDATE, cells), *flags)
        for run in done:
            self.runs[run.run - 1] = run

    def reopen(self, runs: Sequence[Run]) -> None:
        """Make failed runs pending again."""
        again = [replace(run, outcome=None) for run in runs]
        self._write((_UPDATE, [(*self._outcome_cells(run), run.run) for run in again]))
        for run in again:
            self.runs[run.run - 1] = run

    def note(self, entry: JobEntry) -> None:
        """Note that a job has finished."""
        before = self.jobs.pop(entry.job, None)
        entry = replace(entry, first_runs=before.first_runs if before else entry.runs)
        row = entry.job, json.dumps(asdict(entry))
        self._write(("INSERT OR REPLACE INTO jobs (job, body) VALUES (?, ?)", [row]))
        self.jobs[entry.job] = entry

    def note_values(self, values: dict[str, str]) -> None:
        """Note the digests of the values that the simulator reads."""
        if values != self.values:
            insert = "INSERT INTO simulator VALUES (?, ?)"
            self._write(("DELETE FROM simulator", [()]), (insert, values.items()))
            self.values = values

    def digest(self) -> str:
        """Changes whenever the runs do."""
        total = hashlib.sha256()
        with self._lock:
            rows = self._connection.execute("SELECT status, inputs, outputs FROM runs")
            for *head, cell in rows:
                # As text, so that what was analysed before its outputs were packed is still found.
                text = json.dumps(self._packer.unpack(cell)) if isinstance(cell, bytes) else cell
                total.update(repr((*head, text)).encode())
        return total.hexdigest()

    def analysis(self, job: str, name: str, version: int, key: str) -> tuple[Any, ...] | None:
        query = "SELECT checksum, structure, arrays FROM analyses "
        query += "WHERE job = ? AND name = ? AND version = ? AND key = ?"
        with self._lock, suppress(sqlite3.DatabaseError):
            return self._connection.execute(query, (job, name, version, key)).fetchone()
        return None

    def keep_analysis(self, *row: str | int | bytes) -> None:
        """If it cannot be written, that costs only time; the runs are what must not be lost."""
        with suppress(RecordError, sqlite3.DatabaseError, OverflowError):
            self._write(("INSERT OR REPLACE INTO analyses VALUES (?, ?, ?, ?, ?, ?, ?)", [row]))

    def _write(self, *steps: tuple[str, Iterable[tuple[object, ...]]]) -> None:
        """Each statement with its rows, all in one transaction."""
        try:
            with self._lock, self._connection:
                for statement, rows in steps:
                    self._connection.executemany(statement, list(rows))
        except BaseException as error:
            with suppress(sqlite3.Error):
                self._packer.read_names()
            if not isinstance(error, sqlite3.OperationalError):
                raise
            raise RecordError(
                f"{self.path} cannot be written ({error}). The runs in it are safe. "
                "Free some space or mend the permissions, and give the command again to resume."
            ) from error

    def pack_outputs(self) -> None:
        """To format 3, in one transaction, so that no earlier release ever meets an array."""
        finished = (run for run in self.runs if run.outcome)
        cells = ((self._packer.pack(run.outputs), run.run) for run in finished)
        with self._connection:
            self._connection.execute("BEGIN IMMEDIATE")
            self._connection.executemany("UPDATE runs SET outputs = ? WHERE run = ?", list(cells))
            self._connection.execute(f"PRAGMA user_version = {FORMAT}")

    def _outcome_cells(self, run: Run) -> tuple[object, ...]:
        if run.outcome is None:
            return run.status, None, None, None
        return run.status, self._packer.pack(run.outputs), run.outcome.error, run.outcome.duration

    def _to_row(self, run: Run) -> tuple[object, ...]:
        head = run.run, run.job, run.wave, run.point, run.replicate, run.seed
        return *head, json.dumps(run.inputs), run.definition, *self._outcome_cells(run)


def run_seed(seed: int, run: int) -> int:
    """A seed below 2³¹, as R needs.

    Each step is one-to-one, so no two runs of a study share one.
    """
    value = (run + 0x2545F491 * (seed + 1)) % 2**31
    for multiplier in (0x7FEB352D, 0x446CA68B, 0x2C1B3C6D):
        value = (value ^ value >> 15) * multiplier % 2**31
    return value ^ value >> 16


def _key(inputs: Inputs) -> frozenset[tuple[str, Value]]:
    return frozenset(inputs.items())


def _to_run(row: tuple[Any, ...], packer: Packer) -> Run:
    inputs, definition, status, outputs, error, duration, withdrawn, drew = row[6:]
    outcome = None
    if status != "pending":
        outcome = Outcome(packer.unpack(outputs), error, duration, bool(withdrawn), bool(drew))
    run, job, wave, point, replicate, seed = row[:6]
    return Run(run, job, wave, point, replicate, seed, json.loads(inputs), definition, outcome)


@contextmanager
def hold(folder: Path) -> Iterator[None]:
    """Be the folder's one writer. The lock is the system's, so it ends with the process."""
    lock = FileLock(folder / "study.lock", timeout=0.5)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        remedy = "Wait for it to end, or choose another folder."
        raise InputError(f"{folder} is in use by another process. {remedy}") from None
    except OSError as error:
        fact = f"The results folder {folder} cannot be written ({error.strerror})."
        raise InputError(f"{fact} Choose another.") from error
    try:
        yield
    finally:
        lock.release()
