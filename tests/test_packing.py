"""Long series in the record, and the upgrade of records that held them as text."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import emulant
from emulant.study.opening import open_record

STORED = Path(__file__).parent / "stored"
KILLED = """
import os, sqlite3, sys
from pathlib import Path
from emulant.study.opening import open_record

connect, left = sqlite3.connect, [int(sys.argv[2])]

def step(statement):
    left[0] -= statement.startswith(("UPDATE", "CREATE", "COMMIT", "VACUUM", "PRAGMA user"))
    if left[0] == 0:
        os._exit(9)

def watched(*given, **named):
    connection = connect(*given, **named)
    connection.execute("PRAGMA cache_size = 5")  # so that half-made changes reach the file
    connection.set_trace_callback(step)
    return connection

sqlite3.connect = watched
with open_record(Path(sys.argv[1])):
    print(int(sys.argv[2]) - left[0])
"""


def contents(folder):
    with open_record(folder, upgrade=False) as record:
        return record.runs, record.digest()


def test_a_record_is_about_the_size_of_its_numbers(tmp_path):
    def simulate(p):
        return {"flow": np.exp(p["a"] * np.linspace(0, 1, 1826))}

    table = emulant.design({"a": [0, 1]}, 100, simulate=simulate, folder=tmp_path)
    runs = contents(tmp_path)[0]
    assert list(runs[7].outputs.values()) == simulate(runs[7].inputs)["flow"].tolist()
    with closing(sqlite3.connect(tmp_path / "study.db")) as connection:
        (analyses,) = connection.execute("SELECT sum(length(arrays)) FROM analyses").fetchone()
    assert (tmp_path / "study.db").stat().st_size - analyses < 1.2 * 8 * table.size


@pytest.mark.parametrize("release", ["24b30db", "c123128"])
@pytest.mark.slow
def test_an_upgrade_that_is_killed_at_any_step_loses_nothing(release, tmp_path):
    old = shutil.copytree(STORED / release / "study-results", tmp_path / "old")
    long = json.dumps({f"y[{t}]": t / 7 for t in range(600)})
    with closing(sqlite3.connect(old / "study.db")) as connection, connection:
        connection.execute("UPDATE runs SET outputs = ? WHERE status = 'ok'", [long])
    before = contents(old)

    def upgraded(steps):
        folder = shutil.copytree(old, tmp_path / str(steps))
        command = [sys.executable, "-c", KILLED, folder, str(steps)]
        return folder, subprocess.run(command, capture_output=True, text=True)

    whole, done = upgraded(10**6)
    assert (whole / "study.db").stat().st_size < 0.7 * (old / "study.db").stat().st_size
    count = int(done.stdout)
    for steps in (1, count // 2, count):
        folder, killed = upgraded(steps)
        assert killed.returncode == 9
        assert contents(folder) == before
        with open_record(folder) as record:
            assert (record.runs, record.digest()) == before
        assert contents(folder) == contents(whole) == before
