import io
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import pyplot
from matplotlib.figure import Figure

import subsetry as ss
from subsetry.errors import InputError, InputTypeError

X, Y = ss.datasets.load("hald")
OF_SELECTIONS = [ss.plot.criterion, ss.plot.cp, ss.plot.grid]


@pytest.fixture(scope="module")
def hald():
    return ss.best_subsets(ss.datasets.load_table("hald"), "heat", n_best=6)


@pytest.fixture
def ax():
    return Figure(layout="constrained").subplots()


def refit(columns):
    return sm.OLS(Y, np.column_stack([np.ones(len(Y)), X[:, list(columns)]])).fit()


def line(ax, start):
    (found,) = [line for line in ax.lines if line.get_label().startswith(start)]
    return found.get_xydata()


def texts(labels):
    return [label.get_text() for label in labels]


def test_criterion_shows_every_model_and_rings_the_best(hald, ax):
    assert ss.plot.criterion(hald, "aic", ax) is ax
    drawn = sorted(map(tuple, [*line(ax, "best"), *line(ax, "others")]))
    expected = sorted((model.size, refit(model.columns).aic) for model in hald.models)
    assert len(drawn) == 16
    np.testing.assert_allclose(drawn, expected)
    np.testing.assert_allclose(line(ax, "chosen by AIC: x1, x2, x4"), [[3, refit([0, 1, 3]).aic]])


def test_a_criterion_that_is_maximised(hald, ax):
    ss.plot.criterion(hald, "adjusted_r2", ax)
    expected = [refit(hald.best(size).columns).rsquared_adj for size in range(5)]
    np.testing.assert_allclose(line(ax, "best")[:, 1], expected, atol=1e-12)


def test_a_criterion_that_needs_the_rows(hald, ax):
    ss.plot.criterion(hald, "press", ax)
    press = np.sum(refit([0, 1, 3]).get_influence().resid_press ** 2)
    np.testing.assert_allclose(line(ax, "chosen by PRESS"), [[3, press]])


def test_cp_counts_the_intercept_and_has_its_line(hald, ax):
    ss.plot.cp(hald, ax)
    variance = refit(range(4)).scale
    expected = [
        (p, refit(hald.best(p - 1).columns).ssr / variance - 13 + 2 * p) for p in range(1, 6)
    ]
    np.testing.assert_allclose(line(ax, "best"), expected)
    np.testing.assert_array_equal(*line(ax, "Cp = p").T)
    assert ax.get_ylim()[1] < 20
    assert line(ax, "more above")[:, 0].tolist() == [1, 2, 3]


def test_cp_without_an_intercept(ax):
    ss.plot.cp(ss.best_subsets(X, Y, intercept=False), ax)
    np.testing.assert_allclose(line(ax, "best")[-1], [4, 4])


def test_cp_says_why_it_is_undefined(ax):
    with pytest.raises(InputError, match="Cp is undefined"):
        ss.plot.cp(ss.best_subsets(X[:4], Y[:4]), ax)


def cells(ax):
    return np.asarray(ax.collections[0].get_array())


def test_grid_marks_the_columns_of_each_model(hald, ax):
    ss.plot.grid(hald, ax=ax)
    assert [tuple(np.flatnonzero(column)) for column in cells(ax).T] == [
        model.columns for model in hald.models
    ]
    assert np.nonzero(cells(ax) == 2)[0].tolist() == [0, 1]
    assert texts(ax.get_xticklabels()) == list("01234")


def test_grid_by_criterion_puts_the_best_first(hald, ax):
    ss.plot.grid(hald, "aic", ax, order="criterion", max_models=5)
    best = sorted((model.columns for model in hald.models), key=lambda c: refit(c).aic)[:5]
    assert [tuple(np.flatnonzero(column)) for column in cells(ax).T] == best
    assert ax.get_xlabel() == "Akaike information criterion (AIC) (5 of 16 models)"


def test_a_cut_grid_keeps_each_size(hald, ax):
    ss.plot.grid(hald, ax=ax, max_models=5)
    assert (cells(ax) > 0).sum(axis=0).tolist() == [0, 1, 2, 3, 4]


def test_grid_leaves_out_excluded_columns(ax):
    ss.plot.grid(ss.best_subsets(X, Y, exclude=1), ax=ax)
    assert texts(ax.get_yticklabels()) == ["x0", "x2", "x3"]


def test_grid_of_thousands_of_columns_lists_those_in_use(ax):
    x = np.random.default_rng(0).normal(size=(30, 2000))
    ss.plot.grid(ss.best_subsets(x, x[:, 1234] + 0.1 * x[:, 7], max_size=1), ax=ax)
    assert texts(ax.get_yticklabels()) == ["x1234"]


@pytest.mark.parametrize("own_figure", [True, False])
def test_sixty_long_names_stay_apart_and_inside(own_figure, ax):
    x = np.random.default_rng(0).normal(size=(100, 61))
    frame = {f"household income before tax, in wave number {j}": x[:, j] for j in range(60)}
    ax = ss.plot.grid(ss.best_subsets(frame, x[:, 60], max_size=2), ax=None if own_figure else ax)
    ax.figure.draw_without_rendering()
    labels = ax.get_yticklabels()
    boxes = [label.get_window_extent() for label in labels]
    assert len(set(texts(labels))) == 60
    assert min(box.x0 for box in boxes) >= 0
    pitch = -np.diff([box.y0 for box in boxes])
    assert pitch.min() >= labels[0].get_fontsize() * ax.figure.dpi / 72
    pyplot.close("all")


