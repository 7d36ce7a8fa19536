"""Whether a model with aliased columns determines the prediction for a new row."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np
from numpy.typing import NDArray

from subsetry import _core
from subsetry._common.formatting import counted, listing
from subsetry._common.types import Array
from subsetry._common.warnings import warn
from subsetry.errors import DependenceWarning

# A row breaks a relation by more than this share of its terms: about half the digits of each
# precision, so far above the rounding of the relation and far below the gap of a new level.
_BREACH = {"single": 1e-3, "double": 1e-7, "extended": 1e-7}
# A column computed from others also carries the rounding of their means, this many times over.
_OFFSET_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Estimability:
    """The relations that tie each aliased column to the basis in the fitted rows.

    The data fix only the sum of the effects that a relation joins. A row that obeys every relation
    gets one prediction from every basis. For any other row it depends on which columns were kept.
    """

    #: Each centred aliased column as a combination of the centred basis.
    loadings: Array
    #: Of the basis, and then of the aliased columns.
    means: Array
    spreads: Array
    tolerance: float
    #: Those of the aliased columns.
    names: tuple[str, ...]

    @classmethod
    def of(cls, factor: _core.Factor, names: tuple[str, ...]) -> Self:
        """`factor` has the basis, and then the aliased columns with these `names`."""
        size, triangle = factor.n_columns - len(names), factor.triangle()[1]
        means, norms = (values[:-1] for values in _core.paths.scales(factor))
        loadings = np.linalg.solve(triangle[:size, :size], triangle[:size, size:-1])
        spreads = norms / np.sqrt(factor.total_weight)
        return cls(
            np.asarray(loadings, np.float64), means, spreads, _BREACH[factor.precision], names
        )

    def breaches(self, x: Array) -> tuple[NDArray[np.bool_], list[str]]:
        """Which rows break a relation, and the aliased columns of those relations.

        `x` has the basis, and then the aliased columns.
        """
        # Each column is a null vector of the centred rows.
        null = np.vstack([self.loadings, -np.eye(len(self.names))])
        centred = x - self.means
        sizes = self.tolerance * (np.abs(centred) + self.spreads)
        sizes += _OFFSET_ROUNDING * np.abs(self.means)
        broken = np.abs(centred @ null) > sizes @ np.abs(null)
        return np.asarray(broken.any(axis=1)), list(
            compress(self.names, np.asarray(broken.any(axis=0)))
        )

    def check(self, x: Array) -> None:
        """Warn of the rows of `x` that cannot be estimated."""
        warn_of_rows(*self.breaches(x))


def warn_of_rows(inestimable: NDArray[np.bool_], names: Sequence[str]) -> None:
    """`names` are the aliased columns whose relations those rows break."""
    if rows := np.flatnonzero(inestimable).tolist():
        warn(
            f"{counted(len(rows), 'row')} cannot be estimated: {listing(rows)}, counting from 0. "
            f"In the fitted data {listing(names)} followed from other columns of the model, and "
            "here that does not hold, as for a combination of levels that never occurred. These "
            "predictions depend on which columns are aliased, so do not rely on them.",
            DependenceWarning,
        )
