"""Values in the JSON of a saved model. A malformed one raises a built-in error."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from subsetry._common.types import Array

_NOT_FINITE = ("inf", "-inf", "nan")


def written(value: Any) -> Any:
    """A number or nested lists of them, for JSON. It has no infinity or NaN, so those are text."""
    if np.ndim(value):
        return [written(each) for each in value]
    return float(value) if math.isfinite(value) else str(float(value))


def of_type(value: Any, kind: Any) -> Any:
    if not isinstance(value, kind):
        raise TypeError(f"a {type(value).__name__} is out of place")
    return value


def number(value: Any) -> float:
    if type(value) not in (int, float) and value not in _NOT_FINITE:
        raise TypeError("a number is malformed")
    return float(value)


def numbers(values: Any) -> Array:
    return np.array([number(each) for each in of_type(values, list)], dtype=np.float64)


def array(content: Mapping[str, Any], name: str, *shape: int) -> Array:
    if of_type(values := content[name], np.ndarray).dtype != np.float64:
        raise TypeError("an array holds integers")
    return np.asarray(values.reshape(shape))


def integer(value: Any, least: int, most: int) -> int:
    """JSON's 1.0 and true equal 1, and yet are no count."""
    if type(value) is not int or not least <= value <= most:
        raise ValueError("an integer is out of range")
    return value


def texts(values: Any) -> tuple[str, ...]:
    return tuple(of_type(each, str) for each in of_type(values, list))
