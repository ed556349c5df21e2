"""Release 24b30db, frozen: its programs keep working, and what it stored opens whole."""

import io
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
import surface

import emulant

RELEASE = Path(__file__).parent / "stored" / "release"
PROMISED = json.loads((RELEASE / "surface.json").read_text())


def assert_kept(found, least):
    promised = [key for key in found if key in PROMISED]
    assert len(promised) == least
    lost = {key: set(PROMISED[key]) - set(found[key]) for key in promised}
    assert not {key: names for key, names in lost.items() if names}


def test_functions_arguments_and_result_attributes():
    found = surface.python_surface()
    # `targets` has gained a default, and "auto" is 3 except where 3 ruled out the truth.
    widened = {"targets=null at 2": "targets at 2", 'cutoff="auto"': "cutoff=3.0"}
    found["calibrate()"] = [widened.get(each, each) for each in found["calibrate()"]]
    assert_kept(found, least=47)


def test_flags_and_study_keys(tmp_path):
    assert_kept(surface.flags_and_keys(tmp_path), least=24)


def test_result_files_and_their_columns(tmp_path):
    assert_kept(surface.run_every_job(RELEASE, tmp_path), least=len(PROMISED) - 47 - 24)


def test_the_keywords_of_every_job(tmp_path):
    earlier = pd.DataFrame({"a": [0.5], "b": [0.75], "y": [1.0]})
    shared = {"seed": 1, "workers": 1, "constraints": ["a < b"], "replicates": "auto"}
    shared |= {"folder": str(tmp_path), "runs": earlier, "timeout": None, "retries": 1}
    shared |= {"stragglers": 0, "on_change": "keep", "progress": True}
    fisher = {"noise": "nugget", "length": 0.5, "noise_ratio": [0.1], "search": "greedy"}
    table = emulant.design(
        surface.BOX, 4, "fisher", simulate=surface.simulate, existing=earlier, **fisher, **shared
    )
    assert len(table) == 4
    assert (table.a < table.b).all()


def stored_runs(folder):
    with closing(sqlite3.connect(folder / "study.db")) as connection:
        return connection.execute("SELECT * FROM runs ORDER BY run").fetchall()


@pytest.fixture
def study(tmp_path):
    return shutil.copytree(RELEASE, tmp_path / "copy") / "study.toml"


def test_a_stored_study_resumes_with_no_run_repeated_and_no_change_claimed(command, study):
    results = study.with_name("study-results")
    before, draws = stored_runs(results), pd.read_csv(results / "draws.csv")
    for job in ("project", "screen", "emulate", "optimize"):
        _, err = command(job, study, "--workers", 1)
        assert "changed" not in err
        assert stored_runs(results) == before
    pd.testing.assert_frame_equal(pd.read_csv(results / "draws.csv"), draws)


def test_a_stored_calibration_stays_finished(command, study):
    results = study.with_name("study-results")
    before = stored_runs(results)
    out, _ = command("calibrate", study, "--workers", 1)
    assert "The model fits" in out
    assert stored_runs(results) == before


def test_a_stored_study_shows_its_status_and_its_report(command, study):
    assert "choose" in command("status", study)[0]
    command("report", study)
    page = (study.with_name("study-results") / "report.html").read_text(encoding="utf-8")
    assert page.count("<article>") == 6
    assert "<img" in page


@pytest.mark.parametrize("name", surface.SAVED)
def test_saved_emulators_predict_as_they_did_and_can_be_saved_again(command, name, tmp_path):
    expected = pd.read_csv(RELEASE / "emulators" / "predictions.csv").query("emulator == @name")
    expected = expected.drop(columns="emulator").reset_index(drop=True)
    expected[["dose", "drug"]].to_csv(tmp_path / "new.csv", index=False)
    emulator = emulant.load(RELEASE / "emulators" / name)
    emulator.save(tmp_path / "again")
    assert emulator.validate().table["runs"].tolist() == [20, 20]
    for folder in (RELEASE / "emulators" / name, tmp_path / "again"):
        out, _ = command("predict", folder, tmp_path / "new.csv")
        pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out)), expected, rtol=1e-5, atol=1e-8)
