"""The synthetic likelihood against closed forms, wherever the information lies."""

import numpy as np
import pytest
from scipy import linalg, special, stats
from support import PLANE

import emulant
from emulant import InputError, InputWarning, figures
from emulant.calibration.synthetic import checks, constants
from emulant.calibration.synthetic.margins import log_chance, scores_of
from emulant.calibration.synthetic.smooth import Smooth, fit_basis, least_squares

GRID = (np.arange(400) + 0.5) / 400
LEVEL = {"a": [0, 1]}


def departure(draws, log_likelihood, grid=GRID):
    """The shift in exact sds, and the ratio of the sds."""
    weights = special.softmax(log_likelihood)
    mean = weights @ grid
    sd = np.sqrt(weights @ (grid - mean) ** 2)
    return (draws.mean() - mean) / sd, draws.std() / sd


def near_exact(shift=0.5, ratio=0.25):
    return pytest.approx(0, abs=shift), pytest.approx(1, abs=ratio)


def fitted(simulate, parameters, data, **options):
    targets = {name: {"value": value} for name, value in data.items()}
    return emulant.calibrate(simulate, parameters, targets, **{"budget": 600, **options})


def test_a_regression_takes_in_only_the_inputs_that_bend_it():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, (500, 6))
    basis, truth = fit_basis(x, rng), np.sin(2 * x[:, 3])
    start = Smooth.starting(basis.slopes, basis.curves)
    smooth = least_squares(start, basis(x), rng.normal(truth, 0.3))
    assert np.std(smooth.fitted - truth) < 0.08
    assert [each[0] for each in smooth.groups[7:]] == [basis.curves[3][0]]
    assert len(least_squares(start, basis(x), rng.normal(size=500)).groups) == 7  # Control.


@pytest.mark.parametrize("tail", [1.0, 30.0])
def test_the_slopes_of_a_cells_chance_are_its_finite_differences(tail):
    cells = np.array([[-1e9, -0.5, 2.0, 4.0], [-1.0, 0.3, 2.001, 1e9]])
    law = stats.johnsonsu(0, tail, scale=tail)
    assert np.exp(log_chance(cells, tail)) == pytest.approx(np.diff(law.cdf(cells), axis=0)[0])
    found, here = scores_of(cells, tail), log_chance(cells, tail)
    assert found.location == pytest.approx((log_chance(cells - 1e-6, tail) - here) / 1e-6, abs=1e-3)
    stretched = log_chance(cells * np.exp(-1e-6), tail)
    assert found.log_scale == pytest.approx((stretched - here) / 1e-6, abs=1e-3)


def averaged(params, seed):
    noise = np.random.default_rng(seed).normal(size=81)
    return {"y": noise[1:] + 0.8 * params["a"] * noise[:-1]}


def test_autocorrelation_is_information():
    seen = averaged({"a": 0.5}, 1)
    columns = [np.r_[1 + b * b, b, np.zeros(78)] for b in 0.8 * GRID[::4]]
    exact = [stats.multivariate_normal(cov=linalg.toeplitz(c)).logpdf(seen["y"]) for c in columns]
    found = fitted(averaged, LEVEL, seen)
    assert departure(found.posterior(1000).a, exact, GRID[::4]) == near_exact(0.6)
    assert "summaries of the data" in str(found)


def test_a_posterior_that_few_runs_leave_too_wide_is_not_verified():
    found = fitted(averaged, LEVEL, averaged({"a": 0.5}, 1), budget=60)
    assert str(found).startswith("Not verified")
    assert "more runs" in str(found)


def test_intervals_that_fail_for_one_parameter_are_not_said_only_to_hold(monkeypatch):
    misses = np.zeros((200, 50), bool)
    misses[:10], misses[:80, 0] = True, True
    monkeypatch.setattr(checks, "misses_by_walking", lambda *_: misses)
    found = fitted(averaged, LEVEL, averaged({"a": 0.5}, 1), budget=200)
    assert "94% of the true values, and too few for at least one parameter" in str(found)


def test_correlation_between_series_is_information():
    def paired(params, seed):
        u, v = np.random.default_rng(seed).normal(size=(2, 40))
        return {"u": u, "v": 0.95 * params["a"] * u + np.sqrt(1 - (0.95 * params["a"]) ** 2) * v}

    seen, r = paired({"a": 0.7}, 0), 0.95 * GRID[:, None]
    exact = stats.norm.logpdf(seen["v"], r * seen["u"], np.sqrt(1 - r**2)).sum(axis=1)
    assert departure(fitted(paired, LEVEL, seen).posterior(1000).a, exact) == near_exact(0.7, 0.4)


def test_heavy_tails_are_learnt_so_that_a_wild_value_does_not_drag():
    def wild(params, seed):
        return {"y": params["a"] + 0.1 * np.random.default_rng(seed).standard_t(2, 5)}

    seen = np.array([0.45, 0.5, 0.38, 0.42, 1.9])
    exact = stats.t.logpdf(seen, 2, GRID[:, None], 0.1).sum(axis=1)
    assert departure(fitted(wild, LEVEL, {"y": seen}).posterior(1000).a, exact) == near_exact()


