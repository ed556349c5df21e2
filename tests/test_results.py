"""One result, in every form that a simulator may give it, is the same numbers."""

import json
from collections import deque, namedtuple
from dataclasses import make_dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import emulant
from emulant.problem.target_specs import parse_targets
from emulant.running.command_output import read_output
from emulant.running.layout import BadResultError, Layout
from emulant.running.results import to_outcome

NUMBERS = st.floats(-1e9, 1e9, allow_nan=False)
DAYS = st.lists(st.integers(0, 40), min_size=2, max_size=5, unique=True)
GROUPS = ("young", "old")


def needing(*names, **targets):
    layout = Layout.of(parse_targets(targets)) if targets else Layout()
    return layout.needing([*names, *(parse_targets(targets).required if targets else ())])


def printed(text, layout=None):
    return read_output(text, "stdout.txt", True, layout or Layout())


def series_forms(days, values):
    columns, frame = {"day": days, "y": values}, pd.DataFrame({"day": days, "y": values})
    array, rows = xr.DataArray(values, {"time": days}), frame.to_dict("records")
    left_over = frame.set_axis(np.arange(len(days)) + 7)
    yield from (columns, frame, rows, left_over, frame.set_index("day"), frame.to_records(False))
    yield from (SimpleNamespace(**columns), namedtuple("Result", columns)(**columns))
    yield make_dataclass("Result", columns)(**columns)
    yield {"day": left_over.day, "y": left_over.y}
    yield {"day": deque(days), "y": tuple(values), "note": "fine", "grid": np.eye(7)}
    yield from ({"y": pd.Series(values, np.array(days))}, pd.Series(values, days, name="y"))
    yield from ({"y": dict(zip(days, values, strict=True))}, {"y": {"t": days, "value": values}})
    yield from ({"y": array}, array.rename("y"), xr.Dataset({"y": array}))
    yield frame.astype({"y": "Float64"})
    yield frame.melt("day")


@settings(max_examples=15)
@given(DAYS, st.lists(NUMBERS, min_size=5, max_size=5))
def test_a_series_is_the_same_in_every_container(days, values):
    expected = {f"y[{day}]": value for day, value in zip(days, values, strict=False)}
    for result in series_forms(days, values[: len(days)]):
        for layout in (Layout(), needing(y={"times": days, "value": [1] * len(days), "sd": 1})):
            outcome = to_outcome(result, layout)
            assert (outcome.outputs, outcome.error) == (expected, None), result


@settings(max_examples=15)
@given(DAYS, st.lists(NUMBERS, min_size=5, max_size=5))
def test_a_series_is_the_same_however_it_is_printed(days, values):
    frame = pd.DataFrame({"step": days, "y": values[: len(days)]})
    rows, long = frame.to_dict("records"), frame.melt("step")
    texts = [
        *(frame.to_csv(index=False, sep=sep) for sep in ",\t "),
        *(long[list(order)].to_csv(index=False) for order in (long.columns, long.columns[::-1])),
        *(json.dumps(rows, indent=indent) for indent in (None, 0, 2)),
        "\n".join(map(json.dumps, rows)),
        json.dumps(frame.to_dict("list")),
    ]
    for text in texts:
        for whole in (text, f"Loading the model\n{text}\nDone"):
            assert printed(whole).outputs == {f"y[{r['step']}]": r["y"] for r in rows}, whole


@settings(max_examples=15)
@given(st.lists(NUMBERS, min_size=4, max_size=4))
def test_strata_are_the_same_in_every_container(values):
    grid = np.reshape(values, (2, 2))
    array = xr.DataArray(grid, {"year": [2001, 2000], "band": list(GROUPS)})
    wide, long = array.to_pandas(), array.to_dataframe("y")
    expected = {f"y_{band}[{year}]": wide[band][year] for band in GROUPS for year in (2000, 2001)}
    for result in (
        *({"y": each} for each in (array, array.T, wide, wide.to_dict(), long.y)),
        *(long, long.reset_index(), xr.Dataset({"y": array}), pd.concat({"y": wide}, axis=1)),
    ):
        assert to_outcome(result, Layout()).outputs == expected, result
    assert printed(long.to_csv(), needing(*expected)).outputs == expected


