"""Screening and Sobol indices."""

import json

import numpy as np
import pandas as pd
import pytest
from support import study

import emulant
from emulant import InputError
from emulant.examples import functions

BOX = {"a": [0, 2], "b": [0, 1], "c": [0, 1]}


def mixed(params):
    return {"y": 3 * params["a"] + 10 * np.sin(4 * params["b"])}


def test_effects_are_changes_over_the_range_and_get_their_verdicts():
    found = emulant.screen(mixed, BOX, trajectories=6)
    effects = found.effects.set_index("parameter")
    assert effects.verdict.tolist() == ["linear", "nonlinear", "negligible"]
    assert effects.loc["a", ["mu", "mu_star", "sigma"]].tolist() == pytest.approx(
        [6, 6, 0], abs=1e-9
    )
    assert len(found.runs) == 6 * 4


def test_sequential_screening_of_morriss_function_saves_runs():
    found = emulant.screen(
        functions.simulator(functions.morris()), functions.unit_box(20), trajectories=10, gamma=2.6
    )
    assert set(found.effects.verdict[:7]) == {"nonlinear"}
    assert found.effects.verdict[10:].tolist().count("negligible") >= 6
    assert "nonlinear" not in set(found.effects.verdict[7:10])
    assert len(found.runs) <= 165


def test_the_threshold_calls_a_noisy_line_non_linear_one_time_in_a_hundred():
    def rate(gamma):
        def line(params, seed):
            return dict(enumerate(params["a"] + np.random.default_rng(seed).normal(size=1500)))

        effects = emulant.screen(
            line, {"a": [0, 1]}, trajectories=5, gamma=gamma, sequential=False
        ).effects
        return np.mean(effects.verdict == "nonlinear")

    assert rate(1.0) == pytest.approx(0.01, abs=0.008)
    assert rate(0.5) > 0.1  # Control.


def test_gamma_is_measured_for_a_noisy_simulator():
    def noisy(params, seed):
        return {"y": mixed(params)["y"] + 0.3 * np.random.default_rng(seed).normal()}

    found = emulant.screen(noisy, BOX, sequential=True)
    assert found.effects.verdict.tolist() == ["linear", "nonlinear", "negligible"]
    assert 0.03 < found.summary["gamma"]["y"] < 0.3


def test_a_failed_run_spoils_one_effect():
    calls = []

    def flaky(params):
        calls.append(params)
        return {"y": np.nan} if len(calls) == 2 else mixed(params)

    effects = emulant.screen(flaky, BOX, trajectories=6).effects
    assert effects["count"].sum() == 6 * 3 - 1
    assert effects.verdict.tolist() == ["linear", "nonlinear", "negligible"]


def test_constraints_shorten_the_steps_or_are_named_if_they_leave_none():
    found = emulant.screen(mixed, BOX, constraints=["a < b", "b < c"])
    assert ((found.runs.a < found.runs.b) & (found.runs.b < found.runs.c)).all()
    assert found.effects.mu[0] == pytest.approx(6)
    whole = {"low": 0, "high": 5, "integer": True}
    with pytest.raises(InputError, match="no step in a, b"):
        emulant.screen(mixed, BOX | {"a": whole, "b": whole}, constraints=["a + b == 5"])


KINDS = {
    "route": {"levels": ["A, oral", "A, injected", "B, oral", "B, injected"]},
    "site": {"levels": list(range(100, 130))},
    "month": {"low": 1, "high": 12, "integer": True},
    "phase": [0, 1],
    "dose": [0, 1],
    "idle": {"levels": list("abcdefgh")},
}


@pytest.mark.parametrize("seed", range(6))
def test_no_level_or_period_hides_an_input(seed):
    """A quick form of benchmarks/negligible.py. A step of half the range would see only `dose`."""
    rng = np.random.default_rng(seed)
    site, cycles = rng.integers(100, 130), 2 * rng.integers(1, 10)

    def simulate(p):
        waves = np.cos(np.pi * p["month"] / 3) + np.cos(2 * np.pi * cycles * p["phase"])
        return {"y": ("oral" in p["route"]) + 4 * (p["site"] == site) + waves + p["dose"]}

    found = emulant.screen(simulate, KINDS, trajectories=[3, 10][seed % 2], seed=seed)
    assert found.effects.verdict.tolist() == [*["nonlinear"] * 4, "linear", "negligible"]
    assert found.runs[["route", "site", "idle"]].nunique().tolist() == [4, 30, 8]
    assert "could have been missed" in str(found)


