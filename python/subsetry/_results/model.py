"""One subset, fitted by least squares."""

import bisect
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat
from typing import Any, Self

import numpy as np

from subsetry import _core
from subsetry._common import validation
from subsetry._common.immutable import read_only
from subsetry._common.types import Array, FilePath
from subsetry._common.warnings import warn
from subsetry._criteria.lookup import CriterionLike, lookup
from subsetry._display.printing import Section, Tabular, as_html, as_text
from subsetry._display.table import Table, objects
from subsetry._inputs import Data, predictors_like, prepare_like
from subsetry._inputs.new_rows import weights_like
from subsetry._least_squares.estimability import Estimability
from subsetry._least_squares.fit import Fit
from subsetry._least_squares.reduced_data import ReducedData, Subset
from subsetry._least_squares.rounding import Bounds
from subsetry._results import model_file
from subsetry._results.equation import Equation, Terms
from subsetry._results.model_file import LEAST_SQUARES, LeastSquares, Saved
from subsetry._results.model_printing import model_sections
from subsetry._results.row_names import label_column
from subsetry._results.summary import Summary, summarize
from subsetry.errors import InputError

# A row whose leverage is within this of 1 decides its own fit, and has no influence to measure.
_FULL_LEVERAGE = 1e-12
SCALES = ("response", "link")


