"""The part of a curve that decides a choice. It needs no matplotlib."""

import math

import numpy as np

from subsetry._common.types import Array

# The view holds the best half of the points, or the best of this many, with room to spare.
_MOST_RIVALS = 8
_ROOM = 3.0
# The view stretches by up to this factor to take in further points.
_STRETCH = 2.5
# A curve that goes only this much further is shown whole.
_WORTH_CUTTING = 1.5


def ceiling(losses: Array, keep: float = -math.inf, *, most: int = _MOST_RIVALS) -> float | None:
    """The loss at which the view should end, or None to show all. It is never below `keep`.

    The smallest models are often so bad that on their scale all the good ones look alike. Up to
    `most` rivals of the best set the scale instead.
    """
    finite = np.sort(losses[np.isfinite(losses)])
    if len(finite) < 4:
        return None
    lowest = finite[0]
    reach = max(_ROOM * (finite[min(most, len(finite) // 2)] - lowest), 1.1 * (keep - lowest))
    near = finite[finite <= lowest + _STRETCH * reach]
    reach = max(reach, 1.1 * (near[-1] - lowest))
    return float(lowest + reach) if 0 < _WORTH_CUTTING * reach < finite[-1] - lowest else None
