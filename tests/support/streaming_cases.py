"""A frame whose levels come late, and the check that a stream gives what the whole frame gives."""

from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from subsetry._files import batches, decoding
from subsetry._streams import frames, parts, slices, stream

CUTS = (0, 1, 4, 4, 90, 91, 250, 400)


def shrink(monkeypatch):
    """Make a few hundred rows count as many: several batches and runs, and a spool on disk."""
    monkeypatch.setattr(parts, "_RUN_CELLS", 300)
    monkeypatch.setattr(stream, "_FEW_CELLS", 1000)
    monkeypatch.setattr(slices, "_SMALL_CELLS", 100)
    monkeypatch.setattr(frames, "_SPOOL_BYTES", 1000)
    monkeypatch.setattr(batches, "BATCH_CELLS", 300)
    monkeypatch.setattr(decoding, "_STRETCH", 900)


def late_levels(n=400):
    """The reference level of `site` first appears in the last rows, and so does a `code`."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": rng.normal(size=n), "site": rng.choice(["north", "south"], n)})
    frame.loc[n - 9 :: 2, "site"] = "east"
    frame["b"], frame["code"] = rng.uniform(1, 9, n), np.arange(n) * 3 // n
    frame["w"] = rng.uniform(0.5, 2, n)
    frame["y"] = frame.a + 2 * (frame.site == "east") + np.log(frame.b) + rng.normal(size=n)
    return frame


def chunks(data, cuts=CUTS):
    return (data[start:end] for start, end in pairwise(cuts))


def assert_same(streamed, whole):
    assert (streamed.names, streamed.intercept) == (whole.names, whole.intercept)
    assert (streamed.n_rows, streamed.n_dropped) == (whole.n_rows, whole.n_dropped)
    scale = np.abs(whole.R).max()
    assert_allclose(streamed.R, whole.R, rtol=0, atol=1e-13 * scale)
    assert_allclose(streamed.projections, whole.projections, rtol=0, atol=1e-13 * scale)
    ours, theirs = streamed.fit([0]), whole.fit([0])
    assert_allclose([ours.intercept, ours.aic], [theirs.intercept, theirs.aic], rtol=1e-11)


def assert_same_models(streamed, whole):
    assert [(m.columns, m.names, m.n_rows) for m in streamed.models] == [
        (m.columns, m.names, m.n_rows) for m in whole.models
    ]
    assert_allclose([m.rss for m in streamed.models], [m.rss for m in whole.models], rtol=1e-12)
