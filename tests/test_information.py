"""The value of information, and the errors of a projection's figures."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import emulant
from emulant import InputError
from emulant.calibration.history_matching.match import RegionEstimate
from emulant.decisions import constants, economics
from emulant.decisions.expansion import Factors, basis_of, fit_expansion

SWITCH = {"treat": {"value": 0}}
DECISION = {"scenarios": {"usual": {}, "treated": {"treat": 1}}, "cost": "cost", "effect": "qalys"}
NORMALS = {
    "gain": {"prior": {"family": "normal", "mean": 0.3, "sd": 0.2}},
    "price": {"prior": {"family": "normal", "mean": 20, "sd": 15}},
}


def trial(p):
    return {"cost": p["treat"] * p["price"], "qalys": 9 + p["treat"] * p["gain"]}


def normal_loss(mean, sd):
    return sd * stats.norm.pdf(mean / sd) - abs(mean) * stats.norm.sf(abs(mean) / sd)


def decide(simulate=trial, uncertain=NORMALS, **settings):
    settings = DECISION | {"willingness": 100, **settings}
    return emulant.project(simulate, SWITCH, uncertain=uncertain, **settings)


@pytest.fixture
def brief(monkeypatch):
    """Curves of one point, and fewer free draws."""
    monkeypatch.setattr(economics, "willingness_grid", lambda *_: np.array([100.0]))
    monkeypatch.setattr(constants, "FEWEST_FREE", 2048)


@pytest.fixture(scope="module")
def linear():
    study = {"parameters": ["gain"], "likelihood": "normal", "sd": 1, "size": [25, 100]}
    return decide(
        population={"per_year": 100, "years": 2, "discount": 0.25}, studies={"rct": study}
    )


def test_curves_agree_with_closed_forms_at_every_willingness(linear):
    curves = linear.curves.query("scenario == 'treated'")
    w = curves.willingness.to_numpy()
    mean, sd = 0.3 * w - 20, np.hypot(0.2 * w, 15)
    assert curves.chance_best.to_numpy() == pytest.approx(stats.norm.cdf(mean / sd), abs=0.01)
    loss = normal_loss(mean, sd) + np.maximum(-mean, 0)
    assert curves.expected_loss.to_numpy() == pytest.approx(loss, abs=0.1)
    assert (curves.optimal == (mean > 0)).all()
    assert linear.acceptability.evpi.to_numpy() == pytest.approx(normal_loss(mean, sd), abs=0.1)
    gain = linear.information_curves.query("about == 'gain' and willingness > 0")
    exact = normal_loss((0.3 * gain.willingness - 20).to_numpy(), 0.2 * gain.willingness.to_numpy())
    assert gain.value.to_numpy() == pytest.approx(exact, abs=0.1)


def test_samples_populations_and_the_tornado_agree_with_closed_forms(linear):
    exact = [normal_loss(10, 20 / np.sqrt(1 + 25 / size)) for size in (25, 100)]
    table = linear.sample_information
    assert (np.abs(table.value - exact) < 3 * table.se).all()
    assert table.se.max() < 0.12
    assert linear.information.population_value.tolist() == pytest.approx(
        180 * linear.information.value
    )
    reach = np.array([20, -15]) * stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1
    assert linear.tornado.at_high.tolist() == pytest.approx(10 + reach, abs=0.7)
    assert linear.tornado.at_low.tolist() == pytest.approx(10 - reach, abs=0.7)
    assert all(
        word in str(linear) for word in ("per QALY", "ICER (", "EVPI (", "EVPPI (", "EVSI (")
    )
    assert "enough draws" in str(linear)


@pytest.mark.parametrize("likelihood", ["binomial", "poisson", "exponential", "lognormal"])
def test_the_value_of_a_sample_agrees_with_its_conjugate_posterior(brief, likelihood):
    rng, size, count = np.random.default_rng(0), 12, 400_000
    prior, x, extra = {"family": "gamma", "shape": 3, "rate": 10}, rng.gamma(3, 0.1, count), {}
    if likelihood == "binomial":
        prior = {"family": "beta", "a": 3, "b": 7}
        expected = (3 + rng.binomial(size, rng.beta(3, 7, count))) / (10 + size)
    elif likelihood == "poisson":
        expected = (3 + rng.poisson(size * x)) / (10 + size)
    elif likelihood == "exponential":
        expected = (3 + size) / (10 + rng.exponential(1 / x, (size, count)).sum(axis=0))
    else:  # The data halve the variance of the logarithm.
        prior, extra = (
            {"family": "lognormal", "meanlog": -1.4, "sdlog": 0.6},
            {"sd": 0.6 * size**0.5},
        )
        expected = np.exp(rng.normal(-1.4, 0.6 / 2**0.5, count) + 0.6**2 / 4)
    study = {"parameters": ["gain"], "likelihood": likelihood, "size": size, **extra}
    found = decide(
        lambda p: trial(p | {"price": 27}), {"gain": {"prior": prior}}, studies={"s": study}
    )
    value, se = found.sample_information[["value", "se"]].iloc[0]
    assert abs(value - np.maximum(27 - 100 * expected, 0).mean()) < 3 * se < 0.2 * value
    assert found.information.value[0] > value + 3 * se  # Control.


def test_a_small_group_is_not_lost_in_the_noise_of_the_rest():
    """Ten parameters, of which three matter little; and they act through a product."""

    def simulate(p):
        gain = 0.3 + 0.1 * sum(p[f"x{i}"] for i in range(7))
        return trial(p | {"gain": gain, "price": 20 + 6 * p["x7"] * np.exp(p["x8"] / 3) + p["x9"]})

    standard = {"prior": {"family": "normal", "mean": 0, "sd": 1}}
    found = decide(
        simulate, {f"x{i}": standard for i in range(10)}, groups={"g": ["x7", "x8", "x9"]}
    )
    exact = normal_loss(
        10, np.hypot(6 * np.exp(np.random.default_rng(0).normal(size=10**6) / 3), 1)
    )
    row = found.information.set_index("about").loc["g"]
    assert abs(row.value - exact.mean()) < 3 * row.se < 0.6 * exact.mean()


def test_errors_hold_over_repeats_with_a_table_of_correlated_draws(brief):
    truth = [normal_loss(10, sd) for sd in (925**0.5, 27.5, 25)] + [stats.norm.cdf(10 / 925**0.5)]
    misses = []
    for seed in range(40):
        draws = np.random.default_rng(seed).multivariate_normal(
            [0.3, 20], [[0.04, -1.5], [-1.5, 225]], 100
        )
        found = decide(uncertain=pd.DataFrame(draws, columns=["gain", "price"]), seed=seed)
        rows = found.information.set_index("about").loc[["everything", "gain", "price"]].to_numpy()
        value, se = np.vstack([rows, found.comparison[["chance_best", "chance_best_se"]][1:]]).T
        misses.append(np.abs(value - truth) / se)
    assert np.mean(np.array(misses) < 1.96) > 0.88
    assert np.mean(np.array(misses) < 1.96 / 2) < 0.8  # Control.
    assert "more draws are needed" in str(found)


@pytest.mark.parametrize("replicates", [None, 4])
def test_a_simulators_own_noise_is_not_valued_as_information(brief, replicates):
    def noisy(p, seed):
        luck = np.random.default_rng([seed, p["treat"]]).normal(0, 40)
        return trial(p) | {"cost": trial(p)["cost"] + luck}

    found = decide(noisy, draws=1000, replicates=replicates)
    value, se = found.information[["value", "se"]].iloc[0]
    plain = np.maximum(-np.diff(100 * found.psa["effects"] - found.psa["costs"]), 0).mean()
    assert abs(value - normal_loss(10, 25)) < 2.5 * se
    assert plain > value + 3 * se  # Control.
    assert len(found.runs) == (8000 if replicates else 2500)
    assert "Set replicates" in str(decide(noisy, draws=50, replicates=1))


def test_noise_is_found_in_a_simulator_that_takes_no_seed(brief):
    rng = np.random.default_rng(0)
    found = decide(lambda p: trial(p) | {"cost": rng.normal(trial(p)["cost"], 20)}, draws=40)
    assert (len(found.runs), "noise was measured" in found.summary["methods"]) == (100, True)


def test_a_choice_that_is_too_close_is_not_made(brief):
    draws = pd.DataFrame({"gain": 0.2, "price": np.r_[np.linspace(0, 39, 60)]})
    assert "too few to choose" in str(decide(uncertain=draws))


def test_an_expansion_finds_a_product_and_takes_no_noise_for_one():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.gamma(4, size=(400, 6)))
    factors = Factors.of([basis_of(x[j])(x[j]) for j in x])
    y = (x[0] * x[1] * x[2] - x[3] * np.log(x[4])).to_numpy()[:, None]
    assert fit_expansion(factors[:200], y[:200])(factors[200:]) == pytest.approx(
        y[200:], abs=0.01 * y.std()
    )
    assert len(fit_expansion(factors, rng.normal(size=(400, 1))).terms) <= 7


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"parameters": ["gian"], "likelihood": "poisson", "size": 5}, "Did you mean 'gain'"),
        ({"parameters": ["gain"], "likelihood": "normal", "size": 5}, "need the sd"),
        ({"parameters": ["price"], "likelihood": "binomial", "size": 5}, "from 0 to 1"),
        (
            {"parameters": ["gain"], "likelihood": "poisson"},
            "needs parameters, likelihood and size",
        ),
    ],
)
def test_a_faulty_study_is_refused_before_any_run(study, message):
    with pytest.raises(InputError, match=message):
        decide(lambda p: 1 / 0, studies={"s": study})


def test_errors_widen_for_draws_from_chains_that_disagree(brief):
    rng = np.random.default_rng(0)
    own, shifts = rng.normal(0.5, 0.1, (400, 4, 6)), rng.normal(0, 0.02, (4, 6))
    box = {name: [-1, 2] for name in "abcdef"}

    def error(draws):
        table = pd.DataFrame(draws.reshape(-1, 6), columns=list(box))
        return emulant.project(
            lambda p: {"y": p["a"]}, box, posterior=table, draws=50
        ).intervals.mean_se[0]

    assert error(own) == pytest.approx(0.1 / 40, rel=0.4)
    assert error(own + shifts) == pytest.approx(np.hypot(0.1 / 40, 0.02 / 2), rel=0.5)


def test_a_study_of_what_cannot_change_the_choice_is_not_praised():
    survey = {"parameters": ["idle"], "likelihood": "binomial", "size": 50}
    found = decide(uncertain=NORMALS | {"idle": [0, 1]}, studies={"survey": survey}, draws=64)
    assert "No study's EVSI (the value of its data) can be told from zero" in str(found)


def test_a_result_given_as_the_posterior_is_refused_with_the_remedy(linear):
    with pytest.raises(InputError, match="the same folder"):
        emulant.project(trial, SWITCH | {"gain": [0, 1], "price": [0, 1]}, posterior=linear)


def test_the_tornado_sees_a_change_to_any_scenario():
    """The runner-up is never the best, and the third is whenever the gain is low."""

    def simulate(p):
        return trial(p | {"treat": min(p["treat"], 1)}) | {"cost": [0, 20, p["dear"]][p["treat"]]}

    scenarios = DECISION["scenarios"] | {"dearer": {"treat": 2}}
    uncertain = {"dear": [21, 23], "gain": NORMALS["gain"], "price": [0, 1]}
    first = decide(simulate, uncertain, scenarios=scenarios, draws=64).tornado.iloc[0]
    assert (first.parameter, first.rival_low, first.rival_high) == ("gain", "usual", "dearer")
    lowest_tenth = 10 - 20 * stats.norm.pdf(stats.norm.ppf(0.1)) / 0.1
    assert (first.at_low, first.at_high) == pytest.approx((lowest_tenth, 2), abs=0.3)


def test_the_answer_owns_to_ties_harms_and_categories(brief):
    def simulate(p):
        return {
            "cost": p["treat"] * (10 if p["kind"] == "cheap" else 30),
            "dalys": p["treat"] * p["gain"],
        }

    scenarios = DECISION["scenarios"] | {"again": {"treat": 1}}
    uncertain = {"gain": [0.2, 0.4], "kind": {"levels": ["cheap", "dear"]}}
    found = decide(simulate, uncertain, scenarios=scenarios, effect="dalys", draws=64)
    harm, choice = found.summary["answer"][:2]
    assert "If it is a harm" in harm
    assert "any of treated, again, which are tied. Their chance of being best is 75%" in choice
    first = found.tornado.iloc[0]
    assert (first.low, first.high, round(first.at_high - first.at_low)) == ("dear", "cheap", 20)


def test_a_value_that_cannot_be_estimated_is_blank_with_the_reason(brief, tmp_path):
    """The gain is wholly the parameter's, in a way that no emulator can learn."""

    def simulate(p):
        return trial(p | {"price": 20, "gain": 0.25 + 0.3 * np.sign(np.sin(1e5 * p["x"] ** 2))})

    study = {"parameters": ["x"], "likelihood": "normal", "sd": 1e-9, "size": 5}
    found = decide(simulate, {"x": [0, 1]}, studies={"s": study}, draws=40, folder=tmp_path)
    assert found.information.about.tolist() == ["everything", "x"]
    assert found.information.value[0] > 5
    for row in (found.information.iloc[1], found.sample_information.iloc[0]):
        assert np.isnan([row.value, row.se]).all()
        assert "too rough" in row.notes
    assert "No estimate is given for the EVPPI of x or the EVSI of s" in str(found)
    assert found.summary["information"][1]["value"] is None
    assert str(emulant.load_result(tmp_path, "project")) == str(found)


