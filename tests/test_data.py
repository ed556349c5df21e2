"""Data as modellers hold them, lined up with what simulators return."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import write

import emulant
from emulant import InputError, InputWarning
from emulant.files.target_tables import load_targets
from emulant.problem.target_specs import parse_targets
from emulant.problem.times import read_times
from emulant.running.layout import Layout
from emulant.running.results import to_outcome

MARCH = pd.date_range("2024-03-01", periods=21)


def read(tmp_path, text, **keys):
    write(tmp_path / "t.csv", text)
    targets = parse_targets(load_targets({"file": "t.csv", **keys}, tmp_path))
    return targets, dict(zip(targets.names, targets.value, strict=True))


@pytest.mark.parametrize(
    "spelling",
    ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y", "%Y/%m/%d", "%F %T"],
)
def test_dates_are_read_in_their_usual_spellings(spelling):
    assert read_times(MARCH.strftime(spelling), "") == list(MARCH.strftime("%F"))


def test_an_ambiguous_day_and_month_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"t.csv.*'01/03/2024' could be 2024-03-01 or 2024-01-03"):
        read(tmp_path, "date,cases\n01/03/2024,1\n02/03/2024,2\n")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "date,cases,deaths\n2024-03-02,5,\n2024-03-01,3,0\n",
            {"cases[2024-03-01]": 3, "cases[2024-03-02]": 5, "deaths[2024-03-01]": 0},
        ),
        ("year,week,cases\n2020,53,4\n2021,1,6\n", {"cases[2020-W53]": 4, "cases[2021-W01]": 6}),
        ("year,deaths\n2000,4\n2001,NA\n2002,6\n", {"deaths[2000]": 4, "deaths[2002]": 6}),
        (
            "year,name,age,sex,value\n2020,cancers,15,f,4\n2020,cancers,20,f,6\n",
            {"cancers_15_f[2020]": 4, "cancers_20_f[2020]": 6},
        ),
        (
            "day,sex,cases\n1,f,4\n1,m,5\n2,f,6\n",
            {"cases_f[1]": 4, "cases_f[2]": 6, "cases_m[1]": 5},
        ),
    ],
)
def test_wide_and_long_tables_with_gaps_and_strata(tmp_path, text, expected):
    assert read(tmp_path, text)[1] == expected


def test_a_relative_sd_is_a_share_of_each_value(tmp_path):
    in_column = read(tmp_path, "name,value,sd\npeak,300,10%\ndeaths,5000,5%\n")[0]
    assert in_column.usual_errors.sd == pytest.approx([30, 250])
    for_all = read(tmp_path, "day,cases\n1,40\n2,70\n", sd="10%")[0]
    assert for_all.usual_errors.sd == pytest.approx([4, 7])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,cases\n2024-03-01,3\n2024-03-02,-1\n", "row 3.*needs a count, not -1"),
        ("date,cases\n2024-03-01,2.5\n", "row 2.*needs a count, not 2.5"),
        ("date,cases\n2024-03-01,3\n2024-02-30,4\n", "'2024-02-30' is not a date"),
    ],
)
def test_bad_counts_and_dates_are_refused_by_row(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"t.csv.*{cause}"):
        read(tmp_path, text, likelihood="poisson")


@pytest.mark.parametrize(
    "result",
    [
        pd.DataFrame({"date": MARCH, "y": MARCH.day}),
        pd.DataFrame({"y": MARCH.day}, MARCH)[::-1],
        {"y": pd.Series(MARCH.day, MARCH)},
        {"y": {each.date(): each.day for each in MARCH}},
        {"day": range(21), "date": list(MARCH.strftime("%d %b %Y")), "y": np.arange(1, 22)},
    ],
)
def test_a_series_is_lined_up_by_its_own_dates(result):
    targets = parse_targets({"y": {"times": ["2024-03-09", "2024-03-04"], "value": [0, 0]}})
    outputs = to_outcome(result, Layout.of(targets)).outputs
    assert (outputs["y[2024-03-04]"], outputs["y[2024-03-09]"]) == (4, 9)


def test_a_targets_unnamed_index_is_not_dropped_in_silence():
    def names(value):
        return parse_targets(load_targets({"y": {"value": value, "sd": 1}}, Path())).names

    observed = pd.Series([10.0, 20.0], [5, 10])
    with pytest.warns(InputWarning, match=r"'y' is taken at times 1 to 2, since its index \(5"):
        assert list(names(observed)) == ["y[1]", "y[2]"]
    with warnings.catch_warnings(action="error"):
        assert list(names(observed.rename_axis("time"))) == ["y[5]", "y[10]"]
        assert list(names(observed.reset_index(drop=True))) == ["y[1]", "y[2]"]
    with pytest.raises(InputError, match=r"list both, as in times = "):
        names(observed.to_dict())


def test_strata_are_lined_up_by_their_labels(tmp_path):
    targets = read(tmp_path, "year,age,sex,y\n2020,15,f,0\n2020,20,f,0\n2021,15,f,0\n")[0]
    rows = [
        (sex, age, year, age + year) for sex in "mf" for age in (20, 15) for year in (2020, 2021)
    ]
    result = pd.DataFrame(rows, columns=["sex", "age", "year", "y"])
    outputs = to_outcome(result, Layout.of(targets)).outputs
    assert [outputs[name] for name in targets.names] == [2035, 2036, 2040]


def daily(params):
    return pd.DataFrame({"date": MARCH, "cases": params["k"] * MARCH.day})


@pytest.mark.parametrize(
    ("keys", "totals"),
    [
        ({"times": ["2024-03-07", "2024-03-14"], "period": "week"}, [28, 77]),
        ({"times": ["2024-03-07", "2024-03-14"], "period": 7, "period_starts": True}, [70, 119]),
        ({"times": ["2024-W10", "2024-W11"], "period": "week"}, [49, 98]),
    ],
)
def test_totals_over_a_period_are_compared_with_summed_days(keys, totals):
    target = {"cases": {"value": 2 * np.array(totals), "sd": 1, **keys}}
    assert emulant.optimize(daily, {"k": [1, 5]}, target, budget=5).best["k"] == pytest.approx(
        2, 0.01
    )


def test_weekly_counts_that_may_be_totals_are_mentioned():
    with pytest.warns(InputWarning, match='period = "week"'):
        parse_targets({"cases": {"times": MARCH[::7], "value": [3, 4, 5]}})


def test_times_that_the_simulator_never_reaches_are_refused_after_one_run():
    calls, data = [], pd.DataFrame({"date": MARCH + pd.Timedelta(days=5), "cases": 1})
    with pytest.raises(InputError, match=r"cases\[2024-03-22\].*2024-03-01 to 2024-03-21"):
        emulant.calibrate(lambda p, seed: calls.append(p) or daily(p), {"k": [1, 5]}, data)
    assert len(calls) == 1


@pytest.mark.parametrize(("side", "low", "high"), [("low", 0.7, 1), ("high", 0, 0.7)])
@pytest.mark.parametrize("length", [0, 20])
def test_a_one_sided_limit_cuts_one_side_alone(side, low, high, length):
    def model(params):
        return {"y": params["k"], "other": np.full(20, params["z"])}

    targets = {"y": {side: 0.7}} | ({"other": {"value": [0.5] * 20, "sd": 9}} if length else {})
    found = emulant.calibrate(model, {"k": [0, 1], "z": [0, 1]}, targets, waves=1, confirm=0)
    assert found.volume == pytest.approx(high - low, abs=0.06)
    assert (
        stats.kstest(found.posterior(1000).k, stats.uniform(low, high - low).cdf).statistic < 0.06
    )


def test_optimize_allows_for_correlated_errors_of_unknown_size():
    times, rng = np.arange(12), np.random.default_rng(3)
    shape = np.exp(-np.abs(times - times[:, None]) / 5)
    observed, weights = rng.multivariate_normal(2 * times, shape), np.linalg.solve(shape, times)
    exact, naive = weights @ observed / (weights @ times), times @ observed / (times @ times)
    target = {"value": observed, "sd": {"low": 0.1, "high": 9}, "correlation_time": 5}
    found = emulant.optimize(
        lambda p: {"y": p["k"] * times}, {"k": [0, 5]}, {"y": target}, budget=7
    )
    assert abs(found.best["k"] - exact) < abs(naive - exact) / 10
    assert found.value == pytest.approx(12, rel=0.05)  # At the likeliest sd, χ² is the count.


def test_check_forecasts_runs_and_time_and_refuses_what_calibrate_would(command, tmp_path):
    write(tmp_path / "data.csv", "date,cases\n2024-03-01,3\n2024-03-02,5\n")
    write(tmp_path / "m.py", 'def f(p):\n    return {"cases": [p["k"], 2 * p["k"]]}\n')
    rest = '\n[simulator]\npython = "m.py:f"\n[parameters]\nk = [1, 5]\n[calibrate]\nbudget = 99\n'
    path = write(tmp_path / "s.toml", 'targets = "data.csv"' + rest)
    assert "it is deterministic" in command("check", path, code=2)[1]
    write(path, 'targets = { file = "data.csv", likelihood = "poisson" }' + rest)
    assert (
        "to 99 runs. At this run's pace, on 3 workers" in command("check", path, "--workers", 3)[0]
    )


@pytest.mark.parametrize(
    ("days", "said"),
    [
        ((1, 2, 3, 5), "4 values from 2024-03-01 to 2024-03-05; step 1 day; 1 gap;"),
        ((1, 3, 5, 7), "4 values from 2024-03-01 to 2024-03-07; step 2 days; 0 gaps;"),
    ],
)
def test_check_says_how_a_series_was_read(command, tmp_path, days, said):
    write(tmp_path / "data.csv", "date,cases\n" + "".join(f"2024-03-0{day},3\n" for day in days))
    write(tmp_path / "m.py", 'def f(p, seed):\n    return {"cases": [seed % 7] * 4}\n')
    study = 'targets = "data.csv"\n[simulator]\npython = "m.py:f"\n[parameters]\nk = [1, 5]\n'
    assert said in command("check", write(tmp_path / "s.toml", study))[0]
