"""New rows that a model could take for something else. Each model here fits exactly."""

import datetime
import json
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import subsetry as ss
from subsetry._files import batches
from subsetry.errors import InputError, SubsetryWarning
from tests.support.saved_cases import columns, numbers, reloaded, run

NAN = np.nan


@pytest.fixture(params=["whole", "streamed"])
def either_way(request, monkeypatch):
    if request.param == "streamed":
        monkeypatch.setattr(batches, "BATCH_CELLS", 1)
        monkeypatch.setattr(batches, "_FEWEST_BATCH_ROWS", 2)


def fitted(data, y="y", **options):
    """The model with every column, which is also saved as m."""
    factorization = ss.Factorization(data, y, **options)
    model = factorization.fit(range(factorization.n_columns))
    model.save("m")
    return model


def of_file(path, flags=""):
    return run(f"backward {path} -y y --f-remove 0 --save m {flags}")


def predicted(text, flags=""):
    return numbers(run(f"predict m {flags}", input=text).stdout)


DATED = pd.DataFrame({"a": [0, 1, 0, 2], "day": pd.to_datetime([0, 1, 5, 9], unit="D")})
DATED["y"] = [0, 101, 5, 209]


def test_dates_and_numbers_do_not_pass_for_each_other():
    model = fitted(DATED)
    for one in model, reloaded(model):
        with pytest.warns(SubsetryWarning, match="'day' holds numbers, but held dates"):
            one.predict({"a": 1, "day": 44645})
        with pytest.warns(SubsetryWarning, match="'a' holds dates, but held numbers"):
            one.predict({"a": DATED.day, "day": DATED.day})
    DATED.to_csv("old.csv", index=False)
    of_file("old.csv", "--dates")
    assert_allclose(predicted("a,day\n1,1970-01-03\n"), [102])
    assert "'day': 44645 is not a date" in run("predict m", 1, input="a,day\n1,44645\n").stderr
    both = "a,day\n2022-03-25,2022-03-25\n"
    assert "'a': '2022-03-25' is not a number" in run("predict m", 1, input=both).stderr
    assert "'a' holds dates, but" in run("predict m --dates", input=both).stderr


def test_each_column_keeps_its_order_of_dates():
    rows = "13/01/1970,01/13/1970,1212\n01/01/1970,01/02/1970,100\n03/01/1970,01/01/1970,2\n"
    Path("old.csv").write_text(f"p,q,y\n{rows}01/01/1970,01/01/1970,0\n")
    of_file("old.csv", "--dates")
    assert_allclose(predicted("p,q\n02/01/1970,02/01/1970\n"), [3101])


@pytest.mark.parametrize("kind", [pd.Timestamp, datetime.date.fromisoformat, pd.Period])
def test_one_row_by_name_may_hold_a_date(kind):
    model = fitted(DATED)
    assert_allclose(model.predict({"a": 1, "day": kind("1970-01-03")}), [102])
    assert_allclose(model.predict(DATED.iloc[1]), [101])


TYPED = pd.DataFrame(
    {
        "k": pd.Categorical([10, 4, 6] * 4),
        "o": pd.Categorical(["mid"] * 3 + ["lo", "hi"] * 4 + ["lo"], ["lo", "mid", "hi"], True),
        "month": pd.period_range("2020-01", periods=12, freq="M"),
        "y": np.arange(12.0) ** 2 % 7,
    }
)


@pytest.mark.parametrize("formula", ["y ~ k + o + month", "y ~ C(o, contr.poly) + I(o > 'lo'):k"])
def test_parquet_and_arrow_keep_the_types_of_pandas(formula, either_way):
    TYPED.to_parquet("old.parquet")
    wanted = ss.Factorization(TYPED, formula=formula)
    for found in (
        ss.Factorization.from_file("old.parquet", formula=formula),
        ss.Factorization(pq.read_table("old.parquet"), formula=formula),
    ):
        assert found.names == wanted.names
        assert_allclose(found.fit([0, 1, 2, 4]).coef, wanted.fit([0, 1, 2, 4]).coef, atol=1e-12)


