"""The log evidence, comparisons of models, and hundreds of parameters, against closed forms."""

import json

import numpy as np
import pytest
from scipy import stats
from support import cli

import emulant
from emulant import InputError, InputWarning
from emulant.calibration.likelihood.fits import fits_of
from emulant.calibration.likelihood.informed.density import fit_density
from emulant.study.result import findings_of


def linear(size, count, length, **options):
    """A result, with the exact mean, sds and log evidence."""
    rng, places = np.random.default_rng(size), np.arange(size)
    prior = np.exp(-np.abs(np.subtract.outer(places, places)) / length)
    seeing = np.exp(-(((places / size - rng.random((count, 1))) * 8) ** 2)) * 8 / size
    spread = seeing @ prior @ seeing.T + 0.3**2 * np.eye(count)
    seen = rng.multivariate_normal(np.zeros(count), spread)
    gain = prior @ seeing.T @ np.linalg.inv(spread)
    law = {"family": "normal", "mean": 0, "sd": 1, "correlation_length": length}
    found = emulant.calibrate(
        lambda p: {"y": seeing @ p["x"]},
        {"x": {"size": size, "prior": law}},
        {"y": {"value": seen, "sd": 0.3}},
        **options,
    )
    sds = np.sqrt(np.diag(prior - gain @ seeing @ prior))
    return found, gain @ seen, sds, stats.multivariate_normal(cov=spread).logpdf(seen)


@pytest.mark.parametrize(("size", "count", "length"), [(10, 15, 3), (200, 12, 30)])
def test_a_linear_model_with_a_correlated_prior(size, count, length, tmp_path):
    found, mean, sds, evidence = linear(size, count, length, folder=tmp_path)
    draws, summary = found.posterior(1000), found.summary
    assert summary["verified"]
    assert np.abs((draws.mean() - mean) / sds).max() < 0.25
    assert (draws.std() / sds).between(0.85, 1.15).all()
    assert summary["log_evidence"] == pytest.approx(
        evidence, abs=3 * summary["log_evidence_se"] + 0.03
    )
    assert summary["log_evidence_se"] < 0.15
    assert f"x[1–{size}]" in str(found)
    assert len(found.estimates) == size
    assert emulant.load_result(tmp_path).posterior(1000).equals(draws)


def test_an_error_that_is_estimated_beside_many_parameters_is_not_overfitted():
    places, means = np.arange(160), np.kron(np.eye(40), np.full(4, 0.25))
    spread = means @ np.exp(-np.abs(np.subtract.outer(places, places)) / 20) @ means.T / 4
    seen = np.random.default_rng(0).multivariate_normal(np.zeros(40), spread + 0.06 * np.eye(40))
    law = {"family": "normal", "mean": 0, "sd": 0.5, "correlation_length": 20}
    box, sds = {"x": {"size": 160, "prior": law}}, np.linspace(0.05, 1, 100)
    target = {"y": {"value": seen, "sd": {"low": 0.05, "high": 1}}}
    found = emulant.calibrate(lambda p: {"y": means @ p["x"]}, box, target, budget=400)
    weights = [stats.multivariate_normal(cov=spread + sd**2 * np.eye(40)).pdf(seen) for sd in sds]
    exact = np.average(sds, weights=weights)
    assert found.posterior(1000).y_sd.mean() == pytest.approx(exact, abs=0.015)


def test_too_few_runs_for_many_parameters_are_not_verified_and_are_built_on(tmp_path):
    first = linear(200, 12, 0.2, budget=60, points=30, folder=tmp_path)[0]
    assert not first.summary["verified"]
    assert first.summary["log_evidence_se"] is None
    with pytest.raises(InputError, match="no region is made"):
        first.sample(5)
    later = linear(200, 12, 0.2, budget=90, points=30, folder=tmp_path)[0]
    assert len(later.runs) == 90
    assert later.runs[:60].equals(first.runs)


