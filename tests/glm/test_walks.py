"""Forward, backward and stepwise selection for families, against a stepwise on statsmodels."""

import inspect
import pickle
from dataclasses import replace
from functools import cache

import mpmath
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import subsetry as ss
from subsetry._families.likelihood import Likelihood
from subsetry._families.likelihood_ratio import log_tail
from subsetry.errors import (
    ConvergenceWarning,
    DependenceWarning,
    InputError,
    InputTypeError,
    SeparationWarning,
)

N = 120
rng = np.random.default_rng(3)
X = rng.standard_normal((N, 6))
# The first column to enter is a proxy, which leaves once its parts are in.
X[:, 0] = X[:, 1] + X[:, 2] + 0.7 * X[:, 0]
ETA = 0.8 * (X[:, 1] + X[:, 2]) + 0.3 * X[:, 4]
OFFSET, WEIGHTS = rng.uniform(-0.5, 0.5, N), rng.uniform(0.5, 2, N)
TRIALS, EVENT, STRATA = rng.integers(1, 6, N), rng.random(N) < 0.8, rng.integers(0, 2, N)
CHANCE, MEAN = 1 / (1 + np.exp(-ETA)), np.exp(ETA + OFFSET)
CASES = {
    "logit": ((rng.random(N) < CHANCE) * 1.0, {"family": "binomial"}),
    "probit": (
        rng.binomial(TRIALS, CHANCE),
        {"family": "binomial", "link": "probit", "trials": TRIALS},
    ),
    "poisson": (rng.poisson(MEAN), {"family": "poisson", "offset": OFFSET, "weights": WEIGHTS}),
    "nb": (rng.poisson(MEAN * rng.gamma(3, 1 / 3, N)), {"family": "negative_binomial", "theta": 3}),
    "gamma": (rng.gamma(4, MEAN / 4), {"family": "gamma"}),
    "cox": (
        np.ceil(10 * rng.exponential(1 / MEAN)),
        {"family": "cox", "event": EVENT, "strata": STRATA},
    ),
}
Y, SINGLES = CASES["logit"][0], [(j,) for j in range(6)]


@cache
def misfit(case, columns):
    """Minus twice the log-likelihood, but for a constant."""
    (y, options), x, kinds = CASES[case], X[:, list(columns)], sm.families
    if case == "cox":
        model = sm.PHReg(y, x if columns else X[:, :1], EVENT, strata=STRATA, ties="efron")
        return -2 * model.loglike(model.fit().params if columns else np.zeros(1))
    family = {
        "logit": kinds.Binomial(),
        "probit": kinds.Binomial(kinds.links.Probit()),
        "poisson": kinds.Poisson(),
        "nb": kinds.NegativeBinomial(alpha=1 / 3),
        "gamma": kinds.Gamma(kinds.links.Log()),
    }[case]
    fit = sm.GLM(
        np.c_[y, TRIALS - y] if case == "probit" else y,
        np.c_[np.ones(N), x],
        family,
        offset=options.get("offset"),
        var_weights=options.get("weights"),
    ).fit(tol=1e-11)
    if case != "gamma":
        return fit.deviance
    return optimize.minimize_scalar(lambda t: -2 * family.loglike(y, fit.mu, scale=np.exp(t))).fun


def textbook(case, method, terms=SINGLES, alpha=None, penalty=None, allows=lambda held: True):
    """Each model on the way, with the statistic and the p value of the move to it."""
    held, path = set(range(6)) if method == "backward" else set(), []
    while True:
        adds, drops = [], []
        for term in terms:
            if allows(new := held ^ set(term)):
                rise = misfit(case, tuple(sorted(new))) - misfit(case, tuple(sorted(held)))
                move = (tuple(sorted(new)), abs(rise), stats.chi2.sf(abs(rise), len(term)))
                change = rise + (penalty or 0) * (len(new) - len(held))
                if len(new) > len(held) and method != "backward":
                    adds.append((change if penalty else move[2] - alpha, move))
                elif len(new) < len(held) and method != "forward":
                    drops.append((change if penalty else alpha - move[2], move))
        adds, drops = ([one for one in some if one[0] < 0] for some in (adds, drops))
        if not (moves := adds + drops if penalty else drops or adds):
            return path
        # A difference from alpha would round tiny p values away.
        path.append(min(moves, key=lambda m: (m[0], m[1][2]))[1])
        held = set(path[-1][0])


