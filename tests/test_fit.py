"""`emulant.fit` as users meet it."""

import io
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import emulant
from emulant import InputError, InputWarning
from emulant.emulators.validation import pivoted_errors

MODELS = [
    {"model": "auto"},
    {"model": "gp", "kernel": "rational_quadratic", "trend": "quadratic", "transform": "log"},
    {"model": "gp", "kernel": "power_exponential", "method": "ml"},
    {"model": "gp", "method": "hmc"},
    {"model": "hetgp"},
    {"model": "hetgp", "noise": "latent"},
    {"model": "additive"},
    {"model": "additive", "tuning": "two_stage", "measure": "normal"},
    {"model": "treed"},
    {"model": "bart"},
    {"model": "boosted"},
]


def wavy(count, seed, noise=0.1):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.random((count, 2)) * [10, 1], columns=["dose", "age"])
    return x, pd.DataFrame({"y": 3 + np.sin(0.6 * x.dose) + x.age + noise * rng.normal(size=count)})


def coverage(emulator, x, y, level=0.95):
    low, high = emulator.predict(x).interval(level)
    y = np.asarray(y).reshape(low.shape)
    return np.mean((low <= y) & (y <= high))


@pytest.mark.parametrize("options", MODELS, ids=lambda options: "-".join(options.values()))
def test_every_model_predicts_covaries_and_survives_saving(options, tmp_path):
    emulator, (x, y) = emulant.fit(*wavy(70, 0), **options), wavy(400, 1)
    prediction = emulator.predict(x)
    assert (
        prediction.mean.shape
        == prediction.variance.shape
        == prediction.noise_variance.shape
        == (400, 1)
    )
    assert np.std(prediction.mean - y.to_numpy()) < 0.25
    assert coverage(emulator, x, y) > 0.85 > coverage(emulator, x, y, 0.5)
    covariance, draws = emulator.covariance(x[:5])[0], emulator.draws(x[:5], 6000)[:, :, 0]
    assert covariance.diagonal() == pytest.approx(prediction.variance[:5, 0])
    assert np.cov(draws.T) == pytest.approx(covariance, abs=0.1 * covariance.max())
    emulator.save(tmp_path / "saved")
    again = emulant.load(tmp_path / "saved").predict(x[["age", "dose"]])
    assert again.table().equals(prediction.table())


def test_emulators_saved_in_format_1_still_load():
    stored = Path(__file__).parent / "stored"
    expected = pd.read_csv(stored / "predictions.csv")
    for name, rows in expected.groupby("emulator"):
        table = emulant.load(stored / name).predict(rows).table()
        for column in ("y", "y_sd", "y_noise_sd", "y_low"):
            assert table[column].tolist() == pytest.approx(
                rows[column].tolist(), rel=1e-5, abs=1e-8
            )


def test_a_later_or_damaged_save_is_refused(tmp_path):
    emulant.fit(*wavy(12, 0), "gp").save(tmp_path)
    saved = json.loads((tmp_path / "emulator.json").read_text())
    (tmp_path / "arrays.npz").write_bytes(b"torn")
    with pytest.raises(InputError, match="damaged"):
        emulant.load(tmp_path)
    (tmp_path / "emulator.json").write_text(json.dumps(saved | {"format": 99}))
    with pytest.raises(InputError, match="Upgrade"):
        emulant.load(tmp_path)


def test_noise_is_not_taken_for_signal():
    rng = np.random.default_rng(0)
    prediction = emulant.fit(rng.random((80, 8)), rng.normal(size=(80, 6))).predict(
        rng.random((300, 8))
    )
    assert prediction.mean.std(axis=0).max() < 0.3
    assert prediction.noise_variance.mean(axis=0) == pytest.approx(np.ones(6), abs=0.45)


def test_intervals_widen_beyond_the_runs_to_hold_what_they_could_not_show():
    def bent(x):
        return np.minimum(x[:, 0], 0.8) * x[:, 1] + np.exp(x[:, 2]) + np.maximum(0.2 - x[:, 2], 0)

    rng = np.random.default_rng(0)
    (x, within), beyond = rng.uniform(0.25, 0.75, (2, 50, 3)), rng.random((500, 3))
    emulator = emulant.fit(x, bent(x))
    assert coverage(emulator, beyond, bent(beyond)) > 0.9
    assert coverage(emulant.fit(x, bent(x), "gp"), beyond, bent(beyond)) < 0.75  # Control.
    assert np.median(emulator.predict(within).variance) < 1e-6
    covariance = emulator.covariance(beyond[:5])[0]
    assert covariance.diagonal() == pytest.approx(
        emulator.predict(beyond[:5]).variance[:, 0], rel=0.1
    )


def test_signal_is_not_taken_for_noise():
    x, grid = np.linspace(0, 1, 40), np.linspace(0, 1, 200)
    prediction = emulant.fit(x, np.sin(45 * x)).predict(grid)
    assert prediction.mean[:, 0] == pytest.approx(np.sin(45 * grid), abs=0.02)
    assert prediction.noise_variance.max() < 1e-6


