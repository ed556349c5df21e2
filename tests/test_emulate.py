"""Active learning."""

import io
import itertools
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import PLANE, plane, study

import emulant
from emulant import InputError
from emulant.emulators import trees
from emulant.emulators.gp.spec import GPSpec, fit_process
from emulant.emulators.inflation import Inflation
from emulant.emulators.output import Output
from emulant.emulators.point_stats import singles
from emulant.emulators.transforms import Transform
from emulant.examples import functions
from emulant.learning import jackknife
from emulant.learning.batches import Learner, choose_batch
from emulant.problem.space import parse_space

RNG = np.random.default_rng(0)
X, TEST = RNG.random((15, 2)), RNG.random((2000, 2))
PROCESS = fit_process(singles(X, functions.branin(X)), GPSpec(trend="linear"))
OUTPUT = Output(Transform(), PROCESS, Inflation())


def error(emulator, function, output=0):
    points = TEST[:, : len(emulator.inputs)]
    return np.sqrt(np.mean((emulator.predict(points).mean[:, output] - function(points)) ** 2))


@pytest.mark.parametrize("criterion", ["alm", "alc"])
def test_a_batch_equals_the_papers_algorithm_on_the_full_matrix(criterion):
    candidates = TEST[:80]
    full = PROCESS.covariance(candidates, candidates)
    noise = PROCESS.noise_variance(X)[0]
    expected = []
    for _ in range(6):
        total = full.diagonal() + noise
        expected.append(
            k := int(
                (full.diagonal() if criterion == "alm" else (full**2).sum(axis=0) / total).argmax()
            )
        )
        full = full - np.outer(full[k], full[k]) / total[k]
    learners = [Learner(OUTPUT, np.ones(80))]
    assert (
        choose_batch(
            learners, candidates, 0, 6, criterion == "alc", np.random.default_rng(1)
        ).tolist()
        == expected
    )
    assert (
        1
        < len(
            choose_batch(
                learners,
                candidates,
                0,
                60,
                criterion == "alc",
                np.random.default_rng(1),
                ratio=0.01,
            )
        )
        < 20
    )


