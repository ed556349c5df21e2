"""Calling simulators: functions and programs, well and badly behaved, here and on executors."""

import json
import multiprocessing
import os
import shutil
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from support import PLANE, is_gone, plane, runs_in, study, write

import emulant
from emulant.problem.runs import Outcome, Run
from emulant.problem.target_specs import parse_targets
from emulant.running.command import Command, command_simulator
from emulant.running.command_output import read_output
from emulant.running.layout import BadResultError, Layout
from emulant.running.results import to_outcome
from emulant.running.simulator import attempt

TARGET = {"y": {"value": 1.0, "sd": 0.05}}
SMALL = {"waves": 1, "points": 10, "confirm": 0}
RUN = Run(1, "check", 0, 1, 1, 7, {"a": 0.25, "drug": "x; rm -rf $HOME 'y'"})


def program(folder, code, arguments, template=None, timeout=None):
    write(folder / "model.py", "import csv, json, os, subprocess, sys, time\n" + code)
    command = Command([sys.executable, "model.py", *arguments], folder, template)
    return command_simulator(command, list(RUN.inputs), folder / "work", Layout(), timeout)


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        (
            ["{inputs}", "{outputs}"],
            "r = next(csv.DictReader(open(sys.argv[1])))\nopen(sys.argv[2], "
            "'w').write(f\"y,s\\n{r['a']},{r['seed']}\")",
        ),
        (
            ["{inputs.json}", "{outputs}"],
            "r = json.load(open(sys.argv[1]))\njson.dump({'y': r['a'], 's': r['seed']}, "
            "open(sys.argv[2], 'w'))",
        ),
        (
            ["--a={a}", "{seed}"],
            "print('Starting step 1')\nprint(json.dumps({'y': float(sys.argv[1][4:]), 's': "
            "int(sys.argv[2])}))\nprint('Done')",
        ),
        (["{template}"], "print(open(sys.argv[1]).read())"),
    ],
)
def test_each_way_in_and_out_of_a_program(tmp_path, arguments, code):
    write(tmp_path / "deck.in", "y = {a}\ns = {seed}\n")
    outcome = program(tmp_path, code, arguments, "deck.in")(RUN)
    assert outcome == Outcome({"y": 0.25, "s": 7})
    assert not list((tmp_path / "work").iterdir())


def test_a_value_stays_one_argument_and_no_shell_sees_it(tmp_path):
    code = "print(json.dumps({'count': len(sys.argv) - 1, 'length': len(sys.argv[1])}))"
    assert program(tmp_path, code, ["{drug}"])(RUN).outputs == {
        "count": 1,
        "length": len(RUN.inputs["drug"]),
    }


def test_a_failed_program_keeps_its_logs(tmp_path):
    outcome = program(tmp_path, "sys.exit('matrix is singular')", ["{inputs}"])(RUN)
    assert "exited with code 1.\nmatrix is singular" in outcome.error
    assert "singular" in next((tmp_path / "work").glob("run-1-*/stderr.txt")).read_text()


def test_a_time_out_ends_the_whole_process_tree(tmp_path):
    code = (
        "sleep = [sys.executable, '-c', 'import time; time.sleep(60)']\n"
        "pids = [subprocess.Popen(sleep, start_new_session=new).pid for new in (False, True)]\n"
        "print(*pids, flush=True)\ntime.sleep(60)"
    )
    outcome = program(tmp_path, code, [], timeout=2)(RUN)
    first, pids, _ = outcome.error.splitlines()
    assert first == "Timed out after 2 s."
    time.sleep(0.2)
    for pid in map(int, pids.split()):
        assert is_gone(pid)


@pytest.mark.parametrize(
    ("text", "outputs"),
    [
        ('"","y","z"\n"1",1.5,2\n', {"y": 1.5, "z": 2}),
        ("Loading\n y   z\n 1.5D0 2\nbye\n", {"y": 1.5, "z": 2}),
        ("name,value\ny,1.5\nz,2\n", {"y": 1.5, "z": 2}),
        ("y: 1.5\nz: 2\n", {"y": 1.5, "z": 2}),
        ("time,y\n0,1\n2.5,3\n", {"y[0]": 1, "y[2.5]": 3}),
        ("name,time,value\ny,1,5\ny,2,6\n", {"y[1]": 5, "y[2]": 6}),
        ('[{"day": 1, "y": 5}, {"day": 2, "y": 6}]', {"y[1]": 5, "y[2]": 6}),
    ],
)
def test_the_forms_that_programs_print(text, outputs):
    assert read_output(text, "stdout", True, Layout()).outputs == outputs


