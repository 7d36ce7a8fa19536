"""A fitted equation, as text and by name."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subsetry._common.formatting import printable
from subsetry._common.types import Array, FilePath
from subsetry._display.numbers import plain
from subsetry._display.printing import Pieces, listed
from subsetry._inputs.reference_levels import reference_levels
from subsetry._least_squares.reduced_data import ReducedData
from subsetry._results.model_file import Saved

INTERCEPT = "(intercept)"

_FEWEST_DIGITS, _MOST_DIGITS = 5, 17
# Rounding the coefficients may move a fitted value by about this share of a typical residual.
_ROUNDING = 0.01
# In a nearly exact fit, this share of the spread of the response stands in for a residual.
_LEAST_RESIDUAL = 1e-3


@dataclass(frozen=True, eq=False)
class Terms:
    """The coefficients of `columns`, and the RSS that they leave."""

    regression: ReducedData
    columns: Sequence[int]
    coef: Array
    intercept: float
    rss: float
    #: What the terms add up to, if that is not the response, and the name of any offset.
    left: str | None = None
    offset: str | None = None

    def _digits(self) -> list[int]:
        """For the intercept and each column, enough that rounding does not spoil a prediction.

        Large terms that cancel, as with dates or raw powers, need many.
        """
        regression = self.regression
        root = math.sqrt(regression.total_weight)
        residual = math.sqrt(max(self.rss, _LEAST_RESIDUAL**2 * regression.total)) / root
        means, spreads = regression.scales(self.columns)
        sizes = np.abs([self.intercept, *self.coef * (np.abs(means) + spreads)])
        # A number of d digits is off by at most 5 / 10^d of itself.
        needed = np.log10(np.fmax(1.0, 5 * sizes / (_ROUNDING * residual or math.inf)))
        return [max(_FEWEST_DIGITS, math.ceil(min(one, _MOST_DIGITS))) for one in needed]

    def pieces(self) -> list[str]:
        """The left side, and each term with its sign."""
        design = self.regression.design
        names = ["", *(f" * {printable(name)}" for name in design.named(self.columns))]
        terms = zip([self.intercept, *self.coef], self._digits(), names, strict=True)
        signed = [f"{'-' if b < 0 else '+'} {plain(abs(b), d)}{name}" for b, d, name in terms]
        first, *rest = signed[not self.regression.intercept :] or ["+ 0"]
        rest += [] if self.offset is None else [f"+ {self.offset}"]
        return [
            f"{self.left or printable(design.response)} =",
            first[0].strip("+") + first[2:],
            *rest,
        ]


class Equation(ABC):
    """A base for linear fits. A subclass gives `_terms` and `_saved`."""

    @abstractmethod
    def _terms(self) -> Terms: ...

    @abstractmethod
    def _saved(self) -> Saved: ...

    def save(self, path: FilePath) -> None:
        """Write a file for `Model.load` and ``subsetry predict``, in this or any later release.

        It holds no rows and no code, and is replaced in one step. See docs/saved-models.md.

        Raises
        ------
        InputError
            If a formula's term that is in use cannot be stored as data. It names the term.
        """
        self._saved().write(path)

    @property
    def equation(self) -> str:
        """The fit on one line, with enough digits that rounding does not spoil its predictions."""
        return " ".join(self._terms().pieces())

    @property
    def coefficients(self) -> dict[str, float]:
        """Each coefficient under its column's name, after "(intercept)" if there is one."""
        terms = self._terms()
        named = zip(terms.regression.design.named(terms.columns), terms.coef.tolist(), strict=True)
        return ({INTERCEPT: float(terms.intercept)} if terms.regression.intercept else {}) | dict(
            named
        )

    @property
    def reference_levels(self) -> dict[str, str]:
        """For each factor in use, the level with which its indicators compare the others."""
        terms = self._terms()
        return reference_levels(terms.regression.design, terms.columns)

    def _equation_lines(self) -> list[Pieces]:
        lines = [Pieces(self._terms().pieces())]
        if levels := [f"{name} = {level}" for name, level in self.reference_levels.items()]:
            lines.append(listed(f"Reference level{'s' * (len(levels) > 1)}:", levels))
        return lines
