"""Columns that could be misread: text, counters, dates, unusual types and integer labels."""

import datetime as dt
import decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import subsetry as ss
from subsetry.errors import InputError, SubsetryWarning
from tests.support.streaming_cases import chunks

RNG = np.random.default_rng(0)
A, Y, K = RNG.normal(size=40), RNG.normal(size=40), RNG.integers(1, 5, 40)
G = RNG.choice(["u", "v", "w"], 40).tolist()


def rss(*columns):
    return np.linalg.lstsq(np.column_stack([np.ones(40), *columns]), Y, rcond=None)[1][0]


def in_blocks(table):
    return chunks(pd.DataFrame(table), (0, 1, 1, 4, 30, 40))


def in_partitions(table):
    return dd.from_pandas(pd.DataFrame(table), npartitions=3)


ROUTES = {
    "dictionary": lambda table: ss.Factorization(table, "y"),
    "pandas": lambda table: ss.Factorization(pd.DataFrame(table), "y"),
    "polars": lambda table: ss.Factorization(pl.DataFrame(table), "y"),
    "arrow": lambda table: ss.Factorization(pa.table(table), "y"),
    "formula": lambda table: ss.Factorization(table, formula="y ~ ."),
    "blocks": lambda table: ss.Factorization(in_blocks(table), "y"),
    "held blocks": lambda table: ss.Factorization(in_blocks(table), formula="y ~ . - a + scale(a)"),
    "dask": lambda table: ss.Factorization(in_partitions(table), "y"),
}
every_route = pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)


@pytest.mark.parametrize(
    ("route", "numbers", "cell"),
    [
        *((route, K, "?") for route in ROUTES.values()),
        (ROUTES["pandas"], A.round(2), "ten"),
        (ROUTES["blocks"], A.round(2), "1,5"),
    ],
)
def test_a_stray_cell_among_numbers_is_named(route, numbers, cell):
    x = [cell if row in (33, 37) else str(value) for row, value in enumerate(numbers)]
    with pytest.raises(InputError, match=r"'x' holds numbers as text, but .* at row 33") as caught:
        route({"a": A, "x": x, "y": Y})
    assert repr(cell) in str(caught.value)


@pytest.mark.parametrize("formula", ["y ~ log(x)", "x ~ y", "sqrt(x) ~ y", "y ~ y2:Q('x')"])
def test_a_stray_cell_is_named_wherever_a_formula_meets_it(formula):
    with pytest.raises(InputError, match=r"'n/a' at row 39"):
        ss.Factorization({"x": [*map(str, K[1:]), "n/a"], "y2": A, "y": Y}, formula=formula)


@every_route
@pytest.mark.parametrize(
    ("levels", "kind"),
    [(["01", "02", "10", "11"], "numbers"), (["1/2/21", "1/3/21", "1/4/21", "2/1/21"], "dates")],
)
def test_text_that_reads_as_something_else_stays_a_factor_with_a_warning(route, levels, kind):
    with pytest.warns(SubsetryWarning, match=f"'x' holds {kind} as text") as caught:
        found = route({"a": A, "x": [levels[k - 1] for k in K], "y": Y})
    assert len(caught) == 1
    assert found.rss() == pytest.approx(rss(A, K == 2, K == 3, K == 4))


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("2021-03-0{}", "dates"),
        ("2021-0{}", "dates"),
        ("2021Q{}", "dates"),
        ("0{}.03.2021", "dates"),
        ("{} March 2021", "dates"),
        ("Mar {}, 2021", "dates"),
        ("2021-03-0{}T10:00:00Z", "dates"),
        ("${},000", "numbers"),
        ("{},5", "numbers"),
        ("{}%", "numbers"),
        ("10.0{}.00", None),
        ("1.2.{}", None),
        ("{}-10", None),
        ("{} mg", None),
        ("market {}", None),
    ],
)
def test_what_counts_as_a_date_or_a_number(pattern, message, recwarn):
    ss.Factorization({"x": [pattern.format(k) for k in K], "y": Y}, "y")
    assert [str(w.message).split()[3] for w in recwarn] == ([message] if message else [])