def test_a_level_that_changes_only_the_noise_has_its_chance():
    sds, seen = {"quiet": 0.1, "loud": 0.3}, np.array([0.35, 0.65, 0.5, 0.7, 0.4])

    def simulate(params, seed):
        return {"y": np.random.default_rng(seed).normal(params["a"], sds[params["form"]], 5)}

    quiet, loud = (stats.norm.pdf(seen, GRID[:, None], s).prod(axis=1).sum() for s in sds.values())
    found = fitted(simulate, LEVEL | {"form": {"levels": list(sds)}}, {"y": seen})
    chance = (found.posterior(1000).form == "loud").mean()
    assert chance == pytest.approx(loud / (quiet + loud), abs=0.1)


@pytest.mark.parametrize("raises", [False, True])
def test_the_chance_that_a_run_gives_an_output_is_information(raises):
    def simulate(params, seed):
        rng = np.random.default_rng(seed)
        if rng.random() < params["b"]:
            return {"y": rng.normal(params["a"], 0.1)}
        return {"y": 1 / 0 if raises else np.nan}

    draws = fitted(simulate, PLANE, {"y": 0.5}).posterior(1000)
    assert departure(draws.b, np.log(GRID)) == near_exact(0.3, 0.15)


def decaying(params, seed):
    mean = params["a"] * np.exp(-params["k"] * np.arange(30))
    return {"y": np.random.default_rng(seed).poisson(mean)}


DECAY = {"a": [10, 200], "k": [0, 0.2]}
COUNTS = decaying({"a": 120, "k": 0.05}, 0)["y"]
SIZES = 10 + 190 * GRID


def log_likelihood_of_size(counts, used=slice(None)):
    means = SIZES[:, None, None] * np.exp(-0.2 * GRID[:, None] * np.arange(30)[used])
    return special.logsumexp((counts[used] * np.log(means) - means).sum(axis=2), axis=1)


def test_a_value_unlike_any_run_is_named_and_left_out():
    counts = np.where(np.arange(30) == 3, 900, COUNTS)
    found = fitted(decaying, DECAY, {"y": counts})
    exact = log_likelihood_of_size(counts, np.arange(30) != 3)
    assert departure(found.posterior(1000).a, exact, SIZES) == near_exact(0.6)
    assert "No run comes near y[4]" in str(found)
    assert found.summary["misfits"][0].startswith("y[4] is")


def test_a_model_that_moves_in_lumps_is_named_against_data_that_do_not():
    def lumpy(params, seed, lump=10):
        return {"y": lump * np.random.default_rng(seed).poisson(4 * params["a"] / lump, 30)}

    unlike = fitted(lumpy, LEVEL, lumpy({"a": 0.5}, 0, 1), budget=240)
    assert unlike.summary["misfits"] == ["y is zero too seldom"]
    assert "only their levels and trends are used" in " ".join(str(unlike).split())
    assert unlike.posterior(1000).a.mean() == pytest.approx(0.5, abs=0.2)
    alike = fitted(lumpy, LEVEL, lumpy({"a": 0.5}, 0), budget=240)
    assert not alike.summary["misfits"]
    assert "levels and trends" not in " ".join(str(alike).split())


@pytest.mark.slow
def test_an_outbreak_that_may_start_late_is_read_from_runs_that_started_as_it_did(monkeypatch):
    def pulse(width, delay):
        return 0.2 + 300 * np.exp(-(((np.arange(30) - 22 - delay) / width) ** 2))

    def outbreak(params, seed):
        rng = np.random.default_rng(seed)
        return {"y": rng.poisson(params["a"] * pulse(params["width"], rng.normal(0, 5)))}

    def found():
        result = fitted(outbreak, LEVEL | {"width": [3, 8]}, {"y": seen}, budget=800)
        return departure(result.posterior(1000).a, exact)

    seen = np.random.default_rng(0).poisson(0.5 * pulse(5, 0))
    shapes = pulse(*np.mgrid[4.5:5.5:41j, -0.5:0.5:41j].reshape(2, -1, 1))
    each = seen.sum() * np.log(GRID[:, None]) - np.outer(GRID, shapes.sum(axis=1))
    exact = special.logsumexp(each + np.log(shapes) @ seen, axis=1)
    assert found() == near_exact(0.7, 0.35)
    monkeypatch.setattr(constants, "SHARED", np.inf)  # Control: from all the runs at once.
    assert found()[1] > 2


@pytest.mark.filterwarnings("ignore::emulant.InputWarning")
def test_a_wider_range_is_explored_or_else_is_not_verified(tmp_path):
    options = {"folder": tmp_path, "on_change": "keep"}
    first = fitted(decaying, DECAY | {"a": [10, 80]}, {"y": COUNTS}, budget=300, **options)
    spent = fitted(decaying, DECAY, {"y": COUNTS}, budget=300, **options)
    assert (len(spent.runs), spent.summary["verified"]) == (300, False)
    assert "the fitted model" not in str(spent)
    found = fitted(decaying, DECAY, {"y": COUNTS}, budget=900, **options)
    assert found.runs.seed[:300].equals(first.runs.seed)
    exact = log_likelihood_of_size(COUNTS)
    assert departure(found.posterior(1000).a, exact, SIZES) == near_exact()


