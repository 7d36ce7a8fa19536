"""The layout of formatted cells, in a terminal and in a notebook."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import Literal

from subsetry._common.formatting import markup
from subsetry._display.words import WIDTH, filled, width

#: In the margin of the chosen row.
CHOSEN = ">"

# A list of names is wrapped to no less than this.
_NARROWEST_LIST = 30
_NARROWEST_KEY = 4
_CHOSEN_STYLE = "font-weight: bold; background: rgba(240, 170, 50, 0.25)"


@dataclass(frozen=True)
class Column:
    """A heading and printable cells. A cell that is a tuple may be wrapped between its items."""

    heading: str
    cells: Sequence[str | tuple[str, ...]]
    side: Literal["left", "right", "center"] = "left"
    #: The spaces before it, in a terminal.
    gap: int = 2
    is_chosen: bool = False

    @cached_property
    def _items(self) -> list[tuple[str, ...]]:
        return [(one,) if isinstance(one, str) else one for one in (self.heading, *self.cells)]

    @cached_property
    def natural(self) -> int:
        """Its width without any wrapping."""
        return max(width(" ".join(items)) for items in self._items)

    @cached_property
    def least(self) -> int:
        """Its width if every item stays whole."""
        longest = max(width(item) for items in self._items for item in items)
        return max(longest, min(self.natural, _NARROWEST_LIST))

    def lines(self, room: int) -> list[list[str]]:
        """The padded lines of the heading and of each cell."""

        def padded(line: str) -> str:
            spare = room - width(line)
            before = {"left": 0, "right": spare, "center": spare // 2}[self.side]
            return " " * before + line + " " * (spare - before)

        if self.natural <= room:
            return [[padded(" ".join(items))] for items in self._items]
        return [[padded(line) for line in filled(items, room)] for items in self._items]


@dataclass(frozen=True)
class Grid:
    """Columns of one length, and the position of the `chosen` row if there is one.

    Columns that a terminal cannot hold continue below, after the first `keys` columns again. If
    only long names in the first column are to blame, each gets a line to itself instead, unless
    the grid is `compact`.
    """

    columns: Sequence[Column]
    chosen: int | None = None
    keys: int = 1
    compact: bool = False

    @property
    def _room(self) -> int:
        return WIDTH - (0 if self.chosen is None else len(CHOSEN) + 1)

    @property
    def fits(self) -> bool:
        """Whether a terminal holds each row on one line."""
        return _span(self.columns, [column.natural for column in self.columns]) <= self._room

    def _blocks(self) -> Iterator[list[Column]]:
        keys = list(self.columns[: self.keys])
        block = keys
        for column in self.columns[self.keys :]:
            wider = [*block, column]
            # A name so long that it must be wrapped anyway leaves half of the line to the others.
            widths = [c.least if c.least < 0.8 * WIDTH else WIDTH // 2 for c in wider]
            if len(block) > len(keys) and _span(wider, widths) > self._room:
                yield block
                wider = [*keys, column]
            block = wider
        yield block

    def _widths(self, block: list[Column]) -> list[int]:
        widths = [column.least for column in block]
        if (spare := self._room - _span(block, widths)) < 0:
            widest = widths.index(max(widths))
            if block[widest].side == "left":
                widths[widest] = max(_NARROWEST_LIST, widths[widest] + spare)
            return widths
        for place, column in enumerate(block):
            added = min(spare, column.natural - widths[place])
            widths[place], spare = widths[place] + added, spare - added
        return widths

    def _text(self, block: list[Column]) -> Iterator[str]:
        widths = self._widths(block)
        gaps = ["", *(" " * column.gap for column in block[1:])]
        columns = [column.lines(room) for column, room in zip(block, widths, strict=True)]
        for row, cells in enumerate(zip(*columns, strict=False), -1):
            for place, parts in enumerate(zip_longest(*cells, fillvalue="")):
                mark = CHOSEN if row == self.chosen and not place else " "
                cut = zip(gaps, parts, widths, strict=True)
                line = "".join(gap + (part or " " * room) for gap, part, room in cut)
                yield (line if self.chosen is None else f"{mark} {line}").rstrip()

    def __str__(self) -> str:
        if not self.columns:
            return ""
        blocks, (first, *rest) = list(self._blocks()), self.columns
        if len(blocks) > 1 and first.side == "left" and not self.compact:
            room = self._room - _span(self.columns, [0, *(column.natural for column in rest)])
            if room >= max(_NARROWEST_KEY, width(first.heading)):
                return self._stacked(room)
        return "\n\n".join("\n".join(self._text(block)) for block in blocks)

    def _stacked(self, room: int) -> str:
        """The text, in which a first cell wider than `room` stands above the rest of its row."""
        first, *rest = self.columns
        names = [" ".join(items) for items in first._items[1:]]
        short = Column(first.heading, [name if width(name) <= room else "" for name in names])
        heading, *rows = str(Grid([short, *rest], self.chosen, compact=True)).split("\n")
        lines, margin = [heading], " " * (WIDTH - self._room)
        for name, row in zip(names, rows, strict=True):
            lines += [margin + one for one in filled([name], self._room)] * (width(name) > room)
            lines.append(row)
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        def element(row: int, column: Column, items: tuple[str, ...]) -> str:
            tag, style = (
                "th" if row < 0 else "td",
                f"text-align: {column.side}; padding: 0.2em 0.5em",
            )
            if column.side == "right" and row >= 0:
                # The spaces after a number line up its decimal point.
                style += "; font-family: ui-monospace, monospace; white-space: pre"
            if column.is_chosen or row == self.chosen:
                style += f"; {_CHOSEN_STYLE}"
            return f'<{tag} style="{style}">{markup(" ".join(items))}</{tag}>'

        columns = list(self.columns)
        if self.chosen is not None:
            marks = [CHOSEN * (row == self.chosen) for row in range(len(columns[0].cells))]
            columns.insert(0, Column("", marks))
        cells = [[element(r, c, items) for r, items in enumerate(c._items, -1)] for c in columns]
        rows = [f"<tr>{''.join(row)}</tr>" for row in zip(*cells, strict=False)]
        body = f"<thead>{''.join(rows[:1])}</thead><tbody>{''.join(rows[1:])}</tbody>"
        return f'<div style="overflow-x: auto; margin-bottom: 1em"><table>{body}</table></div>'


def _span(columns: Sequence[Column], widths: Sequence[int]) -> int:
    return sum(widths) + sum(column.gap for column in columns[1:])