@dataclass(frozen=True, eq=False, repr=False)
class Model(Equation, Tabular):
    """The fit of one subset, by least squares or in a `family`. It prints as its equation.

    Standard errors, p values and intervals are those of a model fixed in advance. After a search
    they are too optimistic. A statistic that is undefined for it is NaN.

    Attributes
    ----------
    columns : tuple of int
        The indices of its predictors, ascending. `names` and `coef` follow them. They are
        independent: where its terms overlap, the columns with the lowest indices are kept.
    rss : float
        The residual sum of squares, weighted if there are weights. With a family, the `deviance`.
    note : str or None
        Which models were compared, where a better one may have been missed: if
        `Selection.select` chose it by a criterion that size and RSS do not decide, or if
        `max_size` kept the search from anything larger.

    See Also
    --------
    Selection : The subsets that a search kept.
    Summary : The printed report of one fit.
    Factorization.fit : Fit one subset without a search.

    Examples
    --------
    >>> import subsetry as ss
    >>> X, y = ss.datasets.load("hald")
    >>> model = ss.best_subsets(X, y).best(2)
    >>> model.coef.round(3), round(model.intercept, 3)
    (array([1.468, 0.662]), 52.577)
    >>> model.equation
    'y = 52.577 + 1.4683 * x0 + 0.66225 * x1'
    """

    columns: tuple[int, ...]
    rss: float
    _regression: ReducedData
    #: Gives the coefficients of `columns`, when they are first asked for.
    _fitter: Callable[[Sequence[int]], Fit]
    #: The indices of `aliased`, ascending.
    _aliased: tuple[int, ...]
    note: str | None = None

    @cached_property
    def _fit(self) -> Fit:
        return self._fitter(self.columns)

    def _terms(self) -> Terms:
        return Terms(self._regression, self.columns, self.coef, self.intercept, self.rss)

    def _saved(self) -> Saved:
        fit = self._fit
        return Saved(
            *(LEAST_SQUARES, None, self._regression, self.columns, self._aliased),
            *(fit.coef, fit.intercept, fit.means, fit.response_mean, self.rss),
            LeastSquares(fit, self._bounds),
            note=self.note,
        )

    @staticmethod
    def load(path: FilePath) -> "Model":
        """Read what any `save` of an equation, or ``--save``, wrote. No code in the file is run.

        The model predicts as the saved one did, and needs no extra for a formula. It has no rows.
        If it is no least-squares fit, as on a path, it also has that estimate's `method` and
        `point`, and refuses standard errors, intervals and all criteria but R^2.

        Raises
        ------
        FileFormatError
            If the file is damaged, of another kind, or from a newer subsetry.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import subsetry as ss
        >>> model = ss.best_subsets(ss.datasets.load_table("hald"), "heat").best(2)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     model.save(path := pathlib.Path(folder, "heat.model"))
        ...     loaded = ss.Model.load(path)
        >>> loaded.predict({"x1": 10, "x2": 50}).round(1)
        array([100.4])
        """
        from subsetry._results.loaded_estimate import LoadedEstimate
        from subsetry._results.loaded_glm import LoadedGlm

        if (saved := model_file.read(path)).family is not None:
            return LoadedGlm.of(saved)
        if saved.least_squares is None:
            return LoadedEstimate.of(saved)
        regression, note = saved.regression, saved.note
        return Model(saved.columns, saved.rss, regression, regression.fit, saved.aliased, note)

    @property
    def size(self) -> int:
        """The number of `columns`, which is the rank of its terms. The intercept is not one."""
        return len(self.columns)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the columns."""
        return self._regression.design.named(self.columns)

    @property
    def aliased(self) -> tuple[str, ...]:
        """The names of the other columns of its terms, which add nothing to `columns`."""
        return self._regression.design.named(self._aliased)

    @property
    def _all_columns(self) -> tuple[int, ...]:
        """The indices of every column of its terms, ascending."""
        return tuple(sorted(self.columns + self._aliased))

    @cached_property
    def _estimability(self) -> Estimability:
        return self._regression.estimability(self.columns, self._aliased)

    @property
    def n_rows(self) -> int:
        """The number of rows that it was fitted to."""
        return self._regression.n_rows

    @property
    def degrees_of_freedom(self) -> int:
        """The rows less the coefficients, the intercept among them."""
        return self.n_rows - self.size - self._regression.intercept

    @property
    def coef(self) -> Array:
        """The coefficient of each column."""
        return self._fit.coef

    @property
    def intercept(self) -> float:
        """The constant term; 0 if the model has none."""
        return self._fit.intercept

    @cached_property
    def _bounds(self) -> Bounds:
        bounds = self._regression.bounds(self.columns).around(np.array([self.rss, *self.coef]))
        return Bounds(read_only(bounds.low), read_only(bounds.high))

    @property
    def rss_bounds(self) -> tuple[float, float]:
        """Two numbers that are proved to enclose `rss`, and the exact RSS of the float64 inputs.

        With the rows at hand they are no wider than the error of `rss`, plus its last place. From
        a factor alone they allow for the worst that rounding can have done, and can be infinite.
        """
        return float(self._bounds.low[0]), float(self._bounds.high[0])

    @property
    def coef_bounds(self) -> tuple[Array, Array]:
        """The same for `coef`: the low ends, and the high ends."""
        return self._bounds.low[1:], self._bounds.high[1:]

    @property
    def guaranteed_digits(self) -> float:
        """The decimal digits that those bounds prove for `rss` and every coefficient, up to 15.95.

        A coefficient that may be zero is judged on the scale of the others.
        """
        values = np.array([self.rss, *self.coef])
        return self._bounds.digits(values, self._fit.unit_errors, self._regression.total)

    @property
    def sigma(self) -> float:
        """The residual standard deviation."""
        freedom = self.degrees_of_freedom
        return math.sqrt(self.rss / freedom) if freedom > 0 else math.nan

    @property
    def family(self) -> str:
        """The distribution of the response: "gaussian" for least squares."""
        return self._regression.family

    @property
    def link(self) -> str:
        """The function of the mean that is linear in the columns."""
        return "identity"

    @property
    def theta(self) -> float | None:
        """The negative binomial's shape, given or estimated. None in every other family."""
        return None

    @property
    def deviance(self) -> float:
        """The RSS for least squares, and for Cox minus twice the partial log-likelihood."""
        return self.rss

    @property
    def objective(self) -> float:
        """What the search minimised at this size. `Selection.lower_bound` and `gap` refer to it."""
        return self.rss

    @property
    def log_likelihood(self) -> float:
        """With its constants, at the Gaussian variance or gamma dispersion that maximises it."""
        with np.errstate(divide="ignore"):
            return 0 - float(self._regression.minus_twice_log_likelihood(np.array(self.rss))) / 2

    @cached_property
    def dispersion(self) -> float:
        """The square of `sigma`, or for gamma Pearson's estimate. It is 1 in the other families."""
        return self.sigma**2

    @property
    def separated(self) -> tuple[str, ...]:
        """The names of the columns whose coefficients are infinite at the optimum. See `firth`."""
        return ()

    @property
    def converged(self) -> bool:
        """Whether the fit reached the least deviance, or its infimum. Least squares always does."""
        return True

    def firth(self) -> Self:
        """Return the same columns refitted with Firth's penalty, which keeps coefficients finite.

        It serves the binomial, Poisson, negative binomial and Cox families. The `deviance` and the
        criteria of the result are those of its coefficients, without the penalty.
        """
        raise InputError("Firth's refit is for a family such as 'binomial', not for least squares.")

    @property
    def event_times(self) -> Array:
        """In a Cox model, each time at which the fitted data had an event, ascending."""
        raise self._not_cox()

    def survival(
        self, X: Any, times: Any = None, *, strata: Any = None, offset: Any = None
    ) -> Array:
        """Return a Cox model's survival curves: a row for each of `X`, a column for each time.

        The baseline hazard is Breslow's. `times` are by default the `event_times`. `strata` and
        `offset` are given as `offset` is in `predict`.
        """
        raise self._not_cox()

    def _not_cox(self) -> InputError:
        return InputError(
            f"Survival curves need family='cox', and this has family={self.family!r}."
        )

    def _refuse_options(self, **given: Any) -> None:
        for name, value in given.items():
            if value is not None:
                raise InputError(f"This model was fitted without {name}. Leave {name} out.")

    @property
    def standard_errors(self) -> Array:
        """The standard error of each coefficient."""
        return read_only(self.sigma * self._fit.unit_errors)

    @property
    def intercept_standard_error(self) -> float:
        """The standard error of the constant term; 0 if the model has none."""
        return self.sigma * self._fit.intercept_unit_error if self._regression.intercept else 0.0

    def criterion(self, criterion: CriterionLike) -> float:
        """Return the value of any criterion that `Selection.select` takes."""
        return float(lookup(criterion).of(self._regression, [self])[0])

    @property
    def r2(self) -> float:
        """R^2, or the share of deviance explained. Without an intercept, it is not centred."""
        return self.criterion("r2")

    @property
    def adjusted_r2(self) -> float:
        """R^2, adjusted for the degrees of freedom."""
        return self.criterion("adjusted_r2")

    @property
    def cp(self) -> float:
        """Mallows' Cp, with the variance from the model with every candidate column."""
        return self.criterion("cp")

    @property
    def aic(self) -> float:
        """AIC as in statsmodels. R's is 2 higher, because it counts the variance."""
        return self.criterion("aic")

    @property
    def bic(self) -> float:
        """BIC as in statsmodels. R's is log n higher."""
        return self.criterion("bic")

    def _predictors(self, X: Any) -> Array:
        """The values of `columns` in new rows, with a warning of those that cannot be estimated."""
        x = self._encoded(X, gaps=self._regression.allows_gaps)
        if self._aliased:
            self._estimability.check(x)
        return x[:, : self.size]

    def _encoded(self, X: Any, *, gaps: bool) -> Array:
        """The values of `columns` in new rows, and then those of the aliased ones."""
        whole = self._all_columns
        x = predictors_like(self._regression.design, whole, X, gaps=gaps)
        return x[:, np.searchsorted(whole, self.columns + self._aliased)] if self._aliased else x

    def _predicted(self, x: Array) -> Array:
        return self._fit.predict(x)

    def predict(self, X: Any, *, scale: str = "response", offset: Any = None) -> Array:
        """Return the mean for each row of `X`: a probability if binomial, a hazard ratio for Cox.

        An array must have all the columns of the data. A frame needs only those of this model,
        which are matched by name. A row with a missing value is an error, or gives NaN if the
        model came from ``missing="drop"``.

        Parameters
        ----------
        X : array, data frame or dictionary
            The new rows.
        scale : {"response", "link"}
            "link" gives the linear predictor, with its offset.
        offset : array, number or str, optional
            For a model that has one. If it was fitted from a column, that is read from `X` by
            default. If from a vector, the default is zero, with a warning.

        Warns
        -----
        DependenceWarning
            If the data do not determine the value for some row, because an `aliased` column does
            not follow from the others there. It names the rows.
        """
        validation.choice("scale", scale, SCALES)
        self._refuse_options(offset=offset)
        return self._predicted(self._predictors(X))

    def prediction_intervals(
        self, X: Any, *, alpha: float = 0.05, weights: Any = None, offset: Any = None
    ) -> Table:
        """Return intervals of coverage ``1 - alpha`` for each row of `X`. They ignore selection.

        The columns are `prediction`, its `standard_error`, `mean_lower` and `mean_upper` for the
        mean response, and `lower` and `upper` for a new observation with the given `weights`: a
        vector or a column's name. A family has only the first four, and takes `offset` as
        `predict` does.
        """
        self._refuse_options(offset=offset)
        alpha, x = validation.probability("alpha", alpha), self._predictors(X)
        return self._intervals(x, alpha, weights_like(self._regression.design, X, weights, len(x)))

    def _intervals(self, x: Array, alpha: float, weights: Array | float) -> Table:
        from scipy.special import stdtrit

        quantile, fit = -stdtrit(self.degrees_of_freedom, alpha / 2), self._fit
        centre, variances = fit.predict(x), fit.unit_variances(x)
        errors, spreads = self.sigma * np.sqrt([variances, variances + 1 / weights])
        return Table(
            prediction=centre,
            standard_error=errors,
            mean_lower=centre - quantile * errors,
            mean_upper=centre + quantile * errors,
            lower=centre - quantile * spreads,
            upper=centre + quantile * spreads,
        )

    def summary(self, *, alpha: float = 0.05) -> Summary:
        """Return the coefficients with their tests and intervals, and the analysis of variance."""
        return summarize(self, validation.probability("alpha", alpha))

    def table(self) -> Table:
        """Return the coefficients with their tests and intervals, as in `summary`."""
        return self.summary().coefficients

    @property
    def _is_weighted(self) -> bool:
        regression = self._regression
        return bool(regression.log_weight) or not math.isclose(
            regression.total_weight, self.n_rows, rel_tol=1e-6
        )

    def _expect_weights(self, weights: Any) -> None:
        if weights is None and self._is_weighted:
            warn(
                "This model was fitted with weights, and each of these rows is given a weight of "
                "1. That changes all but the fitted values and plain residuals. Pass weights."
            )

    def _rows(self, X: Any, y: Any, weights: Any) -> Data:
        regression = self._regression
        if X is not None:
            self._expect_weights(weights)
            missing = "drop" if regression.allows_gaps else "raise"
            return prepare_like(
                regression.design,
                self.columns,
                X,
                y,
                weights,
                intercept=regression.intercept,
                missing=missing,
            )
        if regression.kept is None:
            raise InputError(
                "This model keeps no rows: it came from a Factorization, from data too large "
                "to copy, or from a saved file. Pass the rows to diagnostics(X, y)."
            )
        return regression.kept

    def _labelled(self, labels: Any) -> Self:
        """The same model, with a label for each row of the data."""
        kept = self._regression.kept
        kept = None if kept is None else replace(kept, labels=labels)
        return replace(self, _regression=replace(self._regression, kept=kept))

    def diagnostics(
        self,
        X: Any = None,
        y: Any = None,
        *,
        weights: Any = None,
        offset: Any = None,
        trials: Any = None,
        event: Any = None,
        strata: Any = None,
    ) -> Table:
        """Return a table with a line for each row that was used.

        The columns are the `row` number in the data, the `fitted` value, the `residual`, the
        internally `studentized` residual, the `leverage` and `cooks_distance`. If the data had an
        index of its own, the row's `label` follows. Pass the data again only if the model keeps
        none: after a Factorization or `load`, or above 32 MB.

        A family adds the `linear_predictor`, and the `pearson` and `deviance_residual`. For Cox,
        `residual` is the martingale residual, and there is no `pearson` and no influence. New
        rows are judged by the fitted baseline hazard, as in `survival`.
        """
        self._refuse_options(offset=offset, trials=trials, event=event, strata=strata)
        data, fit = self._rows(X, y, weights), self._fit
        x = data.x[:, [bisect.bisect_left(data.columns, column) for column in self.columns]]
        weights = 1.0 if data.weights is None else data.weights
        deviations, leverage = fit.deviations(x), weights * fit.unit_variances(x)
        residuals = (data.y - fit.response_mean) - deviations
        slack = np.where(1 - leverage > _FULL_LEVERAGE, 1 - leverage, np.nan)
        studentized = residuals * np.sqrt(weights / slack) / (self.sigma or np.nan)
        count = self.n_rows - self.degrees_of_freedom
        rows = np.arange(len(x)) if data.rows is None else data.rows.copy()
        return Table(
            row=rows,
            fitted=fit.predict(x),
            residual=residuals,
            studentized=studentized,
            leverage=leverage,
            cooks_distance=studentized**2 * leverage / slack / (count or np.nan),
            **label_column(data.labels, rows),
        )

    @property
    def fitted_values(self) -> Array:
        """The prediction for each row that was used. `diagnostics` has them with their labels."""
        return self.diagnostics()["fitted"]

    @property
    def residuals(self) -> Array:
        """The response less the fitted value, for each row that was used."""
        return self.diagnostics()["residual"]

    @property
    def leverage(self) -> Array:
        """The diagonal of the hat matrix."""
        return self._influence("leverage")

    @property
    def cooks_distance(self) -> Array:
        """How far all the fitted values move when each row is left out."""
        return self._influence("cooks_distance")

    def _influence(self, name: str) -> Array:
        return self.diagnostics()[name]

    def _sections(self) -> list[Section]:
        return model_sections(self)

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())


