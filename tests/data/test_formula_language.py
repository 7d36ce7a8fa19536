"""The dot, categories and booleans in expressions, habits from R, and the limits of a formula."""

import string
from collections import Counter

import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import subsetry as ss
from subsetry._inputs import formula_parser, hierarchy
from subsetry.errors import InputError
from tests.support.streaming_cases import chunks

RNG = np.random.default_rng(0)
A, B, Y = RNG.normal(size=60), RNG.uniform(1, 2, 60), RNG.uniform(1, 2, 60)
SCALE = ["none", "lo", "mid", "hi"]
FRAME = pd.DataFrame(
    {
        "a": A,
        "b": B,
        "c": pd.Categorical(RNG.choice([4, 6, 10], 60)),
        "o": pd.Categorical(RNG.choice(SCALE[1:], 60), SCALE, ordered=True),
        "g": RNG.choice(list("uvw"), 60),
        "t": RNG.random(60) < 0.5,
        "is u": RNG.random(60) < 0.5,
        "y": Y,
    }
)
T, U = FRAME.t, FRAME["is u"]


def fitted(*columns, y=Y):
    x = np.column_stack([np.ones(60), *columns]).astype(float)
    return x @ np.linalg.lstsq(x, y, rcond=None)[0]


@pytest.mark.parametrize(
    ("left", "names"),
    [
        ("scale(y)", "y"),
        ("center(log(y))", "y"),
        ("log(`Sale.Price`)", ["Sale.Price"]),
        ("scale(Q('Sale.Price'))", ["Sale.Price"]),
        ("scale(`y`)", "y"),
        ("{y / `Sale.Price`}", ["y", "Sale.Price"]),
        ("np.log(log.clip(1.1) * y)", ["log", "y"]),
        ("log(y)", "y"),
    ],
)
def test_the_dot_holds_no_variable_of_the_left_side(left, names):
    frame = pd.DataFrame({"a": A, "y": Y, "Sale.Price": B, "log": B * Y})
    for data in (frame, chunks(frame, (0, 7, 60))):
        found = ss.Factorization(data, formula=f"{left} ~ .").names
        assert found == tuple(frame.columns.drop(list(names)))


@pytest.mark.parametrize(
    ("term", "columns"),
    [
        ("I(c == 6)", [FRAME.c == 6]),
        ("I(c == '6')", [FRAME.c == 6]),
        ("I(a * c.isin([4, 10]))", [A * (FRAME.c != 6)]),
        ("c.astype(int)", [FRAME.c.astype(int)]),
        ("C(c, contr.treatment(6))", [FRAME.c == 4, FRAME.c == 10]),
        ("I(o > 'lo')", [FRAME.o != "lo"]),
        ("I(a * (o > 'none')) + I(o <= 'mid')", [A, FRAME.o != "hi"]),
        ("C(o)", [FRAME.o == "mid", FRAME.o == "hi"]),
        ("I(g > 'u')", [FRAME.g != "u"]),
        ("g.map(dict(u=1, v=2, w=4))", [FRAME.g.map({"u": 1, "v": 2, "w": 4})]),
        ("I(t & `is u`)", [T & U]),
        ("I(~t | (a > 0))", [~T | (A > 0)]),
        ("I(t + t + (t ^ Q('is u')))", [2 * T + (T ^ U)]),
        ("factor(g) + as.factor(`is u`)", [FRAME.g == "v", FRAME.g == "w", U]),
        ("poly(a, 2, raw=TRUE)", [A, A**2]),
    ],
)
def test_an_expression_sees_the_values_of_its_variables(term, columns):
    for data in (FRAME, chunks(FRAME, (0, 2, 60))):
        model = ss.Factorization(data, formula=f"y ~ {term}").fit()
        assert model.size == len(columns)
        assert_allclose(model.predict(FRAME[:3].to_dict("list")), fitted(*columns)[:3])


def test_names_that_python_cannot_tell_apart_or_parse():
    data = {"a b": A, "a.b": B, "class": A * A, "y": Y}
    formula = "y ~ center(`a b`):center(`a.b`) + scale(`class`)"
    model = ss.Factorization(data, formula=formula).fit()
    assert_allclose(model.predict(data), fitted((A - A.mean()) * (B - B.mean()), A * A))


def test_ordered_factors_of_other_libraries():
    enum = pl.Series(FRAME.o.tolist(), dtype=pl.Enum(SCALE))
    for o in (enum, pa.array(FRAME.o)):
        model = ss.Factorization({"o": o, "y": Y}, formula="y ~ I(o >= 'mid')").fit()
        assert_allclose(model.predict(FRAME), fitted(FRAME.o != "lo"))


def test_logic_in_the_response_and_a_term_named_as_in_r():
    model = ss.Factorization(FRAME, formula="I(t & `is u`) ~ a + factor(g)").fit("factor(g)")
    assert_allclose(model.predict(FRAME), fitted(FRAME.g == "u", FRAME.g == "v", y=1.0 * (T & U)))


