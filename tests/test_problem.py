"""Parameter spaces, constraints, priors and targets."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from emulant import InputError
from emulant.problem.expressions import parse_constraint, parse_quantity
from emulant.problem.space import parse_space
from emulant.problem.target_specs import parse_targets
from emulant.sampling.feasible import feasible_design, feasible_points

MIXED = {
    "onset": [0.001, 0.01],
    "regress": {"low": 1e-4, "high": 0.1, "scale": "log"},
    "doses": {"low": 1, "high": 4, "integer": True},
    "cache": {"levels": [8, 16, 32]},
    "drug": {"levels": ["old", "new"]},
    "cohort": {"value": 100000},
}


def test_every_kind_of_parameter_maps_to_the_cube_and_back():
    space = parse_space(MIXED)
    unit = np.random.default_rng(0).random((6000, 5))
    table = space.table(unit)
    assert list(table) == list(MIXED)
    assert table["doses"].value_counts(normalize=True).tolist() == pytest.approx(
        [0.25] * 4, abs=0.02
    )
    assert set(table["cache"]) == {8, 16, 32}
    assert set(table["cohort"]) == {100000}
    assert np.mean(table["regress"] < 1e-3) == pytest.approx(1 / 3, abs=0.02)
    assert space.features(space.unit(table)) == pytest.approx(space.features(unit))


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ([2, 1], "reversed"),
        ([1, 1], "empty"),
        ([0, float("inf")], "finite"),
        ({"low": 0, "high": 1, "scale": "log"}, "above zero"),
        ({"low": 0, "hihg": 1}, "Did you mean 'high'"),
        ({"low": 0.5, "high": 3, "integer": True}, "whole ends"),
        ({"levels": [1, 1]}, "twice"),
        ({"levels": []}, "list of values"),
        ({"low": 0, "high": 1, "prior": {"family": "normal", "mean": 50, "sd": 1}}, "no weight"),
        (3, "fixed value"),
    ],
)
def test_a_bad_parameter_is_refused_by_name(spec, cause):
    with pytest.raises(InputError, match=f"(?s)'rate'.*{cause}"):
        parse_space({"rate": spec})


def test_each_form_of_target():
    targets = parse_targets(
        {
            "peak": {"value": 298, "sd": 15, "discrepancy": "10%"},
            "share": {"low": 0.1, "high": 0.14},
            "deaths": {"ci": [40, 60]},
            "cases": {"times": [7, 14], "value": [3, 9], "sd": 1},
        }
    )
    errors = targets.usual_errors
    assert targets.names == ["peak", "share", "deaths", "cases[7]", "cases[14]"]
    assert errors.value == pytest.approx([298, 0.12, 50, 3, 9])
    assert errors.sd == pytest.approx([15, 0, 10 / 1.96, 1, 1])
    assert errors.half_width == pytest.approx([0, 0.02, 0, 0, 0])
    assert errors.discrepancy == pytest.approx([29.8, 0, 0, 0, 0])
    assert targets.outputs[3].times == (7, 14)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ({"value": 1, "sd": 0}, "above zero"),
        ({"value": 1, "sd": -1}, "above zero"),
        ({"sd": 1}, "one of these forms"),
        ({"ci": [2, 1]}, "reversed"),
        ({"value": 1, "sd": 1, "discrepency": 1}, "Did you mean 'discrepancy'"),
        ({"value": [1, 2], "sd": [1, 2, 3]}, "one of each"),
    ],
)
def test_a_bad_target_is_refused_by_name(spec, cause):
    with pytest.raises(InputError, match=f"(?s)'peak'.*{cause}"):
        parse_targets({"peak": spec})


SUMS = st.recursive(
    st.sampled_from(["a", "b", "2", "0.5", "3e-1"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from("+-*"), inner).map(lambda t: f"({' '.join(t)})")
        | inner.map("abs({})".format)
        | st.tuples(inner, inner).map(lambda pair: f"max({', '.join(pair)})")
    ),
    max_leaves=8,
)


@given(
    SUMS,
    st.sampled_from(["<", "<=", ">", ">=", "==", "!="]),
    SUMS,
    st.integers(-3, 3),
    st.integers(-3, 3),
)
def test_constraints_agree_with_python(left, sign, right, a, b):
    text = f"a + {left} {sign} {right}"
    holds = parse_constraint(text, "ab")({"a": [a], "b": [b]})[0] <= 0
    assert holds == eval(text, {"a": float(a), "b": float(b)})


@given(st.text(alphabet="ab_.,()[]<>=+-*/^ 019e`'\"\n\\\0:", max_size=25))
def test_any_text_parses_or_is_refused_cleanly(text):
    try:
        constraint = parse_constraint(text, "ab")
    except InputError as error:
        assert str(error).startswith("Constraint")
    else:
        assert constraint({"a": [1.0], "b": [2.0]}).shape == (1,)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd() < a",
        "a.real < 1",
        "[a][0] < 1",
        "(lambda: a)() < 1",
        "-" * 5000 + "a < 1",
        "(" * 900 + "a" + ")" * 900 + "<1",
    ],
)
def test_anything_but_arithmetic_is_refused(text):
    with pytest.raises(InputError):
        parse_constraint(text, "a")


def test_names_may_be_dotted_quoted_or_keywords():
    columns = {"ar.mean": [1], "lambda": [2], "death rate": [3], "y[2]": [4]}
    assert parse_quantity("ar.mean + lambda^2 * `death rate` - `y[2]`", columns, "x")(columns) == [
        9
    ]


def test_ordered_inputs_are_filled_evenly_where_rejection_would_fail():
    names = [f"x{i}" for i in range(12)]  # 1 / 12! of the box
    space = parse_space({name: [0, 1] for name in names}, [" <= ".join(names)])
    points = feasible_points(space, 1500, np.random.default_rng(0))
    assert (np.diff(points) >= 0).all()
    for rank in (1, 6, 12):  # Order statistics of uniforms are beta.
        assert stats.kstest(points[:, rank - 1], stats.beta(rank, 13 - rank).cdf).statistic < 0.06
    assert stats.kstest(points[:, 5], stats.beta(7, 6).cdf).statistic > 0.06  # Control.


def test_the_first_design_honours_constraints_and_repeats_no_point():
    space = parse_space(MIXED, ["onset <= 2 * regress", "doses * cache < 60"])
    table = space.table(feasible_design(space, 40, "maximin", np.random.default_rng(0)))
    assert len(table.drop_duplicates()) == 40
    assert (table.onset <= 2 * table.regress).all()
    assert (table.doses * table.cache < 60).all()


def test_impossible_constraints_are_named():
    space = parse_space({"a": [0, 1], "b": [0, 1]}, ["a < 0.9", "a + b > 3"])
    with pytest.raises(InputError, match=r"'a \+ b > 3' cannot be met"):
        feasible_design(space, 10, "maximin", np.random.default_rng(0))


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        ("uniform", stats.uniform(0, 1)),
        ({"family": "normal", "mean": 0.3, "sd": 0.2}, stats.norm(0.3, 0.2)),
        (
            {"family": "lognormal", "meanlog": -1, "sdlog": 0.5},
            stats.lognorm(0.5, scale=np.exp(-1)),
        ),
        ({"family": "beta", "a": 2, "b": 5}, stats.beta(2, 5)),
        ({"family": "gamma", "mean": 0.4, "sd": 0.2}, stats.gamma(4, scale=0.1)),
    ],
)
def test_priors_are_in_natural_units_even_on_a_log_scale(prior, law):
    space = parse_space({"p": {"low": 0.05, "high": 0.9, "scale": "log", "prior": prior}})
    unit = (np.arange(4000)[:, None] + 0.5) / 4000
    scores = stats.norm.ppf(unit)
    assert space.prior.scores(space.prior.unit(scores)) == pytest.approx(scores)
    mean = space.table(space.prior.unit(scores))["p"].mean()
    assert mean == pytest.approx(law.expect(lb=0.05, ub=0.9, conditional=True), rel=1e-4)
