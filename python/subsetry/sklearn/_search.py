"""The search behind the subset estimators."""

import inspect
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

import subsetry as ss
from subsetry._common import validation
from subsetry._common.formatting import listing
from subsetry._common.types import Array, Columns, Groups, Requires
from subsetry._common.warnings import warn
from subsetry._constraints.resolve import resolve
from subsetry._constraints.spec import ConstraintSpec
from subsetry._criteria.lookup import lookup
from subsetry._inputs import Data, arrays
from subsetry._inputs.family_spec import FamilySpec
from subsetry._results.glm_model import GlmModel
from subsetry._results.model import Model
from subsetry._runtime.progress import enclosing, reporter
from subsetry._runtime.stopwatch import Stopwatch
from subsetry._runtime.watch import Watch
from subsetry.errors import InputError, SeparationWarning
from subsetry.sklearn._common import (
    Estimator,
    Rows,
    as_repeats,
    expecting_dependence,
    factorization,
    interpolated_rows,
    own_options,
    training_rows,
    warn_of_time_limit,
)
from subsetry.sklearn._features import Features
from subsetry.sklearn._matching import matched

_EXACT = ("branch_and_bound", "exhaustive")
#: The searches that the criterion steers. For the others it only picks among their models.
_STEERED = (*_EXACT, "stepwise", "directed_search")
_METHODS = (*_STEERED, "forward", "backward", "replacement", "block_search")
_THRESHOLDS = ("f_enter", "f_remove", "alpha_enter", "alpha_remove")
#: The searches that can stop early with a result.
_STOPPABLE = (*_EXACT, "replacement")
#: The searches that take a family.
_BY_DEVIANCE = (*_EXACT, "forward", "backward", "stepwise")
_WITH_LOG_LINK = ("poisson", "gamma", "negative_binomial")
_WAYS_OUT = (
    "An exact search can take hours or more. For the best subset found so far, set a limit such as "
    "time_limit=60. To finish sooner, lower max_size, keep one-hot blocks together with "
    'groups="auto", or use method="{}". To follow it, pass '
    'method_options={{"progress": True}}.'
)


class SubsetSearch(Estimator):
    """The parameters and the fit that `SubsetRegressor` documents.

    The regressor, the classifier and the selector share it. As scikit-learn requires,
    construction only stores the parameters, and they are checked in the fit.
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
        family: str = "gaussian",
        link: str | None = None,
        theta: float | None = None,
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
        self.family = family
        self.link = link
        self.theta = theta
        self.feature_names = feature_names
        self.time_limit = time_limit
        self.threads = threads

    def _family(self) -> dict[str, Any]:
        """The keywords of the search that say how y is distributed."""
        return {"family": self.family, "link": self.link, "theta": self.theta}

    def _checked_family(self, method: str) -> FamilySpec | None:
        family, link, theta = self._family().values()
        spec = FamilySpec.of(family, link, None, None, theta, None, None, "efron")
        if family == "cox":
            raise InputError(
                "The estimators do not take family='cox', since y cannot say which rows are "
                "censored. Call best_subsets or stepwise, with event."
            )
        if spec is not None and method not in _BY_DEVIANCE:
            raise InputError(
                f"method={method!r} is only for least squares. With family={family!r}, choose "
                f"among {listing(_BY_DEVIANCE)}."
            )
        return spec

    def _search(self, X: Any, y: Any, sample_weight: Any, *, labels: bool = False) -> Rows:
        """With `labels`, y holds those of two classes."""
        method = validation.choice("method", self.method, _METHODS)
        family = self._checked_family(method)
        function: Any = ss.best_subsets if method in _EXACT else getattr(ss, method)
        # Before it was a parameter, the time limit was given among the options.
        taken = set(inspect.signature(type(self)).parameters) - {"time_limit"}
        options = own_options(self.method_options, function, taken)
        stopwatch = self._stopwatch(method, options)
        rows = training_rows(self, *matched(X=X, y=y, sample_weight=sample_weight), labels=labels)
        data = rows.data
        features = Features(
            data,
            named=rows.named,
            include=self.include,
            exclude=self.exclude,
            groups=self.groups,
            requires=self.requires,
        )
        whole = factorization(data, self.threads, refinable=family is None)
        saturated = interpolated_rows(data, whole, features.exclude)
        shared = {**self._allowed(features, whole, saturated).keywords(), "threads": self.threads}

        tested = any(options.get(name) is not None for name in _THRESHOLDS)
        if method in _EXACT:
            options["method"] = method
        by_criterion = self.size is None and not tested
        if (by_criterion and method in _STEERED) or method == "directed_search":
            options["criterion"] = self.criterion
        given: tuple[Any, ...] = (whole,)
        if family is not None:
            if by_criterion:
                lookup(self.criterion).ensure_serves(family.family, search=method in _STEERED)
            given, shared = (as_repeats(data),), shared | self._family()
        elif by_criterion and lookup(self.criterion).uses_rows:
            given = self._rows(data)

        with (
            expecting_dependence(saturated > 0 or _only_blocks_are_dependent(whole, features)),
            _warning_in_own_terms(method, options, stopwatch, family),
            _expecting_separation(family),
        ):
            if saturated and method == "backward" and options.get("start") is None:
                options["start"] = ss.forward(
                    whole if family is None else given[0], **shared
                ).final.columns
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
        return rows

    def _warn_of_separation(self, remedy: str = "For finite ones, call model_.firth().") -> None:
        if separated := self.model_.separated:
            warn(
                f"The data is separated in the chosen model: the coefficients of "
                f"{listing(separated)} are infinite, and those given are only a point on the way. "
                f"{remedy}",
                SeparationWarning,
            )

    def _predictor(self, x: Any) -> Array:
        """The linear predictor. `x` is checked, and may be sparse."""
        model: Model = self.model_
        used = arrays.numbers("X", x[:, list(model.columns + model._aliased)])
        if model.aliased:
            model._estimability.check(used)
        if isinstance(model, GlmModel):
            return model._estimate.predictor(used[:, : model.size])
        return model._fit.predict(used[:, : model.size])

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

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self._family()["family"] in _WITH_LOG_LINK
        return tags


def _only_blocks_are_dependent(whole: ss.Factorization, features: Features) -> bool:
    if not (redundant := features.redundant()):
        return False
    regression, gone = whole._regression, redundant.union(features.exclude)
    rest = [column for column in regression.columns if column not in gone]
    return not regression.restricted(rest).full.dependencies


def _expecting_separation(family: FamilySpec | None) -> AbstractContextManager[Any]:
    """Of the models that a search keeps, only the chosen one is worth that warning."""
    if family is None:
        return nullcontext()
    return warnings.catch_warnings(action="ignore", category=SeparationWarning)


@contextmanager
def _warning_in_own_terms(
    method: str, options: dict[str, Any], stopwatch: Stopwatch, family: FamilySpec | None
) -> Iterator[None]:
    """If an exact search takes long, its warning names the estimator's ways out."""
    if method not in _EXACT:
        yield
        return
    limited = stopwatch.limit is not None or options.get("time_limit") is not None
    ways_out = _WAYS_OUT.format("replacement" if family is None else "stepwise")
    with reporter(False, Watch(ways_out), limited=limited) as report, enclosing(report):
        yield
