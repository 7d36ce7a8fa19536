"""Reported models against rational arithmetic: their digits, their bounds and their warnings."""

import math
import pickle
import re
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import subsetry as ss
from accuracy.exactness import checks
from subsetry._inputs import prepare
from subsetry._inputs.spec import DataSpec
from subsetry._least_squares import rational, reduced_data, refinement
from subsetry.errors import AccuracyWarning, InputError
from subsetry.sklearn import SubsetRegressor
from tests.support.rational_fits import rational_fit

RNG = np.random.default_rng(0)
YEARS = np.arange(1950.0, 2021)[:, None] ** np.arange(1, 7)
WAVE = np.sin(np.linspace(0, 9, 71)) + RNG.standard_normal(71) / 100
WEIGHTS = np.exp(3 * RNG.standard_normal(71))


def error(values, exact):
    return max((abs(Fraction(a) / b - 1) for a, b in zip(values, exact, strict=True)), default=0)


def assert_twelve_digits(model, X, y, weights=None):
    exact = rational_fit(X[:, model.columns], y, weights)
    variance = exact.rss / model.degrees_of_freedom
    errors = [model.intercept_standard_error, *model.standard_errors]
    assert error([model.rss], [exact.rss]) < 1e-12
    assert error([model.intercept, *model.coef], exact.coef) < 1e-12
    assert error([Fraction(e) ** 2 for e in errors], variance * exact.inverse.diagonal()) < 2e-12
    return exact


def assert_encloses(model, exact):
    low, high = model.coef_bounds
    slopes = exact.coef[len(exact.coef) - model.size :]
    assert model.rss_bounds[0] <= min(exact.rss, model.rss)
    assert model.rss_bounds[1] >= max(exact.rss, model.rss)
    assert all(a <= b <= c for a, b, c in zip(low.tolist(), slopes, high.tolist(), strict=True))


@pytest.mark.parametrize("weights", [None, WEIGHTS])
def test_raw_powers_keep_their_digits_and_so_do_predictions(weights):
    new = np.array([1955.5, 1999.25, 2023.0])[:, None] ** np.arange(1, 7)
    for model in ss.best_subsets(YEARS, WAVE, weights=weights, min_size=4).models:
        exact = assert_twelve_digits(pickle.loads(pickle.dumps(model)), YEARS, WAVE, weights)
        predictions, variances = zip(*map(exact.at, new[:, model.columns]), strict=True)
        assert error(model.predict(new), predictions) < 1e-12
        errors = model.prediction_intervals(new)["standard_error"] / model.sigma
        assert error(errors**2, variances) < 2e-12


@pytest.mark.parametrize(
    "search",
    [
        lambda X, y: ss.forward(X, y).models[-1],
        lambda X, y: ss.backward(X, y).models[-1],
        lambda X, y: ss.replacement(X, y, max_size=5).models[-1],
        lambda X, y: ss.best_by_criterion(X, y, criterion="press").select(),
        lambda X, y: ss.best_subsets(X, y, criterion="bic", precision="single").select(),
        lambda X, y: ss.best_subsets(ss.Factorization(X, y, precision="extended")).models[-1],
        lambda X, y: ss.forward(ss.Factorization(X, y, precision="extended")).models[-1],
        lambda X, y: SubsetRegressor(size=5).fit(X, y).model_,
        lambda X, y: ss.inference.cross_validate(X, y, folds=3).best(),
    ],
)
def test_every_verb_reports_refined_models(search):
    model = search(YEARS[:, :5], WAVE)
    assert model.size >= 4
    assert_twelve_digits(model, YEARS, WAVE)


def test_an_estimator_predicts_with_its_further_digits_and_keeps_no_rows():
    estimator, exact = SubsetRegressor(size=6).fit(YEARS, WAVE), rational_fit(YEARS, WAVE)
    assert error(estimator.predict(YEARS[:5]), [exact.at(row)[0] for row in YEARS[:5]]) < 1e-12
    assert WAVE.tobytes() not in pickle.dumps(estimator)


