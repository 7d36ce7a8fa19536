"""Polynomials and splines, from their fitted state.

Each operation is done in formulaic's order, so that a saved model predicts the same bits.
"""

import numpy as np

from subsetry._common.types import Array


def orthogonal_polynomials(shifts: Array, squares: Array, x: Array) -> list[Array]:
    """Degrees 1 and up by the three-term recurrence. `squares` are those of the monic norms."""
    monic = [np.ones_like(x)]
    for degree, shift in enumerate(shifts):
        following = (x - shift) * monic[-1]
        if degree:
            following -= squares[degree] / squares[degree - 1] * monic[-2]
        monic.append(following)
    return [values / np.sqrt(square) for values, square in zip(monic, squares, strict=True)][1:]


def b_splines(knots: Array, degree: int, extends: bool, x: Array) -> list[Array]:
    """The Cox-de Boor recursion, on `knots` whose ends are repeated `degree` more times.

    Beyond the ends the outer polynomials go on if it `extends`, and else all are zero.
    """
    first, last = degree, len(knots) - degree - 2
    basis = []
    for at in range(len(knots) - 1):
        above = x >= (-np.inf if extends and at == first else knots[at])
        below = x < knots[at + 1] if at != last else x <= (np.inf if extends else knots[at + 1])
        basis.append((above & below).astype(np.float64))
    for span in range(1, degree + 1):
        ends = zip(knots, knots[span:], strict=False)
        rises = [(x - start) / (end - start) if end != start else 0.0 for start, end in ends]
        basis = [
            rises[at] * basis[at] + (1 - rises[at + 1]) * basis[at + 1]
            for at in range(len(basis) - 1)
        ]
    return basis


def cubic_splines(knots: Array, curvatures: Array, mixing: Array | None, x: Array) -> list[Array]:
    """The cubic splines that are 1 at one knot and 0 at the others, times `mixing`.

    Row j of `curvatures` has their second derivatives at knot j. They are periodic if the last knot
    has no row, and else linear beyond the ends. See Wood (2006), Generalized Additive Models, 4.1.
    """
    count, low, high = len(curvatures), knots[0], knots[-1]
    if count < len(knots):
        x = np.where(x > high, low + (x - high) % (high - low), x)
        x = np.where(x < low, high - (low - x) % (high - low), x)
    left = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)
    width, ahead, behind = np.diff(knots)[left], knots[left + 1] - x, x - knots[left]

    def bend(reach: Array, is_beyond: Array) -> Array:
        cube = np.where(is_beyond, 0.0, reach * reach * reach / (6 * width))
        return np.asarray(cube - width * reach / 6)[:, None]

    right, rows = (left + 1) % count, np.arange(len(x))
    basis = np.zeros((len(x), count))
    basis[rows, left] = ahead / width
    basis[rows, right] += behind / width
    basis += bend(ahead, x > high) * curvatures[left]
    basis += bend(behind, x < low) * curvatures[right]
    return list(np.ascontiguousarray((basis if mixing is None else np.dot(basis, mixing)).T))


def curvatures_at(knots: Array, *, periodic: bool) -> Array:
    """The `curvatures` that make those splines smooth: Wood's B^-1 D."""
    from scipy.linalg import solve_banded

    widths = np.diff(knots)
    if not periodic:
        before, after, inner = widths[:-1], widths[1:], np.arange(len(knots) - 2)
        bands = np.zeros((3, len(inner)))
        bands[0, 1:] = bands[2, :-1] = widths[1:-1] / 6
        bands[1] = (before + after) / 3
        differences = np.zeros((len(inner), len(knots)))
        differences[inner, inner], differences[inner, inner + 2] = 1 / before, 1 / after
        differences[inner, inner + 1] = -1 / before - 1 / after
        return np.pad(solve_banded((1, 1), bands, differences), ((1, 1), (0, 0)))
    b, d = np.zeros((2, len(widths), len(widths)))
    for at, (before, after) in enumerate(zip(np.roll(widths, 1), widths, strict=True)):
        b[at, at], d[at, at] = (before + after) / 3, -1 / before - 1 / after
        b[at, at - 1] = b[at - 1, at] = before / 6
        d[at, at - 1] = d[at - 1, at] = 1 / before
    return np.asarray(np.linalg.solve(b, d), dtype=np.float64)
