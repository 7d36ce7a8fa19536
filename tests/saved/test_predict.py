"""`subsetry predict`, against statsmodels and against equations that hold exactly."""

import functools
import gzip
import json
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal

import subsetry as ss
from subsetry._cli import predictions
from subsetry._files import batches
from subsetry._files import table as file_table
from tests.support.saved_cases import columns, full_fit, numbers, run, table

OLD, NEW = table(), table(40, seed=1)
FORMULA = "y ~ a + g + C(k) + t"
MODEL, PEER = full_fit(OLD, FORMULA), smf.ols(FORMULA, OLD).fit()
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "semicolons": lambda frame, path: frame.to_csv(path, sep=";", decimal=","),
    "gzip": lambda frame, path: Path(path).write_bytes(gzip.compress(frame.to_csv().encode())),
    "parquet": pd.DataFrame.to_parquet,
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
}


@functools.cache
def saved_bytes():
    MODEL.save("m")
    return Path("m").read_bytes()


@pytest.fixture
def usual():
    Path("m").write_bytes(saved_bytes())
    NEW.to_csv("new.csv", index=False)


@pytest.fixture(params=["whole", "streamed"])
def either_way(request, monkeypatch):
    if request.param == "streamed":
        monkeypatch.setattr(batches, "BATCH_CELLS", 1)
        monkeypatch.setattr(predictions, "_PART_VALUES", 100)


def fit(text, flags=""):
    """Save the model of y on all the other columns of `text`."""
    Path("old.csv").write_text(text)
    run(f"backward old.csv -y y --f-remove 0 --save m {flags}")


def predicted(text, flags=""):
    return numbers(run(f"predict m {flags}", input=text).stdout)


@pytest.mark.parametrize("kind", WRITERS)
def test_every_kind_of_file(kind, usual):
    frame = NEW[["t", "k", "b", "g", "a"]]
    WRITERS[kind](frame.astype({"t": int}) if len(kind) == 3 else frame, "new.xlsx")
    assert_allclose(numbers(run("predict m new.xlsx").stdout), PEER.predict(NEW))
    assert_allclose(predicted(Path("new.xlsx").read_bytes()), PEER.predict(NEW))


def test_the_bits_are_those_of_the_library(usual):
    assert_array_equal(numbers(run("predict m new.csv").stdout), MODEL.predict(NEW))


def test_intervals_weights_and_residuals(usual, either_way):
    run("predict m new.csv --intervals --alpha 0.2 --weights B --residuals -o out.json")
    document = json.loads(Path("out.json").read_text())
    found = pd.DataFrame(document.pop("rows"))
    wanted = PEER.get_prediction(NEW, weights=NEW.b.to_numpy()).summary_frame(alpha=0.2)
    assert document == {"response": "y", "alpha": 0.2}
    assert found.row.tolist() == list(range(2, 42))
    assert_allclose(found.loc[:, "prediction":"upper"], wanted)
    assert_allclose(found[["observed", "residual"]].T, [NEW.y, NEW.y - wanted["mean"]])


def test_a_row_with_a_gap_keeps_its_place(usual, either_way):
    holed = NEW.astype({"t": object}).assign(b="dirty 1")
    holed.loc[20, "a"], holed.loc[25, "g"], holed.loc[30, "t"], holed.loc[31, "y"] = [None] * 4
    holed.assign(u=[1] * 39 + ["<5"]).to_csv("new.csv", index=False)
    result = run("predict m new.csv --residuals --intervals")
    wanted = PEER.predict(NEW).mask(NEW.index.isin([20, 25, 30]))
    assert_allclose(numbers(result.stdout), wanted)
    assert_allclose(numbers(result.stdout, "residual"), holed.y - wanted)
    assert result.stderr == (
        "Warning: There is no prediction for 3 rows, first at row 22, where 'a' has no value.\n"
    )
    assert re.search("'a' .*row 22", run("predict m new.csv --missing raise", 1).stderr)


def test_one_row_is_enough(usual):
    row = pd.DataFrame({"a": [1], "g": ["west"], "k": [4], "t": [True]})
    assert_allclose(predicted("a,g,k,t\n1,west,4.0,TRUE\n"), PEER.predict(row))
    result = run("predict m --format json", input="a,g,k,t\n1,,4,true\n")
    assert json.loads(result.stdout)["rows"] == [{"row": 2, "prediction": None}]