def least_squares_model(
    regression: ReducedData, basis: Sequence[int], aliased: Iterable[int]
) -> Model:
    """The model on ascending places."""
    [(_, rss)] = regression.refined([(basis, regression.factor.rss(basis))])
    return Model(
        regression.indices(basis), rss, regression, regression.fit, regression.indices(aliased)
    )


def least_squares_models(
    regression: ReducedData, overlap: _core.Overlap, subsets: Sequence[Subset]
) -> list[Model]:
    """The model of each basis that a search found, given its RSS."""
    indices, fitter = regression.indices, regression.fit
    aliased: Iterable[tuple[int, ...]] = repeat(())
    if overlap:
        aliased = map(indices, overlap.aliased([basis for basis, _ in subsets]))
    pairs = zip(subsets, aliased, strict=False)
    return [Model(indices(basis), rss, regression, fitter, rest) for (basis, rss), rest in pairs]


def model_of_terms(regression: ReducedData, places: Sequence[int], what: str) -> Model:
    """The model on ascending places that a caller named. Only whole factors may overlap."""
    return least_squares_model(
        regression, *regression.basis_of_terms(places, regression.whole_factors(places), what)
    )


def basis_in_order(regression: ReducedData, indices: Sequence[int], what: str) -> list[int]:
    """The `indices` that a caller named, in their order, without the aliased ones."""
    places = regression.places(sorted(indices))
    basis = regression.indices(
        regression.basis_of_terms(places, regression.whole_factors(places), what)[0]
    )
    return [index for index in indices if index in basis]


def aliased_column(models: Sequence[Model]) -> dict[str, Any]:
    """The last column of a table of models, which it has only if terms overlap in one of them."""
    names = [model.aliased for model in models]
    return {"aliased": objects(names)} if any(names) else {}
