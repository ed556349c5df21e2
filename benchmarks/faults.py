"""A calibration of 500 runs under kills, signals and a filling disk, against an unbroken one.

It needs Linux, for a small disk in a private namespace. Dask listens on loopback alone.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import numpy as np
from common import seeds, table

STUDY = """
[simulator]
python = "model.py:simulate"
replicates = 2
[calibrate]
waves = 4
points = 60
confirm = 10
[parameters]
a = [0, 1]
b = [0, 1]
[targets]
y = { value = 1.0, sd = 0.05 }
"""
MODEL = """
import os, pathlib, tempfile, time
import numpy as np

def simulate(p, seed):
    here = pathlib.Path(__file__).parent
    with open(here / "calls", "a") as log:
        log.write(f"{os.getpid()}\\n")
    with tempfile.TemporaryFile(dir=here / "disk", buffering=0) as scratch:
        for _ in range(10):
            scratch.write(bytes(4096))
    time.sleep(0.05)
    return {"y": p["a"] + p["b"] ** 2 + np.random.default_rng(seed).normal(0, 0.02)}
"""
COMPARED = ("runs.csv", "matches.csv", "region.csv", "posterior.csv")
MOST_STARTS, MOST_SECONDS = 60, 1200


class Dask:
    """A scheduler and two workers. A worker that is killed is replaced."""

    def __init__(self, folder, stack):
        self.file, self.stack = folder / "dask.json", stack
        self.start("scheduler", "--port", "0")
        while not (self.file.exists() and self.file.stat().st_size):
            time.sleep(0.1)
        self.address = json.loads(self.file.read_text())["address"]
        self.workers = [self.worker(), self.worker()]

    def start(self, *arguments):
        local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        command = [sys.executable, "-m", "dask", *arguments, *local, "--scheduler-file", self.file]
        process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        self.stack.callback(process.kill)
        return process

    def worker(self):
        return self.start("worker", "--nthreads", "1", "--no-nanny")

    def lose_a_worker(self):
        self.workers.pop(0).kill()
        self.workers.append(self.worker())


def calls(folder):
    return [int(pid) for pid in (folder / "calls").read_text().split()]


def signal_a_run(folder, number):
    with suppress(ProcessLookupError):
        os.kill(calls(folder)[-1], number)


def fill(folder, rng):
    """All but a few blocks, so that it is the record or the model that next finds no room."""
    usage, filler = os.statvfs(folder / "disk"), folder / "disk" / "filler"
    with suppress(OSError):
        filler.write_bytes(bytes(max(usage.f_bavail - rng.integers(30), 0) * usage.f_frsize))


def break_something(folder, process, dask, rng):
    """Gives its kind."""
    number = rng.choice([signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP])
    faults = {
        "signals to the job": partial(process.send_signal, number),
        "signals to a run": partial(signal_a_run, folder, number),
        "full disks": partial(fill, folder, rng),
    }
    if dask:
        faults["Dask workers killed"] = dask.lose_a_worker
    kind = rng.choice([*faults])
    faults[kind]()
    return kind


def calibrate(folder, dask, rng):
    """Give the command until it succeeds, and count the faults. Without `rng` there are none."""
    where = ("--scheduler", dask.address) if dask else ("--workers", "2")
    command = [sys.executable, "-m", "emulant", "calibrate", "study.toml", "--out", "disk/results"]
    faults, deadline = Counter(), time.monotonic() + MOST_SECONDS
    due = rng.integers(1, 40) if rng else np.inf
    for _ in range(MOST_STARTS):
        (folder / "disk" / "filler").unlink(missing_ok=True)
        with (folder / "log").open("a") as log:
            process = subprocess.Popen([*command, *where], cwd=folder, stdout=log, stderr=log)
        while process.poll() is None:
            if time.monotonic() > deadline:
                process.kill()
                raise TimeoutError((folder / "log").read_text())
            if len(calls(folder)) >= due:
                time.sleep(rng.uniform(0, 0.1))
                faults[break_something(folder, process, dask, rng)] += 1
                due = len(calls(folder)) + rng.integers(3, 40)
            time.sleep(0.02)
        if process.returncode == 0:
            return faults
        if process.returncode == 2:  # It blames the user's input.
            break
    raise RuntimeError((folder / "log").read_text())


def trial(on_dask, rng):
    """The faults, the calls of the simulator, what was printed, and the result files."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        for name, text in {"study.toml": STUDY, "model.py": MODEL, "calls": ""}.items():
            (folder / name).write_text(text)
        (disk := folder / "disk").mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", disk], check=True)
        stack.callback(subprocess.run, ["umount", "--lazy", disk], check=True)
        faults = calibrate(folder, Dask(folder, stack) if on_dask else None, rng)
        files = [(disk / "results" / name).read_text() for name in COMPARED]
        return faults, len(calls(folder)), (folder / "log").read_text(), files


def rows():
    unbroken = trial(False, None)[3]
    kinds = "signals to the job", "signals to a run", "full disks", "Dask workers killed"
    for seed in seeds(2):
        for on_dask in (False, True):
            faults, made, log, files = trial(on_dask, np.random.default_rng(seed))
            if "Traceback" in log:
                print(log, file=sys.stderr)
            yield {
                "where": "Dask" if on_dask else "two local workers",
                "seed": seed,
                **{kind: faults[kind] for kind in kinds},
                "runs": files[0].count("\n") - 1,
                "runs started": made,
                "tracebacks": log.count("Traceback"),
                "files equal": files == unbroken,
            }


if __name__ == "__main__":
    if sys.argv[1:] != ["inside"]:
        sys.exit(subprocess.call(["unshare", "-rm", sys.executable, __file__, "inside"]))
    table(rows())
