"""The file of a saved model. `docs/formats.md` specifies it."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from subsetry._common import validation
from subsetry._common.formatting import printable
from subsetry._common.types import Array, FilePath
from subsetry._inputs.reading import Reading
from subsetry._inputs.stored.design import design_content, design_from
from subsetry._inputs.stored.fields import integer, number, of_type, written
from subsetry._inputs.stored.steps import UnknownStep
from subsetry._least_squares.estimability import Estimability
from subsetry._least_squares.fit import Fit, Remainders
from subsetry._least_squares.loaded_data import Figures, LoadedData
from subsetry._least_squares.reduced_data import FullModel, ReducedData
from subsetry._least_squares.rounding import Bounds
from subsetry._runtime import file_format
from subsetry.errors import FileFormatError

LEAST_SQUARES = "least squares"

# A later release can write other values, with which this one would predict wrongly.
_KIND_OF_MODEL = {"family": "gaussian", "link": "identity", "offset": None, "ridge": 0}


class LeastSquares(NamedTuple):
    """What only a least-squares fit has."""

    fit: Fit
    bounds: Bounds
    note: str | None


@dataclass(frozen=True, eq=False)
class Saved:
    """An equation that predicts ``response_mean + (x - means) coef``, and what made it.

    `columns` and `aliased` are ascending indices, and the vectors follow `columns`.
    """

    method: str
    point: float | None
    regression: ReducedData
    columns: tuple[int, ...]
    aliased: tuple[int, ...]
    coef: Array
    intercept: float
    means: Array
    response_mean: float
    rss: float
    least_squares: LeastSquares | None = None

    def write(self, path: FilePath, reading: Reading | None = None) -> None:
        """`reading` is that of a file which the caller read itself."""
        target, regression = validation.path("path", path), self.regression
        design = replace(regression.design, reading=reading or regression.design.reading)
        content = {
            **_KIND_OF_MODEL,
            "method": self.method,
            "point": None if self.point is None else written(self.point),
            **design_content(design, sorted(self.columns + self.aliased)),
            "aliased": self.aliased,
            "has_intercept": regression.intercept,
            "allows_gaps": regression.allows_gaps,
            "n_rows": regression.n_rows,
            "n_dropped": regression.n_dropped,
            "n_candidates": regression.n_candidates,
            "coef": self.coef,
            "means": self.means,
            "spreads": regression.scales(self.columns)[1],
            **_scalars(
                intercept=self.intercept,
                response_mean=self.response_mean,
                rss=self.rss,
                total=regression.total,
                total_weight=regression.total_weight,
                log_weight=regression.log_weight,
            ),
        }
        if self.aliased:
            relations = regression.estimability(self.columns, self.aliased)
            content |= {
                "relations.loadings": relations.loadings.ravel(),
                "relations.means": relations.means,
                "relations.spreads": relations.spreads,
                "relations.tolerance": relations.tolerance,
            }
        if self.least_squares is not None:
            content |= _least_squares_content(self.least_squares, regression)
        file_format.write(target, "model", content)


def _scalars(**values: float) -> dict[str, Any]:
    return {name: written(value) for name, value in values.items()}


def _least_squares_content(parts: LeastSquares, regression: ReducedData) -> dict[str, Any]:
    fit, rest = parts.fit, parts.fit.remainders
    further = {"coef.low": rest.coef, "means.low": rest.means, "inverse.low": rest.inverse}
    return {
        "note": parts.note,
        "full_rank": regression.full.rank,
        "inverse": fit.inverse.ravel(),
        "unit_errors": fit.unit_errors,
        "lower_bounds": parts.bounds.low,
        "upper_bounds": parts.bounds.high,
        "response_mean.low": written(rest.response_mean),
        **{name: values.ravel() for name, values in further.items() if values is not None},
        **_scalars(
            full_rss=regression.full_rss,
            intercept_unit_error=fit.intercept_unit_error,
            variance_at_means=fit.variance_at_means,
        ),
    }


def read(path: FilePath) -> Saved:
    source = validation.path("path", path)
    with file_format.read(source, "model") as content:
        for name, known in _KIND_OF_MODEL.items():
            if content[name] != known:
                raise _too_new(source, f"the {name} {content[name]!r:.40}")
        try:
            return _saved_from(content)
        except UnknownStep as step:
            raise _too_new(source, f"the step {step.args[0]!r:.40}") from None


def _too_new(path: FilePath, what: str) -> FileFormatError:
    return FileFormatError(
        f"{path} has {printable(what)}, which this subsetry does not know. Upgrade subsetry."
    )


def _array(content: Mapping[str, Any], name: str, *shape: int) -> Array:
    if of_type(values := content[name], np.ndarray).dtype != np.float64:
        raise TypeError("an array holds integers")
    return np.asarray(values.reshape(shape))


def _size(content: Mapping[str, Any], name: str) -> float:
    if not 0 <= (value := number(content[name])) < math.inf:
        raise ValueError("a sum of squares is negative or infinite")
    return value


def _saved_from(content: Mapping[str, Any]) -> Saved:
    design, indices = design_from(content)
    gone = {integer(index, 0, len(design.names)) for index in of_type(content["aliased"], list)}
    columns, aliased = (tuple(i for i in indices if (i in gone) == side) for side in (False, True))
    size, has_intercept = len(columns), of_type(content["has_intercept"], bool)
    coef, means = _array(content, "coef", size), _array(content, "means", size)
    intercept, response_mean = number(content["intercept"]), number(content["response_mean"])
    n_rows, rss = integer(content["n_rows"], 1, sys.maxsize), _size(content, "rss")
    total_weight, log_weight = _size(content, "total_weight"), number(content["log_weight"])
    if len(aliased) != len(gone) or not total_weight or not math.isfinite(log_weight):
        raise ValueError("the aliased columns or the weights are impossible")
    relations = parts = full = None
    if aliased:
        relations = Estimability(
            _array(content, "relations.loadings", size, len(aliased)),
            _array(content, "relations.means", len(indices)),
            _array(content, "relations.spreads", len(indices)),
            number(content["relations.tolerance"]),
            design.named(aliased),
        )
    if (method := of_type(content["method"], str)) == LEAST_SQUARES:
        integer(size + has_intercept, 0, n_rows)
        full = FullModel(integer(content["full_rank"], 0, n_rows), _size(content, "full_rss"), [])
        parts = _least_squares_from(content, rss, coef, intercept, means, response_mean)
    figures = Figures(
        n_rows=n_rows,
        intercept=has_intercept,
        n_candidates=integer(content["n_candidates"], len(indices), len(design.names)),
        total=_size(content, "total"),
        total_weight=total_weight,
        scales=(means, _array(content, "spreads", size)),
        full=full,
        fit=None if parts is None else parts.fit,
        bounds=None if parts is None else parts.bounds,
        relations=relations,
    )
    n_dropped = integer(content["n_dropped"], 0, sys.maxsize)
    allows_gaps = of_type(content["allows_gaps"], bool)
    regression = LoadedData(design, columns, figures, log_weight, n_dropped, allows_gaps)
    point = None if content["point"] is None else number(content["point"])
    equation = coef, intercept, means, response_mean
    return Saved(method, point, regression, columns, aliased, *equation, rss, parts)


def _least_squares_from(
    content: Mapping[str, Any],
    rss: float,
    coef: Array,
    intercept: float,
    means: Array,
    response_mean: float,
) -> LeastSquares:
    size = len(coef)
    rest = Remainders(
        rss=0.0,
        coef=_array(content, "coef.low", size) if "coef.low" in content else None,
        intercept=0.0,
        means=_array(content, "means.low", size),
        response_mean=number(content["response_mean.low"]),
        inverse=_array(content, "inverse.low", size, size) if "inverse.low" in content else None,
    )
    fit = Fit(
        rss=rss,
        coef=coef,
        intercept=intercept,
        unit_errors=_array(content, "unit_errors", size),
        intercept_unit_error=number(content["intercept_unit_error"]),
        means=means,
        response_mean=response_mean,
        inverse=_array(content, "inverse", size, size),
        variance_at_means=number(content["variance_at_means"]),
        remainders=rest,
        # These only lead to the bounds, which are stored.
        exposure=math.nan,
        condition=math.nan,
        worst_over_likely=math.nan,
    )
    low, high = (_array(content, name, size + 1) for name in ("lower_bounds", "upper_bounds"))
    return LeastSquares(fit, Bounds(low, high), of_type(content["note"], str | None))
