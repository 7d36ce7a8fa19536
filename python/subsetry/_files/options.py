"""What the user can say about a file that does not speak for itself."""

from dataclasses import dataclass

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
