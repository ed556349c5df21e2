"""What the loop and the record cost."""

import tempfile
import time
from pathlib import Path

from common import table, timed

from emulant.problem.runs import Batch, Outcome
from emulant.problem.targets import Targets
from emulant.study import loop
from emulant.study.exports import export_runs
from emulant.study.loop import Progress
from emulant.study.opening import open_record
from emulant.study.shared import Shared
from emulant.study.tasks import opened, runner_for, set_up

BOX = {f"x{i}": [0, 1] for i in range(10)}
OUTPUTS = {f"y{i}": i / 7 for i in range(10)}


def inputs(count):
    return [dict.fromkeys(BOX, i / count) for i in range(count)]


def seconds_for(simulate, count, workers):
    """One batch through the real loop and a record on disk, starting the workers included."""

    def strategy(runs):
        yield Batch("design", 1, inputs(count))

    with tempfile.TemporaryDirectory() as folder:
        study = set_up(simulate, BOX, Targets(), Shared(workers=workers, folder=folder))
        with opened(study, ()) as record, runner_for(study, isolate=False) as runner:
            return timed(loop.drive, record, loop.Asker(strategy), runner, (), 0, Progress())[1]


def record_of(count):
    with tempfile.TemporaryDirectory() as name:
        with open_record(folder := Path(name)) as record:
            record.define({"seed": 0})
            record.add(Batch("import", 0, inputs(count)), [(0, Outcome(OUTPUTS))] * count)
        start = time.perf_counter()
        with open_record(folder) as record:
            opening = time.perf_counter() - start
            return {
                "recorded runs": count,
                "seconds to open": opening,
                "to export": timed(export_runs, folder, record.runs)[1],
            }


if __name__ == "__main__":
    rows = [
        {"workers": n, "ms of overhead a run": 1e3 * seconds_for(lambda _: OUTPUTS, 5000, n) / 5000}
        for n in (1, 2)
    ]
    for row in rows:
        seconds = seconds_for(
            lambda _: time.sleep(1) or OUTPUTS, 30 * row["workers"], row["workers"]
        )
        row["use on one-second runs"] = f"{30 / seconds:.1%}"
    table(rows)
    table(map(record_of, (10_000, 100_000)))