def assert_follows(selection, path):
    steps, held = selection.steps, set(selection.start.columns)
    assert path
    assert steps["step"].max() == len(path)
    for number, (columns, statistic, p) in enumerate(path, 1):
        rows = steps["step"] == number
        held ^= set(steps["column"][rows])
        assert tuple(sorted(held)) == columns
        assert steps["chi2"][rows] == pytest.approx(statistic, rel=1e-6, abs=1e-8)
        assert steps["p"][rows] == pytest.approx(p, rel=1e-5)
    assert selection.final.columns == path[-1][0]
    assert selection.final.deviance == steps["deviance"][-1]


@pytest.mark.parametrize(
    ("case", "method"),
    [(case, "stepwise") for case in CASES]
    + [("logit", "forward"), ("gamma", "forward"), ("probit", "backward"), ("poisson", "backward")],
)
def test_each_step_is_that_of_a_textbook_search(case, method):
    (y, options), search = CASES[case], getattr(ss, method)
    level = {"alpha_remove" if method == "backward" else "alpha_enter": 0.1}
    assert_follows(search(X, y, **options, **level), textbook(case, method, alpha=0.1))
    penalty = np.log(EVENT.sum() if case == "cox" else N)
    assert_follows(
        search(X, y, **options, criterion="bic"), textbook(case, method, penalty=penalty)
    )


def test_the_default_is_a_level_of_five_percent():
    y, options = CASES["nb"]
    selection = ss.stepwise(X, y, **options)
    assert_follows(selection, textbook("nb", "stepwise", alpha=0.05))
    assert "remove" in selection.steps["action"]
    assert "no move passes its likelihood-ratio test" in repr(selection)
    assert not selection.optimal
    assert selection.lower_bound(1) == pytest.approx(misfit("nb", tuple(range(6))))
    assert repr(pickle.loads(pickle.dumps(selection))) == repr(selection)


@pytest.mark.parametrize("method", ["forward", "backward", "stepwise"])
def test_groups_move_whole_and_needs_come_first(method):
    (y, options), terms = CASES["poisson"], [(0,), (1, 2), (3,), (4,), (5,)]
    options = options | {"groups": [[1, 2]], "requires": {0: [4]}}
    rules = {"terms": terms, "allows": lambda held: 0 not in held or 4 in held}
    level = {"alpha_remove" if method == "backward" else "alpha_enter": 0.1}
    search = getattr(ss, method)
    assert_follows(
        search(X, y, **options, **level), textbook("poisson", method, alpha=0.1, **rules)
    )
    found = search(X, y, **options, criterion="aic")
    assert_follows(found, textbook("poisson", method, penalty=2, **rules))


def test_sizes_start_and_tolerance_are_obeyed():
    options = {"family": "binomial"}
    assert ss.forward(X, Y, **options).sizes == tuple(range(7))
    assert ss.forward(X, Y, **options, alpha_enter=1e-30, min_size=2).final.size == 2
    assert ss.backward(X, Y, **options, alpha_remove=0.999, max_size=2).final.size == 2
    selection = ss.stepwise(X, Y, **options, include=[5], exclude=[0], start=[3])
    assert selection.start.columns == (3, 5)
    assert selection.steps["column"][0] == 3
    assert all(5 in m.columns and 0 not in m.columns for m in selection.models)
    share = 1 - sm.OLS(X[:, 0], sm.add_constant(X[:, 1:3])).fit().rsquared
    for factor, size in [(0.999, 3), (1.001, 2)]:
        found = ss.forward(X[:, :3], Y, **options, start=[1, 2], min_tolerance=share * factor)
        assert found.final.size == size
    found = ss.backward(X[:, [1, 2, 0]], Y, **options, min_tolerance=share * 1.001)
    assert found.start.columns == (0, 1)


def test_exchanges_and_records_improve_on_forward_selection():
    y, options = CASES["nb"]
    swapped = ss.stepwise(X, y, **options, max_size=2, exchange=True)
    assert swapped.steps["action"].tolist() == ["add", "add", "swap out", "swap in"]
    assert np.isnan(swapped.steps["p"][-1])
    assert swapped.final.deviance == pytest.approx(misfit("nb", (1, 2)))
    assert 0 in ss.forward(X, y, **options).best(2).columns
    assert 0 not in ss.stepwise(X, y, **options, removal="record").final.columns


