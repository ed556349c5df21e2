"""Data that contradict the study, or each other, are refused or matched up by their labels."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from support import PLANE, plane, study

import emulant
from emulant import InputError, InputWarning

X = pd.DataFrame(np.random.default_rng(0).random((12, 2)), columns=["a", "b"])
Y = (3 * X.a + X.b).rename("y")
MIXED = np.random.default_rng(1).permutation(12)
POINT = {"a": 0.5, "b": 0.1}  # where y is 1.6


def at_point(x, y):
    return emulant.fit(x, y, "gp").predict(POINT).mean.item()


@pytest.mark.parametrize(
    ("x", "y", "note"),
    [
        (X, Y[MIXED], "matched by label"),
        (X, Y[MIXED].rename(None), "matched by label"),
        (X, {"y": Y[MIXED]}, "matched by label"),
        ({"a": X.a, "b": X.b[MIXED]}, Y, "matched by label"),
        (X[::-1], Y[MIXED], None),
        (pd.concat([X, X]), pd.concat([Y, Y]), None),
        (X.loc[MIXED], Y[MIXED].to_numpy(), None),
        (X[3:], Y[3:].reset_index(drop=True), "paired by position"),
    ],
)
def test_rows_are_paired_rightly_and_any_guess_is_named(x, y, note):
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert at_point(x, y) == pytest.approx(1.6, abs=0.01)
    said = [str(each.message) for each in caught if "labelled" in str(each.message)]
    assert [note in each for each in said] == [True] * bool(note)


@pytest.mark.parametrize(
    ("x", "y"),
    [
        (X.loc[MIXED], Y),  # These two cannot be told apart.
        (X.loc[MIXED], Y[MIXED].reset_index(drop=True)),
        (X[1:9], Y[4:]),
        (pd.concat([X, X]), pd.concat([Y[MIXED], Y])),
    ],
)
def test_rows_that_could_be_paired_in_two_ways_are_refused(x, y):
    with pytest.raises(InputError, match=r"X has the row labelled .* with \.loc"):
        emulant.fit(x, y)


def test_an_array_stays_in_order_beside_a_series_that_is_matched():
    with pytest.warns(InputWarning, match="matched by label"):
        emulator = emulant.fit(X, {"u": Y[MIXED], "v": Y.to_numpy()}, "gp")
    assert emulator.predict(POINT).mean[0] == pytest.approx(1.6, abs=0.01)


def test_a_point_is_read_by_its_labels():
    emulator, point = emulant.fit(X, Y, "gp"), pd.Series(POINT)[::-1]
    for given in (point, point.rename(7), [point], point.to_frame().T):
        assert emulator.predict(given).mean.item() == pytest.approx(1.6, abs=0.01)


@pytest.mark.parametrize(
    ("value", "same", "other"),
    [("new", "new", "old"), ("1", 1.0, 2), (20240101, 20240101.0, 20240301), (0.33333, 1 / 3, 0.3)],
)
def test_runs_at_another_value_of_a_fixed_parameter_are_refused(value, same, other):
    box, runs = PLANE | {"k": {"value": value}}, X.assign(y=Y, k=[same] * 11 + [other])
    assert emulant.optimize(None, box, minimize="y", runs=runs[:11]).value == Y[:11].min()
    for given in (runs, runs.set_index("k")):
        with pytest.raises(InputError, match="row 12, column 'k': the study fixes this"):
            emulant.optimize(None, box, minimize="y", runs=given)
    with pytest.raises(InputError, match="row 12, column 'k'"):
        emulant.project(plane, box, posterior=runs.drop(columns="y"))


def test_a_fraction_is_no_run_of_a_whole_number():
    box = PLANE | {"a": {"low": 0, "high": 1, "integer": True}}
    with pytest.raises(InputError, match=r"row 1, column 'a': .* not a whole number"):
        emulant.optimize(None, box, minimize="y", runs=X.assign(y=Y))


def test_results_told_for_another_fixed_value_are_refused(command, tmp_path):
    path, told = study(tmp_path, simulator=""), tmp_path / "told.csv"
    entries = '[parameters]\ndrug = { value = "new" }\non = { value = true }'
    path.write_text(path.read_text().replace("[parameters]", entries))
    done = pd.read_csv(io.StringIO(command("ask", path, "--points", 6)[0])).assign(y=1.0)
    done.assign(drug="old").to_csv(told, index=False)
    assert "column 'drug': run 1 was asked for at new" in command("tell", path, told, code=2)[1]
    done.to_csv(told, index=False)
    assert f"Recorded {len(done)} runs" in command("tell", path, told)[0]


@pytest.mark.parametrize("levels", ['["1", "2"]', '["none", 2]', "[true, false]"])
def test_levels_are_told_back_whatever_they_look_like(command, tmp_path, levels):
    path, told = study(tmp_path, simulator=""), tmp_path / "told.csv"
    entry = f"[parameters]\nk = {{ levels = {levels} }}"
    path.write_text(path.read_text().replace("[parameters]", entry))
    done = pd.read_csv(io.StringIO(command("ask", path, "--points", 6)[0])).assign(y=1.0)
    done.assign(k=done.k[0]).to_csv(told, index=False)
    assert "its parameters are not those of run" in command("tell", path, told, code=2)[1]
    done.to_csv(told, index=False)
    assert f"Recorded {len(done)} runs" in command("tell", path, told)[0]


def test_series_in_one_entry_are_matched_by_label():
    low, high = pd.Series({"young": 0, "old": 10}), pd.Series({"old": 11, "young": 1})
    design = emulant.design({"k": {"low": low, "high": high}}, 4)
    assert (design.max() < [1, 11]).all()
    value = pd.Series([0.0, 5.0], pd.Index([1, 2], name="time"))
    target = {"y": {"value": value, "sd": pd.Series({2: 5.0, 1: 0.1})}}
    runs = X.assign(**{"y[1]": 0.0, "y[2]": 0.0})
    assert emulant.optimize(None, PLANE, target, runs=runs).value == pytest.approx(1)


def test_points_to_add_to_are_read_by_their_labels():
    expected = emulant.design(PLANE, 3, existing=X)
    assert emulant.design(PLANE, 3, existing=[row[::-1] for _, row in X.iterrows()]).equals(
        expected
    )
    with pytest.warns(InputWarning, match="matched by label"):
        assert emulant.design(PLANE, 3, existing={"b": X.b, "a": X.a[MIXED]}).equals(expected)
    with pytest.raises(InputError, match="two columns"):
        emulant.design(PLANE, 3, existing=pd.concat([X, X.a], axis=1))


def test_held_out_runs_are_matched_by_label():
    emulator = emulant.fit(X, Y, "gp")
    with pytest.warns(InputWarning, match="matched by label"):
        assert emulator.validate(X, Y[MIXED]).table.equals(emulator.validate(X, Y).table)


def test_an_emulator_of_an_array_says_that_it_takes_named_columns_in_order():
    with pytest.warns(InputWarning, match="b, a are taken in order"):
        emulant.fit(X.to_numpy(), Y, "gp").predict(X[["b", "a"]])


def test_points_that_contradict_the_study_are_refused():
    box, points = PLANE | {"k": {"value": "new"}}, X.assign(k="old")
    with pytest.raises(InputError, match="existing, row 1, column 'k'"):
        emulant.design(box, 3, existing=points)
    with pytest.raises(InputError, match="candidates, row 1, column 'k'"):
        emulant.emulate(plane, box, candidates=points)
    with pytest.raises(InputError, match=r"Row 4 of existing .* 'k' cannot take, 'old'"):
        emulant.design(box | {"k": {"levels": ["new", "both"]}}, 3, existing=points[4:])
