"""Noisy outputs whose scatter is not normal, and errors that fresh runs must bear out."""

import numpy as np
import pytest
from scipy import stats
from support import PLANE

import emulant
from emulant import InputWarning
from emulant.learning import constants

POINTS = np.random.default_rng(1).random((600, 2))


def smooth(x):
    return np.exp(2 * x[:, 0] + np.sin(3 * x[:, 1]))


SHAPES = {
    "smooth": smooth,
    "kink": lambda x: 1 + 20 * np.abs(x[:, 0] - x[:, 1]),
    "jump": lambda x: smooth(x) + 8 * (x[:, 0] + x[:, 1] > 1.2),
    "flat": lambda x: np.full(len(x), 3.0),
    "undefined in part": lambda x: np.where(x[:, 1] < 0.7, smooth(x), np.nan),
}
# A run from its mean, and its sd.
SCATTERS = {
    "none": (lambda m, rng: m, lambda m: 0 * m),
    "normal": (lambda m, rng: rng.normal(m), np.ones_like),
    "Poisson": (lambda m, rng: rng.poisson(m), np.sqrt),
    "exponential": (lambda m, rng: rng.exponential(m), lambda m: m),
    "log-normal": (lambda m, rng: m * rng.lognormal(-0.32, 0.8, len(m)), lambda m: 0.947 * m),
    "mostly zero": (lambda m, rng: 5 * m * (rng.random(len(m)) < 0.2), lambda m: 2 * m),
    "two modes": (lambda m, rng: m * rng.choice([0.1, 1.9], len(m)), lambda m: 0.9 * m),
}


def table_of(shape, scatter, points=60, replicates=15):
    rng = np.random.default_rng(0)
    x = np.repeat(emulant.design(PLANE, points, "lhs").to_numpy(), replicates, axis=0)
    mean = SHAPES[shape](x)
    return x, np.where(np.isnan(mean), np.nan, SCATTERS[scatter][0](np.nan_to_num(mean), rng))


def true_error(emulator, function, output=0):
    errors = emulator.predict(POINTS).mean[:, output] - function(POINTS)
    return np.sqrt(np.nanmean(errors**2))


def simulator(**outputs):
    def simulate(params, seed):
        x, rng = np.array([[params["a"], params["b"]]]), np.random.default_rng(seed)
        return {name: float(np.ravel(each(x, rng))[0]) for name, each in outputs.items()}

    return simulate


def exact(shape):
    return lambda x, rng: SHAPES[shape](x)


@pytest.mark.filterwarnings("ignore::emulant.InputWarning")
@pytest.mark.parametrize("scatter", SCATTERS)
@pytest.mark.parametrize("shape", SHAPES)
def test_the_mean_and_the_noise_are_right_for_any_shape_and_scatter(shape, scatter):
    at = POINTS[np.isfinite(SHAPES[shape](POINTS))]
    got, mean = emulant.fit(*table_of(shape, scatter)).predict(at), SHAPES[shape](at)
    assert np.mean(np.abs(got.mean[:, 0] - mean) <= 3 * np.sqrt(got.variance[:, 0])) >= 0.9
    noise, sd = np.sqrt(got.noise_variance[:, 0]), SCATTERS[scatter][1](mean)
    assert np.mean((noise <= 1.5 * sd) & (sd <= 1.5 * noise)) > 0.8


def test_single_skewed_runs_give_their_mean_and_their_own_interval(tmp_path):
    emulant.fit(*table_of("smooth", "exponential", 500, 1)).save(tmp_path)
    got, mean = emulant.load(tmp_path).predict(POINTS), smooth(POINTS)
    assert np.mean(got.mean[:, 0] / mean) == pytest.approx(1, abs=0.12)
    low, high = (end[:, 0] / mean for end in got.interval(0.8))
    assert np.median([low, high], axis=1) == pytest.approx(stats.expon.ppf([0.1, 0.9]), abs=0.2)


