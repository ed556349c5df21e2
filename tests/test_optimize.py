"""Bayesian optimisation."""

import warnings
from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.optimize import differential_evolution, least_squares
from support import PLANE, plane

import emulant
from emulant import InputError, codec, figures
from emulant.examples import functions, lung
from emulant.optimization.losses import make_loss
from emulant.optimization.result import Optimum
from emulant.optimization.settings import LossName
from emulant.optimization.surrogate import log_improvement
from emulant.problem.target_specs import parse_targets
from emulant.study.result import findings_of, report_of

TIMES = np.arange(1, 7)


def decay(params):
    return {"y": params["a"] * np.exp(-params["b"] * TIMES / 3)}


TRUTH = decay({"a": 0.7, "b": 0.3})["y"]


def bowl(params):
    return {
        "cost": (params["a"] - 0.7) ** 2 + (params["b"] - 0.6) ** 2,
        "load": params["a"] + params["b"],
    }


@pytest.mark.parametrize("z", [2.0, -0.5, -3.0, -30.0])
def test_log_improvement_agrees_with_integration_far_into_the_tail(z):
    scaled = integrate.quad(lambda gain: gain * np.exp(gain * z - gain**2 / 2), 0, np.inf)[0]
    exact = np.log(2 * scaled) + stats.norm.logpdf(z)
    assert log_improvement(np.array([-2 * z]), np.array([2.0]), 0.0)[0] == pytest.approx(exact)


def test_each_loss_follows_its_definition():
    def value(loss, targets, row, weights=None):
        made = make_loss(LossName(loss), parse_targets(targets), weights or {})
        return made.value(np.array([row], float))[0]

    groups = {"u": {"value": [1, 2], "sd": 2}, "v": {"value": 5, "sd": 1}}
    assert value("chi2", groups, [4, 6, 7]) == pytest.approx(1.5**2 + 2**2 + 2**2)
    assert value("euclidean", groups, [4, 6, 7], {"u": 0.9, "v": 0.1}) == pytest.approx(
        0.9 * 5 + 0.1 * 2
    )
    assert value("poisson", {"n": {"value": 7, "sd": 1}}, [4]) == pytest.approx(
        -2 * np.diff(stats.poisson.logpmf(7, [7, 4]))[0]
    )
    share = {"p": {"value": 0.3, "sd": 1, "trials": 50}}
    assert value("binomial", share, [0.4]) == pytest.approx(
        -2 * np.diff(stats.binom.logpmf(15, 50, [0.3, 0.4]))[0]
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"loss": "poisson"},
        {"batch": 4},
        {"loss": lambda out: sum(abs(out[f"y[{t}]"] - TRUTH[t - 1]) for t in TIMES)},
    ],
)
@pytest.mark.slow
def test_a_composed_loss_finds_the_truth_in_few_runs(options):
    found = emulant.optimize(
        decay, PLANE, {"y": {"value": TRUTH, "sd": 0.01}}, budget=22, **options
    )
    assert found.best == pytest.approx({"a": 0.7, "b": 0.3}, abs=0.01)
    assert found.runs.point.is_unique


@pytest.mark.parametrize("kernel", ["squared_exponential", "additive"])
def test_the_papers_method_runs_the_estimate_first_and_improves_on_it(kernel):
    parameters = {"a": {"start": 0.55}, "b": {"start": 0.4}}
    found = emulant.optimize(
        decay,
        parameters,
        {"y": {"value": TRUTH}},
        budget=25,
        loss="euclidean",
        method="scalar",
        kernel=kernel,
    )
    assert found.runs.loc[0, ["a", "b"]].tolist() == [0.55, 0.4]
    assert found.runs.a.between(0.2749, 0.8251).all()
    assert found.value < 0.15 * np.linalg.norm(decay({"a": 0.55, "b": 0.4})["y"] - TRUTH)


def test_twenty_two_parameters_are_cut_a_hundredfold():
    estimates = lung.estimates(2)

    def young(params):
        return {
            name: values[:2]
            for name, values in lung.simulate(params).items()
            if name.endswith(("ence", "deaths"))
        }

    truth = young(
        {name: value * (0.7 if i % 3 else 1.3) for i, (name, value) in enumerate(estimates.items())}
    )
    targets = {name: {"value": values} for name, values in truth.items()}
    found = emulant.optimize(
        young, {k: {"start": v} for k, v in estimates.items()}, targets, budget=45, loss="euclidean"
    )
    assert (
        found.value
        < sum(np.linalg.norm(young(estimates)[name] - truth[name]) for name in truth) / 100
    )


