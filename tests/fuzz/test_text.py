"""Text, however mangled, gives a table or an InputError, and the same whole as in batches."""

import gzip
from pathlib import Path

from subsetry._files import batches, decoding
from subsetry.errors import InputError
from tests.support.file_cases import read

CELLS = {
    "number": lambda rng: f"{rng.gauss(0, 100):.{rng.choice([0, 2, 3, 15])}f}",
    "word": lambda rng: rng.choice(["north", "south", '"far, east"', "Tromsø", "NA"]),
    "truth": lambda rng: rng.choice(["true", "FALSE", ""]),
    "date": lambda rng: f"{rng.randint(1, 14)}/{rng.randint(1, 12)}/2022",
    "moment": lambda rng: f"2022-03-{rng.randint(10, 28)}T10:30:00+02:00",
    "price": lambda rng: f'"${rng.randint(900, 9000):,}"',
}
SCRAPS = [*',;\t| "\n\r.-+e#%$()\0\x1a\ufeffé€٣²', '""', "\r\n", "---", "```", "sep=", "9" * 400]
SCRAPS += ["inf", "1e999", "none", "#REF!", "Total", "0000", "99", " PM", "x" * 40]
OPTIONS = {
    "delimiter": [*",;\t .-1e§\0"],
    "decimal": [*".,"],
    "encoding": ["utf-8", "utf-16", "cp1251", "shift_jis", "utf-7", "idna", "hex", "\0", "\udcff"],
    "header": [False],
    "header_row": [1, 3, 10**30],
    "skip_rows": [(1,), (2, 30), (10**30,)],
    "row_names": [True, False],
    "na": [("",), ("inf", "0"), ("\udcff",)],
    "na_in": [(("c0", "1"),)],
    "keep_levels": [("NA",), ("",)],
    "default_na": [False],
    "factors": [("c0",), ("",)],
    "dates": [True],
    "date_order": ["dmy", "ymd"],
}


def mangled(rng):
    kinds = rng.choices(list(CELLS), [6, 2, 1, 1, 1, 1], k=rng.randint(1, 4))
    rows = [[CELLS[kind](rng) for kind in kinds] for _ in range(rng.choice([1, 4, 40, 230]))]
    rows.insert(0, [f"c{position}" for position in range(len(kinds))])
    text = rng.choice(["\n", "\r\n"]).join(map(rng.choice([*",,;\t", "  "]).join, rows))
    for _ in range(rng.choice([0, 1, 1, 3, 20])):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice(SCRAPS) + text[at + rng.choice([0, 0, 1, 9]) :]
    data = bytearray(text.encode(rng.choice(["utf-8"] * 6 + ["utf-16", "cp1252"]), "replace"))
    data = bytearray(gzip.compress(data, mtime=0)) if rng.random() < 0.1 else data
    if data and rng.random() < 0.2:
        data[rng.randrange(len(data))] = rng.randrange(256)
    return data[: rng.randrange(len(data) + 1)] if rng.random() < 0.1 else data


def outcome(**options):
    try:
        return read("data", **options)
    except InputError as error:
        assert str(error).isprintable()  # noqa: PT017
        return None


def test_mangled_text(cases, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_CELLS", 100)
    monkeypatch.setattr(decoding, "_STRETCH", 700)
    n_read = 0
    for rng in cases(100):
        Path("data").write_bytes(mangled(rng))
        names = rng.sample(list(OPTIONS), rng.choice([0, 0, 1, 2]))
        options = {name: rng.choice(OPTIONS[name]) for name in names}
        whole, streamed = outcome(**options), outcome(whole=False, **options)
        if whole and streamed:
            n_read += 1
            assert len({len(column) for column in [*whole.values(), *streamed.values()]}) == 1
            assert all(whole[name] == streamed[name] for name in whole.keys() & streamed.keys())
    assert n_read > 20
