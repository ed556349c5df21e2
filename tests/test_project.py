"""Projections and decisions."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import emulant
from emulant import InputError
from emulant.decisions.economics import frontier


def normal(mean, sd):
    return {
        "low": mean - 8 * sd,
        "high": mean + 8 * sd,
        "prior": {"family": "normal", "mean": mean, "sd": sd},
    }


PARAMETERS = {
    "gain": normal(0.3, 0.2),
    "price": normal(20, 15),
    "idle": [0, 1],
    "treat": {"value": 0},
}
DECISION = {
    "scenarios": {"usual": {}, "treated": {"treat": 1}},
    "cost": "cost",
    "effect": "qalys",
    "willingness": 100,
}


def trial(params, seed=0):
    luck = np.random.default_rng(seed).normal()
    return {
        "cost": 50 + params["treat"] * params["price"] + 100 * luck,
        "qalys": 9 + params["treat"] * params["gain"],
    }


def exact_value(sd):
    """The unit normal loss integral, for an incremental net benefit with mean 10."""
    return sd * stats.norm.pdf(10 / sd) - 10 * stats.norm.sf(10 / sd)


def test_value_of_information_agrees_with_the_closed_form():
    found = emulant.project(
        trial, PARAMETERS, draws=1024, groups={"both": ["gain", "price"]}, **DECISION
    )
    exact = {
        "everything": exact_value(25),
        "both": exact_value(25),
        "gain": exact_value(20),
        "price": exact_value(15),
        "idle": 0,
    }
    assert dict(found.information[["about", "value"]].to_numpy()) == pytest.approx(exact, abs=0.1)
    assert found.comparison.chance_best[1] == pytest.approx(stats.norm.cdf(10 / 25), abs=0.02)
    assert found.comparison.icer[1] == pytest.approx(20 / 0.3, rel=0.01)
    at_zero = found.acceptability.iloc[0]
    assert at_zero["treated"] == pytest.approx(stats.norm.cdf(-20 / 15), abs=0.02)
    # Common random numbers cancel the luck, whose sd is 100, from the difference.
    row = found.intervals.query("scenario == 'treated' and output == 'cost'").iloc[0]
    assert (row.difference_low, row.difference_high) == pytest.approx(
        stats.norm(20, 15).interval(0.95), abs=1
    )
    assert row.high - row.low > 350


def test_the_frontier_is_what_some_willingness_would_choose():
    rng = np.random.default_rng(0)
    for costs, effects in rng.random((200, 2, 7)):
        standing, ratios = frontier(costs, effects)
        crossings = (costs[:, None] - costs) / (effects[:, None] - effects + np.eye(7))
        tried = np.r_[0, np.abs(crossings).ravel() * (1 + 1e-9)]
        chosen = (tried[:, None] * effects - costs).argmax(axis=1)
        assert {i for i, each in enumerate(standing) if each == "on the frontier"} == set(chosen)
        for i in set(chosen[1:]) - {chosen[0]}:
            assert ratios[i] == pytest.approx(tried[chosen == i].min())
        beaten = ((costs[:, None] > costs) & (effects[:, None] < effects)).any(axis=1)
        assert [each == "dominated" for each in standing] == beaten.tolist()


def test_dominance_and_extended_dominance():
    standing, ratios = frontier(np.array([0, 50, 60, 100, 120.0]), np.array([0, 1, 0.5, 4, 4.1]))
    assert standing == [
        "on the frontier",
        "extendedly dominated",
        "dominated",
        "on the frontier",
        "on the frontier",
    ]
    assert ratios == pytest.approx([np.nan, np.nan, np.nan, 25, 200], nan_ok=True)


def test_a_budget_or_an_emulator_stands_in_for_most_runs():
    budgeted = emulant.project(trial, PARAMETERS, draws=1024, budget=60, **DECISION)
    assert (len(budgeted.runs), len(budgeted.draws)) == (60, 2048)
    rough = emulant.project(
        lambda p: {"y": np.sin(300 * p["a"])}, {"a": [0, 1]}, draws=1024, budget=60
    )
    assert (len(rough.draws), "too rough" in str(rough)) == (60, True)
    assert abs(rough.intervals["mean"][0]) < 3 * rough.intervals.mean_se[0] < 0.4
    box = {"gain": [-0.6, 1.2], "price": [-50, 90], "treat": {"levels": [0, 1]}}
    design = emulant.design(box, 40, simulate=lambda params: trial(params))
    given = emulant.project(
        emulant.fit(design[list(box)], design[["cost", "qalys"]]),
        PARAMETERS,
        draws=1024,
        **DECISION,
    )
    for found in (budgeted, given):
        assert found.information.value[0] == pytest.approx(exact_value(25), abs=0.15)


def test_a_draw_that_fails_anywhere_is_left_out_everywhere():
    def fragile(params):
        return trial(params) if params["idle"] < 0.9 or not params["treat"] else {"cost": np.nan}

    found = emulant.project(fragile, PARAMETERS, draws=128, **DECISION)
    assert found.draws.groupby("scenario").size().nunique() == 1
    assert found.draws.idle.max() < 0.9
    assert "left out of all" in str(found)


def test_priors_under_constraints():
    parameters = {
        "a": {"low": 0, "high": 1, "prior": {"family": "beta", "a": 2, "b": 1}},
        "b": [0, 1],
    }
    draws = emulant.project(
        lambda params: {"y": 1}, parameters, draws=1500, constraints=["b < a"]
    ).draws
    assert (
        stats.kstest(draws.a, stats.beta(3, 1).cdf).statistic
        < 0.05
        < stats.kstest(draws.a, stats.beta(2, 1).cdf).statistic
    )


def test_a_scenario_must_set_known_parameters():
    with pytest.raises(InputError, match="Did you mean 'treat'"):
        emulant.project(trial, PARAMETERS, scenarios={"new": {"traet": 1}})


@pytest.mark.slow
def test_from_calibration_to_a_decision_on_the_command_line(command, tmp_path):
    command("example", "lung", tmp_path)
    path, results = tmp_path / "study.toml", tmp_path / "study-results"
    command("calibrate", path, "--waves", 1, "--points", 60, "--confirm", 0, "--workers", 1)
    found = json.loads(command("project", path, "--draws", 50, "--workers", 1, "--json")[0])
    assert found["source"] == "the posterior"
    assert pd.read_csv(results / "draws.csv").stage_shift[:50].tolist() == pytest.approx(
        pd.read_csv(results / "posterior.csv").stage_shift[:50].tolist()
    )
    assert (
        json.loads(command("project", path, "--draws", 60, "--workers", 1, "--json")[0])["runs"]
        == 60 + 120
    )


def test_more_posterior_draws_than_were_stored_keep_the_first(tmp_path):
    def line(params):
        return {"y": 2 * params["a"]}

    study = line, {"a": [0, 1]}
    emulant.calibrate(*study, {"y": {"value": 1, "sd": 0.1}}, waves=1, confirm=0, folder=tmp_path)
    few, many = (
        emulant.project(*study, draws=draws, budget=20, folder=tmp_path).draws.a
        for draws in (1500, 4500)
    )
    assert few.equals(many[:1500])
    assert (len(many), many.nunique() > 4000) == (4500, True)
    assert stats.kstest(many, stats.norm(0.5, 0.05).cdf).statistic < 0.04


def test_series_are_forecast_by_scenario_with_their_dates():
    def growth(params):
        size = params["start"] * (1 + params["policy"]) * np.arange(1, 4)
        return {"date": pd.date_range("2024-01-01", periods=3), "cases": size, "other": np.nan}

    scenarios = {"usual": {}, "doubled": {"policy": 1}}
    parameters = {"start": [0, 10], "policy": {"value": 0}}
    table = emulant.project(growth, parameters, scenarios=scenarios, outputs=["cases"]).forecasts
    assert table.time.tolist() == ["2024-01-01", "2024-01-02", "2024-01-03"] * 2
    exact = np.outer([1, 2, 3, 2, 4, 6], [0.25, 2.5, 5, 7.5, 9.75])
    assert table.loc[:, "2.5%":].to_numpy() == pytest.approx(exact, abs=0.06)
