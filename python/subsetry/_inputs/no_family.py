"""How a function that is only for least squares refuses a family."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from subsetry.errors import InputTypeError

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")

FAMILY_OPTIONS = ("family", "link", "offset", "trials", "theta", "event", "strata", "ties")


def refuses_family(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Make the TypeError for `family` and its options say what does take them.

    An option that `function` has under one of those names is its own.
    """

    @functools.wraps(function)
    def checked(*args: _Parameters.args, **options: _Parameters.kwargs) -> _Result:
        for option in FAMILY_OPTIONS:
            if option in options and option not in inspect.signature(function).parameters:
                name = function.__qualname__.removesuffix(".__init__")
                raise InputTypeError(
                    f"{name} is only for least squares, so it takes no {option}. With a family, "
                    "use best_subsets, forward, backward or stepwise, and in inference "
                    "cross_validate, bootstrap or report."
                )
        return function(*args, **options)

    return checked
