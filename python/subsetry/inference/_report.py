"""The practical answer in one call."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsetry._common import validation
from subsetry._common.formatting import counted, listing
from subsetry._common.types import FilePath
from subsetry._criteria.lookup import lookup
from subsetry._display.printing import Tabular
from subsetry._display.table import Table, objects
from subsetry._inputs.spec import DataSpec
from subsetry._results.model import Model
from subsetry._runtime.progress import Reporter
from subsetry.errors import TooLargeError
from subsetry.inference import _report_layout
from subsetry.inference._adequate import AdequateSubsets, adequate_subsets
from subsetry.inference._bootstrap import Resampled, resampled
from subsetry.inference._cross_validation import CrossValidation, validate
from subsetry.inference._engine import Runner, quiet
from subsetry.inference._folds import with_folds
from subsetry.inference._procedures import BestSubsets, BuiltIn, Procedure
from subsetry.inference._results import unranked
from subsetry.inference._stepwise import Forward, Stepwise
from subsetry.inference._study import BY_BIC, Study

# The error by size goes this far beyond the chosen size. Each further size costs more.
_SIZES_BEYOND = 3
# The report shows only a few adequate subsets, so it does not wait for more than this.
_MOST_ADEQUATE = 20_000
# Whoever chose a heuristic may have done so because an exact search of more is out of reach.
_MOST_SUBSETS_SEARCHED = 10**10
_SEARCHES = {
    "best": "best subsets",
    "forward": "forward selection",
    "backward": "backward elimination",
    "stepwise": "stepwise selection",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Report(Tabular):
    """What `report` returns. It prints on one screen, and shows as a page in a notebook.

    Attributes
    ----------
    model : Model
        The chosen subset, fitted by least squares.
    method : str
        The procedure, in words.
    validation : CrossValidation
        Of the whole procedure.
    by_size : CrossValidation
        Of the leading subset of each size, on the same folds. It has no sizes if the procedure is
        a function that returns a Model.
    bootstrap : Resampled
        It holds the frequencies and the corrected coefficients.
    adequate : AdequateSubsets or None
        Those that are no larger than `model`. If it is None, `notes` says why.
    notes : tuple of str
        What was left out, or deserves caution.

    See Also
    --------
    report : Choose a model, and say how far to trust it.
    """

    model: Model
    method: str
    validation: CrossValidation
    by_size: CrossValidation
    bootstrap: Resampled
    adequate: AdequateSubsets | None
    notes: tuple[str, ...]

    def table(self) -> Table:
        """Return a row for each candidate column, the chosen ones first and then by stability.

        `stability` is the share of the resamples that choose it. `least_squares`, `corrected` and
        `monte_carlo_error` are NaN unless it is `chosen` and not aliased.
        """
        regression, shares = self.model._regression, self.bootstrap.frequencies.columns
        chosen = np.isin(np.arange(len(shares)), self.model._all_columns)
        basis = list(self.model.columns)
        order = sorted(
            regression.columns, key=lambda c: (c not in basis, not chosen[c], -shares[c])
        )
        figures = np.full((3, len(shares)), np.nan)
        figures[:, basis] = self.model.coef, self.bootstrap.coef, self.bootstrap.monte_carlo_error
        return Table(
            name=objects(list(regression.design.named(order))),
            chosen=chosen[order],
            stability=shares[order],
            least_squares=figures[0, order],
            corrected=figures[1, order],
            monte_carlo_error=figures[2, order],
        )

    def to_html(self) -> str:
        """Return a whole page with plots. It has no scripts, and refers to no other file."""
        return _report_layout.page(self)

    def save(self, path: FilePath) -> None:
        """Write `to_html` to a file."""
        validation.path("path", path).write_text(self.to_html(), encoding="utf-8")

    def __repr__(self) -> str:
        return _report_layout.text(self)

    def _repr_html_(self) -> str:
        return _report_layout.fragment(self)


def report(
    X: Any,
    y: Any = None,
    *,
    formula: str | None = None,
    intercept: bool | None = None,
    weights: Any = None,
    missing: str = "raise",
    procedure: Procedure = BY_BIC,
    folds: Any = None,
    repeats: int = 10,
    replicates: int = 2000,
    alpha: float = 0.05,
    seed: int | None = 0,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool | Reporter = False,
) -> Report:
    """Choose a model, and say how far to trust it.

    The report has the prediction error from `cross_validate` beside the naive one, the stability of
    each column and the corrected coefficients from `bootstrap`, and the rivals from
    `adequate_subsets`. It repeats the search about ``replicates + 2 * folds * repeats`` times.

    Parameters
    ----------
    X, y, formula, intercept, weights, missing, procedure, folds, repeats
        As in `cross_validate`. The default procedure is best subsets by BIC.
    replicates : int
        The number of bootstrap samples. They are of residuals, unless the model with every column
        leaves none.
    alpha : float
        The level of the test of adequacy.
    seed, threads, executor, progress
        As in `cross_validate`.

    Returns
    -------
    Report

    See Also
    --------
    cross_validate : Prediction error, with the search repeated in every fold.
    bootstrap : Correct the coefficients by searching again on resamples.
    adequate_subsets : Every subset that the full model does not beat significantly.

    Examples
    --------
    >>> import subsetry as ss
    >>> report = ss.inference.report(ss.datasets.load_table("hald"), "heat")
    >>> report.model.names, report.validation.mse > report.validation.naive_mse
    (('x1', 'x2'), True)
    """
    repeats = validation.integer("repeats", repeats, least=1)
    count = validation.integer("replicates", replicates, least=1)
    alpha = validation.probability("alpha", alpha)
    runner = Runner(seed, threads, executor, progress)
    spec = DataSpec(formula, intercept, weights, missing)
    study, folds = with_folds("report", X, y, spec, procedure, runner, folds, None)
    saturated = bool(np.isnan(study.regression.full_variance))
    with runner.reporting():
        validated = by_size = validate(study, folds, repeats)
        if isinstance(procedure, BuiltIn) and not study.by_size:
            by_size = validate(study.under(_each_size(procedure, study.model.size)), folds, repeats)
        bootstrap = resampled(study, "pairs" if saturated else "residuals", count)

    adequate, notes = None, []
    if saturated:
        notes.append(
            "The model with every column fits exactly, so whole rows were resampled, and no subset "
            "can be tested against it. A criterion then favours large models: limit the size."
        )
    else:
        adequate, notes = _adequate(study, alpha)
    if aliased := study.model.aliased:
        notes.append(
            f"The chosen terms overlap. Aliased, and so without a coefficient: {listing(aliased)}."
        )
    if np.isnan(bootstrap.monte_carlo_error).any():
        notes.append(
            "Too few resamples chose the same subset to correct its coefficients reliably."
        )
    if failed := validated.n_failed + bootstrap.n_failed:
        notes.append(f"The procedure could choose nothing in {counted(failed, 'sample')}.")
    if deficient := validated.n_deficient + bootstrap.n_deficient:
        notes.append(f"Some columns became dependent in {counted(deficient, 'sample')}.")
    if len(skipped := by_size.sizes[np.isnan(by_size.errors)]):
        notes.append(unranked(skipped))
    return Report(
        model=study.model,
        method=_in_words(procedure),
        validation=validated,
        by_size=by_size,
        bootstrap=bootstrap,
        adequate=adequate,
        notes=tuple(notes),
    )


def _each_size(procedure: BuiltIn, size: int) -> BuiltIn:
    """The same search without its stopping rule. For a stepwise one, that is forward selection."""
    largest = size + _SIZES_BEYOND
    kind = Forward if isinstance(procedure, Stepwise) else type(procedure)
    limit = largest if procedure.max_size is None else min(largest, procedure.max_size)
    return kind(
        **procedure._spec().keywords(sizes=False), min_size=procedure.min_size, max_size=limit
    )


def _adequate(study: Study, alpha: float) -> tuple[AdequateSubsets | None, list[str]]:
    regression, size = study.regression, study.model.size
    count = math.comb(len(regression.columns), min(size, len(regression.columns) // 2))
    if count > _MOST_SUBSETS_SEARCHED and not isinstance(study.procedure, BestSubsets):
        return None, ["There are too many subsets to search for those that fit as well."]
    # The second test passes far fewer.
    for method in ("aitkin", "cox_snell"):
        try:
            found = adequate_subsets(
                quiet(regression),
                **study.rules,
                max_size=size,
                alpha=alpha,
                method=method,
                max_models=_MOST_ADEQUATE,
                threads=study.runner.threads,
            )
        except TooLargeError:
            continue
        worse = "The chosen subset fits significantly worse than the model with every column."
        return found, [] if study.model in found else [worse]
    return None, [
        f"More than {_MOST_ADEQUATE:,} subsets of up to {counted(size, 'column')} fit as well as "
        "the model with every column, too many to list."
    ]


def _in_words(procedure: Procedure) -> str:
    if not isinstance(procedure, BuiltIn):
        return "a given function"
    search, (f_values, levels) = _SEARCHES[procedure._method], procedure._thresholds()
    if procedure.size is not None:
        return f"{search} of size {procedure.size}"
    if procedure._has_no_rule():
        return f"{search} to the end, and then the lowest BIC on its path"
    if (criterion := procedure._ranking()) is not None:
        return f"{search} by {lookup(criterion).label}"
    if (pair := f_values or levels) is None:
        return search
    used = {"forward": pair[:1], "backward": pair[1:]}.get(procedure._method, pair)
    values = " and ".join(f"{value:g}" for value in dict.fromkeys(used))
    return f"{search} at {'F =' if f_values else 'level'} {values}"
