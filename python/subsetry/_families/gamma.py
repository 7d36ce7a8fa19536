"""Positive amounts whose spread grows with their mean, with the log link."""

import math
from functools import cached_property

import numpy as np

from subsetry._common.types import Array, Mask
from subsetry._families.links import mean_of_log
from subsetry._families.outcome import RowwiseOutcome
from subsetry._families.special import digamma_rest, log_factorial_rest


class Gamma(RowwiseOutcome):
    """A row's shape is its weight over the dispersion.

    The log-likelihood is maximised over the dispersion, so that it depends on a model only through
    its deviance D. Minus twice that profile has the slope 1 / dispersion, which lies between n / D
    and 2 n / D.
    """

    family = "gamma"

    def faults(self) -> list[tuple[str, Array, Mask, str]]:
        return [("y", self.y, self.y <= 0, "positive")]

    def saturated(self) -> Array:
        """Without the terms in the shape."""
        return np.asarray(-np.log(self.y) / (1.0 if self.repeats else self.weights))

    @cached_property
    def _distinct_weights(self) -> tuple[Array, Array]:
        if self.repeats:
            return np.ones(1), np.full(1, float(self.n_rows))
        values, counts = np.unique(self.weights, return_counts=True)
        return values, counts.astype(np.float64)

    def _profile(self, deviance: float) -> float:
        from scipy.optimize import brentq

        if not 0 < deviance < math.inf:
            return -math.inf if deviance <= 0 else deviance
        (weights, counts), least = self._distinct_weights, self.n_rows / deviance

        def score(ratio: float) -> float:
            return float((counts * weights) @ digamma_rest(ratio * least * weights)) - deviance / 2

        precision = least * brentq(score, 0.5, 4.0)
        shapes = precision * weights
        return float(
            precision * deviance + 2 * counts @ (log_factorial_rest(shapes) - np.log(shapes))
        )

    def minus_twice_log_likelihood(self, deviance: Array) -> Array:
        return np.asarray(np.vectorize(self._profile, otypes=[float])(deviance) + self._constant)

    def deviance_below(self, deviance: float, fall: float) -> float:
        """The deviance whose minus twice the log-likelihood is lower by `fall`, which can be negative."""
        from scipy.optimize import brentq

        reach, target = abs(fall) / self.n_rows + 1e-6, self._profile(deviance) - fall
        if deviance <= 0 or reach > 500:
            return math.inf if deviance > 0 and fall < 0 else deviance
        change = brentq(
            lambda t: self._profile(deviance * math.exp(t)) - target, -reach * 1.01, reach * 1.01
        )
        return deviance * math.exp(change)

    def moments(self, eta: Array) -> tuple[Array, Array]:
        return (mean := mean_of_log(eta)), mean * mean

    def log_information(self, eta: Array) -> Array:
        return np.zeros(len(eta))

    def unit_deviances(self, eta: Array) -> Array:
        log_ratio = np.log(self.y) - eta
        return np.asarray(2 * (np.expm1(log_ratio) - log_ratio))
