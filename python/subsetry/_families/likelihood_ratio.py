"""The likelihood-ratio test of nested models."""

import math

from subsetry._families.counts import Counts
from subsetry._families.outcome import Outcome

# Below this a tail is about to lose digits to underflow.
_SMALLEST_TAIL = 1e-290


def needs_freedom(outcome: Outcome) -> bool:
    """Whether a model with a coefficient for each row is of no use in a test.

    For a table of counts it is the usual alternative. Elsewhere it is separated, or leaves no
    dispersion.
    """
    return not isinstance(outcome, Counts) and outcome.trials is None


def log_tail(statistic: float, width: int) -> float:
    """The logarithm of the chance that chi-squared on `width` degrees of freedom is higher.

    It does not underflow, so it still orders terms that are all overwhelmingly significant.
    """
    from scipy.special import gammaincc

    shape, x = width / 2, max(statistic, 0.0) / 2
    if (tail := float(gammaincc(shape, x))) > _SMALLEST_TAIL:
        return math.log(tail)
    if math.isinf(x):
        return -math.inf
    # The asymptotic series of the incomplete gamma function. Here x is far above the shape.
    total, term, factor = 0.0, 1.0, shape
    while total + term != total:
        total, factor = total + term, factor - 1
        term *= factor / x
    return (shape - 1) * math.log(x) - x - math.lgamma(shape) + math.log(total)
