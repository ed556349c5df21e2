"""The choice of a method of calibration, and what every method must do."""

import json
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from support import PLANE, study

import emulant
from emulant import InputError, figures
from emulant.calibration.methods import METHODS, choose
from emulant.calibration.problem import pose
from emulant.calibration.settings import CalibrateSettings, read_targets
from emulant.problem.space import parse_space
from emulant.study.job import Study

DESIGN = np.column_stack([np.arange(1, 7) / 3, np.ones(6)])
SEEN = DESIGN @ [0.4, 0.6] + [0.05, -0.1, 0.02, 0.08, -0.04, 0.0]
SERIES = {"y": {"value": SEEN, "sd": 0.1}}
NUMBER = {"y": {"value": 1, "sd": 0.1}}


def line(params):
    return {"y": DESIGN @ [params["a"], params["b"]]}


def noisy_line(params, seed):
    return {"y": line(params)["y"] + np.random.default_rng(seed).normal(0, 0.05, 6)}


@pytest.mark.parametrize(
    ("targets", "settings", "deterministic", "stochastic"),
    [
        (NUMBER, {}, "history_matching", "history_matching"),
        ({f"y{j}": NUMBER["y"] for j in range(50)}, {}, "likelihood", "synthetic"),
        (SERIES, {}, "likelihood", "synthetic"),
        (SERIES, {"cutoff": 3}, "history_matching", "synthetic"),
        (SERIES, {"model": "gp"}, "history_matching", "history_matching"),
        (SERIES | {"z": {"low": 0}}, {}, "history_matching", "synthetic"),
        ({"y": {"value": 1, "sd": {"low": 1, "high": 2}}}, {}, "likelihood", "synthetic"),
        ({"y": {"value": 1}}, {}, "synthetic", "synthetic"),
        (None, {"log_likelihood": sum, "cutoff": 3}, "likelihood", "synthetic"),
        (NUMBER, {"method": "synthetic"}, "synthetic", "synthetic"),
    ],
)
def test_the_choice_follows_the_problem_and_never_the_budget(
    targets, settings, deterministic, stochastic
):
    for size in ({}, {"budget": 50}, {"budget": 50_000}, {"waves": 2}, {"waves": 2, "budget": 900}):
        given = CalibrateSettings(**settings, **size)
        problem = pose(
            Study(parse_space(PLANE), read_targets(targets, given), 0, None, False), given
        )
        chosen = [choose(problem, given, noisy).name for noisy in (False, True)]
        assert chosen == [deterministic, stochastic]


@pytest.fixture(scope="module", params=METHODS)
def calibrated(request, tmp_path_factory):
    noisy = request.param == "synthetic"
    options = {"method": request.param, "budget": 400 if noisy else 150}
    options |= {"folder": tmp_path_factory.mktemp("method")}
    arguments = noisy_line if noisy else line, PLANE, SERIES
    return emulant.calibrate(*arguments, **options), arguments, options


def test_a_method_finds_the_exact_posterior_and_verifies_it(calibrated):
    found, (simulate, *_), options = calibrated
    covariance = (0.1**2 + 0.05**2 * (simulate is noisy_line)) * np.linalg.inv(DESIGN.T @ DESIGN)
    mean, sd = np.linalg.lstsq(DESIGN, SEEN)[0], np.sqrt(covariance.diagonal())
    draws = found.posterior(3000)
    assert np.abs((draws.mean() - mean) / sd).max() < 0.3
    assert (draws.std() / sd).to_numpy() == pytest.approx(1, abs=0.15)
    assert found.estimates["median"].to_numpy() == pytest.approx(mean, abs=0.3 * sd.max())
    assert (found.summary["verified"], found.summary["provisional"]) == (True, False)
    assert found.summary["method"] == options["method"]
    assert len(found.runs) <= options["budget"]


def test_a_method_leads_with_its_verdict_estimates_and_fit(calibrated):
    found, _, options = calibrated
    verdict, table, fit = found.summary["answer"][:3]
    assert (verdict[:10], table[:9], fit[:14]) == ("Verified: ", "parameter", "The model fits")
    assert f"The {options['method']} method" in str(found)
    assert ("of the parameter box" in str(found)) == (options["method"] == "history_matching")