def test_kept_columns_come_as_they_stand(usual, either_way):
    ids = ["007", "-5", "9007199254740993", "Åse, B", "=1+1", "", "aB", "Ab", *map(str, range(32))]
    NEW.assign(row=ids).to_csv("new.csv", index=False)
    result = run("predict m new.csv --keep row,G --keep k,t,day")
    found = columns(result.stdout_bytes.decode("utf-8"))
    assert list(found) == ["row", "input_row", "g", "k", "t", "day", "prediction"]
    assert found["input_row"] == [*ids[:4], "'=1+1", *ids[5:]]
    assert [found[name] for name in ("g", "k", "t", "day")] == [
        NEW[name].astype(str).tolist() for name in ("g", "k", "t", "day")
    ]
    assert not result.stderr


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda new: new.drop(columns="g"), "needs 'g', but the file has no such column"),
        (lambda new: new.drop(columns=["a", "k"]), "needs 'a', 'k', but the file has no such"),
        (lambda new: new.rename(columns={"a": "A"}), "needs 'a'.*Did you mean 'A'"),
        (lambda new: new.assign(g=new.g.mask(new.index == 33, "West")), "'g'.*'West' at row 35"),
        (lambda new: new.assign(k=new.k.mask(new.index == 33, 5)), "'k' .*level '5' at row 35"),
        (lambda new: new.assign(a=[*new.a[:-1], "x"]), "Row 41, column 'a': 'x' is not a number"),
        (lambda new: new.assign(a=new.g), "Row 2, column 'a': .* is not a number"),
        (lambda new: new.assign(a=new.day), "Row 2, column 'a': .* not to dates"),
    ],
)
def test_a_fault_is_named_and_leaves_the_output_as_it_was(change, message, usual, either_way):
    change(NEW).to_csv("new.csv", index=False)
    Path("out.csv").write_text("older")
    assert re.search(message, run("predict m new.csv -o out.csv", 1).stderr)
    assert Path("out.csv").read_text() == "older"
    assert len(list(Path().iterdir())) == 3


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        ("m new.csv --alpha 0.1", 2, "--alpha goes with --intervals"),
        ("m new.csv --weights b", 2, "--weights goes with --intervals"),
        ("m new.csv --intervals --weights a", 1, r"Row \d+, column 'a': the weight is negative"),
        ("m new.csv -o out.parquet", 2, "writes CSV or JSON, not .parquet"),
        ("m new.csv --times 3", 1, "--times needs a Cox model"),
        ("m new.csv --offset b", 1, "--offset: the model was fitted without it"),
        ("m new.csv -o m", 1, "is the file for the model"),
        ("m new.csv -o new.csv", 1, "is the file for the data"),
        ("m new.csv --keep z", 1, "--keep: there is no column 'z'"),
        ("m new.csv --factor a", 1, "the model needs 'a' as numbers"),
        ("new.csv m", 1, "new.csv is not a subsetry model"),
        ("none new.csv", 1, "Cannot read the model 'none'"),
        ("lasso new.csv --intervals", 1, "needs a least-squares model, and not one by 'lasso'"),
    ],
)
def test_refusals(flags, code, message, usual):
    ss.paths.lasso(OLD[["a", "y"]], "y").at(0.5).save("lasso")
    assert re.search(message, run(f"predict {flags}", code).stderr)


def test_a_transformed_response():
    full_fit(OLD.assign(y=2 * OLD.b**3), "log(y) ~ log(b)").save("m")
    result = run("predict m -y sales", input="b,sales\n2,16\n-1,3\n3,27\n")
    assert_allclose(numbers(result.stdout), np.log([16, np.nan, 54]))
    assert_allclose(numbers(result.stdout, "residual"), [0, np.nan, -np.log(2)], atol=1e-12)
    assert "the predictions are of 'log(y)'" in result.stderr
    assert "row 3, where 'log(b)' has no value" in result.stderr
    assert_allclose(predicted("b\n0\n1\n"), [np.nan, np.log(2)])
    assert "'log(b)' at row 2" in run("predict m --missing raise", 1, input="b\n0\n").stderr


