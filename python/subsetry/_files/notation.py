"""Deciding whether a file writes one and a half as 1.5 or 1,5."""

from collections.abc import Iterable
from dataclasses import dataclass

from subsetry._core.text import Cells
from subsetry._files.cells import BadCell
from subsetry._files.messages import place, quote, warn
from subsetry._files.table import RowNumbers

# So many cells show a column's decimal mark, and more would only cost time.
_VOTES_PER_COLUMN = 100
# A wide file is not read to its last column.
_SAFE_LEAD = 1_000


@dataclass
class Notation:
    """The decimal mark of some columns, which is None until a number shows it.

    One mark holds for a whole text file, so that 12,5 in one column settles 1.234 in another.
    `delimiter` is None if the file has none.
    """

    mark: str | None
    delimiter: str | None

    def likely(self, columns: Iterable[Cells]) -> str:
        """The mark that is known, or else the one that `columns` show, or else a point."""
        return self.mark or _most_shown(columns) or "."

    def observe(self, columns: Iterable[Cells]) -> str:
        """As `likely`, and a mark that is shown holds from now on."""
        self.mark = self.mark or _most_shown(columns)
        return self.mark or "."

    def settle(self, name: str, cells: Cells, numbers: RowNumbers) -> None:
        """Deal with 1.234 and 1,234 in a column of numbers, if no number has shown the mark."""
        if self.mark is not None or (position := cells.first_ambiguous()) is None:
            return
        cell = cells[position].strip()
        # Semicolons are what spreadsheets write where the comma is the decimal mark.
        if "," in cell or self.delimiter == ";":
            raise BadCell(
                position,
                f"the mark in {quote(cell)} could stand before decimals or between thousands. "
                "Name the file's decimal mark with --decimal point or --decimal comma.",
            )
        if self.delimiter != ",":
            warn(
                f"{place(name, numbers[position])}: {quote(cell)} was read with a decimal point. "
                "If points stand between thousands, pass --decimal comma."
            )
        self.mark = "."


def _most_shown(columns: Iterable[Cells]) -> str | None:
    points = commas = 0
    for cells in columns:
        votes = cells.votes(_VOTES_PER_COLUMN)
        points, commas = points + votes[0], commas + votes[1]
        if abs(points - commas) >= _SAFE_LEAD:
            break
    return "," if commas > points else "." if points else None
