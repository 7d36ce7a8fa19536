"""Names and lists as they appear in messages and in terminals."""

import difflib
import html
from collections.abc import Iterable

# A longer list would bury the message that holds it.
_MOST_LISTED = 8
# A suggestion may differ in one letter of four: a slip of the hand, and not another name.
_LEAST_SIMILARITY = 0.75
_SPANS = {"year": 31_557_600, "day": 86_400, "hour": 3600, "minute": 60}


def printable(name: str) -> str:
    """Escape the characters that a terminal would obey instead of showing."""
    if name.isprintable():
        return name
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in name)


def markup(text: str) -> str:
    """Escape for HTML, and for notebooks, which read text between dollar signs as mathematics."""
    return html.escape(text).replace("$", "<span>$</span>")


def listing(names: Iterable[object]) -> str:
    """Quote names and join them, cutting a long list short."""
    quoted = [repr(name) for name in names]
    if len(quoted) > _MOST_LISTED:
        quoted[_MOST_LISTED - 1 :] = [f"{len(quoted) - _MOST_LISTED + 1} more"]
    return " and ".join(filter(None, [", ".join(quoted[:-1]), *quoted[-1:]]))


def counted(count: int, noun: str) -> str:
    """Write "1 row" or "2 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    """A rough span of time in words, such as "3 hours"."""
    for unit, length in _SPANS.items():
        if seconds >= 2 * length:
            return counted(round(float(f"{seconds / length:.2g}")), unit)
    return counted(max(1, round(seconds)), "second")


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return a sentence that helps with a name that is not among `known`."""
    folded = {other.casefold(): other for other in known}
    close = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=_LEAST_SIMILARITY)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    return f"The columns are {listing(folded.values())}." if folded else "There are no columns."
