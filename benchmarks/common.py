"""What the benchmarks share. Each prints Markdown; `python benchmarks/run.py` gathers them."""

import os
import sys
import time
import tomllib
from importlib import resources
from pathlib import Path

import numpy as np


def example_study(name):
    return tomllib.loads((resources.files("emulant.examples") / f"{name}.toml").read_text())


def data_folder():
    """Other people's tables are not in this repository; EMULANT_DATA says where they are."""
    folder = os.environ.get("EMULANT_DATA")
    if not folder or not Path(folder).is_dir():
        print("Skipped: set EMULANT_DATA to the folder of real tables.\n")
        return None
    return Path(folder)


def seeds(count, first=0):
    """EMULANT_SEEDS, such as "7,8", overrides the usual ones."""
    given = os.environ.get("EMULANT_SEEDS")
    return [int(each) for each in given.split(",")] if given else list(range(first, first + count))


def timed(function, *arguments, repeats=1, **keywords):
    """The result, and the shortest time in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function(*arguments, **keywords)
        times.append(time.perf_counter() - start)
    return result, min(times)


def quartiles(values):
    low, middle, high = np.quantile(values, [0.25, 0.5, 0.75])
    return f"{cell(middle)} ({cell(low)}–{cell(high)})"


def cell(value):
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"
    return "" if value is None else str(value)


def table(rows):
    """Print rows as they come, and return them."""
    kept = []
    for row in rows:
        if not kept:
            print("| " + " | ".join(row) + " |\n|" + "---|" * len(row))
        print("| " + " | ".join(map(cell, row.values())) + " |")
        sys.stdout.flush()
        kept.append(row)
    print()
    return kept