@pytest.mark.parametrize("number", [15665, 43900], ids=["not certified", "equivalent"])
def test_an_rss_that_a_shortcut_supplied_has_its_digits(number):
    assert checks.check(number).fault is None


def test_cp_of_the_full_model_is_its_number_of_coefficients():
    assert ss.best_subsets(YEARS, WAVE).best(6).cp == pytest.approx(7, rel=1e-12)


@pytest.mark.parametrize("scale", [1e-140, 1e150])
def test_a_response_of_extreme_size(scale):
    assert_twelve_digits(ss.best_subsets(YEARS, WAVE * scale).best(6), YEARS, WAVE * scale)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("zeros", [True, False])
def test_corrections_reach_the_last_digit_of_a_larger_model(intercept, zeros, monkeypatch):
    monkeypatch.setattr(rational.Moments, "fit", None)
    monkeypatch.setattr(rational, "_QUICK_ELIMINATION", 0)
    rng = np.random.default_rng(2)
    X = np.column_stack([YEARS[:, :5], rng.integers(-9, 9, (71, 4))])
    y = X[:, 5] - 3 * X[:, 8] if zeros else WAVE
    options = {"weights": WEIGHTS, "intercept": intercept}
    model = ss.Factorization(X, y, precision="extended", **options).fit()
    data = prepare(X, y, DataSpec(None, intercept, WEIGHTS, "raise"))
    found = rational.Moments(data, range(9)).rounded(range(9), model._fit)
    exact = rational_fit(X, y, **options)
    truth = [exact.rss, *exact.coef[intercept:], exact.coef[0] * intercept]
    for (low, high), value in zip(found.ends(), truth, strict=True):
        assert low <= value <= high
        assert float(low) == float(high)


def test_a_zero_that_is_no_exact_fit_gets_a_warning_and_few_digits():
    X = np.random.default_rng(0).standard_normal((50, 2))
    with pytest.warns(AccuracyWarning, match="Subtract a constant"):
        model = ss.best_subsets(X, 1.7e15 + np.round(5 * X[:, 0] + X[:, 1])).best(1)
    assert (model.rss, model.guaranteed_digits < 2) == (0, True)
    with pytest.warns(AccuracyWarning, match="Rescale y"):
        ss.best_subsets(X[:, :1], (X[:, 0] + 1e-10 * X[:, 1]) * 1e-150)


def test_rows_too_many_to_keep_are_refined_at_once(monkeypatch):
    monkeypatch.setattr(reduced_data, "_MOST_KEPT_BYTES", 0)
    monkeypatch.setattr(refinement, "_BLOCK_VALUES", 0)
    X = YEARS.copy()
    model = ss.best_subsets(X, WAVE, weights=WEIGHTS, exclude=[1]).best(5)
    X[:] = 0
    assert_encloses(model, assert_twelve_digits(model, YEARS, WAVE, WEIGHTS))


def test_a_large_offset_costs_a_prediction_nothing():
    X = 1e9 + RNG.standard_normal((30, 2))
    y = X[:, 0] - 1e9 + RNG.standard_normal(30)
    exact = rational_fit(X, y)
    assert error(ss.best_subsets(X, y).best(2).predict(X), [exact.at(row)[0] for row in X]) < 1e-12


def test_a_residual_that_the_square_of_the_condition_magnifies():
    # The noise is orthogonal to both columns, so the coefficients are exactly 1 and 2.
    first, gap = np.tile([1.0, 1, -1, -1], 4), np.tile([1.0, -1, 1, -1], 4) * 2.0**-38
    X = np.column_stack([first, first + gap])
    y = X @ [1, 2] + 1024 * np.repeat([1.0, -1], 8)
    assert ss.best_subsets(X, y).best(2).coef.tolist() == [1, 2]