def test_rare_events_in_single_runs_are_not_smoothed_down_to_nothing():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x, y = rng.random((90, 2)), 1.0 * (rng.random(90) < 0.15)
        with pytest.warns(InputWarning, match="By leave-one-out"):
            got = emulant.fit(x, y).predict(POINTS)
        assert np.mean(np.abs(got.mean - 0.15) < 3 * np.sqrt(got.variance)) > 0.9


def test_a_process_of_the_logged_runs_fails_validation_and_says_so():
    x, y = table_of("smooth", "exponential")
    with pytest.warns(InputWarning, match="'y1' is over-confident"):
        emulant.fit(x, y, "gp", transform="log")
    x, y = table_of("smooth", "two modes")  # Here the intervals hold.
    with pytest.warns(InputWarning, match="'y1' is wrong in its mean or noise"):
        plain = emulant.fit(x, y, "gp", transform="log")
    assert np.mean(plain.predict(POINTS).mean[:, 0] / smooth(POINTS)) > 1.2
    assert emulant.fit(x, y, transform="log").validate().table.verdict[0] == "valid"


def test_a_signal_that_noise_hides_is_not_called_absent():
    held = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        x = rng.random((150, 2))
        with pytest.warns(InputWarning, match="no better than the mean"):
            got = emulant.fit(x, 0.5 * x[:, 0] + rng.normal(size=150)).predict(POINTS)
        held.append(np.abs(got.mean[:, 0] - 0.5 * POINTS[:, 0]) < 2 * got.variance[:, 0] ** 0.5)
    assert np.mean(held) > 0.9  # A constant and its standard error would hold 60%.


@pytest.mark.filterwarnings("ignore::emulant.InputWarning")
def test_a_ripple_that_noise_hides_is_within_the_error_bars():
    def ripple(x):
        return 0.6 * np.sin(5 * x[:, 0] + 4 * x[:, 1])

    held = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x = rng.random((50, 2))
        got = emulant.fit(x, ripple(x) + rng.normal(size=50)).predict(POINTS)
        held.append(np.abs(got.mean[:, 0] - ripple(POINTS)) < 2 * got.variance[:, 0] ** 0.5)
    assert np.mean(held) > 0.9


def test_the_error_stated_at_a_jump_is_true_and_none_of_it_is_called_noise():
    for seed in range(2):
        found = emulant.emulate(
            simulator(y=exact("jump")), PLANE, budget=60, batch=10, tolerance=0.1, seed=seed
        )
        assert "budget" in found.stopped
        assert 0.5 < true_error(found.emulator, SHAPES["jump"]) / found.error["y"] < 1.6
        assert not found.emulator.predict(POINTS).noise_variance.any()


def test_fresh_runs_refute_a_tolerance_that_the_first_runs_seem_to_meet(monkeypatch):
    first = set()

    def ambush(x, rng):
        """Flat at the first ten points that it is asked, and rough everywhere else."""
        if len(first) < 10:
            first.add(tuple(x[0]))
        return x[:, 0] + (tuple(x[0]) not in first) * 0.3 * np.sin(1e4 * x[:, 1])

    settings = {"budget": 22, "initial": 10, "tolerance": 0.1}
    found = emulant.emulate(simulator(y=ambush), PLANE, **settings)
    assert (found.runs.wave == 2).sum() == constants.CHECKS
    assert "budget" in found.stopped
    assert found.error["y"] > 0.15
    control = emulant.emulate(simulator(y=lambda x, rng: x[:, 0]), PLANE, **settings)
    assert control.stopped == "the tolerance was met"


def test_a_jump_along_an_input_goes_to_the_treed_process():
    def step(x):
        return np.sin(3 * x[:, 1]) + 4 * (x[:, 0] > 0.6)

    found = emulant.emulate(simulator(y=lambda x, rng: step(x)), PLANE, budget=60, batch=10)
    assert found.emulator.summary.model[0] == "treed"
    plain = emulant.fit(found.runs[["a", "b"]], found.runs.y)
    assert true_error(found.emulator, step) < 0.7 * true_error(plain, step)


