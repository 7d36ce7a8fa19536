"""What the text of one cell means, and the different texts of a column."""

import re
from typing import NamedTuple

import numpy as np

from subsetry._common.types import Indices
from subsetry._core.text import parse_number
from subsetry._files.options import ReadOptions

MISSING_TEXT = frozenset(
    ["", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "\\N", ".", "?"]
)
# Among numbers these can only be gaps. Among words, "None", "-" and "Na" are often real levels.
MISSING_NUMBER = frozenset(
    [text.casefold() for text in MISSING_TEXT]
    + ["none", "nil", "missing", "n.a.", "#na", "-", "--", "---", "\u2013", "\u2014", "..", "..."]
)
# Excel's, in any of its languages, and LibreOffice's.
SHEET_ERROR = re.compile(r"#(DIV/0!|NAME\?|GETTING_DATA|¡?[A-Z]{3,8}!)|Err:[57]\d\d")


class BadCell(Exception):
    """A cell that keeps its column from being used.

    `position` counts within the cells that were being converted. The catcher turns it into a row
    number, and the text continues "Row 5, column 'x': ".
    """

    def __init__(self, position: int, reason: str) -> None:
        super().__init__(reason)
        self.position = position


class Tally(NamedTuple):
    """The different cells of a column, and for each row the index of its cell among them."""

    cells: list[str]
    codes: Indices

    def first(self, index: int) -> int:
        """The position of the first row that holds `cells[index]`."""
        return int(np.argmax(self.codes == index))

    def counts(self) -> list[int]:
        counts: list[int] = np.bincount(self.codes).tolist()
        return counts


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def is_word(cell: str) -> bool:
    """Whether the cell is neither a number nor a gap."""
    return cell.strip().casefold() not in MISSING_NUMBER and not is_number(cell)


def is_gap(cell: str, options: ReadOptions) -> bool:
    """Whether a cell without padding marks a missing value among numbers or dates."""
    usual = options.default_na and cell.casefold() in MISSING_NUMBER
    return usual or not cell or cell in options.na
