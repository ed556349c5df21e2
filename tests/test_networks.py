"""Networks, which take over from processes when noisy runs are very many."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import emulant
from emulant.calibration.history_matching import constants
from emulant.emulators import constants as emulator_constants
from emulant.emulators.emulator import fitted_of
from emulant.emulators.network import fitting
from emulant.problem.dataset import Dataset, numbers_named

BOX = {f"x{i}": [0, 1] for i in range(11)}
NOISE = np.array([0.1, 0.05, 0.1])
VALUES, SD = np.array([1.2, -0.3, 1.5]), 0.1


def means(x):
    a, b, c, d, e = x.T[:5]
    return np.column_stack([np.exp(2 * a * b) * (0.3 + c), np.sin(3 * d) * a - e, 3 * x.mean(1)])


def simulate(p, seed):
    if p["x10"] > 0.9:
        raise ValueError("The solver diverged.")
    y = means(np.array([[*p.values()]]))[0] + NOISE * np.random.default_rng(seed).normal(size=3)
    return {"y0": y[0], "y1": y[1], "y2": y[2], "flat": 2.0}


def match(x):
    near = np.abs(means(x) - VALUES) <= 3 * np.hypot(SD, NOISE)
    return near.all(axis=1) & (x[:, 10] < 0.9)


@pytest.fixture(scope="module")
def found():
    targets = {f"y{j}": {"value": value, "sd": SD} for j, value in enumerate(VALUES)}
    targets["flat"] = {"value": 2, "sd": 1}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(emulator_constants, "LEAST_STEPS", 300)
        patch.setattr(constants, "NETWORK_INPUTS", 7)  # so that eleven take single runs
        return emulant.calibrate(simulate, BOX, targets, budget=4_500, waves=2, confirm=20)


def test_a_large_budget_goes_on_single_runs_and_finds_the_true_region(found):
    runs = found.runs[found.runs.job == "calibrate"]
    assert list(found.emulator.summary.model) == ["networks"] * 3 + ["constant"]
    assert len(found.runs) <= 4_500
    assert found.runs[found.runs.job == "confirm"].point.nunique() == 20
    assert runs.point.nunique() > 0.8 * len(runs)
    assert runs.point.value_counts().max() == constants.FIRST_REPLICATES
    x = np.random.default_rng(1).random((40_000, len(BOX)))
    kept = found.plausible(pd.DataFrame(x, columns=list(BOX)))
    assert kept[match(x)].mean() > 0.95
    assert match(x)[kept].mean() > 0.75
    assert match(x)[~kept].mean() < 0.02
    assert match(x).mean() < 0.3  # Keeping all would not pass.
    assert "neural networks" in found.summary["methods"]
    assert "cut was widened" not in found.summary["methods"]


def test_error_bars_hold_the_true_means_and_the_noise_is_told_apart(found):
    x = found.sample(1000)
    predicted = found.emulator.predict(x)
    z = np.abs(predicted.mean[:, :3] - means(x.to_numpy())) / predicted.variance[:, :3] ** 0.5
    assert (z < 1.96).mean(axis=0).min() > 0.88
    assert (z < 1.96 / 4).mean() < 0.8  # Control.
    assert np.median(predicted.noise_variance[:, :3], axis=0) ** 0.5 == pytest.approx(
        NOISE, rel=0.2
    )
    assert found.emulator.covariance(x[:5])[1].diagonal() == pytest.approx(
        predicted.variance[:5, 1]
    )


def test_slopes_match_finite_differences(found):
    model, rng = fitted_of(found.emulator).outputs[1].model, np.random.default_rng(2)
    x, (a, b) = rng.uniform(0.1, 0.9, (20, len(BOX))), rng.normal(size=(2, 20))
    model = replace(model, head=replace(model.head, variance=1.0))
    numeric = super(type(model), model).slopes(x, a, b)
    assert model.slopes(x, a, b) == pytest.approx(numeric, rel=0.01, abs=0.003)


def test_they_are_saved_and_validated_like_any_emulator(found, tmp_path):
    found.emulator.save(tmp_path)
    loaded, x = emulant.load(tmp_path), found.sample(10)
    assert np.array_equal(loaded.predict(x).variance, found.emulator.predict(x).variance)
    assert loaded.validate().table.coverage_95[:3].between(0.9, 0.99).all()


def test_an_error_that_is_small_beside_the_noise_is_not_overstated(monkeypatch):
    """The networks are replaced by the truth, which is flat, plus an error of known size."""
    rng = np.random.default_rng(0)
    x = np.repeat(rng.random((20_000, 1)), 4, axis=0)
    y = rng.normal(size=(len(x), 1)) + 0.2 * np.repeat(rng.normal(size=(20_000, 1)), 4, axis=0)
    flat = (np.zeros((2, 3, 1)), np.zeros((2, 2, 1)))
    monkeypatch.setattr(fitting, "_trained", lambda *_: flat)
    monkeypatch.setattr(emulator_constants, "USUAL_CHECKED", 4_000)
    data = Dataset.of_rows(x, y, numbers_named(["y"]))
    (fit,) = fitting.fit_networks(data, rng.random(len(data)), 0).fits()
    sd = fit.output.model.predict(x[:1]).variance[0] ** 0.5 * fit.output.transform.scale
    assert sd == pytest.approx(0.2, rel=0.15)
