"""A response with all that its family needs. The loss itself is in `rust/glm`."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

from subsetry._common.types import Array, Mask
from subsetry.errors import InputError

# Far below this, the core would take every deviance for that of a perfect fit.
_LEAST_SCALE = 1e-15


@dataclass(frozen=True, eq=False)
class Outcome(ABC):
    """Each vector has an entry for each row. `rust/bindings/src/glm.rs` reads the fields.

    A row's weight multiplies its part of the deviance.
    """

    family: ClassVar[str]

    link: str
    y: Array
    weights: Array
    offset: Array
    trials: Array | None = None
    theta: float | None = None
    event: Array | None = None
    #: Positions in the levels of the strata.
    strata: Array | None = None
    ties: str | None = None
    #: Whether a row of weight 3 counts as three rows. Never for Cox.
    repeats: bool = False

    def part(self, rows: Any) -> Self:
        """Some rows, which may repeat."""
        vectors = {name: getattr(self, name) for name in _VECTORS}
        return replace(self, **{name: v[rows] for name, v in vectors.items() if v is not None})

    @cached_property
    def n_rows(self) -> int:
        return round(float(self.weights.sum())) if self.repeats else len(self.y)

    @property
    def sample_size(self) -> int:
        """The n of BIC and AICc."""
        return self.n_rows

    @abstractmethod
    def faults(self) -> list[tuple[str, Array, Mask, str]]:
        """For each check: the option, its values, the rows that fail, and what they must be."""

    def degeneracy(self) -> str | None:
        """Why no predictor can matter, if none can."""
        return None

    def row_scale(self) -> float:
        """The order of a row's part of the deviance."""
        return float(self.weights.mean())

    @abstractmethod
    def saturated(self) -> Array | float:
        """The log-likelihood of each row, at weight 1, in a model whose deviance is zero."""

    @cached_property
    def _constant(self) -> float:
        return -2 * math.fsum(self.weights * self.saturated())

    def minus_twice_log_likelihood(self, deviance: Array) -> Array:
        """It rises with the `deviance`."""
        return deviance + self._constant

    def ensure_in_range(self, response: str, rows: Any) -> None:
        """`rows` are the caller's numbers of the rows, or None if none was left out."""
        for option, values, is_wrong, rule in self.faults():
            if is_wrong.any():
                at = int(is_wrong.argmax())
                name = f"The response {response!r}" if option == "y" else option
                raise InputError(
                    f"{name} is {values[at]:.15g} at row {at if rows is None else rows[at]}, but "
                    f"with family={self.family!r} it must be {rule}."
                )

    def ensure_fits(self) -> None:
        """Rows in range can be measured against a model, and yet give nothing to fit one to."""
        if (reason := self.degeneracy()) is not None:
            raise InputError(f"With family={self.family!r} there is nothing to fit: {reason}.")
        if (scale := self.row_scale()) < _LEAST_SCALE:
            raise InputError(
                f"A row's part of the likelihood is of the order {scale:.0e}, and the limit is "
                f"{_LEAST_SCALE:g}. Multiply the weights by a large number."
            )


_VECTORS = ("y", "weights", "offset", "trials", "event", "strata")


class RowwiseOutcome(Outcome):
    """A family whose rows are independent. Its methods take the predictor with the offset."""

    @abstractmethod
    def moments(self, eta: Array) -> tuple[Array, Array]:
        """The mean of each y, and its variance at a weight and a dispersion of 1."""

    @abstractmethod
    def log_information(self, eta: Array) -> Array:
        """The logarithm of each row's expected information about `eta`, at weight 1."""

    @abstractmethod
    def unit_deviances(self, eta: Array) -> Array:
        """Each row's part of the deviance, at weight 1."""
