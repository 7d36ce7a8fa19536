"""One set of shrunken coefficients."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from subsetry._common.formatting import counted
from subsetry._common.immutable import read_only
from subsetry._common.types import Array, Indices
from subsetry._display.printing import PrintableResult, Section, with_rows
from subsetry._display.table import Table, objects
from subsetry._inputs import predictors_like
from subsetry._least_squares.fit import centred_prediction
from subsetry._results.equation import Equation, Terms
from subsetry._results.model import Model, least_squares_model
from subsetry._results.model_file import Saved
from subsetry.paths._problem import StandardizedProblem


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Equation, PrintableResult):
    """A fitted equation with shrunken coefficients. Like a `Model`, it lists the columns it uses.

    Attributes
    ----------
    method : str
        What made it.
    point : float or None
        Where it stands on its path, if it has one.
    rss : float
        The residual sum of squares of these coefficients, weighted if there are weights.

    See Also
    --------
    Path.at : The estimate at any point of a path.
    subsetry.Model : The fit of one subset.

    Examples
    --------
    >>> import subsetry as ss
    >>> X, y = ss.datasets.load("hald")
    >>> estimate = ss.paths.lasso(X, y).at(1.0)
    >>> estimate.columns, estimate.predict(X).shape
    ((0, 1, 3), (13,))
    """

    method: str
    point: float | None
    rss: float
    _problem: StandardizedProblem
    #: One for each place of the problem, zeros included.
    _standardized: Array

    @cached_property
    def _places(self) -> Indices:
        return np.flatnonzero(self._standardized)

    @property
    def columns(self) -> tuple[int, ...]:
        """The indices of the columns whose coefficient is not zero, ascending."""
        return self._problem.regression.indices(self._places.tolist())

    @property
    def names(self) -> tuple[str, ...]:
        """The names of those columns."""
        return self._problem.regression.names(self._places.tolist())

    @property
    def size(self) -> int:
        """The number of those columns."""
        return len(self._places)

    @property
    def coef(self) -> Array:
        """The coefficient of each of `columns`, in the units of the data."""
        return read_only(self._problem.coefficients(self._standardized)[self._places])

    @property
    def standardized_coef(self) -> Array:
        """The same, for columns and a response of equal variance."""
        return read_only(self._standardized[self._places])

    @property
    def intercept(self) -> float:
        """The constant term; 0 if the model has none. It is never shrunk."""
        return self._problem.response_mean - float(self._problem.means[self._places] @ self.coef)

    def _terms(self) -> Terms:
        return Terms(self._problem.regression, self.columns, self.coef, self.intercept, self.rss)

    def _saved(self) -> Saved:
        problem = self._problem
        return Saved(
            *(self.method, self.point, problem.regression, self.columns, ()),
            *(self.coef, self.intercept, problem.means[self._places], problem.response_mean),
            self.rss,
        )

    def predict(self, X: Any) -> Array:
        """Return the fitted value for each row of `X`, which is given as to `Model.predict`."""
        problem, regression = self._problem, self._problem.regression
        x = predictors_like(regression.design, self.columns, X, gaps=regression.allows_gaps)
        return centred_prediction(x, problem.means[self._places], self.coef, problem.response_mean)

    def refit(self) -> Model:
        """Return the least-squares model on the same columns.

        Raises
        ------
        DependenceError
            If the columns do not determine their coefficients, as ridge allows.
        """
        regression, places = self._problem.regression, self._places.tolist()
        regression.ensure_independent(places, "The columns")
        return least_squares_model(regression, places, ())

    def table(self) -> Table:
        """Return one row for each column: its name and both forms of its coefficient."""
        return Table(
            name=objects(list(self.names)), coef=self.coef, standardized=self.standardized_coef
        )

    def _heading(self) -> str:
        where = "" if self.point is None else f" at {self.point:.6g}"
        return (
            f"Estimate by {self.method}{where}: {counted(self.size, 'column')}, "
            f"intercept {self.intercept:.6g}, RSS {self.rss:.6g}"
        )

    def _sections(self) -> list[Section]:
        return [[self._heading(), *self._equation_lines()], with_rows([], self.table())]