def test_plain_minimising_finds_branins_minimum_and_says_that_there_are_others():
    found = emulant.optimize(functions.simulator(functions.branin), PLANE, minimize="y", budget=40)
    assert found.value == pytest.approx(-1.047, abs=0.005)
    assert len(found.alternatives) >= 1
    assert functions.branin(found.alternatives.to_numpy()) == pytest.approx(-1.047, abs=0.03)
    assert "not unique" in str(found)


def test_constraints_on_inputs_and_outputs_and_an_expression():
    found = emulant.optimize(
        bowl,
        PLANE,
        maximize="1 - 2 * cost",
        subject_to=["load <= 1"],
        constraints=["b >= 0.2"],
        budget=30,
    )
    assert found.best == pytest.approx({"a": 0.55, "b": 0.45}, abs=0.03)
    assert found.outputs["load"] <= 1
    assert (found.runs.b >= 0.2).all()


def test_integers_levels_and_a_failing_area():
    def policy(params):
        if params["x"] > 0.8:
            raise ValueError("unstable")
        return {
            "net benefit": -((params["n"] - 7) ** 2) / 9
            - (params["x"] - 0.6) ** 2 * 9
            + (params["drug"] == "b")
        }

    parameters = {
        "n": {"low": 1, "high": 12, "integer": True},
        "drug": {"levels": ["a", "b", "c"]},
        "x": [0, 1],
    }
    found = emulant.optimize(policy, parameters, maximize="net benefit", budget=40)
    assert found.best == {"n": 7, "drug": "b", "x": pytest.approx(0.6, abs=0.05)}
    assert np.mean(found.runs.status[15:] == "failed") < 0.2


def test_with_noise_the_answer_is_the_best_expected_value_and_not_the_luckiest_run():
    def noisy(params, seed):
        return {"cost": bowl(params)["cost"] + 0.03 * np.random.default_rng(seed).normal()}

    found = emulant.optimize(noisy, PLANE, minimize="cost", budget=70, batch=2)
    true = bowl(found.best)["cost"]
    assert true < 0.015
    assert abs(found.value - true) < 3.5 * found.value_error
    assert found.runs.cost.min() < true - 0.04  # Control: the luckiest run is far off.
    assert (found.runs.a == found.best["a"]).sum() >= 5


def under_noisy_condition(seed, cost_sd=0.02, q_sd=0.1, budget=50):
    """The optimum is 1, at a = b = 0.5. benchmarks/noisy_conditions.py has 100 seeds."""

    def simulate(p, seed):
        errors = np.random.default_rng(seed).normal(0, [cost_sd, q_sd])
        return {"cost": p["a"] + p["b"] + errors[0], "q": np.sqrt(p["a"] * p["b"]) + errors[1]}

    aim = {"minimize": "cost", "subject_to": ["q >= 0.5"], "budget": budget, "seed": seed}
    return emulant.optimize(simulate, PLANE, **aim)


@pytest.mark.parametrize(("seed", "cost_sd"), [(2, 0.02), (57, 0.02), (0, 0)])
def test_a_noisy_condition_is_judged_by_all_the_runs_and_has_a_chance(seed, cost_sd):
    found = under_noisy_condition(seed, cost_sd)
    assert found.best["a"] + found.best["b"] == pytest.approx(1, abs=0.1)
    assert found.summary["best_possible"] < found.value
    assert f"on average is {found.summary['chance_feasible']:.0%}" in str(found)
    lucky = found.runs.query("q >= 0.5")
    luckiest = lucky.loc[lucky.cost.idxmin()]
    assert luckiest.a * luckiest.b < 0.25  # Control: the cheapest run to meet it did so by luck.


@pytest.mark.parametrize("seed", [2, 18, 25])
def test_a_cheap_pocket_that_meets_a_noisy_condition_is_not_taken_for_noise(seed):
    def simulate(p, seed):
        broad = np.exp(-((p["a"] - 0.75) ** 2 + (p["b"] - 0.7) ** 2) / 0.2)
        narrow = np.exp(-((p["a"] - 0.25) ** 2 + (p["b"] - 0.3) ** 2) / 0.03)
        q = broad + narrow + 0.12 * np.random.default_rng(seed).normal()
        return {"cost": 1 + p["a"] + 2 * p["b"], "q": q}

    aim = {"minimize": "cost", "subject_to": ["q >= 0.7"], "budget": 50, "seed": seed}
    with warnings.catch_warnings(action="ignore"):
        found = emulant.optimize(simulate, PLANE, **aim)
    assert found.value == pytest.approx(1.59, rel=0.15)  # On the broad hill it is over 2.


