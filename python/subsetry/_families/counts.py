"""Counts without an upper limit, with the log link."""

import numpy as np

from subsetry._common.types import Array, Mask
from subsetry._families.links import mean_of_log
from subsetry._families.outcome import RowwiseOutcome
from subsetry._families.special import digamma_rest, log_factorial_rest


class Counts(RowwiseOutcome):
    """The deviance is defined for fractions too, so they are allowed."""

    def faults(self) -> list[tuple[str, Array, Mask, str]]:
        return [("y", self.y, self.y < 0, "a count, which is not negative")]

    def degeneracy(self) -> str | None:
        return None if self.y.any() else "every count is zero"

    def row_scale(self) -> float:
        return float((self.weights * np.minimum(self.y, self.theta or np.inf)).mean())


class Poisson(Counts):
    family = "poisson"

    def saturated(self) -> Array:
        return -log_factorial_rest(self.y)

    def moments(self, eta: Array) -> tuple[Array, Array]:
        return (mean := mean_of_log(eta)), mean

    def log_information(self, eta: Array) -> Array:
        return eta

    def unit_deviances(self, eta: Array) -> Array:
        from scipy.special import rel_entr

        # kl_div would lose digits in proportion to the count.
        mean = mean_of_log(eta)
        return np.asarray(2 * (rel_entr(self.y, mean) - (self.y - mean)))


class NegativeBinomial(Counts):
    """The variance is ``mean + mean^2 / theta``."""

    family = "negative_binomial"

    @property
    def _shape(self) -> float:
        assert self.theta is not None
        return self.theta

    def saturated(self) -> Array:
        y, theta = self.y, self._shape
        rests = log_factorial_rest(y + theta) - log_factorial_rest(theta) - log_factorial_rest(y)
        return np.asarray(rests - np.log1p(y / theta))

    def moments(self, eta: Array) -> tuple[Array, Array]:
        return (mean := mean_of_log(eta)), mean * (1 + mean / self._shape)

    def log_information(self, eta: Array) -> Array:
        return np.asarray(eta - np.logaddexp(0, eta - np.log(self._shape)))

    def unit_deviances(self, eta: Array) -> Array:
        from scipy.special import rel_entr

        y, mean, theta = self.y, mean_of_log(eta), self._shape
        return np.asarray(
            2 * (rel_entr(y, mean) - (y + theta) * np.log1p((y - mean) / (mean + theta)))
        )

    def shape_score(self, mean: Array, theta: float) -> float:
        """The derivative of the log-likelihood by `theta`, at these means."""
        excess = (self.y - mean) / (mean + theta)
        rests = digamma_rest(theta) - digamma_rest(self.y + theta)
        return float(self.weights @ (rests + (np.log1p(excess) - excess)))
