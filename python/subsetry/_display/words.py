"""Fitting text and names into a width, without ever cutting a word."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

from subsetry._common.formatting import printable

#: The columns of a terminal that a printed result may take.
WIDTH = 100

# A word of a name, with the separators after it. A point between digits separates nothing.
_WORD = re.compile(r"(?:[^\s_.:/\[(-]|(?<=\d)\.(?=\d))*[\s_.:/\[(-]*")
_GAP = "…"


def width(text: str) -> int:
    """The cells that `text` takes in a terminal: two for a wide character, none for an accent."""
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)
    return len(text) + wide - sum(map(bool, map(unicodedata.combining, text)))


def words(name: str) -> list[str]:
    """The pieces of `name` between which it may be broken. Joined, they give it back."""
    return [word for word in _WORD.findall(name) if word]


def filled(pieces: Iterable[str], room: int, *, indent: int = 0) -> list[str]:
    """Lines of `pieces`, with a space between them. Each line but the first is indented.

    A piece that no line can hold is broken between its words. A longer word sticks out.
    """
    lines: list[str] = []
    for piece in pieces:
        parts = words(piece) if width(piece) > room - indent else [piece]
        for place, part in enumerate(parts):
            joint = "" if place else " "
            if lines and width(f"{lines[-1]}{joint}{part}".rstrip()) <= room:
                lines[-1] += joint + part
            else:
                lines.append(" " * indent * bool(lines) + part)
    return [line.rstrip() for line in lines] or [""]


def paragraph(text: str, *, indent: int = 0) -> str:
    """`text`, broken at spaces if it is too wide."""
    if width(text) <= WIDTH:
        return text
    return "\n".join(filled(text.split(" "), WIDTH, indent=indent))


def shortened(names: Sequence[str], room: int) -> list[str]:
    """Printable forms of distinct `names` that are distinct too, and fit in `room` if they can.

    A long name loses whole words, first those that most other names share.
    """
    whole = [printable(name) for name in names]
    shared = Counter(word for name in whole for word in set(words(name)))
    short = [_within(name, room, shared) for name in whole]
    counts = Counter(short)
    return [one if counts[one] == 1 else name for one, name in zip(short, whole, strict=True)]


def _within(name: str, room: int, shared: Counter[str]) -> str:
    parts = words(name)
    kept, ends = list(parts), (0, len(parts) - 1)
    # Other things being equal, both ends stay.
    order = sorted(range(len(parts)), key=lambda place: (-shared[parts[place]], place in ends))
    for place in order[:-1]:
        if width(name) <= room:
            break
        kept[place] = _GAP
        name = re.sub(f"{_GAP}+", _GAP, "".join(kept))
    return name
