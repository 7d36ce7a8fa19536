"""The rounding error of a fit: a likely figure, and bounds that always hold.

A computed fit is the exact one of data whose columns are moved by some e_j in norm. Its `exposure`
x is the norm of (e_j b_j, e_y), and its `condition` c that of e_j times the unit errors. With r the
residual norm, the error of r is about x, and that of a coefficient is about x + c r times its unit
error. docs/guarantees.md derives the bounds.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np

from subsetry._common.types import Array
from subsetry._least_squares.fit import Fit
from subsetry._least_squares.rational import ExactFit, nearest

#: The digits of a correctly rounded float64, at worst.
ALL_DIGITS = 15.95

# Beyond this, the moved columns could be dependent for all that is known.
_LARGEST_CONDITION = 0.25


class Bounds(NamedTuple):
    """Enclosures of the exact RSS, and then of each exact coefficient."""

    low: Array
    high: Array

    @classmethod
    def of_fit(cls, fit: Fit) -> Self:
        """From the worst that rounding can have done to the factor."""
        values, rest, errors = (part[:-1] for part in _enclosed(fit))
        with np.errstate(over="ignore"):
            low = np.nextafter(values + (rest - errors), -np.inf)
            high = np.nextafter(values + (rest + errors), np.inf)
        low[0] = max(low[0], 0.0)
        return cls(low, high)

    @classmethod
    def of_exact(cls, exact: ExactFit) -> Self:
        """The float64 numbers on either side of each value."""

        def rounded(values: Sequence[Fraction], end: float) -> Array:
            near = [nearest(value) for value in values]
            is_past = [n > v if end < 0 else n < v for n, v in zip(near, values, strict=True)]
            return np.where(is_past, np.nextafter(near, end), near)

        low, high = zip(*exact.ends()[:-1], strict=True)
        return cls(rounded([max(low[0], Fraction()), *low[1:]], -math.inf), rounded(high, math.inf))

    @property
    def is_tight(self) -> bool:
        """Whether each is a few units in the last place wide."""
        with np.errstate(invalid="ignore"):
            return bool(np.all(self.high - self.low <= 4 * np.spacing(np.abs(self.low))))

    def around(self, values: Array) -> Self:
        """The same enclosures, widened to hold `values` too."""
        return type(self)(np.minimum(self.low, values), np.maximum(self.high, values))

    def digits(self, values: Array, unit_errors: Array, total: float) -> float:
        """The fewest digits that any of `values`, an RSS and its coefficients, is sure to have.

        An RSS of zero is judged on the scale of the `total`, and a coefficient that may be zero on
        that of the others.
        """
        with np.errstate(all="ignore"):
            errors, sizes = np.maximum(self.high - values, values - self.low), np.abs(values)
            others = np.max(sizes[1:] / unit_errors, initial=math.sqrt(values[0])) * unit_errors
            sizes[1:] = np.where(((self.low <= 0) & (self.high >= 0))[1:], others, sizes[1:])
            sizes[0] = sizes[0] or total
            relative = np.where(errors > 0, errors / sizes, 0.0)
        return digits_of(float(np.max(relative, initial=0.0)))


def digits_of(relative_error: float) -> float:
    if not relative_error < 1:
        return 0.0
    return min(-math.log10(relative_error), ALL_DIGITS) if relative_error else ALL_DIGITS


def rss_error(rss: float, exposure: float) -> float:
    """The likely relative error of an RSS. That of an exact fit is zero by convention."""
    return 2 * exposure / math.sqrt(rss) if rss else 0.0


def likely_error(fit: Fit, *, of_small: bool = True) -> float:
    """The largest relative error that the RSS, a coefficient or a standard error is likely to have.

    A coefficient that is zero to within its error is judged on the scale of the others, and so is
    one below its standard error, unless the error `of_small` ones is wanted.
    """
    norm = math.sqrt(fit.rss)
    spread, sizes = fit.exposure + fit.condition * norm, _in_unit_errors(fit)
    scale = max(norm, *sizes, 0.0)
    floor = spread if of_small else max(spread, norm * math.sqrt(fit.variance_at_means or 1))
    smallest = min((size for size in sizes if size > floor), default=scale)
    coefficients = spread / smallest if smallest else 0.0
    return max(coefficients, rss_error(fit.rss, fit.exposure) + fit.condition)


def may_be_zero(fit: Fit) -> bool:
    """Whether some coefficient is zero to within its likely error."""
    spread = fit.exposure + fit.condition * math.sqrt(fit.rss)
    return spread > 0 and any(size <= spread for size in _in_unit_errors(fit))


def is_correctly_rounded(fit: Fit) -> bool:
    """Whether the bounds leave only one nearest float64 to each coefficient."""
    values, rest, errors = (part[1:] for part in _enclosed(fit))
    return bool(np.all((values + (rest - errors) == values) & (values + (rest + errors) == values)))


def _in_unit_errors(fit: Fit) -> list[float]:
    sizes: list[float] = (np.abs(fit.coef) / fit.unit_errors).tolist()
    if fit.intercept_unit_error:
        sizes.append(abs(fit.intercept) / fit.intercept_unit_error)
    return sizes


def _enclosed(fit: Fit) -> tuple[Array, Array, Array]:
    """The RSS, the coefficients and the intercept; their remainders; and bounds on their errors."""
    rest, norm = fit.remainders, math.sqrt(fit.rss)
    values = np.array([fit.rss, *fit.coef, fit.intercept])
    lows = np.zeros(len(fit.coef)) if rest.coef is None else rest.coef
    # The bounds need sums where the exposure and the condition are norms.
    worst = fit.worst_over_likely * math.sqrt(len(fit.coef) + 1)
    exposure, condition = worst * fit.exposure, worst * fit.condition
    errors = np.full(len(values), np.inf)
    if condition <= _LARGEST_CONDITION:
        shift = 2 * (exposure + 2 * condition**2 * norm)
        spread = 2 * (exposure + 2 * condition * norm)
        errors[0] = shift * (2 * norm + shift)
        errors[1:] = spread * np.array([*fit.unit_errors, fit.intercept_unit_error])
    return values, np.array([rest.rss, *lows, rest.intercept]), errors
