"""Cross-validation and the bootstrap with a family, against loops over statsmodels' fits."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import numpy as np
import pytest

import subsetry as ss
from subsetry import inference
from subsetry._inputs.splits import RandomFolds
from subsetry.errors import InputError, InputTypeError, SeparationWarning, SubsetryWarning

sm = pytest.importorskip("statsmodels.api")

N = 90
RNG = np.random.default_rng(5)
X = RNG.standard_normal((N, 3))
ETA = 0.9 * X[:, 0] - 0.4 * X[:, 2]
OFFSET, WEIGHTS = RNG.normal(0, 0.2, N), RNG.uniform(0.5, 2, N)
BINARY = (RNG.random(N) < 1 / (1 + np.exp(-ETA))) * 1.0
COUNTS = RNG.poisson(RNG.gamma(2, 1, N) * np.exp(ETA)) * 1.0
TIMES, EVENT = np.ceil(8 * RNG.exponential(np.exp(-ETA))), (RNG.random(N) < 0.7) * 1.0
FOLDS = np.arange(N) % 3
SUBSETS = [list(c) for size in range(4) for c in combinations(range(3), size)]
F = sm.families
CASES = {
    "logit": (BINARY, {"family": "binomial"}, F.Binomial()),
    "cloglog": (BINARY, {"family": "binomial", "link": "cloglog"}, F.Binomial(F.links.CLogLog())),
    "poisson": (COUNTS, {"family": "poisson"}, F.Poisson()),
    "gamma": (TIMES, {"family": "gamma"}, F.Gamma(F.links.Log())),
    "shape": (COUNTS, {"family": "negative_binomial", "theta": 2}, F.NegativeBinomial(alpha=0.5)),
}


def design(rows, columns):
    return np.column_stack([np.ones(N), X[:, columns]])[rows]


def best_of_each_size(y, family, rows, offset=0 * OFFSET, weights=0 * WEIGHTS + 1):
    options = {"family": family, "offset": offset[rows], "var_weights": weights[rows]}
    fits = [(c, sm.GLM(y[rows], design(rows, c), **options).fit(tol=1e-13)) for c in SUBSETS]
    return [min((f for f in fits if len(f[0]) == s), key=lambda f: f[1].deviance) for s in range(4)]


@pytest.mark.parametrize("case", CASES)
def test_the_error_of_each_size_is_the_held_out_deviance(case):
    y, options, family = CASES[case]
    expected = np.zeros(4)
    for fold in range(3):
        test = fold == FOLDS
        for columns, fit in best_of_each_size(y, family, ~test, OFFSET, WEIGHTS):
            mean = fit.predict(design(test, columns), offset=OFFSET[test])
            expected[len(columns)] += family.deviance(y[test], mean, WEIGHTS[test])
    result = inference.cross_validate(X, y, **options, offset=OFFSET, weights=WEIGHTS, folds=FOLDS)
    np.testing.assert_allclose(result.errors, expected, rtol=1e-6)
    np.testing.assert_allclose(result.table()["mean_deviance"], expected / N, rtol=1e-6)
    assert result.best().size == expected.argmin()
    assert "mse" not in str(result)
    with pytest.raises(InputError, match="mean_deviance"):
        _ = result.mse


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_has_the_cross_validated_partial_likelihood(ties):
    strata = np.arange(N) % 2

    def model(rows, columns):
        return sm.PHReg(
            TIMES[rows], X[rows][:, columns], EVENT[rows], strata=strata[rows], ties=ties
        )

    expected = np.zeros(4)
    for fold in range(3):
        train = fold != FOLDS
        fits = [(c, model(train, c).fit().params) for c in SUBSETS[1:]]
        for size in range(4):
            rivals = [f for f in fits if len(f[0]) == size] or [([0], np.zeros(1))]
            c, coef = max(rivals, key=lambda f: model(train, f[0]).loglike(f[1]))
            expected[size] -= 2 * (
                model(FOLDS >= 0, c).loglike(coef) - model(train, c).loglike(coef)
            )
    result = inference.cross_validate(
        X, TIMES, family="cox", event=EVENT, strata=strata, ties=ties, folds=FOLDS
    )
    np.testing.assert_allclose(result.errors, expected, rtol=1e-7)


def test_each_training_set_estimates_its_own_shape():
    def family(rows):
        fit = sm.NegativeBinomial(COUNTS[rows], design(rows, [0, 1, 2])).fit(
            disp=0, gtol=1e-8, maxiter=200
        )
        return F.NegativeBinomial(alpha=fit.params[-1])

    scale, expected = family(FOLDS >= 0), 0
    for fold in range(3):
        test = fold == FOLDS
        columns, fit = best_of_each_size(COUNTS, family(~test), ~test)[1]
        expected += scale.deviance(COUNTS[test], fit.predict(design(test, columns)))
    procedure = inference.BestSubsets(size=1)
    result = inference.cross_validate(
        X, COUNTS, family="negative_binomial", procedure=procedure, folds=FOLDS
    )
    assert result.error == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("kind", "rule"),
    [("Forward", {"criterion": "aic"}), ("Backward", {"alpha_remove": 0.1}), ("Stepwise", {})],
)
def test_a_walk_is_repeated_in_each_fold(kind, rule):
    chances, walk = np.empty(N), getattr(ss, kind.lower())
    for fold in range(3):
        test = fold == FOLDS
        columns = list(walk(X[~test], BINARY[~test], family="binomial", **rule).final.columns)
        fit = sm.Logit(BINARY[~test], design(~test, columns)).fit(disp=0)
        chances[test] = fit.predict(design(test, columns))
    procedure = getattr(inference, kind)(**rule)
    result = inference.cross_validate(
        X, BINARY, family="binomial", procedure=procedure, folds=FOLDS
    )
    assert result.error == pytest.approx(F.Binomial().deviance(BINARY, chances))


def test_random_folds_share_out_a_rare_class():
    y = (np.arange(N) % 18 == 0) * 1
    for seed in range(5):
        tests = RandomFolds(5, None).draw(N, np.random.default_rng(seed), y).tests
        assert [(len(test), y[test].sum()) for test in tests] == [(18, 1)] * 5
    # Every training set then has 4 successes in 72 rows.
    empty = inference.BestSubsets(size=0)
    result = inference.cross_validate(X, y, family="binomial", procedure=empty, folds=5, repeats=3)
    assert result.error == pytest.approx(-2 * (5 * np.log(4 / 72) + 85 * np.log(68 / 72)))
    assert "stratified" in str(
        inference.cross_validate(X, TIMES, family="cox", event=y, procedure=empty, folds=5)
    )


def test_the_bootstrap_repeats_the_search_on_drawn_rows():
    result = inference.bootstrap(
        X, BINARY, family="binomial", resample="pairs", replicates=6, seed=3
    )
    columns = list(result.model.columns)
    for number in range(6):
        rows = np.random.default_rng([3, number]).integers(N, size=N)
        leaders = best_of_each_size(BINARY, F.Binomial(), rows)
        chosen = min(leaders, key=lambda f: f[1].deviance + np.log(N) * len(f[0]))[0]
        assert result.selected[number] == (chosen == columns)
        fit = sm.Logit(BINARY[rows], design(rows, columns)).fit(disp=0)
        np.testing.assert_allclose(result.samples[number], fit.params[1:], rtol=1e-7)
    # The corrected equation still predicts as many successes as there are.
    assert result.predict(X).sum() == pytest.approx(BINARY.sum())
    assert "maximum_likelihood" in result.table()
    assert result.equation.startswith("logit(")


@pytest.mark.parametrize("case", ["logit", "poisson", "gamma", "shape", "cox"])
def test_the_parametric_bootstrap_has_the_spread_that_theory_gives(case):
    if case == "cox":
        y, options = TIMES, {"family": "cox", "event": EVENT}
        fit = sm.PHReg(y, X, EVENT, ties="efron").fit()
    else:
        y, options, family = CASES[case]
        fit = sm.GLM(y, design(FOLDS >= 0, [0, 1, 2]), family=family).fit()
    full = inference.BestSubsets(include=[0, 1, 2], size=3)
    result = inference.bootstrap(X, y, **options, procedure=full, replicates=80)
    scores = (result.samples - fit.params[-3:]) / fit.bse[-3:]
    # Of 80 draws, a mean has an error of 0.11 and a spread of 0.08, besides the bias of 90 rows.
    np.testing.assert_allclose(scores.mean(axis=0), 0, atol=0.6)
    np.testing.assert_allclose(scores.std(axis=0), 1, atol=0.35)


@pytest.mark.parametrize("method", [inference.cross_validate, inference.bootstrap])
def test_threads_and_executors_change_nothing(method):
    options = {"family": "cox", "event": EVENT} | (
        {"replicates": 12} if method is inference.bootstrap else {}
    )
    with ThreadPoolExecutor(2) as executor:
        ways = {"threads": 1}, {"threads": 2}, {"executor": executor}
        first, *others = (method(X, TIMES, **options, **way).table() for way in ways)
    for other in others:
        np.testing.assert_equal(dict(first), dict(other))


def test_separation_and_lost_levels_are_counted_and_told_once():
    site = np.array(["rare"] * 2 + ["a", "b"] * 44)
    table = {"x": X[:, 0], "site": site, "y": np.append([0, 1], BINARY[2:])}
    procedure = inference.BestSubsets(criterion="bic", include="site")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = inference.bootstrap(
            table, "y", family="binomial", procedure=procedure, resample="pairs", replicates=40
        )
    assert [w.category for w in caught] == [SeparationWarning]
    drawn = (np.random.default_rng([0, i]).integers(N, size=N) for i in range(40))
    seen = np.array([len({0, 1} & set(rows)) for rows in drawn])
    assert (result.n_deficient, result.n_separated, result.n_failed) == (
        (seen == 0).sum(),
        (seen == 1).sum(),
        0,
    )
    np.testing.assert_array_equal(np.isnan(result.samples).any(axis=1), seen < 2)

    folds = np.append([0, 0], FOLDS[2:])
    validated = inference.cross_validate(table, "y", family="binomial", folds=folds)
    assert validated.n_deficient == 1
    assert np.isfinite(validated.errors).all()


def test_a_separated_training_set_predicts_by_firths_refit():
    # With one binary column, that adds half a success and half a failure to each group.
    x, y = np.array([0, 0, 0, 1, 1, 1, 1.0]), np.array([0, 1, 0, 1, 1, 1, 0])
    with pytest.warns(SeparationWarning, match="Firth"):
        result = inference.cross_validate(
            x[:, None],
            y,
            family="binomial",
            procedure=inference.BestSubsets(size=1),
            folds=[(range(6), [6])],
        )
    assert result.mean_deviance == pytest.approx(-2 * np.log(0.5 / 4))


def test_separated_data_is_resampled_from_firths_refit():
    with pytest.warns(SubsetryWarning) as caught:
        result = inference.bootstrap(X[:20], X[:20, 0] > 0, family="binomial", replicates=12)
    assert {warning.filename for warning in caught} == {__file__}
    # Draws from the infinite fit would all be separated.
    assert 0 < result.n_separated < 12
    assert np.isnan(result.coef).all()


def test_a_sample_without_a_success_fails_and_is_counted():
    y, empty = (np.arange(N) == 0) * 1, inference.BestSubsets(size=0)
    with pytest.warns(SubsetryWarning, match="no trial is a success"):
        result = inference.cross_validate(X, y, family="binomial", procedure=empty, folds=3)
    assert result.n_failed == 1


def test_what_is_only_for_least_squares_refuses_a_family():
    selection = ss.best_subsets(X, BINARY, family="binomial")
    model = selection.best(1)
    for call in (
        lambda: inference.rss_extreme(selection, low=0, high=np.inf),
        lambda: inference.importance(model),
        lambda: inference.spjotvoll(X, BINARY, first=model, second=[1]),
        lambda: model in inference.adequate_subsets(X, BINARY),
        lambda: inference.jackknife(X, BINARY, procedure=lambda _: selection),
        lambda: inference.cross_validate(X, BINARY, procedure=lambda _: model),
        lambda: ss.bayes.average(X, BINARY).project(model),
    ):
        with pytest.raises(InputError, match="family='binomial'"):
            call()
    for method in (inference.jackknife, ss.paths.lasso, ss.bayes.average, ss.audit):
        with pytest.raises(InputTypeError, match="only for least squares"):
            method(X, BINARY, family="binomial")
    with pytest.raises(InputTypeError, match="BestSubsets"):
        inference.cross_validate(X, BINARY, family="binomial", procedure=ss.best_subsets)
