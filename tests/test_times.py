"""Every spelling of data against every spelling of a simulator: the right values, or a refusal."""

import datetime as dt
import itertools
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import cli, write

import emulant
from emulant import InputError, InputWarning
from emulant.files.target_tables import load_targets
from emulant.problem import times
from emulant.problem.readings import readings
from emulant.problem.runs import Run
from emulant.problem.target_specs import parse_targets
from emulant.running.layout import BadResultError, Layout
from emulant.running.results import to_outcome
from emulant.study.loop import require_outputs

pytestmark = pytest.mark.filterwarnings("ignore::emulant.InputWarning")


def read(folder, table, **keys):
    path = write(folder / "data.csv", table) if isinstance(table, str) else table
    return parse_targets(load_targets({"y": {"file": path, "sd": 1, **keys}}, folder))


def misses(targets, result):
    outcome = to_outcome(result, Layout.of(targets).needing(targets.required))
    require_outputs(Run(1, "calibrate", 1, 1, 1, 0, {}, 1, outcome), targets.required)
    sources = [parts for each in targets.outputs for parts in each.sources]
    return [sum(outcome.outputs[name] for name in parts) for parts in sources] - targets.value


@dataclass(frozen=True)
class ModelDate:
    """As cftime's dates are."""

    moment: dt.datetime
    calendar: str = "noleap"

    def timetuple(self):
        return self.moment.timetuple()


def by_days(days, values):
    yield {"date": days, "y": values}
    yield {"date": days.strftime("%Y-%m-%d").tolist(), "y": values}
    yield {"date": days.strftime("%d %B %Y").tolist(), "y": values}
    yield {"time": days.to_numpy(), "y": values}
    yield {"date": [ModelDate(day) for day in days], "y": values}
    yield pd.DataFrame({"y": values}, days.to_period("D"))
    yield {"y": pd.Series(values, days.tz_localize("Asia/Tokyo"))}


def daily(rng):
    days = pd.date_range(dt.date(rng.integers(1700, 2200), rng.integers(1, 13), 1), periods=60)
    values, at = rng.normal(size=60), np.sort(rng.choice(60, rng.integers(2, 9), replace=False))
    seen = days[at]
    forms = "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%B %d, %Y", "%Y%m%d"
    tables = [({"Date": seen.strftime(form)}, {}) for form in forms]
    tables.append(({"when": seen.strftime("%a %d %b %Y")}, {}))
    tables.append(({"YEAR": seen.year, "Month": seen.month, "day": seen.day}, {}))
    tables.append(({"day": seen.day, "month": seen.strftime("%b"), "yr": seen.year}, {}))
    tables.append(({"year": seen.year, "DOY": seen.dayofyear}, {}))
    tables += [({"date": seen}, {})] * (seen[0].year > 1900)
    return tables, values[at], list(by_days(days, values))


def hourly(rng):
    """Across the autumn's change of the clock."""
    hours = pd.date_range("2023-10-28 12:00", periods=30, freq="h", tz="UTC")
    values, at = rng.normal(size=30), np.sort(rng.choice(30, rng.integers(5, 28), replace=False))
    zones = "UTC", "Europe/Berlin", "America/New_York", "Asia/Kolkata"
    tables = [({"time": [each.isoformat() for each in hours[at].tz_convert(z)]}, {}) for z in zones]
    local = hours[at].tz_convert("Europe/London")
    tables.append(({"datetime": local.strftime("%d/%m/%Y %I:%M %p %z")}, {}))
    tables.append(({"time": hours[at].strftime("%Y-%m-%d %H:%M:%S UTC")}, {}))
    results = [{"y": pd.Series(values, hours.tz_convert(zone))} for zone in zones]
    results.append({"time": hours.strftime("%Y-%m-%dT%H:%M:%SZ").tolist(), "y": values})
    return tables, values[at], results


def local_hours(rng):
    hours = pd.date_range("2021-03-30", periods=80, freq="30min")
    values, at = rng.normal(size=80), np.sort(rng.choice(80, 9, replace=False))
    seen = hours[at]
    parts = {name: getattr(seen, name) for name in ("year", "month", "day", "hour", "minute")}
    split = {"date": seen.strftime("%Y-%m-%d"), "time": seen.strftime("%H:%M")}
    tables = [parts, split, {"time": seen}, {"time": seen.strftime("%m/%d/%Y %H:%M")}]
    results = [{"time": hours, "y": values}, {"y": pd.Series(values, hours.to_period("min"))}]
    return [(each, {}) for each in tables], values[at], results


