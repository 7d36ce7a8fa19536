"""How well chances foretell successes: the ROC curve and calibration. It needs no matplotlib."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from subsetry._common.types import Array
from subsetry._families.links import mean
from subsetry._families.outcome import Outcome

# Tenths are the custom. There are fewer groups if each would have under so many trials.
_MOST_GROUPS, _FEWEST_TRIALS = 10, 10
_Z_95 = 1.959963984540054
# A narrower step of a ROC curve is drawn upright, since its slope would swamp the others in a sum.
_NARROWEST = 1e-9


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


class FoldRankings:
    """The ROC curve of several folds, each predicted by its own fit.

    Only rows of one fold are compared. Holding out a success lowers that fold's predictions, so
    pairs from different folds would be ranked the wrong way. A fold counts by its pairs.
    """

    def __init__(self, folds: Iterable[Forecasts]) -> None:
        self._folds = [fold for fold in folds if fold.has_both]
        totals = np.reshape([(f.successes.sum(), f.failures.sum()) for f in self._folds], (-1, 2))
        pairs = (totals / totals.max(initial=0)).prod(axis=1)
        self._shares = pairs / pairs.sum()
        self.has_both = bool(self._folds)
        areas = [fold.auc for fold in self._folds]
        self.auc = float(self._shares @ areas) if self.has_both else np.nan

    def roc(self) -> tuple[Array, Array]:
        """The mean height of the folds' curves at each false positive rate. Its area is `auc`."""
        curves = zip((fold.roc() for fold in self._folds), self._shares, strict=True)
        starts, ends, rises = np.hstack(
            [(false[:-1], false[1:], share * np.diff(true)) for (false, true), share in curves]
        )
        grid = np.union1d(starts, ends)
        first, last = np.searchsorted(grid, starts), np.searchsorted(grid, ends)
        is_upright = ends - starts < _NARROWEST
        slopes = rises / np.where(is_upright, np.inf, ends - starts)
        bends = np.bincount(first, slopes, len(grid)) - np.bincount(last, slopes, len(grid))
        climbs = np.append(0, bends.cumsum()[:-1] * np.diff(grid))
        jumps = np.bincount(first, rises * is_upright, len(grid))
        return grid.repeat(2), np.column_stack([climbs, jumps]).ravel().cumsum()
