"""Workbooks and Parquet files read as the values that were written."""

import datetime
import decimal
import io
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

import subsetry as ss
from subsetry._files import sheet_xml
from subsetry._files.source import read_table
from subsetry.errors import InputError, MissingExtraError, SubsetryWarning
from tests.support.file_cases import read, run

ROWS = [
    ["x", "site", "ok"],
    [1.234, "a", True],
    [1e-12, "b", False],
    [0.123456789012345, "a", True],
]
COLUMNS = {name: list(values) for name, *values in zip(*ROWS, strict=True)}


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return write


@pytest.fixture
def parquet(tmp_path):
    def write(**columns):
        pq.write_table(pa.table(columns), tmp_path / "data.parquet")
        return tmp_path / "data.parquet"

    return write


def test_a_sheet_keeps_every_digit(workbook):
    assert read(workbook(data=ROWS)) == COLUMNS


def test_a_table_may_stand_anywhere_below_a_title(workbook):
    assert read(workbook(data=[[], ["Trial 7"], [], *([None, *row] for row in ROWS)])) == COLUMNS


def test_numbers_stored_as_text_are_numbers(workbook):
    assert read(workbook(data=[["x", "y"], [" 1.5", 1], [2.5, "2"]])) == {
        "x": [1.5, 2.5],
        "y": [1, 2],
    }


@pytest.mark.parametrize("cell", ["oops", "#DIV/0!", datetime.date(2024, 3, 1), True])
def test_a_bad_cell_has_the_row_number_of_the_sheet(workbook, cell):
    path = workbook(data=[[], [], [None, "x", "y"], [None, 1, 2], [None, 3, cell], [None, 5, 6]])
    with pytest.raises(InputError, match="Row 5, column 'y'"):
        read(path)


def test_choice_of_sheet(workbook):
    path = workbook(notes=[["Read me"]], first=ROWS, second=[["z", "y"], [1, 2]])
    with pytest.warns(SubsetryWarning, match="'first'.*--sheet"):
        assert read(path) == COLUMNS
    assert read(path, sheet="Second") == {"z": [1], "y": [2]}
    with pytest.raises(InputError, match="no sheet 'third'"):
        read(path, sheet="third")


def test_a_stray_cell_far_away_is_refused(workbook):
    path = workbook(data=ROWS)
    book = openpyxl.load_workbook(path)
    book["data"]["XFD1000000"] = 1
    book.save(path)
    with pytest.raises(InputError, match="column XFD and row 1000000"):
        read(path)


def test_parquet_types(parquet):
    path = parquet(
        x=[0.1 + 0.2, None, 3.0],
        count=pa.array([1, 2, 3], pa.int8()),
        price=[decimal.Decimal(text) for text in ("1.234", "0.1", "7")],
        ok=[True, False, True],
        site=["a", None, "a"],
        grade=pa.array(["1", "2", "1"]).dictionary_encode(),
    )
    assert read(path) == {
        "x": [0.1 + 0.2, None, 3],
        "count": [1, 2, 3],
        "price": [1.234, 0.1, 7],
        "ok": [True, False, True],
        "site": ["a", None, "a"],
        "grade": ["1", "2", "1"],
    }


@pytest.mark.parametrize("name", [None, "patient"])
def test_the_index_of_pandas_is_not_a_column(tmp_path, name):
    pd.DataFrame(COLUMNS, index=pd.Index([7, 3, 9], name=name)).to_parquet(
        tmp_path / "data.parquet"
    )
    assert read(tmp_path / "data.parquet") == COLUMNS


def test_parquet_faults(parquet):
    with pytest.raises(InputError, match="Row 2, column 'x'"):
        read(parquet(y=[1, 2, 3], x=["1.5", "oops", "2"]))
    with pytest.raises(InputError, match=r"'x' holds list.*--exclude x"):
        read(parquet(y=[1, 2], x=[[1], [2]]))


def test_the_content_tells_the_format(workbook, parquet):
    for path in workbook(data=ROWS), parquet(**COLUMNS):
        assert read(path.rename(path.with_name("data.csv"))) == COLUMNS


def test_a_file_cut_short_is_called_damaged(workbook, parquet):
    for path in workbook(data=ROWS), parquet(**COLUMNS):
        path.write_bytes(path.read_bytes()[:-100])
        with pytest.raises(InputError, match="damaged"):
            read(path)


@pytest.mark.parametrize("text", [b"Oslo", b"town"])
def test_damaged_text_in_parquet(tmp_path, text):
    path = tmp_path / "data.parquet"
    table = pa.table({"town": ["Oslo"], "y": [1]})
    pq.write_table(table, path, compression="none", store_schema=False)
    path.write_bytes(path.read_bytes().replace(text, b"\xff" * 4))
    with pytest.raises(InputError, match="damaged"):
        read(path)


def test_only_these_formats_need_the_extra(workbook, parquet, tmp_path, monkeypatch):
    paths = workbook(data=ROWS), parquet(**COLUMNS)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    monkeypatch.setitem(sys.modules, "fastexcel", None)
    for path in paths:
        with pytest.raises(MissingExtraError, match="'files' extra"):
            read(path)
    (tmp_path / "data.csv").write_text("x,y\n1,2\n")
    assert read(tmp_path / "data.csv") == {"x": [1], "y": [2]}


