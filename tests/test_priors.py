"""Priors with no range, and priors that tie parameters together."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import emulant
from emulant import InputError, InputWarning
from emulant.files.parameter_tables import load_parameters
from emulant.problem.space import parse_space


def normal(mean=0, sd=1, **more):
    return {"family": "normal", "mean": mean, "sd": sd, **more}


def drawn(parameters, folder=None):
    space = parse_space(load_parameters(parameters, folder))
    scores = np.random.default_rng(0).standard_normal((20_000, space.dimension))
    unit = space.prior.unit(scores)
    again = space.prior.scores(space.unit(space.table(unit)))
    assert np.quantile(np.abs(again - scores), 0.999) < 1e-6
    some, steps = scores[:5], 1e-5 * np.eye(space.dimension)
    slopes = [space.prior.unit(some + step) - space.prior.unit(some - step) for step in steps]
    pulled = space.prior.pull_back(some, np.ones_like(some))
    assert pulled == pytest.approx(np.sum(slopes, axis=2).T / 2e-5, rel=1e-3, abs=1e-6)
    return space.table(unit)


LINE = {"x": {"size": 6, "prior": normal(correlation_length=3)}}
ALONG = np.exp(-np.abs(np.subtract.outer(range(6), range(6))) / 3)
SCHOOLS = {
    "effect": {"size": 8, "prior": normal("mu", "tau")},
    "mu": {"prior": normal(sd=5)},
    "tau": {"prior": normal(sd=5), "low": 0},
}


@pytest.mark.parametrize(
    ("spec", "law"),
    [
        ({"prior": normal(3, 2)}, stats.norm(3, 2)),
        ({"prior": normal(0, 2), "low": 0}, stats.halfnorm(0, 2)),
        ({"prior": normal(0, 1), "high": -3}, stats.truncnorm(-np.inf, -3)),
        ({"prior": {"family": "lognormal", "meanlog": 0, "sdlog": 2}}, stats.lognorm(2)),
        (
            {"prior": {"family": "gamma", "shape": 0.5, "rate": 2}, "low": 0},
            stats.gamma(0.5, 0, 0.5),
        ),
        ({"prior": {"family": "beta", "a": 2, "b": 8}}, stats.beta(2, 8)),
    ],
)
def test_a_proper_prior_needs_no_range(spec, law):
    assert stats.kstest(drawn({"a": spec}).a, law.cdf).statistic < 0.012


def test_a_vector_is_correlated_by_a_length_a_matrix_or_a_file(tmp_path):
    names = [f"cell{i}" for i in range(6)]
    pd.DataFrame(ALONG, names, names).to_csv(tmp_path / "labelled.csv")
    pd.DataFrame(ALONG).to_csv(tmp_path / "numbered.csv", index=False)
    np.savetxt(tmp_path / "bare.txt", ALONG)
    by_length = drawn(LINE)
    assert np.cov(by_length.T) == pytest.approx(ALONG, abs=0.03)
    for given in (ALONG, "labelled.csv", "numbered.csv", "bare.txt"):
        table = drawn({"x": {"size": 6, "prior": normal(correlation=given)}}, tmp_path)
        assert table.to_numpy() == pytest.approx(by_length.to_numpy())


def test_a_singular_matrix_is_used_and_said_to_be():
    smooth = np.exp(-((np.subtract.outer(range(30), range(30)) / 10.0) ** 2)).round(6)
    with pytest.warns(InputWarning, match="is singular"):
        table = drawn({"x": {"size": 30, "prior": normal(correlation=smooth)}})
    assert np.cov(table.T) == pytest.approx(smooth, abs=0.04)


def test_arguments_may_name_parameters_in_any_order():
    rate = {"prior": {"family": "gamma", "mean": "tau", "sd": "spread"}}
    table = drawn(SCHOOLS)
    assert stats.kstest((table["effect[3]"] - table.mu) / table.tau, "norm").statistic < 0.012
    table = drawn({"rate": rate, "tau": [2, 4], "spread": {"value": 0.5}})
    assert (table.rate - table.tau).agg(["mean", "std"]).tolist() == pytest.approx(
        [0, 0.5], abs=0.01
    )


def test_a_table_gives_its_margins_and_its_curve(tmp_path):
    rng = np.random.default_rng(0)
    a = rng.normal(size=2000)
    given = pd.DataFrame({"a": a, "b": a**2 + rng.normal(0, 0.3, 2000), "c": rng.beta(5, 1, 2000)})
    given.to_csv(tmp_path / "draws.csv", index=False)
    table = drawn({name: {"prior": {"file": "draws.csv"}} for name in "abc"}, tmp_path)
    assert max(stats.ks_2samp(table[name], given[name]).statistic for name in "abc") < 0.04
    assert stats.iqr(table.b - table.a**2) < 0.5  # One normal would give over 1.4.
    assert table.c.between(0, 1).all()


FEW = pd.DataFrame({"a": np.arange(30.0)})


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"x": {"size": 2, "prior": normal(correlation=[[4, 1], [1, 4]])}}, "'x'.*on the diagonal"),
        ({"x": {"size": 2, "prior": normal(correlation=[[1, 0.2], [0.5, 1]])}}, "symmetric"),
        ({"x": {"size": 2, "prior": normal(correlation=[[1, 2], [2, 1]])}}, "cannot all hold"),
        ({"x": {"size": 3, "prior": normal(correlation=np.eye(2))}}, "3 rows of 3"),
        ({"x": {"prior": normal(correlation_length=2)}}, "only to a vector"),
        ({"x": {"size": 3, "prior": normal(mean=[1, 2])}}, "2 mean and 3 elements"),
        ({"a": {"prior": normal("b")}, "b": {"prior": normal("a")}}, "cycle: '.', whose prior"),
        ({"a": {"prior": normal(sd="s")}, "s": {"prior": normal()}}, "'s', which can be negative"),
        ({"a": {"prior": normal("muu")}, "mu": [0, 1]}, "Did you mean 'mu'"),
        ({"a": {"prior": {"file": FEW}}}, "'a'.*has 30 draws, and this prior needs 100"),
    ],
)
def test_a_prior_that_cannot_be_is_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        emulant.design(parameters, 5)


def test_design_and_project_follow_the_prior():
    design = emulant.design(LINE, 400)
    assert np.cov(design.T) == pytest.approx(ALONG, abs=0.15)
    assert len(set((400 * special.ndtr(design["x[1]"])).astype(int))) > 395
    ordered = emulant.design(LINE, 200, constraints=["`x[1]` < `x[6]`"])
    assert (ordered["x[1]"] < ordered["x[6]"]).all()
    assert ordered.corr().iloc[2, 3] == pytest.approx(0.72, abs=0.15)
    found = emulant.project(lambda p: {"y": p["x"].sum()}, LINE, draws=400)
    assert found.runs.y.var() == pytest.approx(ALONG.sum(), rel=0.2)


def test_jobs_that_need_a_box_or_independence_say_so():
    def simulate(p):
        return {"y": p["x"].sum()}

    with pytest.warns(InputWarning, match="screen .* does not honour how the prior ties"):
        emulant.screen(simulate, LINE)
    with pytest.warns(InputWarning) as said:
        best = emulant.optimize(simulate, LINE, minimize="y", budget=20).best
    assert ["needs ranges" in str(each.message) for each in said][:2] == [True, False]
    assert min(best.values()) == pytest.approx(-3.29, abs=0.01)
    found = emulant.calibrate(simulate, LINE, {"y": {"value": 5, "sd": 1}}, waves=1)
    assert "History matching needs a box" in str(found)
    variance = ALONG.sum() / (1 + ALONG.sum())
    total = found.posterior(2000).sum(axis=1)
    assert [total.mean(), total.var()] == pytest.approx([5 * variance, variance], abs=0.15)


def test_eight_schools_has_its_funnel():
    seen, sds = np.array([[28, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18]])
    target = {"y": {"value": seen, "sd": sds}}
    found = emulant.calibrate(lambda p: {"y": p["effect"]}, SCHOOLS, target)
    mu, tau = (each.reshape(-1, 1) for each in np.mgrid[-15:25:201j, 0.025:25:500j])
    density = stats.norm.logpdf(seen, mu, np.hypot(sds, tau)).sum(axis=1)
    weights = special.softmax(density - (mu**2 + tau**2)[:, 0] / 50)
    draws = found.posterior(4000)
    assert found.summary["verified"]
    for name, values in (("mu", mu), ("tau", tau)):
        assert draws[name].mean() == pytest.approx(weights @ values, abs=0.3)
    assert np.mean(draws.tau < 1) == pytest.approx(weights @ (tau < 1), abs=0.03)
    shrunk = (mu / tau**2 + seen[0] / sds[0] ** 2) / (1 / tau**2 + 1 / sds[0] ** 2)
    assert draws["effect[1]"].mean() == pytest.approx(weights @ shrunk, abs=0.4)


def test_a_posterior_carried_on_is_that_of_both_data_sets(tmp_path):
    def study(parameters, times, **options):
        target = {"y": {"value": seen[times], "sd": 1}}
        return emulant.calibrate(
            lambda p: {"y": x[times] @ [p["a"], p["b"]]}, parameters, target, **options
        )

    x = np.column_stack([np.ones(20), np.arange(20) / 5])
    seen = x @ [1, 0.5] + np.random.default_rng(1).normal(size=20)
    study({name: {"prior": normal(sd=3)} for name in "ab"}, slice(10), folder=tmp_path)
    earlier = {"prior": {"file": tmp_path / "posterior.csv"}}
    draws = study({"a": earlier, "b": earlier}, slice(10, 20)).posterior(4000)
    covariance = np.linalg.inv(x.T @ x + np.eye(2) / 9)
    sds = np.sqrt(covariance.diagonal())
    assert (draws.mean() - covariance @ x.T @ seen).abs().le(0.3 * sds).all()
    assert (draws.std() / sds).between(0.85, 1.15).all()
    assert draws.a.corr(draws.b) == pytest.approx(covariance[0, 1] / sds.prod(), abs=0.05)
