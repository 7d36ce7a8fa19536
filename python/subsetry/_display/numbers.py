"""Numbers as text: alone, and in a column whose decimal points line up."""

import math
import re
from collections.abc import Sequence

# The significant digits of the largest number of a column, and the fewest of any other.
_DIGITS, _FEWEST_DIGITS = 5, 3
# Up to this many decimals are added to tell the lowest two numbers apart, or the highest two.
_MOST_ADDED = 3
# Numbers that agree to this are equal but for rounding.
_TIE = 1e-11
# A column that would take more digits in fixed notation gives each number its own decimals.
_MOST_DIGITS = 11
_SMALLEST_P = 1e-4
_BEFORE_POINT = re.compile(r"[^.e]*")


def number(value: float, digits: int = 4) -> str:
    """To `digits` significant digits. A whole number of up to nine digits is written out."""
    if math.isnan(value):
        return "-"
    return f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < 1e9 else f"{value + 0.0:.{digits}g}"


def plain(value: float, digits: int) -> str:
    """As `number`, but without commas, so that it can be pasted into a program."""
    return number(value, digits).replace(",", "")


def p_values(values: Sequence[float]) -> list[str]:
    """Four decimals, which is all that a p value can bear."""
    floor = f"<{_SMALLEST_P:.4f}"
    return ["-" if math.isnan(p) else floor if p < _SMALLEST_P else f"{p:.4f}" for p in values]


def aligned(values: Sequence[float]) -> list[str]:
    """Cells whose decimal points line up when they are set flush right. NaN is a dash."""
    finite = sorted({value for value in values if math.isfinite(value)})
    if (decimals := _common_decimals(finite)) is not None:
        return ["-" if math.isnan(value) else f"{value + 0.0:.{decimals}f}" for value in values]
    return on_the_point([plain(value, _DIGITS) for value in values])


def on_the_point(cells: Sequence[str]) -> list[str]:
    """Numbers with spaces after them, so that their points line up when set flush right."""
    tails = [len(_BEFORE_POINT.sub("", cell, count=1)) for cell in cells]
    return [cell + " " * (max(tails) - tail) for cell, tail in zip(cells, tails, strict=True)]


def _decimals(value: float, digits: int) -> int:
    return digits - 1 - math.floor(math.log10(value))


def _common_decimals(ascending: Sequence[float]) -> int | None:
    """The decimals that suit all these distinct numbers, or None if their sizes differ too much."""
    sizes = [abs(value) for value in ascending if value]
    if not sizes:
        return 0
    largest = max(sizes)
    decimals = max(
        0, _decimals(largest, _DIGITS - (largest < 1)), _decimals(min(sizes), _FEWEST_DIGITS)
    )
    if len(ascending) > 1:
        ends = ascending[1] - ascending[0], ascending[-1] - ascending[-2]
        needed = [_decimals(gap, 1) for gap in ends if _TIE * largest < gap < math.inf]
        decimals = max([decimals, *(one for one in needed if one <= decimals + _MOST_ADDED)])
    if decimals + max(1, 1 - _decimals(largest, 1)) > _MOST_DIGITS:
        return None
    while decimals and all(round(size, decimals - 1) == size for size in sizes):
        decimals -= 1
    return decimals
