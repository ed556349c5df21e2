"""A calibration's export to ArviZ, whichever version is installed."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import emulant
from emulant.calibration.arviz_export import inference_data
from emulant.study.result import findings_of

arviz = pytest.importorskip("arviz")

X = np.linspace(-1, 1, 16)
DESIGN = np.column_stack([np.ones_like(X), X])
SEEN = np.random.default_rng(0).normal(DESIGN @ [1, 2], 0.3)
DATES = pd.date_range("2024-03-01", periods=len(X))
VECTOR = {"beta": {"low": [-5, -5], "high": [5, 5]}}
SERIES = {"cases/100k": {"value": SEEN, "sd": 0.3, "times": DATES}}


def line(p):
    return {"cases/100k": DESIGN @ p["beta"]}


def elpd(data):
    found = arviz.loo(data)
    return found.elpd_loo if arviz.__version__.startswith("0.") else found.elpd


def exact_elpd():
    """Of a linear model with a flat prior."""
    hat = DESIGN @ np.linalg.pinv(DESIGN)
    kept = 1 - hat.diagonal()
    return stats.norm.logpdf((SEEN - hat @ SEEN) / kept, 0, 0.3 / np.sqrt(kept)).sum()


@pytest.fixture(scope="module", params=["likelihood", "history_matching"])
def fitted(request):
    return emulant.calibrate(line, VECTOR, SERIES, method=request.param, budget=60)


def test_loo_agrees_with_its_closed_form(fitted):
    data = fitted.to_arviz()
    outputs = data["posterior"]["beta"].to_numpy() @ DESIGN.T
    pointwise = data["log_likelihood"]["cases_100k"].to_numpy()
    assert pointwise == pytest.approx(stats.norm.logpdf(SEEN, outputs, 0.3), abs=0.02)
    assert elpd(data) == pytest.approx(exact_elpd(), abs=0.3)
    assert np.log(np.exp(pointwise).mean(axis=(0, 1))).sum() > exact_elpd() + 1  # Control.


def test_a_vector_is_one_variable_and_dates_are_dates(fitted):
    data = fitted.to_arviz()
    assert list(arviz.summary(data).index) == ["beta[1]", "beta[2]"]
    slope = data["posterior"]["beta"].sel(beta_element=2)
    assert float(slope.median()) == pytest.approx(fitted.estimates["median"][1])
    for group in ("observed_data", "posterior_predictive", "log_likelihood"):
        assert (data[group]["cases_100k_time"].to_numpy() == DATES).all()


def test_a_series_may_repeat_a_time(fitted):
    found = findings_of(fitted)
    (series,) = found.data.outputs
    twice = replace(series, times=tuple(np.repeat(series.times[::2], 2).tolist()))
    found = replace(found, runs=replace(found.runs, data=replace(found.data, outputs=(twice,))))
    vars(found)["checked"] = checked = findings_of(fitted).checked
    data = inference_data(found, checked.posterior.chains, np.zeros((4, 250, len(X))))
    assert data["observed_data"]["cases_100k"].to_numpy() == pytest.approx(SEEN)
    assert elpd(data) == pytest.approx(elpd(fitted.to_arviz()))


def test_categories_odd_names_and_several_targets():
    def simulate(p):
        level = p["chain"] + (p["a/b"] == "new")
        return {"a_b": level, "chain": 2 * p["chain"], "cap": p["chain"]}

    box = {"chain": [0, 2], "a/b": {"levels": ["old", "new"]}}
    targets = {"a_b": {"value": 2, "sd": 0.2}, "chain": {"value": 2, "sd": 0.3}}
    data = emulant.calibrate(simulate, box, targets | {"cap": {"high": 1.9}}, budget=60).to_arviz()
    form = data["posterior"]["a_b"]
    assert np.mean(np.array(form.attrs["levels"])[form.to_numpy()] == "new") > 0.99
    assert list(arviz.summary(data, kind="stats").index) == ["chain_", "a_b"]
    pointwise = data["log_likelihood"]["targets"]
    assert pointwise["target"].to_numpy().tolist() == ["a_b", "chain"]
    exact = stats.norm.logpdf(2, 2 * data["posterior"]["chain_"].to_numpy(), 0.3)
    assert pointwise.sel(target="chain").to_numpy() == pytest.approx(exact, abs=0.02)
    assert np.isfinite(elpd(data))


def test_loo_counts_a_value_that_no_parameter_affects():
    targets = {"y": {"value": [1.0, *SEEN], "sd": 0.3}}
    found = emulant.calibrate(lambda p: {"y": [0, *DESIGN @ p["beta"]]}, VECTOR, targets, budget=60)
    exact = exact_elpd() + stats.norm.logpdf(1.0, 0, 0.3)
    assert elpd(found.to_arviz()) == pytest.approx(exact, abs=0.3)


def test_the_trace_plot_runs(fitted):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    arviz.plot_trace(fitted.to_arviz())
    assert pyplot.gcf().axes[0].has_data()
    pyplot.close("all")


def test_a_likelihood_with_no_terms_is_left_out_and_said_to_be():
    def own(outputs):
        return stats.norm.logpdf(SEEN, outputs["cases/100k"], 0.3).sum()

    found = emulant.calibrate(line, VECTOR, log_likelihood=own, budget=60)
    with pytest.warns(emulant.InputWarning, match="loo cannot be used"):
        data = found.to_arviz()
    assert not hasattr(data, "log_likelihood")
    assert len(arviz.summary(data)) == 2
