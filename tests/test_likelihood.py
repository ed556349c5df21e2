"""The likelihood method, against posteriors on a grid; and its verdict, against wrong ones."""

import io
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import write

import emulant
from emulant import InputError
from emulant.calibration import verdict
from emulant.calibration.likelihood import constants, rounds
from emulant.calibration.likelihood.surrogate import Surrogate
from emulant.calibration.marginals import marginals
from emulant.problem.space import parse_space
from emulant.problem.target_specs import parse_targets
from emulant.study.result import findings_of

TIMES = np.arange(1, 11)
BOX = {"a": [1, 20], "k": [0.05, 1]}
SEEN = 10 * np.exp(-0.3 * TIMES) + np.random.default_rng(0).uniform(-0.2, 0.2, 10)
TARGET = {"y": {"value": SEEN, "sd": 0.15}}


def decay(p):
    return {"y": np.multiply.outer(p["a"], np.ones(10)) * np.exp(-np.multiply.outer(p["k"], TIMES))}


def normal(y):
    return -(((y - SEEN) / 0.15) ** 2).sum(axis=-1) / 2


def on_grid(log_likelihood, box=BOX, simulate=decay):
    """The exact mean and sd of each of two parameters."""
    axes = [np.linspace(*ends, 801)[1::2] for ends in box.values()]
    grid = pd.DataFrame(dict(zip(box, map(np.ravel, np.meshgrid(*axes)), strict=True)))
    weights = special.softmax(log_likelihood(simulate(grid.to_dict("list"))["y"], grid))
    mean = weights @ grid
    return mean, np.sqrt(weights @ (grid - mean) ** 2)


def assert_exact(found, exact):
    draws, (mean, sd) = found.posterior(1000)[exact[0].index], exact
    assert ((draws.mean() - mean).abs() < 0.25 * sd).all()
    assert (draws.std() / sd).to_numpy() == pytest.approx(1, abs=0.15)
    assert found.summary["verified"], str(found)


def waves(p):
    return {"y": np.sin(np.multiply.outer(p["rate"], TIMES) + np.array(p["lag"])[..., None])}


def test_both_of_two_mirrored_modes_are_kept():
    def mirrored(p):
        return {"y": np.exp(-p["j"] * TIMES) + np.exp(-p["k"] * TIMES)}

    target = {"y": {"value": mirrored({"j": 0.1, "k": 0.6})["y"], "sd": 0.005}}
    found = emulant.calibrate(mirrored, {"j": [0, 1], "k": [0, 1]}, target)
    assert found.posterior(2000).eval("j > k").mean() == pytest.approx(0.5, abs=0.07)
    assert found.summary["verified"]


def terraces(p):
    """A lesser optimum, a broad mode, and a narrow one beside it that few searches enter."""
    lesser, broad, narrow = (
        np.exp(-(((p["a"] - at) / width) ** 2))
        for at, width in [(0.2, 0.15), (0.6, 0.1), (0.74, 0.02)]
    )
    return {"y": [9 - 4.5 * lesser - 9 * broad - 9 * narrow * (1 - broad), 20 * (p["b"] - 0.5)]}


def test_rival_optima_lead_to_a_mode_that_searches_from_the_prior_miss(monkeypatch):
    a = np.linspace(0, 1, 2001)
    exact = special.softmax(-(terraces({"a": a, "b": 0.5})["y"][0] ** 2) / 2) @ (a > 0.7)

    def share(seed):
        box, target = {"a": [0, 1], "b": [0, 1]}, {"y": {"value": [0, 0], "sd": 1}}
        found = emulant.calibrate(terraces, box, target, method="likelihood", seed=seed)
        return (found.posterior(1000).a > 0.7).mean()

    assert [share(0), share(3)] == pytest.approx([exact] * 2, abs=0.06)
    monkeypatch.setattr(constants, "MOST_OPTIMA", 0)  # Control.
    assert min(share(0), share(3)) < exact / 5


