"""Repeated measurements, limits of detection, relative errors, and held-out periods."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, special, stats
from support import write

import emulant
from emulant import InputError, InputWarning
from emulant.calibration.likelihood.fits import fits_of, log_likelihood
from emulant.files.target_tables import load_targets
from emulant.problem.skill import crps
from emulant.problem.target_specs import parse_targets
from emulant.study.result import findings_of

LEVEL, GRID = {"a": [0, 4]}, np.linspace(0.001, 4, 2000)
DAYS = np.arange(1, 13)
DECAY = np.exp(-DAYS / 5)


def decay(p):
    return {"time": DAYS, "y": p["a"] * DECAY}


def departure(found, exact):
    weights, draws = special.softmax(exact), found.posterior(2000).a
    sd = np.sqrt(weights @ GRID**2 - (weights @ GRID) ** 2)
    return abs(draws.mean() - weights @ GRID) / sd, draws.std() / sd


NEAR = (pytest.approx(0, abs=0.15), pytest.approx(1, abs=0.1))


def test_limits_count_as_the_chance_beyond_them(tmp_path):
    seen = np.random.default_rng(0).normal(DECAY, 0.3).round(2)
    below, above = seen < 0.5, seen > 0.8
    cells = np.where(below, "<0.5", np.where(above, "> 0.8", seen.astype(str)))
    pd.DataFrame({"time": DAYS, "y": cells}).to_csv(tmp_path / "y.csv", index=False)
    laws = stats.norm(np.outer(GRID, DECAY), 0.3)
    each = np.where(below, laws.logcdf(0.5), np.where(above, laws.logsf(0.8), laws.logpdf(seen)))
    exact = each.sum(axis=1)
    for given in ({"file": tmp_path / "y.csv"}, {"value": cells}):
        found = emulant.calibrate(decay, LEVEL, {"y": given | {"sd": 0.3}})
        assert departure(found, exact) == NEAR
        assert not found.summary["misfits"]
    evidence = special.logsumexp(exact) - np.log(len(GRID))
    assert found.summary["log_evidence"] == pytest.approx(evidence, abs=0.05)
    as_values = {"value": np.clip(seen, 0.5, 0.8), "sd": 0.3}
    assert departure(emulant.calibrate(decay, LEVEL, {"y": as_values}), exact)[0] > 0.5


@pytest.mark.parametrize(
    ("spec", "chances"),
    [
        ({"likelihood": "poisson"}, lambda m: (stats.poisson.cdf(4, m), stats.poisson.sf(5, m))),
        (
            {"likelihood": "lognormal", "sd": 0.5},
            lambda m: (stats.lognorm.cdf(5, 0.5, 0, m), stats.lognorm.sf(5, 0.5, 0, m)),
        ),
        (
            {"likelihood": "student", "sd": 2},
            lambda m: (stats.t.cdf(5, 4, m, 2), stats.t.sf(5, 4, m, 2)),
        ),
    ],
)
def test_every_likelihood_takes_limits(spec, chances):
    targets, means = parse_targets({"y": {"value": ["<5", ">5"], **spec}}), np.array([2.0, 5, 9])
    found = targets.log_density(np.tile(means[:, None], 2), np.empty((3, 0)), np.zeros(2))
    assert found == pytest.approx(np.log(chances(means)).T)


def test_measurements_at_one_time_are_independent(tmp_path):
    write(tmp_path / "y.csv", "time,y\n1,1.9\n1,1.5\n4,0.8\n1,1.7\n4,1.1\n")
    with pytest.warns(InputWarning, match="several rows at 2 of its times"):
        found = emulant.calibrate(
            decay, LEVEL, {"y": {"file": tmp_path / "y.csv", "sd": 0.2}}, folder=tmp_path
        )
    with pytest.raises(InputError, match=r"row 3.*listed twice at 1"):
        load_targets(
            {"y": {"file": "y.csv"}}, tmp_path
        )  # With no error stated, they cannot differ.
    means = np.outer(GRID, DECAY[[0, 0, 0, 3, 3]])
    exact = stats.norm.logpdf([1.9, 1.5, 1.7, 0.8, 1.1], means, 0.2).sum(axis=1)
    assert departure(found, exact) == NEAR
    assert list(found.posterior_predictive(1))[:3] == ["y[1]", "y[1]#2", "y[1]#3"]


def test_an_error_has_an_absolute_and_a_relative_part():
    shape, rng = np.geomspace(0.2, 50, 150), np.random.default_rng(0)
    seen = rng.normal(2 * shape, np.hypot(0.5, 0.3 * 2 * shape))
    errors = {"sd": {"low": 0.1, "high": 2}, "relative_sd": {"low": "5%", "high": "60%"}}
    found = emulant.calibrate(
        lambda p: {"y": p["a"] * shape}, LEVEL, {"y": {"value": seen, **errors}}
    )
    a, sd, share = (x.reshape(-1, 1) for x in np.mgrid[1.6:2.4:30j, 0.1:1:30j, 0.15:0.45:30j])
    density = stats.norm.logpdf(seen, a * shape, np.hypot(sd, share * a * shape)).sum(axis=1)
    exact = rng.choice(np.hstack([a, sd, share]), 4000, p=special.softmax(density))
    draws = found.posterior(1000)[["a", "y_sd", "y_relative_sd"]].to_numpy()
    assert found.summary["verified"]
    assert (draws.mean(0) - exact.mean(0)) / exact.std(0) == pytest.approx([0] * 3, abs=0.2)
    assert draws.std(0) / exact.std(0) == pytest.approx([1] * 3, abs=0.15)


def test_a_relative_errors_residuals_and_limits_agree_with_its_density():
    targets = parse_targets({"y": {"value": [3, -2, 0], "sd": 0.4, "relative_sd": "20%"}})
    means, none = np.linspace(-6, 6, 2001)[:, None] * np.ones(3), np.empty((2001, 0))
    density = targets.log_density(means, none, np.zeros(3))
    lost = targets.residuals(means, none, np.zeros(3)) ** 2 / 2
    assert lost == pytest.approx(density.max(axis=0) - density, abs=1e-3)
    errors = targets.usual_errors
    edges = errors.value + 3 * np.array([-errors.sd_below, errors.sd_above])
    assert np.abs(targets.scores(edges, none[:2], np.zeros(3))) == pytest.approx(np.full((2, 3), 3))


def test_a_runs_errors_are_at_their_best_along_a_ridge():
    """An sd and a correlation time are fixed well only together."""
    seen = 2 + signal.lfilter([1], [1, -0.85], np.random.default_rng(0).normal(0, 4, 1000))
    span = {"low": 0.5, "high": 30}
    target = {"y": {"value": seen, "sd": span, "correlation_time": span}}
    found = emulant.calibrate(lambda p: {"y": np.full(1000, p["a"])}, LEVEL, target, budget=9)
    problem = findings_of(found).problem
    fits = fits_of(problem, found._runs)[:1]
    grid = np.mgrid[-1.2:0:60j, -1.4:0:60j].reshape(2, -1).T
    heights = log_likelihood(problem, fits.outputs[[0] * len(grid)], grid) - (grid**2).sum(1) / 2
    assert fits.density[0] + (fits.scores**2).sum() / 2 == pytest.approx(heights.max(), abs=0.1)


def test_crps_is_that_of_a_normal():
    seen, drawn = np.array([0, 1.5]), np.random.default_rng(0).normal(size=(40_000, 2))
    exact = seen * (2 * special.ndtr(seen) - 1) + 2 * stats.norm.pdf(seen) - np.pi**-0.5
    assert crps(seen, drawn) == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize("method", ["likelihood", "history_matching", "synthetic"])
@pytest.mark.slow
def test_held_out_data_are_predicted_and_never_fitted(method):
    dates, wave = pd.date_range("2020-01-01", periods=91), 2 + np.sin(np.arange(91) / 4)
    noise = 0.3 * (method == "synthetic")

    def simulate(p, seed):
        return {"date": dates, "y": np.random.default_rng(seed).normal(p["a"] * wave, noise)}

    def calibrated(values):
        periods = {"fit": ["2020-01-11", "2020-01-31"], "validate": ["2020-02", "2020-03"]}
        target = {"times": dates, "value": values, **periods} | ({} if noise else {"sd": 0.3})
        return emulant.calibrate(simulate, LEVEL, {"y": target}, method=method, budget=160)

    seen = np.random.default_rng(0).normal(2 * wave, 0.3)
    found, spoilt = calibrated(seen), calibrated(seen + 3.0 * (abs(np.arange(91) - 20) > 10))
    assert found.posterior(50).equals(spoilt.posterior(50))
    fit, held = found.summary["fit"]["y"], found.summary["validation"]["y"]
    gaps = found.posterior(1000).a.mean() * wave - seen
    assert (fit["values"], held["values"]) == (21, 60)
    assert held["rmse"] == pytest.approx(np.sqrt(np.mean(gaps[31:] ** 2)), abs=0.03)
    assert held["nse"] == pytest.approx(1 - np.mean(gaps[31:] ** 2) / seen[31:].var(), abs=0.01)
    assert held["crps"] == pytest.approx(0.3 / np.sqrt(np.pi), abs=0.04)
    assert min(held["coverage"], fit["coverage"]) > 0.85
    worse = spoilt.summary["validation"]["y"]
    assert (worse["coverage"], worse["bias"]) == (0, pytest.approx(held["bias"] - 3))


SERIES = {"value": [1, 2, 3, 4], "sd": 1}


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (SERIES | {"fit": [1, 3], "validate": [3, 4]}, "fit and validate overlap"),
        (SERIES | {"validate": [7, 9]}, "validate holds no data. Choose a period within 1 to 4"),
        (SERIES | {"validate": [1, 4]}, "leaves no data to fit"),
        (SERIES | {"fit": [3, 1]}, "ends before it starts"),
        (SERIES | {"fit": ["2020-01-01", "2020-02-01"]}, "fit must be numbers"),
        ({"value": 1, "sd": 1, "fit": [1, 2]}, "fit applies only to a series"),
        ({"value": [1, 2], "times": [3, 3]}, "given twice.*state their error"),
        (SERIES | {"times": [1, 1, 2, 3], "correlation_time": 2}, "would make their errors equal"),
        ({"value": ["<1", 2]}, "only a limit"),
        ({"value": [0, 2], "relative_sd": "10%"}, "Give an sd beside it"),
        ({"value": 2, "likelihood": "poisson", "relative_sd": 0.1}, "unknown key 'relative_sd'"),
    ],
)
def test_data_that_cannot_be_used_as_stated_are_refused(target, message):
    with pytest.raises(InputError, match=message):
        parse_targets(load_targets({"y": target}, None))


def test_a_start_that_a_dated_simulator_would_ignore_is_refused():
    dates = pd.date_range("2020-01-01", periods=4)

    def best(start):
        target = {"y": SERIES | {"times": dates, "start": start}}
        return emulant.optimize(
            lambda p: {"date": dates, "y": [p["a"]] * 4}, LEVEL, target, budget=8
        )

    assert best("2020-01-01").best["a"] == pytest.approx(2.5, abs=0.05)
    with pytest.raises(InputError, match="To skip a warm-up, put fit"):
        best("2020-01-03")


def test_optimize_scores_the_held_out_period_and_uses_limits_only_by_their_chance(tmp_path):
    seen = DECAY * np.where(DAYS > 8, 3, 2)
    target = {"y": {"value": seen, "validate": [9, 12]}}
    found = emulant.optimize(decay, LEVEL, target, loss="nse", budget=10, folder=tmp_path)
    assert found.best["a"] == pytest.approx(2, abs=1e-3)
    assert found.summary["validation"]["y"]["bias"] == pytest.approx(-DECAY[8:].mean(), abs=1e-3)
    with pytest.raises(InputError, match="only a limit"):
        emulant.optimize(decay, LEVEL, {"y": {"value": [*seen[1:], "<1"], "sd": 1}}, loss="rmse")
