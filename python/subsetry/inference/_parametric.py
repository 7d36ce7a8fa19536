"""New responses from a family's fit, at the same predictors."""

from dataclasses import replace

import numpy as np

from subsetry._common.types import Array
from subsetry._families.cox import Cox
from subsetry._families.links import mean
from subsetry._families.outcome import Outcome
from subsetry.inference._requests import Parametric


def redrawn(outcome: Outcome, fit: Parametric, rng: np.random.Generator) -> Outcome:
    """A row keeps its weight. Only for gamma, whose shape it scales, does that change the draw."""
    if isinstance(outcome, Cox):
        return _lifetimes(outcome, fit.eta, rng)
    means = mean(outcome.link, fit.eta)
    if outcome.family == "binomial":
        trials = 1 if outcome.trials is None else outcome.trials.astype(np.int64)
        return replace(outcome, y=np.asarray(rng.binomial(trials, means), dtype=np.float64))
    if outcome.family == "gamma":
        shapes = outcome.weights / fit.dispersion
        # A draw of a small shape can underflow, and zero is outside the range.
        return replace(
            outcome, y=np.maximum(rng.gamma(shapes, means / shapes), np.finfo(float).tiny)
        )
    if outcome.theta is not None:
        means = rng.gamma(outcome.theta, means / outcome.theta)
    return replace(outcome, y=rng.poisson(means).astype(np.float64))


def _lifetimes(outcome: Cox, eta: Array, rng: np.random.Generator) -> Cox:
    """Each row's event comes from its fitted survival curve, unless its follow-up ends first."""
    baseline, groups = outcome.baseline(eta), outcome.groups
    needed, times = np.log(rng.exponential(size=len(eta))) - eta, np.empty(len(eta))
    for stratum in np.unique(groups):
        own, rows = baseline.strata == stratum, groups == stratum
        steps = np.searchsorted(baseline.log_hazards[own], needed[rows])
        times[rows] = np.append(baseline.times[own], np.inf)[steps]
    ends = _follow_up(outcome, rng)
    return replace(outcome, y=np.minimum(times, ends), event=(times <= ends).astype(np.float64))


def _follow_up(outcome: Cox, rng: np.random.Generator) -> Array:
    """A censored row's is known. Any other's is drawn from the Kaplan-Meier curve of censoring,
    given that it lasted until the event."""
    times, places, counts = np.unique(outcome.y, return_inverse=True, return_counts=True)
    at_risk = counts[::-1].cumsum()[::-1]
    curve = np.cumprod(1 - np.bincount(places, ~outcome.is_event) / at_risk)
    levels = rng.random(len(places)) * np.append(1.0, curve)[places]
    drawn = times[np.minimum(np.searchsorted(-curve, -levels), len(times) - 1)]
    return np.where(outcome.is_event, drawn, outcome.y)
