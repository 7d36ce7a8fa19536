import decimal
import itertools
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm

import subsetry as ss
from subsetry.errors import DependenceWarning, InputError, InputTypeError, SubsetryWarning

NAMES = ("a", "g[v]", "g[w]", "k", "t")


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    a, g = rng.normal(size=40), rng.choice(list("uvw"), 40)
    y = a + 2 * (g == "w") + rng.normal(size=40)
    return pd.DataFrame({"a": a, "g": g, "k": rng.integers(1, 9, 40), "t": a * y < 0.4, "y": y})


@pytest.fixture
def gappy(frame):
    return frame.assign(a=frame.a.mask(frame.index == 3), g=frame.g.mask(frame.index == 5))


def coded(frame):
    return np.column_stack([frame.a, frame.g == "v", frame.g == "w", frame.k, frame.t]).astype(
        float
    )


def refit(frame, columns, weights=1.0):
    x = np.column_stack([np.ones(len(frame)), coded(frame)[:, list(columns)]])
    return sm.WLS(frame.y.to_numpy(), x, weights=weights).fit()


def arrow_with_dictionary(frame):
    return pa.Table.from_pandas(frame.astype({"g": "category"}))


FORMS = {
    "pandas": lambda f: f,
    "nullable": lambda f: f.convert_dtypes(),
    "arrow-backed": lambda f: arrow_with_dictionary(f).to_pandas(types_mapper=pd.ArrowDtype),
    "object": lambda f: f.astype(object),
    "categorical": lambda f: f.astype({"g": pd.CategoricalDtype([*"uvw", "unused"])}),
    "sparse": lambda f: f.astype({"a": pd.SparseDtype(float)}),
    "decimal": lambda f: f.assign(k=[decimal.Decimal(k) for k in f.k]),
    "polars": pl.from_pandas,
    "polars categorical": lambda f: pl.from_pandas(f).cast({"g": pl.Categorical}),
    "polars enum": lambda f: pl.from_pandas(f).cast({"g": pl.Enum(list("uvw"))}),
    "pyarrow": pa.Table.from_pandas,
    "pyarrow dictionary": arrow_with_dictionary,
    "pyarrow with an index": lambda f: pa.Table.from_pandas(f, preserve_index=True),
    "record batch": pa.RecordBatch.from_pandas,
    "lists": lambda f: f.to_dict("list"),
    "series": dict,
    "records": lambda f: f.to_records(index=False),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_of_frame_gives_the_brute_force_answer(form, gappy):
    selection = ss.best_subsets(form(gappy), "y", missing="drop")
    complete = gappy.dropna()
    assert (selection.names, selection.n_rows, selection.n_dropped) == (NAMES, 38, 2)
    for size in range(6):
        whole = [s for s in itertools.combinations(range(5), size) if (1 in s) == (2 in s)]
        assert selection.best(size).columns == min(whole, key=lambda s: refit(complete, s).ssr)
    predicted = pickle.loads(pickle.dumps(selection)).best(5).predict(form(gappy))
    assert np.flatnonzero(np.isnan(predicted)).tolist() == [3, 5]
    np.testing.assert_allclose(np.delete(predicted, [3, 5]), refit(complete, range(5)).fittedvalues)
    with pytest.raises(InputError, match=r"'a' \(1 row, first at row 3\).*'g'.*missing=\"drop\""):
        ss.best_subsets(form(gappy), "y")


@pytest.mark.parametrize("convert", [pd.DataFrame.convert_dtypes, pl.from_pandas, pa.table])
def test_gaps_in_integers_and_booleans(convert, frame):
    k, t = frame.k.astype("Int64").mask(frame.index == 1), frame.t.astype("boolean")
    data = convert(frame.assign(k=k, t=t.mask(frame.index == 2)))
    model = ss.Factorization(data, "y", missing="drop").fit()
    assert model.rss == pytest.approx(refit(frame.drop([1, 2]), range(5)).ssr)


def test_integers_beyond_float64_are_rounded(frame):
    table = pa.table({"k": frame.k * 2**55 + 1, "y": frame.y})
    assert ss.Factorization(table, "y").rss() == pytest.approx(refit(frame, [3]).ssr)


def test_the_frame_is_not_modified(gappy):
    before = gappy.copy(deep=True)
    ss.best_subsets(gappy, "y", missing="drop", weights="k").select().predict(gappy)
    pd.testing.assert_frame_equal(gappy, before)


def test_the_order_of_categories_sets_the_reference(frame):
    ordered = frame.astype({"g": pd.CategoricalDtype(list("wvu"))})
    assert ss.Factorization(ordered, "y").names[1:3] == ("g[v]", "g[u]")


def test_without_an_intercept_the_first_factor_has_every_level(frame):
    model = ss.Factorization(frame[["g", "y"]], "y", intercept=False).fit()
    assert model.names == ("g[u]", "g[v]", "g[w]")
    np.testing.assert_allclose(model.coef, frame.groupby("g").y.mean())


def test_a_factor_of_one_level_is_a_constant(frame):
    with pytest.warns(DependenceWarning, match=r"'g\[u\]' is constant"):
        ss.best_subsets(frame.assign(g="u"), "y")


def test_weights_by_name_are_no_predictor(frame):
    model = ss.Factorization(frame, "y", weights="k").fit()
    assert model.names == ("a", "g[v]", "g[w]", "t")
    np.testing.assert_allclose(
        model.coef, refit(frame, [0, 1, 2, 4], frame.k.to_numpy()).params[1:]
    )


@pytest.mark.parametrize("exclude", [["a", "g"], [0, 1, 2], [0, 2], ["a", "g[w]"]])
def test_gaps_in_excluded_columns_do_not_count(exclude, frame, gappy):
    model = ss.best_subsets(gappy, "y", exclude=exclude).best(2)
    assert model.columns == (3, 4)
    assert model.rss == pytest.approx(refit(frame, [3, 4]).ssr)


def test_gaps_in_an_index_after_a_factor_do_not_count(frame):
    assert ss.best_subsets(frame.assign(k=np.nan), "y", exclude=3).n_rows == 40


def test_an_index_is_that_of_the_result_when_dropped_rows_take_a_level(frame):
    data = frame.assign(a=frame.a.mask(frame.g == "v"))
    selection = ss.best_subsets(data, "y", exclude=2, missing="drop")
    assert selection.names == ("a", "g[w]", "k", "t")
    assert selection.models[-1].names == ("a", "g[w]", "t")


def test_row_identifiers(frame):
    labelled = frame.assign(patient=[f"p{row}" for row in range(40)])
    with pytest.raises(InputError, match=r"'patient' looks like a row identifier.*exclude="):
        ss.best_subsets(labelled, "y")
    assert ss.best_subsets(labelled, "y", exclude="patient").models[-1].names == NAMES
    with pytest.warns(SubsetryWarning, match="'id' looks like a row identifier"):
        ss.best_subsets(frame.assign(id=range(40)), "y")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([*map(str, range(39)), "?"], r"numbers as text, but '\?' at row 39"),
        ([*range(39), "?"], r"mixes text with other values: row 39"),
        ([[1, 2]] * 40, "neither numbers nor categories"),
        ([1j] * 40, "not a number|real numbers"),
    ],
)
def test_a_column_that_cannot_be_used_is_named_and_can_be_excluded(values, message, frame):
    with pytest.raises(InputError, match=f"'odd'.*({message})"):
        ss.best_subsets(frame.assign(odd=values), "y")
    assert ss.best_subsets(frame.assign(odd=values), "y", exclude="odd").sizes[-1] == 5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: (f, "Y"), "Did you mean 'y'"),
        (lambda f: (f, "g"), "response must be numeric"),
        (lambda f: (f, "y ~ a"), "Pass formula="),
        (lambda f: (f[["a", "a", "y"]], "y"), "More than one column is named 'a'"),
        (lambda f: (f.assign(**{"g[v]": 1}), "y"), r"both named 'g\[v\]'"),
        (lambda f: (f[["a"]], f.y[::-1]), "same index in different orders"),
        (lambda f: (f.to_dict(), "y"), "one value for each row"),
        (lambda f: ({"a": [1, 2], "y": [1, 2, 3]}, "y"), "'a' has 2, 'y' has 3"),
        (lambda f: (pl.from_pandas(f).lazy(), "y"), "Collect it first"),
    ],
)
def test_bad_frames(call, message, frame):
    with pytest.raises(InputError, match=message):
        ss.best_subsets(*call(frame))