def test_a_condition_too_noisy_for_the_budget_gets_a_warning():
    with pytest.warns(emulant.InputWarning, match="Raise the budget"):
        found = under_noisy_condition(0, q_sd=0.5, budget=16)
    assert "Raise the budget" in str(found)


def test_noise_is_found_in_a_count_whose_first_repeat_ties():
    seen = Counter()

    def simulate(p, seed):
        seen[p["a"]] += 1
        return {"cost": p["a"], "cured": round(3 * p["a"]) + (seen[p["a"]] > 2)}

    aim = {"minimize": "cost", "subject_to": ["cured >= 2"], "budget": 20, "initial": 6}
    with warnings.catch_warnings(action="ignore"):
        assert emulant.optimize(simulate, {"a": [0, 1]}, **aim).summary["chance_feasible"]


def test_replicates_do_not_make_a_worse_point_the_best():
    a = np.r_[np.linspace(0, 1, 11), [0.9] * 5]
    runs = pd.DataFrame(
        {"a": a, "y": (a - 0.3) ** 2 + np.random.default_rng(0).normal(0, 0.01, 16)}
    )
    found = emulant.optimize(None, {"a": [0, 1]}, minimize="y", runs=runs)
    assert found.best["a"] == pytest.approx(0.3, abs=0.11)
    assert found.value_error == pytest.approx(runs.y[np.isclose(a, 0.9)].std())


def test_after_a_calibration_it_reuses_the_runs_and_stays_in_the_region(tmp_path):
    target = {"y": {"value": 1.0, "sd": 0.02}}
    calibration = emulant.calibrate(plane, PLANE, target, waves=1, confirm=0, folder=tmp_path)
    found = emulant.optimize(plane, PLANE, target, minimize="y", budget=8, folder=tmp_path)
    own = found.runs[found.runs.job == "optimize"]
    assert (len(own), len(found.runs)) == (8, 28)
    assert calibration.plausible(own).all()
    assert found.value == pytest.approx(0.94, abs=0.01)


def test_hopeless_objectives_are_explained():
    none = emulant.optimize(bowl, PLANE, minimize="cost", subject_to=["load > 3"], budget=10)
    assert none.best == {}
    assert "No feasible point" in str(none)
    flat = emulant.optimize(lambda params: {"y": 2.0}, PLANE, minimize="y")
    assert "was 2 at every point" in flat.stopped
    assert len(flat.runs) == 20
    partly = emulant.optimize(bowl, PLANE, minimize="sqrt(load - 0.5)", budget=25)
    assert "undefined in" in str(partly)
    assert partly.value < 0.4


@pytest.mark.parametrize(
    ("parameters", "options", "cause"),
    [
        (PLANE, {}, "Say what is best"),
        (PLANE, {"minimize": "cots"}, "Did you mean 'cost'"),
        (
            PLANE,
            {"targets": {"cost": {"value": 1, "sd": 1}}, "weights": {"costs": 1}},
            "'costs' is no target or group",
        ),
        (
            PLANE | {"a": {"low": 0, "high": 1, "start": 2}},
            {"minimize": "cost"},
            "start, 2, is outside",
        ),
        (PLANE, {"minimize": "cost", "constraints": ["a > 5"]}, "cannot be met"),
    ],
)
def test_bad_input_is_refused(parameters, options, cause):
    with pytest.raises(InputError, match=cause):
        emulant.optimize(bowl, parameters, **options)


def test_a_small_first_batch_that_all_fails_does_not_end_the_search():
    def narrow(params):
        return bowl(params) if params["a"] > 0.4 and params["b"] < 0.4 else {"cost": np.nan}

    found = emulant.optimize(narrow, PLANE, minimize="cost", budget=15, seed=1)
    assert found.runs.status[:4].tolist() == ["failed"] * 4
    assert found.best


def test_a_penalty_value_misleads_no_more_than_a_failure():
    def simulate(p):
        bowl = (p["a"] - 0.6) ** 2 + (p["b"] - 0.25) ** 2 + 2
        return {"y": bowl if p["a"] - p["b"] < 0.55 and p["b"] < 0.7 else 9e99}

    with pytest.warns(emulant.InputWarning, match="taken as a penalty"):
        found = emulant.optimize(simulate, {"a": [0, 1], "b": [0, 1]}, minimize="y", budget=30)
    assert found.value == pytest.approx(2, abs=1e-3)


