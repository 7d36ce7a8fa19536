"""Occam's window, by the exact search.

At each size, a model can reach a given weight only if its RSS is below a threshold. The search
finds every model below the thresholds, and their true weights then decide.
"""

import math
from collections.abc import Callable
from itertools import groupby, islice

import numpy as np

from subsetry import _core
from subsetry._common.types import Array
from subsetry.bayes._chains import Chains
from subsetry.bayes._priors import AveragingProblem, column_norms
from subsetry.errors import TooLargeError

# Each candidate is held and weighed, so a wider window is refused.
_MOST_CANDIDATES = 100_000
# After Ctrl-C only this many models of each size are weighed, so that the answer is prompt.
_WEIGHED_EARLY = 32
# A short chain finds a first incumbent, whose weight keeps the first search narrow.
_WARM_START = Chains(seeds=[0], burn_in=0, steps=20_000, batches=1, sweeps=False)
# Covers the rounding in a log weight, relative to its size.
_ROUNDING = 1e-9
# Singular values of unit columns are uncertain by far less than this.
_SINGULAR_ROUNDING = 1e-13
# The test of dependence lets no column have a smaller part of its own.
_LEAST_RESIDUAL = 1e-14
# Log weights this close tie. It is inside the margin of the search, which thus finds every tie.
_TIE = _ROUNDING / 10


def _highest_sums(problem: AveragingProblem, column_terms: Array) -> Array:
    """For each size, the highest sum of column and count terms that whole groups can have."""
    candidates, counts = problem.candidates, np.array(problem.weights.count_terms)
    largest, aliased = candidates.constraints.max_size, np.array(problem.weights.aliased_terms)

    def sums(columns: list[int]) -> list[tuple[int, float]]:
        """Each rank that `columns` could add, and the highest sum of their terms with it."""
        shared = [column for column in columns if column in candidates.shared]
        own = [column for column in columns if column not in candidates.shared]
        gains = np.sort(column_terms[shared] - aliased[shared])[::-1]
        totals = column_terms[own].sum() + aliased[shared].sum() + np.cumsum([0.0, *gains])
        return [(rank, total) for rank, total in enumerate(totals, len(own)) if rank <= largest]

    # By the size and the number of groups. Groups need counting only if they have a term.
    counting = bool(counts.any())
    most = len(candidates.groups) if candidates.shared else min(largest, len(candidates.groups))
    best = np.full((largest + 1, most + 1 if counting else 1), -np.inf)
    for rank, total in sums(candidates.constraints.include):
        best[rank, 0] = total
    for group in candidates.groups:
        before = best.copy() if candidates.shared else best
        for rank, total in sums(group):
            source = before[: largest + 1 - rank, : best.shape[1] - counting]
            target = best[rank:, int(counting) :]
            np.maximum(target, source + total, out=target)
    return np.asarray((best + counts[: best.shape[1]]).max(axis=1))


def _ceilings(problem: AveragingProblem) -> Array:
    """For each size, an upper bound on all of a log weight but its RSS term."""
    weights, regression = problem.weights, problem.regression
    terms, size_terms = np.array(weights.column_terms), np.array(weights.size_terms)
    if not weights.determinant or not problem.candidates.constraints.max_size:
        return size_terms + _highest_sums(problem, terms)
    norms = column_norms(regression)
    norms[norms == 0] = np.inf
    terms -= np.log(norms)
    # For unit columns, |R| is at least the product of their residuals on all other columns,
    # and at least that of as many of the smallest singular values.
    inflation = np.array(regression.factor.variance_inflation(range(len(norms))))
    gains = np.log(np.minimum(inflation, _LEAST_RESIDUAL**-2)) / 2
    unit = (regression.factor.triangle()[1][:, :-1] / norms)[:, np.isfinite(norms)]
    singular = np.zeros(unit.shape[1])
    singular[: min(unit.shape)] = np.linalg.svd(unit, compute_uv=False)
    smallest = np.maximum(singular[::-1] - _SINGULAR_ROUNDING, _LEAST_RESIDUAL**2)
    gain_by_size = np.cumsum([0.0, *-np.log(smallest)])[: len(size_terms)]
    by_columns = _highest_sums(problem, terms + gains)
    return np.asarray(
        size_terms + np.minimum(by_columns, _highest_sums(problem, terms) + gain_by_size)
    )


def _thresholds(problem: AveragingProblem, ceilings: Array, log_weight: float) -> list[float]:
    """For each size, the highest RSS with which a model could have `log_weight`.

    It solves the equation of `Weights` for the RSS, with `ceilings` in place of the other terms.
    Margins for rounding err upwards, so that no model is lost. A negative threshold rules out its
    size.
    """
    weights = problem.weights
    allowance = 2 * (ceilings - log_weight + _ROUNDING * (1 + abs(log_weight)))
    with np.errstate(over="ignore"):
        if weights.variance is None:
            squares = np.exp(allowance / weights.freedoms)
        else:
            squares = allowance * weights.variance
        return list((squares * (1 + _ROUNDING) - weights.offset) / weights.shrinkage)


class Window:
    """The models whose weight is within a factor `ratio` of the best.

    A short chain is the warm start. One exact search then proves the best model, and a second lists
    all that could be within the window. There is always an incumbent, so `models` is never empty,
    also after an interruption.
    """

    def __init__(self, problem: AveragingProblem, ratio: float, *, single: bool) -> None:
        self._problem, self._depth, self._space = problem, math.log(ratio), problem.space()
        self._incumbent = problem.candidates.smallest(problem.regression)
        self._single = single
        self._search: _core.Search | None = None

    def find(self, advance: Callable[[_core.Search, bool], None]) -> None:
        """Search for the best model, then for all near it.

        `advance` runs a search for a while, and is told whether that search is the last.
        """
        chain = _core.bayes.Sampler(self._space, _WARM_START, None, self._incumbent, 1)
        chain.run(1, None)
        self._incumbent = chain.posterior()["models"][0][0]
        candidates, ceilings = self._problem.candidates, _ceilings(self._problem)
        sizes = candidates.constraints.sizes
        for n_best, depth in [(1, 0.0), (_MOST_CANDIDATES + 1, self._depth)]:
            self._incumbent = self.models()[0]
            lowest = self._space.log_weights([self._incumbent])[0] - depth
            thresholds = _thresholds(self._problem, ceilings, lowest)
            self._search = candidates.search(
                self._problem.regression, sizes, n_best, thresholds, single=self._single
            )
            while not self._search.finished:
                advance(self._search, n_best > 1)
                if len(self._search.best()) > _MOST_CANDIDATES:
                    raise TooLargeError(
                        f"Occam's window has over {_MOST_CANDIDATES:,} candidates. Pass a lower "
                        'window or max_size, or method="mc3".'
                    )

    def models(self, *, hurried: bool = False) -> list[list[int]]:
        """Those of the models found so far that are in the window, the most probable first."""
        found = (
            [] if self._search is None else [list(columns) for columns, _ in self._search.best()]
        )
        if hurried:
            found = [m for _, rivals in groupby(found, len) for m in islice(rivals, _WEIGHED_EARLY)]
        if self._incumbent not in found:
            found.append(self._incumbent)
        weights = np.array(self._space.log_weights(found))
        order = np.argsort(-weights, kind="stable")
        # A model that ties with the edge of the window is inside.
        edge = weights.max() - self._depth - _TIE
        return [found[index] for index in order if weights[index] >= edge]
