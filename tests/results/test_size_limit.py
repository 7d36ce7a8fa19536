"""A choice that is as large as max_size allows says so, and no other does."""

from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure

import subsetry as ss
from subsetry import inference

RNG = np.random.default_rng(0)
X = RNG.normal(size=(80, 8))
# Five strong effects, so that any measure improves up to size 5.
Y = X[:, :5] @ [9, 7, 5, 4, 3] + RNG.normal(size=80)
WARNING = "a larger model may be better"


def says_so(text):
    return WARNING in " ".join(str(text).split())


def drawn(draw):
    return " ".join(text.get_text() for text in draw(ax=Figure().subplots()).texts)


@pytest.mark.parametrize(
    "search", [ss.best_subsets, ss.forward, ss.backward, ss.replacement, ss.block_search]
)
def test_every_search(search):
    cut = search(X, Y, max_size=3)
    assert cut.select("bic") is cut.best(3)
    for criterion in ("bic", "adjusted_r2", "press"):
        assert says_so(cut.select(criterion).note)
    assert "BIC is still falling at size 3" in repr(cut)
    assert says_so(cut._repr_html_())
    roomy = search(X, Y, max_size=7)
    assert roomy.select("bic").note is None
    assert not says_so(roomy)


@pytest.mark.parametrize("search", [ss.best_subsets, ss.stepwise, ss.best_by_criterion])
def test_a_search_by_a_criterion(search):
    assert says_so(search(X, Y, max_size=3, criterion="bic").final.note)
    assert search(X, Y, criterion="bic").final.note is None


def test_the_plots():
    cut = ss.best_subsets(X, Y, max_size=3)
    for plot in (ss.plot.criterion, ss.plot.cp, ss.plot.grid):
        assert says_so(drawn(partial(plot, cut)))


def test_no_note_where_nothing_larger_was_kept_out():
    assert ss.best_subsets(X[:, :5], Y).select().note is None
    assert ss.best_subsets(X, Y, max_size=5, exclude=[5, 6, 7]).select().note is None
    assert ss.best_subsets(X, Y, min_size=3, max_size=3).select().note is None
    assert ss.best_subsets(X[:6], Y[:6], criterion="aicc").select().note is None


@pytest.mark.parametrize("criterion", [None, "bic"])
def test_a_factor_that_has_no_room(criterion):
    levels = np.arange(80) % 4
    frame = {"a": X[:, 0], "g": [f"g{level}" for level in levels], "y": 20 * X[:, 0] + 3 * levels}
    frame["y"] = frame["y"] + X[:, 1]
    model = ss.best_subsets(frame, "y", max_size=3, criterion=criterion).select()
    assert model.names == ("a",)
    assert says_so(model.note)


def test_cross_validation_and_the_report():
    cut = inference.cross_validate(X, Y, procedure=inference.BestSubsets(max_size=3))
    assert all(map(says_so, [cut, cut.notes, cut.best().note, drawn(cut.plot)]))
    assert inference.cross_validate(X, Y).notes == ()
    path = ss.paths.lasso(X, Y, max_size=3).cross_validate()
    assert all(map(says_so, [path, drawn(path.plot)]))
    assert ss.paths.lasso(X, Y).cross_validate().notes == ()
    for kind in (inference.BestSubsets, inference.Forward):
        procedure = kind(criterion="bic", max_size=3)
        report = inference.report(X, Y, procedure=procedure, repeats=1, replicates=20)
        assert all(map(says_so, [report, report.notes, report.to_html()]))
    assert not says_so(inference.report(X, Y, repeats=1, replicates=20))
