"""The table of `subsetry predict`, made a part at a time."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from subsetry._cli.new_rows import Levels, NewRows
from subsetry._cli.row_writers import Part
from subsetry._common.formatting import counted
from subsetry._common.types import Array, Mask
from subsetry._common.warnings import warn
from subsetry._files.messages import listing, place, quote
from subsetry._files.options import ReadOptions
from subsetry._files.table import Batch, RowNumbers
from subsetry._inputs.stored.program import Program, StoredEncoder
from subsetry._inputs.variables import Frame, Variable
from subsetry._results.model import Model
from subsetry._streams.blocks import Block
from subsetry.errors import DependenceWarning, InputError

# Values at a time. A factor of many levels makes far more of them than a batch has cells.
_PART_VALUES = 2_000_000
_CALL = re.compile(r"[\w.]+\(.*\)")
_COLUMN_OF_X = re.compile(r"column \d+ of X \(('.*?'|\".*?\")\)")


@dataclass(frozen=True)
class Request:
    """What is wanted beside the predictions. Names are as they were typed."""

    #: None for no intervals.
    alpha: float | None
    weights: str | None
    residuals: bool
    response: str | None
    keep: Sequence[str]
    allows_gaps: bool


class _Count:
    """How many rows have had some fault, and the first of them."""

    def __init__(self) -> None:
        self.rows, self.first = 0, ""

    def __str__(self) -> str:
        return f"{counted(self.rows, 'row')}, first at row {self.first}"

    def add(self, marked: Mask, numbers: RowNumbers, reason: str) -> None:
        self.rows += int(marked.sum())
        self.first = self.first or f"{numbers[marked.argmax()]}{reason}"


class Predictions:
    """One row for each row of `file`. It can be gone through once, and then warns of any gaps."""

    def __init__(self, model: Model, file: str, typed: ReadOptions, request: Request) -> None:
        self._model, self._request, design = model, request, model._regression.design
        encoder = design.encoder if isinstance(design.encoder, StoredEncoder) else None
        own = design.named(model._all_columns)
        needed: dict[str, Levels] = encoder.right.variables if encoder else dict.fromkeys(own)
        self._observed = (encoder and encoder.left) or Program.of_numbers(design.response)
        responses = self._observed.variables if request.residuals else {}
        if request.response is not None and len(responses) > 1:
            raise InputError(
                f"--response: {quote(design.response)} has several columns. Pass --residuals."
            )
        numeric = [name for name in (request.weights, request.response) if name is not None]
        reading = design.reading
        if request.response is not None:
            # The marks of its gaps go with the response, whatever it is called here.
            marks = [(request.response, rule[1]) for rule in reading.of(responses).na_in]
            typed = replace(typed, na_in=(*typed.na_in, *marks))
        variables = {**(responses if request.response is None else {}), **needed}
        self._rows = rows = NewRows(file, typed, reading, variables, numeric, request.keep)
        self._kept = [rows.named(name, "--keep") for name in request.keep]
        self._weights = request.weights and rows.named(request.weights, "--weights")
        if request.response is None:
            self._responses = rows.located(list(responses))
        else:
            self._responses = dict.fromkeys(responses, rows.named(request.response, "--response"))
        is_array = encoder is None and design.is_numbered
        self._columns = self._by_position() if is_array else rows.located(list(needed))
        width = len(design.names) if encoder is None else encoder.right.width + len(own)
        self._height = max(1, _PART_VALUES // max(1, width))
        self._gaps, self._inestimable = _Count(), _Count()

    @property
    def response(self) -> str:
        return self._model._regression.design.response

    @property
    def is_transformed(self) -> bool:
        """Whether the response is a function of the file's columns, as log(y) is."""
        # One that could not be stored is known only by its name.
        return len(self._observed.steps) > 1 or bool(_CALL.fullmatch(self.response))

    def _by_position(self) -> dict[str, str]:
        """An array had no names, and a file's x1, x2, x3 are not its x0, x1, x2."""
        table, design = self._rows.table, self._model._regression.design
        others = {*self._responses.values(), self._weights, *table.row_names, *self._kept}
        names, others = set(design.names), others | {design.response}
        given = [name for name in table.names if name in names or name not in others]
        if names.issuperset(given) or names.issubset(given):
            return self._rows.located(design.named(self._model._all_columns))
        if len(given) != len(design.names):
            raise InputError(
                f"The model was fitted to an array of {counted(len(design.names), 'column')}, and "
                f"the file has {len(given):,}: {listing(given)}. Give them all in their first "
                "order and name any others in --keep, or call them x0, x1, ... by their positions."
            )
        return {design.names[index]: given[index] for index in self._model._all_columns}

    def __iter__(self) -> Iterator[Part]:
        for batch in self._rows:
            predictors = self._frame(batch, self._columns)
            responses, weights = self._frame(batch, self._responses), self._weights_in(batch)
            kept = {name: self._rows.cells(batch, name) for name in self._kept}
            for start in range(0, len(batch.row_numbers), self._height):
                some = slice(start, start + self._height)
                numbers = batch.row_numbers[some]
                try:
                    with Block(None, None, None, numbers).naming_rows():
                        found = self._found(predictors.part(some), weights[some], numbers)
                        if self._request.residuals:
                            found["observed"] = observed = self._observed_in(responses.part(some))
                            found["residual"] = observed - found["prediction"]
                except InputError as error:
                    raise InputError(_COLUMN_OF_X.sub(r"\1", str(error))) from None
                taken = {"row", *found}
                carried = {f"input_{k}" if k in taken else k: v[some] for k, v in kept.items()}
                yield {"row": numbers, **carried, **found}
        self._warn()

    def _frame(self, batch: Batch, columns: dict[str, str]) -> Frame:
        variables = {name: self._rows.variable(batch, name, one) for name, one in columns.items()}
        return Frame(list(variables), variables.__getitem__, len(batch.row_numbers))

    def _weights_in(self, batch: Batch) -> Array:
        """NaN for a row without one, or with one of zero, which has no limits."""
        if not self._weights:
            return np.ones(len(batch.row_numbers))
        weights = self._rows.variable(batch, "", self._weights).values
        if (negative := weights < 0).any():
            where = place(self._weights, batch.row_numbers[negative.argmax()])
            raise InputError(f"{where}: the weight is negative. Correct it.")
        return np.where(weights > 0, weights, np.nan)

    def _found(self, frame: Frame, weights: Array, numbers: RowNumbers) -> dict[str, Any]:
        model, alpha = self._model, self._request.alpha
        whole = model._encoded(frame, gaps=self._request.allows_gaps)
        x, gaps = whole[:, : model.size], np.asarray(np.isnan(whole).any(axis=1))
        with np.errstate(all="ignore"):
            if alpha is None:
                found: dict[str, Any] = {"prediction": model._predicted(x)}
            else:
                found = dict(model._intervals(x, alpha, weights))
        if gaps.any():
            first = int(gaps.argmax())
            lacking = [name for name in frame if np.isnan(frame[name].values[first])]
            names = model.names + model.aliased
            name = self._columns[lacking[0]] if lacking else names[np.isnan(whole[first]).argmax()]
            self._gaps.add(gaps, numbers, f", where {quote(name)} has no value")
        if model.aliased:
            broken, names_broken = model._estimability.breaches(whole)
            found["estimable"] = ~(broken | gaps)
            if broken.any():
                reason = f". In the fitted data {listing(names_broken)} followed from other columns"
                self._inestimable.add(broken, numbers, reason)
        return found

    def _observed_in(self, frame: Frame) -> Array:
        variables: list[Variable] = list(frame.values())
        rows = np.flatnonzero(~np.any([np.isnan(each.values) for each in variables], axis=0))
        observed = np.full(frame.length, np.nan)
        observed[rows] = self._observed.run(frame, rows)[:, 0]
        return observed

    def _warn(self) -> None:
        if self._gaps.rows:
            warn(f"There is no prediction for {self._gaps}.")
        if self._inestimable.rows:
            warn(
                f"The data do not determine the prediction for {self._inestimable}, and here that "
                "does not hold. Do not rely on a row that is not marked 'estimable'.",
                DependenceWarning,
            )
