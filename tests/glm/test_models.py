"""Generalised linear models against statsmodels, SciPy and values by hand."""

import math
import pickle

import numpy as np
import pytest
from scipy import optimize, stats

import subsetry as ss
from subsetry.errors import InputError, SeparationWarning, SubsetryWarning
from tests.support.glm_cases import COX, ROWWISE, close, full_model, generated, peer

sm = pytest.importorskip("statsmodels.api")

CASES = [
    *((kind, (), True) for kind in ROWWISE),
    *((kind, ("weights", "offset"), True) for kind in ROWWISE),
    *((kind, ("offset",), False) for kind in ROWWISE),
    *((kind, ("trials", "offset"), True) for kind in ROWWISE[:3]),
    ("logit", ("trials", "weights"), True),
]


@pytest.fixture(params=CASES, ids=str, scope="module")
def pair(request):
    kind, extras, intercept = request.param
    X, y, options = generated(kind, extras=extras)
    options["intercept"] = intercept
    return full_model(X, y, **options), peer(X, y, **options), X, y, options


def test_the_summary_equals_statsmodels(pair):
    model, other, *_ = pair
    table = model.summary(alpha=0.1).coefficients
    close(table["coef"], other.params)
    close(table["standard_error"], other.bse)
    close(table["z"], other.tvalues)
    close(np.log(table["p"]), np.log(other.pvalues))
    close(np.column_stack([table["lower"], table["upper"]]), other.conf_int(0.1))
    close([model.deviance, model.dispersion], [other.deviance, other.scale])
    assert model.degrees_of_freedom == other.df_resid
    if model.link != "probit":
        close(table[list(table)[-3]], np.exp(other.params))
        close(table["ratio_upper"], np.exp(other.conf_int(0.1)[:, 1]))


def test_the_likelihood_and_the_criteria(pair):
    model, other, _, y, options = pair
    expected, count = other.llf, len(other.params)
    if model.family == "gamma":
        weights = options.get("weights", 1)

        def loss(precision):
            return -stats.gamma.logpdf(y, a := precision * weights, scale=other.mu / a).sum()

        expected = -optimize.minimize_scalar(loss, (0.5, 2), tol=1e-10).fun
    close(model.log_likelihood, expected)
    close(model.aic, 2 * count - 2 * expected)
    close(model.bic, math.log(len(y)) * count - 2 * expected)
    close(model.criterion("aicc") - model.aic, 2 * count * (count + 1) / (len(y) - count - 1))
    if options["intercept"]:
        close(model.r2, 1 - other.deviance / other.null_deviance)
        gain = (other.null_deviance - other.deviance) / other.scale
        close(np.log(model.summary().anova["p"][0]), stats.chi2.logsf(gain, model.size))


def test_residuals_and_influence(pair):
    model, other, X, y, options = pair
    vectors = {name: options.get(name) for name in ("weights", "offset", "trials")}
    influence = other.get_influence(observed=False)
    for table in (model.diagnostics(), model.diagnostics(X, y, **vectors)):
        close(table["fitted"], other.mu)
        close(table["residual"], other.resid_response)
        close(table["pearson"], other.resid_pearson)
        close(table["leverage"], influence.hat_matrix_diag)
        close(table["studentized"], influence.resid_studentized)
        close(table["cooks_distance"], influence.cooks_distance[0])
        close(table["deviance_residual"], other.resid_deviance)


def test_predictions_and_their_intervals(pair):
    model, other, X, _, options = pair
    new = 1.2 * X[:6]
    offset = {"offset": np.linspace(-1, 1, 6)} if "offset" in options else {}
    design = np.column_stack([np.ones(6), new]) if options["intercept"] else new
    close(model.predict(new, **offset), other.predict(design, **offset))
    close(
        model.predict(new, scale="link", **offset), other.predict(design, which="linear", **offset)
    )
    table, frame = model.prediction_intervals(new, **offset), other.get_prediction(design, **offset)
    close(np.column_stack(list(table.values())), frame.summary_frame())


@pytest.mark.parametrize("extras", [(), ("offset",)])
def test_theta_is_the_maximum_likelihood_estimate(extras):
    X, y, options = generated("negative_binomial", extras=extras)
    selection = ss.best_subsets(X, y, **options | {"theta": None})
    other = sm.NegativeBinomial(y, sm.add_constant(X), offset=options.get("offset"))
    other = other.fit(other.fit(disp=0).params, method="newton", tol=1e-13, disp=0)
    full = selection.best(4)
    close([full.intercept, *full.coef, 1 / full.theta], other.params)
    close(full.log_likelihood, other.llf)
    assert selection.best(1).theta == full.theta
    assert "estimated once" in str(selection)
    assert "estimated once" in str(full.summary())


def test_theta_counts_weights_as_repeats_and_knows_its_limit():
    X, y, _ = generated("negative_binomial")
    repeats, family = np.resize([1, 2, 3], len(y)), "negative_binomial"
    repeated = full_model(X.repeat(repeats, axis=0), y.repeat(repeats), family=family)
    close(full_model(X, y, family=family, weights=repeats).theta, repeated.theta)
    even = np.resize([3.0, 4.0], len(y))
    model = full_model(X, even, family=family)
    assert "no overdispersion" in str(model.summary())
    close(model.coef, peer(X, even, family="poisson").params[1:], 1e-6)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("spector", {"family": "binomial", "link": "probit"}),
        ("cpunish", {"family": "poisson"}),
        ("scotland", {"family": "gamma"}),
        ("committee", {"family": "negative_binomial", "theta": 2.0}),
        ("star98", {"family": "binomial"}),
    ],
)
def test_real_tables(name, options):
    data = getattr(sm.datasets, name).load_pandas()
    X, y = data.exog.to_numpy(), data.endog.to_numpy()
    if name == "star98":
        y, options = y[:, 0], options | {"trials": y.sum(axis=1)}
    model, other = full_model(X, y, **options), peer(X, y, **options)
    close([model.deviance, model.intercept, *model.coef], [other.deviance, *other.params])
    close(model.standard_errors, other.bse[1:])


