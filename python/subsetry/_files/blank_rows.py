"""The rows without any value, which a fit leaves out and a prediction keeps in their places."""

import re
from collections import deque
from collections.abc import Collection, Iterator

import numpy as np

from subsetry._core.text import Cells, is_decoration
from subsetry._files.columns import Part

_LINE_END = re.compile(r"\r\n?|\n")


class BlankRows:
    """Notes the rows that a reader passes over, and puts them back as rows of empty cells.

    A line with nothing on it is a row only in a file of one column, and only above some other row.
    """

    def __init__(self) -> None:
        #: The number of each, ascending, and its text without padding.
        self.lines: deque[tuple[int, bytes]] = deque()

    def watch(self, stretches: Iterator[bytes], delimiter: str) -> Iterator[bytes]:
        """Pass on the `stretches` of whole lines, and note those that may be blank."""
        marks = "|".join(map(re.escape, ["\u2013", "\u2014", "\xa0", delimiter])).encode()
        blank, number = re.compile(rb'\n((?:[ \t"-]|%b)*+)(?=\n)' % marks), 1
        for stretch in filter(None, stretches):
            text = stretch.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            text, done = b"\n%b\n" % text.removesuffix(b"\n"), 0
            for found in blank.finditer(text):
                number, done = number + text.count(b"\n", done, found.start()), found.start()
                if not is_decoration(found[1]):
                    self.lines.append((number, found[1].strip(b" ")))
            number += text.count(b"\n", done) - 1
            yield stretch

    def restored(
        self, parts: Iterator[Part], top: int, width: int, skipped: Collection[int], *, spans: bool
    ) -> Iterator[Part]:
        """The `parts` with the blank rows below row `top`.

        If a row `spans` a line for each in its cells, a blank line may be part of a quoted cell.
        """

        def taken(limit: float) -> list[tuple[int, bytes]]:
            found = []
            while self.lines and self.lines[0][0] <= limit:
                number, text = line = self.lines.popleft()
                is_rule = number == top + 1 and b"---" in text
                if number > done and number not in skipped and (text or width == 1) and not is_rule:
                    found.append(line)
            return found

        def last_line(part: Part, row: int) -> int:
            ends = (len(_LINE_END.findall(cells[row])) for cells in part.data if spans)
            return int(part.numbers[row]) + sum(ends)

        done = top
        for part in parts:
            numbers = [number for number, _ in taken(part.numbers[-1])]
            above = (np.searchsorted(part.numbers, numbers, side="right") - 1).tolist()
            pairs = zip(numbers, above, strict=True)
            blanks = [number for number, row in pairs if row < 0 or number > last_line(part, row)]
            done = last_line(part, len(part.numbers) - 1)
            yield _with_rows(part, blanks) if blanks else part
        rest = taken(np.inf)
        while rest and not rest[-1][1]:
            rest.pop()
        if rest:
            yield Part(
                np.array([number for number, _ in rest]), [Cells.of([""] * len(rest))] * width
            )


def _with_rows(part: Part, numbers: list[int]) -> Part:
    places = np.searchsorted(part.numbers, numbers)

    def widened(cells: Cells) -> Cells:
        texts, codes = cells.distinct()
        return Cells.of(np.array([*texts, ""], object)[np.insert(codes, places, -1)].tolist())

    return Part(np.insert(part.numbers, places, numbers), list(map(widened, part.data)))
