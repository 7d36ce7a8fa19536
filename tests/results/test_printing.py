"""What results look like in a terminal and in a notebook."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import subsetry as ss
from subsetry._display.numbers import aligned
from subsetry._display.words import shortened, width
from subsetry._results.row_names import row_name

RNG = np.random.default_rng(0)
HALD = ss.datasets.load_table("hald")
NAMES = [
    f"household_survey_{kind}_before_tax_in_wave_{wave}_adjusted_for_inflation"
    for kind in ("income", "savings")
    for wave in (1, 2, 11, 12)
]
LONG = pd.DataFrame(RNG.normal(size=(50, 8)), columns=NAMES)
LONG["y"] = LONG.iloc[:, :3].sum(axis=1) + RNG.normal(size=50)
FACTORS = pd.DataFrame(
    {"g": list("bca") * 16, "k": [1, 2, 3, 4] * 12, "x": RNG.normal(size=48)},
    index=[f"case {number}" for number in range(48)],
)
FACTORS["y"] = FACTORS.x + 3 * (FACTORS.g == "b") + RNG.normal(size=48)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=6))
def test_decimal_points_line_up_and_three_digits_survive(values):
    cells = aligned(values)
    room = max(map(len, cells))
    points = {len(re.match(r" *-?\d+", cell.rjust(room))[0]) for cell in cells}
    assert len(points) == 1
    assert room <= 22
    for cell, value in zip(cells, values, strict=True):
        assert abs(value) > 1e308 or float(cell) == pytest.approx(value, rel=5.01e-3, abs=1e-320)


def test_a_near_tie_shows():
    assert len(set(aligned([12345.61, 12345.64, 13000.0]))) == 3


def marks_across(text, names):
    """For each row of a table whose headings include `names`, those that have a mark."""
    heading, *rows = text.splitlines()[1:]
    spans = {name: re.search(rf"\b{name}\b", heading).span() for name in names}
    rows = rows[: [row.startswith("(") for row in rows].index(True)]
    return [tuple(name for name in names if "X" in row[slice(*spans[name])]) for row in rows]


def test_a_selection_has_marks_a_chosen_row_and_its_status_last():
    text = repr(ss.best_subsets(HALD, "heat"))
    # Draper and Smith's best subsets of Hald's data.
    best = [(), ("x4",), ("x1", "x2"), ("x1", "x2", "x4"), ("x1", "x2", "x3", "x4")]
    assert marks_across(text, ["x1", "x2", "x3", "x4"]) == best
    assert [line.split()[1] for line in text.splitlines() if line.startswith(">")] == ["2"]
    assert text.splitlines()[-1] == "Status: proven optimal"


def test_long_names_go_down_the_side():
    selection = ss.best_subsets(LONG, "y")
    rows = {line.split()[0]: line.split()[1:] for line in repr(selection).splitlines() if line}
    for name in NAMES:
        assert rows[name] == ["X" if name in model.names else "." for model in selection.models]
    assert f">{selection.select().size}" in rows["size"]


def test_a_walk_marks_where_its_rule_stopped_it():
    def marked(selection):
        return next(int(one.split()[1]) for one in repr(selection).splitlines() if one[:1] == ">")

    assert marked(ss.forward(HALD, "heat", f_enter=30)) == 0
    assert marked(ss.forward(HALD, "heat", f_enter=10)) == 2
    assert marked(ss.forward(HALD, "heat")) == 3


def test_the_chosen_row_of_a_long_table_stays():
    X, y = ss.datasets.load("steam")
    selection = ss.best_subsets(X, y, n_best=200)
    chosen = selection.select()
    row = next(line for line in repr(selection).splitlines() if line.startswith(">")).split()
    assert (int(row[1]), float(row[3])) == (chosen.size, pytest.approx(chosen.rss, rel=1e-3))


def results(frame):
    data, inference = (frame, "y"), ss.inference
    selection, path = ss.best_subsets(*data, n_best=2), ss.paths.lasso(*data)
    model, posterior = selection.select(), ss.bayes.average(*data)
    yield from (selection, selection.table(), model, model.summary(), model.diagnostics())
    yield from (ss.stepwise(*data), ss.stepwise(*data).steps, ss.replacement(*data).stationary)
    yield from (path, path.at(1.0), path.cross_validate(), ss.paths.collinearity(*data))
    yield from (posterior, posterior.project([0, 1]), ss.audit(*data, max_subsets=4))
    yield from (inference.cross_validate(*data), inference.adequate_subsets(*data))
    for method in (inference.bootstrap, inference.little_bootstrap, inference.split_data):
        yield method(*data, replicates=40)
    yield inference.report(*data, repeats=1, replicates=40)


def test_every_result_fits_100_columns_with_whole_names():
    for result in results(LONG):
        text = repr(result)
        assert max(map(len, text.splitlines())) <= 100, text
        assert set(re.findall(r"household\w*", text)) <= set(NAMES), text
        assert set(re.findall(r"household\w*", result._repr_html_())) <= set(NAMES)


@pytest.mark.parametrize("name", ["measured_" * 16, "some long words " * 12, "所得" * 20])
def test_a_name_wider_than_the_terminal_breaks_between_words(name):
    selection = ss.best_subsets(LONG.iloc[:, [0, 1, 8]].set_axis([name, "b", "y"], axis=1), "y")
    for result in (selection, selection.table(), selection.best(2).summary()):
        assert max(map(width, repr(result).splitlines())) <= 100
        for word in set(re.split("[_ ]", name)) - {""}:
            assert repr(result).count(word) % name.count(word) == 0


def test_short_forms_lose_whole_words_and_stay_distinct():
    short = shortened(NAMES, 40)
    assert len(set(short)) == len(NAMES)
    assert max(map(len, short)) <= 40
    for one, name in zip(short, NAMES, strict=True):
        assert set(re.split("[_…]", one)) - {""} <= set(name.split("_"))


def test_a_model_gives_named_coefficients_and_fitted_values():
    model, fit = (
        ss.best_subsets(FACTORS, "y", exclude="k").best(3),
        smf.ols("y ~ g + x", FACTORS).fit(),
    )
    assert list(model.coefficients) == ["(intercept)", "g[b]", "g[c]", "x"]
    assert list(model.coefficients.values()) == pytest.approx(list(fit.params))
    assert model.fitted_values == pytest.approx(fit.fittedvalues.to_numpy())
    assert model.reference_levels == {"g": "a"}
    assert repr(model).startswith(f"{model.equation}\nReference level: g = a\n")
    assert "g = a" in model._repr_html_()
    assert "g = a" in repr(model.summary())


def test_labels_follow_the_rows_that_are_used():
    frame = FACTORS.assign(x=FACTORS.x.mask(FACTORS.k == 2))
    table = ss.best_subsets(frame, "y", missing="drop").best(1).diagnostics()
    assert list(table["label"]) == list(frame.dropna().index)
    assert "label" not in ss.best_subsets(FACTORS.reset_index(drop=True), "y").best(1).diagnostics()


@pytest.mark.parametrize(
    ("formula", "levels"),
    [
        ("y ~ x", {}),
        ("y ~ g * x + C(k)", {"g": "a", "C(k)": "1"}),
        ("y ~ 0 + g + C(k)", {"C(k)": "1"}),
        ("y ~ C(g, contr.treatment('b'))", {"C(g, contr.treatment('b'))": "b"}),
        ("y ~ C(g, contr.sum)", {}),
        ("y ~ I(x > 0)", {"I(x > 0)": "False"}),
    ],
)
def test_reference_levels_of_a_formula(formula, levels):
    assert ss.Factorization(FACTORS, formula=formula).fit().reference_levels == levels


@pytest.mark.parametrize("intercept", [True, False])
def test_the_printed_equation_predicts(intercept):
    t = 1990 + np.arange(31.0)
    columns = {"t": t, "t2": t**2, "t3": t**3}
    y = -np.sin(t / 9) + 0.01 * np.random.default_rng(1).normal(size=31)
    model = ss.Factorization(columns, y, intercept=intercept).fit()
    printed = eval(model.equation.partition("=")[2], dict(columns))
    assert printed == pytest.approx(model.predict(columns), abs=0.05 * model.sigma)


def test_shrunken_and_corrected_fits_have_equations_too():
    X, y = ss.datasets.load("hald")
    columns = {f"x{index}": X[:, index] for index in range(4)}
    fits = [ss.paths.lasso(X, y).at(1.0), ss.bayes.average(X, y).project([1, 0])]
    for fit in [*fits, ss.inference.bootstrap(X, y, replicates=50)]:
        printed = eval(fit.equation.partition("=")[2], dict(columns))
        assert printed == pytest.approx(fit.predict(X), abs=0.02)
    assert ss.Factorization(X, y, intercept=False).fit([]).equation == "y = 0"


def test_rows_that_share_a_label_are_told_apart():
    index = pd.MultiIndex.from_arrays([FACTORS.k, FACTORS.g])
    table = ss.best_subsets(FACTORS.set_axis(index), "y").best(1).diagnostics()
    assert [row_name(table, place) for place in (0, 12)] == ["1, b (at 0)", "1, b (at 12)"]
    assert table.to_frame("polars")["label"][0].to_list() == ["1", "b"]
