"""The search behind the subset estimators."""

import inspect
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

import subsetry as ss
from subsetry._common import validation
from subsetry._common.formatting import listing
from subsetry._common.types import Columns, Groups, Requires
from subsetry._constraints.resolve import resolve
from subsetry._constraints.spec import ConstraintSpec
from subsetry._criteria.lookup import lookup
from subsetry._inputs import Data
from subsetry._runtime.progress import enclosing, reporter
from subsetry._runtime.stopwatch import Stopwatch
from subsetry._runtime.watch import Watch
from subsetry.errors import InputError
from subsetry.sklearn._common import (
    Estimator,
    expecting_dependence,
    factorization,
    interpolated_rows,
    own_options,
    training_rows,
    warn_of_time_limit,
)
from subsetry.sklearn._features import Features

_EXACT = ("branch_and_bound", "exhaustive")
#: The searches that the criterion steers. For the others it only picks among their models.
_STEERED = (*_EXACT, "stepwise", "directed_search")
_METHODS = (*_STEERED, "forward", "backward", "replacement", "block_search")
_THRESHOLDS = ("f_enter", "f_remove", "alpha_enter", "alpha_remove")
#: The searches that can stop early with a result.
_STOPPABLE = (*_EXACT, "replacement")
_WAYS_OUT = (
    "An exact search can take hours or more. For the best subset found so far, set a limit such as "
    "time_limit=60. To finish sooner, lower max_size, keep one-hot blocks together with "
    'groups="auto", or use method="replacement". To follow it, pass '
    'method_options={"progress": True}.'
)


