"""Every release, frozen: its programs keep working, and what it stored opens whole."""

import io
import json
import shutil
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
import surface

import emulant

STORED = Path(__file__).parent / "stored"
RELEASES = [STORED / "24b30db", STORED / "c123128"]
# A finished study for each way in which c123128 came to a posterior.
PATHS = ("separate", "replicated", "networks", "series", "synthetic", "own", "conflict")


@pytest.mark.usefixtures("no_figures")
def test_names_arguments_flags_keys_and_result_files_are_all_kept(tmp_path):
    found = surface.python_surface() | surface.flags_and_keys(tmp_path)
    found |= surface.run_every_job(RELEASES[-1], tmp_path)
    # `targets` has gained a default, and "auto" is 3 except where 3 ruled out the truth.
    found["calibrate()"] += ["targets at 2", "cutoff=3.0"]
    for release in RELEASES:
        promised = json.loads((release / "surface.json").read_text())
        lost = {key: set(names) - set(found[key]) for key, names in promised.items()}
        assert len(lost) > 90
        assert not {key: names for key, names in lost.items() if names}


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


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def study(release, tmp_path):
    return shutil.copytree(release, tmp_path / "copy") / "study.toml"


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
def test_saved_emulators_predict_as_they_did_and_save_again(command, release, name, tmp_path):
    expected = pd.read_csv(release / "emulators" / "predictions.csv").query("emulator == @name")
    expected = expected.drop(columns="emulator").reset_index(drop=True)
    expected[["dose", "drug"]].to_csv(tmp_path / "new.csv", index=False)
    emulator = emulant.load(release / "emulators" / name)
    emulator.save(tmp_path / "again")
    assert emulator.validate().table["runs"].tolist() == [20, 20]
    for folder in (release / "emulators" / name, tmp_path / "again"):
        out, _ = command("predict", folder, tmp_path / "new.csv")
        pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out)), expected, rtol=1e-5, atol=1e-8)


@pytest.fixture(params=PATHS)
def finished(request, tmp_path):
    """The study file of one path, with the results that c123128 left beside it."""
    folder = shutil.copytree(STORED / "c123128" / "paths", tmp_path / "copy")
    with tarfile.open(folder / f"{request.param}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder / f"{request.param}.toml"


@pytest.mark.filterwarnings("ignore::emulant.InputWarning")
@pytest.mark.slow
def test_a_finished_study_of_each_path_opens_whole_and_resumes_with_no_run(command, finished):
    results = finished.with_name(f"{finished.stem}-results")
    before, then = stored_runs(results), json.loads((results / "calibration.json").read_text())
    old = pd.read_csv(results / "posterior.csv")
    found = emulant.load_result(results, "calibrate")
    assert set(then) - {"about"} <= set(found.summary)
    if len(old):
        draws = found.posterior(1000)
        # The stochastic curve's data are its mean at a = 0.6 and b = 0.4, which c123128 missed.
        right = [0.6, 0.4] if finished.stem == "synthetic" else old.mean()
        assert ((draws.mean() - right).abs() < 0.35 * old.std()).all()
        assert found.plausible(draws).mean() > 0.9
    command("calibrate", finished, "--workers", 1)
    if len(old):
        projected = pd.read_csv(results / "draws.csv")
        command("project", finished, "--workers", 1)
        pd.testing.assert_frame_equal(pd.read_csv(results / "draws.csv"), projected)
    assert stored_runs(results) == before


def test_the_saved_emulator_of_each_path_predicts_as_it_did(finished):
    results = finished.with_name(f"{finished.stem}-results")
    with closing(sqlite3.connect(results / "study.db")) as connection:
        rows = connection.execute("SELECT inputs FROM runs ORDER BY run LIMIT 3").fetchall()
    points = pd.DataFrame([json.loads(inputs) for (inputs,) in rows])
    predicted = emulant.load(results / "emulator").predict(points).table()
    expected = pd.read_csv(results / "predicted.csv")
    pd.testing.assert_frame_equal(predicted, expected, rtol=1e-3, atol=1e-5)