def test_slopes_of_the_posterior_under_the_regression_match_finite_differences():
    law = {"family": "lognormal", "meanlog": "mu", "sdlog": 0.3, "correlation_length": 2}
    box = {"x": {"size": 4, "prior": law}, "mu": [0, 1]}
    target = {"value": [2, 3, 6, 9], "sd": {"low": 0.2, "high": 2}, "correlation_time": 2}
    found = emulant.calibrate(lambda p: {"y": p["x"].cumsum()}, box, {"y": target}, budget=30)
    problem = findings_of(found).problem
    fits = fits_of(problem, found._runs)
    density = fit_density(problem, fits, fits.run[-10:])
    points = np.random.default_rng(0).normal(0, 0.5, (3, 6 + len(density.error_axes)))
    steps = 1e-4 * np.eye(points.shape[1])
    slopes = (
        np.transpose([density(points + each) - density(points - each) for each in steps]) / 2e-4
    )
    assert density.with_gradient(points)[1] == pytest.approx(slopes, rel=0.01, abs=0.01)


SEEN = np.array([0.3, 0.1, 0.9, 0.7, 1.2])
DATA, TIMES = {"y": {"value": SEEN, "sd": 0.4}}, np.arange(5) / 4
NORMAL = {"prior": {"family": "normal", "mean": 0, "sd": 1}}


def level(targets=DATA, **options):
    return emulant.calibrate(lambda p: {"y": [p["a"]] * 5}, {"a": NORMAL}, targets, **options)


def line(**options):
    box = {"a": NORMAL, "b": NORMAL}
    return emulant.calibrate(lambda p: {"y": p["a"] + p["b"] * TIMES}, box, DATA, **options)


def test_compare_gives_the_exact_odds(tmp_path):
    table = emulant.compare(
        {"level": level(folder=tmp_path / "a"), "line": line(folder=tmp_path / "b")}
    )
    spreads = 0.16 * np.eye(5) + 1 + np.array([np.outer(TIMES, TIMES), np.zeros((5, 5))])
    exact = np.array([stats.multivariate_normal(cov=each).pdf(SEEN) for each in spreads])
    assert table.model.tolist() == ["line", "level"]
    assert table.probability.tolist() == pytest.approx(exact / exact.sum(), abs=0.01)
    rows = json.loads(cli("compare", "a", "b", "--json", cwd=tmp_path)[0])
    assert [row["log_evidence"] for row in rows] == table.log_evidence.tolist()


def test_a_constraint_is_part_of_the_prior():
    free, bound = (line(constraints=c).summary["log_evidence"] for c in ([], ["b > 0"]))
    share = np.mean(line().posterior(1000).b > 0)
    assert bound - free == pytest.approx(np.log(share / 0.5), abs=0.06)


def test_compare_refuses_what_cannot_be_compared_and_flags_what_is_unverified():
    sound = line()
    with pytest.raises(InputError, match=r"same data: they differ in y\[2\]"):
        emulant.compare({"a": sound, "b": level({"y": {"value": SEEN * [1, 2, 1, 1, 1], "sd": 1}})})
    with pytest.raises(InputError, match=r"only one has y\[5\]"):
        emulant.compare({"a": sound, "b": level({"y": DATA["y"] | {"validate": [5, 5]}})})
    matched = level(method="history_matching", waves=1)
    assert matched.summary["log_evidence"] is None
    with pytest.raises(InputError, match="history_matching method gave none"):
        emulant.compare({"a": sound, "b": matched})
    with pytest.warns(InputWarning, match="Not verified: 'b'"):
        table = emulant.compare({"a": sound, "b": level(budget=9)})
    assert table.set_index("model").verified.to_dict() == {"a": True, "b": False}


def test_the_answer_says_what_the_prior_sets_and_what_cannot_be_told_apart():
    found = emulant.calibrate(
        lambda p: {"y": [p["a"] + p["b"], p["weak"], p["sharp"], p["far"]]},
        dict.fromkeys(["a", "b", "weak", "sharp", "far", "idle"], NORMAL),
        {"y": {"value": [0, 0.5, 0, 3.5], "sd": [0.05, 1, 0.1, 0.1]}},
    )
    notes = found.estimates.set_index("parameter").notes[["weak", "sharp", "far", "idle"]]
    assert notes.tolist() == ["partly set by its prior", "", "in its prior's tail", "not informed"]
    assert found.summary["parameters"][2]["sd_ratio"] == pytest.approx(0.5**0.5, abs=0.06)
    assert found.summary["confounded"] == [["a", "b"]]
