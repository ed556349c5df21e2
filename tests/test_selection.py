"""The rules by which the automatic model chooses, and corrects its error bars."""

import numpy as np
import pytest
from scipy import stats

import emulant
from emulant.emulators.gp import varying_noise
from emulant.emulators.gp.spec import GPSpec
from emulant.emulators.held_out import Candidate, cross_validated_predictions, predictive_score
from emulant.emulators.inflation import Inflation, covering_variance, emulator_factor, fit_tails
from emulant.emulators.model import Moments
from emulant.emulators.selection import select
from emulant.emulators.training import Search
from emulant.emulators.transforms import fit_transform, transform_data, usable_transforms
from emulant.examples import functions
from emulant.problem.dataset import Dataset, Series

X = np.random.default_rng(0).random((80, 3))
A, B, C = X.T
NOISE = np.random.default_rng(1).normal(size=80)


def chosen(y, search, x=X, weights=None):
    runs = Dataset.of_rows(x, y[:, None], [Series("y")])
    transforms = usable_transforms(y)[: None if Search.TRANSFORM in search else 1]
    views = [transform_data(each, runs) for each in transforms]
    return select(views, GPSpec(), search, np.random.default_rng(0), weights)


@pytest.mark.parametrize(
    ("y", "search", "aspect", "expected"),
    [
        (np.sin(5 * A) * B, Search.KERNEL, "kernel", "squared_exponential"),
        (np.abs(A - 0.5) ** 0.5, Search.KERNEL, "kernel", "matern32"),
        (np.abs(A - 0.5) ** 0.5, Search.TREND, "kernel", "matern52"),
        (np.sin(25 * A) + 20 * B * C, Search.TREND | Search.COSTLY_KERNEL, "trend", "quadratic"),
        (np.sin(9 * A) + 0.1 * NOISE, Search.TREND, "trend", "constant"),
        (np.sin(9 * A) * C + 0.05 * NOISE, Search.ACTIVE_INPUTS, "active", (0, 2)),
        (np.sin(3 * A) + B * C, Search.ACTIVE_INPUTS, "active", None),
        (np.log(A + 0.02) * B, Search.WARPING, "warped", True),
        (np.sin(7 * A) + B + 0.1 * NOISE, Search.WARPING, "warped", False),
        (np.sin(6 * (A + B - C)), Search.RIDGES, "ridges", 2),
        (np.sin(7 * A) + B + 0.1 * NOISE, Search.RIDGES, "ridges", 0),
        (np.sin(3 * A) + B * C, Search.NUGGET, "noise", "none"),
        (np.sin(3 * A) + 0.1 * NOISE, Search.NUGGET | Search.VARYING_NOISE, "noise", "constant"),
        (B + 0.1 * np.exp(2 * A) * NOISE, Search.VARYING_NOISE, "noise", "coupled"),
    ],
)
def test_each_aspect_is_changed_when_the_runs_call_for_it_and_only_then(
    y, search, aspect, expected
):
    assert getattr(chosen(y, search).spec, aspect) == expected


def test_a_transform_is_chosen_by_its_density_in_natural_units():
    for y, name in ((np.exp(3 * A + 0.3 * NOISE), "log"), (1 + 5 * A + 0.3 * NOISE, "none")):
        assert chosen(y, Search.TRANSFORM).view.transform.name == name
    y = np.exp(NOISE)
    view = transform_data(fit_transform("log", y), Dataset.of_rows(X, y[:, None], [Series("y")]))
    zeros = np.zeros(80)
    score = predictive_score(view, Moments(zeros, zeros, zeros + 1)).mean()
    assert score == pytest.approx(stats.lognorm(1).logpdf(y).mean(), abs=0.05)


def test_a_rival_must_win_by_its_margin_and_beyond_chance():
    level, steady, lucky = (
        Candidate(None, None, None, scores)
        for scores in (np.zeros(50), np.full(50, 0.1), np.r_[5.0, np.zeros(49)])
    )
    assert steady.beats(level, 4.9, errors=2)
    assert not steady.beats(level, 5.1)
    assert lucky.beats(level, 1)
    assert not lucky.beats(level, 1, errors=2)