@pytest.mark.parametrize("dtype", [np.float16, np.float32])
def test_a_missing_code_is_rounded_as_the_column_was(parquet, dtype):
    path = parquet(x=np.array([1.5, -99.9, 0.1], dtype), wide=[1.5, -99.9, float(dtype(-99.9))])
    assert read(path, na=("-99.9", "0.1", "1e300")) == {
        "x": [1.5, None, None],
        "wide": [1.5, None, float(dtype(-99.9))],
    }


@pytest.mark.parametrize("names", [["patient", "visit"], [None, None], ["patient", None]])
def test_every_level_of_an_index_is_left_out(tmp_path, names):
    index = pd.MultiIndex.from_arrays([[7, 7, 9], [1, 2, 1]], names=names)
    pd.DataFrame(COLUMNS, index=index).to_parquet(path := tmp_path / "data.parquet")
    assert read(path) == COLUMNS
    assert len(read(path, row_names=False)) == 5
    assert run(f"best {path} -y x").stderr.count("labels the rows") == 2
    table = pq.read_table(path)
    pq.write_table(table.select([4, 0, 3, 1, 2]), path)
    assert ss.Factorization.from_file(path, "x").names == ("site[b]", "ok")


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
@pytest.mark.parametrize(
    ("cells", "days"),
    [
        ([datetime.timedelta(hours=hours) for hours in (6, 30, 0)], [0.25, 1.25, 0]),
        ([datetime.timedelta(days=days) for days in (400, 2.5, 3000)], [400, 2.5, 3000]),
        ([datetime.time(hour) for hour in (6, 12, 18)], [0.25, 0.5, 0.75]),
    ],
)
def test_durations_in_a_sheet_are_days(tmp_path, epoch, cells, days):
    book = openpyxl.Workbook()
    book.epoch = epoch
    for row in [], [], [None, "x", "took", "born"]:
        book.active.append(row)
    for x, cell in enumerate(cells):
        book.active.append([None, x / 2, cell, datetime.date(1920, 1, 1 + x)])
    book.save(path := tmp_path / "data.xlsx")
    with pytest.warns(SubsetryWarning, match="'took' holds durations"):
        columns = read(path, dates=True)
    first = (datetime.date(1920, 1, 1) - datetime.date(1970, 1, 1)).days
    assert (columns["took"], columns["born"]) == (days, [first, first + 1, first + 2])


@pytest.mark.parametrize("unit", ["s", "ns"])
def test_durations_in_parquet_are_days(parquet, unit):
    spans = [datetime.timedelta(hours=-6), None, datetime.timedelta(hours=30)]
    with pytest.warns(SubsetryWarning, match="'took' holds durations"):
        assert read(parquet(took=pa.array(spans, pa.duration(unit)))) == {
            "took": [-0.25, None, 1.25]
        }


def rewrite_sheet(path, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert old in members["xl/worksheets/sheet1.xml"]
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data.replace(old, new) if "worksheets/" in name else data)


@pytest.mark.parametrize("error", ["#SPILL!", "#CALC!", "#EXTERNAL!", "#GETTING_DATA", "#VALUE!"])
@pytest.mark.parametrize("other", [2.5, "north"])
def test_an_error_cell_matters_only_if_its_column_is_used(workbook, error, other):
    path = workbook(data=[["x", "note", "y"], [1, other, 2], [3, "#REF!", 5], [4, other, 4]])
    rewrite_sheet(path, b"#REF!", error.encode())
    assert ss.Factorization.from_file(path, "y", exclude="note").n_rows == 3
    with pytest.raises(InputError, match=f"Row 3, column 'note': '{error}' is a spreadsheet error"):
        read(path)
    assert read(path, na=(error,))["note"] == [other, None, other]


def test_empty_formatted_rows_are_cut_and_move_no_row(workbook, monkeypatch):
    monkeypatch.setattr(sheet_xml, "_PIECE_BYTES", 2000)
    path = workbook(data=ROWS)
    empty = b'<row r="%d"><c r="A%d" s="0"/></row>'
    rows = [empty % (row, row) for row in range(5, 9000)]
    rows[5000 - 5] = b'<row r="5000"><c r="A5000"><v>7</v></c></row>'
    rewrite_sheet(path, b"</sheetData>", b"".join(rows) + b"</sheetData>")
    table = read_table(path)
    assert (table.row_numbers.tolist(), table.columns["x"][-1]) == ([2, 3, 4, 5000], 7)
    with zipfile.ZipFile(io.BytesIO(sheet_xml.prepared(path.read_bytes()))) as archive:
        assert archive.read("xl/worksheets/sheet1.xml").count(b"<row") < 300


def test_options_for_text_are_not_ignored_in_silence(workbook, parquet):
    for path in workbook(data=ROWS), parquet(**COLUMNS):
        with pytest.warns(SubsetryWarning, match="--delimiter was given, but has no meaning"):
            assert read(path, delimiter=";") == COLUMNS
