"""Cox models against values by hand and against statsmodels."""

from math import exp, log, sqrt

import numpy as np
import pytest

import subsetry as ss
from subsetry.errors import DependenceWarning, InputError, SeparationWarning
from tests.support.glm_cases import COX, close, full_model, generated, peer


def test_three_deaths_by_hand():
    # With r = exp(b), L = r / (2r + 1) * 1 / (r + 1), which is greatest at r^2 = 1/2.
    model, r = full_model([[1], [0], [1]], [1, 2, 3], family="cox"), sqrt(0.5)
    close(model.coef, [log(r)], 1e-13)
    close(model.log_likelihood, log(r / (2 * r + 1) / (r + 1)), 1e-13)
    close(model.standard_errors**-2, [2 * r / (2 * r + 1) ** 2 + r / (r + 1) ** 2], 1e-13)
    hazards = np.cumsum([1 / (2 * r + 1), 1 / (r + 1), 1 / r])
    close(model.survival([[0], [1]]), np.exp(-np.outer([1, r], hazards)), 1e-13)
    close(model.survival([[0]], [0.5, 1, 1.5]), [[1, exp(-hazards[0]), exp(-hazards[0])]], 1e-13)
    close(model.residuals, 1 - hazards * [r, 1, r], 1e-13)
    close(model.predict([[2]]), [r * r], 1e-13)
    close(model.bic, model.deviance + log(3), 1e-13)


@pytest.mark.parametrize(
    ("ties", "r", "likelihood"),
    [
        ("breslow", 2.0, lambda r: r / (r + 2) ** 2),
        ("efron", sqrt(6), lambda r: r / (r + 2) / ((r + 1) / 2 + 1)),
    ],
)
def test_a_tie_by_hand(ties, r, likelihood):
    # Two die together, and the third, censored at that time, is still at risk.
    model = full_model([[1], [0], [0]], [4, 4, 4], event=[1, 1, 0], family="cox", ties=ties)
    close([*model.coef, model.log_likelihood], [log(r), log(likelihood(r))], 1e-13)


def test_matched_pairs_by_hand():
    # The exposed one dies first in three pairs of four, so the hazard ratio is 3.
    x, pairs = np.array([[1, 0, 1, 0, 1, 0, 0, 1]]).T, np.repeat(list("abcd"), 2)
    model = full_model(x, [1, 2] * 4, strata=pairs, family="cox")
    close(model.table()["hazard_ratio"], [3], 1e-13)
    close(model.standard_errors, [sqrt(1 / 3 + 1)], 1e-13)


def test_a_monotone_likelihood_by_hand():
    # The exposed die first, so that L rises to 1/2 * 1 * 1/2 * 1.
    with pytest.warns(SeparationWarning, match="monotone.*x0"):
        model = full_model([[1], [1], [0], [0]], [1, 2, 3, 4], family="cox")
    close(model.deviance, 2 * log(4), 1e-12)
    assert model.standard_errors[0] == np.inf
    # For one pair, L sqrt(I) = p sqrt(p (1 - p)) is greatest at p = 3/4.
    with pytest.warns(SeparationWarning):
        close(full_model([[1], [0]], [1, 2], family="cox").firth().coef, [log(3)])


@pytest.mark.parametrize("ties", COX)
@pytest.mark.parametrize("extras", [(), ("offset",), ("strata", "offset")])
def test_the_fit_equals_statsmodels(ties, extras):
    X, y, options = generated(ties, extras=extras)
    model, other = full_model(X, y, **options), peer(X, y, **options)
    table = model.table()
    close(table["coef"], other.params)
    close(table["standard_error"], other.bse)
    close(table["p"], other.pvalues)
    close(table["ratio_lower"], np.exp(other.conf_int()[:, 0]))
    close([model.log_likelihood, model.aic], [other.llf, 8 - 2 * other.llf])
    close(model.bic, 4 * log(options["event"].sum()) - 2 * other.llf)
    close(model.summary().anova["deviance"][2], -2 * other.model.loglike(np.zeros(4)))


def test_curves_and_residuals_follow_breslow_in_each_stratum():
    X, y, options = generated("breslow", extras=("strata", "offset", "weights"))
    model, (strata, offset, weights, event) = (
        full_model(X, y, **options),
        (options[name] for name in ("strata", "offset", "weights", "event")),
    )
    risks, together = np.exp(X @ model.coef + offset), strata[:, None] == strata
    steps = weights * event / ((together & (y >= y[:, None])) @ (weights * risks))
    times = np.array([0, 1, 2.5, 9, 1e3])
    hazards = (together * steps) @ (y[:, None] <= times)
    close(model.survival(X, times, strata=strata, offset=offset), np.exp(-risks[:, None] * hazards))
    close(model.residuals, event - risks * ((together & (y <= y[:, None])) @ steps))
    assert np.array_equal(model.event_times, np.unique(y[event]))
    with pytest.raises(InputError, match="strata"):
        model.survival(X, times, offset=offset)
    with pytest.raises(InputError, match="7"):
        model.survival(X[:1], times, strata=[7], offset=0)


def test_whole_weights_are_repeats_under_breslow():
    X, y, options = generated("breslow")
    repeats = np.resize([0, 1, 2, 3], len(y))
    model = full_model(X, y, weights=repeats, **options)
    options["event"] = options["event"].repeat(repeats)
    other = peer(X.repeat(repeats, axis=0), y.repeat(repeats), **options)
    close([model.log_likelihood, *model.coef], [other.llf, *other.params])
    close(model.standard_errors, other.bse)


def test_a_column_that_is_constant_in_each_stratum_is_dependent():
    X, y, options = generated("efron", extras=("strata",))
    X[:, 1] = 0.1 * options["strata"]
    with pytest.warns(DependenceWarning, match="x1"):
        selection = ss.best_subsets(X, y, **options)
    assert selection.models[-1].columns == (0, 2, 3)


@pytest.mark.parametrize("n", [2, 8, 60])
def test_a_column_that_orders_the_times_is_separated(n):
    with pytest.warns(SeparationWarning, match="x0"):
        model = full_model(np.arange(n)[:, None], np.arange(n), family="cox")
    close(model.deviance, 0)
