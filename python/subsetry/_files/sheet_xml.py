"""A look at the sheets of an xlsx file, for what fastexcel would abort on, refuse or be slow at."""

import io
import re
import shutil
import zipfile
from collections.abc import Iterator
from typing import IO

from subsetry._files.limits import MAX_SHEET_BYTES, MAX_SHEET_CELLS
from subsetry.errors import InputError

# Tags may have the prefix of a namespace.
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\b[^<>]*? r="([A-Z]{1,3})(\d{1,9})"[^<>]*(?<!/)>')
_ERROR_CELL = re.compile(rb"""(<(?:\w+:)?c\b[^<>]*?\st=["'])e(?=["'])""")
_NUMBERED_ROW = re.compile(rb"""<(?:\w+:)?row\b[^<>]*?\sr=["']""")
# How the tags of a value and of inline text end. Sought as bytes, these are found at once.
_VALUE_ENDS = (b"v>", b"is>")
# A sheet is scanned in pieces, since it can unpack to gigabytes.
_PIECE_BYTES = 1 << 18
# Longer than a cell's tag. A piece in which no row begins is cut at a tag within this reach.
_LONGEST_TAG = 1 << 12


def prepared(data: bytes) -> bytes:
    """Refuse a workbook that would not fit in memory, and rewrite one that needs it.

    Error cells become text, since fastexcel takes those of newer Excels, such as #SPILL!, for
    damage. Long runs of empty rows go, since it would parse them at each of several loads.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_SHEET_BYTES:
            raise too_large()
        names = list(dict.fromkeys(archive.namelist()))
        sheets = [name for name in names if "worksheets/" in name and name.endswith(".xml")]
        flawed = [name for name in sheets if _check(archive, name)]
        if not flawed:
            return data
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as mended:
            for name in names:
                with archive.open(name) as member, mended.open(name, "w") as target:
                    if name not in flawed:
                        shutil.copyfileobj(member, target)
                        continue
                    target.writelines(map(_without_errors, filter(None, _pieces(member))))
        return copy.getvalue()


def too_large() -> InputError:
    return InputError(
        f"The workbook unpacks to more than the limit of {MAX_SHEET_BYTES:,} bytes. "
        "Save the table as CSV or Parquet."
    )


def _check(archive: zipfile.ZipFile, name: str) -> bool:
    """Refuse a sheet that reaches too far, and say whether it needs rewriting."""
    # A sheet's stated size counts formatted cells too, so the filled ones are looked for.
    columns, height, flawed = {b""}, 0, False
    with archive.open(name) as sheet:
        for piece in _pieces(sheet):
            if piece is None:
                flawed = True
                continue
            flawed = flawed or _without_errors(piece) != piece
            cells = _FILLED_CELL.findall(piece)
            columns.update(letters for letters, _ in cells)
            height = max([height, *(int(row) for _, row in cells)])
    letters = max(columns, key=lambda letters: (len(letters), letters)).decode()
    width = sum((ord(letter) - 64) * 26**power for power, letter in enumerate(letters[::-1]))
    if width * height > MAX_SHEET_CELLS:
        raise InputError(
            f"A sheet reaches to column {letters} and row {height}, and the limit is "
            f"{MAX_SHEET_CELLS:,} cells. Delete stray cells, or save the table as CSV."
        )
    return flawed


def _pieces(sheet: IO[bytes]) -> Iterator[bytes | None]:
    """Cut a sheet between tags, and if possible between rows.

    None stands for whole rows without a value. They can go, since the next row states its number.
    """
    held, at_row = b"", False
    while more := sheet.read(_PIECE_BYTES):
        text = held + more
        row = _last_row(text)
        cut = row or max(text.rfind(b"<", -_LONGEST_TAG), 0) or len(text)
        piece, held = text[:cut], text[cut:]
        yield None if at_row and row and not any(end in piece for end in _VALUE_ENDS) else piece
        at_row = bool(row)
    yield held


def _last_row(text: bytes) -> int:
    """Where the last row that states its number begins, or 0."""
    end = len(text)
    while (end := text.rfind(b"row ", 0, end)) > 0:
        start = text.rfind(b"<", max(0, end - _LONGEST_TAG), end)
        if start > 0 and _NUMBERED_ROW.match(text, start):
            return start
    return 0


def _without_errors(piece: bytes) -> bytes:
    suspect = b't="e"' in piece or b"t='e'" in piece
    return _ERROR_CELL.sub(rb"\1str", piece) if suspect else piece
