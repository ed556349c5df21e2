"""What a table's rows and columns are taken to mean. Nothing is guessed that changes a number."""

import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import PLANE, study, write

import emulant
from emulant import InputError, InputWarning
from emulant.files.account import accounts_to
from emulant.files.parameter_tables import load_parameters
from emulant.files.tables import read_table
from emulant.files.target_tables import load_targets
from emulant.problem.target_specs import parse_targets

pytestmark = pytest.mark.filterwarnings("ignore::emulant.InputWarning")


def loaded(tmp_path, text, load=load_targets):
    return load(write(tmp_path / "t.csv", text).name, tmp_path)


def workbook(tmp_path, rows, change=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save(tmp_path / "t.xlsx")
    return tmp_path / "t.xlsx"


@settings(max_examples=15)
@given(st.lists(st.floats(0.001, 1e6), min_size=4, max_size=4), st.permutations(range(4)))
def test_one_table_of_targets_is_the_same_in_every_form(tmp_path_factory, values, order):
    folder = tmp_path_factory.mktemp("forms")
    long = pd.DataFrame({"name": [*"aabb"], "year": [2019, 2020] * 2, "value": values})
    wide = long.pivot(index="year", columns="name", values="value")
    long = long.iloc[order]
    long.to_csv(folder / "long.csv", index=False)
    long.iloc[:, ::-1].to_csv(folder / "reversed.tsv", sep="\t")
    long.to_excel(folder / "long.xlsx", index=False)
    wide[::-1].to_csv(folder / "newest first.csv")
    wide.T.to_csv(folder / "a column for each year.csv")
    wide.T.to_excel(folder / "a column for each year.xlsx")
    for file in (*folder.iterdir(), long, wide):
        found = parse_targets(load_targets({"file": file, "sd": 1}, folder))
        by_name = dict(zip(found.names, found.value, strict=True))
        names = "a[2019]", "a[2020]", "b[2019]", "b[2020]"
        assert [by_name[name] for name in names] == pytest.approx(values, rel=1e-14), file


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,value,sd\nshare,0.12,2%\n", "could be 0.02, or a share of the value, 0.0024"),
        ("name,value,low,high\npeak,30,270,390\n", "row 2: the value 30 is outside its own bounds"),
        ("name,value,low,high\ncover,0.8,0.7,1e99\n", "high is 1e.99, which seems to stand for no"),
        ("name,value,sd\ncases,-999,4\n", "row 2: -999 seems to stand for a missing value"),
        ("a,b\n1,5\n2,6\n3,7\n4,8\n10,26\n", "row 6: it is the sum of the rows above"),
        ("name,value,sd\npeak,1,200,50\ndeaths,12,500,300\n", "thousands separator had split"),
        ('name,genotype,value,sd\na,"16,18","1,200",5\nb,x,"3,400",8\n', "1,200 could have"),
    ],
)
def test_targets_that_could_be_misread_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        loaded(tmp_path, text)


def test_percentages_medians_and_single_limits(tmp_path):
    found = loaded(tmp_path, "name,value,sd\npeak,300,10%\nshare,12%,2%\n")
    assert parse_targets(found).usual_errors.sd.tolist() == pytest.approx([30, 0.02])
    found = loaded(tmp_path, "name,median,lower,upper\npeak,300,270,390\n")
    assert found == {"peak": {"value": 300, "sd": pytest.approx(120 / 3.92)}}
    assert loaded(tmp_path, "name,low,high\ncover,0.7,inf\n") == {"cover": {"low": 0.7}}


def test_a_target_from_a_file_does_not_replace_another(tmp_path):
    write(tmp_path / "t.csv", "name,value,sd\npeak,300,10\n")
    with pytest.raises(InputError, match="'peak' is given twice"):
        load_targets({"peak": {"value": 1, "sd": 1}, "rest": {"file": "t.csv"}}, tmp_path)


