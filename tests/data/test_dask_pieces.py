"""Pieces of one Dask frame keep their rows together."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import subsetry as ss
from subsetry.errors import SubsetryWarning

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.uniform(1, 2, (300, 3)), columns=["x", "z", "w"])
FRAME = FRAME.assign(y=FRAME.x - FRAME.z + 0.01 * RNG.normal(size=300), key=RNG.permutation(300))
EXPECTED = pytest.approx(smf.wls("y ~ x + z", FRAME, weights=FRAME.w).fit().ssr)
PLAIN = pytest.approx(smf.ols("y ~ x + z", FRAME).fit().ssr)


@pytest.fixture(autouse=True)
def threads():
    with dask.config.set(scheduler="threads", num_workers=4):
        yield


def merged():
    left = dd.from_pandas(FRAME[["key", "x", "z"]], npartitions=3)
    return left.merge(dd.from_pandas(FRAME[["key", "y", "w"]][::-1], npartitions=3, sort=False))


def test_pieces_of_a_merged_frame():
    m = merged()
    assert ss.Factorization(m[["x", "z"]], m["y"], weights=m["w"]).rss() == EXPECTED
    assert ss.Factorization({name: m[name] for name in "xzy"}, "y").rss() == PLAIN


def test_pieces_that_are_cut_otherwise_or_are_arrays():
    m = merged()
    assert ss.Factorization(m[["x", "z"]], m.y.repartition(npartitions=2)).rss() == PLAIN
    values = m[["x", "z", "y"]].values
    assert ss.Factorization(values[:, :2], values[:, 2]).rss() == PLAIN


def test_pieces_that_were_shuffled_apart_get_a_warning():
    m = dd.from_pandas(FRAME, npartitions=2).shuffle("key")
    x, y = m[["x", "z"]], m["y"]
    for given in [(x.values, y.values), (x, np.ones(300)), (np.ones((300, 1)), y)]:
        with pytest.warns(SubsetryWarning, match="Dask shuffle.*persist"):
            ss.Factorization(*given)
    m = m.persist()
    assert ss.Factorization(m[["x", "z"]].values, m["y"].values).rss() == PLAIN


def test_pieces_of_a_fused_read(tmp_path):
    unused = {f"other {i}": RNG.normal(size=300) for i in range(8)}
    dd.from_pandas(FRAME.assign(**unused), npartitions=6).to_parquet(tmp_path)
    d = dd.read_parquet(tmp_path)
    x = d[["x", "z"]]
    assert ss.Factorization(x, d["y"], weights=d["w"]).rss() == EXPECTED
    assert ss.Factorization(d[["x", "z", "y"]], "y", weights=FRAME.w).rss() == EXPECTED
    assert ss.Factorization(x.values, d["y"].values).rss() == PLAIN


def test_equally_many_partitions_of_other_lengths():
    x = da.from_array(FRAME[["x", "z"]].to_numpy(), chunks=((100, 50, 0, 150), 2))
    y = da.from_array(FRAME.y.to_numpy(), chunks=((100, 0, 120, 80),))
    assert ss.Factorization(x[x[:, 0] > 0], y[y < 9]).rss() == PLAIN