def test_an_input_that_noise_could_hide_is_unknown_until_replicates_show_it():
    def noisy(params, seed):
        return {"y": params["a"] + 0.5 * params["b"] + 0.3 * np.random.default_rng(seed).normal()}

    assert "negligible" not in set(emulant.screen(noisy, BOX).effects.verdict)
    verdicts = emulant.screen(noisy, BOX, replicates=60).effects.verdict
    assert verdicts.tolist() == ["linear", "linear", "negligible"]


def test_outputs_that_are_constant_or_come_late_and_a_level_that_fails():
    def simulate(p):
        late = {"late": p["b"]} if p["a"] == 2 else {}
        return {"y": np.nan if p["kind"] == "z" else p["b"], "flat": 1.0, **late}

    box = BOX | {"kind": {"levels": list("xyz")}}
    effects = emulant.screen(simulate, box, sequential=True, seed=1).effects
    verdicts = effects.groupby("output").verdict.agg(list)
    assert verdicts["y"] == ["negligible", "linear", "negligible", "unknown"]
    assert verdicts["flat"] == [*["negligible"] * 3, "unknown"]
    assert verdicts["late"][0] == "unknown"


def test_more_trajectories_keep_the_earlier_runs(tmp_path):
    emulant.screen(mixed, BOX, trajectories=4, folder=tmp_path)
    found = emulant.screen(mixed, BOX, trajectories=12, folder=tmp_path)
    assert len(found.runs) == 12 * 4 + 2  # Four are too few to rule out noise without two repeats.
    assert "not chosen by this release" not in str(found)


def ishigami(count, seed=0):
    design = emulant.design(functions.unit_box(3), count, seed=seed)
    return emulant.fit(design, functions.ishigami(design.to_numpy()))


def test_ishigamis_exact_indices_and_main_effect():
    emulator = ishigami(200)
    table = emulant.sensitivity(emulator, functions.unit_box(3), second_order=True)
    assert table["first"][:3].tolist() == pytest.approx([0.3139, 0.4424, 0], abs=0.01)
    assert table["total"][:3].tolist() == pytest.approx([0.5576, 0.4424, 0.2437], abs=0.01)
    assert dict(zip(table.parameter[3:], table["second"][3:], strict=True)) == pytest.approx(
        {"x1 × x2": 0, "x1 × x3": 0.2437, "x2 × x3": 0}, abs=0.015
    )
    curve = emulant.main_effects(emulator, functions.unit_box(3)).query("parameter == 'x2'")
    assert curve["mean"].tolist() == pytest.approx(
        7 * np.sin(2 * np.pi * curve.value.to_numpy(float)) ** 2, abs=0.15
    )


def test_intervals_from_few_runs_are_wide_enough_to_hold_the_truth():
    table = pd.concat(
        [emulant.sensitivity(ishigami(40, seed), functions.unit_box(3)) for seed in range(8)]
    )
    exact = np.tile([0.5576, 0.4424, 0.2437], 8)
    assert np.mean((table.total_low <= exact) & (exact <= table.total_high)) >= 0.8
    assert (
        np.mean(np.abs(table.total - exact) < 0.01) < 0.5
    )  # Control: Monte Carlo error alone would not do.


def test_indices_follow_priors_and_relevance_ranks_the_inputs():
    design = emulant.design(BOX, 30)
    emulator = emulant.fit(design, design.a + design.b)
    narrow = {"low": 0, "high": 2, "prior": {"family": "normal", "mean": 1, "sd": 0.1}}
    assert emulant.sensitivity(emulator, BOX | {"a": narrow})["first"][0] == pytest.approx(
        0.01 / (0.01 + 1 / 12), abs=0.005
    )
    assert emulator.relevance().sort_values("relevance").parameter.tolist() == ["c", "b", "a"]
    with pytest.raises(InputError, match="Give 'c' a range"):
        emulant.sensitivity(emulator, {"a": [0, 1], "b": [0, 1]})


def test_the_commands_share_one_record(command, tmp_path):
    path = study(tmp_path)
    command("screen", path, "--workers", 1)
    found = json.loads(command("sensitivity", path, "--workers", 1, "--json")[0])
    assert [row["first"] for row in found["indices"]] == pytest.approx([15 / 31, 16 / 31], abs=0.01)
    assert found["runs"] <= 30 + 10
    page = (tmp_path / "study-results" / "report.html").read_text()
    assert page.index("Sobol indices") < page.index("Elementary effects")


def test_short_steps_do_not_make_real_effects_negligible():
    found = emulant.screen(
        lambda params: {"y": sum(params.values())}, BOX, constraints=["abs(a - b) < 0.02"]
    )
    assert "negligible" not in set(found.effects.verdict)
