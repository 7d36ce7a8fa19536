"""Prediction error from rows that the search has not seen (Miller 5.3)."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from subsetry._common import validation
from subsetry._common.formatting import counted
from subsetry._common.types import Array, Indices
from subsetry._common.warnings import warn
from subsetry._display.grid import CHOSEN
from subsetry._display.numbers import number
from subsetry._display.printing import PrintableResult, Section
from subsetry._display.table import Table, grid_of
from subsetry._families.family_data import FamilyData, least_squares_only
from subsetry._families.outcome import Outcome
from subsetry._inputs.family_spec import GAUSSIAN, FamilySpec
from subsetry._inputs.no_family import refuses_family
from subsetry._inputs.spec import DataSpec
from subsetry._inputs.splits import RandomFolds, Splits
from subsetry._results.model import Model
from subsetry._results.model_printing import equation_lines
from subsetry._results.size_limit import CROSS_VALIDATED, still_improving
from subsetry._runtime.progress import Reporter
from subsetry.errors import InputError
from subsetry.inference._engine import Replicates, Runner
from subsetry.inference._folds import planned, with_folds
from subsetry.inference._procedures import BestSubsets, Procedure
from subsetry.inference._requests import Measure, Split
from subsetry.inference._results import (
    Frequencies,
    Simulated,
    described,
    mean_and_error,
    unranked,
)
from subsetry.inference._study import Study
from subsetry.inference._validation_plot import errors_by_size
from subsetry.plot import _forecasts
from subsetry.plot._binary import FoldRankings, Forecasts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EACH_SIZE = BestSubsets()
# Shao's training set of n^(3/4) rows grows without limit, while its share of the rows goes to 0.
_TRAINING_POWER = 0.75


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CrossValidation(Simulated, PrintableResult):
    """The prediction error of a whole procedure. A replicate is one fold or one split.

    Attributes
    ----------
    model : Model
        What the procedure chooses on all the rows.
    error : float
        The sum of squared prediction errors over the n rows, weighted if there are weights. Where
        rows are predicted several times, it is n times their mean. With a family it is the
        held-out deviance, and for Cox minus twice the cross-validated partial log-likelihood.
    standard_error : float
        Of `error`, from the differences between folds. It is rough, because training sets
        overlap, and NaN for `leave_many_out`.
    monte_carlo_error : float
        Of `error`, from the random division of the rows. It is NaN after a single repeat, and
        zero where the folds are not random.
    frequencies : Frequencies
        The subsets that were chosen.
    sizes : array of int
        The sizes that the procedure offers, if it returns a Selection.
    errors : array
        For each of `sizes`, the error of the leading subset of that size. It is NaN if some
        training set had none.

    See Also
    --------
    cross_validate : Prediction error, with the search repeated in every fold.
    leave_many_out : Cross-validate with small training sets, to choose a size.
    """

    model: Model
    error: float
    standard_error: float
    monte_carlo_error: float
    frequencies: Frequencies
    sizes: Indices
    errors: Array
    _standard_errors: Array
    _monte_carlo_errors: Array
    _by_size: dict[int, Model]
    #: For each key of `frequencies`.
    _subset_mse: Array
    _scheme: str
    #: With a family: the `error` without any column, and from the first repeat the places of the
    #: rows that were held out and their linear predictors.
    _null_error: float = np.nan
    _held_out: tuple[Indices, Array] | None = None
    #: The same for each fold of every repeat.
    _folds: tuple[tuple[Indices, Array], ...] = ()

    @property
    def mean_deviance(self) -> float:
        """The `error` for each row. For least squares it is `mse`."""
        return self.error / self.model.n_rows

    @property
    def naive_mean_deviance(self) -> float:
        """What `mean_deviance` would be expected to be, had `model` been fixed in advance."""
        return self._naive(self.model)

    def _naive(self, model: Model) -> float:
        if model.family == GAUSSIAN:
            return naive_mse(model)
        regression = model._regression
        optimism = 2 * model.dispersion * (model.size + regression.intercept)
        # A held-out row also adds to the risk sets of the others, much the same in every model.
        shift = self._null_error - regression.total if model.family == "cox" else 0.0
        return (model.deviance + optimism + shift) / model.n_rows

    @property
    def _mean(self) -> str:
        """The name of the mean error in a table."""
        return "mse" if self.model.family == GAUSSIAN else "mean_deviance"

    def _ensure_squares(self, name: str) -> None:
        if self.model.family != GAUSSIAN:
            error = least_squares_only(name, self.model.family)
            raise InputError(f"{error} Use {name.replace('mse', 'mean_deviance')}.")

    @property
    def _outcome(self) -> Outcome:
        assert isinstance(self.model._regression, FamilyData)
        return self.model._regression.likelihood.outcome

    def _forecasts(self) -> Forecasts:
        assert self._held_out is not None
        rows, eta = self._held_out
        return Forecasts.of(self._outcome.part(rows), eta)

    @cached_property
    def _rankings(self) -> FoldRankings:
        return FoldRankings(Forecasts.of(self._outcome.part(at), eta) for at, eta in self._folds)

    def _offset_auc(self) -> float:
        """What the offset alone reaches on the same folds."""
        parts = (self._outcome.part(rows) for rows, _ in self._folds)
        return FoldRankings(Forecasts.of(part, part.offset) for part in parts).auc

    @property
    def mse(self) -> float:
        """The mean squared error of prediction, at unit weight. A family has `mean_deviance`."""
        self._ensure_squares("mse")
        return self.mean_deviance

    @property
    def naive_mse(self) -> float:
        """What `mse` would be expected to be, had `model` been fixed in advance."""
        self._ensure_squares("naive_mse")
        return naive_mse(self.model)

    def _places(self) -> tuple[int, int]:
        """In `sizes`, the lowest error and the first that is within a standard error of it."""
        if np.isnan(self.errors).all():
            raise InputError(
                "There are no errors by size. Use a procedure that returns a Selection, such as "
                "BestSubsets(max_size=...)."
            )
        best = int(np.nanargmin(self.errors))
        allowed = self.errors[best] + np.nan_to_num(self._standard_errors[best])
        return best, int(np.argmax(self.errors <= allowed))

    def _model_at(self, place: int) -> Model:
        return self._by_size[int(self.sizes[place])]

    def _chosen(self, place: int) -> Model:
        if len(skipped := self.sizes[np.isnan(self.errors)]):
            warn(unranked(skipped))
        return self._model_at(place)

    def best(self) -> Model:
        """Return the leading model, on all the rows, of the size with the lowest error.

        That lowest error is itself chosen, and so is a little optimistic. Sizes whose error is
        NaN cannot compete, and are named in a warning.
        """
        return self._chosen(self._places()[0])

    def simplest(self) -> Model:
        """Return the smallest such model whose error is within a standard error of the lowest."""
        return self._chosen(self._places()[1])

    @property
    def notes(self) -> tuple[str, ...]:
        """A caution, if the lowest error or the procedure's choice is at the largest size."""
        notes = []
        if not np.isnan(self.errors).all():
            best = self._model_at(self._places()[0])
            notes += [still_improving(CROSS_VALIDATED, best.size)] if best.note else []
        if not notes and self.model.note is not None:
            notes.append(f"The procedure's choice is the {self.model.note}.")
        return tuple(notes)

    def plot(self, ax: Axes | None = None, *, kind: str = "error") -> Axes:
        """Draw the error of each size, and mark `best` and `simplest`. Needs the "plot" extra.

        For a binomial response, `kind` can also be "calibration" or "roc". These show the
        procedure's predictions of the rows that it held out. Calibration is of the first repeat.
        The ROC curve is the mean of those of all folds that hold both a success and a failure.
        """
        if validation.choice("kind", kind, ("error", *_forecasts.KINDS)) == "error":
            return errors_by_size(self, ax)
        _forecasts.ensure_binomial(kind, self.model.family)
        if kind == "roc":
            return _forecasts.roc(self._rankings, ax, "held-out rows")
        return _forecasts.calibration(self._forecasts(), ax, "held-out rows")

    def table(self) -> Table:
        """Return a row for each size.

        `error` is the sum of squared errors, with its `standard_error` and `monte_carlo_error`.
        `mse` is their mean, with its `mse_standard_error` and `mse_monte_carlo_error`.
        `naive_mse` ignores the search. With a family, each name has `mean_deviance` for `mse`.
        """
        mean, n = self._mean, self.model.n_rows
        means = {
            mean: self.errors / n,
            f"naive_{mean}": np.array([self._naive(model) for model in self._by_size.values()]),
            f"{mean}_standard_error": self._standard_errors / n,
            f"{mean}_monte_carlo_error": self._monte_carlo_errors / n,
        }
        return Table(
            size=self.sizes,
            error=self.errors,
            standard_error=self._standard_errors,
            monte_carlo_error=self._monte_carlo_errors,
            **means,
        )

    def subset_table(self) -> Table:
        """Return `Frequencies.table`, with each subset's `mse` in the folds that chose it.

        It does not rank the subsets: the rows that a fold holds out decide what it chooses.
        """
        table = self.frequencies.table()
        names = table.pop("names")
        return Table(table, **{self._mean: self._subset_mse}, names=names)

    def _title(self) -> str:
        return f"{self._scheme}: {self._record('training set', random=self.monte_carlo_error != 0)}"

    def _size_section(self, place: int) -> Section:
        """The mean errors, with a mark at `place`."""
        table, (best, simplest) = self.table(), self._places()
        mean = self._mean
        keys = (
            "size",
            mean,
            f"{mean}_standard_error",
            f"{mean}_monte_carlo_error",
            f"naive_{mean}",
        )
        # An error that is unknown or zero throughout would only take room.
        shown = {k: table[k] for k in keys if "error" not in k or np.nan_to_num(table[k]).any()}
        shown = {key.removeprefix("mean_deviance_"): values for key, values in shown.items()}
        legend = (
            "lowest error" if place == best else "smallest within a standard error of the lowest"
        )
        if place != simplest:
            legend += f"; size {self.sizes[simplest]} is within one standard error of it"
        return [self._title(), grid_of(shown, place), f"({CHOSEN} {legend})"]

    def _sections(self) -> list[Section]:
        n = self.model.n_rows
        errors = {
            "standard error": self.standard_error,
            "Monte Carlo error": self.monte_carlo_error,
        }
        known = ", ".join(f"{name} {number(e / n, 3)}" for name, e in errors.items() if e > 0)
        mean = "squared error" if self.model.family == GAUSSIAN else "held-out deviance"
        whole = [
            f"The procedure's own choice on all rows: {described(self.model)}",
            f"Its mean {mean} is {number(self.mean_deviance, 5)}"
            f"{f' ({known})' if known else ''}; naive {number(self.naive_mean_deviance, 5)}",
        ]
        notes = [f"Note: {note}" for note in self.notes]
        if np.isnan(self.errors).all():
            return [[self._title(), *whole], notes]
        place = self._places()[0]
        best = self._model_at(place)
        choice: Section = [f"Cross-validation chooses size {best.size}:", *equation_lines(best)]
        return [self._size_section(place), choice, whole, notes]


