"""What is left of the gamma function and its derivative when their leading terms are taken away.

Log-likelihoods are differences of these, and would lose digits to the leading terms.
"""

from typing import Any

import numpy as np

from subsetry._common.types import Array

# From here on the asymptotic series below are exact to the last place.
_LARGE = 20.0
_STIRLING = (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_DIGAMMA = (-691 / 32760, 1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12)


def log_factorial_rest(x: Any) -> Array:
    """``ln x! - x ln x + x``, for ``x >= 0``."""
    from scipy.special import gammaln, xlogy

    small, large = np.minimum(x, _LARGE), np.maximum(x, _LARGE)
    series = np.log(2 * np.pi * large) / 2 + np.polyval(_STIRLING, large**-2.0) / large
    return np.asarray(
        np.where(x < _LARGE, gammaln(small + 1) - xlogy(small, small) + small, series)
    )


def digamma_rest(x: Any) -> Array:
    """``ln x - digamma(x)``, for ``x > 0``. It lies between ``1 / (2 x)`` and ``1 / x``."""
    from scipy.special import digamma

    small, large = np.minimum(x, _LARGE), np.maximum(x, _LARGE)
    series = 0.5 / large + np.polyval(_DIGAMMA, large**-2.0) * large**-2.0
    return np.asarray(np.where(x < _LARGE, np.log(small) - digamma(small), series))
