"""The reduced data that a search runs on, and that all its models share."""

from __future__ import annotations

import bisect
import sys
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from subsetry import _core
from subsetry._common.formatting import listing
from subsetry._common.warnings import warn
from subsetry._inputs import Data
from subsetry._inputs.candidates import CandidateColumns
from subsetry._least_squares.fit import Fit
from subsetry.errors import DependenceError, DependenceWarning, InputError

# A result keeps its own copy of the rows, for residuals, up to this size.
_MOST_KEPT_BYTES = 32 << 20
# A longer list would bury the remedy.
_MOST_DEPENDENCIES_NAMED = 5


class FullModel(NamedTuple):
    """The model with every candidate column.

    `rank` and `rss` are those of their basis. `dependencies` pairs the place of a dependent column
    with the places that it is a combination of: none, if it is constant.
    """

    rank: int
    rss: float
    dependencies: list[tuple[int, list[int]]]


@dataclass(frozen=True, eq=False)
class ReducedData(CandidateColumns):
    """The triangle R of the QR factorization of the candidate columns and the response.

    The rows are weighted, and centred if there is an intercept. Q preserves lengths, so the RSS and
    the coefficients of every subset follow from R alone. Columns may be dependent, or more than the
    rows. `log_weight` is the sum of the logarithms of the weights.
    """

    #: Its columns are numbered by place.
    factor: _core.Factor
    log_weight: float = 0.0
    n_dropped: int = 0
    #: Whether the data came with missing="drop". Predictions then allow gaps too.
    allows_gaps: bool = False
    #: A private copy of the rows, in at least the columns of the models that share this.
    kept: Data | None = None

    @property
    def n_rows(self) -> int:
        return self.factor.n_rows

    @property
    def intercept(self) -> bool:
        return self.factor.intercept

    @cached_property
    def total(self) -> float:
        """The RSS without any column."""
        return self.factor.rss([])

    @cached_property
    def full(self) -> FullModel:
        return FullModel(*self.factor.survey(range(len(self.columns))))

    @property
    def full_variance(self) -> float:
        """The residual variance of the model with every column; NaN if that fits exactly."""
        freedom = self.n_rows - self.intercept - self.full.rank
        return self.full.rss / freedom if freedom > 0 and self.full.rss > 0 else np.nan

    @property
    def _has_dependence(self) -> bool:
        """Whether columns depend on each other, other than for the lack of rows."""
        return self.full.rank < min(len(self.columns), self.n_rows - self.intercept)

    @property
    def most_independent(self) -> int:
        """No independent subset is larger. It is the rank, unless that is too costly to settle."""
        return (
            self.factor.basis(range(len(self.columns)))[1]
            if self._has_dependence
            else self.full.rank
        )

    @property
    def lowest_rss(self) -> float:
        """No subset has a lower RSS. Near the edge of dependence, some can beat the full model."""
        return self.factor.lowest_rss() if self._has_dependence else self.full.rss

    @property
    def n_projections(self) -> int:
        """The rows of the triangle. At the edge of dependence, they can differ from the rank."""
        return len(self.factor.triangle()[0]) if self._has_dependence else self.full.rank

    def basis_of_terms(
        self, places: Sequence[int], bound: Collection[int], what: str
    ) -> tuple[list[int], list[int]]:
        """The basis of the ascending `places`, and the aliased rest.

        Dependence is ordinary where it involves the places in `bound`, which come with a term or
        are needed. Among the others it is a mistake, and an error that names `what`.
        """
        basis = self.factor.basis(places)[0]
        if len(basis) < len(places):
            self.ensure_independent([place for place in places if place not in bound], what)
        return basis, sorted(set(places).difference(basis))

    def whole_factors(self, places: Collection[int]) -> set[int]:
        """Those of `places` that make up whole factors, or other terms of several columns."""
        held = set(self.indices(places))
        return {
            p for group in self.design.groups if held.issuperset(group) for p in self.places(group)
        }

    def fit(self, indices: Iterable[int]) -> Fit:
        """The least-squares fit of independent columns."""
        parts = self.factor.fit(self.places(indices))
        return Fit(**parts, variance_at_means=self.intercept / self.factor.total_weight)

    def restricted(self, indices: Sequence[int]) -> ReducedData:
        """The regression on `indices` alone, with the triangle in their ascending order."""
        places = self.places(indices)
        if places == self.factor.order:
            return self
        return replace(self, factor=self.factor.select(places), columns=indices)

    def merged(self, other: ReducedData) -> ReducedData:
        """The regression on the rows of both, which have the same columns."""
        return replace(
            self,
            factor=ensure_in_range(self.factor.merged(other.factor)),
            log_weight=self.log_weight + other.log_weight,
            n_dropped=self.n_dropped + other.n_dropped,
        )

    def without(self, data: Data) -> ReducedData:
        """The regression on the other rows. Raises `DowndateError` if that would be inaccurate."""
        return replace(
            self,
            factor=ensure_in_range(self.factor.without(data.x, data.y, data.weights)),
            log_weight=self.log_weight - data.log_weight,
            n_dropped=max(0, self.n_dropped - data.n_dropped),
        )

    def keeping(self, data: Data | None, indices: Iterable[int]) -> ReducedData:
        """The same regression with a copy of the rows in `indices`, unless they are too many."""
        used = sorted(set(indices))
        if data is None or 8 * len(data.y) * (len(used) + 2) > _MOST_KEPT_BYTES:
            return self
        x = data.x[:, [bisect.bisect_left(data.columns, index) for index in used]]
        weights = None if data.weights is None else data.weights.copy()
        result = replace(
            self, kept=replace(data, x=x, y=data.y.copy(), weights=weights, columns=used)
        )
        # The cached values hold for the copy too.
        vars(result).update(
            {key: vars(self)[key] for key in ("total", "full") if key in vars(self)}
        )
        return result

    def _describe(self, dependencies: Sequence[tuple[int, list[int]]]) -> str:
        clauses = []
        for place, partners in dependencies[:_MOST_DEPENDENCIES_NAMED]:
            if partners:
                relation = f"is a linear combination of {listing(self.names(partners))}"
            else:
                relation = "is constant" if self.intercept else "is all zero"
            clauses.append(f"{listing(self.names([place]))} {relation}")
        if len(dependencies) > len(clauses):
            clauses.append(f"{len(dependencies) - len(clauses)} more columns depend on others")
        return "; ".join(clauses)

    def warn_of_dependence(self) -> None:
        if self.full.dependencies:
            warn(
                f"Column {self._describe(self.full.dependencies)}. No subset of dependent columns "
                "is reported. Terms that overlap can enter together, and count by their rank.",
                DependenceWarning,
            )

    def ensure_independent(self, places: Sequence[int], what: str) -> None:
        rank, _, dependencies = self.factor.survey(places)
        if rank < len(places):
            reason = self._describe(dependencies) or f"there are only {self.n_rows} rows"
            raise DependenceError(f"{what} are linearly dependent: {reason}. Leave some out.")


def ensure_in_range(factor: _core.Factor) -> _core.Factor:
    """Refuse a response whose sums of squares would overflow or vanish in float64."""
    norm = factor.response_norm
    if norm != 0 and not sys.float_info.min <= norm * norm <= sys.float_info.max:
        raise InputError(
            f"y varies on a scale of {norm:.0e}, so its sums of squares are outside the range "
            "of float64. Rescale y or the weights."
        )
    return factor


def reduce_part(data: Data, precision: str, threads: int) -> _core.Factor:
    """The factor of rows that will be merged with others. Only the whole has to be in range."""
    return _core.Factor.reduce(data.x, data.y, data.weights, data.intercept, precision, threads)


def reduce(data: Data, precision: str, threads: int) -> _core.Factor:
    """The QR factor of all the rows. Refuses a response whose squares are out of range."""
    return ensure_in_range(reduce_part(data, precision, threads))
