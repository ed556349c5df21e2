"""What several test files share."""

import os
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

PLANE = {"a": [0, 1], "b": [0, 1]}
PLANE_STUDY = """
[simulator]
{simulator}

[parameters]
a = [0, 1]
b = [0, 1]

[targets]
y = {{ value = 1.0, sd = 0.05 }}
"""


def plane(params):
    return {"y": params["a"] + params["b"] ** 2}


def write(path, text):
    path.write_text(textwrap.dedent(text), encoding="utf-8")
    return path


def study(folder, model=None, simulator='python = "model.py:simulate"'):
    """The plane's study, with this model beside it."""
    write(
        folder / "model.py", model or 'def simulate(p):\n    return {"y": p["a"] + p["b"] ** 2}\n'
    )
    return write(folder / "study.toml", PLANE_STUDY.format(simulator=simulator))


def start(*arguments, **keywords):
    command = [sys.executable, "-m", "emulant", *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **keywords
    )


def cli(*arguments, code=0, **keywords):
    """Run the real command, and give its standard output and error."""
    process = start(*arguments, **keywords)
    out, err = process.communicate(timeout=300)
    assert process.returncode == code, err
    assert "Traceback" not in err
    return out, err


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "Timed out."
        time.sleep(0.01)


def read_exactly(source):
    """Unlike pandas's own parsers before version 3, this one keeps every bit."""
    table = pd.read_csv(source, dtype=str)
    for name in set(table) - {"job", "status"}:
        table[name] = table[name].map(float, na_action="ignore").astype(float)
    return table.astype({name: int for name in ("run", "wave", "point", "seed") if name in table})


def runs_in(folder):
    return read_exactly(folder / "runs.csv")


def real_data(name):
    folder = os.environ.get("EMULANT_DATA")
    if not folder or not (Path(folder) / name).exists():
        pytest.skip("Set EMULANT_DATA to the folder of real tables.")
    return Path(folder) / name


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