def test_heavy_tails_and_several_estimated_errors_at_once():
    rng, curve = np.random.default_rng(1), decay({"a": 10, "k": 0.3})["y"]
    wild, scaled = SEEN + 4 * (TIMES == 3), curve * rng.lognormal(0, 0.3, 10)
    span = {"low": 0.02, "high": 2, "scale": "log"}
    targets = {
        "y": {"value": wild, "likelihood": "student", "sd": span},
        "z": {"value": scaled, "likelihood": "lognormal", "sd": span},
    }
    found = emulant.calibrate(lambda p: decay(p) | {"z": decay(p)["y"]}, BOX, targets)

    def log_likelihood(y, _):
        sds, logs = np.geomspace(0.02, 2, 25), np.log(scaled / y)
        tails = [(-2.5 * np.log1p(((wild - y) / s) ** 2 / 4) - np.log(s)).sum(1) for s in sds]
        ratios = [-(logs**2).sum(axis=1) / s**2 / 2 - 10 * np.log(s) for s in sds]
        return special.logsumexp(tails, axis=0) + special.logsumexp(ratios, axis=0)

    assert_exact(found, on_grid(log_likelihood, {"a": [6, 14], "k": [0.2, 0.4]}))


@pytest.mark.parametrize("impossible", [-np.inf, -1e10])
def test_a_flat_and_bounded_likelihood_of_ones_own(impossible):
    def within(y):
        return np.where(np.abs(y - SEEN).max(axis=-1) < 0.25, 0.0, impossible)

    found = emulant.calibrate(decay, BOX, log_likelihood=lambda outputs: within(outputs["y"]))
    assert_exact(found, on_grid(lambda y, _: within(y), {"a": [9, 11], "k": [0.25, 0.35]}))


def test_a_likelihood_that_is_simply_an_output():
    found = emulant.calibrate(
        lambda p: {"ll": normal(decay(p)["y"])}, BOX, log_likelihood=lambda outputs: outputs["ll"]
    )
    assert_exact(found, on_grid(lambda y, _: normal(y)))


@pytest.mark.parametrize("fault", [lambda y: y - np.ones(3), lambda y: 1 / 0, lambda y: y.sumn()])
def test_an_exception_in_the_users_likelihood_is_theirs_and_costs_one_run(fault, tmp_path):
    with pytest.raises(InputError, match=r"Your log_likelihood raised .* of .*test_likelihood.py"):
        emulant.calibrate(decay, BOX, log_likelihood=lambda out: fault(out["y"]), folder=tmp_path)
    assert len(pd.read_csv(tmp_path / "runs.csv")) == 1


def test_a_domain_error_in_the_users_likelihood_is_only_an_impossible_run():
    def log_likelihood(outputs):
        return normal(outputs["y"]) + 0 * math.log(8.5 - outputs["y"][0])

    assert emulant.calibrate(decay, BOX, log_likelihood=log_likelihood).summary["verified"]


@pytest.mark.parametrize("constraint", [True, False])
def test_there_is_no_mass_beyond_a_constraint_or_where_runs_fail(constraint):
    def simulate(p):
        assert p["a"] < 10, "The solver diverged."
        return decay(p)

    found = emulant.calibrate(simulate, BOX, TARGET, constraints=["a < 10"] * constraint)
    assert (found.posterior(1000).a >= 10).mean() <= (0 if constraint else 0.08)
    assert (found.summary["failed"] == 0) == constraint
    assert_exact(found, on_grid(lambda y, grid: np.where(grid.a < 10, normal(y), -np.inf)))


def test_whole_numbers_and_categories():
    shapes = {"low": 0.7, "near": 0.97, "right": 1.0}

    def simulate(p):
        return {"y": p["a"] * np.exp(-p["k"] * TIMES ** shapes[p["shape"]])}

    box = {"a": {"low": 1, "high": 20, "integer": True}, "k": [0.05, 1]}
    found = emulant.calibrate(simulate, box | {"shape": {"levels": list(shapes)}}, TARGET)
    rates = np.linspace(0.05, 1, 2000)[:, None]
    masses = [
        sum(np.exp(normal(a * np.exp(-rates * TIMES**power))).sum() for a in range(1, 21))
        for power in shapes.values()
    ]
    draws = found.posterior(2000)
    shares = [(draws["shape"] == name).mean() for name in shapes]
    assert shares == pytest.approx(np.array(masses) / sum(masses), abs=0.07)
    assert 0.1 < shares[1] < 0.9