def test_a_formula_with_factors_that_overlap():
    pd = pytest.importorskip("pandas")
    X, y, _ = generated("poisson")
    town = np.resize(list("abcd"), len(y))
    frame = pd.DataFrame(
        {"u": X[:, 0], "town": town, "north": town > "b", "y": y, "t": X[:, 1] / 5}
    )
    with pytest.warns(SubsetryWarning, match="depend"):
        selection = ss.best_subsets(
            frame, formula="y ~ u*north + town", family="poisson", offset="t", include=["north"]
        )
    model = selection.models[-1]
    other = sm.formula.glm(
        "y ~ u + u:north + town", frame, offset=frame.t, family=sm.families.Poisson()
    )
    other = other.fit(tol=1e-12)
    assert (model.size, len(model.aliased)) == (5, 1)
    close([model.deviance, model.aic], [other.deviance, other.aic])
    close(model.predict(frame), other.mu)


def test_a_saturated_table_is_a_candidate():
    table = {"a": [0, 0, 1, 1], "b": [0, 1, 0, 1], "n": [50, 5, 6, 40]}
    for options in ({}, {"criterion": "aic"}):
        model = ss.best_subsets(table, formula="n ~ a*b", family="poisson", **options).select("aic")
        assert (model.size, model.deviance, model.separated) == (3, 0, ())
        close(model.aic, 8 - 2 * stats.poisson.logpmf(table["n"], table["n"]).sum())


@pytest.mark.parametrize("kind", ROWWISE + COX)
def test_a_result_is_pickled_and_owns_its_data(kind):
    X, y, options = generated(kind, extras=("weights", "offset", *["trials"] * (kind == "logit")))
    copies = {name: np.copy(v) if np.ndim(v) else v for name, v in options.items()}
    expected = ss.best_subsets(X.copy(), y.copy(), **copies).best(2)
    selection, new = ss.best_subsets(X, y, **options), X[:3].copy()
    for vector in (X, y, *filter(np.ndim, options.values())):
        vector[...] = 1
    for model in (selection.best(2), pickle.loads(pickle.dumps(selection)).best(2)):
        assert str(model.summary()) == str(expected.summary())
        assert np.array_equal(model.residuals, expected.residuals)
        assert np.array_equal(model.predict(new, offset=0), expected.predict(new, offset=0))


@pytest.mark.parametrize("name", ["sigma", "cp", "adjusted_r2", "rss_bounds", "coef_bounds"])
def test_what_needs_least_squares_is_refused(name):
    X, y, options = generated("poisson")
    with pytest.raises(InputError, match=r"least squares.*poisson"):
        getattr(full_model(X, y, **options), name)


def test_firth_adds_a_half_to_each_cell_of_a_table():
    with pytest.warns(SeparationWarning, match="x0"):
        model = full_model([[0], [1]], [3, 8], trials=[10, 8], family="binomial").firth()
    close([model.intercept, *model.coef], np.log([3.5 / 7.5, 8.5 / 0.5 / (3.5 / 7.5)]))
    with pytest.warns(SeparationWarning, match="x0"):
        model = full_model([[0], [0], [1], [1]], [2, 5, 0, 0], family="poisson").firth()
    close(model.predict([[0], [1]]), [7.5 / 2, 0.5 / 2])
    assert "Firth" in str(model)


@pytest.mark.filterwarnings("ignore::subsetry.errors.SeparationWarning")
@pytest.mark.parametrize("kind", ROWWISE[:5] + COX)
def test_firth_is_stationary_for_the_penalised_likelihood(kind):
    X, y, options = generated(kind, n=40, k=2, extras=("offset",))
    X[:, 1] = y == 0 if kind in ROWWISE else y <= 2
    model, other = full_model(X, y, **options), peer(X[:, :1], y, **options).model
    assert "x1" in model.separated
    if kind in COX:
        other = sm.PHReg(y, X, options["event"], offset=options["offset"], ties=kind)
    else:
        other = sm.GLM(y, sm.add_constant(X), other.family, offset=options["offset"])

    def objective(b):
        hessian = other.hessian(b) if kind in COX else other.hessian(b, observed=False)
        return other.loglike(b) + np.linalg.slogdet(-hessian)[1] / 2

    found = model.firth().table()["coef"]
    for step in 1e-5 * np.eye(len(found)):
        assert abs(objective(found + step) - objective(found - step)) < 2e-5 * 1e-7
        assert objective(found + 1e3 * step) < objective(found)


@pytest.mark.parametrize("kind", ["logit", "gamma", "efron"])
@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_extreme_units_change_only_the_scale(kind, unit):
    X, y, options = generated(kind)
    model, other = (
        full_model(X * unit, y * unit ** (kind != "logit"), **options),
        peer(X, y, **options),
    )
    close(model.coef * unit, other.params[-4:])
    close(model.standard_errors * unit, other.bse[-4:])


@pytest.mark.parametrize("kind", ["logit", "poisson"])
def test_rows_of_zeros_have_diagnostics(kind):
    X, y, options = generated(kind)
    table = full_model(X, y, **options).diagnostics(X[y == 0], y[y == 0])
    close(table["deviance_residual"], peer(X, y, **options).resid_deviance[y == 0])