def test_auto_finds_the_transform_and_the_inputs_that_matter():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.random((120, 6)), columns=list("abcdef"))
    y = np.exp(4 * x.a + np.sin(5 * x.b) + 0.1 * rng.normal(size=120))
    chose = emulant.fit(x, y).summary.iloc[0]
    assert chose["transform"] == "log"
    assert {"a", "b"} <= set(chose["active"])
    assert len(chose["active"]) < 5


def test_auto_widens_error_bars_that_a_plain_process_leaves_too_narrow():
    rng = np.random.default_rng(0)
    x, weights = rng.random((1100, 15)), rng.normal(size=(3, 15, 6))
    y = np.tanh((x - 0.5) @ weights).prod(axis=0) + x[:, :6]
    assert 0.92 < coverage(emulant.fit(x[:100], y[:100]), x[100:], y[100:]) < 0.98
    plain = emulant.fit(x[:100], y[:100], "gp", method="ml")
    assert coverage(plain, x[100:], y[100:]) < 0.9
    assert "over-confident" in set(plain.validate(x[100:], y[100:]).table["verdict"])


@pytest.mark.parametrize(
    "noise", [None, "coupled", "kersting", "loglinear", "logquadratic", "latent"]
)
@pytest.mark.parametrize("replicates", [1, 5])
def test_noise_that_varies_is_recovered(noise, replicates):
    rng = np.random.default_rng(0)
    x = np.repeat(rng.random(300 // replicates), replicates)
    y = np.sin(6 * x) + 0.05 * np.exp(2.5 * x) * rng.normal(size=300)
    emulator = emulant.fit(x, y, "hetgp" if noise else "auto", noise=noise)
    grid = np.array([0.15, 0.5, 0.85])
    assert np.sqrt(emulator.predict(grid).noise_variance[:, 0]) == pytest.approx(
        0.05 * np.exp(2.5 * grid), rel=0.3
    )


def test_results_under_a_transform_are_moments_in_natural_units():
    rng = np.random.default_rng(0)
    x = np.repeat(np.linspace(0, 1, 20), 300)
    prediction = emulant.fit(
        x, np.exp(x + 0.7 * rng.normal(size=6000)), "gp", transform="log"
    ).predict([0.5])
    law = stats.lognorm(0.7, scale=np.exp(0.5))
    assert prediction.mean.item() == pytest.approx(law.mean(), rel=0.04)
    assert prediction.noise_variance.item() == pytest.approx(law.var(), rel=0.12)
    assert np.ravel(prediction.interval(0.9)) == pytest.approx(law.interval(0.9), rel=0.06)


def test_the_additive_model_splits_ishigamis_variance():
    x = np.random.default_rng(0).uniform(-np.pi, np.pi, (250, 3))
    y = np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2
    shares = emulant.fit(x, y, "additive").variance_explained()
    assert shares["share"].tolist() == pytest.approx([0.314, 0.442, 0, 0.756, 0.244], abs=0.02)
    assert shares["total"][:3].tolist() == pytest.approx([0.558, 0.442, 0.244], abs=0.02)


def test_the_treed_process_follows_a_jump_that_a_stationary_one_smears():
    def jump(x):
        return np.where(x < 0.5, np.sin(20 * x), 3 + x)

    x, grid = np.linspace(0, 1, 50), np.r_[np.linspace(0, 0.48, 99), np.linspace(0.52, 1, 99)]
    treed, plain = (
        np.std(emulant.fit(x, jump(x), model).predict(grid).mean[:, 0] - jump(grid))
        for model in ("treed", "gp")
    )
    assert treed < 0.2 * plain


def test_categories_are_learnt_and_unknown_ones_refused():
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"drug": rng.choice(["a", "b", "c"], 45), "dose": rng.random(45)})
    emulator = emulant.fit(x, x.dose**2 + x.drug.map({"a": 0, "b": 5, "c": 1}))
    assert emulator.predict({"drug": ["b", "c"], "dose": [0.5, 0.5]}).mean[:, 0] == pytest.approx(
        [5.25, 1.25], abs=0.01
    )
    with pytest.raises(InputError, match="has not seen"):
        emulator.predict({"drug": "d", "dose": 0.5})


def test_validation_scores_match_the_multivariate_normal():
    emulator, (x, y) = emulant.fit(*wavy(30, 0), "gp"), wavy(25, 1)
    prediction, row = emulator.predict(x), emulator.validate(x, y).table.iloc[0]
    covariance = emulator.covariance(x)[0] + np.diag(prediction.noise_variance[:, 0])
    errors = y["y"].to_numpy() - prediction.mean[:, 0]
    assert row["mahalanobis"] == pytest.approx(
        errors @ np.linalg.solve(covariance, errors), rel=1e-5
    )
    density = stats.multivariate_normal(cov=covariance).logpdf(errors)
    assert row["dawid"] == pytest.approx(-2 * density - 25 * np.log(2 * np.pi), rel=1e-5)
    assert (row["rmse"], row["max_error"]) == pytest.approx(
        (np.mean(errors**2) ** 0.5, np.abs(errors).max())
    )
    assert pivoted_errors(covariance, errors)[1][0] == pytest.approx(covariance.diagonal().max())
    assert emulator.validate(x, y + 1).table["verdict"][0] == "over-confident"
    assert {emulator.validate(folds=folds).table["verdict"][0] for folds in (None, 5)} == {"valid"}