def test_many_data_are_fitted_as_well_as_by_exact_slopes_despite_poor_basins(tmp_path):
    times = np.linspace(0, 12, 60)

    def curve(p):
        return p["size"] * np.exp(-p["rate"] * times) * np.cos(p["pitch"] * times)

    box = {"size": [0.5, 3], "rate": {"low": 0.01, "high": 0.1, "scale": "log"}, "pitch": [1, 6]}
    observed = np.random.default_rng(0).normal(curve({"size": 2, "rate": 0.05, "pitch": 5.3}), 0.05)

    def least_from(start):
        def residuals(values):
            return (curve(dict(zip(box, values, strict=True))) - observed) / 0.05

        return 2 * least_squares(residuals, start, bounds=([0.5, 0.01, 1], [3, 0.1, 6])).cost

    def fit(budget, **options):
        target = {"y": {"value": observed, "sd": 0.05}}
        return emulant.optimize(lambda p: {"y": curve(p)}, box, target, budget=budget, **options)

    assert least_from([1.75, 0.03, 3.5]) > 30 * least_from([2, 0.05, 5.3])  # The middle is in one.
    whole = fit(120)
    assert whole.value == pytest.approx(least_from([2, 0.05, 5.3]), abs=0.1)
    fit(20, folder=tmp_path)
    assert fit(30, folder=tmp_path).runs["pitch"].tolist() == whole.runs["pitch"][:30].tolist()


def by_the_book(seen, made):
    ratios = np.corrcoef(seen, made)[0, 1], made.std() / seen.std(), made.mean() / seen.mean()
    return {
        "rmse": np.sqrt(np.mean((made - seen) ** 2)),
        "nse": 1 - np.sum((made - seen) ** 2) / np.sum((seen - seen.mean()) ** 2),
        "bias": np.mean(made - seen),
        "kge": 1 - np.linalg.norm(np.subtract(ratios, 1)),
    }


def as_loss(name, seen, made):
    score = by_the_book(seen, made)[name]
    return score if name == "rmse" else 1 - score


DAYS = np.arange(40)
RIVER = {"size": [1, 20], "rate": [0.01, 0.5], "base": [0, 5]}


def river(p):
    return {"flow": p["base"] + p["size"] * np.exp(-p["rate"] * (DAYS % 15))}


GAUGED = river({"size": 9, "rate": 0.3, "base": 1})["flow"]
GAUGED *= np.random.default_rng(0).lognormal(0, 0.4, len(DAYS))


def least(loss):
    """By a global search on the simulator itself."""

    def at(values):
        return loss(river(dict(zip(RIVER, values, strict=True)))["flow"])

    return differential_evolution(at, list(RIVER.values()), seed=0, tol=1e-6).fun


@pytest.mark.parametrize("name", ["rmse", "nse", "kge"])
def test_a_score_is_the_weighted_mean_of_each_series_own(name):
    seen, made = np.random.default_rng(0).gamma(2, size=(2, 12))
    targets = {"u": {"value": seen[:5]}, "v": {"value": seen[5:]}, "peak": {"value": 3}}
    loss = make_loss(LossName(name), parse_targets(targets), {"u": 3, "peak": 0})
    u, v = as_loss(name, seen[:5], made[:5]), as_loss(name, seen[5:], made[5:])
    rows = np.array([[*made, 99], [*seen, 99]])
    assert loss.value(rows) == pytest.approx([0.75 * u + 0.25 * v, 0], abs=1e-12)


@pytest.mark.parametrize("level", [0, 1])
def test_a_constant_run_has_a_kge_with_no_correlation(level):
    loss = make_loss(LossName.KGE, parse_targets({"flow": {"value": GAUGED}}), {})
    flat = np.full((1, len(DAYS)), level * GAUGED.mean())
    assert loss.value(flat) == pytest.approx(np.sqrt(3 - level))


@pytest.mark.parametrize("name", ["rmse", "nse", "kge"])
def test_the_best_score_is_found_without_an_sd_and_stated(name):
    found = emulant.optimize(river, RIVER, {"flow": {"value": GAUGED}}, loss=name, budget=40)
    made = river(found.best)["flow"]
    assert found.value == pytest.approx(as_loss(name, GAUGED, made))
    assert found.value == pytest.approx(least(partial(as_loss, name, GAUGED)), abs=0.002)
    assert f"is {by_the_book(GAUGED, made)[name]:.4g}"[:-1] in found.summary["answer"][0]
    other = "nse" if name == "kge" else "kge"  # Control: the scores differ in what is best.
    assert as_loss(other, GAUGED, made) > least(partial(as_loss, other, GAUGED)) + 0.002


