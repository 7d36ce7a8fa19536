"""`--select cv`, against cross-validation by brute force."""

import csv
import io
import itertools
import json
import shlex

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from subsetry._cli import main
from tests.support.inference_oracles import sample

X, Y = sample(n=36, k=4)
SITE = np.arange(36) % 6


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame(X, columns=list("abcd")).assign(site=[f"s{one}" for one in SITE], y=Y)
    frame.to_csv("data.csv", index=False)


def run(line, code=0):
    command, *flags = shlex.split(line)
    result = CliRunner().invoke(main, [command, "data.csv", *flags], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def errors_by_site(forward):
    """The mean squared error at each site, for each size."""
    full, errors = np.c_[np.ones(36), X], np.zeros((6, 5))
    for site in range(6):
        train, columns = site != SITE, []
        for size in range(5):
            subsets = [[0, *one] for one in itertools.combinations(range(1, 5), size)]
            subsets = [one for one in subsets if not forward or set(columns) <= set(one)]
            fits = [(np.linalg.lstsq(full[train][:, c], Y[train], rcond=None), c) for c in subsets]
            (coef, *_), columns = min(fits, key=lambda fit: fit[0][1][0])
            errors[site, size] = np.mean((Y[~train] - full[~train][:, columns] @ coef) ** 2)
    return errors


@pytest.mark.parametrize(
    "line",
    [
        "best -y y --n-best 2",
        "best -y y --time-limit 600",
        "best --formula 'y ~ .'",
        "forward -y y",
        "replacement -y y --restarts 9 --seed 2",
    ],
)
def test_the_size_with_the_lowest_error_is_selected(line):
    errors = errors_by_site(forward=line.startswith("forward"))
    mse, spread = errors.mean(axis=0), errors.std(axis=0, ddof=1) / np.sqrt(6)
    document = json.loads(run(f"{line} --select cv --row-groups site --format json").stdout)
    assert [row["mse"] for row in document["validation"]["errors"]] == pytest.approx(mse)
    assert [m["size"] for m in document["models"] if m["selected"]] == [mse.argmin()]
    flags = "--select cv --row-groups site --simplest --format csv"
    rows = csv.DictReader(io.StringIO(run(f"{line} {flags}").stdout))
    simplest = np.argmax(mse <= mse.min() + spread[mse.argmin()])
    assert [int(row["size"]) for row in rows if row["selected"] == "true"] == [simplest]


def test_the_table_and_the_plot(tmp_path):
    flags = "-y y --exclude site --select CV --folds 4 --repeats 2 --seed 7 --plot cv.svg"
    lines = run(f"block-search {flags}").stdout.splitlines()
    assert "4-fold cross-validation: 8 training sets, seed 7" in lines
    assert lines[-1].startswith("Status: ")
    assert max(map(len, lines)) <= 100
    assert "Mean squared error of prediction" in (tmp_path / "cv.svg").read_text("utf-8")


@pytest.mark.parametrize("rule", ["bic", "cv"])
def test_a_choice_at_the_limit_has_a_note_in_every_format(rule, tmp_path):
    line, words = (
        f"best -y y --exclude site --max-size 1 --select {rule}",
        "still falling at size 1",
    )
    assert words in run(f"{line} --plot p.svg --plot-kind rss").stdout
    assert words in (tmp_path / "p.svg").read_text("utf-8")
    assert words in json.loads(run(f"{line} --format json").stdout)["notes"][0]
    assert words in run(f"{line} --format csv").stderr


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("best --folds 5", 2, "--folds goes with --select cv"),
        ("forward --seed 5", 2, "--seed goes with --select cv"),
        ("best --select bic --simplest", 2, "--simplest goes with"),
        ("best --plot a.png --plot-kind cv", 2, "--plot-kind cv goes with"),
        ("best --select cv --criterion bic", 2, "Leave out --criterion"),
        ("best --select cv --folds 37", 1, "--folds 36 leaves out one"),
        ("best --select cv --row-groups place", 1, "--row-groups"),
        ("lasso --row-groups site", 2, "goes with --cross-validate"),
    ],
)
def test_refusals(line, code, message):
    assert message in run(f"{line} -y y", code).stderr


def test_paths_and_the_report_keep_groups_together():
    expected = errors_by_site(forward=False).mean(axis=0)
    flags = "-y y --row-groups site --folds 6 --format json"
    ridge = json.loads(run(f"ridge --cross-validate {flags}").stdout)
    assert ridge["validation"]["errors"][0]["mse"] == pytest.approx(expected[4])
    report = json.loads(run(f"report --replicates 20 --time-limit 600 {flags}").stdout)
    assert [row["mse"] for row in report["by_size"]] == pytest.approx(expected)
    assert (report["source"], report["finished"]) == ("data.csv", True)


@pytest.mark.parametrize(("first", "expected"), [("town", "town7"), ("id", "id 8"), ("", "row 9")])
def test_rows_are_named_as_in_the_file(first, expected, tmp_path):
    labels = {"town": [f"town{row}" for row in range(36)], "id": range(1, 37)}
    frame = pd.DataFrame({first: labels[first]} if first else {})
    frame.assign(a=X[:, 0], y=Y + 30 * (np.arange(36) == 7)).to_csv("data.csv", index=False)
    run("report -y y --repeats 1 --replicates 9 --html page.html")
    assert f"The furthest is {expected}." in (tmp_path / "page.html").read_text("utf-8")
