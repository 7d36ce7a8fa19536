"""Generated data for each family, and the same model in statsmodels."""

import warnings

import numpy as np
import pytest

import subsetry as ss

ROWWISE = ("logit", "probit", "cloglog", "poisson", "negative_binomial", "gamma")
COX = ("efron", "breslow")


def generated(kind, n=120, k=4, seed=0, extras=()):
    """X, y and the keywords. `extras` are among weights, offset, trials and strata."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, k)) + 0.5 * rng.standard_normal((n, 1)) + 1
    vectors = {
        "weights": rng.uniform(0.5, 3, n),
        "offset": rng.normal(0, 0.3, n),
        "trials": rng.integers(1, 9, n),
        "strata": rng.integers(3, size=n),
    }
    options = {name: vectors[name] for name in extras}
    mean = np.exp((X - 1) @ np.resize([0.5, 0, -0.3, 0], k) + options.get("offset", 0))
    if kind in COX:
        options |= {"family": "cox", "ties": kind, "event": rng.random(n) < 0.7}
        return X, np.ceil(8 * rng.exponential(1 / mean)), options
    if kind in ("logit", "probit", "cloglog"):
        y = rng.binomial(options.get("trials", 1), mean / (1 + mean))
        return X, y * 1.0, options | {"family": "binomial", "link": kind}
    amounts = mean * rng.gamma(2.0, size=n)
    y = amounts if kind == "gamma" else rng.poisson(2 * mean if kind == "poisson" else amounts)
    return X, y * 1.0, options | {"family": kind} | ({"theta": 2.0} if "_" in kind else {})


def full_model(X, y, **options):
    return ss.best_subsets(X, y, min_size=np.shape(X)[1], **options).models[0]


def peer(X, y, *, family, link=None, intercept=True, weights=None, offset=None, **more):
    """The fit by statsmodels, with the intercept first."""
    sm = pytest.importorskip("statsmodels.api")
    if family == "cox":
        event, strata, ties = more.get("event"), more.get("strata"), more.get("ties", "efron")
        return sm.PHReg(y, X, event, strata=strata, offset=offset, ties=ties).fit(tol=1e-13)
    links, kinds = sm.families.links, sm.families
    if family == "binomial":
        name = {"probit": "Probit", "cloglog": "CLogLog"}.get(link, "Logit")
        distribution = kinds.Binomial(getattr(links, name)())
    elif family == "negative_binomial":
        distribution = kinds.NegativeBinomial(alpha=1 / more["theta"])
    else:
        distribution = kinds.Gamma(links.Log()) if family == "gamma" else kinds.Poisson()
    y = np.column_stack([y, more["trials"] - y]) if "trials" in more else y
    design = np.column_stack([np.ones(len(X)), X]) if intercept else X
    with warnings.catch_warnings(action="ignore"):
        model = sm.GLM(y, design, distribution, offset=offset, var_weights=weights)
        return model.fit(tol=1e-12, tol_criterion="params", maxiter=200)


def close(found, expected, tolerance=1e-8):
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance / 100)
