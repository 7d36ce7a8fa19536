"""The negative binomial's shape, by maximum likelihood."""

import math
from dataclasses import replace
from functools import cache

from subsetry._families.counts import NegativeBinomial
from subsetry._families.likelihood import Likelihood
from subsetry._families.links import mean_of_log

#: At the largest shape the family is Poisson's, for any count that occurs in practice.
SMALLEST_SHAPE, LARGEST_SHAPE = 1e-8, 1e8


def estimated_shape(full: Likelihood) -> float:
    """The root of the profile score, with all the columns, which must be independent."""
    from scipy.optimize import brentq

    outcome = full.outcome
    assert isinstance(outcome, NegativeBinomial)

    @cache
    def score(log_theta: float) -> float:
        theta = math.exp(log_theta)
        trial = Likelihood(full.x, replace(outcome, theta=theta), full.intercept)
        eta = trial.fits([range(full.x.shape[1])])[0].predictor(full.x) + outcome.offset
        return theta * outcome.shape_score(mean_of_log(eta), theta)

    near, stride = 0.0, math.copysign(math.log(10), score(0.0))
    while score(near + stride) * stride > 0:
        near += stride
        if abs(near) > math.log(LARGEST_SHAPE) - 1:
            return LARGEST_SHAPE if stride > 0 else SMALLEST_SHAPE
    return math.exp(brentq(score, *sorted([near, near + stride]), xtol=1e-13))
