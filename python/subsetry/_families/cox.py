"""Times to an event, under proportional hazards."""

from typing import NamedTuple

import numpy as np

from subsetry._common.types import Array, Mask
from subsetry._families.outcome import Outcome


class Baseline(NamedTuple):
    """Breslow's estimate for a predictor of zero, by stratum and then by time of event."""

    strata: Array
    times: Array
    #: The logarithm of the cumulative hazard, that time's events included.
    log_hazards: Array

    def survival(self, eta: Array, strata: Array, times: Array) -> Array:
        """For each row and each of `times`, the chance of no event up to and including it."""
        curves = np.full((len(eta), len(times)), np.nan)
        for stratum in np.unique(strata[~np.isnan(strata)]):
            own, rows = self.strata == stratum, strata == stratum
            steps = np.searchsorted(self.times[own], times, side="right")
            log_hazards = np.append(-np.inf, self.log_hazards[own])[steps]
            with np.errstate(over="ignore"):
                curves[rows] = np.exp(-np.exp(eta[rows, None] + log_hazards))
        return curves


class Cox(Outcome):
    """`y` is the time. Without `event`, no row is censored.

    The deviance is minus twice the partial log-likelihood.
    """

    family = "cox"

    @property
    def is_event(self) -> Mask:
        return np.ones(len(self.y), dtype=bool) if self.event is None else self.event != 0

    @property
    def groups(self) -> Array:
        """The stratum of each row."""
        return np.zeros(len(self.y)) if self.strata is None else self.strata

    @property
    def sample_size(self) -> int:
        return int(self.is_event.sum())

    def faults(self) -> list[tuple[str, Array, Mask, str]]:
        checks = [("y", self.y, self.y < 0, "a time, which is not negative")]
        if (event := self.event) is not None:
            rule = "1 or True for an event, and 0 or False for a censored row"
            checks.append(("event", event, (event != 0) & (event != 1), rule))
        return checks

    def degeneracy(self) -> str | None:
        return None if self.is_event.any() else "every row is censored"

    def saturated(self) -> float:
        return 0.0

    def comparable(self, x: Array) -> tuple[Array, Array]:
        """Rows whose centred columns are as dependent as in the likelihood, and their weights.

        It sees a row only if that is at risk at some event, and only against its own stratum.
        """
        groups, is_event = np.unique(self.groups, return_inverse=True)[1], self.is_event
        earliest = np.full(groups.max() + 1, np.inf)
        np.minimum.at(earliest, groups[is_event], self.y[is_event])
        rows = np.flatnonzero(self.y >= earliest[groups])
        if self.strata is None:
            return (x, self.weights) if len(rows) == len(x) else (x[rows], self.weights[rows])
        _, firsts, own = np.unique(groups[rows], return_index=True, return_inverse=True)
        # A difference from one row of the stratum is exactly zero where a column is constant there.
        return (x[rows] - x[rows[firsts[own]]]) + x[rows[0]], self.weights[rows]

    def baseline(self, eta: Array) -> Baseline:
        """`eta` includes the offset."""
        order, parts = np.lexsort((self.y, self.groups)), []
        log_risks, is_event = eta + np.log(self.weights), self.is_event
        for rows in np.split(order, np.flatnonzero(np.diff(self.groups[order])) + 1):
            times, starts = np.unique(self.y[rows], return_index=True)
            at_risk = np.logaddexp.accumulate(log_risks[rows][::-1])[::-1][starts]
            events = np.add.reduceat(self.weights[rows] * is_event[rows], starts)
            steps = np.log(events[events > 0]) - at_risk[events > 0]
            stratum = np.full(len(steps), self.groups[rows[0]])
            parts.append((stratum, times[events > 0], np.logaddexp.accumulate(steps)))
        return Baseline(*map(np.concatenate, zip(*parts, strict=True)))
