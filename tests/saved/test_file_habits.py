"""What a model learns from its file without a flag, or from a catalog, holds for new files."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyreadstat
from numpy.testing import assert_allclose

import subsetry as ss
from tests.support.saved_cases import columns, numbers, run


def test_the_order_of_dates_that_the_fit_found():
    Path("old.csv").write_text("day,y\n01/02/2024,31\n01/03/2024,60\n13/01/2024,12\n")
    run("best old.csv -y y --dates --min-size 1 --save m")
    found = run("predict m --keep day", input="day\n02/01/2024\n03/01/2024 12:00\n").stdout
    assert_allclose(numbers(found), [1, 2.5])
    assert columns(found)["day"] == ["2024-01-02", "2024-01-03 12:00:00"]


def test_the_labels_of_a_catalog_are_kept(monkeypatch):
    # Only SAS can write a catalog. Each label here is also the code of another.
    catalog = SimpleNamespace(value_labels={"GFMT": {1.0: "0", 2.0: "1", 3.0: "many"}})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda *given, **more: ({}, catalog))
    frame = pd.DataFrame({"G": [1, 2, 3, 1, 2, 3], "Y": [5, 7, 20, 5, 7, 20]})
    pyreadstat.write_xport(frame, "old.xpt", variable_format={"G": "GFMT8."})
    Path("labels").touch()
    run("best old.xpt -y Y --catalog labels --min-size 2 --save m")
    Path("labels").unlink()
    assert_allclose(numbers(run("predict m old.xpt").stdout), frame.Y)
    assert_allclose(numbers(run("predict m", input="G\nmany\n0\n3\n").stdout), [20, 5, 20])


def test_a_label_that_marks_a_gap():
    frame = pd.DataFrame({"age": [20, 30, 99, 40], "y": [2, 3, 0, 4]})
    pyreadstat.write_dta(frame, "old.dta", variable_value_labels={"age": {99: "refused"}})
    run("best old.dta -y y --na refused --missing drop --min-size 1 --save m")
    assert_allclose(numbers(run("predict m old.dta").stdout), [2, 3, np.nan, 4])


def test_a_model_of_codes_reads_a_file_with_labels():
    frame = pd.DataFrame({"sex": [1, 2, 1, 2], "dose": [1, 1, 2, 2], "y": [1, 11, 2, 12]})
    ss.Factorization(frame.astype({"sex": "category"}), "y").fit([0, 1]).save("m")
    labels = {"sex": {1: "male", 2: "female"}, "dose": {1: "low", 2: "high"}}
    pyreadstat.write_sav(frame, "new.sav", variable_value_labels=labels)
    assert_allclose(numbers(run("predict m new.sav").stdout), frame.y)
