"""Successes among trials."""

import numpy as np

from subsetry._common.types import Array, Mask
from subsetry._families.links import BINARY_LINKS
from subsetry._families.outcome import RowwiseOutcome
from subsetry._families.special import log_factorial_rest


class Binomial(RowwiseOutcome):
    """Without `trials`, each row is one trial."""

    family = "binomial"

    @property
    def _counts(self) -> Array:
        return np.ones(len(self.y)) if self.trials is None else self.trials

    def faults(self) -> list[tuple[str, Array, Mask, str]]:
        y, trials = self.y, self.trials
        if trials is None:
            rule = "0 or 1, or one of two labels. For counts of successes, pass trials"
            return [("y", y, (y != 0) & (y != 1), rule)]
        rule = "a whole number from 1. To leave out a row without trials, give it the weight 0"
        return [
            ("trials", trials, (trials < 1) | (trials % 1 != 0), rule),
            ("y", y, (y < 0) | (y > trials) | (y % 1 != 0), "a whole number from 0 to trials"),
        ]

    def degeneracy(self) -> str | None:
        if not self.y.any():
            return "no trial is a success"
        return "every trial is a success" if (self.y == self._counts).all() else None

    def saturated(self) -> Array | float:
        if self.trials is None:
            return 0.0
        parts = log_factorial_rest(self.y) + log_factorial_rest(self.trials - self.y)
        return log_factorial_rest(self.trials) - parts

    def moments(self, eta: Array) -> tuple[Array, Array]:
        success, failure = BINARY_LINKS[self.link].chances(eta)
        return self._counts * success, self._counts * success * failure

    def log_information(self, eta: Array) -> Array:
        return np.asarray(np.log(self._counts) + BINARY_LINKS[self.link].log_information(eta))

    def unit_deviances(self, eta: Array) -> Array:
        from scipy.special import rel_entr

        (success, failure), counts = BINARY_LINKS[self.link].chances(eta), self._counts
        both = rel_entr(self.y, counts * success) + rel_entr(counts - self.y, counts * failure)
        return np.asarray(2 * both)