@pytest.mark.parametrize(
    "terms",
    [
        "poly(a, 3, True)",
        "poly(a, 3, 1)",
        "poly(a, degree=3, raw=2 > 1)",
        "poly(a, 3, False)",
        "a + pow(a, 2) + a.pow(3)",
    ],
)
def test_every_spelling_of_a_power_keeps_the_hierarchy(terms):
    selection = ss.best_subsets(FRAME, formula=f"y ~ {terms}", n_best=9)
    assert [model.columns for model in selection.models] == [(), (0,), (0, 1), (0, 1, 2)]


@pytest.mark.parametrize(
    ("terms", "advice"),
    [
        ("a + (1|g)", r"Random effects.*C\(g\)"),
        ("(a || g)", "Random effects"),
        ("factor(g, levels=c('u', 'v'))", r"C\(g, levels=\["),
        ("ns(a, 3)", r"cr\(a, df=4\)"),
        ("ifelse(a > 0, 1, 0)", r"np\.where"),
        ("offset(b) + a", r"I\(y - z\)"),
        ("as.numeric(t)", r"I\(1 \* t\)"),
        ("poly(a, 2, raw=T)", "For T, write True"),
        ("poly(a, b, degree=2)", "one variable"),
        ("log(b, 2)", "log2"),
        ("I(!t)", r"I\(~t\)"),
        ("I(t & a > 0)", "comparisons in brackets"),
        ("I(g %in% c('u'))", "isin"),
        ("I(c > 4)", "ordered factor"),
        ("frame$a", "by itself"),
    ],
)
def test_a_habit_from_r_is_told_what_to_write(terms, advice):
    with pytest.raises(InputError, match=advice):
        ss.best_subsets(FRAME, formula=f"y ~ {terms}")


def test_a_formula_before_its_data():
    with pytest.raises(InputError, match=r"write \(frame, formula='y ~ \.'\)"):
        ss.best_subsets("y ~ .", FRAME)


SIDES = st.recursive(
    st.sampled_from([*"abcde", "log(a)", "`b c`", "(.)"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+++-:*/"), inner)
        | st.builds("({})**{}".format, inner, st.integers(1, 3))
    ),
    max_leaves=6,
)


@settings(max_examples=settings().max_examples // 2)
@given(SIDES)
def test_the_terms_are_formulaics_own_in_the_same_order(side):
    context = {"__formulaic_variables_available__": ["y", "b", "f"]}
    try:
        theirs = formulaic.Formula.from_spec(f"y ~ {side}", context=context)
    except TypeError:
        # Nothing can be nested in no term.
        return
    ours = formula_parser.parse(f"y ~ {side}", (), ["y", "b", "f"])
    assert list(map(str, ours.rhs)) == list(map(str, theirs.rhs))


@given(st.lists(st.lists(st.sampled_from("abc"), max_size=5).map(Counter), max_size=12))
def test_parents_are_the_highest_divisors(powers):
    expected = {}
    for unit, mine in enumerate(powers):
        lower = [other for other, theirs in enumerate(powers) if theirs and theirs < mine]
        if highest := [i for i in lower if not any(powers[i] < powers[j] for j in lower)]:
            expected[unit] = tuple(highest)
    assert dict(hierarchy.parents(list(enumerate(powers)))) == expected


LETTERS = string.ascii_lowercase[:20]
WIDE = {
    **{name: RNG.normal(size=60) for name in [*LETTERS, "y"]},
    **{name.upper(): RNG.choice(list("uvwxyz"), 60) for name in "defghjklmn"},
}


def test_a_high_power_of_few_variables():
    assert ss.Factorization(WIDE, formula="y ~ (a+b+c+d+e+f)**800").n_columns == 2**6 - 1


@pytest.mark.parametrize(
    ("terms", "limit"),
    [
        (f"({'+'.join(LETTERS)})**20", "20,000"),
        ("poly(a, 1000000)", "100"),
        ("bs(a, 10**6)", "1,000"),
        ("cr(a, knots=np.linspace(0, 1, 5000))", "1,000"),
        ("bs(bs(a, df=50), df=50)", "1,000"),
        ("hashed(D, 10**9)", "5,000"),
        ("D*E*F*G*H*J", "20,000"),
        ("poly(a, 99, True):poly(b, 99, True):poly(c, 99, True)", "20,000"),
        (":".join("DEFGHJKLMN"), "8"),
        (":".join(f"C(D, levels=[{i}, *'uvwxyz'])" for i in range(17)), "100,000"),
        (":".join(f"I(a + {i})" for i in range(51)), "50"),
        ("(" * 5000 + "a" + ")" * 5000, "50"),
        ("I(" * 500 + "a" + ")" * 500, "250"),
        (f"I({'+'.join('a' * 5000)})", "250"),
        ("+".join("a" * 300_000), "500,000"),
    ],
    ids=lambda text: text[:20],
)
def test_a_formula_beyond_a_limit_is_refused(terms, limit):
    with pytest.raises(InputError, match=rf"the limit is {limit}\. "):
        ss.Factorization(WIDE, formula=f"y ~ {terms}")