def test_an_empty_column_is_named_when_no_row_is_left(frame):
    with pytest.raises(InputError, match="column 'notes' lacks the most"):
        ss.best_subsets(frame.assign(notes=None), "y", missing="drop")


def test_a_response_given_apart(frame):
    model = ss.best_subsets(frame.drop(columns="y"), frame.y.rename("price")).best(1)
    assert repr(model.summary()).startswith("price on 1 column")
    with pytest.warns(SubsetryWarning, match="also a predictor, column 'y'"):
        ss.best_subsets(frame, frame.y)


def test_predict_needs_only_the_models_columns_from_any_library(frame):
    model, expected = ss.Factorization(frame, "y").fit(["a", "g"]), refit(frame, [0, 1, 2])
    for new in (pl.from_pandas(frame[["g", "a"]]), frame.assign(k="text"), coded(frame)):
        np.testing.assert_allclose(model.predict(new), expected.fittedvalues)
    for row in (frame.iloc[7], frame.iloc[7].to_dict()):
        np.testing.assert_allclose(model.predict(row), expected.fittedvalues[7:8])
    assert model.predict(frame[:0]).shape == (0,)
    with pytest.raises(InputError, match="no column 'a'"):
        model.predict(frame[["g"]])
    with pytest.raises(InputTypeError, match="column 'a' holds text"):
        model.predict(frame.assign(a="x"))


