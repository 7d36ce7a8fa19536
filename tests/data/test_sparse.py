"""A sparse matrix gives what the same matrix gives with its zeros filled in."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from numpy.testing import assert_allclose

import subsetry as ss
from subsetry.errors import InputError, TooLargeError
from tests.support.streaming_cases import shrink

RNG = np.random.default_rng(0)
X = RNG.integers(1, 9, (60, 4)) * (RNG.random((60, 4)) < 0.4)
Y = X[:, 1] + RNG.normal(size=60)
EXPECTED = sm.OLS(Y, sm.add_constant(X)).fit()
FORMATS = ("csr", "csc", "coo", "lil", "dok", "bsr")


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("kind", [f"{f}_{end}" for f in FORMATS for end in ("matrix", "array")])
def test_every_format_is_fitted_updated_and_predicted(kind, large, monkeypatch):
    if large:
        shrink(monkeypatch)
    sparse = getattr(sp, kind)
    selection = ss.best_subsets(sparse(X), Y)
    assert_allclose(selection.best(4).predict(sparse(X)), EXPECTED.fittedvalues)
    assert_allclose(selection.best(0).predict(sparse(X)), Y.mean())
    factorization = ss.Factorization(sparse(X[:30]), Y[:30])
    factorization.add_rows(sparse(X), Y)
    factorization.remove_rows(sparse(X[:30]), Y[:30])
    assert_allclose(factorization.rss(), EXPECTED.ssr)
    with pytest.raises(InputError, match="X has 3 columns, but the fitted data had 4"):
        selection.best(1).predict(sparse(X[:, :3]))


@pytest.mark.parametrize(
    "verb",
    [
        lambda x: ss.all_subsets(x, Y),
        lambda x: ss.forward(x, Y).best(2).predict(x),
        lambda x: ss.bayes.average(x, Y).predict(x),
        lambda x: ss.paths.lasso(x, Y).coef,
        lambda x: ss.paths.collinearity(x).condition_number,
        lambda x: ss.inference.cross_validate(x, Y, seed=1).model.coef,
    ],
)
def test_other_verbs(verb):
    assert_allclose(verb(sp.csr_array(X)), verb(X))


def test_sparse_columns_of_pandas():
    frame = pd.DataFrame(X, columns=list("abcd")).astype(pd.SparseDtype(int, 0))
    assert_allclose(ss.Factorization(frame, Y).fit().predict(frame), EXPECTED.fittedvalues)


def test_a_matrix_too_large_for_its_factor_is_refused():
    with pytest.raises(TooLargeError, match="1,000,000 columns"):
        ss.forward(sp.coo_array((10**6, 10**6)), np.zeros(10**6))