def naive_mse(model: Model) -> float:
    """The residual variance, and as much again over n for each coefficient (Miller's 5.20)."""
    return model.sigma**2 * (2 - model.degrees_of_freedom / model.n_rows)


def cross_validate(
    X: Any,
    y: Any = None,
    *,
    formula: str | None = None,
    intercept: bool | None = None,
    weights: Any = None,
    missing: str = "raise",
    family: str = "gaussian",
    link: str | None = None,
    offset: Any = None,
    trials: Any = None,
    theta: float | None = None,
    event: Any = None,
    strata: Any = None,
    ties: str = "efron",
    procedure: Procedure = _EACH_SIZE,
    folds: Any = None,
    row_groups: Any = None,
    repeats: int = 1,
    seed: int | None = 0,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool | Reporter = False,
) -> CrossValidation:
    """Estimate prediction error, with the search repeated in every fold, and choose a size by it.

    ``cross_validate(X, y).best()`` is the best subset of the size with the lowest error.

    The rows must be independent draws from the population that is to be predicted, or the folds
    must be. The estimate is for a sample the size of a training set, and so errs a little high.

    Parameters
    ----------
    X, y, formula, intercept, weights, missing
        As in `subsetry.best_subsets`. This method needs the rows, not a Factorization.
    family, link, offset, trials, theta, event, strata, ties
        As in `subsetry.best_subsets`. The error is then the held-out deviance, and `procedure` must
        be a built-in one. Random folds are stratified by a binary response, or by `event`. For
        "cox", a fold's error is what its rows add to the deviance of the training rows (Verweij and
        van Houwelingen). A separated model predicts by Firth's refit. Without `theta`, each
        training set estimates its own, and that of all the rows only scales the deviance.
    procedure : callable
        From a Factorization to a Model or a Selection. Of a Selection, the model that counts as
        chosen is its `final` one, which after an exact search is ``select()``. On a path that no
        rule stops, BIC chooses. `BestSubsets`, `Forward`, `Backward` and `Stepwise` run in Rust, on
        all threads.
    folds : int, array of shape (n,), str, splitter, or iterable of pairs, optional
        The number of random folds: 10 by default, and n for leave-one-out. Or a label for each
        row, or the name of a column of labels, to hold out together the rows that share one. Or a
        splitter of scikit-learn, or pairs ``(train, test)`` of positions in `X`. A training set
        need not be all the other rows, so splits can follow time. At most 100,000 splits.
    row_groups : array of shape (n,) or str, optional
        Rows that share a label stay in one fold. It goes with a number of folds, or with a
        splitter such as ``GroupKFold``. A column named here or in `folds` is no candidate, unless
        the formula or the procedure names it.
    repeats : int
        How many times to draw the folds, if they are random: a number below n.
    seed : int or None
        It fixes the result, whatever the threads or the executor. None draws a fresh one.
    threads : int, optional
        By default all cores, or OMP_NUM_THREADS if that is lower.
    executor : concurrent.futures.Executor or Dask Client, optional
        Runs the replicates as jobs of one thread each.
    progress : bool or callable
        True counts the replicates on stderr. A callable receives a `ReplicateProgress`.

    Returns
    -------
    CrossValidation

    See Also
    --------
    leave_many_out : Cross-validate with small training sets, to choose a size.
    little_bootstrap : The error of selected models at fixed X.

    References
    ----------
    Breiman, L. and Spector, P. (1992). Submodel selection and evaluation in regression: the
    X-random case. *International Statistical Review* 60, 291-319.

    Miller, A. J. (2002). *Subset Selection in Regression*, 2nd edition, section 5.3. Chapman &
    Hall/CRC.

    Verweij, P. J. M. and van Houwelingen, H. C. (1993). Cross-validation in survival analysis.
    *Statistics in Medicine* 12, 2305-2314.

    Examples
    --------
    >>> import subsetry as ss
    >>> X, y = ss.datasets.load("steam")
    >>> result = ss.inference.cross_validate(X, y, folds=len(y))
    >>> result.best().columns, bool(result.mse > result.naive_mse)
    ((0, 6), True)
    """
    repeats = validation.integer("repeats", repeats, least=1)
    runner = Runner(seed, threads, executor, progress)
    distribution = FamilySpec.of(family, link, offset, trials, theta, event, strata, ties)
    spec = DataSpec(formula, intercept, weights, missing, distribution)
    study, splits = with_folds("cross_validate", X, y, spec, procedure, runner, folds, row_groups)
    if repeats > 1 and isinstance(splits, Splits) and splits.are_given:
        raise InputError(
            "repeats draws random folds anew, but these splits are given. Leave it out, or give "
            "more splits, as RepeatedKFold does."
        )
    return validate(study, splits, repeats)