@pytest.mark.parametrize("criterion", ["alm", "alc"])
def test_a_hundred_thousand_candidates_need_little_memory(criterion):
    candidates = np.random.default_rng(0).random((100_000, 2))
    tracemalloc.start()
    chosen = choose_batch(
        [Learner(OUTPUT, np.ones(100_000))],
        candidates,
        0,
        10,
        criterion == "alc",
        np.random.default_rng(1),
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(set(chosen)) == 10
    assert peak < 2e8


def test_the_closed_form_jackknife_equals_removing_each_point():
    exact = [
        replace(PROCESS, data=PROCESS.data[np.arange(15) != row]).mean(TEST[:9])
        for row in range(15)
    ]
    assert jackknife.left_out_means(PROCESS, np.arange(15), TEST[:9]) == pytest.approx(
        np.array(exact), abs=1e-6
    )


def test_the_corners_of_ordered_inputs_are_found_and_curved_walls_have_none():
    box = functions.unit_box(4)
    corners = jackknife.corners(parse_space(box, [" <= ".join(box)]), np.random.default_rng(1))
    assert corners == pytest.approx(np.tri(5, 4, -1)[:, ::-1], abs=1e-6)
    assert jackknife.corners(parse_space(box, ["x1 * x2 < 0.5"]), np.random.default_rng(1)) is None


@pytest.mark.parametrize("refit", [False, True])
def test_algorithm_1_stops_by_itself_when_accurate(refit):
    simulate = functions.simulator(functions.higdon)
    found = emulant.emulate(
        simulate, {"x": [0, 1]}, method="jackknife", tolerance={"y": 0.15}, refit=refit
    )
    assert found.runs.x[:5].tolist() == [0, 0.25, 0.5, 0.75, 1]
    assert len(found.runs) < 35
    assert error(found.emulator, functions.higdon) < 0.01 * 2.284


@pytest.mark.slow
def test_the_default_meets_its_tolerance_for_every_output_and_knows_its_error():
    def both(params):
        x = np.array([[params["a"], params["b"]]])
        return {"smooth": 1e6 * functions.lim(x)[0], "bump": functions.gramacy_lee_2008(x)[0]}

    settings = {"budget": 150, "tolerance": 0.1, "batch": 5}
    found, *others = (emulant.emulate(both, PLANE, **settings, seed=seed) for seed in range(3))
    errors = [error(each.emulator, functions.gramacy_lee_2008, 1) for each in (found, *others)]
    actual, ratios = errors[0], np.divide([each.error["bump"] for each in (found, *others)], errors)
    assert found.stopped == "the tolerance was met"
    assert actual < 0.1 * functions.gramacy_lee_2008(TEST).std()
    assert ratios.min() > 1 / 2
    assert np.median(ratios) < 5  # Which runs one seed chooses turns on rounding.
    plain = [emulant.design(PLANE, len(each.runs)).to_numpy() for each in (found, *others)]
    bump = functions.gramacy_lee_2008
    assert np.median(np.divide(errors, [error(emulant.fit(x, bump(x)), bump) for x in plain])) < 0.5


def test_a_noisy_simulator_is_replicated_and_an_impossible_tolerance_is_explained():
    def noisy(params, seed):
        return {"y": np.sin(5 * params["x"]) + 0.3 * np.random.default_rng(seed).normal()}

    found = emulant.emulate(noisy, {"x": [0, 1]}, budget=80, tolerance=0.01, batch=10)
    assert len(found.runs) == 80 and (found.runs.point.value_counts() > 1).sum() >= 20
    assert "below the simulator's noise" in found.stopped
    assert error(found.emulator, lambda x: np.sin(5 * x[:, 0])) < 2 * found.error["y"] < 0.3


@pytest.mark.parametrize(
    ("model", "method"), [("treed", "alc"), ("bart", "alm"), ("boosted", "alc")]
)
def test_any_model_can_guide_a_given_list_until_it_runs_out(model, method, monkeypatch):
    monkeypatch.setattr(trees, "_BOOTSTRAPS", 6)  # Accuracy plays no part here.
    monkeypatch.setitem(trees._SWEEPS, "num_mcmc", 10)
    candidates = pd.DataFrame(TEST[:24], columns=["a", "b"])
    found = emulant.emulate(
        plane,
        PLANE,
        budget=50,
        batch=12,
        initial=12,
        model=model,
        method=method,
        candidates=candidates,
    )
    assert found.stopped == "every candidate has been run"
    assert sorted(set(found.runs.a)) == pytest.approx(sorted(candidates.a))


def test_a_factorial_space_is_never_repeated():
    levels = {"a": {"levels": [1, 2, 4]}, "b": {"low": 0, "high": 3, "integer": True}}
    runs = emulant.emulate(plane, levels, budget=15, batch=3, method="alc").runs
    assert sorted(zip(runs.a, runs.b, strict=True)) == list(itertools.product([1, 2, 4], range(4)))


def test_an_interrupted_study_resumes_to_the_same_runs(tmp_path):
    calls = []

    def simulate(params):
        calls.append(params)
        if len(calls) == 14:
            raise KeyboardInterrupt
        return {"y": np.sin(6 * params["a"]) * params["b"]}

    with pytest.raises(KeyboardInterrupt):
        emulant.emulate(simulate, PLANE, budget=20, batch=2, folder=tmp_path)
    resumed = emulant.emulate(simulate, PLANE, budget=20, batch=2, folder=tmp_path)
    assert len(calls) == 21
    assert resumed.runs.equals(emulant.emulate(simulate, PLANE, budget=20, batch=2).runs)


def test_few_runs_are_spent_where_the_simulator_fails():
    def fragile(params):
        return {
            "y": np.sqrt(0.7 - params["a"]) * np.sin(7 * params["b"])
            if params["a"] < 0.7
            else np.nan
        }

    runs = emulant.emulate(fragile, PLANE, budget=50, batch=3).runs
    assert np.mean(runs.status[25:] == "failed") < 0.25


def test_a_budget_below_the_starting_design_is_refused():
    with pytest.raises(InputError, match="below the starting design of 5"):
        emulant.emulate(plane, PLANE, budget=4)


def test_the_command_saves_an_emulator_that_predict_reads(command, tmp_path):
    command("emulate", study(tmp_path), "--budget", 12, "--batch", 4, "--workers", 1)
    (tmp_path / "new.csv").write_text("a,b\n0.5,0.5\n")
    out, _ = command("predict", tmp_path / "study-results", tmp_path / "new.csv")
    assert pd.read_csv(io.StringIO(out)).y[0] == pytest.approx(0.75, abs=0.01)
