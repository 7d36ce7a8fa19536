"""The same table gives the same result by every route."""

import tempfile
import warnings
from itertools import combinations
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import subsetry as ss
from subsetry.errors import DependenceWarning

NAMES = ["a", "Sepal.Length", "floor area", "größe", "C", "x:z", "2020", "class"]
LEVELS = ["b", "Ab", "north east", "x,y", 'the "best"', "Ünter", "a;b", "t-1", "[c]", "日本"]
DTYPES = {"float": "Float64", "integer": "Int64", "boolean": "boolean", "factor": "string"}


@st.composite
def tables(draw):
    """A dictionary of lists with None in the gaps, and the kind of each predictor."""
    n, rng = draw(st.integers(20, 32)), np.random.default_rng(draw(st.integers(0, 2**32)))
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True))
    kinds = {name: draw(st.sampled_from(list(DTYPES))) for name in names}
    table = {}
    for name in draw(st.permutations([*names, "y"])):
        kind = kinds.get(name, "float")
        if kind == "factor":
            levels = draw(st.lists(st.sampled_from(LEVELS), min_size=2, max_size=4, unique=True))
            cells = rng.choice(levels, n).tolist()
        elif kind == "float":
            # A workbook is written with 16 digits.
            unit = draw(st.sampled_from([1, 1e-7, 1e9]))
            cells = [float(f"{value:.12g}") for value in unit * rng.normal(size=n)]
        else:
            cells = (rng.random(n) < 0.5 if kind == "boolean" else rng.integers(-9, 99, n)).tolist()
        gaps = draw(st.sets(st.integers(0, n - 1), max_size=2))
        table[name] = [None if row in gaps else cell for row, cell in enumerate(cells)]
    # To a file, a row without any value is a blank line.
    assume(not any(set(row) == {None} for row in zip(*table.values(), strict=True)))
    return table, {name: kinds[name] for name in table if name != "y"}


def coded(table, kinds):
    """The names, the matrix with its gaps, the complete rows, and the columns of each term."""
    complete = np.array([None not in row for row in zip(*table.values(), strict=True)])
    columns, terms = {}, []
    for name, kind in kinds.items():
        cells, start = table[name], len(columns)
        if kind == "factor":
            levels = sorted(set(np.array(cells)[complete]))
            for level in levels[1:]:
                columns[f"{name}[{level}]"] = [None if c is None else c == level for c in cells]
        else:
            columns[name] = cells
        terms.append(list(range(start, len(columns))))
    assume(all(terms))
    return list(columns), np.array(list(columns.values()), float).T, complete, terms


def best_by_brute_force(x, y, terms):
    """The lowest RSS of each size, and the fitted values of the full model."""
    x = np.column_stack([x / np.abs(x).max(axis=0).clip(1e-300), np.ones(len(y))])
    assume(np.linalg.cond(x) < 1e4)
    best = {}
    for count in range(len(terms) + 1):
        for chosen in combinations(terms, count):
            part = x[:, [*(column for term in chosen for column in term), -1]]
            fitted = part @ np.linalg.lstsq(part, y, rcond=None)[0]
            size = part.shape[1] - 1
            best[size] = min(best.get(size, np.inf), np.sum((y - fitted) ** 2))
    return best, fitted


def routes(table, kinds, folder):
    """The name of each route, and the factorization that it gives."""
    nullable = pd.DataFrame(table).astype({name: DTYPES[kind] for name, kind in kinds.items()})
    arrow, parted = pa.table(table), dd.from_pandas(nullable, npartitions=3)
    nullable.to_csv(folder / "table.csv", index=False)
    nullable.to_excel(folder / "table.xlsx", index=False)
    pq.write_table(arrow, folder / "table.parquet")
    frames = {
        "dictionary": table,
        "pandas": pd.DataFrame(table),
        "nullable": nullable,
        "polars": pl.DataFrame(table),
        "arrow": arrow,
        "arrow arrays": {name: pa.array(cells) for name, cells in table.items()},
        "dask": parted,
    }
    for route, frame in frames.items():
        yield route, ss.Factorization(frame, "y", missing="drop")
    yield "dask apart", ss.Factorization(parted[list(kinds)], parted["y"], missing="drop")
    for route, frame in {"formula": table, "formula in blocks": iter(arrow.to_batches(1))}.items():
        yield route, ss.Factorization(frame, formula="y ~ .", missing="drop")
    for suffix in ("csv", "parquet", "xlsx"):
        yield suffix, ss.Factorization.from_file(folder / f"table.{suffix}", "y", missing="drop")


@settings(max_examples=settings().max_examples // 15)
@given(tables())
def test_every_route_gives_the_brute_force_answer(drawn):
    table, kinds = drawn
    (names, x, complete, terms), y = coded(table, kinds), np.array(table["y"], float)
    best, fitted = best_by_brute_force(x[complete], y[complete], terms)
    rows = {name: np.array(cells, object)[complete].tolist() for name, cells in table.items()}

    def check(route, factorization, new_rows, **options):
        with warnings.catch_warnings(action="ignore", category=DependenceWarning):
            selection = ss.best_subsets(factorization, **options)
        assert (selection.n_rows, selection.n_dropped) == (sum(complete), sum(~complete)), route
        assert selection.sizes == tuple(sorted(best)), route
        found = [model.rss for model in selection.models]
        assert_allclose(found, [best[size] for size in sorted(best)], rtol=1e-9, err_msg=route)
        predicted = selection.models[-1].predict(new_rows)
        assert_allclose(predicted, fitted, atol=1e-9 * np.nanmax(np.abs(y)), err_msg=route)

    check("array", ss.Factorization(x, y, missing="drop"), x[complete], groups=terms)
    with tempfile.TemporaryDirectory() as folder, dask.config.set(scheduler="synchronous"):
        for route, factorization in routes(table, kinds, Path(folder)):
            check(route, factorization, rows)
            assert route.startswith("formula") or list(factorization.names) == names, route