def test_categories_of_numbers_and_booleans_match_plain_ones(frame):
    model = ss.Factorization(frame.astype({"k": "category", "t": "category"}), "y").fit()
    np.testing.assert_allclose(
        model.predict(frame), sm.OLS.from_formula("y ~ a + g + C(k) + t", frame).fit().fittedvalues
    )


def test_a_model_of_arrays_does_not_take_x1_for_its_own():
    (X, y), table = ss.datasets.load("hald"), ss.datasets.load_table("hald")
    del table["heat"]
    expected = np.polyval(np.polyfit(X[:, 1], y, 1), X[:, 1])
    np.testing.assert_allclose(ss.Factorization(X, y).fit([1]).predict(table), expected)


def test_a_factorization_of_frames_grows_and_is_saved(frame, tmp_path):
    first = ss.Factorization(frame[:15], "y")
    first.merge(ss.Factorization(pl.from_pandas(frame[15:30]), "y"))
    first.save(tmp_path / "factor")
    loaded = ss.Factorization.load(tmp_path / "factor")
    loaded.add_rows(frame.iloc[30:39, ::-1])
    loaded.add_rows(frame.iloc[39])
    np.testing.assert_allclose(loaded.fit().predict(frame), refit(frame, range(5)).fittedvalues)
    assert all((1 in m.columns) == (2 in m.columns) for m in ss.best_subsets(loaded).models)
    with pytest.raises(InputError, match="level 'z'"):
        loaded.add_rows(frame.assign(g="z"))
    with pytest.raises(InputError, match="other levels"):
        loaded.merge(ss.Factorization(frame.replace({"g": {"u": "a"}}), "y"))


@pytest.mark.parametrize(
    ("backend", "kind"), [("pandas", pd.DataFrame), ("polars", pl.DataFrame), ("pyarrow", pa.Table)]
)
def test_results_convert_to_frames(backend, kind, frame):
    selection = ss.best_subsets(frame, "y")
    table, coefficients = selection.to_frame(backend), selection.best(5).to_frame(backend)
    assert isinstance(table, kind)
    assert pa.table(table)["names"].to_pylist()[::5] == [[], list(NAMES)]
    assert pa.table(coefficients)["name"].to_pylist() == ["(intercept)", *NAMES]