def test_names_are_never_read_as_mathematics():
    names = ["$a^$", r"_b $\frac$", "c\n"]
    frame = {**dict(zip(names, X.T, strict=False)), "$y_$": Y}
    selection = ss.best_subsets(frame, "$y_$")
    figure = Figure()
    first, second, third = figure.subplots(3)
    ss.plot.criterion(selection, ax=first)
    ss.plot.grid(selection, ax=second)
    ss.plot.residuals(selection.select(), third)
    figure.savefig(io.BytesIO(), format="svg")
    assert texts(second.get_yticklabels()) == [*names[:2], "c\\n"]
    assert "$a^$" in first.get_legend().get_texts()[-1].get_text()


def test_residuals(hald, ax):
    fit = refit([0, 1])
    assert ss.plot.residuals(hald.best(2), ax) is ax
    np.testing.assert_allclose(ax.collections[0].get_offsets(), np.c_[fit.fittedvalues, fit.resid])
    influential = np.argsort(-fit.get_influence().cooks_distance[0])[:3]
    assert texts(ax.texts) == [f"row {row}" for row in influential]


def test_studentized_residuals_of_a_model_without_rows(ax):
    ss.plot.residuals(ss.Factorization(X, Y).fit([0, 1]), ax, studentized=True, X=X, y=Y)
    expected = refit([0, 1]).get_influence().resid_studentized_internal
    np.testing.assert_allclose(ax.collections[0].get_offsets()[:, 1], expected)


@pytest.mark.parametrize("draw", OF_SELECTIONS)
def test_a_single_model_is_drawn(draw, ax):
    assert draw(ss.best_subsets(X, Y, max_size=0), ax=ax) is ax
    ax.figure.draw_without_rendering()


@pytest.mark.parametrize("draw", [ss.plot.criterion, ss.plot.grid])
def test_an_exact_fit_is_drawn(draw, ax):
    assert draw(ss.best_subsets(X[:4], X[:4, 0]), ax=ax) is ax
    ax.figure.draw_without_rendering()


@pytest.mark.parametrize("draw", OF_SELECTIONS)
def test_wrong_arguments_leave_no_figure(draw, hald):
    before = pyplot.get_fignums()
    with pytest.raises(InputTypeError, match="selection must be a Selection, not Model"):
        draw(hald.select())
    with pytest.raises(InputTypeError, match="ax must be one matplotlib Axes, not Figure"):
        draw(hald, ax=Figure())
    with pytest.raises(InputTypeError, match=r"selection\.select"):
        ss.plot.residuals(hald)
    assert pyplot.get_fignums() == before


def test_rss_can_be_plotted(hald, ax):
    ss.plot.criterion(hald, "rss", ax)
    expected = [refit(hald.best(size).columns).ssr for size in range(5)]
    np.testing.assert_allclose(line(ax, "best")[:, 1], expected)
    assert line(ax, "chosen by BIC")[0, 0] == 2
    assert ax.get_ylabel().startswith("Residual sum of squares")


@pytest.mark.parametrize("criterion", ["bic", "cp", "adjusted_r2", "press", "s2"])
def test_the_decisive_part_of_a_curve_is_visible(criterion, ax):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 10))
    selection = ss.best_subsets(x, x[:, :3] @ [100, 50, 20] + rng.normal(size=200))
    ss.plot.criterion(selection, criterion, ax)
    (low, high), values = ax.get_ylim(), line(ax, "best")[:, 1]
    assert low < line(ax, "chosen")[0, 1] < high
    shown = values[(low < values) & (values < high)]
    assert len(shown) > 5
    assert np.ptp(shown) > 0.2 * (high - low)
    assert line(ax, "more")[:, 0].tolist()[:3] == [0, 1, 2]


def test_rows_are_named_by_the_index(ax):
    frame = pd.DataFrame(np.c_[X, Y], [f"$mix {row}$" for row in range(13)], list("abcdy"))
    ss.plot.residuals(ss.best_subsets(frame, "y").best(2), ax)
    influential = np.argsort(-refit([0, 1]).get_influence().cooks_distance[0])[:3]
    assert texts(ax.texts) == list(frame.index[influential])


def test_cross_validation_shows_its_errors_and_its_choice(ax):
    result = ss.inference.cross_validate(X, Y, folds=13)
    assert result.plot(ax) is ax
    np.testing.assert_allclose(line(ax, "cross-validated")[:, 1], result.errors / 13)
    assert line(ax, "lowest error")[0, 0] == result.best().size
    # At size 4 there is no search, so leave-one-out is PRESS.
    press = np.mean(refit(range(4)).get_influence().resid_press ** 2)
    np.testing.assert_allclose(line(ax, "cross-validated")[4], [4, press])


def test_every_plot_has_words_on_both_axes(hald):
    path, posterior = ss.paths.lasso(X, Y), ss.bayes.average(X, Y)
    drawings = [partial(draw, hald) for draw in OF_SELECTIONS]
    drawings += [partial(ss.plot.residuals, hald.select()), posterior.plot, posterior.plot_models]
    drawings += [path.plot, path.cross_validate().plot, ss.inference.cross_validate(X, Y).plot]
    drawings += [ss.paths.ridge(X, Y).plot, ss.paths.principal_components(X, Y).plot]
    for draw in drawings:
        ax = draw(ax=Figure().subplots())
        for label in (ax.get_xlabel(), ax.get_ylabel()):
            assert re.search("[A-Za-z][a-z]{5}", label), label
