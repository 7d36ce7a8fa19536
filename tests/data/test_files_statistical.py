"""Stata, SAS and SPSS files read as the values, labels and gaps that were written."""

import datetime
import json
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import subsetry as ss
from subsetry._files import batches
from subsetry.errors import InputError, MissingExtraError, SubsetryWarning
from tests.support.file_cases import read, run

WRITERS = {
    "dta": pyreadstat.write_dta,
    "dta 8": lambda *given, **more: pyreadstat.write_dta(*given, version=8, **more),
    "sav": pyreadstat.write_sav,
    "sav by rows": lambda *given, **more: pyreadstat.write_sav(*given, row_compress=True, **more),
    "zsav": lambda *given, **more: pyreadstat.write_sav(*given, compress=True, **more),
    "por": pyreadstat.write_por,
    "xpt 5": lambda *given, **more: pyreadstat.write_xport(*given, file_format_version=5, **more),
    "xpt": pyreadstat.write_xport,
    "sas7bdat": getattr(pyreadstat, "write_sas7bdat", None),
}
with_labels = pytest.mark.parametrize("kind", ["dta", "sav"])
either_way = pytest.mark.parametrize("whole", [True, False])


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_CELLS", 60)

    def save(kind, columns, **options):
        if WRITERS[kind] is None:
            pytest.skip("This pyreadstat cannot write the format.")
        WRITERS[kind](pd.DataFrame(columns), str(tmp_path / "data"), **options)
        return tmp_path / "data"

    return save


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("n", [5, 160, 203])
def test_numbers_text_and_gaps(saved, kind, n):
    x = [None if row == 1 else row / 4 - 7 for row in range(n)]
    site = [None if row == 2 else ["north", "south"][row % 3 % 2] for row in range(n)]
    path = saved(kind, {"X": x, "SITE": [each or "" for each in site], "Y": np.arange(n) % 5.0})
    expected = {"X": x, "SITE": site, "Y": [row % 5 for row in range(n)]}
    assert read(path) == read(path, whole=False) == expected
    assert read(path, whole=False, skip_rows=(1, n))["X"] == x[1:-1]
    piped = run("best -y y --missing drop --format json", 0, path.read_bytes())
    assert json.loads(piped.stdout)["n_rows"] == n - 2


@pytest.mark.parametrize("kind", WRITERS)
@either_way
def test_a_file_cut_short_is_called_damaged(saved, kind, whole):
    path = saved(kind, {"X": np.random.default_rng(0).normal(size=600), "Y": np.arange(600.0)})
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3 + 1])
    with pytest.raises(InputError, match="damaged or cut short"):
        read(path, whole=whole)


@pytest.mark.parametrize("version", [114, 117, 118])
@pytest.mark.parametrize("order", ["<", ">"])
def test_a_fit_is_that_of_the_frame_that_pandas_saved(tmp_path, version, order):
    rng = np.random.default_rng(0)
    size = pd.Categorical.from_codes(rng.integers(3, size=40), ["small", "médium", "large"])
    frame = pd.DataFrame({"x": rng.normal(size=40), "size": size, "y": rng.normal(size=40)})
    frame.to_stata(tmp_path / "data.dta", write_index=False, version=version, byteorder=order)
    ours = ss.Factorization.from_file(tmp_path / "data.dta", "y")
    assert ours.names == ("x", "size[médium]", "size[large]")
    columns = np.column_stack([np.ones(40), frame.x, size == "médium", size == "large"])
    assert_allclose(ours.fit([0, 1, 2]).coef, np.linalg.lstsq(columns, frame.y, rcond=None)[0][1:])


@with_labels
def test_labels_are_levels_in_the_order_of_their_codes(saved, kind):
    labels = {"g": {1: "low", 2: "mid", 3: "high", 4: "unused"}, "y": {0: "no", 1: "yes"}}
    columns = {"g": [2, 3] * 50 + [1, 1], "y": [0, 1, 1] * 34}
    path = saved(kind, columns, variable_value_labels=labels)
    assert read(path, whole=False)["g"] == ["mid", "high"] * 50 + ["low"] * 2
    for response in {"y": "y"}, {"formula": "y ~ ."}:
        assert len(ss.Factorization.from_file(path, **response).names) == 2
    assert ss.Factorization.from_file(path, "y").names == ("g[mid]", "g[high]")
    assert read(path, value_labels=False) == columns
    assert read(path, value_labels=False, factors=("y",))["y"][:2] == ["no", "yes"]
    assert read(path, na=("low",))["g"][-1] is read(path, na=("1",))["g"][-1] is None
    assert "g[high]" in run(f"best {path} -y Y --format json").stdout


@with_labels
@either_way
def test_labels_on_some_values_do_not_make_a_factor(saved, kind, whole):
    columns = {"age": [99] * 70 + [31, 45], "y": [99.0] * 72}
    path = saved(kind, columns, variable_value_labels={"age": {99: "refused"}})
    with pytest.warns(SubsetryWarning, match="99 has the label 'refused'.*--na-in age=99"):
        assert read(path, whole=whole) == columns
    gaps = read(path, whole=whole, na_in=(("age", "99"),))
    assert gaps == {"age": [None] * 70 + [31, 45], "y": columns["y"]}
    assert read(path, whole=whole, factors=("age",))["age"][69:] == ["refused", "31", "45"]


def test_two_codes_with_one_label_stay_apart(saved):
    path = saved("sav", {"g": [1, 2, 1]}, variable_value_labels={"g": {1: "other", 2: "other"}})
    assert read(path) == {"g": ["other (1)", "other (2)", "other (1)"]}


