"""Finding the columns of text that is lined up with spaces."""

import re
from collections.abc import Sequence
from itertools import pairwise

from subsetry._core.text import split_words
from subsetry._files.cells import is_number

# A title above the names is a few lines at most.
_MOST_TITLE_LINES = 6
# Text lined up for the eye is never this wide, and the search costs time for each character.
_WIDEST_LINE = 2_000


def find_gutters(sample: Sequence[str]) -> list[int]:
    """Where to split lines whose cells are blank or hold spaces. Empty if words will do."""
    lines = [line.rstrip() for line in sample if line.strip()]
    counts = [len(split_words(line)) for line in lines]
    by_words = len(set(counts)) <= 1 or any('"' in line or "\t" in line for line in lines)
    if by_words or max(map(len, lines)) > _WIDEST_LINE:
        return []

    # A title runs across the gutters, so look for the top line that gives the most columns.
    tops = range(min(_MOST_TITLE_LINES, len(lines) - 2))
    choices = [_cuts(lines[top:]) for top in tops]
    usable = [cuts for cuts in choices if cuts and _separates(cuts, lines[len(lines) // 2 :])]
    return max(usable, key=len, default=[])


def _cuts(lines: Sequence[str]) -> list[int]:
    """Find the gutters that have a name on their right, taking the first line for the names."""
    marks = [" "] * max(map(len, lines))
    for line in lines:
        for word in re.finditer("[^ ]+", line):
            marks[word.start() : word.end()] = "x" * len(word[0])
    spans = [run.span() for run in re.finditer("x+", "".join(marks))]
    filled = [any(line[start:end].strip() for line in lines[1:]) for start, end in spans]
    cuts = []
    for position in range(1, len(spans)):
        start, end = spans[position]
        # A name of two words can overhang its values on either side.
        close = start - spans[position - 1][1] == 1
        overhang = close and not (filled[position] and filled[position - 1])
        if lines[0][start:end].strip() and not overhang:
            cuts.append(start - 1)
    return cuts


def _separates(cuts: list[int], lines: Sequence[str]) -> bool:
    """Whether no cell is left holding several numbers, as when the text is not lined up."""
    cells = (cell.split() for line in lines for cell in _slices(line, cuts))
    return not any(len(words) > 1 and all(map(is_number, words)) for words in cells)


def _slices(line: str, cuts: list[int]) -> list[str]:
    return [line[start:end].strip() for start, end in pairwise([0, *cuts, len(line)])]
