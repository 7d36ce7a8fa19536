"""What the user can say about a file that does not speak for itself."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self

from subsetry._files.names import tidy

DATE_ORDERS = ("dmy", "mdy", "ymd")


def is_delimiter(text: str) -> bool:
    """Whether `text` is one character that can stand between cells. A lone surrogate is none."""
    return len(text) == 1 and text not in '"\r\n' and not "\ud800" <= text <= "\udfff"


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """One field for each file flag of the command line. None means: find out from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    """One character. A space stands for any run of spaces and tabs."""
    decimal: str | None = None
    sheet: str | None = None
    header: bool = True
    header_row: int | None = None
    skip_rows: tuple[int, ...] = ()
    row_names: bool | None = None
    na: tuple[str, ...] = ()
    default_na: bool = True
    factors: tuple[str, ...] = ()
    na_in: tuple[tuple[str, str], ...] = ()
    """Pairs of a column's name and what marks a gap in that column alone."""
    keep_levels: tuple[str, ...] = ()
    """What is a category among text, although it marks a gap among numbers."""
    dates: bool = False
    date_order: str | None = None
    value_labels: bool = True
    catalog: str | None = None

    @property
    def reads_dates(self) -> bool:
        return self.dates or self.date_order is not None


@dataclass(frozen=True)
class Wanted:
    """How a saved model wants one column read, beyond the options for the whole file."""

    factor: bool = False
    na: tuple[str, ...] = ()
    dates: bool = False
    date_order: str | None = None
    #: Levels that only their padding tells from others. A cell that is one of them is not tidied.
    spellings: frozenset[str] = frozenset()
    #: Whether it is only passed on. Its text then stays, and only an empty cell is a gap.
    verbatim: bool = False


@dataclass(frozen=True, kw_only=True)
class ModelOptions(ReadOptions):
    """The options for a file of rows to predict.

    A row without any value keeps its place in such a file, and it may have no rows at all.
    """

    #: Columns that the file should have. They show its delimiter and its header.
    names: frozenset[str]
    #: From the names in the file to how some of its columns are to be read.
    wanted: Callable[[Collection[str]], Mapping[str, Wanted]]
    #: In the options of one column, its own entry.
    own: Wanted = Wanted()

    def is_header(self, cells: Iterable[str]) -> bool:
        return bool(self.names) and self.names.issubset(map(tidy, cells))

    def for_column(self, own: Wanted) -> Self:
        if own.verbatim:
            return replace(self, own=own, na=(), default_na=False)
        order = self.date_order or own.date_order
        dates = self.dates or own.dates
        return replace(self, own=own, na=(*self.na, *own.na), dates=dates, date_order=order)


def wanted_of(options: ReadOptions) -> Wanted:
    """What a model wants of the column that has these options."""
    return options.own if isinstance(options, ModelOptions) else Wanted()