class SubsetSearch(Estimator):
    """The parameters and the fit that `SubsetRegressor` documents.

    The regressor and the selector share it. As scikit-learn requires, construction only stores the
    parameters, and they are checked in the fit.
    """

    def __init__(
        self,
        size: int | None = None,
        *,
        criterion: Any = "bic",
        method: str = "branch_and_bound",
        method_options: dict[str, Any] | None = None,
        intercept: bool = True,
        include: Columns | None = None,
        exclude: Columns | None = None,
        groups: Groups | str | None = None,
        requires: Requires | None = None,
        min_size: int = 0,
        max_size: int | None = None,
        feature_names: Sequence[str] | None = None,
        time_limit: float | None = None,
        threads: int | None = None,
    ) -> None:
        self.size = size
        self.criterion = criterion
        self.method = method
        self.method_options = method_options
        self.intercept = intercept
        self.include = include
        self.exclude = exclude
        self.groups = groups
        self.requires = requires
        self.min_size = min_size
        self.max_size = max_size
        self.feature_names = feature_names
        self.time_limit = time_limit
        self.threads = threads

    def _search(self, X: Any, y: Any, sample_weight: Any) -> None:
        method = validation.choice("method", self.method, _METHODS)
        function: Any = ss.best_subsets if method in _EXACT else getattr(ss, method)
        # Before it was a parameter, the time limit was given among the options.
        taken = set(inspect.signature(type(self)).parameters) - {"time_limit"}
        options = own_options(self.method_options, function, taken)
        stopwatch = self._stopwatch(method, options)
        rows = training_rows(self, X, y, sample_weight)
        data = rows.data
        features = Features(
            data,
            named=rows.named,
            include=self.include,
            exclude=self.exclude,
            groups=self.groups,
            requires=self.requires,
        )
        whole = factorization(data, self.threads, refinable=True)
        saturated = interpolated_rows(data, whole, features.exclude)
        shared = {**self._allowed(features, whole, saturated).keywords(), "threads": self.threads}

        tested = any(options.get(name) is not None for name in _THRESHOLDS)
        if method in _EXACT:
            options["method"] = method
        by_criterion = self.size is None and not tested
        if (by_criterion and method in _STEERED) or method == "directed_search":
            options["criterion"] = self.criterion
        given = self._rows(data) if by_criterion and lookup(self.criterion).uses_rows else (whole,)

        with (
            expecting_dependence(saturated > 0 or _only_blocks_are_dependent(whole, features)),
            _warning_in_own_terms(method, options, stopwatch),
        ):
            if saturated and method == "backward" and options.get("start") is None:
                options["start"] = ss.forward(whole, **shared).final.columns
            if (left := stopwatch.left) is not None:
                options["time_limit"] = max(0.0, left)
            selection = function(*given, intercept=data.intercept, **shared, **options)
        if not selection.finished:
            if not selection.models:
                raise InputError(
                    "time_limit passed before any admissible subset was found. Give it more time."
                )
            warn_of_time_limit("the search, so a better subset may exist")

        self.selection_, self.max_size_ = selection, shared["max_size"]
        self.blocks_ = sorted(map(tuple, features.blocks))
        if self.size is not None:
            self.model_ = selection.best(self.size)
        elif tested or "criterion" in options:
            self.model_ = selection.final
        else:
            self.model_ = selection.select(self.criterion)
        self.support_ = np.isin(np.arange(self.n_features_in_), self.model_._all_columns)
        # The fit is refined now if it needs that, since an estimator keeps no rows.
        _ = self.model_.coef
        if refinement := whole._regression.refinement:
            refinement.forget_rows()

    def _stopwatch(self, method: str, options: dict[str, Any]) -> Stopwatch:
        if self.time_limit is not None:
            if method not in _STOPPABLE:
                raise InputError(
                    f"method={method!r} cannot stop early, so it takes no time_limit. Leave that "
                    f"out, or choose among {listing(_STOPPABLE)}."
                )
            if options.get("time_limit") is not None:
                raise InputError("method_options has a time_limit too. Leave one of them out.")
        return Stopwatch(self.time_limit)

    def _rows(self, data: Data) -> tuple[Any, ...]:
        if data.weights is not None:
            raise InputError(
                f"criterion={self.criterion!r} leaves out rows, so it cannot take sample_weight "
                "as repeats. Repeat the rows themselves, or choose another criterion."
            )
        return dict(zip(data.names, data.x.T, strict=True)), data.y

    def _allowed(
        self, features: Features, whole: ss.Factorization, saturated: int
    ) -> ConstraintSpec:
        """The constraints, with the sizes that `size` asks for or that the rows can bear."""
        allowed = ConstraintSpec(
            features.include, features.exclude, features.groups, features.requires, None, 0, None
        )
        if self.size is not None:
            if (size := validation.integer("size", self.size)) > whole.rank:
                raise InputError(
                    f"size is {size}, but with n_samples={whole.n_rows} and n_features="
                    f"{whole.n_columns} only {whole.rank} can be independent. Lower size."
                )
            return replace(allowed, min_size=size, max_size=size)
        allowed = replace(allowed, min_size=self.min_size, max_size=self.max_size)
        if allowed.max_size is None and saturated:
            # Every criterion would otherwise choose a subset that merely interpolates.
            forced = resolve(whole._regression.design, allowed).forced
            largest = max((saturated - 1) // 2, allowed.min_size, len(forced))
            return replace(allowed, max_size=largest)
        return allowed


def _only_blocks_are_dependent(whole: ss.Factorization, features: Features) -> bool:
    if not (redundant := features.redundant()):
        return False
    regression, gone = whole._regression, redundant.union(features.exclude)
    rest = [column for column in regression.columns if column not in gone]
    return not regression.restricted(rest).full.dependencies


@contextmanager
def _warning_in_own_terms(
    method: str, options: dict[str, Any], stopwatch: Stopwatch
) -> Iterator[None]:
    """If an exact search takes long, its warning names the estimator's ways out."""
    if method not in _EXACT:
        yield
        return
    limited = stopwatch.limit is not None or options.get("time_limit") is not None
    with reporter(False, Watch(_WAYS_OUT), limited=limited) as report, enclosing(report):
        yield
