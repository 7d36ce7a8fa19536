"""From an Excel workbook to a table."""

import datetime
import re
import zipfile
import zlib
from typing import IO, Any, NamedTuple

from subsetry._common.formatting import printable
from subsetry._common.optional_imports import require
from subsetry._core.text import is_blank
from subsetry._files.blank_rows import BlankRows
from subsetry._files.cells import is_number
from subsetry._files.dates import times_as_days
from subsetry._files.layout import table_of_rows
from subsetry._files.limits import MAX_SHEET_BYTES, check_width
from subsetry._files.messages import listing, quote, warn
from subsetry._files.names import find
from subsetry._files.options import ReadOptions
from subsetry._files.rows import Row
from subsetry._files.sheet_xml import prepared, too_large
from subsetry._files.table import FileTable
from subsetry.errors import InputError

# The error cells of the formats other than xlsx.
_ERRORS = {
    "Div0": "#DIV/0!",
    "NA": "#N/A",
    "Name": "#NAME?",
    "Null": "#NULL!",
    "Num": "#NUM!",
    "Ref": "#REF!",
}
# What zipfile raises depends on where an archive is damaged.
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError)
# A sheet that holds a table shows numbers within this many rows, whatever notes come first.
_ROWS_JUDGED = 100
# A duration is stored as a date, counted from 1900 or 1904. None reaches the middle of the century.
_EARLY_DATE = r"^(18\d|19[0-4])\d-\d\d-\d\d \d\d:"
_DAY = datetime.timedelta(days=1)


class _Sheet(NamedTuple):
    rows: list[Row]
    #: The positions of the columns of durations or times of day.
    timed: list[int]


def read_workbook(stream: IO[bytes], options: ReadOptions) -> FileTable:
    """Read the chosen sheet, or the first visible one that holds a table."""
    purpose = "Reading an Excel workbook"
    fastexcel = require("fastexcel", extra="files", purpose=purpose)
    require("pyarrow", extra="files", purpose=purpose)
    if stream.seek(0, 2) > MAX_SHEET_BYTES:
        raise too_large()
    stream.seek(0)
    data = stream.read()
    try:
        book = fastexcel.read_excel(prepared(data) if data.startswith(b"PK") else data)
        sheet = _choose_sheet(book, options)
    except InputError:
        raise
    except (fastexcel.FastExcelError, *_ZIP_ERRORS) as error:
        reason = printable(str(error).partition("\n")[0])
        raise InputError(
            f"The file is damaged, locked with a password or not an Excel workbook ({reason})."
        ) from None
    blanks, filled = BlankRows(), {row.number for row in sheet.rows}
    blanks.lines.extend((at, b",") for at in range(1, max(filled, default=0)) if at not in filled)
    doubts = dict.fromkeys(sheet.timed, times_as_days)
    return table_of_rows(iter(sheet.rows), options, doubts=doubts, blanks=blanks)


def _choose_sheet(book: Any, options: ReadOptions) -> _Sheet:
    names: list[str] = book.sheet_names
    decimal = options.decimal or "."
    if options.sheet is not None:
        return _read_sheet(book, find(options.sheet, names, "--sheet", kind="sheet"), decimal)
    if len(names) == 1:
        return _read_sheet(book, names[0], decimal)
    for name in names:
        if book.load_sheet(name, n_rows=0).visible != "visible":
            continue
        sheet = _read_sheet(book, name, decimal)
        top = [row.cells for row in sheet.rows[:_ROWS_JUDGED] if len(row.cells) > 1]
        if sum(any(map(is_number, cells)) for cells in top) > 1:
            warn(f"Read sheet {quote(name)} of {listing(names)}. Pass --sheet to read another.")
            return sheet
    raise InputError(f"No visible sheet holds a table. Pass --sheet with one of {listing(names)}.")


def _read_sheet(book: Any, name: str, decimal: str) -> _Sheet:
    """Spell each cell as text, so that a sheet follows the same rules as a CSV file.

    fastexcel gives a column one type. As text it rounds numbers to nine decimals, and as floats
    it converts text too. As booleans it converts numbers but no text, which tells the two apart.
    """
    sheet = _load(book, name, "string")
    if sheet.width == 0:
        return _Sheet([], [])
    check_width(sheet.width, f"Sheet {quote(name)}")
    texts, errors = sheet.to_arrow_with_errors()
    views = [_load(book, name, dtype).to_arrow().columns for dtype in ("float", "boolean")]
    times = _times(book, name, texts.columns)
    columns = []
    for position, column in enumerate(zip(texts.columns, *views, strict=True)):
        words, numbers, stored = (view.to_pylist() for view in column)
        numbers = [None if mark is None else x for x, mark in zip(numbers, stored, strict=True)]
        for row, days in times.get(position, {}).items():
            numbers[row] = days
        columns.append([_spell(*cell, decimal) for cell in zip(words, numbers, strict=True)])
    for error in errors.errors if errors else []:
        row, position = error.position
        kind = re.search(r"Error\((\w+)\)", error.detail)
        columns[position][row] = _ERRORS.get(kind[1] if kind else "", "#VALUE!")
    rows = enumerate(map(list, zip(*columns, strict=True)), 1)
    return _Sheet([Row(number, cells) for number, cells in rows if not is_blank(cells)], [*times])


def _load(book: Any, name: str, dtype: str) -> Any:
    return book.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype)


def _times(book: Any, name: str, texts: list[Any]) -> dict[int, dict[int, float]]:
    """For each column of durations or times of day, the days in each row that has one."""
    compute = require("pyarrow.compute", extra="files", purpose="Reading an Excel workbook")
    early = [
        position
        for position, column in enumerate(texts)
        if compute.any(compute.match_substring_regex(column, _EARLY_DATE)).as_py()
    ]
    spans = _load(book, name, "duration").to_arrow().columns if early else []
    found = {}
    for position in early:
        cells = enumerate(spans[position].to_pylist())
        if not (days := {row: span / _DAY for row, span in cells if span is not None}):
            continue
        # No date comes before day 1. Otherwise only the format tells, which decides a cell's type.
        if min(days.values()) >= 1:
            row = book.load_sheet(name, header_row=None, skip_rows=min(days), n_rows=1)
            if row.selected_columns[position].dtype != "duration":
                continue
        found[position] = days
    return found


def _spell(text: str | None, number: float | None, decimal: str) -> str:
    if number is None or text in ("true", "false"):
        return (text or "").replace("\0", "").removesuffix(" 00:00:00")
    digits = repr(number).removesuffix(".0")
    # A fourth decimal keeps a stored 1.234 from ever being taken for thousands.
    if digits[-4:-3] == "." and 1 <= abs(number) < 1000:
        digits += "0"
    return digits.replace(".", decimal)
