"""Dates in a file get a warning, or on request become days since 1970-01-01."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import subsetry as ss
from subsetry._files import batches
from subsetry.errors import InputError, SubsetryWarning
from tests.support.file_cases import read, run

either_way = pytest.mark.parametrize("whole", [True, False])


def days(*parts):
    return (datetime.datetime(*parts) - datetime.datetime(1970, 1, 1)).total_seconds() / 86_400


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_CELLS", 60)

    def save(*cells):
        lines = (f"{row}.5\t{cell}\n" for row, cell in enumerate(cells))
        (tmp_path / "data.tsv").write_text("y\tday\n" + "".join(lines))
        return tmp_path / "data.tsv"

    return save


SPELLINGS = {
    (2022, 3, 25): "2022-03-25|2022/3/25|2022.03.25|25/03/2022|3/25/2022|25.3.2022|25. 3. 2022"
    "|25 March 2022|25-Mar-2022|25MAR2022|Mar 25, 2022|Friday, March 25th, 2022|2022-Mar-25",
    (2022, 3, 25, 18): "2022-03-25 18:00|2022-03-25T18:00:00.000Z|2022-03-25T20:00:00+02:00"
    "|3/25/2022 6:00 PM|25.03.2022 18.00.00|25MAR2022:18:00:00|2022-03-25 13:00:00 -0500"
    "|2022-03-25 18:00:00 UTC",
    (2022, 4, 1): "2022-04|2022m4|04/2022|April 2022|2022Q2|Q2 2022|4/1/2022 12:00 AM\n4/30/2022",
    (1969, 12, 31): "1969-12-31",
}


@pytest.mark.parametrize(
    ("cell", "parts"),
    [(cell, key) for key, cells in SPELLINGS.items() for cell in cells.split("|")],
)
def test_spellings(saved, cell, parts):
    path = saved("NA", *cell.split("\n"))
    assert read(path, dates=True)["day"][:2] == [None, days(*parts)]
    with pytest.warns(SubsetryWarning, match="'day' holds dates.*--dates"):
        assert read(path)["day"][1] == cell.split("\n")[0]
    assert read(path, factors=("day",), dates=False)["day"][1] == cell.split("\n")[0]


@pytest.mark.parametrize("form", ["{}.00.00", "{}.30.00", "{}:00:00", "1.{}.3", "10.0.0.{}"])
def test_times_and_versions_are_factors(saved, form):
    cells = [form.format(hour) for hour in range(10, 18)] * 2
    assert read(saved(*cells))["day"] == cells


@either_way
def test_an_order_is_never_guessed(saved, whole):
    cells = ["01/01/2022", "01/02/2022", "01/03/2022"] * 30
    with pytest.raises(InputError, match=r"Row 3.*--date-order dmy or --date-order mdy\."):
        read(saved(*cells), whole=whole, dates=True)
    assert read(saved(*cells), whole=whole, date_order="dmy")["day"][1] == days(2022, 2, 1)
    assert read(saved(*cells), whole=whole, date_order="mdy")["day"][1] == days(2022, 1, 2)
    assert read(saved(*cells, "13/03/2022"), whole=whole, dates=True)["day"][1] == days(2022, 2, 1)
    with pytest.raises(InputError, match=r"Row 93.*'03/13/2022' is not a date in the order dmy"):
        read(saved(*cells, "13/03/2022", "03/13/2022"), whole=whole, dates=True)


def test_years_of_two_digits(saved):
    path = saved("25/03/22", "25/03/23")
    with pytest.raises(InputError, match="--date-order dmy or --date-order ymd"):
        read(path, dates=True)
    with pytest.warns(SubsetryWarning, match="read as 1969 to 2068"):
        assert read(path, date_order="ymd")["day"] == [days(2025, 3, 22), days(2025, 3, 23)]
    with pytest.warns(SubsetryWarning, match="two digits"):
        assert read(saved("25-Mar-69"), dates=True)["day"] == [days(1969, 3, 25)]


@either_way
@pytest.mark.parametrize("cell", ["2022-02-30", "unknown", "44621"])
def test_a_bad_cell_among_dates(saved, cell, whole):
    path = saved(*["2022-01-01", "2022-01-02"] * 40, cell)
    with pytest.raises(InputError, match=f"Row 82, column 'day': '{cell}' is not a date"):
        read(path, whole=whole, dates=True)
    assert read(path, whole=whole, dates=True, na=(cell,))["day"][-1] is None


@pytest.mark.parametrize("gap", ["", "none"])
def test_dates_that_begin_late(saved, gap):
    path = saved(*[gap] * 70, "2022-01-01", "2022-01-02")
    with pytest.warns(SubsetryWarning, match="no column holds dates in a known form in its first"):
        assert read(path, whole=False, dates=True)["day"][69:71] == [None, days(2022, 1, 1)]
    with pytest.warns(SubsetryWarning, match="holds dates"):
        read(path, whole=False)


WRITERS = {
    "data.csv": lambda frame, path: frame.to_csv(path, index=False),
    "data.xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "data.parquet": lambda frame, path: frame.to_parquet(path),
    "zone.parquet": lambda frame, path: frame.assign(
        day=frame.day.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    ).to_parquet(path),
    "date.parquet": lambda frame, path: frame.assign(day=frame.day.dt.date).to_parquet(path),
    "data.dta": lambda frame, path: frame.to_stata(path, write_index=False),
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_trend_is_fitted_on_request(tmp_path, name):
    rng, count = np.random.default_rng(0), np.repeat(19_000 + 30 * np.arange(8), 5)
    frame = pd.DataFrame({"x": rng.normal(size=40), "day": pd.to_datetime(count, unit="D")})
    frame["y"] = 0.1 * count + frame.x + rng.normal(size=40)
    WRITERS[name](frame, path := tmp_path / name)
    expected = np.linalg.lstsq(np.c_[frame.x, count, np.ones(40)], frame.y, rcond=None)[0]

    model = json.loads(run(f"best {path} -y y --dates --format json").stdout)["models"][-1]
    assert_allclose([*model["coef"], model["intercept"]], expected, rtol=1e-9)
    assert_allclose(
        ss.Factorization.from_file(path, "y", dates=True).fit([0, 1]).coef, expected[:2]
    )
    assert "Pass --dates to" in run(f"best {path} -y y").stderr
    assert run(f"best {path} -y y --exclude day").stderr == ""
    with pytest.warns(SubsetryWarning, match=r"Pass dates=True to.*factors=\['day'\] if"):
        assert ss.Factorization.from_file(path, "y").n_columns == 8


def test_dates_that_never_repeat(tmp_path):
    frame = pd.DataFrame({"day": pd.date_range("2022-01-01", periods=30), "x": np.arange(30) % 4})
    frame.assign(y=np.arange(30) ** 2).to_csv(path := tmp_path / "data.csv", index=False)
    assert "--dates" in run(f"best {path} -y y").stderr
    assert "or pass --dates" in run(f"best {path} -y y --no-row-names", 1).stderr
    with pytest.warns(SubsetryWarning, match="dates=True"):
        assert ss.Factorization.from_file(path, "y").names == ("x",)
    assert ss.Factorization.from_file(path, "y", dates=True).names == ("day", "x")
