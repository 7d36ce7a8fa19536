"""The form in which text files and workbooks hand over their rows."""

from typing import NamedTuple


class Row(NamedTuple):
    """The cells of a row that is not blank, and its number as an editor or a sheet shows it."""

    number: int
    cells: list[str]
