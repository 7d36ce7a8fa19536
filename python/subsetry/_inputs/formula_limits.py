"""Limits far above real use, so that a short formula cannot take hours or fill the memory."""

import functools
import inspect
from collections.abc import Callable, Sized
from numbers import Integral
from typing import Any

from subsetry.errors import InputError

MOST_CHARACTERS = 500_000
#: The most terms, and the most columns, beyond the number of the frame's own.
MOST_COLUMNS = 20_000
#: The products of two terms that are tried, repeats included.
MOST_PRODUCTS = 3_000_000
MOST_BRACKETS = 50
#: The depth of an expression's tree, through which formulaic recurses on Python's stack.
MOST_DEPTH = 250
MOST_VARIABLES_IN_TERM = 50
#: formulaic codes an interaction of m factors by going through its 2^m margins,
MOST_MARGINS = 100_000
#: and joins those that no earlier term spans, in a time that grows with the cube of their number.
MOST_FACTORS_ALONE = 8
#: For each function that makes several columns, the most that each argument may be, or hold.
_SPLINE = {"df": 1000, "knots": 1000}
LIMITED = {
    "poly": {"degree": 100},
    "bs": {**_SPLINE, "degree": 100},
    "cc": _SPLINE,
    "cr": _SPLINE,
    "cs": _SPLINE,
    "C": {"levels": 5000},
    "hashed": {"levels": 5000},
}


def too_many(what: str, limit: int, remedy: str) -> InputError:
    return InputError(f"The formula has too many {what}: the limit is {limit:,}. {remedy}")


def limited(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    """formulaic's function of that `name`, which now checks its arguments first."""
    parameters = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*positional: Any, **keywords: Any) -> Any:
        given = {**dict(zip(parameters, positional, strict=False)), **keywords}
        # A spline comes as a dictionary of its columns, and is transformed column by column.
        copies = _count_columns(positional[0]) if positional else 1
        for parameter, limit in LIMITED[name].items():
            value = given.get(parameter)
            size = int(value) if isinstance(value, Integral) else 0
            size = len(value) if isinstance(value, Sized) and parameter != "degree" else size
            if size * copies > limit:
                raise InputError(
                    f"In the formula, {name}() asks for {size * copies:,} as its {parameter}, and "
                    f"the limit is {limit:,}. Ask for fewer."
                )
        return function(*positional, **keywords)

    return checked


def _count_columns(values: object) -> int:
    return sum(map(_count_columns, values.values())) if isinstance(values, dict) else 1
