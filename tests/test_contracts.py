"""What every emulator model, observation model and job must do, with a toy of each kind."""

import json
from dataclasses import dataclass
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import toys
from scipy import integrate, stats
from support import PLANE, plane, runs_in, study

import emulant
from emulant import codec
from emulant.emulators.models import MODELS
from emulant.problem.observations import LIKELIHOODS
from emulant.study.registry import JOBS

with mock.patch.dict(MODELS), mock.patch.dict(LIKELIHOODS), mock.patch.dict(JOBS):
    toys.register_all()
    EVERY_MODEL, EVERY_LIKELIHOOD, EVERY_JOB = list(MODELS), list(LIKELIHOODS), list(JOBS)


@pytest.fixture(autouse=True)
def with_toys():
    with mock.patch.dict(MODELS), mock.patch.dict(LIKELIHOODS), mock.patch.dict(JOBS):
        toys.register_all()
        yield


def slope(count, seed):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.random((count, 2)), columns=["a", "b"])
    return x, pd.DataFrame({"y": 3 + 2 * x.a - x.b + 0.1 * rng.normal(size=count)})


@pytest.mark.parametrize("model", EVERY_MODEL)
def test_a_model_predicts_covaries_validates_and_saves(model, tmp_path):
    emulator, (x, y) = emulant.fit(*slope(50, 0), model), slope(300, 1)
    prediction, covariance = emulator.predict(x), emulator.covariance(x[:20])[0]
    low, high = prediction.interval(0.95)
    assert np.std(prediction.mean - y.to_numpy()) < 0.35 * y.y.std()
    assert np.mean((low <= y) & (y <= high)) > 0.85
    assert covariance.diagonal() == pytest.approx(prediction.variance[:20, 0])
    assert np.linalg.eigvalsh(covariance)[0] > -1e-8 * covariance.max()
    assert emulator.validate(x, y).table["r2"][0] > 0.85
    emulator.save(tmp_path)
    assert emulant.load(tmp_path).predict(x).table().equals(prediction.table())


@pytest.mark.parametrize("model", ["gp", "toy"])
def test_the_jobs_take_a_model_and_hand_over_their_emulator(model, tmp_path):
    def line(params):
        return {"y": params["a"] + 2 * params["b"]}

    target, options = {"y": {"value": 1.0, "sd": 0.05}}, {"model": model, "seed": 1}
    calibration = emulant.calibrate(line, PLANE, target, waves=1, confirm=0, **options)
    optimum = emulant.optimize(line, PLANE, target, budget=8, **options)
    assert calibration.volume == pytest.approx(0.15, abs=0.02)
    assert optimum.value < 0.01
    for found in (calibration, optimum, emulant.emulate(line, PLANE, budget=8, **options)):
        assert found.emulator.summary["model"].tolist() == [model]
        assert found.emulator.validate().table["r2"][0] > 0.99
        found.emulator.save(tmp_path)
        prediction = emulant.load(tmp_path).predict({"a": 0.4, "b": 0.3})
        assert prediction.mean.item() == pytest.approx(1, abs=0.01)


def test_the_jobs_take_a_kernel():
    target, options = {"y": {"value": 1.0, "sd": 0.05}}, {"kernel": "matern32"}
    calibration = emulant.calibrate(plane, PLANE, target, waves=1, confirm=0, **options)
    for found in (calibration, emulant.optimize(plane, PLANE, target, budget=6, **options)):
        assert found.emulator.summary["kernel"].tolist() == ["matern32"]


@dataclass
class Example:
    spec: dict
    log_density: object  # of the value, given the mean, from SciPy
    means: tuple  # a range that holds all the likelihood


EXAMPLES = {
    "normal": Example({"value": 3, "sd": 0.5}, lambda m: stats.norm.logpdf(3, m, 0.5), (0.1, 6)),
    "poisson": Example({"value": 7}, lambda m: stats.poisson.logpmf(7, m), (0.1, 30)),
    "binomial": Example(
        {"value": 0.2, "trials": 40}, lambda m: stats.binom.logpmf(8, 40, m), (0.01, 0.7)
    ),
    "lognormal": Example(
        {"value": 3, "sd": 0.2}, lambda m: stats.lognorm.logpdf(3, 0.2, scale=m), (0.5, 12)
    ),
    "student": Example({"value": 3, "sd": 0.1}, lambda m: stats.t.logpdf(3, 4, m, 0.1), (0, 6)),
    "negative_binomial": Example(
        {"value": 7, "dispersion": 20},
        lambda m: stats.nbinom.logpmf(7, 20, 20 / (20 + m)),
        (0.1, 60),
    ),
    "toy": Example({"value": 3, "scale": 0.3}, lambda m: stats.logistic.logpdf(3, m, 0.3), (0, 6)),
}