def test_a_value_that_is_known_to_be_nothing_stays_zero(brief):
    found = decide(uncertain=NORMALS | {"idle": [0, 1]}, draws=64)
    assert found.information.iloc[-1].tolist() == ["idle", 0, 0]
    assert "No estimate" not in str(found)


def test_a_posteriors_own_error_moves_each_figure_as_shifting_it_would(
    brief, monkeypatch, tmp_path
):
    box = SWITCH | {"gain": [-1, 2]}

    def simulate(p):
        return trial(p | {"price": 20}) | {"seen": p["gain"]}

    def project(share, folder):
        shares = np.array([[1 - share, 0, 0, share]])
        monkeypatch.setattr(RegionEstimate, "variance_shares", lambda _: shares)
        shutil.copytree(tmp_path / "calibrated", tmp_path / folder)
        settings = DECISION | {"willingness": 100, "draws": 64, "folder": tmp_path / folder}
        return emulant.project(simulate, box, uncertain={"idle": [0, 1]}, **settings)

    targets = {"seen": {"value": 0.3, "sd": 0.2}}
    emulant.calibrate(simulate, box, targets, budget=20, folder=tmp_path / "calibrated")
    rough, exact = project(0.04, "rough"), project(0, "exact")
    # The treatment's net benefit is normal, with a mean of 10 and an sd of 20.
    rng = np.random.default_rng(0)
    means, sds = rng.normal(10, 0.2 * 20, 4000), rng.normal(20, 0.2 * 20 / np.sqrt(2), 4000)
    assert rough.comparison.effect_se[1] == pytest.approx(0.2 * 0.2, rel=0.1)
    assert rough.information.se[0] == pytest.approx(normal_loss(means, sds).std(), rel=0.2)
    assert rough.comparison.cost_se[1] == 0
    assert "Calibrate with a larger budget" in str(rough)
    assert exact.comparison.effect_se[1] < 0.2 * rough.comparison.effect_se[1]  # Control.
    assert "enough draws" in str(exact)
