"""The table reader: every way of saving a table gives the clean result, or names the ambiguity."""

import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import real_data

from emulant import InputError, InputWarning
from emulant.files import cells
from emulant.files.parameter_tables import load_parameters
from emulant.files.tables import read_table, to_table, write_table
from emulant.files.target_tables import load_targets
from emulant.problem.space import parse_space
from emulant.problem.target_specs import parse_targets

CLEAN = "name,value,sd\npeak,298.5,15\ndécès,0.125,0.002\n"
EXPECTED = {"peak": {"value": 298.5, "sd": 15}, "décès": {"value": 0.125, "sd": 0.002}}


def targets(tmp_path, content, **options):
    (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return load_targets({"file": "t.csv", **options}, tmp_path)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(each) for each in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Targets, second draft\n\n" + CLEAN.replace("\n", "\n\n") + ",,\n",
        "Targets,,\n,,\n# a comment\n" + CLEAN,
        CLEAN.replace("name,value,sd", "Name,MEAN,S.E."),
        '"","value","sd"\n"peak",298.5,15\n"décès",0.125,0.002\n',
        '"value" "sd"\n"peak" 298.5 15\n"décès" 0.125 0.002\n',
        '"","name","value","sd"\n"1","peak",298.5,15\n"2","décès",0.125,0.002\n',
        "name,value,sd,discrepancy\npeak,2.985D+2,1.5e1,NA\ndécès,12.5%,0.2 %,\n",
        'name,value,sd\npeak,"298,5",15\ndécès,"0,125","0,002"\n',
    ],
)
def test_every_form_gives_the_clean_result(tmp_path, content):
    assert targets(tmp_path, content) == EXPECTED


def test_a_code_page_is_read_and_the_guess_is_announced(tmp_path):
    with pytest.warns(InputWarning, match="cp1252"):
        assert targets(tmp_path, CLEAN.encode("cp1252")) == EXPECTED
    assert "пик" in targets(
        tmp_path, "name,value,sd\nпик,1,2\n".encode("cp1251"), encoding="cp1251"
    )


def test_workbooks_and_their_sheets(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Targets"],
        [],
        ["Outcome", "Seen", "Error"],
        ["peak", 298.5, 15],
        ["décès", 0.125, "0.002"],
    ):
        book.active.append([None, *row])
    book.create_sheet("notes").append(["Ask about the peak"])
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="several sheets"):
        load_targets("t.xlsx", tmp_path)
    entry = {"file": "t.xlsx", "sheet": "Sheet", "columns": {"value": "Seen", "sd": "Error"}}
    assert load_targets(entry, tmp_path) == EXPECTED


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('name,value,sd\npeak,"1,234",15\n', "decimal mark or a thousands separator"),
        ("name;value;sd\npeak;1.234;15\n", "decimal mark or a thousands separator"),
        ("name;value;sd\npeak;1.5;2,5\n", "mixes decimal points"),
        ("name,value,sd\npeak,298,5,15\nlow,1,2\n", "row 2: it has 4 cells"),
        ("name,value,sd\npeak,1,2\nlow,2O,2\n", "row 3, column 'value': '2O' is not a number"),
        ("name,value,sd\npeak,1,2\n\nlow,1,0\n", "row 4: Target 'low': sd must be above zero"),
        ("name,value,sd\npeak,1,2\npeak,1,2\n", "row 3: 'peak' is listed twice"),
        ("name,value,sd,se\npeak,1,2,3\n", "could each be the sd"),
        ("name,value,value\npeak,1,2\n", "two columns named 'value'"),
        ("name,seen\npeak,1\n", "needs columns for value, or low and high"),
        ("peak,1,2\nlow,3,4\n", "before any header"),
        ("name,value,sd\n", "no rows"),
        ("name,value,sd\npeak,NA,2\n", "row 2: there is no value"),
        ("time,value,sd\n1,1,2\n#DIV/0!,1,2\n", "row 3, column 'time': '#DIV/0!' is not a number"),
        ("", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 128)), "not text"),
        (b"PK\x03\x04 broken", "cannot be opened"),
    ],
)
@pytest.mark.filterwarnings("ignore::emulant.InputWarning")
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"t.csv.*{cause}"):
        targets(tmp_path, content)


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(cells.MAX_BYTES + 1)
    with pytest.raises(InputError, match="over the limit"):
        read_table(tmp_path / "big.csv")


