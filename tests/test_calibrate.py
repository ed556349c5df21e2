"""History matching, against problems whose regions and posteriors are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import PLANE, plane

import emulant
from emulant import InputError
from emulant.study.result import findings_of

TARGET = {"y": {"value": 1.0, "sd": 0.05}}
GRID = pd.DataFrame(np.random.default_rng(0).random((20_000, 2)), columns=["a", "b"])


def overlap(found, truly):
    """Yield and retention."""
    kept = found.plausible(GRID)
    return (kept & truly).sum() / kept.sum(), (kept & truly).sum() / truly.sum()


def identity(params):
    return {f"y_{name}": value for name, value in params.items()}


@pytest.fixture(scope="module")
def band():
    return emulant.calibrate(plane, PLANE, TARGET)


def test_it_stops_by_itself_with_the_true_region(band):
    truly = (GRID.a + GRID.b**2 - 1).abs() <= 0.15
    assert min(overlap(band, truly)) > 0.98
    assert band.volume == pytest.approx(truly.mean(), abs=4 * band.volume_error + 0.005)
    assert "would not help" in band.stopped
    assert band.summary["yield"] > 0.9
    assert all(row["informed"] for row in band.summary["parameters"])
    assert (band.implausibility(GRID) <= 3).tolist() == band.plausible(GRID).tolist()
    assert band.plausible(band.matches).all()
    assert len(band.matches) == ((band.runs.y - 1).abs() <= 0.15).sum()
    assert not band.plausible({"a": [-0.01], "b": [1.0]})[0]


def test_samples_are_uniform_and_the_posterior_is_weighted(band):
    inside = GRID[(GRID.a + GRID.b**2 - 1).abs() <= 0.15]
    sample, posterior = band.sample(2000), band.posterior(2000)
    assert stats.ks_2samp(sample.b, inside.b).statistic < 0.05
    weights = stats.norm.pdf(inside.a + inside.b**2, 1, 0.05)
    exact = inside.sample(20_000, replace=True, weights=weights, random_state=0)
    assert stats.ks_2samp(plane(posterior)["y"], plane(exact)["y"]).statistic < 0.05
    assert stats.ks_2samp(plane(sample)["y"], plane(exact)["y"]).statistic > 0.1  # Control.
    assert posterior.duplicated().mean() < 0.02


def test_a_prior_and_a_likelihood_multiply():
    prior = {"family": "normal", "mean": 0.4, "sd": 0.05}
    parameters = {"a": {"low": 0, "high": 1, "prior": prior}}
    found = emulant.calibrate(
        identity, parameters, {"y_a": {"value": 0.45, "sd": 0.05}}, waves=1, confirm=0
    )
    draws = found.posterior(4000)["a"]
    assert (draws.mean(), draws.std()) == pytest.approx((0.425, 0.05 / 2**0.5), abs=0.003)


def test_a_tiny_region_in_ten_dimensions_and_its_tempered_posterior():
    parameters = {f"x{i}": [0, 1] for i in range(10)}
    targets = {f"y_x{i}": {"value": 0.2 + 0.05 * i, "sd": 1 / 600} for i in range(10)}
    found = emulant.calibrate(identity, parameters, targets, waves=1, points=40, confirm=20)
    assert np.log10(found.volume) == pytest.approx(-20, abs=0.5)
    assert found.summary["yield"] == 1
    assert found.summary["posterior"]["method"] == "tempering"
    assert found.posterior(1000).std().mean() == pytest.approx(
        stats.truncnorm(-3, 3).std() / 600, rel=0.05
    )


def test_two_mirrored_modes_share_the_posterior():
    def symmetric(params):
        return {"sum": params["a"] + params["b"], "product": params["a"] * params["b"]}

    targets = {"sum": {"value": 1.0, "sd": 0.01}, "product": {"value": 0.16, "sd": 0.005}}
    draws = emulant.calibrate(symmetric, PLANE, targets, confirm=0).posterior(2000)
    assert np.mean(draws.a > draws.b) == pytest.approx(0.5, abs=0.06)
    assert draws.max(axis=1).mean() == pytest.approx(0.8, abs=0.003)


@pytest.mark.parametrize(
    ("options", "passes"),
    [
        ({"cutoff": 2}, lambda z: z.max(axis=1) <= 2),
        ({"second": 1}, lambda z: (z.max(axis=1) <= 3) & (z.min(axis=1) <= 1)),
        ({"cutoff": None, "second": 1}, lambda z: z.min(axis=1) <= 1),
        ({"joint": 0.9}, lambda z: (z**2).sum(axis=1) <= stats.chi2.ppf(0.9, 2)),
    ],
)
def test_each_measure_of_implausibility(options, passes):
    targets = {name: {"value": 0.5, "sd": 0.06, "discrepancy": 0.08} for name in ("y_a", "y_b")}
    found = emulant.calibrate(identity, PLANE, targets, waves=1, confirm=0, **options)
    assert min(overlap(found, passes((GRID - 0.5).abs().to_numpy() / 0.1))) > 0.999


def test_correlated_errors_tilt_the_region_and_the_posterior():
    targets = {name: {"value": 0.5, "sd": 0.1} for name in ("y_a", "y_b")}
    found = emulant.calibrate(
        identity,
        PLANE,
        targets,
        waves=1,
        confirm=0,
        cutoff=None,
        joint=0.999,
        correlations=[("y_a", "y_b", 0.8)],
    )
    z = (GRID - 0.5).to_numpy() / 0.1
    distance = (z @ np.linalg.inv([[1, 0.8], [0.8, 1]]) * z).sum(axis=1)
    assert min(overlap(found, distance <= stats.chi2.ppf(0.999, 2))) > 0.999
    assert found.posterior(3000).corr().iloc[0, 1] == pytest.approx(0.8, abs=0.03)


def test_hard_limits_and_constraints_bound_every_proposal():
    parameters = PLANE | {"n": {"low": 1, "high": 5, "integer": True}, "k": {"value": 2}}
    found = emulant.calibrate(
        plane,
        parameters,
        {"y": {"low": 0.9, "high": 1.1}},
        waves=2,
        constraints=["a <= b", "n != 3"],
    )
    for table in (found.runs, found.sample(500), found.posterior(500), found.next_points):
        assert ((table.a <= table.b) & table.n.isin([1, 2, 4, 5]) & (table.k == 2)).all()
    assert plane(found.posterior(2000))["y"].between(0.895, 1.105).all()


def noisy(params, seed):
    return {"y": params["a"] + (0.01 + 0.1 * params["b"]) * np.random.default_rng(seed).normal()}


def test_one_realisation_allows_the_simulators_scatter_and_the_mean_does_not():
    target = {"y": {"value": 0.5, "sd": 0.02}}
    one = emulant.calibrate(noisy, PLANE, target, waves=4, points=40, confirm=0)
    sizes = one.runs.groupby(["wave", "point"]).size().groupby("wave").median()
    assert sizes[1] == 4 < sizes[4]
    assert one.runs.seed.is_unique
    yield_, retention = overlap(
        one, (GRID.a - 0.5).abs() <= 3 * np.hypot(0.02, 0.01 + 0.1 * GRID.b)
    )
    assert yield_ > 0.88
    assert retention > 0.95
    mean = emulant.calibrate(noisy, PLANE, target, waves=4, points=40, confirm=0, observed="mean")
    assert mean.volume == pytest.approx(0.12, abs=0.025)
    high = emulant.calibrate(None, PLANE, target, runs=one.runs, variability=95)
    assert high.volume > 1.3 * one.volume


def test_a_seeded_simulator_that_does_not_vary_is_not_replicated():
    found = emulant.calibrate(
        lambda params, seed: plane(params), PLANE, TARGET, waves=2, points=20, confirm=0
    )
    assert len(found.runs) == 43


def test_runs_that_die_out_do_not_let_everything_match():
    def outbreak(params, seed):
        rng = np.random.default_rng(seed)
        return {
            "size": rng.poisson(2)
            if rng.random() < 0.35
            else 200 + 600 * params["a"] + 10 * rng.normal()
        }

    found = emulant.calibrate(
        outbreak,
        PLANE,
        {"size": {"value": 500, "sd": 10}},
        waves=2,
        points=30,
        replicates=12,
        confirm=0,
    )
    assert min(overlap(found, (600 * GRID.a - 300).abs() <= 3 * np.hypot(10, 10))) > 0.85
    assert found.summary["two_modes"] == ["size"]


def test_the_failing_area_is_learnt_avoided_and_reported():
    def fragile(params):
        if params["a"] > 0.7:
            raise OverflowError("too fast")
        return plane(params)

    found = emulant.calibrate(fragile, PLANE, TARGET, waves=3, points=30, confirm=40)
    failed = (found.runs.status == "failed").groupby(found.runs.wave).mean()
    assert failed[1] > 0.25 > 0.1 > failed[4]
    assert min(overlap(found, ((GRID.a + GRID.b**2 - 1).abs() <= 0.15) & (GRID.a <= 0.7))) > 0.9
    assert found.summary["failing_area"].startswith("a ≥ 0.7")


def test_failures_at_random_cut_nothing():
    def flaky(params, seed):
        return {"y": np.nan} if seed % 4 == 0 else plane(params)

    found = emulant.calibrate(flaky, PLANE, TARGET, waves=2, points=40, replicates=1, confirm=0)
    assert overlap(found, (GRID.a + GRID.b**2 - 1).abs() <= 0.15)[1] > 0.98
    assert found.summary["failing_area"] is None


def test_an_empty_region_names_the_conflict_and_the_discrepancy_that_ends_it():
    def model(params):
        return {"up": params["a"], "down": 1 - params["a"], "free": params["b"]}

    targets = {name: {"value": 0.8, "sd": 0.02} for name in ("up", "down", "free")}
    found = emulant.calibrate(model, PLANE, targets)
    empty = found.summary["empty"]
    assert (found.volume, len(found.sample(5)), len(found.posterior(5)), len(found.matches)) == (
        0,
        0,
        0,
        0,
    )
    assert (empty["verdict"], empty["conflict"], empty["unreachable"]) == (
        "ruled out by the emulators",
        ["up", "down"],
        [],
    )
    for name, sd in empty["discrepancy"].items():
        targets[name]["discrepancy"] = sd
    assert len(emulant.calibrate(None, PLANE, targets, runs=found.runs).matches) > 0


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_a_narrow_hill_that_the_first_waves_miss_is_found_by_looking_elsewhere(seed):
    def hill(p):
        return {
            "y": 0.2 * p["a"] + np.exp(-((p["a"] - 0.27) ** 2 + (p["b"] - 0.71) ** 2) / 0.03**2)
        }

    found = emulant.calibrate(hill, PLANE, {"y": {"value": 0.85, "sd": 0.1}}, seed=seed)
    assert len(found.matches) > 0
    assert overlap(found, (hill(GRID)["y"] - 0.85).abs() <= 0.3)[1] > 0.9


def test_only_a_run_shows_that_the_rest_can_be_met():
    runs = GRID[:40].assign(up=GRID.a, down=1 - GRID.a, free=GRID.b)
    targets = {name: {"value": 0.8, "sd": 0.001} for name in ("up", "down", "free")}
    found = emulant.calibrate(None, PLANE, targets, runs=runs)
    assert (found.summary["empty"]["culprits"], found.summary["empty"]["suspects"]) == (
        [],
        ["up", "down"],
    )
    assert "can be met" not in str(found)
    runs.loc[0] = {"a": 0.8, "b": 0.8, "up": 0.8, "down": 0.2, "free": 0.8}
    found = emulant.calibrate(None, PLANE, targets, runs=runs)
    assert "can be met without down" in str(found)


def test_a_long_analysis_says_what_it_is_doing(monkeypatch, capsys):
    monkeypatch.setattr("emulant.progress.QUIET_SECONDS", 0)
    emulant.calibrate(plane, PLANE, TARGET, waves=1, confirm=0, progress=True)
    assert "Fitting emulators: 1 of 1" in capsys.readouterr().err


def test_too_many_parameters_are_refused_before_any_run():
    box = {f"p{i}": [0, 1] for i in range(151)}
    with pytest.raises(InputError, match=r"151 varying parameters\. Over 150 need the likelihood"):
        emulant.calibrate(lambda p: 1 / 0, box, TARGET, method="history_matching")
    with pytest.raises(InputError, match=r"takes no levels or integers\. Fix 'k'"):
        emulant.calibrate(lambda p: 1 / 0, box | {"k": {"levels": [1, 2]}}, TARGET)


def test_one_empty_wave_is_only_none_found():
    empty = emulant.calibrate(plane, PLANE, {"y": {"value": 3, "sd": 0.05}}, waves=1).summary[
        "empty"
    ]
    assert (empty["verdict"], empty["unreachable"]) == ("none found", ["y"])
    assert empty["pressing"] == {"a": "high", "b": "high"}


def test_a_stored_match_on_a_spike_that_no_emulator_expects_stays_in_the_region():
    runs = GRID[:60].assign(y=lambda table: 5 + table.a)
    runs.loc[7, "y"] = 1.0
    found = emulant.calibrate(None, PLANE, TARGET, runs=runs)
    assert found.plausible(runs.loc[[7]])[0]
    assert len(found.matches) == 1
    assert len(found.next_points) == 20


def test_edited_targets_and_narrowed_ranges_reuse_the_stored_runs(tmp_path):
    calls = []

    def counted(params):
        calls.append(params)
        return plane(params)

    emulant.calibrate(counted, PLANE, TARGET, waves=2, points=20, folder=tmp_path)
    found = emulant.calibrate(
        counted,
        {"a": [0.3, 1], "b": [0, 1]},
        {"y": {"value": 0.6, "sd": 0.02}},
        waves=2,
        points=20,
        folder=tmp_path,
    )
    assert len(calls) == 50
    assert min(overlap(found, ((GRID.a + GRID.b**2 - 0.6).abs() <= 0.06) & (GRID.a >= 0.3))) > 0.97
    assert found.summary["yield"] is None


@pytest.mark.slow
def test_guards_keep_earlier_cuts_when_later_waves_learn_only_locally():
    def rough(params):
        return {"y": np.abs(params["a"] - 0.3) ** 0.7 + np.sin(9 * params["b"]) ** 2}

    found = emulant.calibrate(
        rough, PLANE, {"y": {"value": 0.15, "sd": 0.015}}, waves=9, points=35, confirm=0
    )
    assert findings_of(found).last.region.guards
    yield_, retention = overlap(found, (rough(GRID)["y"] - 0.15).abs() <= 0.045)
    assert yield_ > 0.8
    assert retention > 0.97


@pytest.mark.parametrize(
    ("simulate", "options", "cause"),
    [
        (lambda params: {"Y1": 1.0}, {}, "does not return 'y'. Did you mean 'Y1'"),
        (lambda params: 1 / 0, {}, "(?s)first 12 runs all failed.*ZeroDivisionError"),
        (lambda params: 1.0, {}, "must return names and numbers"),
        (lambda a, b, c: 1.0, {}, r"must take \(params\)"),
        (plane, {"constraints": ["a > 2"]}, "cannot be met"),
        (plane, {"waves": 0}, "waves must be a whole number"),
        (plane, {"wokers": 2}, "Did you mean 'workers'"),
        (None, {}, "no simulator and there are no runs"),
    ],
)
def test_bad_input_is_refused_with_its_cause(simulate, options, cause):
    with pytest.raises(InputError, match=cause):
        emulant.calibrate(simulate, PLANE, TARGET, **options)


def test_an_output_that_never_varied_proves_nothing():
    empty = emulant.calibrate(lambda params: {"y": 0.0}, PLANE, TARGET).summary["empty"]
    assert empty["verdict"] == "none found"
    assert "never varied" in empty["reason"]


def test_a_model_that_draws_from_the_global_generator_is_replicated():
    def simulate(params):
        return {"y": 2 * params["a"] + np.random.normal(0, 0.1)}

    assert len(emulant.calibrate(simulate, PLANE, TARGET, waves=1, points=10, confirm=0).runs) == 40


def test_a_long_series_that_conflicts_with_a_total_is_named():
    days = np.arange(14)

    def simulate(p):
        curve = p["a"] * np.exp(-p["b"] * days / 5)
        return {"daily": curve, "total": curve.sum()}

    truth = simulate({"a": 0.6, "b": 0.4})
    targets = {"daily": {"value": truth["daily"], "sd": 0.005}}
    targets["total"] = {"value": 1.2 * truth["total"], "sd": 0.02}
    found = emulant.calibrate(simulate, PLANE, targets, budget=150)
    assert any(each.startswith("total is") for each in found.summary["misfits"])
    assert len(found.matches) == 0
    assert "use the posterior" not in str(found)
    found = emulant.calibrate(simulate, PLANE, targets, waves=1, method="history_matching")
    assert "total" in found.summary["empty"]["conflict"]


@pytest.mark.parametrize("prior", [{"a": 0.3, "b": 0.3}, {"mean": 0.9, "sd": 0.15}])
def test_a_prior_that_is_infinite_at_a_bound_draws_nothing_to_it(prior):
    share = {"low": 0, "high": 1, "prior": {"family": "beta", **prior}}
    target = {"y_a": {"value": 0.5, "sd": 0.1}}
    found = emulant.calibrate(identity, {"a": [0, 1], "b": share}, target, waves=1, confirm=0)
    assert found.posterior(2000).b.mean() == pytest.approx(prior.get("mean", 0.5), abs=0.04)