@pytest.mark.parametrize(
    "result",
    [
        {"cases": [5, 6]},
        np.array([5, 6]),
        {"time": [0, 7, 14], "cases": np.array([4, 5, 6])},
        {"cases": {14: 6, 7.0: 5}},
        {"cases": pd.Series([5, 6], [7, 14])},
        pd.DataFrame({"day": [14, 7], "cases": [6, 5]}),
    ],
)
def test_series_map_to_targets_by_name_and_time(result):
    layout = Layout.of(parse_targets({"cases": {"times": [7, 14], "value": [1, 2], "sd": 1}}))
    outputs = to_outcome(result, layout).outputs
    assert (outputs["cases[7]"], outputs["cases[14]"]) == (5, 6)
    with pytest.raises(BadResultError, match="3 values and its target has 2 times"):
        to_outcome({"cases": [4, 5, 6]}, layout)


def test_retries_are_bounded_and_spare_runs_that_gave_nan():
    script = iter(
        [
            Outcome(error="busy"),
            Outcome({"y": 1.0}),
            *[Outcome(error="down")] * 3,
            Outcome({"z": 1.0}, "NaN"),
        ]
    )
    assert attempt(lambda run: next(script), 2, RUN).outputs == {"y": 1.0}
    assert attempt(lambda run: next(script), 2, RUN).error == "down\n(Tried 3 times.)"
    assert attempt(lambda run: next(script), 2, RUN).error == "NaN"


@pytest.mark.slow
def test_a_fifth_of_runs_crashing_hanging_or_babbling_are_reported(command, tmp_path):
    model = """
    import ctypes, os, signal, time

    def simulate(p, seed):
        print("chatter")
        fate = seed % 20
        if fate == 0:
            ctypes.string_at(0)
        if fate == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        if fate == 2:
            time.sleep(60)
        return {"y": "garbage" if fate == 3 else p["a"] + p["b"] ** 2}
    """
    path = study(tmp_path, model, 'python = "model.py:simulate"\ntimeout = 1\nreplicates = 1')
    out, _ = command("calibrate", path, "--waves", 2, "--points", 45, "--confirm", 0, "--json")
    runs = runs_in(tmp_path / "study-results")
    assert (runs.status == "failed").tolist() == (runs.seed % 20 < 4).tolist()
    errors = " ".join(each["error"] for each in json.loads(out)["failures"])
    assert all(each in errors for each in ("signal 11", "memory ran out", "Timed out", "garbage"))
    a, b = np.random.default_rng(0).random((2, 100_000))
    exact = np.mean(np.abs(a + b**2 - 1) <= 3 * 0.05)
    assert json.loads(out)["volume"] == pytest.approx(exact, abs=0.03)


def test_results_do_not_depend_on_where_the_runs_are_made():
    def simulate(params):  # A closure, as in a notebook, that uses the global generator.
        return {"y": params["a"] + 0.01 * np.random.normal(), "pid": os.getpid()}

    here = emulant.calibrate(simulate, PLANE, TARGET, **SMALL).runs
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for workers in (2, pool):
            there = emulant.calibrate(simulate, PLANE, TARGET, workers=workers, **SMALL).runs
            assert there.drop(columns="pid").equals(here.drop(columns="pid"))
            assert os.getpid() in set(here.pid) - set(there.pid)


def test_a_straggler_does_not_hold_up_the_next_wave_and_still_counts():
    order = []

    def simulate(params):
        order.append(params)
        if len(order) == 5:
            deadline = time.monotonic() + 60
            while len(order) <= 10 and time.monotonic() < deadline:
                time.sleep(0.01)
            return plane(params) | {"overtaken": len(order) > 10}
        return plane(params)

    with ThreadPoolExecutor(2) as pool:
        found = emulant.calibrate(
            simulate, PLANE, TARGET, waves=2, points=10, confirm=0, workers=pool, stragglers=1
        )
    assert found.runs.overtaken.sum() == 1
    assert found.runs.status.tolist() == ["ok"] * 20


@pytest.mark.skipif(not shutil.which("Rscript"), reason="Rscript is not installed.")
@pytest.mark.slow
def test_the_r_example_calibrates(command, tmp_path):
    command("example", "r", tmp_path / "with space")
    size = "--waves", 1, "--points", 15, "--confirm", 5
    out, _ = command("calibrate", tmp_path / "with space" / "study.toml", *size, "--json")
    assert json.loads(out)["failed"] == 0
    assert json.loads(out)["matches"] > 0