@pytest.mark.parametrize(
    "gapped",
    [
        np.ma.array([1.0, 9.0, 3.0], mask=[0, 1, 0]),
        [1, None, 3],
        [1, np.ma.masked, 3],
        pd.Series([1, pd.NA, 3], dtype="Int64"),
    ],
)
def test_what_is_missing_fails_a_run_only_if_it_is_needed(gapped):
    spare, needed = (to_outcome({"y": gapped}, needing(name)) for name in ("y[3]", "y[2]"))
    assert spare.outputs == needed.outputs == {"y[1]": 1, "y[3]": 3}
    assert (spare.error, needed.error) == (None, "The simulator returned y[2] = nan.")


@pytest.mark.parametrize(
    "odd", ["ok", np.eye(3), [[1], [2, 3]], {1, 2}, 1j, object(), np.zeros(30_000), [], {}]
)
def test_what_is_not_understood_is_refused_or_else_left_out_by_name(odd):
    outcome = to_outcome({"odd": odd, "y": 2}, needing("y"))
    assert (outcome.outputs, outcome.error, outcome.unread[0][0]) == ({"y": 2}, None, "odd")
    with pytest.raises(BadResultError, match="Output 'odd'"):
        to_outcome({"odd": odd, "y": 2}, needing("odd"))


def test_one_name_cannot_stand_for_two_outputs():
    with pytest.raises(BadResultError, match="Two outputs have the name 'y_old'"):
        to_outcome({"y": {"old": 1}, "y_old": 2}, needing("y_old"))


@pytest.mark.parametrize(
    "text",
    [
        "y = 1\ny = *****\n",
        "y = 1\ny = NaN\n",
        "y = 1\ny =\n",
        "y = 1\ny = 2.5.1\n",
        '{"y": 1}\n{"y": 2, "z"',
        '{"y": 1}\n{"y": null}\n',
        "y z\n1 2\nagain\ny z\n**** 2\n",
        "y z\n1 2\nagain\ny z\n",
    ],
)
def test_an_earlier_value_never_stands_in_for_a_last_that_cannot_be_read(text):
    try:
        outcome = printed(text, needing("y"))
    except BadResultError:
        return
    assert "y" not in outcome.outputs


@pytest.mark.parametrize(
    ("text", "outputs"),
    [
        ("y = 512\n   user  system elapsed \n  0.120   0.010   0.131 \n", {"y": 512}),
        ("y = 512\nsolver calls\n3 4\n", {"y": 512}),
        ('{"y": 512, "status": "ok"}\n{"log": "closing", "level": 2}\n', {"y": 512}),
        ('{"t": 1, "y": 3}\n{"t": 2, "y": 512}\n', {"y": 512, "t": 2}),
        ('y = 1\n[1] "y = 512"\n', {"y": 512}),
        ("y = 1\ny = 512 cases\n", {"y": 512}),
        ("output,mean,sd\ny,512,15\nz,1,2\n", {"y": 512, "z": 1, "sd_y": 15, "sd_z": 2}),
    ],
)
def test_the_result_is_found_among_other_things_that_are_printed(text, outputs):
    assert printed(text, needing("y")).outputs == outputs


def test_a_nan_that_no_target_needs_cuts_nothing():
    def simulate(p):
        return {"y": p["a"] + p["b"], "wait": np.nan if p["a"] > 0.5 else 1.0, "status": "ok"}

    with pytest.warns(emulant.InputWarning, match="'status' is 'ok'.*left out") as notes:
        found = emulant.calibrate(
            simulate, {"a": [0, 1], "b": [0, 1]}, {"y": {"value": 1.4, "sd": 0.03}}, waves=1
        )
    assert len(notes) == 1
    assert found.volume == pytest.approx((0.69**2 - 0.51**2) / 2, abs=0.015)


def test_an_xarray_keeps_times_that_are_not_its_index():
    y = xr.DataArray([1, 2], dims="row", coords={"id": ("row", [5, 6]), "time": ("row", [7, 0])})
    assert to_outcome({"y": y}, Layout()).outputs == {"y[7]": 1, "y[0]": 2}