def elapsed(rng):
    hours = np.arange(1, 500) / 10
    values, at = rng.normal(size=499), np.sort(rng.choice(499, 8, replace=False))
    seen, spans = hours[at], pd.to_timedelta(hours, "h").round("s")
    tables = [{"Time (h)": seen}, {"time_min": (60 * seen).round()}, {"HOURS": seen}]
    tables += [{"time": [f"{each} h" for each in seen]}, {"time": spans[at].astype(str)}]
    tables.append({"days": (seen / 24).round(4)})
    results = [{"hours": hours.astype("float32"), "y": values}, {"day": hours / 24, "y": values}]
    results += [pd.DataFrame({"y": values}, spans), {"elapsed": spans.to_numpy(), "y": values}]
    results.append({"y": pd.Series(values, pd.Index(np.cumsum([6.0] * 499), name="minutes"))})
    return [(each, {}) for each in tables], values[at], results


def spellings_of(kind, starts):
    """Each table's time columns, with the keys that settle them."""
    year, middle = starts.year, starts + pd.Timedelta(days=3)
    if kind in ("W-SUN", "W-SAT"):  # A week is numbered by the year that has four of its days.
        year, week = middle.year, (middle.dayofyear - 1) // 7 + 1
        keys = {"weeks": "iso" if kind == "W-SUN" else "mmwr"}
        yield {"YEAR": year, "WEEK": week}, keys
        yield {"week": [f"{y}-W{w:02}" for y, w in zip(year, week, strict=True)]}, keys
        yield {"date": [f"Week {w} {y}" for y, w in zip(year, week, strict=True)]}, keys
        if kind == "W-SAT":
            yield {"epiweek": 100 * year + week}, {}
            yield {"MMWR Year": year, "MMWR Week": week}, {}
    elif kind == "M":
        yield from (({"month": starts.strftime(f)}, {}) for f in ("%Y-%m", "%b %Y", "%YM%m"))
        yield {"year": year, "month": starts.month}, {}
    elif kind == "Q":
        yield from (
            ({"quarter": starts.to_period("Q").strftime(f)}, {}) for f in ("%YQ%q", "Q%q %Y")
        )
        yield {"Year": year, "Quarter": starts.quarter}, {}
    elif kind == "half":
        yield {"period": [f"{each.year}-H{each.month // 7 + 1}" for each in starts]}, {}
        yield {"year": year, "half": starts.month // 7 + 1}, {}
    else:
        keys = {"year_starts": 10}
        yield {"water_year": year + 1}, keys
        yield from (({"year": [f.format(y + 1) for y in year]}, keys) for f in ("FY{}", "WY {}"))
        yield {"season": [f"{y}/{(y + 1) % 100:02}" for y in year]}, keys
        yield {"season": [f"{y}–{y + 1}" for y in year]}, keys


def periods(rng, kind, period, summed):
    first = f"{rng.integers(2000, 2030)}-12-10"
    own = pd.period_range(first, periods=8, freq="Q" if kind == "half" else kind)
    edges = pd.DatetimeIndex([*own.start_time, (own[-1] + 1).start_time])
    edges = edges[1::2] if kind == "half" else edges
    days = pd.date_range(edges[0], edges[-1], inclusive="left")
    values = rng.normal(size=len(days))
    totals = np.add.reduceat(values, (edges[:-1] - edges[0]).days)
    keys = {"period": period} if summed else {}
    tables = [(table, own | keys) for table, own in spellings_of(kind, edges[1:-1])]
    if summed:
        return tables, totals[1:], list(by_days(days, values))[::3]
    results = [
        {"date": ends, "y": totals} for ends in (edges[:-1], edges[1:] - pd.Timedelta(days=1))
    ]
    return tables, totals[1:], results + [{"y": pd.Series(totals, own)} for _ in {kind} - {"half"}]


KINDS = {"W-SUN": "week", "W-SAT": "week", "M": "month", "Q": "quarter", "half": "half"}
CASES = {each.__name__: each for each in (daily, hourly, local_hours, elapsed)}
for (kind, period), summed in itertools.product((KINDS | {"Y-SEP": "year"}).items(), (0, 1)):
    CASES[f"{kind} {summed}"] = lambda rng, how=(kind, period, summed): periods(rng, *how)


@pytest.mark.parametrize("name", CASES)
def test_every_spelling_meets_every_other_or_is_refused(name, tmp_path):
    met, refusals = 0, []
    for seed, suffix in enumerate(["csv", "xlsx", "csv"]):
        tables, seen, results = CASES[name](np.random.default_rng([seed, len(name)]))
        for columns, keys in tables:
            frame, path = pd.DataFrame({**columns, "y": seen}), tmp_path / f"data.{suffix}"
            (frame.to_csv if suffix == "csv" else frame.to_excel)(path, index=False)
            try:
                targets = read(tmp_path, path, **keys)
            except InputError as error:
                refusals.append(str(error))
                continue
            for result in results:
                assert misses(targets, result) == pytest.approx(0 * seen, abs=1e-9), columns
                met += 1
    assert all("could be" in each for each in refusals), refusals
    assert met > 3 * len(refusals)


def test_the_wrong_kind_of_week_is_seen_to_miss(tmp_path):
    """The control of the test above."""
    tables, seen, results = periods(np.random.default_rng(0), "W-SAT", "week", True)
    frame = pd.DataFrame({**tables[0][0], "y": seen})
    targets = read(tmp_path, frame[frame.WEEK.between(1, 3)], period="week", weeks="iso")
    assert np.abs(misses(targets, results[0])).max() > 0.5


@pytest.mark.parametrize(
    ("table", "keys", "cause"),
    [
        ("season,y\n2009-10,1\n2010-11,2\n", {}, "could be 2009-10 or 2009/2010"),
        ("season,y\n2019/20,1\n2020/21,2\n", {"period": "year"}, "year_starts = 10"),
        ("week,y\n2021-W52,1\n2021-W53,2\n", {}, "no 2021-W53 in iso or mmwr"),
        ("x,y\n2,1\n7,2\n14,1\n", {}, 'could be the time.*time = "x"'),
        ("date,y\n2024-01-05,1\n", {"weeks": "mmwr"}, "weeks applies only to numbered weeks"),
        ("time,y\n2024-01-05T10:00Z,1\n2024-01-05T11:00,1\n", {}, "only some times have an offset"),
        ("year,day,y\n2020,1,3\n2020,2,4\n", {"columns": {"time": "year"}}, "differ in 'day'"),
        ("date,y\n2023-T1,1\n2023-T2,1\n", {}, "'2023-T1' is not a date"),
    ],
)
def test_times_that_nothing_settles_are_refused_with_the_key(tmp_path, table, keys, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, table, **keys)


def test_durations_need_the_datas_unit_unless_they_are_whole_days(tmp_path):
    result = pd.DataFrame({"y": np.arange(100.0)}, pd.to_timedelta(np.arange(100), "h"))
    with pytest.raises(BadResultError, match="time_unit"):
        misses(read(tmp_path, "time,y\n1,1\n2,2\n"), result)
    assert not misses(read(tmp_path, "time,y\n1,1\n2,2\n", time_unit="hours"), result).any()
    assert not misses(read(tmp_path, "time,y\n1,24\n2,48\n"), result[::24]).any()


def test_numbers_meet_as_far_as_they_were_written_and_no_further(tmp_path):
    result = {"time": 2020 + np.arange(24) / 12, "y": np.arange(24.0)}
    assert not misses(read(tmp_path, "year,y\n2020.083,1\n2020.167,2\n2020.5,6\n"), result).any()
    with pytest.raises(InputError, match="does not return"):
        misses(read(tmp_path, "year,y\n2020.085,1\n2020.167,2\n2020.5,6\n"), result)


def test_dates_far_from_today_keep_their_year():
    for label in ("0541-07-15", "1666-06-18", "2500-01-01"):
        assert str(times.for_axis(times.read_times([label], ""))[0]).startswith(label)


@pytest.mark.parametrize("gap", ["-999", "-9999.0", "-99.99", "9999", "1e20", "--", "M", "Ice"])
def test_a_code_for_a_gap_is_never_data(tmp_path, gap):
    with pytest.warns(InputWarning, match="missing value"):
        targets = read(tmp_path, f"day,y\n1,3.5\n2,{gap}\n3,4\n")
    assert targets.names == ["y[1]", "y[3]"]
    assert len(read(tmp_path, "day,y\n1,870\n2,999\n3,1200\n")) == 3


@pytest.mark.parametrize(
    "table",
    [
        "ID,TIME,AMT,y,EVID\n1,0,50,0,1\n1,2,0,9,0\n1,6,0,7,0\n",
        "agency\ttime\ty\ty_cd\n5s\t20d\t14n\t10s\nGOV\t2\t9\tA\nGOV\t6\t7\tA\n",
        "time,y\nhours,mg/L\n2,9\n6,7\n",
        "time;y;load\n2;9;1204,5\n6;7;1388,2\n",
        "age,y\n2,9\n6,7\n",
        "time,y,Flag\n2,9,A\n4,0,M\n6,7,\n",
        "TIME,AMT,DV\n0,50,0\n2,0,9\n6,0,7\n",
    ],
)
def test_only_the_measurements_of_an_export_are_read(tmp_path, table):
    targets = read(tmp_path, table)
    assert dict(zip(targets.names, targets.value, strict=True)) == {"y[2]": 9, "y[6]": 7}


def test_a_series_meets_its_output_in_any_case_unless_both_are_returned(tmp_path):
    targets = read(tmp_path, "time,y\n2,9\n6,7\n")
    assert not misses(targets, {"Y": [9, 7]}).any()
    assert not misses(targets, {"Y": [0, 0], "y": [9, 7]}).any()


def test_a_table_of_runs_meets_the_data_at_the_same_moments():
    hours = pd.date_range("2024-03-05", periods=24, freq="h", tz="UTC")
    levels = np.linspace(-3, 3, 15)
    runs = pd.concat(pd.DataFrame({"a": a, "time": hours, "y": np.arange(24) + a}) for a in levels)
    data = {"times": hours[9:11].tz_convert("Europe/Berlin"), "value": [9, 10], "sd": 0.2}
    found = emulant.calibrate(None, {"a": [-3, 3]}, {"y": data}, runs=runs)
    assert found.posterior(500).a.median() == pytest.approx(0, abs=0.1)  # By the wall it is −1.


def test_hours_beside_dates_and_one_row_of_numbers(tmp_path):
    hourly = read(tmp_path, "date,hour,y\n2020-01-13,1,3\n2020-01-13,2,4\n")
    assert hourly.names == ["y[2020-01-13T01:00:00]", "y[2020-01-13T02:00:00]"]
    write(tmp_path / "one.csv", "peak,days\n298,14\n")
    assert list(load_targets({"file": "one.csv", "sd": 1}, tmp_path)) == ["peak", "days"]


def test_a_column_for_each_month_is_one_series(tmp_path):
    months = pd.date_range("1950", periods=12, freq="MS").strftime("%b")
    table = pd.DataFrame(np.arange(24).reshape(2, 12), columns=months).assign(YEAR=[1950, 1951])
    targets = read(tmp_path, table)
    assert (targets.names[14], targets.value[14]) == ("y[1951-03]", 14)


def test_limits_and_intervals_mean_the_same_in_a_study_and_in_a_table(tmp_path):
    write(tmp_path / "limits.csv", "name,low,high\na,5,1e99\n")
    write(tmp_path / "interval.csv", "name,value,low,high\na,50,40,60\n")
    for file, spec in (
        ("limits", {"low": 5}),
        ("limits", {"low": 5, "high": 1e99}),
        ("interval", {"ci": [40, 60]}),
    ):
        filed, stated = (
            parse_targets(t) for t in (load_targets(f"{file}.csv", tmp_path), {"a": spec})
        )
        assert filed.usual_errors.sd_above == pytest.approx(stated.usual_errors.sd_above)
        assert filed.value == stated.value


def test_a_column_that_the_model_does_not_return_is_left_out_and_a_named_one_is_not():
    def simulate(p):
        return {"day": [1, 2, 3], "cases": [p["a"]] * 3}

    table = pd.DataFrame({"day": [1, 2, 3], "cases": 2, "CASES_SD": 0.1, "tests": 9, "tests_sd": 1})
    with pytest.warns(InputWarning, match="does not return 'tests', so that is left out"):
        found = emulant.calibrate(simulate, {"a": [0, 4]}, table)
    assert found.posterior(1000).a.std() == pytest.approx(0.1 / 3**0.5, rel=0.1)
    with pytest.raises(InputError, match="Rename the target"):
        emulant.calibrate(simulate, {"a": [0, 4]}, {n: {"file": table} for n in ("cases", "tests")})


def test_a_series_is_described_as_it_was_read(tmp_path):
    table = "year,week,y\n2025,52,1\n2025,53,2\n2026,1,\n2026,2,4\n"
    (row,) = readings(read(tmp_path, table, period="week"))
    assert list(row.values())[1:8] == [3, "2025-EW52", "2026-EW02", "a week (MMWR)", 1, 1, "normal"]
    assert row["against"].endswith("from 2025-12-21 to 2025-12-27")


@pytest.mark.slow
def test_a_study_that_an_earlier_release_read_otherwise_is_told_so(tmp_path):
    for changed in (False, True):
        folder = shutil.copytree(
            Path(__file__).parent / "stored" / "c123128", tmp_path / str(changed)
        )
        if changed:
            curve = folder / "curve.csv"
            write(curve, curve.read_text() + "9,1.0,0.1\n")
        said = cli("emulate", folder / "study.toml", "--workers", 1)[1]
        assert ("not as an earlier release read them" in said) == changed