def validate(study: Study, folds: Splits | RandomFolds, repeats: int) -> CrossValidation:
    """Cross-validate the procedure, `repeats` times if the folds are random.

    An error is n times the mean loss of a held-out row. Its standard error comes from the spread
    between folds, and its Monte Carlo error from that between repeats.
    """
    n, plan = study.regression.n_rows, planned(study, folds, repeats)
    replicates = study.run(plan.job, plan.lengths.size)
    # A time limit leaves whole repeats, or else a part of the first.
    count = min(plan.lengths.shape[1], replicates.count)
    lengths = plan.lengths.ravel()[: replicates.count].reshape(-1, count)

    # A failed fold drops out, and the other rows stand in for its own.
    worked = replicates.succeeded.reshape(-1, count, 1)
    scores = np.where(worked, replicates.scores.reshape(len(lengths), count, -1), 0)
    usable = worked.any(axis=(1, 2))
    scores, rows = scores[usable], (worked * lengths[:, :, None])[usable]
    scale = n / rows.sum(axis=1)
    errors = scores.sum(axis=1) * scale
    deviations = np.hypot.reduce(scores - rows * errors[:, None] / n, axis=1) * scale
    # Testing a row again adds no information.
    inflation = plan.tests_of_a_row * count / (count - 1 or np.nan)
    standard_errors = deviations.mean(axis=0) * np.sqrt(inflation)
    error, noise = mean_and_error(errors)
    figures = error, standard_errors, noise if plan.random else 0 * error
    result = _result(study, replicates, lengths.ravel(), figures, plan.scheme, plan.random)
    if not plan.tests:
        return result
    nulls = np.where(worked, replicates.totals.reshape(worked.shape), 0)[usable]
    tested = tuple(
        (plan.tests[j], replicates.values[j, : len(plan.tests[j])].copy())
        for j in np.flatnonzero(worked).tolist()
    )
    first = tested[: worked[0].sum()]
    places = np.concatenate([np.zeros(0, np.intp), *(test for test, _ in first)])
    eta = np.concatenate([[], *(predictors for _, predictors in first)])
    null_error = float((nulls.sum(axis=1) * scale).mean())
    return replace(result, _null_error=null_error, _held_out=(places, eta), _folds=tested)