@pytest.mark.parametrize("name", EVERY_LIKELIHOOD)
def test_an_observation_model_agrees_with_scipy_and_with_itself(name):
    example = EXAMPLES[name]
    model, means = LIKELIHOODS[name].read(example.spec, name), np.linspace(*example.means, 41)
    exact, value = example.log_density(means), example.spec["value"]
    assert model.log_likelihood(means[:, None])[:, 0] == pytest.approx(exact)
    residuals = model.residuals(means[:, None])[:, 0]
    assert residuals**2 == pytest.approx(2 * (example.log_density(value) - exact), abs=1e-8)
    assert np.all(np.diff(residuals) > 0)
    below, above, _ = model.errors(3.0)
    edges = np.array([value - 3 * below, value + 3 * above])
    assert model.scores(edges)[:, 0] == pytest.approx([-3, 3])
    arrays = {}
    again = codec.decode(json.loads(json.dumps(codec.encode(model, arrays))), arrays)
    assert model.join([model, again]).log_likelihood(means[[5, 5]]) == pytest.approx(exact[[5, 5]])


@pytest.mark.parametrize("width", [0.1, 1, 10])
@pytest.mark.parametrize("name", EVERY_LIKELIHOOD)
def test_an_observation_model_integrates_over_an_uncertain_output(name, width):
    example = EXAMPLES[name]
    model = LIKELIHOODS[name].read(example.spec, name)
    sd = width * model.errors(2.0)[1, 0]
    mean, grid = example.spec["value"] + sd, np.linspace(*example.means, 20_001)
    exact = integrate.trapezoid(
        np.exp(example.log_density(grid)) * stats.norm.pdf(grid, mean, sd), grid
    )
    found = model.log_density(np.array([[mean]]), np.array([[sd**2]])).item()
    assert found == pytest.approx(np.log(exact), abs=0.03)


@pytest.mark.parametrize("name", EVERY_LIKELIHOOD)
def test_calibrate_and_optimize_share_an_observation_model(name):
    example = EXAMPLES[name]
    arguments = {"m": list(example.means)}, {"y": {**example.spec, "likelihood": name}}
    found = emulant.calibrate(lambda p: {"y": p["m"]}, *arguments, waves=1, confirm=0)
    grid = np.linspace(*example.means, 2001)
    cdf = np.cumsum(np.exp(example.log_density(grid)))
    draws = found.posterior(2000)["m"]
    assert stats.kstest(draws, lambda m: np.interp(m, grid, cdf / cdf[-1])).statistic < 0.04
    best = emulant.optimize(lambda p: {"y": p["m"]}, *arguments, budget=6).best["m"]
    assert best == pytest.approx(example.spec["value"], rel=0.01)


SMALL = {
    "calibrate": "waves = 1\npoints = 10\nconfirm = 3",
    "optimize": "budget = 5",
    "project": "draws = 5",
    "emulate": "budget = 6",
    "screen": "trajectories = 2",
    "sensitivity": "budget = 6",
    "design": "points = 4",
    "toy": "count = 4",
}


@pytest.mark.parametrize("name", EVERY_JOB)
def test_a_job_is_checked_run_reported_stored_and_resumed(name, command, tmp_path, monkeypatch):
    path, folder = study(tmp_path), tmp_path / "study-results"
    text, key = path.read_text(), SMALL[name].partition(" ")[0]
    path.write_text(f"{text}[{name}]\n{key} = -1\n")
    assert f"study.toml: {key} must be a whole number" in command("check", path, code=2)[1]
    assert f"--{key}" in command(name, "--help")[0]
    path.write_text(f"{text}[{name}]\n{SMALL[name]}\n")
    wanted = command("ask", path, "--job", name)[0].splitlines()[1:]
    flags = ("--workers", 1, *["--run"] * (name == "design"))
    command(name, path, *flags)
    runs, summary = runs_in(folder), json.loads((folder / "summary.json").read_text())
    assert 0 < len(wanted) <= len(runs) == summary["runs"]
    assert "<article>" in (folder / "report.html").read_text(encoding="utf-8")

    for each in folder.iterdir():  # The record is enough, and nothing is fitted or run again.
        if each.is_file() and not each.name.startswith("study."):
            each.unlink()
    monkeypatch.setattr("emulant.study.loop.Asker", None)
    assert emulant.load_result(folder, name).summary | {"about": []} == summary
    command(name, path, *flags)
    assert runs_in(folder).equals(runs)
    assert json.loads((folder / "summary.json").read_text()) == summary