def test_a_factor_that_is_declared_or_plausible_is_not_refused():
    x, expected = ["4+" if k == 4 else str(k) for k in K], rss(K == 2, K == 3, K == 4)
    with pytest.warns(SubsetryWarning, match=r"beside '4\+'"):
        assert ss.Factorization({"x": x, "y": Y}, "y").rss() == pytest.approx(expected)
    x = [cell.replace("4+", "?") for cell in x]
    for declared in (pd.Categorical(x), pl.Series(x).cast(pl.Categorical)):
        assert ss.Factorization({"x": declared, "y": Y}, "y").rss() == pytest.approx(expected)
    assert ss.Factorization({"x": x, "y": Y}, formula="y ~ C(x)").rss() == pytest.approx(expected)
    assert ss.best_subsets({"a": A, "x": x, "y": Y}, "y", exclude="x").sizes == (0, 1)


@every_route
def test_a_first_column_that_counts_the_rows(route):
    for start in (0, 1):
        with pytest.warns(SubsetryWarning, match="'Order' looks like a row identifier") as caught:
            found = route({"Order": np.arange(40) + start, "a": A, "y": Y})
        assert len(caught) == 1
    assert found.rss() == pytest.approx(rss(np.arange(40), A))
    # Years, a count that starts again, and a later column are no counters.
    route({"year": np.arange(1981, 2021), "a": A, "y": Y})
    route({"visit": np.arange(40) % 30, "a": A, "t": np.arange(40), "y": Y})


def test_a_counter_in_a_file_with_gaps(tmp_path):
    frame = pd.DataFrame({"X": range(1, 41), "a": [np.nan, *A[1:]], "y": Y})
    frame.to_csv(tmp_path / "table.csv", index=False)
    with pytest.warns(SubsetryWarning, match="'X' looks like a row identifier"):
        ss.Factorization.from_file(tmp_path / "table.csv", "y", missing="drop")
    assert ss.best_subsets(frame, "y", missing="drop", exclude="X").sizes == (0, 1)


DAYS = RNG.integers(-400, 20_000, 40)
HOURS = (24 * DAYS + RNG.integers(0, 24, 40)).tolist()
SPANS = [dt.timedelta(hours=hours) for hours in HOURS]
STAMPS = [dt.datetime(1970, 1, 1, tzinfo=dt.UTC) + span for span in SPANS]
EAST = dt.timezone(dt.timedelta(hours=9))
TIMES = {
    "dates": ([stamp.date() for stamp in STAMPS], DAYS),
    "naive": ([stamp.replace(tzinfo=None) for stamp in STAMPS], np.divide(HOURS, 24)),
    "zoned": ([stamp.astimezone(EAST) for stamp in STAMPS], np.divide(HOURS, 24)),
    "durations": (SPANS, np.divide(HOURS, 24)),
    "clock": ([stamp.time() for stamp in STAMPS], np.mod(HOURS, 24) / 24),
}


@pytest.mark.parametrize(("cells", "days"), TIMES.values(), ids=TIMES)
def test_dates_and_durations_are_days_in_every_library(cells, days):
    cells, arrow = [None, *cells[1:]], pa.array([None, *cells[1:]])
    holders = [cells, pd.Series(cells), pl.Series(cells), arrow, pd.Series(cells).tolist()]
    holders += [pd.Series(cells, dtype=pd.ArrowDtype(arrow.type)), arrow.to_numpy(False)]
    models = [ss.Factorization({"t": t, "y": Y}, "y", missing="drop").fit() for t in holders]
    assert_allclose([*models[0].coef, models[0].intercept], np.polyfit(days[1:], Y[1:], 1))
    assert len({(model.rss, model.intercept) for model in models}) == 1


def test_months_periods_and_a_duration_as_the_response():
    months = np.datetime64("2020-01") + K
    days = np.array([0, 18293, 18322, 18353, 18383])[K]
    for t in (months, pd.PeriodIndex(months.astype(str), freq="M")):
        model = ss.Factorization({"t": t, "y": Y}, "y").fit()
        assert_allclose([*model.coef, model.intercept], np.polyfit(days, Y, 1))
    frame = pd.DataFrame({"a": A, "y": pd.to_timedelta(Y, unit="D")})
    for given in [(frame, "y"), (frame[["a"]], frame.y)]:
        assert ss.Factorization(*given).rss() == pytest.approx(rss(A))


