"""Reading dates as days since 1970-01-01, without a guess at the order of day and month."""

import datetime
import math
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from subsetry._common.types import Array
from subsetry._core.text import Cells
from subsetry._files.cells import BadCell, Tally, is_gap
from subsetry._files.messages import flag, quote
from subsetry._files.options import DATE_ORDERS, ReadOptions

#: So many different cells tell whether a column holds dates.
CELLS_JUDGED = 200

_EPOCH = datetime.datetime(1970, 1, 1)
_DAY = datetime.timedelta(days=1)
# POSIX's reading of a year of two digits.
_FIRST_SHORT_YEAR = 1969

# Not calendar.month_name, which follows the locale.
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], "sept" if name == "september" else name)
}
_NAMED = rf"(?P<month>{'|'.join(_MONTHS)})"
_DAY_OF_MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
# Without a day, a wider range of years would take in the numbers of parts and cases.
_YEAR = r"(?P<year>(?:1[6-9]|2[01])\d\d)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? )?"
_TIME = (
    r"(?:(?:[t :]|, )(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt|(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?)?"
)
_DAYS = (
    r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
    r"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?(?P<c>\d{4}|\d\d)",
    rf"{_DAY_OF_MONTH}[-/. ]{{0,2}}{_NAMED}[-/., ]{{0,2}}(?P<year>\d{{4}}|\d\d)",
    rf"{_NAMED}[-. ]{{1,2}}{_DAY_OF_MONTH}(?:, ?|[- ])(?P<year>\d{{4}})",
    rf"(?P<year>\d{{4}})[-/ ]{_NAMED}[-/ ]{_DAY_OF_MONTH}",
)
_PERIODS = (
    rf"{_YEAR}(?:m|[-/](?=\d\d))(?P<month>\d\d?)",
    rf"(?P<month>\d\d?)/{_YEAR}",
    rf"{_NAMED}[-. ]{{0,2}}{_YEAR}",
    rf"{_YEAR}[- ]{_NAMED}",
    rf"{_YEAR}[- ]?q(?P<quarter>[1-4])",
    rf"q(?P<quarter>[1-4])[-/ ]{_YEAR}",
)
_FORMS = [
    re.compile(form, re.IGNORECASE | re.ASCII)
    for form in [*(_WEEKDAY + day + _TIME for day in _DAYS), *_PERIODS]
]
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:|$)", re.ASCII)

_Parts = dict[str, str]


def holds_dates(cells: Sequence[str], options: ReadOptions) -> bool:
    """Whether most of a column's different `cells`, gaps aside, are dates in one order."""
    filled = [cell for cell in map(str.strip, cells[:CELLS_JUDGED]) if not is_gap(cell, options)]
    return bool(filled) and 2 * (~np.isnan(_days_of(filled))).sum(axis=0).max() > len(filled)


def dates_as_text(name: str) -> str:
    """The warning for a column of dates that is not read as such."""
    return (
        f"Column {quote(name)} holds dates. They are read as text, which loses any trend. Pass "
        f"--dates to read them as days since 1970-01-01, or {flag('--factor', name)} if they are "
        "categories."
    )


def times_as_days(name: str) -> str:
    """The warning for a column that the file itself marks as durations."""
    return f"Column {quote(name)} holds durations or times, which are read as numbers of days."


