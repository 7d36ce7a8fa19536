"""Least squares in exact arithmetic, on the integers that float64 values are.

The cross-products are summed without rounding, and eliminated without fractions (Bareiss, 1968),
so their condition does not matter. The integers grow with each step, and the cost with the fifth
power of the size.
"""

import bisect
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import islice
from typing import NamedTuple

import numpy as np

from subsetry import _core
from subsetry._inputs import Data

# The seconds for one row and pair of columns, for an operation on integers, and for a pair of bits
# in it. They only ration the work, so a slower machine gives the same results.
_PRODUCT, _OPERATION, _BITS = 5e-9, 6e-8, 1.7e-12
# The bits in the sum of squares of an ordinary column.
_USUAL_BITS = 130


class ExactFit(NamedTuple):
    rss: Fraction
    coef: list[Fraction]
    intercept: Fraction


def _elimination_seconds(size: int, bits: float) -> float:
    return size**3 / 2 * (_OPERATION + _BITS * (size * bits) ** 2 / 10)


def fit_seconds(data: Data, size: int) -> float:
    """About how long the `Moments` of `size` columns and their fit take."""
    return _PRODUCT * len(data.y) * (size + 2) ** 2 / 2 + _elimination_seconds(size, _USUAL_BITS)


class Moments:
    """The exact cross-products of the columns of `data` with these `indices`."""

    def __init__(self, data: Data, indices: Iterable[int]) -> None:
        self._indices, self._constant = sorted(set(indices)), [0] * data.intercept
        x = data.x[:, [bisect.bisect_left(data.columns, index) for index in self._indices]]
        packed, self._exponents, self._weight_exponent = _core.accurate.moments(
            np.require(x, requirements="A"), data.y, data.weights
        )
        integers = (int.from_bytes(entry, "little", signed=True) for entry in packed)
        self._lower = [list(islice(integers, row + 1)) for row in range(len(self._exponents))]

    def _positions(self, indices: Sequence[int]) -> list[int]:
        return self._constant + [1 + bisect.bisect_left(self._indices, index) for index in indices]

    def _eliminated(self, positions: Sequence[int]) -> list[list[int]]:
        """Column j is then that of the j-th Schur complement, times the determinant before it.

        The matrix is positive semidefinite, so a zero pivot has a zero column, and is skipped.
        """
        rows = [[self._lower[i][j] for j in positions[: at + 1]] for at, i in enumerate(positions)]
        previous = 1
        for step, own in enumerate(rows):
            if pivot := own[step]:
                column = [row[step] for row in rows[step + 1 :]]
                for row, entry in zip(rows[step + 1 :], column, strict=True):
                    pairs = zip(row[step + 1 :], column, strict=False)
                    row[step + 1 :] = [
                        (pivot * old - entry * new) // previous for old, new in pairs
                    ]
                previous = pivot
        return rows

    def seconds(self, indices: Sequence[int]) -> float:
        """About how long `fit` or `rank` takes."""
        bits = [self._lower[j][j].bit_length() for j in self._positions(indices)]
        return _elimination_seconds(len(bits) + 1, sum(bits) / max(len(bits), 1))

    def rank(self, indices: Sequence[int]) -> int:
        """The rank of the ascending columns. The intercept is not counted."""
        rows = self._eliminated(self._positions(indices))
        return sum(row[-1] != 0 for row in rows) - len(self._constant)

    def fit(self, indices: Sequence[int]) -> ExactFit:
        """The fit of ascending columns that are independent."""
        positions, response = self._positions(indices), len(self._lower) - 1
        *rows, last = self._eliminated([*positions, response])
        determinant, scaled = rows[-1][-1] if rows else 1, [0] * len(rows)
        # By Cramer's rule each coefficient times the determinant is an integer.
        for j in reversed(range(len(rows))):
            later = sum(rows[i][j] * scaled[i] for i in range(j + 1, len(rows)))
            scaled[j] = (determinant * last[j] - later) // rows[j][j]
        own = self._exponents[response]
        coef = [
            Fraction(value, determinant) * Fraction(2) ** (own - self._exponents[position])
            for value, position in zip(scaled, positions, strict=True)
        ]
        rss = Fraction(last[-1], determinant) * Fraction(2) ** (2 * own + self._weight_exponent)
        return ExactFit(rss, coef[len(self._constant) :], coef[0] if self._constant else Fraction())
