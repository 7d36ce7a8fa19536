"""The report and the plots of a family, against scikit-learn's metrics and statsmodels."""

import re

import numpy as np
import pytest

import subsetry as ss
from subsetry import inference
from subsetry.errors import InputError, SeparationWarning

sm = pytest.importorskip("statsmodels.api")
metrics = pytest.importorskip("sklearn.metrics")
Figure = pytest.importorskip("matplotlib.figure").Figure

N = 40
RNG = np.random.default_rng(2)
X = RNG.standard_normal((N, 2))
Y = (RNG.random(N) < 1 / (1 + np.exp(-1.5 * X[:, 0]))) * 1
COUNTS = RNG.poisson(np.exp(1 + X[:, 0]))
FOLDS = np.arange(N) % 4
QUICK = {"folds": FOLDS, "replicates": 8}


def axes():
    return Figure().subplots()


def assert_has_no_least_squares(report):
    left_out = re.compile(r"R²,\s+the\s+test.*?left\s+out", re.DOTALL)
    for shown in (str(report), report.to_html()):
        assert left_out.search(shown)
        assert not re.search(
            r"RSS|east squares|ypical error|mean square|\bnan\b", left_out.sub("", shown)
        )


def test_a_logistic_report_judges_by_held_out_predictions():
    table = {"dose": X[:, 0], "age": X[:, 1], "cured": np.where(Y, "yes", "no")}
    procedure = inference.BestSubsets(size=1)
    report = inference.report(table, "cured", family="binomial", procedure=procedure, **QUICK)
    design, chances = sm.add_constant(X[:, 0]), np.empty(N)
    for fold in range(4):
        test = fold == FOLDS
        chances[test] = sm.Logit(Y[~test], design[~test]).fit(disp=0).predict(design[test])
    auc = metrics.roc_auc_score(Y, chances)
    assert report.auc == pytest.approx(auc)
    assert report.validation.mean_deviance == pytest.approx(2 * metrics.log_loss(Y, chances))
    assert f"cured[yes] above one without {auc:.0%} of the time" in report.verdict
    page, ratio = report.to_html(), np.exp(sm.Logit(Y, design).fit(disp=0).params[1])
    for words in (
        "Calibration",
        "ROC curve",
        "Odds ratios",
        "logit(cured[yes])",
        f"by {ratio:.3g}",
    ):
        assert words in page
    assert_has_no_least_squares(report)
    expected, observed = report.validation.plot(axes(), kind="calibration").lines[0].get_data()
    quarters = np.argsort(chances).reshape(4, -1)
    np.testing.assert_allclose(
        [expected, observed], [chances[quarters].mean(1), Y[quarters].mean(1)]
    )
    assert "deviance" in report.by_size.plot(axes()).get_ylabel()


@pytest.mark.parametrize(
    ("y", "options", "words"),
    [
        (COUNTS, {"family": "poisson"}, "Rate ratios"),
        (1 + COUNTS, {"family": "gamma", "time_limit": 600}, "Observed against predicted"),
        (1 + COUNTS, {"family": "cox", "event": np.arange(N) % 5 > 0}, "Kaplan-Meier"),
    ],
    ids=["poisson", "gamma", "cox"],
)
def test_other_families_have_their_own_ratios_and_plots(y, options, words):
    report = inference.report(X, y, **options, **QUICK)
    assert (report.model.columns[0], report.auc, report.adequate) == (0, None, None)
    assert words in report.to_html()
    assert_has_no_least_squares(report)


def test_a_separated_choice_is_in_the_verdict():
    with pytest.warns(SeparationWarning) as caught:
        report = inference.report(
            X[:12], X[:12, 0] > 0, family="binomial", folds=3, repeats=1, replicates=4
        )
    assert len(caught) == 1
    assert "infinite" in report.verdict
    assert "Firth" in report.to_html()
    assert np.isnan(report.bootstrap.coef).all()


def test_the_roc_curve_allows_for_ties_weights_and_trials():
    x, weights, trials = X.round(), 1 + np.arange(N) % 3, np.full(N, 3)
    y = np.minimum(COUNTS, 3)
    model = ss.best_subsets(x, y, family="binomial", trials=trials, weights=weights).best(1)
    false, true, _ = metrics.roc_curve(
        np.repeat([1, 0], N),
        np.tile(model.predict(x), 2),
        sample_weight=np.concatenate([weights * y, weights * (3 - y)]),
        drop_intermediate=False,
    )
    line = ss.plot.residuals(model, axes(), kind="roc").lines[0]
    np.testing.assert_allclose(line.get_data(), [false, true], atol=1e-12)


def test_plots_show_deviances():
    selection = ss.best_subsets(X, COUNTS, family="poisson")
    fit = sm.GLM(COUNTS, sm.add_constant(X), family=sm.families.Poisson()).fit()
    for name in ("deviance", "rss"):
        ax = ss.plot.criterion(selection, name, axes())
        assert ax.get_ylabel() == "Deviance"
        np.testing.assert_allclose(
            ax.lines[0].get_ydata()[[0, 2]], [fit.null_deviance, fit.deviance]
        )
    assert ss.plot.grid(selection, "deviance", axes(), order="criterion").get_xlabel() == "Deviance"
    ax = ss.plot.residuals(selection.best(2), axes())
    assert ax.get_ylabel() == "Deviance residual"
    np.testing.assert_allclose(ax.collections[0].get_offsets()[:, 1], fit.resid_deviance, atol=1e-7)
    cox = ss.best_subsets(X, COUNTS, family="cox").best(1)
    assert len(ss.plot.residuals(cox, axes()).texts) == 3
    for call in (
        lambda: ss.plot.cp(selection),
        lambda: ss.plot.residuals(selection.best(1), kind="roc"),
        lambda: ss.plot.residuals(cox, studentized=True),
    ):
        with pytest.raises(InputError, match="family="):
            call()