class DateReader:
    """Converts one column of dates, batch by batch. All its cells must fit one order."""

    def __init__(self, name: str, options: ReadOptions) -> None:
        self._name, self._options = name, options
        self._possible = np.array([options.date_order in (None, order) for order in DATE_ORDERS])
        #: The warning that the dates so far call for, if any.
        self.doubt: str | None = None

    @property
    def order(self) -> str | None:
        """The order of day and month, if the dates so far fit only one."""
        return DATE_ORDERS[self._possible.argmax()] if self._possible.sum() == 1 else None

    def read(self, cells: Cells, later: Callable[[], Iterable[Cells]] | None) -> Array:
        """Return days, with NaN in the gaps.

        If `cells` leave the order open, the `later` batches must settle it. Without `later`, the
        values are those of any order that fits.
        """
        tally = Tally(*cells.distinct())
        days, misfit = self._narrow(tally)
        if misfit is not None:
            raise BadCell(tally.first(misfit), self._no_date(tally.cells[misfit], days[misfit]))
        if later is not None and self._first_open(days) is not None:
            for more in later():
                _, misfit = self._narrow(Tally(*more.distinct()))
                if misfit is not None or self._first_open(days) is None:
                    break
            if (index := self._first_open(days)) is not None:
                raise BadCell(tally.first(index), self._ambiguous(tally.cells[index]))
        self.doubt = self.doubt or self._doubt_of_century(tally.cells[:CELLS_JUDGED])
        values: Array = days[tally.codes, self._possible.argmax()]
        return values

    def _narrow(self, tally: Tally) -> tuple[Array, int | None]:
        """Rule out orders, up to the first cell that fits none of the rest, if there is one."""
        cells = [cell.strip() for cell in tally.cells]
        gaps = np.array([is_gap(cell, self._options) for cell in cells])
        days = _days_of(cells)
        days[gaps] = math.nan
        left = np.logical_and.accumulate(
            np.vstack([self._possible, ~np.isnan(days) | gaps[:, None]])
        )
        count = int(left.any(axis=1).sum()) - 1
        self._possible = left[count]
        return days, None if count == len(cells) else count

    def _first_open(self, days: Array) -> int | None:
        """The first cell whose value depends on which of the possible orders is meant."""
        differ = np.ptp(days[:, self._possible], axis=1) > 0
        return int(differ.argmax()) if differ.any() else None

    def _orders(self) -> list[str]:
        return [order for order, left in zip(DATE_ORDERS, self._possible, strict=True) if left]

    def _ambiguous(self, cell: str) -> str:
        flags = " or ".join(f"--date-order {order}" for order in self._orders())
        return (
            f"the order of day, month and year in {quote(cell.strip())} is not clear, and no other "
            f"row shows it. Pass {flags}."
        )

    def _no_date(self, cell: str, days: Array) -> str:
        order = "" if np.isnan(days).all() else f" in the order {' or '.join(self._orders())}"
        return (
            f"{quote(cell.strip())} is not a date{order}. Correct it, or pass "
            f"{flag('--na', cell.strip())} to read it as missing, or "
            f"{flag('--factor', self._name)} if the column holds categories."
        )

    def _doubt_of_century(self, cells: Sequence[str]) -> str | None:
        for parts in filter(None, map(_parts_of, map(str.strip, cells))):
            if len(parts.get("c") or parts["year"]) == 2:
                return (
                    f"Column {quote(self._name)} has years of two digits, which are read as "
                    f"{_FIRST_SHORT_YEAR} to {_FIRST_SHORT_YEAR + 99}. Write others in full."
                )
        return None


def _days_of(cells: Sequence[str]) -> Array:
    """For each cell, its value in each of `DATE_ORDERS`, or NaN."""
    return np.array([_readings(cell) for cell in cells]).reshape(-1, len(DATE_ORDERS))


def _readings(cell: str) -> list[float]:
    if _ISO.match(cell):
        try:
            moment = datetime.datetime.fromisoformat(cell)
        except ValueError:
            pass
        else:
            epoch = _EPOCH.replace(tzinfo=datetime.UTC) if moment.tzinfo else _EPOCH
            return [_in_days(moment - epoch)] * len(DATE_ORDERS)
    if (parts := _parts_of(cell)) is None:
        return [math.nan] * len(DATE_ORDERS)
    if "a" not in parts:
        return [_days(parts)] * len(DATE_ORDERS)
    a, b, c = parts["a"], parts["b"], parts["c"]
    # Nobody writes the month first with points and a short year, but times look like that.
    clock = parts["mark"] == "." and len(c) == 2
    return [
        _days(parts | {"day": a, "month": b, "year": c}),
        math.nan if clock else _days(parts | {"month": a, "day": b, "year": c}),
        _days(parts | {"year": a, "month": b, "day": c}) if len(a) == len(c) == 2 else math.nan,
    ]


def _parts_of(cell: str) -> _Parts | None:
    for form in _FORMS:
        if found := form.fullmatch(cell):
            return {name: text.lower() for name, text in found.groupdict().items() if text}
    return None


def _days(parts: _Parts) -> float:
    """A month or a quarter stands for its first day. NaN if there is no such date."""
    year, hour = int(parts["year"]), int(parts.get("hour", 0))
    if len(parts["year"]) == 2:
        year = _FIRST_SHORT_YEAR + (year - _FIRST_SHORT_YEAR) % 100
    if "quarter" in parts:
        month = 3 * int(parts["quarter"]) - 2
    else:
        month = _MONTHS.get(parts["month"]) or int(parts["month"])
    if "half" in parts and hour <= 12:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    seconds = float(parts.get("second", "0").replace(",", "."))
    ahead = 60 * int(parts.get("hours", 0)) + int(parts.get("minutes", 0))
    try:
        moment = datetime.datetime(
            year, month, int(parts.get("day", 1)), hour, int(parts.get("minute", 0)), int(seconds)
        )
    except ValueError:
        return math.nan
    ahead = -ahead if parts.get("sign") == "-" else ahead
    return _in_days(moment - _EPOCH + datetime.timedelta(seconds=seconds % 1, minutes=-ahead))


def _in_days(span: datetime.timedelta) -> float:
    return span.days + span % _DAY / _DAY
