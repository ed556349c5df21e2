"""Posteriors from series and from stochastic simulators, against exact ones."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import PLANE, plane

import emulant
from emulant import InputError, InputWarning
from emulant.calibration.history_matching.linearised import misses_by_linearising
from emulant.calibration.self_check import self_check
from emulant.calibration.synthetic.ranks import misses_by_walking
from emulant.sampling.posterior import sample_posterior
from emulant.study.result import findings_of

DAYS = np.arange(1, 21)
DESIGN = np.column_stack([DAYS / 10, np.ones(20)])
LINE = {"slope": [-3, 5], "start": [-3, 5]}
WANDER = 0.15**2 * np.minimum.outer(DAYS, DAYS)
LINKED = 0.3**2 * np.exp(-np.abs(DAYS - DAYS[:, None]) / 4)


def line(params):
    return {"y": DESIGN @ [params["slope"], params["start"]]}


def wandering(params, seed):
    return {"y": line(params)["y"] + np.random.default_rng(seed).normal(0, 0.15, 20).cumsum()}


def seen(covariance, seed=0):
    return np.random.default_rng(seed).multivariate_normal(DESIGN @ [1, 1], covariance)


def departure(found, observed, covariance):
    """From generalised least squares: the shift of each mean in sds, and the ratio of each sd."""
    precision = np.linalg.inv(covariance)
    exact = np.linalg.inv(DESIGN.T @ precision @ DESIGN)
    mean, sd = exact @ DESIGN.T @ precision @ observed, np.sqrt(exact.diagonal())
    draws = found.posterior(2000)[list(LINE)]
    return ((draws.mean() - mean) / sd).to_numpy(), (draws.std() / sd).to_numpy()


@pytest.fixture(scope="module")
def walked(tmp_path_factory):
    folder, dates = tmp_path_factory.mktemp("walked"), pd.date_range("2024-03-01", periods=20)
    table = pd.DataFrame({"date": dates, "y": seen(WANDER)})
    return emulant.calibrate(wandering, LINE, table, budget=400, folder=folder), folder


def test_scatter_that_is_correlated_in_time_is_learnt_from_single_runs(walked):
    found = walked[0]
    shift, ratio = departure(found, seen(WANDER), WANDER)
    assert np.abs(shift).max() < 0.7
    assert ratio == pytest.approx(1, abs=0.2)
    assert departure(found, seen(WANDER), np.diag(WANDER.diagonal()))[1][0] > 1.5  # Control.
    assert len(found.runs) == 400
    assert found.runs.point.nunique() == 397
    assert (found.runs.job == "confirm").mean() <= 0.2
    assert found.summary["self_check"]["passed"]
    assert found.summary["posterior"]["r_hat"] < 1.05
    assert not found.summary["misfits"]


def test_predicted_data_scatter_as_the_simulator_does(walked):
    found, folder = walked
    drawn = found.posterior_predictive(1500)
    assert drawn.columns[0] == "y[2024-03-01]"
    assert np.diff(drawn).std() == pytest.approx(0.15, rel=0.15)
    bands = pd.read_csv(folder / "predictive.csv")
    assert bands["97.5%"].to_numpy() == pytest.approx(drawn.quantile(0.975).to_numpy(), abs=0.5)
    assert bands.observed.between(bands["2.5%"], bands["97.5%"]).mean() > 0.8


def test_a_joint_emulator_predicts_validates_and_saves(walked, tmp_path):
    emulator, at = walked[0].emulator, walked[0].posterior(20)
    prediction = emulator.predict(at)
    errors = prediction.mean - at.to_numpy() @ DESIGN.T
    assert np.sqrt(np.mean(errors**2)) < 0.1
    assert np.mean(errors**2 / prediction.variance) < 3
    assert prediction.noise_variance[0] == pytest.approx(WANDER.diagonal(), rel=0.3)
    assert emulator.covariance(at)[5].diagonal() == pytest.approx(prediction.variance[:, 5])
    assert (emulator.validate().table["verdict"] == "valid").mean() > 0.8
    emulator.save(tmp_path)
    pd.testing.assert_frame_equal(emulant.load(tmp_path).predict(at).table(), prediction.table())


def test_a_result_is_loaded_whole_and_a_larger_budget_reuses_every_run(walked):
    found, folder = walked
    pd.testing.assert_frame_equal(emulant.load_result(folder).posterior(50), found.posterior(50))
    table = pd.DataFrame({"date": pd.date_range("2024-03-01", periods=20), "y": seen(WANDER)})
    more = emulant.calibrate(wandering, LINE, table, budget=450, folder=folder)
    pd.testing.assert_frame_equal(more.runs[:400], found.runs)
    assert 430 <= len(more.runs) <= 450


def test_arviz_gets_chains_dates_and_data(walked):
    arviz = pytest.importorskip("arviz")
    data = walked[0].to_arviz()
    assert data.posterior["slope"].shape == (4, 250)
    assert data.posterior_predictive["y"].shape == (4, 250, 20)
    assert data.observed_data["y"].sel(y_time="2024-03-02") == seen(WANDER)[1]
    # Draws are shuffled within chains, so only the gaps between chains can show poor mixing.
    assert arviz.rhat(data)["slope"] < 1.02
    assert walked[0].summary["posterior"]["effective_size"] > 300


def test_errors_that_are_correlated_in_time_give_the_exact_posterior():
    target = {"y": {"value": seen(LINKED), "sd": 0.3, "correlation_time": 4}}
    found = emulant.calibrate(line, LINE, target, budget=30)
    shift, ratio = departure(found, seen(LINKED), LINKED)
    assert (shift, ratio) == (pytest.approx(0, abs=0.1), pytest.approx(1, abs=0.07))
    assert departure(found, seen(LINKED), 0.09 * np.eye(20))[1].min() > 1.5  # Control.


def test_an_estimated_sd_has_its_exact_posterior():
    observed = seen(0.25 * np.eye(20))
    target = {"y": {"value": observed, "sd": {"low": 0.05, "high": 3, "scale": "log"}}}
    draws = emulant.calibrate(line, LINE, target, budget=30).posterior(2000)
    squares = np.linalg.lstsq(DESIGN, observed)[1][0]
    assert stats.kstest(squares / draws["y_sd"] ** 2, stats.chi2(18).cdf).statistic < 0.05


@pytest.mark.parametrize("targets", [None, {"y": {"value": np.ones(20)}}])
def test_a_log_likelihood_of_ones_own_stands_in_for_the_targets(targets, tmp_path):
    observed, precision = seen(LINKED), np.linalg.inv(LINKED)

    def log_likelihood(outputs):
        return -(outputs["y"] - observed) @ precision @ (outputs["y"] - observed) / 2

    options = {"log_likelihood": log_likelihood, "budget": 30, "folder": tmp_path}
    found = emulant.calibrate(line, LINE, targets, **options)
    shift, ratio = departure(found, observed, LINKED)
    assert (shift, ratio) == (pytest.approx(0, abs=0.1), pytest.approx(1, abs=0.07))
    assert found.plausible(found.posterior(500)).mean() > 0.97
    assert found.volume < 0.2
    with pytest.warns(InputWarning, match="not stored"):
        assert len(emulant.load_result(tmp_path).posterior(20)) == 20


def test_the_regions_edge_does_not_clip_the_posterior():
    target = {"y": {"value": 0.5, "sd": 0.05}}
    found = emulant.calibrate(lambda p: {"y": p["a"]}, {"a": [0, 1]}, target, waves=1, cutoff=1)
    assert found.volume == pytest.approx(0.1, abs=0.02)
    assert found.posterior(3000)["a"].std() == pytest.approx(0.05, rel=0.05)


def test_the_region_holds_the_truth_among_many_targets_unless_told_otherwise():
    times = np.linspace(0, 1, 365)

    def model(params):
        return {"y": params["a"] + params["b"] * times}

    observed = 0.5 + 0.5 * times + 0.1 * stats.norm.ppf((np.arange(365) * 101 % 365 + 0.5) / 365)
    observed[100] = 0.5 + 0.5 * times[100] + 0.36
    target, truth = {"y": {"value": observed, "sd": 0.1}}, {"a": [0.5], "b": [0.5]}
    found = emulant.calibrate(model, PLANE, target, waves=1, confirm=0, method="history_matching")
    assert found.implausibility(truth) == pytest.approx(3.6, abs=0.05)
    assert found.plausible(truth)[0]
    strict = emulant.calibrate(None, PLANE, target, runs=found.runs, cutoff=3)
    assert not strict.plausible(truth)[0]


def test_data_unlike_the_model_are_placed():
    observed = seen(0.01 * np.eye(20)) + 0.45 * ((DAYS > 8) & (DAYS <= 12))
    found = emulant.calibrate(
        line, LINE, {"y": {"value": observed, "sd": 0.1}}, budget=20, cutoff=6
    )
    assert found.summary["misfits"][0].startswith("y[9] to y[12] is")
    assert "unlike anything" in str(found)
    assert "The model fits" not in str(found)


def outbreak(params, seed):
    """It dies out with chance `b`, and otherwise has a size that `a` sets."""
    rng = np.random.default_rng(seed)
    rate = 0.05 if rng.random() < params["b"] else 5 + 20 * params["a"]
    return {"cases": rng.poisson(rate, 14)}


@pytest.mark.parametrize("died", [False, True])
def test_extinction_and_counts_near_zero_keep_their_exact_posterior(died):
    observed = np.zeros(14) if died else np.random.default_rng(1).poisson(15, 14)
    found = emulant.calibrate(outbreak, PLANE, {"cases": {"value": observed}}, budget=400)
    draws, total = found.posterior(2000), observed.sum()
    a = (0.5, 12**-0.5) if died else (((total + 1) / 14 - 5) / 20, (total + 1) ** 0.5 / 280)
    assert draws.a.mean() == pytest.approx(a[0], abs=0.5 * a[1])
    assert draws.a.std() == pytest.approx(a[1], rel=0.25)
    assert draws.b.mean() == pytest.approx(2 / 3 if died else 1 / 3, abs=0.07)
    assert found.summary["two_modes"] == ["cases"]


@pytest.mark.slow
def test_simulation_based_calibration_passes_and_its_control_fails():
    """Counts are overdispersed. The control takes them as Poisson, and so is too sure."""
    rng, times = np.random.default_rng(0), np.arange(16) / 16

    def model(params):
        return {"y": 100 * np.exp(params["a"] + 2 * params["b"] * times)}

    runs, ranks = emulant.design(PLANE, 20, simulate=model), {True: [], False: []}
    for trial in range(18):
        truth, right = dict(zip("ab", rng.random(2), strict=True)), trial < 12
        counts = rng.negative_binomial(10, 10 / (10 + model(truth)["y"]))
        errors = {"likelihood": "negative_binomial", "dispersion": 10}
        target = {"value": counts, **(errors if right else {"likelihood": "poisson"})}
        found = emulant.calibrate(
            None, PLANE, {"y": target}, runs=runs, cutoff="auto" if right else 99
        )
        ranks[right] += list((findings_of(found).posterior_table < pd.Series(truth)).mean())
    assert stats.kstest(ranks[True], "uniform").pvalue > 0.05
    assert np.mean(np.abs(np.array(ranks[True]) - 0.5) < 0.475) > 0.85
    assert np.mean(np.abs(np.array(ranks[False]) - 0.5) < 0.475) < 0.6


@pytest.mark.parametrize("method", ["walking", "linearising"])
@pytest.mark.parametrize(("claimed", "verdict"), [(1, "as is"), (0.65, "widened"), (0.2, "failed")])
def test_the_self_check_finds_intervals_that_are_too_narrow(method, claimed, verdict):
    rng = np.random.default_rng(0)
    runs, errors = rng.normal(0.5, 0.1, (400, 2)), rng.normal(0, 0.04, (100, 2))
    data, variance = runs[:100] + errors, (0.04 * claimed) ** 2

    def misses(power):
        def log_likelihood(points, which):
            return -power * ((points - data[which]) ** 2).sum(axis=1) / variance / 2

        if method == "walking":
            return misses_by_walking(runs[:100], log_likelihood, rng)
        sizes, precision = np.tile(variance * np.eye(2), (100, 1, 1)), 1e6 * np.eye(2)
        return misses_by_linearising(lambda x: x, runs[:100], errors, sizes, precision, power)

    check = self_check(misses)
    assert verdict == ("failed" if not check.passed else "as is" if check.power == 1 else "widened")


def test_the_sampler_weighs_two_modes_rightly_and_flags_chains_that_disagree():
    def log_likelihood(scores):
        unit = special.ndtr(scores)
        near, far = (
            -(((unit - c) / s) ** 2).sum(axis=1) / 2 for c, s in ((0.3, 0.04), (0.7, 0.02))
        )
        return np.logaddexp(near, far + np.log(8 / 3))

    rng = np.random.default_rng(0)
    posterior = sample_posterior(rng.normal(size=(500, 3)), log_likelihood, None, 2000, rng)
    assert np.mean(posterior.points[:, 0] > 0) == pytest.approx(0.25, abs=0.04)
    assert posterior.r_hat < 1.01
    assert posterior.effective_size > 500
    posterior.points[::4] = rng.normal(0.7, 0.02, (500, 3))
    assert posterior.r_hat > 1.1
    assert posterior.effective_size < 50


@pytest.mark.parametrize("seeded", [False, True])
def test_data_with_no_error_are_refused_for_a_deterministic_simulator(seeded):
    calls = []

    def counted(params):
        calls.append(params)
        return plane(params)

    simulate = (lambda params, seed: counted(params)) if seeded else counted
    with pytest.raises(InputError, match=r"deterministic.*sd = 15.*poisson"):
        emulant.calibrate(simulate, PLANE, {"y": {"value": 1.0}})
    assert len(calls) == 6


@pytest.mark.parametrize(
    ("options", "runs"),
    [
        ({"budget": 25, "waves": 2}, 25),
        ({"budget": 25, "waves": 9, "points": 10}, 25),
        ({"budget": 30, "waves": 1, "replicates": 2, "confirm": 3}, 30),
        ({"waves": 1, "points": 24}, 30),
        ({"waves": 1, "points": 10, "confirm": 10}, 20),
    ],
)
def test_the_budget_caps_every_run_and_confirming_takes_a_fifth_unless_asked(options, runs):
    made = emulant.calibrate(plane, PLANE, {"y": {"value": 1, "sd": 0.05}}, **options).runs
    assert runs - 1 <= len(made) <= runs


def test_a_budget_too_small_to_learn_from_is_refused_before_any_run():
    with pytest.raises(InputError, match=r"budget of 8 runs is too small.*at least 12"):
        emulant.calibrate(lambda p: 1 / 0, PLANE, {"y": {"value": 1, "sd": 0.05}}, budget=8)


def test_a_gate_that_a_wide_start_never_passes_does_not_lose_the_posterior():
    rng, sd = np.random.default_rng(0), 0.02

    def log_density(unit):
        return -(((unit - 0.5) / sd) ** 2).sum(axis=1) / 2

    def gate(unit):
        return (np.abs(unit - 0.5) < 4 * sd).all(axis=1)

    cloud = rng.uniform(0.2, 0.8, (400, 10))
    assert not gate(cloud).any()
    points = sample_posterior(cloud, log_density, gate, 400, rng).points
    assert gate(points).all()
    assert points.std(axis=0) == pytest.approx(np.full(10, sd), rel=0.2)
