"""Opening a record: checking that it is one, and upgrading an older format."""

import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from emulant.errors import InputError
from emulant.study.record import (
    ADDITIONS,
    APPLICATION,
    FILE,
    FORMAT,
    RUNS,
    SCHEMA,
    WITHDRAWN,
    Record,
    RecordError,
)
from emulant.study.registry import JOBS
from emulant.study.upgrade import note_finished_jobs

_SMALLEST = 512  # bytes. SQLite takes a shorter file for a new database.
_JOURNAL_BYTES = 2**20  # that are kept between commits


@contextmanager
def open_record(folder: Path | None, create: bool = True, upgrade: bool = True) -> Iterator[Record]:
    """The record in a folder, or one in memory. Writing runs to it needs `hold`.

    An older format is upgraded in the file, or without `upgrade` only in memory.
    """
    path = folder and folder / FILE
    if path and not create and not path.exists():
        raise InputError(f"There is no study in {folder} yet. Run a job first, or give --out.")
    if (
        path
        and path.is_file()
        and path.stat().st_size < _SMALLEST
        and path.with_name(RUNS).exists()
    ):
        raise _damaged(path, "it has been emptied")
    try:
        connection = sqlite3.connect(path or ":memory:", timeout=60, check_same_thread=False)
    except sqlite3.Error as error:
        raise InputError(f"{path} cannot be opened ({error}). Check its permissions.") from error
    with closing(connection):
        try:
            record = _load(connection, path, create, upgrade)
        except sqlite3.OperationalError as error:
            remedy = "Check the disk and permissions."
            raise RecordError(f"{path} cannot be used ({error}). {remedy}") from error
        except (sqlite3.DatabaseError, ValueError, zlib.error) as error:
            if isinstance(error, InputError):
                raise
            raise _damaged(path, error) from error
        yield record


def _damaged(path: Path | None, cause: object) -> InputError:
    return InputError(
        f"{path} is damaged or is not a study ({cause}). Restore it, or choose another folder; "
        f"{RUNS} is untouched, and can be brought back in with --runs."
    )


def _load(connection: sqlite3.Connection, path: Path | None, create: bool, upgrade: bool) -> Record:
    # A rollback journal is safe on a cluster's shared disk, where write-ahead logging is not.
    connection.execute("PRAGMA journal_mode = PERSIST")
    connection.execute(f"PRAGMA journal_size_limit = {_JOURNAL_BYTES}")
    connection.execute("PRAGMA synchronous = NORMAL")
    if not connection.execute("SELECT 1 FROM sqlite_master").fetchone():
        if not create:
            return _load(sqlite3.connect(":memory:"), None, create=True, upgrade=True)
        connection.executescript(SCHEMA)
    if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION:
        raise ValueError("another program made it")
    pages, size = (connection.execute(f"PRAGMA page_{n}").fetchone()[0] for n in ("count", "size"))
    if path and path.stat().st_size < pages * size:
        raise ValueError("it has been cut short")
    version = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > FORMAT:
        raise InputError(f"{path} has format {version}, from a later Emulant. Upgrade to open it.")
    # Every step can be done twice, and the version changes last, so an interruption is harmless.
    tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
    for name, columns in ADDITIONS.items():
        if name not in tables:
            connection.execute(f"CREATE {'' if upgrade else 'TEMP'} TABLE {name} ({columns})")
    if version < 2:
        with connection:
            statement = "INSERT OR IGNORE INTO withdrawn SELECT run FROM runs WHERE error = ?"
            connection.execute(statement, (WITHDRAWN,))
    record = Record(connection, path)
    record.from_earlier_release = version < FORMAT and bool(record.runs)
    if version < 2 and record.runs:
        note_finished_jobs(record, JOBS)
    if upgrade and version < FORMAT:
        record.pack_outputs()
    if upgrade and 2 * connection.execute("PRAGMA freelist_count").fetchone()[0] > pages:
        with suppress(sqlite3.OperationalError):  # It only saves space, and is all or nothing.
            connection.execute("VACUUM")
    return record