def test_a_method_has_a_region_matches_an_emulator_and_figures(calibrated):
    found = calibrated[0]
    grid = pd.DataFrame(np.random.default_rng(0).random((20_000, 2)), columns=["a", "b"])
    inside, sample = grid[found.plausible(grid)], found.sample(2000)
    assert len(inside) / len(grid) == pytest.approx(
        found.volume, abs=3 * found.volume_error + 0.005
    )
    assert sample.std().to_numpy() == pytest.approx(inside.std().to_numpy(), rel=0.1)
    assert found.plausible(found.posterior(1000)).mean() > 0.97
    assert (found.implausibility(inside) <= 3).all()
    assert np.abs(found.matches[["a", "b"]] @ DESIGN.T - SEEN).to_numpy().max() < 0.5
    draws = found.posterior(20)
    predicted = found.emulator.predict(draws).mean
    assert predicted == pytest.approx(draws.to_numpy() @ DESIGN.T, abs=0.03)
    assert found.posterior_predictive(2000).std().mean() == pytest.approx(0.125, abs=0.02)
    assert list(found.next_points) == ["a", "b"]
    for draw in (figures.region_pairs, figures.volume_and_yield, figures.diagnostics):
        assert any(axes.has_data() for axes in draw(found).axes)


def test_a_method_is_stored_and_resumes_with_no_run(calibrated):
    found, arguments, options = calibrated
    loaded = emulant.load_result(options["folder"])
    assert loaded.summary == found.summary
    assert loaded.posterior(50).equals(found.posterior(50))
    assert len(emulant.calibrate(*arguments, **options).runs) == len(found.runs)


@pytest.mark.parametrize("method", METHODS)
def test_no_method_is_verified_without_fresh_runs(method):
    runs = emulant.design(PLANE, 60, simulate=noisy_line if method == "synthetic" else line)
    found = emulant.calibrate(None, PLANE, SERIES, runs=runs, method=method)
    assert str(found).startswith("Not verified: too few fresh runs")
    assert found.summary["provisional"]


@pytest.mark.parametrize(
    ("targets", "options", "remedy"),
    [
        (SERIES, {"method": "likelyhood"}, "Did you mean 'likelihood'"),
        ({"y": {"value": SEEN}}, {"method": "likelihood"}, "State an sd"),
        (SERIES, {"method": "likelihood", "model": "gp"}, "Leave those out"),
        (SERIES, {"method": "synthetic", "model": "gp"}, "Leave those out"),
        (None, {"method": "history_matching", "log_likelihood": sum}, "Leave method out"),
        (SERIES, {"budget": 11}, "need at least 12"),
    ],
)
def test_what_a_method_cannot_serve_is_refused_before_any_run(targets, options, remedy):
    simulate = mock.Mock()
    with pytest.raises(InputError, match=remedy):
        emulant.calibrate(lambda p: simulate(), PLANE, targets, **options)
    assert not simulate.called


def test_noise_that_no_seed_announces_is_seen_at_once():
    rng = np.random.default_rng(0)
    with pytest.raises(InputError, match="Repeated runs differ"):
        emulant.calibrate(lambda p: noisy_line(p, rng), PLANE, SERIES, method="likelihood")
    found = emulant.calibrate(lambda p: noisy_line(p, rng), PLANE, SERIES, budget=60)
    assert found.summary["method"] == "synthetic"
    found = emulant.calibrate(lambda p, seed: line(p), PLANE, SERIES, budget=60)
    assert found.summary["method"] == "likelihood"


def test_a_fourth_method_is_one_registration_that_check_and_the_flag_know(command, tmp_path):
    path = study(tmp_path)
    assert json.loads(command("check", path, "--json")[0])["method"] == "history_matching"
    with mock.patch.dict(METHODS, fourth=replace(METHODS["likelihood"], name="fourth")):
        out, _ = command("calibrate", path, "--method", "fourth", "--budget", 20, "--workers", 1)
        assert "The fourth method" in out
        path.write_text(path.read_text() + '[calibrate]\nmethod = "fourth"\n')
        assert "will use the fourth method." in command("check", path)[0]
