"""The operations that a saved model can ask for. Nothing else in its file is ever run.

A step is a JSON object with an `op`. `operation` checks one, and raises a built-in error if it is
malformed, which the reader of the file reports as damage.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from subsetry._common.types import Array, Mask
from subsetry._inputs.stored import bases
from subsetry._inputs.stored.fields import integer, number, numbers, of_type
from subsetry._inputs.variables import label

Step = Mapping[str, Any]

_TESTS = """equal not_equal less less_equal greater greater_equal logical_and logical_or logical_xor
logical_not isnan isinf isfinite signbit"""
_ARITHMETIC = """add subtract multiply divide floor_divide remainder fmod negative positive
reciprocal square sqrt cbrt power float_power exp exp2 expm1 log log2 log10 log1p logaddexp
logaddexp2 absolute fabs sign copysign heaviside floor ceil trunc rint maximum minimum fmax fmin
hypot sin cos tan arcsin arccos arctan arctan2 sinh cosh tanh arcsinh arccosh arctanh deg2rad
rad2deg degrees radians"""
#: The functions that give true or false.
TESTS = frozenset(_TESTS.split())
#: NumPy's functions of each row. A name from a file is only ever a key of this table.
FUNCTIONS: dict[str, np.ufunc] = {
    name: getattr(np, name) for name in f"{_TESTS} {_ARITHMETIC}".split()
}
_BEYOND = ("raise", "clip", "na", "zero", "extend")
# Past this, a power of ten is no float64.
_MOST_DECIMALS = 308


class Operation(NamedTuple):
    """`run` takes `arity` values, each a number or a vector, and gives `width` more."""

    arity: int
    width: int
    run: Callable[..., Sequence[Any]]
    #: Whether a constant must be spread over the rows first.
    needs_vector: bool = True


class Unfit(Exception):
    """A step has no value in some rows. Its two texts go around the number of the first."""

    def __init__(self, rows: Mask, before: str, after: str) -> None:
        super().__init__(before, after)
        self.first, self.before, self.after = int(rows.argmax()), before, after


class UnknownStep(Exception):
    """A later release wrote it."""


def operation(step: Step) -> Operation:
    name = of_type(step["op"], str)
    if name in FUNCTIONS:
        return Operation(FUNCTIONS[name].nin, 1, partial(_one, FUNCTIONS[name]), False)
    if name not in _READERS:
        raise UnknownStep(name)
    return _READERS[name](step)


def _one(function: Callable[..., Any], *values: Any) -> list[Array]:
    return [np.asarray(function(*values), dtype=np.float64)]


def _constant(step: Step) -> Operation:
    return Operation(0, 1, partial(_one, np.asarray, number(step["value"])))


def _round(step: Step) -> Operation:
    decimals = integer(step["decimals"], -_MOST_DECIMALS, _MOST_DECIMALS)
    return Operation(1, 1, partial(_one, partial(np.round, decimals=decimals)))


def _digitize(step: Step) -> Operation:
    bins, right = numbers(step["breaks"]), of_type(step["right"], bool)
    # It refuses breaks that are out of order.
    np.digitize(0.0, bins)
    return Operation(1, 1, partial(_one, partial(np.digitize, bins=bins, right=right)))


def _among(step: Step) -> Operation:
    return Operation(1, 1, partial(_one, partial(np.isin, test_elements=numbers(step["values"]))))


def _interpolate(step: Step) -> Operation:
    function = partial(np.interp, xp=numbers(step["x"]), fp=numbers(step["y"]))
    # It refuses lists of different lengths.
    function(0.0)
    return Operation(1, 1, partial(_one, function))


def _level(step: Step) -> Operation:
    values, names = numbers(step["values"]), (step["name"], step["variable"])
    if not len(values):
        raise ValueError("a factor has no levels")
    of_type(names[0], str), of_type(names[1], str | None)
    return Operation(1, 1, partial(_positions, values, *names))


def _positions(values: Array, name: str, variable: str | None, x: Array) -> list[Array]:
    order = np.argsort(values, kind="stable")
    positions = order[np.searchsorted(values[order], x).clip(max=len(values) - 1)]
    if (unseen := values[positions] != x).any():
        shown = label(float(x[unseen.argmax()]))
        subject = f"Column {variable!r} has the level {shown!r}" if variable else None
        raise Unfit(
            unseen,
            subject or f"The term {name!r} has a level",
            ", which the fitted data did not have. Recode the row, or leave it out.",
        )
    return [positions.astype(np.float64)]


def _indicators(step: Step) -> Operation:
    positions = numbers(step["positions"])
    return Operation(1, len(positions), partial(_compared, positions))


def _compared(positions: Array, x: Array) -> list[Array]:
    return [(x == position).astype(np.float64) for position in positions]


def _lookup(step: Step) -> Operation:
    tables = _matrix(step["tables"])
    return Operation(1, len(tables), partial(_looked_up, tables))


def _looked_up(tables: Array, x: Array) -> list[Array]:
    count = tables.shape[1]
    positions = np.where(np.isin(x, np.arange(count)), x, count).astype(np.intp)
    return [np.append(table, np.nan)[positions] for table in tables]


def _matrix(rows: Any) -> Array:
    matrix = np.array([numbers(row) for row in of_type(rows, list)])
    if matrix.ndim != 2 or not matrix.size:
        raise ValueError("a matrix is empty")
    return matrix


def _polynomials(step: Step) -> Operation:
    shifts, squares = numbers(step["shifts"]), numbers(step["squares"])
    if len(squares) != len(shifts) + 1:
        raise ValueError("the recurrence is incomplete")
    return Operation(1, len(shifts), partial(bases.orthogonal_polynomials, shifts, squares))


def _b_splines(step: Step) -> Operation:
    knots = numbers(step["knots"])
    degree = integer(step["degree"], 0, len(knots) // 2 - 1)
    basis = partial(bases.b_splines, knots, degree, step["beyond"] == "extend")
    return _spline(step, knots, len(knots) - degree - 1, basis)


def _cubic_splines(step: Step) -> Operation:
    knots, curvatures = numbers(step["knots"]), _matrix(step["curvatures"])
    mixing = None if step["mixing"] is None else _matrix(step["mixing"])
    count = len(knots) - of_type(step["periodic"], bool)
    if len(knots) < 2 or curvatures.shape != (count, count):
        raise ValueError("the curvatures do not fit the knots")
    if mixing is not None and len(mixing) != count:
        raise ValueError("the mixing does not fit the knots")
    basis = partial(bases.cubic_splines, knots, curvatures, mixing)
    return _spline(step, knots, count if mixing is None else mixing.shape[1], basis)


def _spline(step: Step, knots: Array, count: int, basis: Callable[..., list[Array]]) -> Operation:
    if (beyond := step["beyond"]) not in _BEYOND:
        raise ValueError("the rule for extrapolation is unknown")
    name = of_type(step["name"], str)
    return Operation(1, count, partial(_bounded, basis, name, beyond, knots[0], knots[-1]))


def _bounded(
    basis: Callable[[Array], list[Array]], name: str, beyond: str, low: float, high: float, x: Array
) -> list[Array]:
    outside = (x < low) | (x > high)
    if beyond == "raise" and outside.any():
        raise Unfit(
            outside,
            f"The term {name!r} is defined from {low:g} to {high:g}, but is given "
            f"{x[outside.argmax()]:g}",
            ". Leave the row out, or give the spline an extrapolation and fit again.",
        )
    if beyond in ("clip", "na"):
        x = np.clip(x, low, high) if beyond == "clip" else np.where(outside, np.nan, x)
    columns = basis(x)
    return [np.where(outside, 0.0, one) for one in columns] if beyond == "zero" else columns


_READERS: dict[str, Callable[[Step], Operation]] = {
    "constant": _constant,
    "where": lambda step: Operation(3, 1, partial(_one, np.where)),
    "sinc": lambda step: Operation(1, 1, partial(_one, np.sinc)),
    "round": _round,
    "digitize": _digitize,
    "among": _among,
    "interpolate": _interpolate,
    "level": _level,
    "indicators": _indicators,
    "lookup": _lookup,
    "polynomials": _polynomials,
    "b_splines": _b_splines,
    "cubic_splines": _cubic_splines,
}
