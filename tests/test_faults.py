"""Faults of the machine are not the simulator's: they cost time, and change no result."""

import errno
import os
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress

import pytest
from support import PLANE, is_gone, plane, start, study, wait_until, write

import emulant
from emulant.problem.runs import Run
from emulant.running.command import Command, command_simulator
from emulant.running.layout import Layout
from emulant.running.machine import MachineError

DESIGN = ("--points", 4, "--method", "random", "--run", "--workers", 1)


def run(simulate, folder, **keywords):
    return emulant.design(PLANE, 6, "random", simulate=simulate, folder=folder, **keywords)


def statuses(folder):
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"file:{folder}/study.db?mode=ro", uri=True)) as db,
    ):
        return [status for (status,) in db.execute("SELECT status FROM runs")]
    return []


@pytest.mark.filterwarnings("ignore::emulant.InputWarning")
def test_a_full_disk_leaves_a_run_pending_and_failures_can_be_retried(tmp_path):
    faults = iter([None, ValueError("no licence"), OSError(errno.ENOSPC, "No space")])

    def simulate(p):
        if fault := next(faults, None):
            raise RuntimeError("The model could not go on.") from fault
        return plane(p)

    with pytest.raises(OSError, match="It stays pending"):
        run(simulate, tmp_path)
    assert statuses(tmp_path) == ["ok", "failed", *["pending"] * 4]
    run(simulate, tmp_path)
    assert statuses(tmp_path) == ["ok", "failed", *["ok"] * 4]
    assert run(simulate, tmp_path, retry_failed=True).equals(run(plane, None))


def test_a_program_that_could_not_write_is_not_blamed(tmp_path):
    line = ["sh", "-c", "echo y = 1 > /dev/full || cp /dev/zero /dev/full"]
    simulator = command_simulator(Command(line, tmp_path), [], tmp_path / "work", Layout(), None)
    with pytest.raises(MachineError, match="No space left"):
        simulator(Run(1, "check", 0, 1, 1, 7, {}))
    assert not list((tmp_path / "work").iterdir())


def test_signals_closed_streams_and_pools_cost_no_sound_run(tmp_path):
    model = """
    import multiprocessing, os, pathlib, signal, time

    def simulate(p):
        log = pathlib.Path(__file__).with_name("calls")
        with log.open("a") as file:
            file.write("x")
        calls = len(log.read_text())
        if calls == 2:
            os.kill(os.getpid(), signal.SIGTERM)
        if calls == 3:
            pool = multiprocessing.get_context("fork").Pool(1)
            log.with_name("pool").write_text(str(pool.apply(os.getpid)))
            os.kill(os.getpid(), signal.SIGKILL)
        while calls == 4 and not log.with_name("closed").exists():
            time.sleep(0.01)
        print("done", flush=True)
        return {"y": p["a"]}
    """
    process = start("design", study(tmp_path, model), *DESIGN)
    wait_until(lambda: (tmp_path / "calls").exists() and (tmp_path / "calls").read_text() == "xxxx")
    process.stderr.close()
    (tmp_path / "closed").touch()
    process.wait(60)
    assert statuses(tmp_path / "study-results") == ["ok"] * 4
    assert is_gone(int((tmp_path / "pool").read_text()))


def test_a_run_in_compiled_code_dies_with_its_coordinator(tmp_path):
    model = """
    import ctypes, os, pathlib, subprocess

    def simulate(p):
        child = subprocess.Popen(["sleep", "100"], start_new_session=True)
        pathlib.Path(__file__).with_name("busy").write_text(f"{os.getpid()} {child.pid}")
        ctypes.PyDLL(None).sleep(100)
    """
    process, busy = start("design", study(tmp_path, model), *DESIGN), tmp_path / "busy"
    wait_until(lambda: busy.exists() and busy.read_text())
    process.kill()
    wait_until(lambda: all(is_gone(int(pid)) for pid in busy.read_text().split()), 10)
    assert statuses(tmp_path / "study-results") == ["pending"] * 4


@pytest.mark.parametrize("size", [0, 100, 3000, -1024])
def test_a_record_cut_short_is_refused_and_runs_csv_is_spared(tmp_path, size):
    run(plane, tmp_path)
    before = (tmp_path / "runs.csv").read_bytes()
    (tmp_path / "study.db").write_bytes((tmp_path / "study.db").read_bytes()[:size])
    with pytest.raises(emulant.InputError, match=r"study.db is damaged.*runs.csv is untouched"):
        run(plane, tmp_path)
    assert (tmp_path / "runs.csv").read_bytes() == before
    (tmp_path / "study.db").unlink()
    with pytest.warns(emulant.InputWarning, match="kept as runs-earlier-1.csv"):
        run(plane, tmp_path)
    assert (tmp_path / "runs-earlier-1.csv").read_bytes() == before


def test_a_damaged_runs_csv_is_spared_too(tmp_path):
    write(tmp_path / "runs.csv", 'run,a\n1,"0.5\n' + "2,0.25\n" * 30_000)
    with pytest.warns(emulant.InputWarning, match="had 30,001 runs"):
        run(plane, tmp_path)


def test_a_damaged_or_full_cache_of_compiled_code_only_costs_time(tmp_path):
    code = "from emulant.compiling import compiled\n@compiled()\ndef f(x):\n    return x + 1\n"
    script = write(tmp_path / "loop.py", code + "print(f(1), sum(f.stats.cache_hits.values()))")

    def output(prefix=""):
        command = ["sh", "-c", f'{prefix}exec "$0" "$1"', sys.executable, script]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.run(command, capture_output=True, text=True, env=environment).stdout

    assert output() == "2 0\n"
    for index in tmp_path.rglob("*.nbi"):
        index.write_bytes(b"")
    assert [output("ulimit -f 0; "), output(), output()] == ["2 0\n", "2 0\n", "2 1\n"]