def test_rows_that_cannot_be_estimated_are_marked(either_way):
    fit("g,z,y\n" + "u,none,1\nv,p,2\nv,q,4\nw,p,3\nw,q,5.1\n" * 2)
    result = run("predict m", input="g,z\n" + "v,p\n" * 30 + "u,p\nv,none\n")
    assert columns(result.stdout)["estimable"] == ["true"] * 30 + ["false"] * 2
    assert "do not determine the prediction for 2 rows, first at row 32" in result.stderr


def test_marks_of_gaps_and_levels_are_the_models():
    rows = "7,NA,1,1\n9,NA,2,12\n7,good,3,103\n9,good,5,115\n7,NA,-9,0\n7,NA,n.r.,0\n9,NA,4,14\n"
    flags = "--factor site --keep-level NA --na n.r. --na-in X=-9 --missing drop"
    fit(f"site,pool,x,y\n{rows}", flags)
    new = "site,pool,x\n9,NA,6\n7.0,good,1\n7,NA,-9.0\n7,NA,n.r.\n7,NA,99\n"
    assert_allclose(predicted(new, "--na 99"), [16, 101, np.nan, np.nan, np.nan])


def test_levels_of_a_frame_that_a_file_spells_otherwise():
    frame = pd.DataFrame({"g": ["NA", " b  c", "NA", " b  c", "NA"], "h": list("ppqqq")})
    frame = frame.assign(t=pd.Categorical([True, True, True, True, False]), y=[0, 1, 10, 11, 110])
    ss.Factorization(frame, "y").fit(range(3)).save("m")
    new = "g,h,t\nNA,q,true\nb c,p,0\nNA,NA,TRUE\n"
    assert_allclose(predicted(new), [10, 101, np.nan])


DAYS = "day,y\n01/02/2024,31\n01/03/2024,60\n13/01/2024,12\n"


def test_dates_are_read_as_in_the_fit():
    fit(DAYS, "--date-order dmy")
    assert_allclose(predicted("day\n02/01/2024\n2024-01-11\n"), [1, 10])
    assert_allclose(predicted("day\n02/01/2024\n", "--date-order mdy"), [31])
    factorization = ss.Factorization.from_file("old.csv", "y", date_order="dmy", na=["never"])
    factorization.save("factor")
    ss.Factorization.load("factor").fit([0]).save("m")
    assert_allclose(predicted("day\n02/01/2024\nnever\n"), [1, np.nan])


@pytest.mark.parametrize("as_stream", [False, True])
def test_the_dates_of_a_frame_are_dates_in_a_file(as_stream):
    frame = pd.DataFrame(
        {"day": pd.to_datetime(["2024-02-01", "2024-01-13"] * 2), "y": [31, 12] * 2}
    )
    ss.Factorization(iter([frame, frame]) if as_stream else frame, "y").fit([0]).save("m")
    assert_allclose(predicted("day\n2024-01-11\n"), [10])


def test_a_model_of_an_array():
    X = np.random.default_rng(0).normal(size=(9, 3))
    ss.best_subsets(X, 5 + 2 * X[:, 1]).best(1).save("m")
    assert_allclose(predicted("x1,y\n3,0\n"), [11])
    assert_allclose(predicted("x1,x2,x3,y\nbad,3,4,0\n"), [11])
    assert_allclose(predicted("1,3,4\n", "--no-header"), [11])
    assert_allclose(predicted("name,a,b,c\nn,1,3,4\n", "--keep name"), [11])
    assert (
        "array of 3 columns, and the file has 2" in run("predict m", 1, input="a,b\n1,2\n").stderr
    )


def test_memory_is_flat(monkeypatch):
    monkeypatch.setattr(batches, "BATCH_CELLS", 400)
    monkeypatch.setattr(file_table, "_MOST_SPELLINGS", 100)
    fit("x,y\n1,2\n2,4\n3,6.5\n")
    peaks = []
    for count in 600, 1000, 5000:
        frame = pd.DataFrame({"id": [f"r{row}" for row in range(count)], "x": range(count)})
        frame.to_parquet("new.parquet", row_group_size=200)
        tracemalloc.start()
        run("predict m new.parquet --keep id -o out.csv")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert len(Path("out.csv").read_text().splitlines()) == 5001
    assert peaks[2] < 1.3 * peaks[1]
