"""Pieces of the messages about a file, safe to show on a terminal."""

import shlex
from collections.abc import Callable, Sequence
from contextvars import ContextVar

from subsetry._common import warnings
from subsetry._common.formatting import printable

# Characters and items. More would bury the message that holds them.
_LONGEST_QUOTE = 60
_LONGEST_LIST = 12

#: Rewords the flags in a warning, for a caller who is not at the command line.
wording: ContextVar[Callable[[str], str]] = ContextVar("wording", default=str)


def quote(text: str) -> str:
    """Quote a name or a cell, cut short if it is long."""
    if len(text) > _LONGEST_QUOTE:
        text = text[:_LONGEST_QUOTE] + "..."
    return f"'{printable(text)}'"


def listing(names: Sequence[str]) -> str:
    """Quote the first few names, and count the rest."""
    shown = ", ".join(map(quote, names[:_LONGEST_LIST]))
    rest = len(names) - _LONGEST_LIST
    return f"{shown} and {rest:,} more" if rest > 0 else shown


def place(name: str, number: int) -> str:
    """Say where a cell is in the file."""
    return f"Row {number}, column {quote(name)}"


def flag(name: str, value: str) -> str:
    """Spell a flag and its value so that they can be pasted into a shell."""
    if len(value) > _LONGEST_QUOTE:
        return name
    return f"{name} {shlex.quote(printable(value))}"


def warn(message: str) -> None:
    """Report a guess that was made about the file."""
    warnings.warn(wording.get()(message))
