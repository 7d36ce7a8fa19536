"""Columns of codes with value labels, as Stata, SAS and SPSS keep their factors."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subsetry._common.types import Array
from subsetry._files.columns import stored_numbers
from subsetry._files.messages import flag, quote
from subsetry._files.names import tidy
from subsetry._files.options import ReadOptions
from subsetry._inputs.variables import Variable


class Codes:
    """A column of numbers that has `labels`, or that the user wants as a factor.

    `survey` must see every row for as long as `is_factor` holds. Then all batches get the same
    levels, in the order of their codes.
    """

    def __init__(self, name: str, labels: Mapping[Any, str], options: ReadOptions) -> None:
        self._name = name
        # Letters stand for Stata's and SAS's missing values.
        texts = {float(code): tidy(text) for code, text in labels.items() if type(code) is not str}
        gone = [repr(code) for code, text in texts.items() if text in options.na]
        self._options = replace(options, na=(*options.na, *gone))
        self._labels = {code: text for code, text in texts.items() if text}
        self._present: NDArray[Any] = np.empty(0)
        self._unlabelled: float | None = None
        self._levels: tuple[str, ...] | None = None

    @property
    def is_factor(self) -> bool:
        """Whether the user says so, or every value so far has a label."""
        return bool(self._options.factors) or self._unlabelled is None

    def numbers(self, stored: NDArray[Any]) -> Array:
        """The codes, without those that the user calls missing by code or by label."""
        return stored_numbers(stored, self._options)

    def survey(self, stored: NDArray[Any]) -> None:
        values = self.numbers(stored)
        self._present = np.union1d(self._present, values[~np.isnan(values)]).astype(stored.dtype)
        unlabelled = self._present[~np.isin(self._present, list(self._labels))]
        self._unlabelled = unlabelled[0] if unlabelled.size else None

    def factor(self, stored: NDArray[Any]) -> Variable:
        if self._levels is None:
            texts = [self._labels.get(float(code)) or _spelled(code) for code in self._present]
            times = Counter(texts)
            self._levels = tuple(
                text if times[text] == 1 else f"{text} ({_spelled(code)})"
                for code, text in zip(self._present, texts, strict=True)
            )
        values = self.numbers(stored)
        codes = np.where(np.isnan(values), np.nan, np.searchsorted(self._present, values))
        return Variable(self._name, codes, self._levels)

    def doubt(self, values: Array) -> str | None:
        """The warning that a label among `values` calls for, if they are read as numbers."""
        labelled = values[np.isin(values, list(self._labels))]
        # Where every code has a label, evenly spaced ones are a scale.
        is_scale = self._unlabelled is None and len(np.unique(np.diff(self._present))) < 2
        if not labelled.size or is_scale:
            return None
        # Codes for "refused" and "not asked" lie at the far end, or below zero.
        code = labelled.min() if labelled.min() < 0 else labelled.max()
        if self._unlabelled is None:
            return (
                f"Column {quote(self._name)} is read as its codes, which are unevenly spaced, and "
                f"{_spelled(code)} has the label {quote(self._labels[code])}. Pass "
                f"{flag('--na-in', f'{self._name}={_spelled(code)}')} if that marks a gap."
            )
        return (
            f"Column {quote(self._name)} is read as numbers, since the value "
            f"{_spelled(self._unlabelled)} has no label. But {_spelled(code)} has the label "
            f"{quote(self._labels[code])}. Pass {flag('--factor', self._name)} if the column holds "
            f"categories, {flag('--na-in', f'{self._name}={_spelled(code)}')} if that code marks a "
            "missing value, or --no-value-labels to read all codes as numbers."
        )


def _spelled(code: Any) -> str:
    return np.format_float_positional(code, trim="-")