NUMBERS = st.floats(allow_nan=False, allow_infinity=False)


@given(
    st.lists(st.tuples(NUMBERS, NUMBERS), min_size=1, max_size=6),
    st.sampled_from(
        [(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (" ", "."), (" ", ",")]
    ),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
    st.sampled_from(["", "Results of the pilot\n"]),
)
def test_numbers_come_back_exactly_in_any_dialect(rows, dialect, encoding, ending, title):
    (delimiter, mark), rows = dialect, [*rows, (0.5, 0.25)]
    lines = [["α", "b"], *([repr(value).replace(".", mark) for value in row] for row in rows)]
    content = (title + ending.join(map(delimiter.join, lines))).encode(encoding)
    table = to_table(cells.split_text(cells.decode(content, "t"), "t"), "t")
    assert list(zip(table.numbers("α"), table.numbers("B"), strict=True)) == rows


@given(st.text(alphabet='ab1.,;"\t \n#%-', max_size=40))
@pytest.mark.filterwarnings("ignore::emulant.InputWarning")
def test_any_text_is_a_table_or_a_clear_error(text):
    try:
        table = to_table(cells.split_text(text, "t.csv"), "t.csv")
        assert all(len(table.values(name)) == len(table) for name in table.columns)
    except InputError as error:
        assert "t.csv" in str(error)


def test_exported_names_and_text_are_never_formulas_and_read_back():
    file = io.StringIO()
    write_table(pd.DataFrame({"=HYPERLINK(1)": [-1.5], "error": ["@SUM(A1)"]}), file)
    assert file.getvalue() == "'=HYPERLINK(1),error\n-1.5,'@SUM(A1)\n"
    table = to_table(cells.split_text(file.getvalue(), "t"), "t")
    assert (table.numbers("=HYPERLINK(1)")[0], table.texts("error")) == (-1.5, ["@SUM(A1)"])


def test_ranges_with_scales_priors_and_fixed_values(tmp_path):
    (tmp_path / "r.csv").write_text(
        "Parameter,Min,Max,Scale,Distribution,Mean,SD\na,1,10,log,,,\nb,0,1,,truncnorm,0.5,0.1\nc,NA,NA,,fixed,3,NA\n"
    )
    assert load_parameters("r.csv", tmp_path) == {
        "a": {"low": 1, "high": 10, "scale": "log"},
        "b": {"low": 0, "high": 1, "prior": {"family": "normal", "mean": 0.5, "sd": 0.1}},
        "c": {"value": 3},
    }


def test_the_published_tables_load_with_no_editing():
    space = parse_space(load_parameters(real_data("crcspin/priors.csv"), Path()))
    assert (space.dimension, len(space.fixed)) == (22, 7)
    with pytest.warns(InputWarning, match="stopping_lower_bounds"):
        crcspin = parse_targets(load_targets(real_data("crcspin/targets.xlsx"), Path()))
    assert (len(crcspin), crcspin.usual_errors.sd[0]) == (41, pytest.approx((0.348 - 0.218) / 3.92))
    assert np.isfinite(read_table(real_data("crcspin/runs.csv")).frame(space.axes).to_numpy()).all()
    darth = parse_targets(
        load_targets({"survival": {"file": real_data("darth/CRS_Surv.csv")}}, Path())
    )
    assert (len(darth), darth.names[0], darth.value[0]) == (59, "survival[2]", 0.995)