def test_a_coefficient_of_zero_is_judged_on_the_scale_of_the_others():
    t = np.arange(-5.0, 6)
    model = ss.best_subsets(np.column_stack([t, t**2, t**3]), np.cos(t)).best(3)
    assert np.abs(model.coef[[0, 2]]).max() < 1e-25
    assert model.guaranteed_digits > 15


def test_without_the_rows_a_warning_says_how_many_digits_are_left():
    factorization, exact = ss.Factorization(YEARS, WAVE), rational_fit(YEARS, WAVE)
    with pytest.warns(AccuracyWarning, match="RSS only about . correct.*extended"):
        model = ss.best_subsets(factorization).best(6)
    with pytest.warns(AccuracyWarning, match="this fit") as caught:
        digits = -math.log10(error(model.coef, exact.coef[1:]))
    claimed = int(re.search(r"about (\d+)", str(caught[0].message))[1])
    assert claimed <= digits < claimed + 4
    assert_encloses(model, exact)
    assert factorization.fit([0, 1]).coef.shape == (2,)


def test_bounds_from_a_factor_alone():
    X, y = ss.datasets.load("longley")
    exact, extended = rational_fit(X, y), ss.Factorization(X, y, precision="extended")
    assert_encloses(model := extended.fit(), exact)
    assert model.guaranteed_digits > 15
    assert_encloses(model := ss.Factorization(X, y).fit(), exact)
    assert 2 < model.guaranteed_digits < 12
    extended.remove_rows(X[:1], y[:1])
    assert extended.fit().rss_bounds == (0, math.inf)


@pytest.mark.parametrize("weighted", [False, True])
def test_the_extended_reduction_keeps_its_digits_on_many_rows(weighted):
    rng = np.random.default_rng(1)
    X = rng.uniform(1950, 2020, (1100, 1)) ** np.arange(1, 7)
    X = np.column_stack([X, rng.integers(2, size=(1100, 4))])
    y, weights = rng.standard_normal(1100), rng.integers(1, 99, 1100) if weighted else None
    model = ss.Factorization(X, y, weights=weights, precision="extended").fit()
    exact = rational_fit(X, y, weights)
    assert error([model.rss, model.intercept, *model.coef], [exact.rss, *exact.coef]) < 10**-15.6


VALUES = st.one_of(
    st.floats(-8, 8), st.integers(-2, 2).map(float), st.floats(-1e30, 1e30), st.floats(1e9, 1e9 + 1)
)


@st.composite
def regressions(draw):
    n, k = draw(st.integers(4, 8)), draw(st.integers(1, 3))
    data = draw(arrays(float, (n, k + 1), elements=VALUES, fill=st.nothing()))
    gap = draw(st.sampled_from([1, 1e-4, 1e-9, 1e-12]))
    data[:, 1:] = data[:, :1] * (gap < 1) + gap * data[:, 1:]
    weights = draw(st.none() | arrays(float, n, elements=st.floats(1e-6, 1e6)))
    return data[:, :-1], data[:, -1], weights, draw(st.booleans())


@pytest.mark.filterwarnings("ignore::subsetry.errors.SubsetryWarning")
@settings(deadline=None)
@given(regressions(), st.sampled_from(["rows", "single", "double", "extended"]))
def test_the_bounds_always_hold(regression, source):
    X, y, weights, intercept = regression
    options = {"weights": weights, "intercept": intercept}
    try:
        if source == "rows":
            model = ss.best_subsets(X, y, **options).models[-1]
        else:
            model = ss.Factorization(X, y, precision=source, **options).fit()
    except InputError:
        assume(False)
    assume(np.isfinite(model.coef).all())
    exact = rational_fit(X[:, model.columns], y, weights, intercept)
    assert_encloses(model, exact)
    if source == "rows":
        low, high = model.rss_bounds
        assert high - low <= abs(model.rss - exact.rss) * (1 + 1e-9) + 2 * math.ulp(high)