NUMBERS = {
    "Int128": lambda: pl.Series(K).cast(pl.Int128),
    "polars decimal": lambda: pl.Series(K).cast(pl.Decimal(9, 2)),
    "polars objects": lambda: pl.Series(K.tolist(), dtype=pl.Object),
    "halves": lambda: pa.array(K.astype(np.float16)),
    "decimal256": lambda: pa.array(map(decimal.Decimal, K.tolist()), pa.decimal256(40, 2)),
    "runs": lambda: pa.RunEndEncodedArray.from_arrays(np.arange(1, 41), K),
    "nullable": lambda: pd.array(K, "UInt8"),
    "index": lambda: pd.Index(K),
    "big-endian": lambda: K.astype(">i4"),
}
FACTORS = {
    "array": lambda: pa.array(G),
    "views": lambda: pa.array(G, pa.string_view()),
    "dictionary": lambda: pa.array(G).dictionary_encode(),
    "chunks": lambda: pa.chunked_array([pa.array(p).dictionary_encode() for p in (G[:2], G[2:])]),
    "binary": lambda: pl.Series(G).cast(pl.Binary),
    "bytes": lambda: np.array(G, "S"),
    "categorical": lambda: pd.Categorical(G),
    "sparse": lambda: pd.arrays.SparseArray(G, fill_value="u"),
}


@pytest.mark.parametrize("column", NUMBERS.values(), ids=NUMBERS)
def test_unusual_types_of_numbers(column):
    assert ss.Factorization({"x": column(), "y": Y}, "y").rss() == pytest.approx(rss(K))
    as_response = ss.Factorization(A[:, None], column()).fit()
    assert_allclose(as_response.coef, np.polyfit(A, K, 1)[:1])


@pytest.mark.parametrize("column", FACTORS.values(), ids=FACTORS)
def test_unusual_types_of_text(column):
    found = ss.Factorization({"g": column(), "y": Y}, "y")
    assert found.names == ("g[v]", "g[w]")
    assert found.rss() == pytest.approx(rss(np.equal(G, "v"), np.equal(G, "w")))


def test_the_index_of_pandas_is_no_predictor_in_arrow():
    table = pa.table(pd.DataFrame({"k": K, "g": G, "a": A, "y": Y}).set_index(["k", "g"]))
    for given in (lambda: table, lambda: iter(table.to_batches(15))):
        assert ss.best_subsets(given(), "y", exclude="k").names == ("a",)
        assert ss.Factorization(given(), formula="y ~ .").names == ("a",)
        assert ss.Factorization(given(), formula="y ~ k").rss() == pytest.approx(rss(K))


LABELLED = pd.DataFrame({1: A, 2: K, 3: A**2, 4: Y})


@pytest.mark.parametrize(
    ("options", "columns"),
    [
        ({"include": [1], "max_size": 1}, (1,)),
        ({"exclude": 1}, (0, 2)),
        ({"groups": [[0, 2]], "include": "1", "max_size": 2}, (0, 2)),
        ({"requires": {"1": 2}, "include": "1", "max_size": 2}, (0, 2)),
    ],
)
def test_a_position_that_is_also_a_label_stays_a_position(options, columns):
    with pytest.warns(SubsetryWarning, match=r"is a position .* labelled (\d), write '\1'"):
        assert ss.best_subsets(LABELLED, 4, **options).models[-1].columns == columns


def test_other_meetings_of_labels_and_positions():
    with pytest.warns(SubsetryWarning, match="weights=2 means the column labelled 2"):
        factorization = ss.Factorization(LABELLED, 4, weights=2)
    assert factorization.names == ("1", "3")
    with pytest.warns(SubsetryWarning, match="In columns, 1 is a position"):
        assert factorization.fit([1]).names == ("3",)
    with pytest.warns(SubsetryWarning, match="y=1 means the column labelled 1"):
        assert ss.Factorization(LABELLED, 1).names == ("2", "3", "4")
    with pytest.raises(InputError, match="labelled 3, write '3'"):
        ss.best_subsets(LABELLED, 4, include=3)
    counted = LABELLED.set_axis(range(4), axis=1)
    assert ss.best_subsets(counted, 3, include=[1]).models[0].names == ("1",)
    with pytest.warns(SubsetryWarning, match="matched by position"):
        ss.Factorization(counted[[0, 1]].to_numpy(), Y).fit().predict(counted[[1, 0]])
