"""How well chances foretell successes: the ROC curve and calibration. It needs no matplotlib."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from subsetry._common.types import Array
from subsetry._families.links import mean
from subsetry._families.outcome import Outcome

# Tenths are the custom. There are fewer groups if each would have under so many trials.
_MOST_GROUPS, _FEWEST_TRIALS = 10, 10
_Z_95 = 1.959963984540054


@dataclass(frozen=True, eq=False)
class Forecasts:
    """The distinct predictors in ascending order, as chances, and the weighted outcomes at each."""

    chances: Array
    successes: Array
    failures: Array
    #: The trials, and the sum of their squared weights.
    counts: Array
    squares: Array

    @classmethod
    def of(cls, outcome: Outcome, eta: Array) -> Self:
        """`eta` is the linear predictor, which still ranks rows where their chances round to 1."""
        distinct, places = np.unique(eta, return_inverse=True)
        trials, weights = 1.0 if outcome.trials is None else outcome.trials, outcome.weights
        parts = outcome.y * weights, (trials - outcome.y) * weights, trials + 0 * eta
        sums = (
            np.bincount(places, part).astype(np.float64) for part in (*parts, trials * weights**2)
        )
        return cls(mean(outcome.link, distinct), *sums)

    @property
    def has_both(self) -> bool:
        return bool(self.successes.any() and self.failures.any())

    def roc(self) -> tuple[Array, Array]:
        """The shares of the failures and of the successes above each threshold, from 0 to 1."""
        false, true = (
            np.append(0, part[::-1].cumsum()) for part in (self.failures, self.successes)
        )
        return false / false[-1], true / true[-1]

    @property
    def auc(self) -> float:
        """The chance that a success ranks above a failure. A tie counts half."""
        if not self.has_both:
            return np.nan
        false, true = self.roc()
        return float(np.sum(np.diff(false) * (true[1:] + true[:-1]) / 2))

    def calibration(self) -> tuple[Array, Array, Array, Array]:
        """For groups of about equally many trials: the mean chance, and the share of successes
        with Wilson's 95% limits. Equal chances stay together."""
        counts, weights = self.counts, self.successes + self.failures
        n_groups = int(np.clip(counts.sum() // _FEWEST_TRIALS, 2, _MOST_GROUPS))
        middles = (counts.cumsum() - counts / 2) / counts.sum()
        groups = np.unique(np.floor(n_groups * middles), return_inverse=True)[1]
        total = np.bincount(groups, weights)
        expected = np.bincount(groups, weights * self.chances) / total
        observed = np.bincount(groups, self.successes) / total
        # z^2 over the effective number of trials.
        pull = _Z_95**2 * np.bincount(groups, self.squares) / total**2
        middle = (observed + pull / 2) / (1 + pull)
        reach = np.sqrt(pull * observed * (1 - observed) + pull**2 / 4) / (1 + pull)
        return expected, observed, middle - reach, middle + reach
