"""Principal-components regression."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from subsetry._common import validation
from subsetry._common.types import Array, Columns
from subsetry._constraints.spec import ConstraintSpec
from subsetry._display.table import Table
from subsetry._inputs.no_family import refuses_family
from subsetry._inputs.spec import DataSpec
from subsetry.errors import InputError
from subsetry.paths._path import Path
from subsetry.paths._problem import StandardizedProblem, pose
from subsetry.paths._spectrum import Spectrum, warn_of_constants

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class ComponentPath(Path):
    """A `Path` whose knots are the numbers of principal components, from 0 to the rank.

    Its table has the `eigenvalue` of the last component to enter, the fraction of the columns'
    variance `explained` so far, and that component's `t`.

    See Also
    --------
    principal_components : Regress on the leading components.

    Examples
    --------
    >>> import subsetry as ss
    >>> X, y = ss.datasets.load("hald")
    >>> ss.paths.principal_components(X, y).table()["explained"].round(3)
    array([0.   , 0.559, 0.953, 1.   , 1.   ])
    """

    _spectrum: Spectrum

    _axis = "components"

    def _point(self, value: object) -> float:
        whole = int(value) if isinstance(value, float) and value.is_integer() else value
        count = validation.integer("The number of components", whole)
        if count >= len(self.knots):
            raise InputError(f"The number of components must be at most {len(self.knots) - 1}.")
        return float(count)

    def _evaluate(self, points: Array) -> tuple[Array, Array]:
        # A fold can have fewer components than all the rows have.
        rows = np.minimum(points, self.knots[-1]).astype(np.intp)
        return self.standardized_coef[rows], self.rss[rows]

    def _repeat(self, problem: StandardizedProblem) -> ComponentPath:
        return _regress(problem)

    def _details(self) -> Table:
        spectrum, regression = self._spectrum, self._problem.regression
        eigenvalues = spectrum.singular_values**2
        sigma = np.sqrt(regression.full_variance) / (self._problem.response_norm or np.nan)
        return Table(
            eigenvalue=np.append(np.nan, eigenvalues),
            explained=np.append(0.0, eigenvalues.cumsum() / eigenvalues.sum()),
            t=np.append(np.nan, spectrum.projections / sigma),
        )

    def _axis_in_words(self) -> str:
        return "Number of principal components"

    def _scale_axis(self, ax: Axes, points: Array) -> None:
        ax.locator_params(axis="x", integer=True)


def _regress(problem: StandardizedProblem) -> ComponentPath:
    """The path whose knot j keeps the first j components whole, and none of the others."""
    spectrum = Spectrum.of(problem)
    count = len(spectrum.singular_values)
    kept = np.tri(count + 1, count, -1)
    coef, rss = spectrum.shrink(kept, 1 - kept)
    knots = np.arange(count + 1.0)
    return ComponentPath("principal components", knots, coef, problem.rss(rss), problem, spectrum)


@refuses_family
def principal_components(
    X: Any,
    y: Any = None,
    *,
    formula: str | None = None,
    intercept: bool | None = None,
    weights: Any = None,
    missing: str = "raise",
    include: Columns | None = None,
    exclude: Columns | None = None,
    hierarchy: str | None = "strong",
    threads: int | None = None,
) -> ComponentPath:
    """Regress on the leading principal components of the standardized columns, for each count.

    The components ignore the response, so this fails when the response follows a small one, such
    as the difference of two similar columns. Every column stays in the equation.

    Parameters
    ----------
    X, y, formula, intercept, weights, missing, exclude, hierarchy, threads
        As in `best_subsets`.
    include : columns, optional
        Columns that are always in the model. The components are of what they leave of the rest.

    Returns
    -------
    ComponentPath

    See Also
    --------
    ridge : Shrink by one constant on the diagonal.
    collinearity : Measure near dependence among the columns.

    References
    ----------
    Jolliffe, I. T. (1982). A note on the use of principal components in regression. *Applied
    Statistics* 31, 300-303.

    Miller, A. J. (2002). *Subset Selection in Regression*, 2nd edition, section 3.10. Chapman &
    Hall/CRC.

    Examples
    --------
    >>> import subsetry as ss
    >>> X, y = ss.datasets.load("hald")
    >>> ss.paths.principal_components(X, y).at(3).coef.round(2)
    array([ 1.31,  0.27, -0.14, -0.38])
    """
    problem = pose(
        X,
        y,
        DataSpec(formula, intercept, weights, missing),
        ConstraintSpec(include, exclude, None, None, hierarchy, 0, None),
        threads,
        keep_rows=True,
    )
    warn_of_constants(problem)
    return _regress(problem)
