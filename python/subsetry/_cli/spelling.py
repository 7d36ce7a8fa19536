"""From the text of a new file's cells to the levels of a model's factor."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from subsetry._files.messages import place, quote, warn
from subsetry._files.names import tidy
from subsetry._files.table import RowNumbers
from subsetry._inputs.variables import Variable, label
from subsetry.errors import InputError

_WHOLE = re.compile(r"(-?\d+)\.0+")


class Spelling:
    """The level that each cell of one `column` stands for, batch after batch.

    `codes` pairs each code of the fitted file with its label. `labels` are those of the new file,
    or None if its format has none. Where one level's label is another's code, the other cells show
    which of the two the column holds.
    """

    def __init__(
        self,
        column: str,
        levels: Sequence[str],
        codes: Sequence[tuple[str, str]],
        labels: Mapping[Any, str] | None,
    ) -> None:
        self._column, times = column, Counter(map(_plain, levels))
        self._exact = exact = {level: level for level in levels}
        self._alike = {_plain(level): level for level in levels if times[_plain(level)] == 1}
        self._coded = {
            code: level
            for code, words in codes
            if (level := exact.get(f"{words} ({code})") or exact.get(words))
        }
        self._own_codes = {tidy(words): tidy(label(code)) for code, words in (labels or {}).items()}
        #: Whether it holds codes. A file that can have labels shows that by having none.
        self._declared = None if labels is None else not labels
        #: The same as its cells have shown it, and as it was taken for those that could be either.
        self._shown: set[bool] = set()
        self._taken: bool | None = None

    def levels_of(self, factor: Variable, rows: RowNumbers) -> list[str | None]:
        """For each of the factor's own levels, the model's, or None."""
        cells = factor.levels or ()
        by_label = [self._exact.get(cell) or self._alike.get(_plain(cell)) for cell in cells]
        by_code = [self._coded.get(_plain(cell)) for cell in cells]
        if not self._coded:
            others = [self._exact.get(self._own_codes.get(cell, "")) for cell in cells]
            return [a or b for a, b in zip(by_label, others, strict=True)]
        pairs = list(zip(by_label, by_code, strict=True))
        self._shown |= {a is None for a, b in pairs if (a is None) != (b is None)}
        either = [at for at, (a, b) in enumerate(pairs) if a and b and a != b]
        as_codes = self._declared
        if as_codes is None and (either or self._taken is not None):
            as_codes = self._decided(factor, either, rows)
        return [(b or a) if as_codes else (a or b) for a, b in pairs]

    def _decided(self, factor: Variable, either: list[int], rows: RowNumbers) -> bool:
        as_codes = self._shown == {True}
        if len(self._shown) > 1 or self._taken not in (None, as_codes):
            raise InputError(
                f"Column {quote(self._column)} mixes codes with labels, and a label of one level "
                "is the code of another. Write only codes, or only labels."
            )
        if not self._shown and self._taken is None:
            first = int(np.isin(factor.values, either).argmax())
            cell = (factor.levels or ())[int(factor.values[first])]
            warn(
                f"{place(self._column, rows[first])}: {quote(cell)} is the label of one level and "
                "the code of another. The column is read as labels."
            )
        self._taken = as_codes
        return as_codes


def _plain(level: str) -> str:
    """What the spellings of a level share, after pandas has written 7 as 7.0, or true as True."""
    level = tidy(level)
    whole = _WHOLE.fullmatch(level)
    return whole[1] if whole else {"true": "1", "false": "0"}.get(level.lower(), level)
