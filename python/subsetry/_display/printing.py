"""How every result is tabulated and shown."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, TypeAlias

from subsetry._common.formatting import markup, printable
from subsetry._common.immutable import Frozen
from subsetry._display.grid import Grid
from subsetry._display.table import Table, grid_of
from subsetry._display.words import WIDTH, filled, paragraph

# Of the lines that continue another.
_INDENT = 2


@dataclass(frozen=True)
class Pieces:
    """A line that is wrapped only between its `pieces`, such as the terms of an equation."""

    pieces: Sequence[str]

    def __str__(self) -> str:
        return "\n".join(filled(self.pieces, WIDTH, indent=_INDENT))

    def _repr_html_(self) -> str:
        style = 'style="display: inline-block"'
        return (
            f"<p>{' '.join(f'<span {style}>{markup(piece)}</span>' for piece in self.pieces)}</p>"
        )


#: Lines of text and tables, in the order in which they are shown.
Section: TypeAlias = Sequence[str | Pieces | Table | Grid]


def listed(title: str, items: Sequence[str]) -> Pieces:
    """A `title` and then `items` with commas. An item, such as a name, stays on one line."""
    shown = [printable(item) for item in items]
    return Pieces([title, *(f"{item}," for item in shown[:-1]), *shown[-1:]])


def as_text(sections: Iterable[Section]) -> str:
    def text(part: object) -> str:
        return paragraph(part, indent=_INDENT) if isinstance(part, str) else str(part)

    return "\n\n".join("\n".join(map(text, section)) for section in sections if section)


def as_html(sections: Iterable[Section]) -> str:
    """Lines that follow each other share a paragraph."""
    html = []
    for section in sections:
        for is_text, parts in groupby(section, lambda part: isinstance(part, str)):
            if is_text:
                html.append(f"<p>{'<br>'.join(markup(str(line)) for line in parts)}</p>")
            else:
                html += [part._repr_html_() for part in parts if not isinstance(part, str)]
    return "".join(html)


class Tabular(ABC):
    """A base for results that have a table. A subclass gives `table`, and gains `to_frame`."""

    @abstractmethod
    def table(self) -> Table:
        """Return the figures as a table."""

    def to_frame(self, backend: str = "pandas") -> Any:
        """Return `table` as a frame of "pandas", "polars" or "pyarrow"."""
        return self.table().to_frame(backend)


class PrintableResult(Frozen, Tabular):
    """Prints as text and tables, and shows the same as HTML in a notebook.

    A result with a few lines above its table defines `_lines`, and `_status` for what it must
    admit at the end. Any other defines `_sections`.
    """

    def _lines(self) -> list[str]:
        return []

    def _status(self) -> list[str]:
        return []

    def _sections(self) -> Sequence[Section]:
        return [with_rows(self._lines(), self.table()), self._status()]

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())


def with_rows(lines: Section, table: Table, chosen: int | None = None) -> Section:
    """`lines`, and then `table` unless it is empty, with a mark at the `chosen` row."""
    return [*lines, grid_of(table, chosen)] if any(map(len, table.values())) else lines