def test_periods_and_times_of_day_are_predicted_from_parquet():
    frame = TYPED[["month"]].assign(at=[datetime.time(hour**2 % 24) for hour in range(12)])
    y = frame.month.dt.start_time.dt.day_of_year + np.arange(12) ** 2 % 24
    fitted(frame.assign(y=y))
    frame.to_parquet("new.parquet")
    assert_allclose(numbers(run("predict m new.parquet").stdout), y)


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_row_without_any_value_keeps_its_place(end, either_way):
    fitted({"a": [0, 1, 2], "y": [0, 2, 4]})
    for text, wanted in [
        ('a\n1\n""\n3\n\n4\n""\n\n', [2, NAN, 6, NAN, 8, NAN]),
        ("a,b\n---,---\n,\n1,x\n\n-,-\n2,x\n3,x\n,\n", [NAN, 2, NAN, 4, 6, NAN]),
        ('a,b\n1,x\n2,"p\n,\nq"\n,\n3,"\n,\n"\n', [2, 4, NAN, 6]),
        ("a,b\n,\n", [NAN]),
    ]:
        assert_allclose(predicted(text.replace("\n", end)), wanted)
    assert "row 3" in run("predict m --missing raise", 1, input='a\n1\n""\n3\n').stderr
    assert_allclose(predicted("a,b\n1,x\n,\n2,x\n", "--skip-row 3"), [2, 4])
    pd.DataFrame({"a": [1, NAN, 3]}).to_excel("new.xlsx", index=False)
    assert_allclose(numbers(run("predict m new.xlsx").stdout), [2, NAN, 6])


def test_a_response_given_apart_is_not_the_predictor_y():
    model = fitted({"x": [0, 1, 0, 2], "y": [0, 0, 1, 3]}, np.array([100, 101, 110, 132]))
    assert model.equation.startswith("response =")
    assert "pass --response" in run("predict m --residuals", 1, input="x,y\n1,1\n").stderr
    found = run("predict m -y z", input="x,y,z\n1,1,112\n").stdout
    assert_allclose(numbers(found, "residual"), [1])


def test_the_columns_taken_for_those_of_an_array_are_named():
    fitted(np.eye(4)[:, :3], [1, 2, 3, 0])
    assert (
        "'x', 'z', 't' in this order, without 'y'"
        in run("predict m", input="x,y,z,t\n1,1,1,1\n").stderr
    )
    assert_allclose(predicted("a,b,c\n1,1,2\n", "--keep a"), [9])


def test_codes_that_spss_declared_missing():
    frame = pd.DataFrame(
        {"age": [20, 30, 999, 40, 50], "g": [1, 2, 1, 1, 9], "y": [2, 13, 0, 4, 0]}
    )
    labels, gaps = (
        {"g": {1: "p", 2: "q", 9: "refused"}},
        {"age": [{"lo": 990, "hi": 999}], "g": [9]},
    )
    pyreadstat.write_sav(frame, "old.sav", missing_ranges=gaps, variable_value_labels=labels)
    run("best old.sav -y y --missing drop --min-size 2 --save m")
    found = predicted("age,g\n999,1\n995,1\n10,9.0\n10,refused\n10,2\n")
    assert_allclose(found, [NAN, NAN, NAN, NAN, 11])


@pytest.mark.parametrize(("old", "new"), [("", "%"), ("%", "")])
def test_a_change_of_percent_signs_is_pointed_out(old, new):
    Path("old.csv").write_text(f"a,y\n1{old},1\n2{old},2\n4{old},4\n")
    of_file("old.csv")
    assert "percent signs" in run("predict m", input=f"a\n64{new}\n").stderr
    assert not run("predict m", input=f"a\n64{old}\n").stderr


def test_labels_that_are_the_codes_of_others():
    frame = pd.DataFrame({"g": [1, 2, 3] * 2, "y": [10, 20, 30] * 2})
    pyreadstat.write_dta(frame, "old.dta", variable_value_labels={"g": {1: "2", 2: "3", 3: "4"}})
    of_file("old.dta")
    assert_allclose(predicted("g\n1\n2\n3\n"), [10, 20, 30])
    assert_allclose(predicted("g\n2\n3\n4\n"), [10, 20, 30])
    assert "read as labels" in run("predict m", input="g\n2\n").stderr
    assert "mixes codes with labels" in run("predict m", 1, input="g\n1\n2\n4\n").stderr


def test_levels_that_differ_in_their_padding():
    frame = pd.DataFrame({"g": ["a", "a ", " b", "b"] * 2, "y": [1, 50, 7, 3] * 2})
    fitted(frame)
    frame.to_parquet("new")
    assert_allclose(numbers(run("predict m new").stdout), frame.y)
    assert_allclose(predicted("g,h\na,0\na ,0\n"), [1, 50])
    assert "several levels that read as 'b'" in run("predict m", 1, input="g\n b\n").stderr