@refuses_family
def leave_many_out(
    X: Any,
    y: Any = None,
    *,
    formula: str | None = None,
    intercept: bool | None = None,
    weights: Any = None,
    missing: str = "raise",
    procedure: Procedure = _EACH_SIZE,
    train_size: int | None = None,
    replicates: int = 200,
    seed: int | None = 0,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool | Reporter = False,
) -> CrossValidation:
    """Cross-validate on many random splits with a small training set, as Shao proposes.

    Leave-one-out keeps useless columns however many rows there are. Holding out most of the rows
    cures that, so use this to choose a size. Its error is for a sample of `train_size` rows, and
    overstates that of a fit to all of them.

    Parameters
    ----------
    X, y, formula, intercept, weights, missing, procedure, seed, threads, executor, progress
        As in `cross_validate`.
    train_size : int, optional
        The rows that each search sees. By default ``n ** 0.75``, rounded.
    replicates : int
        The number of splits.

    Returns
    -------
    CrossValidation

    See Also
    --------
    cross_validate : Prediction error, with the search repeated in every fold.

    References
    ----------
    Shao, J. (1993). Linear model selection by cross-validation. *Journal of the American
    Statistical Association* 88, 486-494.

    Examples
    --------
    >>> import subsetry as ss
    >>> X, y = ss.datasets.load("steam")
    >>> ss.inference.leave_many_out(X, y).best().size < 3
    True
    """
    count = validation.integer("replicates", replicates, least=1)
    runner = Runner(seed, threads, executor, progress)
    spec = DataSpec(formula, intercept, weights, missing)
    study = Study("leave_many_out", X, y, spec, procedure, runner, needs_rows=True)
    n = study.regression.n_rows
    draw = split(study, round(n**_TRAINING_POWER) if train_size is None else train_size)
    outcomes = study.run(study.job(draw, Measure("error"), by_size=True), count)
    error, noise = mean_and_error(outcomes.scores[outcomes.succeeded] * (n / (n - draw.count)))
    scheme = f"Cross-validation that trains on {draw.count:,} of {n:,} rows"
    held_out = np.full(count, n - draw.count)
    return _result(study, outcomes, held_out, (error, np.nan * error, noise), scheme, random=True)


