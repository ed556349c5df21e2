"""No finished run is lost or repeated, whatever happens to the process or the disk."""

import datetime
import json
import resource
import shutil
import signal
import sqlite3
import time
import warnings
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest
from support import PLANE, cli, is_gone, plane, runs_in, start, study, wait_until, write

import emulant
from emulant import InputError, InputWarning
from emulant.study.opening import open_record
from emulant.study.record import hold, run_seed

TARGET = {"y": {"value": 1.0, "sd": 0.05}}
LOGGED = """
import os, pathlib, random, time

def simulate(p, seed):
    time.sleep({pause})
    with open(pathlib.Path(__file__).with_name("calls"), "a") as log:
        log.write(f"{{seed}} {{os.getpid()}}\\n")
    return {{"y": p["a"] + p["b"] ** 2 + random.Random(seed).gauss(0, 0.01)}}
"""
SIZE = ("--waves", 2, "--points", 20, "--confirm", 4)


def calls(folder):
    path = folder / "calls"
    if path.exists():
        return [tuple(map(int, line.split())) for line in path.read_text().splitlines()]
    return []


def finished_seeds(folder):
    with open_record(folder, create=False) as record:
        return {run.seed for run in record.runs if run.outcome}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    cli("calibrate", study(folder, LOGGED.format(pause=0)), *SIZE, "--workers", 1)
    return folder / "study-results"


def assert_same_results(one, other):
    for name in ("runs.csv", "matches.csv", "region.csv", "posterior.csv"):
        assert (one / name).read_text() == (other / name).read_text()


@pytest.mark.slow
def test_kills_lose_no_run_and_leave_the_same_result(tmp_path, unbroken):
    path, results = study(tmp_path, LOGGED.format(pause=0.03)), tmp_path / "study-results"
    rng, recorded = np.random.default_rng(0), set()
    for _ in range(8):  # benchmarks/faults.py has many more.
        before, process = len(calls(tmp_path)), start("calibrate", path, *SIZE, "--workers", 2)
        wanted = before + rng.integers(1, 26)
        wait_until(lambda: len(calls(tmp_path)) >= wanted or process.poll() is not None)  # noqa: B023
        time.sleep(rng.uniform(0, 0.04))
        process.kill()
        process.communicate()
        wait_until(lambda: all(is_gone(pid) for _, pid in calls(tmp_path)))
        made = [seed for seed, _ in calls(tmp_path)[before:]]
        assert not recorded & set(made)
        assert recorded <= (recorded := finished_seeds(results))
        assert len(set(made) - recorded) <= 2  # Only runs that were in a worker's hands.
    cli("calibrate", path, *SIZE, "--workers", 3)
    assert_same_results(results, unbroken)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_cleanly_and_says_how_to_resume(tmp_path, number):
    process = start("calibrate", study(tmp_path, LOGGED.format(pause=0.2)), *SIZE, "--workers", 2)
    wait_until(lambda: len(calls(tmp_path)) >= 4)
    children = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(number)
    _, err = process.communicate()
    assert (process.returncode, "Traceback" in err, "same command to resume" in err) == (
        1,
        False,
        True,
    )
    assert children
    assert all(is_gone(child.pid) for child in children)
    assert set(runs_in(tmp_path / "study-results").status) == {"ok", "pending"}


@pytest.mark.slow
def test_a_full_disk_stops_the_study_and_it_resumes_whole(tmp_path, unbroken):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    path = study(tmp_path, LOGGED.format(pause=0))
    _, err = cli("calibrate", path, *SIZE, "--workers", 1, code=1, preexec_fn=limit_file_size)
    assert "cannot be written" in err
    assert len(finished_seeds(tmp_path / "study-results")) >= len(calls(tmp_path)) - 1 > 20
    cli("calibrate", path, *SIZE)
    assert_same_results(tmp_path / "study-results", unbroken)
    assert sum(count - 1 for count in Counter(seed for seed, _ in calls(tmp_path)).values()) <= 1


def test_a_folder_has_one_writer_and_status_can_still_read_it(tmp_path, unbroken):
    with hold(unbroken):
        _, err = cli("calibrate", unbroken.parent / "study.toml", code=2)
        out, _ = cli("status", unbroken.parent / "study.toml", "--json")
    assert "in use by another process" in err
    assert json.loads(out)["runs"] == len(runs_in(unbroken))


def test_more_waves_extend_a_study_as_if_asked_for_at_first(tmp_path):
    emulant.calibrate(plane, PLANE, TARGET, waves=1, points=10, confirm=0, folder=tmp_path)
    extended = emulant.calibrate(
        plane, PLANE, TARGET, waves=2, points=10, confirm=0, folder=tmp_path
    )
    assert extended.runs.equals(
        emulant.calibrate(plane, PLANE, TARGET, waves=2, points=10, confirm=0).runs
    )


