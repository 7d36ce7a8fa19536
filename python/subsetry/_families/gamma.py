"""Positive amounts whose spread grows with their mean, with the log link."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from subsetry._common.types import Array, Mask
from subsetry._families.links import mean_of_log
from subsetry._families.outcome import RowwiseOutcome
from subsetry._families.special import digamma_rest, log_factorial_rest

# A greater change of the logarithm of the precision could overflow.
_FURTHEST = 200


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

    def _deviance_at(self, precision: float) -> float:
        """The deviance for which this reciprocal of the dispersion is the best."""
        weights, counts = self._distinct_weights
        return 2 * float((counts * weights) @ digamma_rest(precision * weights))

    def _value_at(self, precision: float, deviance: float) -> float:
        weights, counts = self._distinct_weights
        shapes = precision * weights
        return float(
            precision * deviance + 2 * counts @ (log_factorial_rest(shapes) - np.log(shapes))
        )

    def _precision(self, deviance: float) -> float:
        from scipy.optimize import brentq

        least = self.n_rows / deviance
        return least * float(brentq(lambda r: deviance / self._deviance_at(r * least) - 1, 0.5, 4))

    def _profile(self, deviance: float) -> float:
        if not 0 < deviance < math.inf:
            return -math.inf if deviance <= 0 else deviance
        return self._value_at(self._precision(deviance), deviance)

    def minus_twice_log_likelihood(self, deviance: Array) -> Array:
        return np.asarray(np.vectorize(self._profile, otypes=[float])(deviance) + self._constant)

    def deviances_below(self, deviance: float, falls: Sequence[float]) -> list[float]:
        """The deviances at which minus twice the log-likelihood is lower by signed `falls`."""
        from scipy.optimize import brentq

        if deviance <= 0:
            return [deviance] * len(falls)
        start = self._precision(deviance)
        value = self._value_at(start, deviance)

        def excess(change: float, fall: float) -> float:
            precision = start * math.exp(change)
            return self._value_at(precision, self._deviance_at(precision)) - (value - fall)

        def below(fall: float) -> float:
            # The profile falls by at least n for each unit of the logarithm of the precision.
            if (reach := 1.01 * abs(fall) / self.n_rows + 1e-6) > _FURTHEST:
                return math.inf if fall < 0 else deviance
            return self._deviance_at(start * math.exp(brentq(excess, -reach, reach, args=(fall,))))

        return list(map(below, falls))

    def moments(self, eta: Array) -> tuple[Array, Array]:
        with np.errstate(over="ignore"):
            return (mean := mean_of_log(eta)), mean * mean

    def log_information(self, eta: Array) -> Array:
        return np.zeros(len(eta))

    def unit_deviances(self, eta: Array) -> Array:
        log_ratio = np.log(self.y) - eta
        return np.asarray(2 * (np.expm1(log_ratio) - log_ratio))
