"""The compiled splitter and parser agree with the standard library's csv and float."""

import csv
import io
import math
import random
from decimal import Decimal

import pytest

import subsetry as ss
from subsetry._files import batches, decoding
from subsetry._files.options import ReadOptions
from subsetry._files.source import read_table
from subsetry.errors import InputError, SubsetryWarning
from tests.support.file_cases import arrays, read, run


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.csv"


def decimals(rng):
    """Every length of digits, and the digits just beside the middle between two doubles."""
    for places in range(1, 27):
        for after in range(28):
            whole, fraction = ("".join(rng.choices("0123456789", k=k)) for k in (places, after))
            yield f"{rng.choice(['', '-'])}{whole}{'.' * bool(after)}{fraction}"
            yield f"0.{'0' * (places - 1)}{fraction}"
    for _ in range(3000):
        value = rng.gauss(0, 10 ** rng.randint(-3, 12))
        middle = (Decimal(value) + Decimal(math.nextafter(value, math.inf))) / 2
        yield from (repr(value), f"{value:.6f}", f"{middle:f}"[: rng.randint(18, 24)])
    yield from (str(2**53 + step) for step in range(-2, 9))
    yield from (str(2**64 + step) for step in range(-2, 3))
    yield from ["4503599627370496.5", "4503599627370497.5", "-0", "-0.000", "0.0000000000000000"]


@pytest.mark.parametrize("form", ["{},{}", '"{}",{}', "{}  {}", "{};{}"])
def test_every_decimal_is_rounded_as_float_rounds_it(path, form):
    cells, mark = list(decimals(random.Random(0))), "," if ";" in form else "."
    lines = [form.format("a", "b"), *(form.format(cell, cell) for cell in cells)]
    path.write_text("\n".join(lines).replace(".", mark))
    expected = [float(cell).hex() for cell in cells]
    for column in read(path).values():
        assert [value.hex() for value in column] == expected


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("delimiter", [",", "\t", "§", "1"])
@pytest.mark.parametrize("whole", [True, False])
def test_cells_are_those_of_the_csv_module(path, monkeypatch, end, delimiter, whole):
    monkeypatch.setattr(decoding, "_STRETCH", 500)
    monkeypatch.setattr(batches, "BATCH_CELLS", 300)
    rng = random.Random(0)
    cells = ["7", "-2.5", "x", "é¨", ' "x"', '"a""b"', f'"a{delimiter}b"', '"5"', 'a"b', "x" * 70]
    cells += [f'"a{end}---{end}b"', f'"{end}```{end}"', "  8", "3\tcm".replace(delimiter, "")]
    rows = [rng.choices(cells, [9, 9, 9] + [1] * 11, k=3) for _ in range(600)]
    text = end.join(delimiter.join(row) for row in [["a", "b", "c"], *rows])
    path.write_bytes(text.encode())

    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    (names, _), *records = [(row, reader.line_num) for row in reader]
    options = ReadOptions(delimiter=delimiter, header_row=1, factors=("a", "b", "c"))
    columns = arrays(read_table(path, options, whole=whole))
    for position, name in enumerate(names):
        assert columns[name].tolist() == [" ".join(row[position].split()) for row, _ in records]
    starts = [2, *(last + 1 for _, last in records[:-1])]
    assert read_table(path, options).row_numbers.tolist() == starts


def with_line(path, line, end):
    """Put `line` in row 352, beyond the rows from which the layout is judged."""
    lines = [
        "a,site,y",
        *(f"{row}.5,{'north' if row % 2 else 'south'},{row}" for row in range(500)),
    ]
    path.write_bytes(end.join([*lines[:351], line, *lines[351:]]).encode(errors="surrogateescape"))


@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("line", "site"),
    [
        ("1,east,3", "east"),
        (' 1 , "east" ,3', "east"),
        ("1,ea\0st\0,3", "east"),
        ("\ufeff1,east,3", "east"),
        ("1,east,3,", "east"),
        ("1,east,3, ,-", "east"),
        *((line, None) for line in ["a, site,y", ",,", "-,\u2013, ", "", "# a note", "#,b,c,"]),
        *((line, None) for line in ["-----", "===+===", "```"]),
    ],
    ids=ascii,
)
def test_an_odd_line_among_plain_ones(path, line, site, end):
    with_line(path, line, end)
    table = read_table(path, ReadOptions(skip_rows=(430,)))
    gone = {430} if site else {430, 352}
    assert table.row_numbers.tolist() == [row for row in range(2, 503) if row not in gone]
    row = [column[350] for column in arrays(table).values()]
    assert row == ([1, site, 3] if site else [350.5, "south", 350])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('1,"east,3', "Row 352 opens a quote"),
        ('1,"east\n2,"west",3', "Row 352 opens a quote"),
        ("1,east", "Row 352 has 2 cells"),
        ("1,east,3,4", "Row 352 has 4 cells"),
        ("1,east\r2,west,4", "Row 352 has 2 cells"),
        (f"1,{'x' * 131_073},3", "Row 352 has a cell longer than the limit of 131,072"),
        ("1,\udc81,3", "Row 352 is neither UTF-8 nor Windows-1252"),
        ('"\n' + 'x","\n' * 500_000, "Row 352 is longer than the limit"),
    ],
    ids=range(8),
)
def test_a_bad_line_among_plain_ones(path, line, message):
    with_line(path, line, "\n")
    with pytest.raises(InputError, match=message):
        read(path)


def test_two_encodings_in_one_file(path):
    with_line(path, "1,Troms\udcf8,3\n2,Tromsø,4", "\n")
    with pytest.warns(SubsetryWarning, match="Row 352 is not UTF-8"):
        assert read(path)["site"][350:352] == ["Tromsø"] * 2


def test_a_decimal_comma_that_shows_below_the_sample(path):
    path.write_text("x;y\n" + "1;2\n" * 300 + "1.234;0,5\n" * 50)
    assert read(path) == {"x": [1] * 300 + [1234] * 50, "y": [2] * 300 + [0.5] * 50}


def test_one_thread_is_one_thread(path, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_CELLS", 300)
    with_line(path, "", "\n")
    with_two = ss.Factorization.from_file(path, "y").R
    monkeypatch.setattr("subsetry._files.lookahead.ThreadPoolExecutor", None)
    assert ss.Factorization.from_file(path, "y", threads=1).R.tolist() == with_two.tolist()
    run(f"best {path} -y y --threads 1")