def test_a_changed_study_makes_the_user_choose_and_never_deletes_runs(tmp_path):
    def steeper(params):
        return {"y": 2 * params["a"]}

    options = {"waves": 1, "points": 10, "confirm": 0, "folder": tmp_path}
    first = emulant.calibrate(plane, PLANE, TARGET, **options)
    with pytest.raises(InputError, match="the simulator has changed"):
        emulant.calibrate(steeper, PLANE, TARGET, **options)
    with pytest.raises(InputError, match=r"'a' was \[0, 1\] and is now \[0, 2\]"):
        emulant.calibrate(plane, PLANE | {"a": [0, 2]}, TARGET, **options)
    assert emulant.calibrate(
        plane, PLANE | {"a": [0, 2]}, TARGET, on_change="keep", **options
    ).runs.equals(first.runs)
    with pytest.warns(InputWarning, match="earlier-1"):
        fresh = emulant.calibrate(steeper, PLANE, TARGET, on_change="fresh", **options)
    assert (fresh.runs.y == 2 * fresh.runs.a).all()
    assert finished_seeds(tmp_path / "earlier-1") == set(first.runs.seed)


def test_a_mended_simulator_takes_up_the_runs_that_all_failed(command, tmp_path):
    path = study(tmp_path, "def simulate(p):\n    return {'y': p['c']}\n")
    _, err = command("calibrate", path, "--workers", 1, code=2)
    assert "KeyError: 'c'" in err
    assert "model.py, line 2" in err
    command("calibrate", study(tmp_path), "--waves", 1, "--confirm", 0, "--workers", 1)
    assert runs_in(tmp_path / "study-results").status.tolist() == ["ok"] * 20


def test_a_record_in_format_1_still_opens_whole(tmp_path):
    shutil.copy(Path(__file__).parent / "stored" / "study.db", tmp_path)
    with open_record(tmp_path) as record:
        assert Counter(run.status for run in record.runs) == {"ok": 8, "failed": 2}
        assert all(run.outputs == plane(run.inputs) for run in record.runs if run.status == "ok")
        assert all(
            "too large" in run.outcome.error for run in record.runs if run.status == "failed"
        )


def test_a_later_or_foreign_record_is_refused_untouched(tmp_path):
    shutil.copy(Path(__file__).parent / "stored" / "study.db", tmp_path)
    with closing(sqlite3.connect(tmp_path / "study.db")) as connection:
        connection.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="Upgrade"):
        emulant.calibrate(plane, PLANE, TARGET, folder=tmp_path)
    write(tmp_path / "study.db", "not a database, but somebody's notes" * 9)
    with pytest.raises(InputError, match="damaged or is not a study"):
        emulant.calibrate(plane, PLANE, TARGET, folder=tmp_path)
    assert (tmp_path / "study.db").read_text().startswith("not a database")


def test_seeds_are_distinct_and_fit_in_31_bits():
    seeds = {run_seed(0, run) for run in range(200_000)}
    assert len(seeds) == 200_000
    assert 0 <= min(seeds) <= max(seeds) < 2**31


def test_pending_runs_that_new_limits_forbid_are_never_made(tmp_path):
    made = []

    def simulate(params):
        made.append(params)
        if len(made) == 4:
            raise KeyboardInterrupt
        return plane(params)

    options = {"waves": 2, "points": 10, "confirm": 0, "folder": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        emulant.calibrate(simulate, PLANE, TARGET, **options)
    with pytest.warns(InputWarning, match="withdrawn"):
        found = emulant.calibrate(simulate, PLANE, TARGET, constraints=["b < 0.6"], **options)
    assert max(params["b"] for params in made[4:]) < 0.6
    assert found.summary["failing_area"] is None
    with pytest.raises(InputError, match="does not return 'z'"):
        emulant.calibrate(simulate, PLANE, TARGET | {"z": TARGET["y"]}, **options)


def test_a_changed_closure_is_mentioned_and_a_restored_range_is_not(tmp_path):
    def scaled(factor):
        return lambda params: {"y": factor * params["a"]}

    for box in (PLANE, PLANE | {"a": [0, 0.5]}, PLANE):
        emulant.design(box, 3, simulate=scaled(1), folder=tmp_path)
    with pytest.warns(InputWarning, match="closes over"):
        emulant.design(PLANE, 3, simulate=scaled(2), folder=tmp_path)


def test_an_output_named_like_a_parameter_survives_export_and_import(tmp_path):
    target, options = {"a": {"value": 1, "sd": 0.05}}, {"waves": 1, "confirm": 0}
    emulant.calibrate(
        lambda params: {"a": 2 * params["a"]}, PLANE, target, folder=tmp_path, **options
    )
    again = emulant.calibrate(None, PLANE, target, runs=tmp_path / "runs.csv")
    assert again.sample(200).a.mean() == pytest.approx(0.5, abs=0.02)


def test_runs_of_a_function_whose_code_cannot_be_seen_are_not_reused_in_silence(tmp_path):
    def bridged(handle):
        return lambda p: {"y": p["a"] * bool(handle)}

    for handle, warns in ((datetime.datetime_CAPI, True), (1, False)):
        options = {"simulate": bridged(handle), "folder": tmp_path / str(warns)}
        emulant.design({"a": [0, 1]}, 3, **options)
        with warnings.catch_warnings(record=True, action="always") as said:
            emulant.design({"a": [0, 1]}, 3, **options)
        assert any("code cannot be seen" in str(each.message) for each in said) == warns
