"""A loaded model of a family is the saved one, without its rows."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import subsetry as ss
from subsetry.errors import InputError, SubsetryWarning
from tests.support.saved_cases import FAMILIES, outcomes, reloaded

OLD, NEW = outcomes(), outcomes(20, seed=1)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_same(model, loaded, rows):
    assert (repr(loaded), str(loaded.summary())) == (repr(model), str(model.summary()))
    names = "family link theta deviance aic bic r2 dispersion separated aliased note"
    for name in names.split():
        np.testing.assert_equal(getattr(loaded, name), getattr(model, name))
    assert loaded.criterion("aicc") == model.criterion("aicc")
    for scale in "response", "link":
        assert_array_equal(loaded.predict(rows, scale=scale), model.predict(rows, scale=scale))
    for found, wanted in [
        (loaded.prediction_intervals(rows), model.prediction_intervals(rows)),
        (loaded.table(), model.table()),
    ]:
        pd.testing.assert_frame_equal(pd.DataFrame(dict(found)), pd.DataFrame(dict(wanted)))


@pytest.mark.parametrize("case", FAMILIES)
@pytest.mark.parametrize("route", ["frame", "formula"])
def test_a_loaded_model_is_the_saved_one(case, route):
    y, options = FAMILIES[case]
    if route == "frame":
        used = [y, "a", "b", "g", *(name for name in options.values() if name in OLD)]
        model = ss.best_subsets(OLD[used], y, include="g", max_size=3, **options).best(3)
    else:
        model = ss.best_subsets(OLD, formula=f"{y} ~ scale(a) + g + log(b)", **options).best(4)
    loaded = reloaded(reloaded(model))
    assert_same(model, pickle.loads(pickle.dumps(loaded)), NEW)
    # Cox's own rows follow Efron's ties, and new ones the baseline.
    rows = (OLD,) if model.family == "cox" else ()
    beside = {"weights": options.get("weights")} if rows else {}
    for name, values in model.diagnostics(*rows, **beside).items():
        found = loaded.diagnostics(OLD, weights=options.get("weights"))[name]
        np.testing.assert_allclose(found, values, rtol=1e-9, atol=1e-12)
    if model.family == "cox":
        assert_array_equal(loaded.survival(NEW), model.survival(NEW))
        assert_array_equal(loaded.event_times, model.event_times)
    with pytest.raises(InputError, match="keeps no rows"):
        loaded.diagnostics()


@pytest.mark.parametrize("family", ["binomial", "cox"])
def test_separation_and_firths_refit(family):
    order = np.arange(8.0)
    x = (order[:, None] > 3) * 1.0
    with warnings.catch_warnings(action="ignore"):
        model = ss.best_subsets(x, x[:, 0] if family == "binomial" else order, family=family)
    model = model.best(1)
    assert model.separated == ("x0",)
    assert_same(model.firth(), reloaded(model.firth()), x)
    assert_same(model, loaded := reloaded(model), x)
    with pytest.raises(InputError, match="before saving"):
        loaded.firth()


def test_aliased_columns_and_small_weights_in_a_cox_model():
    frame = OLD[["time", "g"]].assign(z=np.where(OLD.g == "w", "none", np.resize(["p", "q"], 120)))
    options = {"family": "cox", "weights": np.full(120, 1e-3), "include": ["g", "z"]}
    with warnings.catch_warnings(action="ignore"):
        model = ss.best_subsets(frame, "time", **options).models[0]
    assert model.aliased
    assert model.deviance < 0
    assert_same(model, reloaded(model), frame)


def test_an_offset_that_was_a_vector():
    x = OLD[["a"]].to_numpy()
    loaded = reloaded(ss.best_subsets(x, OLD.cases, family="poisson", offset=OLD.log_t).best(1))
    with pytest.warns(SubsetryWarning, match="offset of zero"):
        np.testing.assert_allclose(2 * loaded.predict(x), loaded.predict(x, offset=np.log(2)))