def test_the_names_of_the_model_settle_the_layout():
    fitted({"home city": ["New York", "San Jose", "Oslo"] * 2, "y": [1, 2, 3] * 2})
    assert_allclose(predicted("home city\nNew York\nSan Jose\nOslo\n"), [1, 2, 3])
    fitted({"850": [0, 1, 0, 1], "852": [0, 0, 1, 2], "y": [0, 1, 10, 21]})
    assert_allclose(predicted("spectra\n850,852\n1,1\n"), [11])
    fitted({"a": [0, 1, 2], "y": [0, 2, 4]})
    assert_allclose(predicted("a\n1,5\n2,5\n"), [3, 5])
    assert_allclose(predicted('"a"\n"1",5\n"2",6\n'), [10, 12])


def test_a_file_without_rows_or_without_columns():
    frame = pd.DataFrame({"a": [0, 1, 2, 5], "g": list("ppqq"), "y": [0, 2, 4, 9]})
    fitted(frame)
    frame[:0].to_parquet("new.parquet")
    assert run("predict m new.parquet --residuals").stdout == "row,prediction,observed,residual\n"
    assert run("predict m --keep g", input="a,g\n").stdout == "row,g,prediction\n"
    assert json.loads(run("predict m --format json --intervals", input="a,g").stdout)["rows"] == []
    assert "needs 'a', 'g', but" in run("predict m", 1, input="b,c\n1,2\n").stderr


def test_identifiers_are_not_read_by_the_rules_of_the_fit():
    Path("old.csv").write_text("a,y\n1,1\n2,2\n4,4\n")
    of_file("old.csv", "--na 99")
    ids = ["99", "#REF!", "+44 20", "a  b", "NA"]
    found = run("predict m --keep id", input="id,a\n" + "".join(f"{one},1\n" for one in ids))
    assert columns(found.stdout)["id"] == ids


def test_labels_of_a_response_and_of_text():
    frame = pd.DataFrame({"c": list("ABZABZ"), "y": [1, 2, 3, 1, 99, 3]})
    labels = {"c": {"A": "same", "B": "same", "Z": "z"}, "y": {99: "refused"}}
    pyreadstat.write_sav(frame, "old.sav", variable_value_labels=labels)
    assert "99 has the label 'refused'" in of_file("old.sav").stderr
    assert "label" not in of_file("old.sav", "--na refused --missing drop").stderr
    assert_allclose(predicted("c\nA\nB\nZ\n"), [1, 2, 3])


def test_weights_are_asked_for_and_found_by_name():
    frame = pd.DataFrame({"a": [0, 1, 2, 5], "w": [1, 2, 3, 4], "y": [0, 2, 5, 9]})
    loaded = reloaded(fitted(frame, weights="w"))
    with pytest.warns(SubsetryWarning, match="fitted with weights"):
        loaded.diagnostics(frame)
    assert loaded.diagnostics(frame, weights="w")["leverage"].sum() == pytest.approx(2)
    found = loaded.prediction_intervals(frame, weights="w")["upper"]
    assert_allclose(found, loaded.prediction_intervals(frame, weights=frame.w)["upper"])
    with pytest.raises(InputError, match=r"X\.compute\(\)"):
        loaded.predict(dd.from_pandas(frame, 2))


def test_a_dictionary_of_dask_columns_and_its_response_keep_their_rows():
    left = pd.DataFrame({"key": range(60), "x": np.arange(60) ** 2 % 7})
    right = pd.DataFrame({"key": range(60), "y": 2 * left.x})
    merged = dd.from_pandas(left, 3).merge(dd.from_pandas(right, 2), broadcast=False)
    assert ss.best_subsets({"x": merged.x}, merged.y).best(1).r2 == pytest.approx(1)


def test_a_model_says_that_its_search_was_unproved():
    pd.DataFrame(np.random.default_rng(0).normal(size=(30, 9))).add_prefix("v").to_csv("old.csv")
    run("best old.csv -y v0 --tolerance 0.5 --save m")
    assert "did not prove it best" in repr(ss.Model.load("m"))
    assert "did not prove it best" in run("predict m old.csv").stderr