def test_twenty_coupled_parameters():
    rng = np.random.default_rng(0)
    mixing, names = rng.normal(size=(30, 20)), [f"x{i}" for i in range(20)]
    prior = {"low": -6, "high": 6, "prior": {"family": "normal", "mean": 0, "sd": 1}}
    logs = mixing @ rng.normal(size=20) / 5 + rng.normal(0, 0.1, 30)
    target = {"y": {"value": np.exp(logs), "likelihood": "lognormal", "sd": 0.1}}
    found = emulant.calibrate(
        lambda p: {"y": np.exp(mixing @ [p[name] for name in names] / 5)},
        dict.fromkeys(names, prior),
        target,
        budget=400,
    )
    covariance = np.linalg.inv(4 * mixing.T @ mixing + np.eye(20))
    mean, sd = covariance @ mixing.T @ logs * 20, np.sqrt(covariance.diagonal())
    assert_exact(found, (pd.Series(mean, names), pd.Series(sd, names)))


def test_a_larger_budget_carries_on_from_a_posterior_that_was_not_verified(tmp_path):
    first = emulant.calibrate(decay, BOX, TARGET, budget=30, folder=tmp_path)
    assert str(first).startswith("Not verified: ")
    budget = int(str(first).partition("with a budget of ")[2].partition(";")[0])
    more = emulant.calibrate(decay, BOX, TARGET, budget=budget, folder=tmp_path)
    pd.testing.assert_frame_equal(more.runs[: len(first.runs)], first.runs)
    assert more.runs.point.duplicated().sum() == 1  # It showed that the runs do not scatter.
    assert_exact(more, on_grid(lambda y, _: normal(y)))


def test_changed_data_and_ranges_are_verified_afresh(tmp_path):
    emulant.calibrate(decay, BOX, {"y": {"value": SEEN / 2, "sd": 0.15}}, folder=tmp_path)
    found = emulant.calibrate(decay, BOX | {"a": [6, 20]}, TARGET, folder=tmp_path)
    assert_exact(found, on_grid(lambda y, _: normal(y)))


def test_runs_made_by_hand_come_to_the_same_answer(command, tmp_path):
    text = f"[parameters]\nk = [0.05, 1]\n[targets]\ny = {{ value = {SEEN.tolist()}, sd = 0.15 }}\n"
    path, table = write(tmp_path / "study.toml", text), tmp_path / "told.csv"
    while len(asked := pd.read_csv(io.StringIO(command("ask", path)[0]), dtype=str)):
        outputs = 10 * np.exp(-np.outer(asked.k.map(float), TIMES))
        asked[[f"y[{time}]" for time in TIMES]] = outputs
        asked.to_csv(table, index=False)
        command("tell", path, table)
    assert command("calibrate", path)[0].startswith("Verified: ")
    whole = emulant.calibrate(lambda p: decay(p | {"a": 10}), {"k": [0.05, 1]}, TARGET)
    by_hand = emulant.load_result(tmp_path / "study-results").runs
    pd.testing.assert_frame_equal(by_hand[["wave", "k"]], whole.runs[["wave", "k"]])


def test_a_few_far_values_are_named_though_the_estimated_error_has_grown_to_meet_them():
    days = np.arange(300)
    pulse = np.exp(-(days % 30) / 3)
    seen = 20 * pulse + np.random.default_rng(0).normal(0, 0.5, 300) + 25 * (days % 75 == 20)
    target = {"y": {"value": seen, "sd": {"low": 0.1, "high": 30}}}
    found = emulant.calibrate(lambda p: {"y": p["a"] * pulse}, {"a": [1, 50]}, target)
    assert found.summary["verified"]
    assert found.summary["misfits"][0].split()[0] in {"y[21]", "y[96]", "y[171]", "y[246]"}
    assert ("The model fits" in str(found), len(found.matches)) == (False, 0)