def test_overlapping_terms_count_by_rank():
    rng = np.random.default_rng(0)
    kind = rng.choice(["a", "b", "none"], N)
    finish = np.where(kind == "none", "none", rng.choice(["fine", "rough"], N))
    y = rng.poisson(np.exp((kind == "b") + (finish == "rough") * 0.8))
    frame = pd.DataFrame({"kind": kind, "finish": finish, "copy": (kind == "b") * 1.0})
    with pytest.warns(DependenceWarning):
        selection = ss.forward(frame, y, family="poisson", start=["copy", "finish"], min_size=3)
    assert (selection.final.size, len(selection.steps["step"])) == (3, 0)
    with pytest.warns(DependenceWarning):
        selection = ss.forward(frame, y, family="poisson", exclude=["copy"])
    full = sm.GLM(
        y, np.c_[np.ones(N), kind == "b", kind == "none", finish == "rough"], sm.families.Poisson()
    )
    steps = selection.steps
    assert (selection.final.size, len(selection.final.aliased)) == (3, 1)
    assert selection.final.deviance == pytest.approx(full.fit().deviance)
    assert steps["p"][-1] == pytest.approx(stats.chi2.sf(steps["chi2"][-1], 1), rel=1e-9, abs=0)


def test_weak_hierarchy_takes_the_parent_that_fits_best():
    frame = {"a": X[:, 3], "b": X[:, 1], "y": Y}
    options = {"formula": "y ~ a*b", "hierarchy": "weak", "include": ["a:b"]}
    assert ss.forward(frame, family="binomial", **options).start.names == ("b", "a:b")


def test_backward_starts_from_the_saturated_model_of_a_table():
    table = {"a": list("ppqq"), "b": list("rsrs"), "n": [10, 20, 31, 59]}
    selection = ss.backward(table, formula="n ~ a*b", family="poisson", alpha_remove=0.05)
    test = stats.chi2_contingency([[10, 20], [31, 59]], False, "log-likelihood")
    assert (selection.start.size, selection.final.size) == (3, 2)
    assert selection.steps["chi2"] == pytest.approx([test.statistic])
    assert selection.steps["p"] == pytest.approx([test.pvalue])
    with pytest.raises(InputError, match="Use forward or stepwise"):
        ss.backward(X[:7], [0, 1, 0, 1, 1, 0, 1], family="binomial")


def test_a_saturated_gamma_model_has_no_test():
    steps = ss.forward(X[:4], CASES["gamma"][0][:4], family="gamma", max_size=3).steps
    assert np.isnan(steps["p"]).tolist() == [False, False, True]


def test_a_separating_column_enters_and_ends_the_search():
    with pytest.warns(SeparationWarning, match="in 1 model, .*'x3'"):
        selection = ss.stepwise(X, X[:, 3] > 0, family="binomial")
    assert (selection.final.columns, selection.final.deviance) == ((3,), 0)


def test_a_failed_fit_is_reported_even_if_it_loses(monkeypatch):
    fits = Likelihood.fits

    def failing(self, subsets, threads=1):
        pairs = zip(subsets, fits(self, subsets, threads), strict=True)
        return [replace(fit, has_converged=list(subset) != [5]) for subset, fit in pairs]

    monkeypatch.setattr(Likelihood, "fits", failing)
    with pytest.warns(ConvergenceWarning, match="1 fit that did not converge, first that of 'x5'"):
        assert 5 not in ss.forward(X, Y, family="binomial", max_size=1).final.columns


@pytest.mark.parametrize("width", [1, 2, 7, 400])
@pytest.mark.parametrize("statistic", [0.5, 1300, 3000, 1e6])
def test_the_tail_does_not_underflow(statistic, width):
    exact = mpmath.log(mpmath.gammainc(width / 2, statistic / 2, regularized=True))
    assert log_tail(statistic, width) == pytest.approx(float(exact), rel=1e-12)


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ({"f_enter": 4}, "f_enter is only for least squares.*alpha_enter"),
        ({"f_remove": 4}, "f_remove is only for least squares.*alpha_remove"),
        ({"criterion": "cp"}, "Cp is only for least squares"),
        ({"criterion": "press"}, "PRESS is only for least squares"),
        ({"precision": "single"}, "precision"),
        ({"theta": 2}, "takes no theta"),
    ],
)
def test_what_cannot_serve_is_refused(option, words):
    with pytest.raises(InputError, match=words):
        ss.stepwise(X, Y, family="binomial", **option)


@pytest.mark.parametrize(
    "name",
    [
        "replacement",
        "block_search",
        "directed_search",
        "best_by_criterion",
        "all_subsets",
        "Factorization",
    ],
)
def test_the_other_searches_refuse_a_family_by_name(name):
    verb = getattr(ss, name)
    with pytest.raises(InputTypeError, match=f"^{name} .* no family.*best_subsets"):
        verb(X, Y, family="binomial")
    with pytest.raises(InputTypeError, match="no offset"):
        verb(X, Y, offset=OFFSET)
    assert pickle.loads(pickle.dumps(verb)) is verb
    assert list(inspect.signature(verb).parameters)[:2] == ["X", "y"]
