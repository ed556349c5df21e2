"""Space-filling and Fisher-information designs."""

import io

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist, pdist
from support import PLANE, read_exactly, runs_in, study

import emulant
from emulant import InputWarning
from emulant.designs import fisher
from emulant.designs.filling import METHODS
from emulant.examples.functions import unit_box


def projection_cost(design):
    return np.log(np.sum(np.prod([pdist(column[:, None]) ** -2.0 for column in design.T], axis=0)))


def test_hypercubes_are_latin_and_each_method_wins_by_its_own_criterion():
    lhs, maximin, maxpro = (
        emulant.design(unit_box(4), 30, method).to_numpy()
        for method in ("lhs", "maximin", "maxpro")
    )
    for design in (lhs, maximin):
        assert (np.arange(30) == np.sort(np.floor(design * 30), axis=0).T).all()
    peer = max(pdist(stats.qmc.LatinHypercube(4, rng=seed).random(30)).min() for seed in range(200))
    assert pdist(maximin).min() > peer > pdist(lhs).min()
    assert projection_cost(maxpro) < min(projection_cost(maximin), projection_cost(lhs)) - 0.5


def test_grids_sobol_points_and_replicates():
    grid = emulant.design(
        {"a": [0, 1], "b": {"low": 1, "high": 100, "scale": "log"}}, 9, "grid", replicates=2
    )
    assert grid.round(9).value_counts().to_dict() == {
        (a, b): 2 for a in (0, 0.5, 1) for b in (1, 10, 100)
    }
    sobol, random = (
        stats.qmc.discrepancy(emulant.design(unit_box(3), 64, method))
        for method in ("sobol", "random")
    )
    assert sobol < random / 5


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dimension", [4, 10])
@pytest.mark.filterwarnings("ignore::emulant.InputWarning")
def test_every_method_fills_ordered_inputs_evenly(method, dimension):
    box = unit_box(dimension)
    design = emulant.design(box, 100, method, constraints=[" < ".join(box)]).to_numpy()
    assert (np.diff(design) > 0).all()
    assert len(np.unique(design, axis=0)) == 100
    assert design.mean(axis=0) == pytest.approx(
        np.arange(1, dimension + 1) / (dimension + 1), abs=0.09 if method == "grid" else 0.04
    )


@pytest.mark.parametrize("method", ["maximin", "maxpro", "lhs"])
def test_points_added_to_existing_ones_fill_the_gaps(method):
    existing = emulant.design({"a": [0, 0.5], "b": [0, 1]}, 20)
    more = emulant.design(PLANE, 20, method, existing=existing)
    assert np.mean(more.a > 0.5) >= 0.85
    assert cdist(more, existing).min() > 0.01


@pytest.mark.parametrize("method", ["maximin", "lhs"])
def test_an_extended_hypercube_is_a_hypercube(method):
    first = emulant.design(unit_box(5), 50, method)
    both = np.vstack([first, emulant.design(unit_box(5), 50, method, existing=first)])
    assert (np.arange(100) == np.sort(np.floor(both * 100), axis=0).T).all()
    peer = max(pdist(stats.qmc.LatinHypercube(5, rng=seed).random(100)).min() for seed in range(50))
    assert (pdist(both).min() > peer) == (method == "maximin")


def test_added_points_make_up_the_levels_that_are_short():
    box = {"a": [0, 1], "drug": {"levels": ["new", "old"]}}
    existing = emulant.design(box | {"drug": {"value": "old"}}, 6)
    assert emulant.design(box, 10, existing=existing).drug.tolist().count("new") == 8


@pytest.mark.parametrize(("method", "even"), [("maximin", True), ("lhs", True), ("random", False)])
def test_a_constrained_hypercube_is_even_on_the_regions_own_margins(method, even):
    design = emulant.design(unit_box(4), 60, method, constraints=["x1 + x2 + x3 < 1"])
    laws = [stats.beta(1, 3)] * 3 + [stats.uniform()]
    gaps = [stats.kstest(design[x], law.cdf).statistic for x, law in zip(design, laws, strict=True)]
    assert (max(gaps) < 0.06) == even


def test_a_finite_space_that_runs_out_says_so():
    with pytest.warns(InputWarning, match="only 6 more"):
        assert (
            len(emulant.design({"a": {"levels": [1, 2, 4]}, "b": {"levels": ["x", "y"]}}, 10)) == 6
        )


@pytest.mark.parametrize("noise", fisher.NoiseForm)
def test_the_fast_update_equals_recomputing_each_score(noise):
    rng = np.random.default_rng(0)
    prior, x = fisher.discrete_prior(noise, 2, [0.2, 0.6], [0.05], rng), rng.random((9, 2))
    candidates = np.vstack([rng.random((6, 2)), x[:2]])
    exact = [fisher.score(np.vstack([x, each]), prior) for each in candidates]
    assert fisher.scores_with(x, candidates, prior) == pytest.approx(exact)


def test_the_information_is_the_variance_of_the_score():
    rng = np.random.default_rng(0)
    x = np.repeat(rng.random((4, 1)), [1, 3, 1, 2], axis=0)
    theta = np.array([np.log(0.3), 0, np.log(0.1), 0])

    def law(theta):
        t = 5**0.5 * cdist(x, x) / np.exp(theta[0])
        noise = np.diag(np.exp(theta[2] + theta[3] * (x[:, 0] - 0.5)))
        return stats.multivariate_normal(
            cov=np.exp(theta[1]) * (1 + t + t**2 / 3) * np.exp(-t) + noise
        )

    y = law(theta).rvs(200_000, random_state=rng)
    scores = [
        (law(theta + step).logpdf(y) - law(theta - step).logpdf(y)) / 2e-4
        for step in 1e-4 * np.eye(4)
    ]
    information = fisher.information(x, fisher.discrete_prior("loglinear", 1, [0.3], [0.1], rng))[0]
    assert information == pytest.approx(np.cov(scores), abs=0.05)


def test_fisher_designs_replicate_and_inform_more_than_hypercubes():
    options = {"noise": "loglinear", "length": 0.2, "noise_ratio": 0.01}
    greedy, annealed = (
        emulant.design(PLANE, 20, "fisher", search=search, **options)
        for search in ("greedy", "anneal")
    )
    prior = fisher.discrete_prior("loglinear", 2, [0.2], [0.01], None)
    scores = [
        fisher.score(each.to_numpy(), prior)
        for each in (annealed, greedy, emulant.design(PLANE, 20))
    ]
    assert scores[0] >= scores[1] > scores[2] + 5
    assert greedy.duplicated().any()


def test_the_command_prints_a_design_runs_it_and_extends_it(command, tmp_path):
    path = study(tmp_path)
    printed = read_exactly(io.StringIO(command("design", path, "--points", 8)[0]))
    command("design", path, "--points", 8, "--run", "--workers", 1)
    command("design", path, "--points", 12, "--run", "--workers", 1)
    runs = runs_in(tmp_path / "study-results")
    assert runs[["a", "b"]][:8].equals(printed)
    assert runs.wave.tolist() == [1] * 8 + [2] * 4