def test_a_workbook_is_read_as_a_person_sees_it(tmp_path):
    def as_typed(sheet):
        sheet.merge_cells("A2:A3")
        sheet["D2"].number_format, sheet["D3"].number_format = "0%", "0.0 %"

    rows = [["name", "year", "value", "sd"], ["y", 2000, 300, 0.1], [None, 2001, 400, 0.05]]
    found = parse_targets(load_targets(workbook(tmp_path, rows, as_typed), tmp_path))
    assert (found.names, found.usual_errors.sd.tolist()) == (["y[2000]", "y[2001]"], [30, 20])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda sheet: sheet.cell(3, 2, "#DIV/0!"), "row 3, column 'y': '#DIV/0!' is not"),
        (lambda sheet: sheet.cell(3, 2, "=B2*2"), "never calculated"),
        (lambda sheet: sheet.merge_cells("B2:B3"), "cells B2:B3 are merged"),
        (lambda sheet: sheet.cell(1_048_576, 16_384, " "), "cell XFD1048576 .* far from the rest"),
    ],
)
def test_what_a_workbook_hides_is_named(tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        load_targets(workbook(tmp_path, [["day", "y"], [1, 5], [2, 6]], change), tmp_path)


def test_a_sheet_is_named_after_its_file(tmp_path):
    path = workbook(tmp_path, [["y"], [5]], lambda s: s.parent.create_sheet("Old").append(["z"]))
    with pytest.raises(InputError, match=r"t.xlsx#Sheet"):
        read_table(path)
    assert read_table(tmp_path / "t.xlsx#Sheet").numbers("y").tolist() == [5]


def test_ranges_use_their_flags_and_name_what_was_not_read(tmp_path):
    text = "name,min,max,log,type,fixed,value,step\na,1e-5,0.1,TRUE,float,0,,1\n"
    text += "b,1,4,FALSE,int,0,2,1\nc,0.1,0.4,FALSE,float,1,0.2,1\n"
    with pytest.warns(InputWarning, match="not read: 'step'"):
        assert loaded(tmp_path, text, load_parameters) == {
            "a": {"low": 1e-5, "high": 0.1, "scale": "log", "integer": False},
            "b": {"low": 1, "high": 4, "integer": True},
            "c": {"value": 0.2},
        }
    text = "name,dist,mean,sd,min,max\na,normal,0.5,0.1,NA,NA\n"
    prior = {"family": "normal", "mean": 0.5, "sd": 0.1}
    assert loaded(tmp_path, text, load_parameters) == {"a": {"prior": prior}}
    with pytest.raises(InputError, match="'a' has a uniform prior, so it varies"):
        loaded(tmp_path, text.replace("normal", "uniform"), load_parameters)


def test_salib_s_file_and_problem_agree(tmp_path):
    text = "# Three inputs\nx1 -3.5 3.5 g1 unif\nx2 1 100 g1 logunif\nx3 10 2 g2 norm\n"
    problem = {"num_vars": 3, "names": ["x1", "x2", "x3"], "dists": ["unif", "logunif", "norm"]}
    problem["bounds"] = [[-3.5, 3.5], [1, 100], [10, 2]]
    assert (
        loaded(tmp_path, text, load_parameters)
        == load_parameters(problem, tmp_path)
        == {
            "x1": {"low": -3.5, "high": 3.5},
            "x2": {"low": 1, "high": 100, "scale": "log"},
            "x3": {"low": 0, "high": 20, "prior": {"family": "normal", "mean": 10, "sd": 2}},
        }
    )


def test_a_netlogo_table_has_a_series_for_each_run(command, tmp_path):
    points = np.random.default_rng(0).random((12, 2)).round(3)
    head = [["BehaviorSpace results (NetLogo 6.4.0)", "Table version 2.0"], ["model.nlogo"]]
    head += [["min-pxcor", "max-pxcor"], [-16, 16], ["[run number]", "a", "b", "[step]", "y"]]
    rows = [[i, a, b, t, t * (a + b)] for t in range(3) for i, (a, b) in enumerate(points, 1)]
    with (path := tmp_path / "runs.csv").open("w", newline="") as file:
        csv.writer(file, quoting=csv.QUOTE_ALL).writerows(head + rows)
    target = {"value": [1.0], "times": [2], "sd": 0.1}
    runs = emulant.calibrate(None, PLANE, {"y": target}, runs=path).runs
    assert runs["y[2]"].tolist() == pytest.approx(2 * points.sum(axis=1))
    with pytest.raises(InputError, match=r"a row for each \[step\] of a run, so 'y' is a series"):
        emulant.calibrate(None, PLANE, {"y": {"value": 1, "sd": 0.1}}, runs=path)
    _, err = command("fit", path, "--inputs", "a,b", "--outputs", "y", code=2)
    assert "would be taken as replicates" in err


def test_check_says_how_each_table_was_understood(command, tmp_path):
    path = study(tmp_path)
    path.write_text('targets = "t.csv"\n' + path.read_text().partition("[targets]")[0])
    write(tmp_path / "t.csv", "Second draft\nOutcome,Mean,SE,Year of survey\ny,1,0.05,2019\n")
    runs = write(tmp_path / "r.csv", "a,b,y,status\n0.1,0.2,0.14,Completed\n0.5,0.5,,error\n")
    out, _ = command("check", path, "--runs", runs)
    assert "name from 'Outcome'; value from 'Mean'; sd from 'SE'" in out
    assert "Columns not used: 'Year of survey'. Rows not used: 1." in out
    assert "parameters from 'a', 'b'; outputs from 'y'; bookkeeping from 'status'" in out
    assert "1 ± 0.15" in out and "± is three sds" in out
    write(runs, "id,a,b,y\n1,0.1,0.2,1\n2,0.3,0.2,2\n3,0.2,0.8,3\nMean,0.2,0.4,2\n")
    assert "row 5, column 'id': 'Mean' marks" in command("check", path, "--runs", runs, code=2)[1]


def test_a_named_row_that_sums_the_rest_is_not_taken_silently(tmp_path):
    with pytest.raises(InputError, match="row 4: 'Total' is the sum"):
        loaded(tmp_path, "name,low,high\na,1,2\nb,0,3\nTotal,1,5\n", load_parameters)
    assert "total" in loaded(tmp_path, "name,low,high\na,1,2\nb,0,3\ntotal,1,9\n", load_parameters)
    with pytest.warns(InputWarning, match="count twice"):
        loaded(tmp_path, "name,value,sd\nyoung,10,1\nold,30,2\ntotal,40,3\n")


def test_the_account_of_a_table_names_the_series_with_gaps(tmp_path):
    said = []
    with accounts_to(said.append):
        loaded(tmp_path, "day,cases,deaths\n1,5,0\n2,7,\n3,9,1\n")
    assert said[0].endswith("Values are missing from 'deaths'.")
