"""Every way to give folds, against a plain loop over the training sets."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn import model_selection as ms

import subsetry as ss
from subsetry import inference
from subsetry.errors import InputError
from tests.support.inference_oracles import sample

X, Y = sample(n=48, k=4)
SITE = np.arange(48) // 6
FRAME = pd.DataFrame(X, columns=list("abcd")).assign(site=SITE, y=Y)
SPLITTERS = {
    "k-fold": ms.KFold(5, shuffle=True, random_state=1),
    "time": ms.TimeSeriesSplit(3, gap=2, max_train_size=20),
    "shuffle": ms.ShuffleSplit(4, test_size=0.3, train_size=0.5, random_state=0),
    "repeated": ms.RepeatedKFold(n_splits=3, n_repeats=2, random_state=0),
    "one split": ms.PredefinedSplit(np.where(np.arange(48) < 30, -1, 0)),
}


def refitted(pairs, weights=None):
    """The mean squared error of the best subset of each size, by brute force."""
    root = np.ones(len(Y)) if weights is None else np.sqrt(weights)
    full, y = np.c_[np.ones(len(Y)), X] * root[:, None], Y * root
    sums, count = np.zeros(5), 0
    for train, test in pairs:
        count += np.count_nonzero(root[test])
        for size in range(5):
            subsets = [[0, *one] for one in itertools.combinations(range(1, 5), size)]
            fits = [(np.linalg.lstsq(full[train][:, c], y[train], rcond=None), c) for c in subsets]
            (coef, *_), columns = min(fits, key=lambda fit: fit[0][1][0])
            sums[size] += np.sum((y[test] - full[test][:, columns] @ coef) ** 2)
    return sums / count


@pytest.mark.parametrize("splitter", SPLITTERS.values(), ids=SPLITTERS)
def test_a_splitter_and_its_pairs(splitter):
    expected = refitted(splitter.split(X))
    masks = [[np.isin(np.arange(48), part) for part in pair] for pair in splitter.split(X)]
    for folds in (splitter, splitter.split(X), masks):
        assert_allclose(inference.cross_validate(X, Y, folds=folds).table()["mse"], expected)
    by_function = inference.cross_validate(X, Y, folds=splitter, procedure=ss.best_subsets)
    assert_allclose(by_function.table()["mse"], expected)
    # Ridge at d = 0 is least squares on every column.
    assert_allclose(ss.paths.ridge(X, Y).cross_validate(folds=splitter).error[0] / 48, expected[4])


def test_positions_are_those_of_the_rows_given():
    weights = np.where(np.isin(np.arange(48), [3, 30, 47]), 0, 1.0 + np.arange(48) % 3)
    pairs = list(SPLITTERS["time"].split(X))
    expected = refitted(pairs, weights)
    with ThreadPoolExecutor(2) as pool:
        result = inference.cross_validate(X, Y, weights=weights, folds=pairs, executor=pool)
    assert_allclose(result.table()["mse"], expected)
    path = ss.paths.ridge(X, Y, weights=weights)
    table = path.cross_validate(X, Y, weights=weights, folds=pairs).table()
    assert_allclose(table["mse"][0], expected[4])


def test_the_standard_error_is_that_of_the_mean_of_the_splits():
    pairs = list(SPLITTERS["time"].split(X))
    expected = np.std([refitted([pair]) for pair in pairs], axis=0, ddof=1) / np.sqrt(3)
    table = inference.cross_validate(X, Y, folds=pairs).table()
    assert_allclose(table["mse_standard_error"], expected)
    assert_allclose(table["standard_error"], 48 * expected)
    path_table = ss.paths.ridge(X, Y).cross_validate(folds=pairs).table()
    assert_allclose(path_table["mse_standard_error"][0], expected[4])
    # The same splits again and again are no more precise.
    again = inference.cross_validate(X, Y, folds=pairs * 20).table()["mse_standard_error"]
    assert_allclose(again, expected, rtol=0.2)


DAYS = FRAME.assign(site=pd.Timestamp("2020-01-01") + pd.to_timedelta(SITE, "D"))
TEXT = FRAME.assign(site=[f"s{site}" for site in SITE])
FRAMES = {
    "pandas": FRAME,
    "dates": DAYS,
    "polars": pl.DataFrame(TEXT.to_dict("list")),
    "arrow": pa.table(TEXT.to_dict("list")),
    "dictionary": TEXT.to_dict("list"),
    "records": FRAME.to_records(index=False),
}


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_a_column_of_labels_is_no_candidate(frame):
    expected = refitted(ms.LeaveOneGroupOut().split(X, Y, SITE))
    for options in (
        {"y": "y", "folds": "site"},
        {"formula": "y ~ .", "folds": "site"},
        {"y": "y", "row_groups": "site"},
        {"y": "y", "folds": ms.LeaveOneGroupOut(), "row_groups": "site"},
    ):
        assert_allclose(inference.cross_validate(frame, **options).table()["mse"], expected)


def test_a_column_of_labels_that_is_named_elsewhere():
    result = inference.cross_validate(FRAME, formula="y ~ a + site", folds="site")
    assert result.sizes.tolist() == [0, 1, 2]
    expected = refitted(ms.LeaveOneGroupOut().split(X, Y, SITE))
    procedure = inference.BestSubsets(exclude="site")
    result = inference.cross_validate(FRAME, "y", folds="site", procedure=procedure)
    assert_allclose(result.table()["mse"], expected)
    path = ss.paths.ridge(FRAME, "y", exclude="site")
    assert_allclose(path.cross_validate(FRAME, "y", folds="site").error[0] / 48, expected[4])


def test_random_folds_keep_groups_whole():
    folds = ss.paths.ridge(X, Y).cross_validate(folds=4, row_groups=SITE).folds
    assert (folds.reshape(8, 6) == folds[::6, None]).all()
    assert np.bincount(folds).tolist() == [12] * 4
    expected = refitted(ms.PredefinedSplit(folds).split())
    assert_allclose(inference.cross_validate(X, Y, folds=4, row_groups=SITE).errors / 48, expected)
    repeated = inference.cross_validate(X, Y, folds=4, row_groups=SITE, repeats=3)
    assert repeated.replicates == 12
    assert repeated.monte_carlo_error > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": ms.GroupKFold(3)}, "Pass row_groups"),
        ({"folds": ms.KFold}, r"Pass KFold\(\)"),
        ({"folds": ms.KFold(60)}, "a KFold, cannot split"),
        ({"folds": ms.LeavePOut(5)}, "more than 100,000"),
        ({"folds": iter([])}, "used up"),
        ({"folds": [([0, 1, 2], [2, 3])]}, "trains on and tests row 2"),
        ({"folds": [([0, 1], [48])]}, "has row 48"),
        ({"folds": [([0, 1], [-1])]}, "has row -1"),
        ({"folds": [([0.5], [1])]}, "positions from 0"),
        ({"folds": [([], [1])]}, "no training row"),
        ({"folds": [([0], [1], [2])]}, "must be a pair"),
        ({"folds": "sight"}, "no column of X"),
        ({"folds": ms.KFold(3), "repeats": 2}, "these splits are given"),
        ({"folds": 2.5}, "a splitter"),
        ({"folds": SITE, "row_groups": SITE}, "leave one of the two out"),
        ({"folds": 9, "row_groups": "site"}, "8 groups"),
        ({"folds": FRAME.site[::-1]}, "different orders"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        inference.cross_validate(FRAME, "y", **options)
