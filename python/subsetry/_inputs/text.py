"""Whether a column of text was meant to be something else: numbers, or dates.

It is judged by the count of each of its levels, which the blocks of a stream can add up.
"""

import re
from collections.abc import Collection, Mapping

from subsetry._common.formatting import listing
from subsetry._common.warnings import warn

Counts = Mapping[str, int]

# With a decimal point, and with a decimal comma.
_NOTATIONS = [
    re.compile(
        rf"""\(? [-+\u2212]? [$€£¥₹]? [ ]? -? (?= [{mark}]? \d )
        (?: \d{{1,3}} (?: [{thousands}'\s]\d{{3}} )+ | \d* ) (?: [{mark}]\d* )? (?: [eE][-+]?\d+ )?
        (?: \s? [%$€£] )? \)?""",
        re.VERBOSE,
    )
    for mark, thousands in (".,", ",.")
]
_DAY, _MONTH = r"(?:0?[1-9]|[12]\d|3[01])", r"(?:0?[1-9]|1[0-2])"
_MONTH_NAME = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DATE = re.compile(
    rf"""(?: \d{{4}} [-/.] {_MONTH} [-/.] {_DAY}
        | (?:1[89]|2[01])\d\d (?: [-/]{_MONTH} | [- ]?Q[1-4] )
        | {_DAY} [-/] {_DAY} [-/] (?:\d\d){{1,2}} | {_DAY} \. {_DAY} \. \d{{4}} | {_MONTH} / \d{{4}}
        | (?: {_DAY} [-/ ]? )? {_MONTH_NAME} [-/ ]? (?: {_DAY} ,? [ ] )? (?:\d\d){{1,2}}
    ) (?: [T ] \d\d?:\d\d .{{0,25}} )?""",
    re.VERBOSE | re.IGNORECASE,
)
# Among numbers these can only be gaps.
_GAPS = frozenset(["", "?", ".", "na", "n/a", "#n/a", "<na>", "nan", "null", "\\n"])
# A factor such as 1, 2 and "3+" has few numbers.
_MOST_NUMERIC_LEVELS = 5
# Two dates make one indicator, which fits as their trend would.
_FEWEST_DATES = 3


def not_numbers(cells: Collection[str]) -> list[str]:
    """Those that are no numbers as a spreadsheet shows them, in the notation that suits most."""
    each = ([cell for cell in cells if not way.fullmatch(cell.strip())] for way in _NOTATIONS)
    return min(each, key=len)


def _words_among_numbers(counts: Counts) -> list[str] | None:
    """The levels that are not numbers, or None if the column was not meant to be numbers.

    The rule is the one for a file. Most cells are numbers, or most of the distinct values are.
    """
    others = not_numbers(counts)
    words = [level for level in others if level.strip().casefold() not in _GAPS]
    distinct, n_numbers = len(counts) - len(others), sum(counts.values())
    n_numbers -= sum(counts[level] for level in others)
    most_cells = n_numbers >= max(1, sum(counts[word] for word in words))
    return others if most_cells or distinct > max(_MOST_NUMERIC_LEVELS, len(words)) else None


def stray_words(counts: Counts, *, or_factor: bool = True) -> list[str]:
    """The faulty cells of a column of numbers. With `or_factor`, a plausible factor has none."""
    if not (words := _words_among_numbers(counts)):
        return []
    is_few = len(counts) - len(words) <= _MOST_NUMERIC_LEVELS
    plausible = is_few and _GAPS.isdisjoint(word.strip().casefold() for word in words)
    return [] if or_factor and plausible else words


def are_dates(counts: Counts) -> bool:
    """Whether most cells are dates."""
    dates = [level for level in counts if _DATE.fullmatch(level.strip())]
    return 2 * sum(counts[level] for level in dates) > sum(counts.values())


def warn_of_misreading(name: str, counts: Counts) -> None:
    """Warn of text that becomes a factor although it reads as numbers or as dates."""
    outcome = f"and is used as a factor of {len(counts):,} levels ({listing(list(counts)[:3])}"
    outcome += " among them)" if len(counts) > 3 else ")"
    keep = "If a factor is meant, make the column categorical, or write C(...) in a formula."
    if (words := _words_among_numbers(counts)) is not None:
        beside = f" beside {listing(words)}" if words else ""
        warn(
            f"Column {name!r} holds numbers as text{beside}, {outcome}. Convert it to numbers, "
            f"as pandas.to_numeric does. {keep}"
        )
    elif len(counts) >= _FEWEST_DATES and are_dates(counts):
        warn(
            f"Column {name!r} holds dates as text, {outcome}, so a trend is lost. Convert it to "
            f"dates, as pandas.to_datetime does, which count as days. {keep}"
        )
