"""Which sets of terms a search may return."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from accuracy.exactness.oracle import halves
from accuracy.exactness.problems import Problem


def admissible(
    case: Problem, least: NDArray[Any], most: NDArray[Any]
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """By the mask of each set, whose rank lies in that range: for certain, and perhaps."""
    holds = [
        np.tile(np.repeat([False, True], 1 << t), len(least) >> t + 1)
        for t in range(len(case.data.terms))
    ]
    obeys = np.ones(len(least), dtype=bool)
    for term in case.include:
        obeys &= holds[term]
    for term in case.exclude:
        obeys &= ~holds[term]
    for term, need in case.requires.items():
        obeys &= holds[need] | ~holds[term]
    # A single column that nothing binds is never aliased, and never displaces a bound one.
    bound = {*case.include, *case.requires.values()}
    loose = sum(
        1 << t for t, term in enumerate(case.data.terms) if len(term) == 1 and t not in bound
    )
    counted = most[np.arange(len(most)) & ~loose] + sum(
        holds[t].view(np.int8) for t in range(len(holds)) if loose >> t & 1
    )
    certain, possible = obeys & (least == most) & (least == counted), obeys.copy()
    for term in range(len(case.data.terms)):
        stays = ~halves(obeys, term)[0]
        (least_without, least_with), (most_without, most_with) = (
            halves(least, term),
            halves(most, term),
        )
        halves(certain, term)[1][:] &= stays | (most_without < least_with)
        halves(possible, term)[1][:] &= stays | (least_without < most_with)

    return certain, possible
