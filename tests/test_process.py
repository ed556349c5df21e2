"""The Gaussian process's algebra, against scikit-learn, brute force and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as theirs

from emulant.emulators.gp import profiles
from emulant.emulators.gp.additive import Additive
from emulant.emulators.gp.hamiltonian import run_chains, scale_reduction
from emulant.emulators.gp.kernels import KERNELS, Radial, stationary_kernel
from emulant.emulators.gp.likelihood import Likelihood
from emulant.emulators.gp.noise import Noise, constant_noise
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.smoothed import smoothed
from emulant.emulators.gp.spec import rescaled
from emulant.emulators.gp.trend import CONSTANT, Trend, linear_trend, select_trend
from emulant.emulators.gp.tuning import condition, log_posterior, tune, with_least_jitter
from emulant.emulators.gp.varying_noise import log_sample_variance
from emulant.emulators.model import Model
from emulant.emulators.point_stats import PointStats, singles
from emulant.problem.dataset import Dataset, Series

RNG = np.random.default_rng(0)
X, NEW, AXES = RNG.random((30, 3)), RNG.random((7, 3)), np.arange(3)
Y = np.sin(4 * X[:, 0]) + X[:, 1] * X[:, 2] + 0.1 * RNG.normal(size=30)
LENGTHS = np.array([0.4, 0.9, 1.7])
NO_TREND = Trend(np.zeros((0, 1), int))
ROWS = np.r_[np.arange(30), RNG.integers(0, 12, 25)]
REPLICATED = X[ROWS], Y[ROWS] + 0.1 * RNG.normal(size=55)


def fold(x, y):
    data = Dataset.of_rows(x, y[:, None], [Series("y")])
    return PointStats(data.x, data.mean[:, 0], data.squares[:, 0], data.count[:, 0], np.ones(30))


def kernel(name):
    if name in ("uniform", "normal"):
        return Additive(AXES, np.log([0.3, 0.5, 0.9, 1, 2, 0.5, 0.4, 0.2]), name)
    if name == "mapped":
        theta = np.r_[np.log(LENGTHS), 1.5, 0, -3, 0.4, -0.8, 0.3, 1, 0.2, 0.5]
        return Radial(AXES, theta, "matern52", warped=True, ridges=2)
    return stationary_kernel(name, AXES, np.log(LENGTHS))


@pytest.mark.parametrize(
    ("name", "peer"),
    [
        ("squared_exponential", theirs.RBF(LENGTHS)),
        ("matern52", theirs.Matern(LENGTHS, nu=2.5)),
        ("matern32", theirs.Matern(LENGTHS, nu=1.5)),
        ("exponential", theirs.Matern(LENGTHS, nu=0.5)),
    ],
)
def test_mean_variance_and_likelihood_agree_with_scikit_learn_on_unfolded_runs(name, peer):
    ours = Process(fold(*REPLICATED), kernel(name), NO_TREND, constant_noise(np.log(0.02)), 0.0)
    variance = ours.solution.variance
    other = GaussianProcessRegressor(variance * peer, alpha=0.02 * variance, optimizer=None).fit(
        *REPLICATED
    )
    mean, covariance = other.predict(NEW, return_cov=True)
    assert ours.predict(NEW).mean == pytest.approx(mean, abs=1e-9)
    assert ours.mean(NEW) == pytest.approx(mean, abs=1e-9)
    assert ours.predict(NEW).variance == pytest.approx(covariance.diagonal(), abs=1e-9)
    assert ours.covariance(NEW, NEW) == pytest.approx(covariance, abs=1e-6)
    assert ours.solution.log_likelihood == pytest.approx(other.log_marginal_likelihood_value_)


def test_the_other_kernels_follow_their_formulas():
    scaled = np.abs(NEW[:, None] - X) / LENGTHS
    assert kernel("power_exponential").cross_covariance(X)(NEW) == pytest.approx(
        np.exp(-(scaled**1.95).sum(2))
    )
    peer = theirs.RationalQuadratic(1.0, np.exp(0.5))(NEW / LENGTHS, X / LENGTHS)
    assert kernel("rational_quadratic").cross_covariance(X)(NEW) == pytest.approx(peer)


def test_an_integrated_trend_is_the_limit_of_a_wide_prior():
    ours = Process(singles(X, Y), kernel("matern52"), linear_trend(AXES), constant_noise(-4), 0.0)
    variance = ours.solution.variance
    peer = variance * theirs.Matern(LENGTHS, nu=2.5) + 1e6 * theirs.DotProduct(1.0)
    other = GaussianProcessRegressor(peer, alpha=np.exp(-4) * variance, optimizer=None).fit(X, Y)
    mean, sd = other.predict(NEW, return_std=True)
    assert ours.predict(NEW).mean == pytest.approx(mean, abs=1e-5)
    assert ours.predict(NEW).variance == pytest.approx(sd**2, rel=1e-4)


@pytest.mark.parametrize("name", [*KERNELS, "uniform", "normal", "mapped"])
def test_gradients_agree_with_finite_differences(name):
    data = replace(fold(*REPLICATED), relative_noise=np.linspace(0.5, 2, 30))
    noise = Noise(np.array([-3, 0.5, -0.4]), Trend(np.array([[1], [3]])))
    likelihood = Likelihood(data, linear_trend(AXES)(data.x), kernel(name), noise, 1e-10)
    theta = likelihood.start
    steps = 1e-5 * np.eye(len(theta))
    slopes = [(likelihood(theta + step)[0] - likelihood(theta - step)[0]) / 2e-5 for step in steps]
    assert likelihood(theta)[1] == pytest.approx(slopes, rel=1e-4, abs=1e-5)


def test_a_mapped_kernel_is_a_plain_one_on_warped_inputs_and_their_sums():
    def coordinates(x):
        u = x - 0.5
        warped = np.column_stack(
            [np.expm1(1.5 * u[:, 0]) / 1.5, u[:, 1], np.expm1(-3 * u[:, 2]) / -3]
        )
        return np.hstack(
            [warped / LENGTHS, warped @ np.transpose([[0.4, -0.8, 0.3], [1, 0.2, 0.5]])]
        )

    peer = theirs.Matern(1.0, nu=2.5)(coordinates(NEW), coordinates(X))
    assert kernel("mapped").cross_covariance(X)(NEW) == pytest.approx(peer)


@pytest.mark.parametrize("name", ["mapped", "squared_exponential", "power_exponential"])
def test_slopes_in_the_inputs_agree_with_finite_differences(name):
    trend = Trend(np.array([[0, 0], [0, 1], [2, 3], [2, 2]]))
    process, weights = condition(singles(X, Y), kernel(name), trend, constant_noise(-4)), NEW.T[:2]
    new = 1.4 * NEW - 0.2  # Beyond the cube the warping goes on straight.
    expected = Model.slopes(process, new, *weights)
    assert process.slopes(new, *weights) == pytest.approx(expected, rel=2e-3, abs=2e-4)


def test_a_smoothed_process_has_the_same_mean_and_nearly_the_same_variance():
    rng = np.random.default_rng(0)
    x, new = rng.random((2, 200, 10))
    y, axes = np.sin(x @ np.linspace(0, 1, 10)), np.arange(1, 10)
    shape = Radial(axes, np.r_[np.ones(9), rng.normal(size=18) / 2], "matern52", True, 1)
    process = condition(singles(x, y), shape, linear_trend(axes), constant_noise(-12))
    quick = smoothed(process, rng.random((500, 10)), rng.random((100, 10)))
    assert quick.predict(new).mean == pytest.approx(process.mean(new))
    logs = np.log([each.predict(new).variance for each in (quick, process)])
    assert np.std(logs[0] - logs[1]) < 0.7 * logs[1].std()
    weights = np.ones(200), np.exp(-logs[0])
    assert quick.slopes(new, *weights) == pytest.approx(
        Model.slopes(quick, new, *weights), abs=2e-3
    )


@pytest.mark.parametrize("data", [fold(*REPLICATED), singles(X, Y, np.geomspace(0.001, 0.1, 30))])
def test_newton_steps_reach_the_peak_that_a_slow_search_does(data):
    first = Radial(AXES, np.r_[np.ones(3), np.zeros(3)], "matern52", warped=True)
    start = data, first, linear_trend(AXES), constant_noise()
    likelihood = Likelihood(data, linear_trend(AXES)(X), first, constant_noise(), 1e-11)
    fits = tune(*start, warm=True), tune(*start, warm=True, free=np.ones(7, bool))
    quick, slow = (log_posterior(likelihood, np.r_[f.kernel.theta, f.noise.theta])[0] for f in fits)
    assert quick > slow - 0.2 > log_posterior(likelihood, likelihood.start)[0] + 3


def test_a_process_keeps_its_shape_when_its_inputs_are_rescaled():
    process = condition(singles(X, Y), kernel("mapped"), CONSTANT, constant_noise(-4))
    shift, scale = np.array([-0.1, 0.2, -0.3]), np.array([1.3, 0.5, 1.4])
    inner, moved = 0.35 + 0.3 * NEW, rescaled(process, shift, scale)
    expected = process.kernel.cross_covariance(inner)(inner)
    x = (inner - shift) / scale
    assert moved.kernel.cross_covariance(x)(x) == pytest.approx(expected)


def test_known_noise_agrees_with_scikit_learn_and_with_finite_differences():
    known, noise = np.geomspace(0.001, 0.1, 30), constant_noise(-4)
    data = singles(X, Y, known)
    ours = Process(data, kernel("matern52"), NO_TREND, noise, 0.0)
    peer = ours.solution.variance * theirs.Matern(LENGTHS, nu=2.5)
    other = GaussianProcessRegressor(peer, alpha=known, optimizer=None).fit(X, Y)
    mean, sd = other.predict(NEW, return_std=True)
    assert np.array(ours.predict(NEW)[:2]) == pytest.approx(np.array([mean, sd**2]))
    assert ours.solution.log_likelihood == pytest.approx(other.log_marginal_likelihood_value_)
    likelihood = Likelihood(data, linear_trend(AXES)(X), kernel("matern52"), noise, 1e-10)
    theta, steps = likelihood.start, 1e-5 * np.eye(4)
    slopes = [(likelihood(theta + step)[0] - likelihood(theta - step)[0]) / 2e-5 for step in steps]
    assert likelihood(theta)[1] == pytest.approx(slopes, rel=1e-4)


def test_leave_one_out_equals_refitting_without_each_point():
    whole = Process(
        fold(*REPLICATED), kernel("matern52"), linear_trend(AXES), constant_noise(-4), 0.0
    )
    closed = whole.leave_one_out()
    for point in (0, 5, 29):
        rest = replace(whole, data=whole.data[np.arange(30) != point])
        mean, variance, _ = rest.predict(X[[point]])
        assert closed.mean[point] == pytest.approx(mean[0])
        assert closed.variance[point] / whole.solution.variance == pytest.approx(
            variance[0] / rest.solution.variance
        )


def test_the_vectorised_exponential_is_accurate_to_rounding():
    squares = np.r_[0, np.geomspace(1e-12, 450, 20_001)]
    exact = np.exp(-squares / 2)
    profiles.correlate(profiles.SQUARED_EXPONENTIAL, squares)
    assert squares == pytest.approx(exact, rel=1e-15 * 4, abs=0)


def test_jitter_is_only_as_large_as_stability_needs():
    rough = with_least_jitter(condition(singles(X, Y), kernel("matern32"), NO_TREND, None))
    assert rough.jitter < 1e-14
    assert rough.predict(X).mean == pytest.approx(Y, abs=1e-9)
    smooth = stationary_kernel("squared_exponential", AXES, np.full(3, 4.0))
    stiff = with_least_jitter(condition(singles(X, Y), smooth, NO_TREND, None))
    assert np.linalg.cond(stiff.cross(X) + stiff.jitter * np.eye(30)) == pytest.approx(
        np.exp(29), rel=0.05
    )


@pytest.mark.parametrize(
    ("measure", "law"), [("uniform", stats.uniform()), ("normal", stats.norm(0.5, 12**-0.5))]
)
def test_additive_terms_average_zero_under_their_measure_and_sum_by_order(measure, law):
    grid = np.tile(law.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None], 3)
    for factor in kernel(measure).factors(NEW[:, None], grid[None]):
        assert np.abs(factor.mean(axis=1)).max() < 1e-4 < np.abs(factor).mean()
    a, b, c = kernel(measure).factors(NEW[:, None], X[None])
    total = a + b + c + 0.4 * (a * b + a * c + b * c) + 0.2 * a * b * c
    assert kernel(measure).cross_covariance(X)(NEW) == pytest.approx(total)


def test_trend_selection_finds_the_true_terms_and_no_others():
    rng = np.random.default_rng(1)
    x = rng.random((150, 6))
    z = 2 * x - 1
    y = z[:, 0] * z[:, 1] + z[:, 2] ** 2 + z[:, 2] ** 3 + 0.05 * rng.normal(size=150)
    curved = {
        tuple(term[term > 0]) for term in select_trend(x, y, 3, np.arange(6)).terms if term[-2]
    }
    assert curved == {(1, 2), (3, 3), (3, 3, 3)}


def test_the_log_sample_variance_is_corrected_for_bias():
    variances = np.random.default_rng(0).normal(0, 2, (40_000, 3)).var(axis=1, ddof=1)
    logs, error = log_sample_variance(variances, np.array(2.0))
    assert logs.mean() == pytest.approx(np.log(4), abs=0.02)
    assert logs.var() == pytest.approx(error, rel=0.05)
    assert abs(np.log(variances).mean() - np.log(4)) > 0.5  # Control: without the correction.


def test_hamiltonian_chains_recover_a_skewed_distribution():
    def density(theta):  # The logs of two Gamma(3) variables.
        return float(np.sum(3 * theta - np.exp(theta))), 3 - np.exp(theta)

    draws, reduction = run_chains(density, np.log([3.0, 3.0]), 5.0, np.random.default_rng(0))
    assert reduction < 1.1
    assert stats.kstest(np.exp(draws).ravel(), stats.gamma(3).cdf).statistic < 0.06
    assert stats.kstest(np.exp(draws).ravel(), stats.gamma(3.5).cdf).statistic > 0.06  # Control.
    apart = np.random.default_rng(0).normal(size=(4, 100, 1)) + np.arange(4)[:, None, None]
    assert scale_reduction(apart) > 1.1
