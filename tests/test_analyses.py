"""Analyses are stored with the record, and are how one job meets another."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from support import PLANE, plane

import emulant
from emulant import InputError, InputWarning
from emulant.calibration.history_matching import waves
from emulant.examples import functions

STORED = Path(__file__).parent / "stored"
TARGET = {"y": {"value": 1.0, "sd": 0.02}}
SIZE = {"waves": 2, "points": 10, "confirm": 5}


def sql(folder, statement):
    with closing(sqlite3.connect(folder / "study.db")) as connection, connection:
        return connection.execute(statement).fetchall()


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    return folder, emulant.calibrate(plane, PLANE, TARGET, folder=folder, **SIZE)


@pytest.fixture
def folder(first, tmp_path):
    return shutil.copytree(first[0], tmp_path / "copy")


@pytest.fixture
def analysed(monkeypatch):
    """The waves that are analysed from here on."""
    numbers, analyse = [], waves.analyse
    monkeypatch.setattr(waves, "analyse", lambda *a: numbers.append(a[1]) or analyse(*a))
    return numbers


def test_only_what_has_changed_is_analysed_again(folder, analysed):
    emulant.calibrate(plane, PLANE, TARGET, folder=folder, **SIZE)
    assert analysed == []
    emulant.calibrate(plane, PLANE, TARGET, folder=folder, **SIZE | {"waves": 3})
    assert analysed == [3]
    moved = {"y": {"value": 0.5, "sd": 0.02}}
    found = emulant.calibrate(plane, PLANE, moved, folder=folder, **SIZE | {"waves": 3})
    assert analysed == [3, 1, 2, 3]
    assert plane(found.posterior(100))["y"].mean() == pytest.approx(0.5, abs=0.02)


def test_a_loaded_result_is_whole(first, folder, analysed):
    loaded, found = emulant.load_result(folder), first[1]
    assert (loaded.summary, analysed) == (found.summary, [])
    assert loaded.posterior(50).equals(found.posterior(50))
    assert (
        loaded.emulator.predict(found.runs)
        .table()
        .equals(found.emulator.predict(found.runs).table())
    )
    with pytest.raises(InputError, match=r"optimize has not finished .* These have: calibrate"):
        emulant.load_result(folder, "optimize")


def test_a_damaged_analysis_is_made_again(first, folder, analysed):
    sql(folder, "UPDATE analyses SET arrays = substr(arrays, 1, 99) WHERE name != 'wave 1'")
    with pytest.warns(InputWarning, match="damaged, and is made again"):
        assert emulant.load_result(folder).summary == first[1].summary
    emulant.load_result(folder)
    assert analysed == [2]


def test_an_analysis_by_another_release_is_made_again(first, folder, analysed):
    sql(folder, "UPDATE analyses SET version = 0")
    assert emulant.load_result(folder).summary == first[1].summary
    assert analysed == [1, 2]


def test_optimize_stays_in_the_region_without_being_given_the_targets(first, folder, analysed):
    found = emulant.optimize(plane, PLANE, minimize="y", budget=8, folder=folder)
    assert first[1].plausible(found.runs.query("job == 'optimize'")).all()
    assert (found.value, analysed) == (pytest.approx(0.94, abs=0.01), [])


def test_calibrate_then_project_given_twice_runs_nothing_again(first, folder):
    for name in ("posterior.csv", "report-data.json", "summary.json"):
        (folder / name).unlink()
    once = emulant.project(plane, PLANE, draws=30, folder=folder)
    emulant.calibrate(plane, PLANE, TARGET, folder=folder, **SIZE)
    twice = emulant.project(plane, PLANE, draws=30, folder=folder)
    assert len(twice.runs) == len(first[1].runs) + 30
    assert twice.draws.equals(once.draws)
    assert np.abs(twice.draws.y - 1).max() < 0.07


@pytest.mark.parametrize("method", ["auto", "jackknife"])
def test_emulate_reports_the_error_of_the_emulator_that_it_returns(method):
    def growth(x):
        return np.exp(8 * x[:, 0])

    found = emulant.emulate(functions.simulator(growth), {"x": [0, 1]}, budget=9, method=method)
    grid = np.linspace(0, 1, 500)[:, None]
    actual = np.sqrt(np.mean((found.emulator.predict(grid).mean[:, 0] - growth(grid)) ** 2))
    assert found.emulator.summary["transform"][0] == "log"
    assert (
        max(actual, found.error["y"]) < 0.01
    )  # Untransformed, as in the jack-knife, it is over 1.


def test_looking_at_a_format_1_record_leaves_it_alone_and_using_it_upgrades_it(command, tmp_path):
    folder = shutil.copytree(STORED / "24b30db" / "study-results", tmp_path / "copy")
    before, runs = (folder / "study.db").read_bytes(), sql(folder, "SELECT * FROM runs")
    command("status", folder)
    assert (folder / "study.db").read_bytes() == before
    assert emulant.load_result(folder).volume > 0
    assert sql(folder, "PRAGMA user_version") == [(3,)]
    assert sql(folder, "SELECT * FROM runs") == runs


def test_a_record_and_an_emulator_in_format_2_open_whole(tmp_path):
    folder = shutil.copytree(STORED / "format-2", tmp_path / "copy")
    found = emulant.load_result(folder)
    assert (len(found.runs), len(found.matches) > 0) == (40, True)
    prediction = emulant.load(folder / "emulator").predict({"a": [0.5], "b": [0.5]})
    assert prediction.mean.item() == pytest.approx(0.75, abs=0.05)
    assert 0.025 < prediction.noise_variance.item() ** 0.5 < 0.1
    series = emulant.load(folder / "joint").predict({"a": [0.5], "b": [0.5]}).mean[0]
    assert series == pytest.approx(np.exp(0.5 + np.arange(14) / 20), rel=0.01)
