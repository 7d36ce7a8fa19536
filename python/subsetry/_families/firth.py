"""Firth's penalised likelihood, whose maximum is finite under separation too.

It adds half the log-determinant of the information (Jeffreys' prior). See Firth (1993), Biometrika
80, 27-38, and for Cox models Heinze and Schemper (2001), Biometrics 57, 114-119.
"""

from collections.abc import Callable

import numpy as np

from subsetry._common.types import Array
from subsetry._families.likelihood import Estimate, Likelihood, inverse_of, triangle
from subsetry._families.outcome import RowwiseOutcome

# The steps ignore the curvature of the penalty, so they converge only linearly.
_MOST_STEPS = 2000
_MOST_HALVINGS = 60
# It has converged when a step is this many standard errors long.
_CONVERGED = 1e-10
# A shorter step changes the objective by less than its rounding, and is judged by the gradient.
_UNCHECKED = 1e-5
# After so many such steps without a shorter one, the gradient is only rounding.
_MOST_IDLE = 10
# Balances the truncation and the rounding of a difference of the fourth order, near 1e-12 each.
_SPACING = 1e-3


def _derivative(function: Callable[[float], Array]) -> Array:
    near, far = (function(h) - function(-h) for h in (_SPACING, 2 * _SPACING))
    return (8 * near - far) / (12 * _SPACING)


def _penalty(likelihood: Likelihood, packed: Array) -> Array:
    with np.errstate(all="ignore"):
        root = likelihood.information_root(packed)
        is_finite = np.isfinite(root).all()
        return np.asarray(np.log(np.abs(triangle(root).diagonal())).sum() if is_finite else -np.inf)


def _ascent(likelihood: Likelihood, packed: Array) -> tuple[Array, float, Array]:
    """The step of Fisher's scoring, its length in standard errors, and the gradient."""
    root, design, outcome = (
        likelihood.information_root(packed),
        likelihood.design,
        likelihood.outcome,
    )
    upper = triangle(root)
    inverse, scores = inverse_of(upper), likelihood.at(packed)[1]
    if isinstance(outcome, RowwiseOutcome):
        eta, leverages = design @ packed + outcome.offset, ((root @ inverse) ** 2).sum(axis=1)
        slopes = _derivative(lambda h: outcome.log_information(eta + h))
        gradient = (scores + leverages * slopes / 2) @ design @ inverse
    else:
        # Along each of these, no predictor moves by more than the spacing.
        reach = np.abs(design @ inverse).max(axis=0)
        lines = (inverse / reach).T
        slopes = _derivative(
            lambda h: np.array([_penalty(likelihood, packed + h * v) for v in lines])
        )
        gradient = scores @ design @ inverse + slopes * reach
    return inverse @ gradient, float(np.linalg.norm(gradient)), gradient @ upper


def firth(likelihood: Likelihood) -> Estimate:
    """The penalised fit of all the independent columns. Its deviance has no penalty."""

    def objective(packed: Array) -> float:
        return float(_penalty(likelihood, packed)) - likelihood.at(packed)[0] / 2

    size = likelihood.x.shape[1]
    packed = np.append(np.zeros(size), likelihood.packed(likelihood.fits([[]])[0]))
    value, (step, length, _) = objective(packed), _ascent(likelihood, packed)
    shortest, idle = length, 0
    for _ in range(_MOST_STEPS):
        if length <= _CONVERGED or idle > _MOST_IDLE:
            break
        for share in 0.5 ** np.arange(_MOST_HALVINGS):
            moved = packed + share * step
            higher = objective(moved)
            if length <= _UNCHECKED or higher >= value + share * length**2 / 4:
                further = _ascent(likelihood, moved)
                if length > _UNCHECKED or further[2] @ step > -(length**2) / 2:
                    break
        else:
            break
        packed, value, (step, length, _) = moved, higher, further
        idle = idle + 1 if shortest <= length <= _UNCHECKED else 0
        shortest = min(shortest, length)
    return Estimate(
        deviance=likelihood.at(packed)[0],
        coef=packed[:size],
        means=np.array(likelihood.core.centres),
        level=float(packed[size:].sum()),
        has_converged=length <= _UNCHECKED,
        is_separated=False,
        diverging=(),
    )