def split(study: Study, train_size: object) -> Split:
    count, n = validation.integer("train_size", train_size, least=1), study.regression.n_rows
    if count >= n:
        raise InputError(
            f"train_size is {count}, which holds out none of the {counted(n, 'row')}. Lower it."
        )
    return Split(study.rows, count)


def _result(
    study: Study,
    replicates: Replicates,
    held_out: Indices,
    figures: tuple[Array, Array, Array],
    scheme: str,
    random: bool,
) -> CrossValidation:
    """`held_out` counts rows. `figures` are the errors, their standard and Monte Carlo errors."""
    errors, standard_errors, noise = figures
    sizes = np.array(list(study.by_size), dtype=np.intp)
    frequencies = Frequencies(replicates, study.regression, random=random)
    worked = replicates.succeeded
    ids = [replicates.subsets[tuple(study.regression.places(key))] for key in frequencies]
    squares, rows = (
        np.bincount(replicates.ids[worked, 0], values[worked])[ids]
        for values in (replicates.scores[:, 0], held_out)
    )
    return CrossValidation(
        **replicates.record(),
        model=study.model,
        error=float(errors[0]),
        standard_error=float(standard_errors[0]),
        monte_carlo_error=float(noise[0]),
        frequencies=frequencies,
        sizes=sizes,
        errors=errors[1 + sizes],
        _standard_errors=standard_errors[1 + sizes],
        _monte_carlo_errors=noise[1 + sizes],
        _by_size=study.by_size,
        _subset_mse=squares / rows,
        _scheme=scheme,
    )