def test_outputs_that_are_constant_noise_or_undefined_cost_another_nothing():
    def studies(**outputs):
        simulate = simulator(y=exact("kink"), **outputs)
        settings = {"budget": 120, "batch": 5, "tolerance": 0.1}
        return [emulant.emulate(simulate, PLANE, seed=seed, **settings) for seed in range(3)]

    others = {
        "flat": exact("flat"),
        "births": lambda x, rng: rng.poisson(50),
        "partial": lambda x, rng: np.where(x[:, 1] < 0.6, x[:, 0], np.nan),
    }
    alone, together = studies(), studies(**others)
    assert sum(len(each.runs) for each in together) < 1.4 * sum(len(each.runs) for each in alone)
    found = together[0]
    assert found.stopped.startswith("the tolerance was met, except by 'births'")
    assert true_error(found.emulator, SHAPES["kink"]) < 0.1 * SHAPES["kink"](POINTS).std()
    predicted = found.emulator.predict(POINTS)
    errors = np.abs(predicted.mean[:, 2] - 50)
    assert np.quantile(errors, 0.9) < 5 and (errors < 3 * np.sqrt(predicted.variance[:, 2])).all()
    indices = emulant.sensitivity(found.emulator, PLANE).set_index("output")
    assert not indices.total[["flat", "births"]].any()


def test_a_jump_that_noisy_runs_have_not_resolved_is_not_taken_for_noise():
    def simulate(p, seed):
        return {"y": 8.0 * (p["a"] + 0.6 * p["b"] > 0.8) + np.random.default_rng(seed).normal()}

    found = emulant.emulate(simulate, PLANE, budget=120, batch=20, tolerance=0.01)
    noise = found.emulator.predict(POINTS).noise_variance
    assert 1 / 1.5 < np.median(np.sqrt(noise)) < 1.5


def test_noise_is_found_although_most_repeats_agree():
    simulate = simulator(y=lambda x, rng: 10 * (rng.random() < 0.15))
    for seed in range(3):
        found = emulant.emulate(simulate, PLANE, budget=90, batch=15, seed=seed)
        assert np.median(found.emulator.predict(POINTS).noise_variance) > 4


def test_runs_follow_the_prior_within_generous_bounds():
    prior = {"family": "lognormal", "meanlog": 0, "sdlog": 1}
    box = {"a": {"low": 0, "high": 1000, "prior": prior}, "b": [0, 1]}
    simulate = simulator(y=lambda x, rng: x[:, 0] / (1 + x[:, 0]) + 0.5 * x[:, 1])
    found = emulant.emulate(simulate, box, budget=30, batch=10)
    assert np.mean(found.runs.a < 10) > 0.7
    a = stats.lognorm(1).ppf(np.linspace(0, 1, 10_001)[1:-1])
    share = np.var(a / (1 + a)) / (np.var(a / (1 + a)) + 0.25 / 12)
    assert emulant.sensitivity(found.emulator, box)["first"][0] == pytest.approx(share, abs=0.01)


def test_a_study_interrupted_in_its_check_ends_as_it_would_have(tmp_path):
    plain, calls = simulator(y=exact("smooth")), []

    def simulate(params, seed):
        calls.append(params)
        if len(calls) == 25:
            raise KeyboardInterrupt
        return plain(params, seed)

    settings = {"budget": 60, "tolerance": 0.1}
    with pytest.raises(KeyboardInterrupt):
        emulant.emulate(simulate, PLANE, folder=tmp_path, **settings)
    resumed = emulant.emulate(simulate, PLANE, folder=tmp_path, **settings)
    whole = emulant.emulate(plain, PLANE, **settings)
    assert resumed.stopped == "the tolerance was met"
    assert resumed.runs.equals(whole.runs)
    assert resumed.error == pytest.approx(whole.error)