def test_missing_codes_of_spss(saved):
    columns = {"x": [1.5, -9, 97, 98.5], "g": [1, 2, 9, 1], "s": ["m", "f", "m", "x"]}
    missing = {"x": [-9, {"lo": 97, "hi": 99}], "g": [9], "s": ["x"]}
    labels = {"x": {-9: "refused"}, "g": {1: "a", 2: "b", 9: "no answer"}, "s": {"m": "male"}}
    assert read(saved("sav", columns, missing_ranges=missing, variable_value_labels=labels)) == {
        "x": [1.5, None, None, None],
        "g": ["a", "b", None, "a"],
        "s": ["male", "f", "male", None],
    }


def test_missing_codes_of_stata(saved, tmp_path):
    options = {"missing_user_values": {"x": ["a"]}, "variable_value_labels": {"x": {"a": "lost"}}}
    assert read(saved("dta", {"x": [1.5, "a", 2.5]}, **options)) == {"x": [1.5, None, 2.5]}
    single = pd.DataFrame({"x": np.float32([1.5, -99.9])})
    single.to_stata(tmp_path / "single.dta", write_index=False)
    assert read(tmp_path / "single.dta", na=("-99.9",)) == {"x": [1.5, None]}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_code_of_the_users_survives_the_formats_rounding(saved, kind):
    path = saved(kind, {"X": [1.5, -99.9, 0.7, 9999.99]})
    assert read(path, na=("-99.9", "0.7", "9999.99")) == {"X": [1.5, None, None, None]}


def test_labels_from_a_catalog_of_sas(saved, tmp_path, monkeypatch):
    # Only SAS can write a catalog.
    catalog = SimpleNamespace(value_labels={"SEXFMT.": {1.0: "male", 2.0: "female"}})
    path = saved("xpt", {"SEX": [1, 2, 1], "Y": [1, 2, 2]}, variable_format={"SEX": "SEXFMT8."})
    with pytest.raises(InputError, match="catalog is damaged"):
        read(path, catalog=str(path))
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda *given, **more: ({}, catalog))
    assert read(path)["SEX"] == [1, 2, 1]
    assert read(path, catalog=str(path)) == {"SEX": ["male", "female", "male"], "Y": [1, 2, 2]}
    with pytest.warns(SubsetryWarning, match="no column has a format that it defines"):
        read(saved("xpt", {"SEX": [1, 2]}), catalog=str(path))


MAY = datetime.date(2022, 5, 1)
DAYS = {year: (MAY - datetime.date(year, 1, 1)).days for year in (1960, 1970)}
SPSS_SECONDS = (MAY - datetime.date(1582, 10, 14)).days * 86_400


@pytest.mark.parametrize(
    ("kind", "display", "stored", "text", "days"),
    [
        ("dta", "%td", DAYS[1960], "2022-05-01", 0),
        ("dta", "%tdDD/NN/CCYY", DAYS[1960], "2022-05-01", 0),
        ("dta", "%tc", (DAYS[1960] + 0.5) * 86_400_000, "2022-05-01 12:00:00", 0.5),
        ("dta", "%tw", 62 * 52 + 17, "2022-04-30", -1),
        ("dta", "%tm", 62 * 12 + 4, "2022-05-01", 0),
        ("dta", "%tq", 62 * 4 + 1, "2022-04-01", -30),
        ("xpt", "DATE9.", DAYS[1960], "2022-05-01", 0),
        ("xpt", "MONYY7.", DAYS[1960], "2022-05-01", 0),
        ("xpt", "DATETIME20.", (DAYS[1960] + 0.25) * 86_400, "2022-05-01 06:00:00", 0.25),
        ("sav", "EDATE10", SPSS_SECONDS, "2022-05-01", 0),
        ("sav", "DATETIME20", SPSS_SECONDS + 21_600, "2022-05-01 06:00:00", 0.25),
    ],
)
def test_dates(saved, kind, display, stored, text, days):
    path = saved(kind, {"Y": [1, 2], "D": [stored, np.nan]}, variable_format={"D": display})
    with pytest.warns(SubsetryWarning, match="'D' holds dates.*--dates"):
        assert read(path)["D"] == [text, None]
    assert read(path, dates=True)["D"] == [DAYS[1970] + days, None]


@pytest.mark.parametrize(
    ("kind", "display", "stored"),
    [("dta", "%tcHH:MM", 21_600_000), ("xpt", "TIME8.", 21_600), ("sav", "TIME8", 21_600)],
)
def test_times_are_days(saved, kind, display, stored):
    path = saved(kind, {"T": [stored, 5.0 * stored]}, variable_format={"T": display})
    with pytest.warns(SubsetryWarning, match="'T' holds durations"):
        assert read(path) == {"T": [0.25, 1.25]}


def test_refusals(saved, monkeypatch):
    path = saved("xpt", {"X": [1.0, 2.0]})
    with pytest.raises(InputError, match="--delimiter was given, but has no meaning for a SAS"):
        read(path, delimiter=",")
    path.write_bytes(path.read_bytes() + path.read_bytes()[240:])
    with pytest.raises(InputError, match="holds 2 data sets"):
        read(path)
    with pytest.raises(InputError, match="not a SAS file"):
        read(saved("sav", {"X": [1.0]}), catalog="formats.sas7bcat")
    with pytest.raises(InputError, match="--encoding"):
        read(path, encoding="no such")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(MissingExtraError, match=r"SPSS file needs pyreadstat.*'stats' extra"):
        read(path)
