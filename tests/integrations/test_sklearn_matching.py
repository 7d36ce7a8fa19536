"""The estimators keep the rows of their arguments together."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, LogisticRegression

from subsetry.errors import SubsetryWarning
from subsetry.sklearn import ShrinkageRegressor, SubsetClassifier, SubsetRegressor, SubsetSelector

N = 300
rng = np.random.default_rng(0)
FRAME = pd.DataFrame({"key": range(N), "x": rng.normal(size=N), "z": rng.normal(size=N)})
FRAME["y"] = FRAME.x + 2 * FRAME.z + 0.5 * rng.normal(size=N)
FRAME["w"], FRAME["batch"], FRAME["up"] = rng.integers(1, 4, N), FRAME.key % 3, FRAME.y > 0
FEATURES = ["x", "z"]


@pytest.fixture
def merged():
    """The order of its rows can differ each time that a piece of it is computed."""
    left = dd.from_pandas(FRAME[["key", *FEATURES]], npartitions=3)
    right = dd.from_pandas(FRAME.drop(columns=FEATURES)[::-1], npartitions=2, sort=False)
    with dask.config.set(scheduler="threads", num_workers=4):
        yield left.merge(right)


def test_pieces_of_one_dask_frame_stay_matched(merged):
    pieces = [merged[FEATURES], merged.y, merged.w]
    plain = FRAME[FEATURES], FRAME.y, FRAME.w
    fitted, expected = SubsetRegressor(2).fit(*pieces), LinearRegression().fit(*plain)
    assert_allclose(fitted.coef_, expected.coef_)
    assert fitted.score(*pieces) == pytest.approx(expected.score(*plain))


def test_the_other_estimators_match_them_too(merged):
    X = merged[FEATURES]
    expected = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-12)
    expected.fit(FRAME[FEATURES], FRAME.up)
    fitted = SubsetClassifier(2).fit(X, merged.up)
    assert_allclose(fitted.coef_, expected.coef_, 1e-6)
    assert fitted.score(X, merged.up) == expected.score(FRAME[FEATURES], FRAME.up)
    assert SubsetSelector(1).fit(X, merged.y).model_.r2 == pytest.approx(FRAME.z.corr(FRAME.y) ** 2)
    lazy = ShrinkageRegressor("ridge", cv=3).fit(X, merged.y, groups=merged.batch)
    eager = ShrinkageRegressor("ridge", cv=3).fit(FRAME[FEATURES], FRAME.y, groups=FRAME.batch)
    assert_allclose(lazy.coef_, eager.coef_)


def test_dask_arrays_may_have_any_chunks():
    x, y = FRAME[FEATURES].to_numpy(), FRAME.y.to_numpy()
    fitted = SubsetRegressor(2).fit(da.from_array(x, chunks=(70, 1)), da.from_array(y, chunks=50))
    assert_allclose(fitted.coef_, LinearRegression().fit(x, y).coef_)


def test_a_response_from_outside_the_shuffle_gets_a_warning(merged):
    with pytest.warns(SubsetryWarning, match="X comes out of a Dask shuffle"):
        SubsetRegressor().fit(merged[FEATURES], FRAME.y.to_numpy())


@pytest.mark.parametrize("name", ["y", "sample_weight"])
def test_a_reordered_index_gets_a_warning(name):
    given = {"X": FRAME[FEATURES], "y": FRAME.y, "sample_weight": FRAME.w}
    with pytest.warns(SubsetryWarning, match=f"X and {name} have the same index"):
        SubsetRegressor().fit(**given | {name: given[name][::-1]})