def test_a_few_runs_of_pure_noise_do_not_validate_an_emulator_by_luck():
    """Its R² on 15 such runs passes 0.05 about one time in ten."""
    rng = np.random.default_rng(0)
    x = rng.random(300)
    emulator = emulant.fit(x, rng.normal(x - 0.5), "gp")

    def verdict(runs, slope):
        x = rng.random(runs)
        return emulator.validate(x, rng.normal(slope * (x - 0.5))).table["verdict"][0]

    assert [verdict(15, slope=0) for _ in range(200)].count("valid") <= 2
    assert verdict(500, slope=1) == "valid"


@pytest.mark.parametrize("model", ["auto", "gp", "hetgp", "additive"])
def test_awkward_tables_work(model):
    x, y = wavy(40, 0, noise=0)
    x, y = pd.concat([x, x[:5]], ignore_index=True), pd.concat([y, y[:5]], ignore_index=True)["y"]
    x["idle"] = 7.0
    outputs = pd.DataFrame({"tiny": 1e-12 * y, "huge": 1e15 * y, "flat": 2.0, "coarse": y.round()})
    outputs["gappy"] = y.where(y.index % 4 > 0, np.nan).where(y.index != 1, np.inf)
    outputs["lost"] = np.nan
    with pytest.warns(InputWarning) as notes:
        emulator = emulant.fit(x, outputs, model)
    said = " ".join(str(note.message) for note in notes)
    assert all(
        each in said
        for each in (
            "'idle' never varies",
            "'gappy' is infinite in rows 1",
            "'lost' has no emulator",
        )
    )
    mean = emulator.predict(x).mean
    for column, scale in ((0, 1e-12), (1, 1e15), (4, 1)):
        assert mean[:, column] / scale == pytest.approx(y.to_numpy(), abs=0.05)
    assert (mean[:, 2] == 2).all()
    assert np.corrcoef(mean[:, 3], y)[0, 1] > 0.85
    assert np.isnan(mean[:, 5]).all()
    assert len(emulator.validate().table) == 5
    assert emulator.predict(x.assign(idle=8.0)).outside.all()


def test_fewer_runs_than_inputs_gives_wide_error_bars():
    rng = np.random.default_rng(0)
    x = rng.random((508, 20))
    assert coverage(emulant.fit(x[:8], x[:8].sum(axis=1)), x[8:], x[8:].sum(axis=1)) > 0.8


@pytest.mark.parametrize(
    ("x", "y", "options", "cause"),
    [
        ([1, 2, np.inf, 4], [1, 2, 3, 4], {}, "'x1' is infinite in row 2"),
        ([1, 2, 3], [1, 2], {}, "3 rows and y has 2"),
        ([1, 2], [1, 2], {}, "needs 3"),
        ([1, 2, 3], [1, "two", 3], {}, "'two' in row 1"),
        ([1, 2, 3], [1, -2, 3], {"transform": "log"}, "zero or more"),
        ([1, 2, 3], [1, 2, 3], {"kernel": "matern5"}, "Did you mean 'matern52'"),
        ([1, 2, 3], [1, 2, 3], {"model": "treed", "kernel": "matern52"}, "does not apply"),
        (np.arange(10_001), np.arange(10_001), {}, "takes 10,000"),
    ],
)
def test_bad_input_names_its_cause(x, y, options, cause):
    with pytest.raises(InputError, match=cause):
        emulant.fit(x, y, **options)


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "stochtree", None)
    with pytest.raises(InputError, match=r"emulant\[trees\]"):
        emulant.fit(*wavy(20, 0), "bart")


def test_fit_and_predict_on_the_command_line(command, tmp_path):
    pd.concat(wavy(40, 0, noise=0), axis=1).to_csv(tmp_path / "runs.csv", index=False)
    out, _ = command(
        "fit",
        tmp_path / "runs.csv",
        "--inputs",
        "dose,age",
        "--outputs",
        "y",
        "--out",
        tmp_path / "e",
    )
    assert "can be believed" in out or "which is safe" in out
    (tmp_path / "new.csv").write_text("Age;Dose\n0,5;5\n0,5;50\n")
    out, err = command("predict", tmp_path / "e", tmp_path / "new.csv")
    table = pd.read_csv(io.StringIO(out))
    assert table["y"][0] == pytest.approx(3.5 + np.sin(3), abs=0.01)
    assert table["outside"].tolist() == [False, True]
    assert "(rows 3) are outside" in err


def test_bart_takes_a_single_input():
    x = np.linspace(0, 1, 30)
    predicted = emulant.fit(x, x > 0.5, "bart").predict([0.2, 0.8]).mean[:, 0]
    assert predicted == pytest.approx([0, 1], abs=0.15)