@pytest.mark.slow
def test_the_verdict_parts_right_posteriors_from_wrong_ones():
    """Each wrong rate is a local optimum, and small budgets cannot try them all."""
    box, tally = {"rate": [0.1, 3], "lag": [-1.5, 1.5]}, {"right": [], "wrong": []}
    seen = waves({"rate": 2.1, "lag": 0.3})["y"] + np.random.default_rng(0).normal(0, 0.1, 10)
    mean, sd = on_grid(lambda y, _: -50 * ((y - seen) ** 2).sum(axis=1), box, waves)
    for seed, budget in enumerate([12, 14, 16, 20, 25, 30, 45, 60, 300, 300, 300, 300]):
        target = {"y": {"value": seen, "sd": 0.1}}
        found = emulant.calibrate(waves, box, target, budget=budget, seed=seed)
        draws = found.posterior(1000)
        wrong = ((draws.mean() - mean).abs() > sd) | (np.log2(draws.std() / sd).abs() > 1)
        tally["wrong" if wrong.any() else "right"].append(found.summary["verified"])
    assert len(tally["wrong"]) >= 3
    assert not any(tally["wrong"])
    assert sum(tally["right"]) >= 4


@pytest.mark.parametrize("fault", ["shifted", "narrow"])
def test_an_emulator_that_is_wrong_is_never_verified(fault, monkeypatch):
    fit = rounds.fit_surrogate

    def spoilt(problem, fits):
        best = fits.outputs[fits.density.argmax()]
        outputs = fits.outputs + 0.15 if fault == "shifted" else best + 2.2 * (fits.outputs - best)
        return fit(problem, replace(fits, outputs=outputs))

    monkeypatch.setattr(rounds, "fit_surrogate", spoilt)
    assert "differ from the emulator" in str(emulant.calibrate(decay, BOX, TARGET, budget=200))


@pytest.mark.parametrize("bias", [0, 0.2])
def test_the_emulators_error_is_that_of_fresh_runs_at_the_draws(bias, monkeypatch):
    """No training run can show this bias, which is in sds, and shifts one axis of the posterior."""
    outputs = Surrogate.outputs
    monkeypatch.setattr(Surrogate, "outputs", lambda *given: outputs(*given) + np.array([bias, 0]))
    box = {name: {"prior": {"family": "normal", "mean": 0, "sd": 5}} for name in "ab"}
    targets = {"y": {"value": [0, 0], "sd": 1}}
    found = findings_of(emulant.calibrate(lambda p: {"y": [p["a"], p["b"]]}, box, targets))
    shares = [bias**2 / (1 + bias**2), 0]
    assert found.variance_shares()[:, -1] == pytest.approx(shares, abs=0.002)
    two_shifts_and_two_widenings = np.array([bias, 0, 0, 0])
    usual = np.sqrt(np.mean(two_shifts_and_two_widenings**2))
    assert found.posterior_error() == pytest.approx(usual, rel=0.4, abs=0.005)


def test_a_run_that_fits_far_better_than_the_draws_fails_the_verdict():
    draws = -np.random.default_rng(0).chisquare(5, 1000) / 2
    assert verdict.no_better_run(0, draws, 5).passed
    assert not verdict.no_better_run(20, draws, 5).passed


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_paretos_k_is_that_of_a_known_tail(shape):
    weights = stats.genpareto(shape).ppf((np.arange(4000) + 0.5) / 4000)
    assert verdict.pareto_k(np.log(weights)) == pytest.approx(shape, abs=0.05)


def test_an_estimate_presses_on_a_bound_only_if_its_density_reaches_it():
    normals = np.random.default_rng(0).normal(size=1000)
    near = [0.02 + 0.003 * normals, 0.005 * np.exp(normals), stats.norm.cdf(normals)]
    draws = np.column_stack([0.02 * np.abs(normals), 1 - 0.1 * np.abs(normals), *near])
    space = parse_space({name: [0, 1] for name in "abcde"})
    assert [each.presses for each in marginals(space, draws)] == ["low", "high", None, None, None]


def test_a_discrepancy_is_drawn_with_the_correlation_that_the_likelihood_gives_it():
    spec = {"value": np.zeros(20), "sd": 1, "discrepancy": 3, "correlation_time": 7}
    rng, lags = np.random.default_rng(0), np.abs(np.arange(20) - np.arange(20)[:, None])
    normals, none = rng.normal(size=(2, 20_000, 20)), np.empty((20_000, 0))
    drawn = parse_targets({"y": spec}).draw(0 * normals[0], none, np.full(20, 3), normals, rng)
    assert np.cov(drawn.T) == pytest.approx(10 * np.exp(-lags / 7), abs=0.4)