def test_the_emulators_error_reaches_the_posterior_of_a_mean():
    """Runs are skewed and far noisier than the data, so the mean's error sets the width."""

    def skewed(params, seed):
        return {"y": np.random.default_rng(seed).gamma(4, (1 + params["a"]) / 4, 3)}

    target = {"y": {"value": [1.5] * 3, "sd": 0.01}}
    options = {"observed": "mean", "budget": 400}
    found = [emulant.calibrate(skewed, LEVEL, target, seed=seed, **options) for seed in range(3)]
    draws = np.array([each.posterior(1000).a for each in found])
    assert draws.std(axis=1).mean() == pytest.approx(0.75 / np.sqrt(3 * 400), rel=0.5)
    assert draws.mean() == pytest.approx(0.5, abs=0.07)  # The median would give 0.63.


def test_an_estimated_error_a_limit_and_a_constraint_all_hold():
    def simulate(params, seed):
        rng = np.random.default_rng(seed)
        return {"y": rng.normal(params["a"], 0.02, 20), "z": rng.normal(params["b"], 0.01)}

    seen = np.random.default_rng(0).normal(0.4, 0.2, 20)
    targets = {"y": {"value": seen, "sd": {"low": 0.05, "high": 0.6}}, "z": {"high": 0.8}}
    found = emulant.calibrate(simulate, PLANE, targets, constraints=["b >= a"], budget=500)
    draws = found.posterior(1000)
    assert (draws.b >= draws.a).all()
    assert draws.b.quantile(0.98) == pytest.approx(0.8, abs=0.03)
    assert draws.y_sd.median() == pytest.approx(seen.std(ddof=1), rel=0.2)
    assert draws.a.mean() == pytest.approx(seen.mean(), abs=0.03)


def test_a_run_matches_only_at_the_datas_size_and_the_figure_shows_its_bands():
    def swollen(params, seed):
        rng = np.random.default_rng(seed)
        return {"y": rng.poisson(40 * (0.5 + params["a"]) * rng.lognormal(0, 0.8), 20)}

    found = fitted(swollen, LEVEL, {"y": np.random.default_rng(0).poisson(40, 20)}, budget=200)
    sizes = found.matches.filter(like="y[").mean(axis=1)
    assert len(sizes) > 3
    assert sizes.between(28, 55).all()
    top = figures.time_series(found).axes[0].get_ylim()[1]
    assert top > 0.8 * found.posterior_predictive(500).quantile(0.975).median()


def test_a_simulator_that_ignores_its_seed_is_told_so_in_the_first_batch():
    with pytest.raises(InputError, match="ignores its seed"):
        fitted(lambda params, seed: decaying(params, 0), DECAY, {"y": COUNTS})


def test_noise_that_hides_the_parameters_is_told_after_the_first_round():
    def deafening(params, seed):
        return {"y": np.random.default_rng(seed).normal(params["a"], 100, 3)}

    with pytest.warns(InputWarning, match="noise hides any effect"):
        fitted(deafening, LEVEL, {"y": [0.5] * 3}, budget=100)


def walking(params, seed):
    steps = np.random.default_rng(seed).normal(params["a"], 1, 25) + params["push"] * (TIMES > 20)
    return {"time": TIMES, "y": steps.cumsum()}


TIMES = np.arange(1, 26)
WALK = LEVEL | {"push": {"value": 0}}


def test_a_forecast_continues_from_the_data_with_its_exact_spread(tmp_path):
    seen = walking({"a": 0.5, "push": 0}, 3)["y"][:20]
    targets = {"y": {"value": seen, "times": TIMES[:20].tolist()}}
    rates = emulant.calibrate(walking, WALK, targets, budget=300, folder=tmp_path).posterior(1000).a
    options = {"folder": tmp_path, "scenarios": {"usual": {}, "pushed": {"push": 1}}, "draws": 400}
    found = emulant.project(walking, WALK, given_data=True, **options)
    runs = found.draws[found.draws.scenario == "usual"]
    assert runs["y[10]"].to_numpy() == pytest.approx(seen[9])
    assert runs["y[25]"].mean() == pytest.approx(seen[-1] + 5 * rates.mean(), abs=0.5)
    assert runs["y[25]"].std() == pytest.approx(np.sqrt(5 + 25 * rates.var()), rel=0.15)
    assert found.intervals.difference.iloc[-1] == pytest.approx(5, abs=0.2)
    assert f"{found.summary['effective_trajectories']} effective trajectories" in str(found)
    afresh = emulant.project(walking, WALK, **options)
    assert afresh.draws["y[21]"].std() > 4 * runs["y[21]"].std()  # Control.
    assert len(afresh.runs) == len(found.runs)


def test_a_forecast_given_no_calibration_is_refused():
    with pytest.raises(InputError, match="Calibrate first"):
        emulant.project(walking, WALK, given_data=True)