def test_leverages_undo_the_flattery_of_tuning_on_the_same_runs():
    ratios = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        best = chosen(rng.normal(size=30), Search.NOTHING, rng.random((30, 10)))
        rows, held_out = cross_validated_predictions(best, rng)
        y = best.view.data.mean
        ratios.append(
            [np.var(y - best.process.leave_one_out().mean), np.var(y[rows] - held_out.mean)]
        )
    flattered, honest = np.mean(ratios, axis=0)
    assert flattered < 1 < honest  # Pure noise, of variance 1, cannot be predicted.


def test_a_few_active_inputs_are_found_among_a_hundred():
    x = np.random.default_rng(2).random((1200, 100))
    y = np.exp(x[:, 7] + 2 * x[:, 31] * x[:, 64]) + np.sin(5 * x[:, 90]) + 0.02 * x[:, 3]
    emulator = emulant.fit(x[:200], y[:200])
    assert emulator.summary.active[0] == ["x4", "x8", "x32", "x65", "x91"]
    told = emulant.fit(x[:200, [3, 7, 31, 64, 90]], y[:200], "gp").predict(
        x[200:, [3, 7, 31, 64, 90]]
    )
    assert np.std(emulator.predict(x[200:]).mean[:, 0] - y[200:]) < 1.2 * np.std(
        told.mean[:, 0] - y[200:]
    )


@pytest.mark.parametrize("seed", range(3))
def test_an_input_that_acts_only_with_another_is_kept(seed):
    x = np.random.default_rng(seed).random((200, 40)) - 0.5
    y = 4 * x[:, :4].sum(axis=1) + x[:, 4] + x[:, 4] * x[:, 29]
    active = emulant.fit(x, y).summary.active[0]
    assert {"x1", "x2", "x3", "x4", "x5", "x30"} <= set(active)
    assert len(active) <= 8  # An idle input gets in now and then.


def test_error_bars_hold_95_percent_of_errors_that_no_student_t_describes():
    rng = np.random.default_rng(0)
    z, new = rng.normal(size=(2, 20_000)) * rng.choice([1, 6], (2, 20_000), p=[0.85, 0.15])
    fitted, df = fit_tails(z)

    def held(variance):
        return np.mean(np.abs(new) <= np.sqrt(variance) * Inflation(df=df).quantile(0.975))

    assert held(covering_variance(z, df)) == pytest.approx(0.95, abs=0.005)
    assert held(fitted) < 0.935  # Control.


def test_error_bars_take_the_width_and_tails_of_the_errors():
    rng = np.random.default_rng(0)
    assert fit_tails(2 * rng.normal(size=5000)) == pytest.approx((4, 30), rel=0.06)
    assert fit_tails(rng.standard_t(4, 5000)) == pytest.approx((2, 4), rel=0.06)
    errors, ones = rng.normal(0, np.sqrt(9 + 1), 2000), np.ones(2000)
    assert emulator_factor(errors, ones, ones) == pytest.approx(9, rel=0.2)
    assert emulator_factor(errors, ones, 12 * ones) == 1


def test_auto_keeps_what_it_is_given_for_a_noisy_output():
    given = {"kernel": "matern32", "trend": "linear", "noise": "loglinear"}
    chose = emulant.fit(X, NOISE, **given).summary.iloc[0]
    assert {key: chose[key] for key in given} == given


@pytest.mark.parametrize("noise", ["coupled", "kersting", "loglinear", "latent"])
def test_maximum_likelihood_uses_no_hyperprior_to_the_end(noise, monkeypatch):
    asked, tune = [], varying_noise.tune

    def spy(*arguments, priors=True, **keywords):
        asked.append(priors)
        return tune(*arguments, priors=priors, **keywords)

    monkeypatch.setattr(varying_noise, "tune", spy)
    for method, expected in (("ml", {False}), ("map", {True})):
        asked.clear()
        emulant.fit(A[:30], (A * NOISE)[:30], "hetgp", noise=noise, method=method)
        assert set(asked) == expected


def test_a_warp_that_rings_round_a_peak_is_not_chosen_for_its_flat_ground():
    peak, box = functions.ELLIS["f"][0], functions.unit_box(2)
    found = emulant.emulate(
        functions.simulator(peak),
        box,
        method="jackknife",
        tolerance={"y": 0.05},
        budget=200,
        seed=1,
    )
    x = np.random.default_rng(0).random((5000, 2))
    assert np.abs(found.emulator.predict(x).mean[:, 0] - peak(x)).max() < 0.06 * np.ptp(peak(x))