@pytest.mark.parametrize(
    ("loss", "targets", "weights", "cause"),
    [
        ("rmse", {"y": {"value": 1}}, None, "no target is one"),
        ("nse", {"y": {"value": [1, 2]}, "z": {"value": 1}}, None, "'z' is not one"),
        ("nse", {"y": {"value": [0.1, 0.1, 0.1]}}, None, "never vary"),
        ("kge", {"y": {"value": [0.1, 0.2, -0.3]}}, None, "mean is 0"),
        ("kge", {"y": {"low": [1, 2], "high": [3, 4]}}, None, "not limits"),
        ("nse", {"y": {"value": [1, 2]}}, {"y[1]": 2}, "one weight for a whole series"),
    ],
)
def test_a_score_that_is_undefined_is_refused_before_any_run(loss, targets, weights, cause):
    with pytest.raises(InputError, match=cause):
        emulant.optimize(lambda p: 1 / 0, PLANE, targets, loss=loss, weights=weights)


def test_the_fit_is_scored_and_drawn_and_a_bound_is_named(tmp_path):
    def simulate(p):
        daily = river(p)["flow"]
        return {"flow": daily, "total": daily[:35], "peak": daily.max()}

    weekly = GAUGED[:35].reshape(5, 7).sum(axis=1)
    targets = {
        "flow": {"value": GAUGED, "sd": 1},
        "total": {"value": weekly, "times": [7, 14, 21, 28, 35], "period": 7, "sd": 5},
        "peak": {"value": 11.5, "sd": 2},
    }
    box = RIVER | {"rate": [0.01, 0.1]}
    found = emulant.optimize(simulate, box, targets, budget=25, folder=tmp_path)
    made = river(found.best)["flow"]
    assert found.summary["fit"] == {
        "flow": pytest.approx(by_the_book(GAUGED, made)),
        "total": pytest.approx(by_the_book(weekly, made[:35].reshape(5, 7).sum(axis=1))),
    }
    assert "rate is on its high bound" in str(found)
    assert "size is on" not in str(found)  # Control.
    loaded = emulant.load_result(tmp_path, "optimize")
    data, run = figures.best_fit(loaded).axes[0].lines
    assert (data.get_ydata(), run.get_ydata()) == (pytest.approx(GAUGED), pytest.approx(made))
    series, numbers, *_ = report_of(loaded).sections(loaded)
    assert [row["series"] for row in series.table] == ["flow", "total"]
    assert numbers.table == [{"target": "peak", "data": 11.5, "best run": made.max()}]


def test_findings_that_were_stored_without_a_fit_still_load():
    found, arrays = (
        emulant.optimize(river, RIVER, {"flow": {"value": GAUGED, "sd": 1}}, budget=6),
        {},
    )
    stored = codec.encode(findings_of(found), arrays)
    del stored["fields"]["fit"]
    older = Optimum("optimize", report_of(found), codec.decode(stored, arrays), [], 0)
    assert (older.summary["fit"], older.best, figures.best_fit(older)) == ({}, found.best, None)


def test_a_loss_of_ones_own_reads_a_series_whole_or_by_its_values():
    def own(outputs):
        assert list(outputs) == ["y[1]", "y[2]", "y[3]", "z"]
        assert outputs["y"].tolist() == list(outputs.values())[:3]
        outputs["y"][:] = 0  # It is a copy.
        return outputs["y"] @ [1, 10, 100] + outputs["y[2]"] * 1000 + outputs["z"]

    targets = parse_targets({"y": {"value": [0, 0, 0], "times": [3, 1, 2]}, "z": {"value": 0}})
    assert make_loss(own, targets, {}).value(np.array([[1, 2, 3, 0.5]])) == [2321.5]
    with pytest.raises(InputError, match=r"KeyError\('w'\)"):
        make_loss(lambda outputs: outputs["w"], targets, {}).value(np.ones((1, 4)))


@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (-1e4, 1), (1e6, 1), (0, 1e-9)])
def test_a_loss_of_ones_own_descends_whatever_its_zero_and_its_units(offset, scale):
    calls = []

    def own(outputs):
        calls.append(1)
        return offset + scale * as_squares(outputs["flow"])

    def as_squares(made):
        return np.sum((np.sqrt(made) - np.sqrt(GAUGED)) ** 2)

    found = emulant.optimize(river, RIVER, {"flow": {"value": GAUGED}}, loss=own, budget=30)
    assert (found.value - offset) / scale == pytest.approx(least(as_squares), rel=0.002)
    assert len(calls) < 30 * 1000  # Expected improvement makes tens of thousands for each run.
