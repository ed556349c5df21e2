"""The cost of reading and recording long series, as they grow: python benchmarks/reading.py."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import table

from emulant.files.target_tables import load_targets
from emulant.problem.runs import Batch
from emulant.problem.target_specs import parse_targets
from emulant.running.layout import Layout
from emulant.running.results import to_outcome
from emulant.study.opening import open_record

MEMORY = 2 * 2**30  # bytes of address space


def measure(days, runs):
    """Seconds to read the data, to read and record the runs, and to open them; and two sizes."""
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    dates, rng = pd.date_range("2000-01-01", periods=days), np.random.default_rng(0)
    folder, marks = Path(tempfile.mkdtemp()), [time.process_time()]
    data = pd.DataFrame({"date": dates.strftime("%d/%m/%Y"), "flow": rng.random(days)})
    target = {"file": data, "sd": 1, "fit": ["2000-01-01", "2004-12-31"]}
    layout = Layout.of(parse_targets(load_targets({"flow": target}, folder)))
    marks.append(time.process_time())
    with open_record(folder) as record:
        record.define({"seed": 0})
        for run in record.add(Batch("design", 1, [{"a": i} for i in range(runs)])):
            record.finish({run.run: to_outcome({"date": dates, "flow": rng.random(days)}, layout)})
    del record
    marks.append(time.process_time())
    with open_record(folder):
        marks.append(time.process_time())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    print(*np.diff(marks), (folder / "study.db").stat().st_size / 1e6, peak)


def row(days, runs):
    command = [sys.executable, __file__, str(days), str(runs)]
    figures = map(float, subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.split())
    names = "Data: s", "Runs: s", "Opening: s", "study.db: MB", "Peak memory: MB"
    sizes = {"Days": days, "Runs": runs, "Numbers: MB": 8 * days * runs / 1e6}
    return sizes | dict(zip(names, figures, strict=True))


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(*map(int, sys.argv[1:]))
    else:
        table(row(*each) for each in ((1826, 300), (18260, 300), (1826, 3000)))
