"""`--save` and `--fitted`, on every command that ends in one equation."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import subsetry as ss
from subsetry._files import batches
from subsetry._least_squares import reduced_data
from tests.support.saved_cases import columns, numbers, run, table

OLD = table(40)[["a", "b", "k", "y"]]


@pytest.fixture(autouse=True)
def _data(_in_an_empty_folder):
    OLD.to_csv("old.csv", index=False)


def chosen(document):
    """The names, coefficients and intercept of the equation in a command's JSON."""
    if "normalized_over" in document:
        rows = document["columns"]
        return [r["name"] for r in rows], [r["coef"] for r in rows], document["intercept"]
    marked = [m for m in document.get("models", ()) if m["selected"]]
    marked += [m for m in document.get("models", ()) if m.get("final")]
    model = document.get("estimate") or document.get("model") or (marked or document["models"])[0]
    return model["names"], model["coef"], model["intercept"]


@pytest.mark.parametrize(
    "line",
    [
        "best --select 0",
        "best --select cv --folds 3",
        "best --criterion 0.01",
        "best --min-size 2 --max-size 2",
        "forward --f-enter 0.1",
        "backward --select aic",
        "stepwise",
        "directed-search",
        "replacement --select press",
        "block-search --select bic",
        "lasso --cross-validate",
        "garrote --at 1",
        "ridge --at 0.1 --t-rule 0.2",
        "principal-components --at 2",
        "generalized-ridge",
        "sclove",
        "bayes",
        "report --replicates 20 --repeats 1",
    ],
)
def test_the_printed_equation_is_the_one_kept(line):
    printed = run(f"{line} old.csv -y y --format json --save m --fitted fit.csv").stdout
    names, coef, intercept = chosen(json.loads(printed))
    wanted, fit = intercept + OLD[names].to_numpy() @ coef, Path("fit.csv").read_text()
    assert_allclose(numbers(run("predict m old.csv").stdout), wanted)
    assert_allclose([numbers(fit, "fitted"), numbers(fit, "residual")], [wanted, OLD.y - wanted])


def test_without_a_rule_the_marked_model_is_kept_with_a_note():
    note = run("best old.csv -y y --save m").stderr
    assert "--save is the one that BIC picks, of size 1" in note
    assert ss.Model.load("m").names == ("a",)


@pytest.mark.parametrize("keeps_rows", [True, False])
def test_fitted_values_are_of_the_rows_that_were_fitted(keeps_rows, monkeypatch):
    monkeypatch.setattr(reduced_data, "_MOST_KEPT_BYTES", keeps_rows << 20)
    monkeypatch.setattr(batches, "BATCH_CELLS", 60)
    frame = OLD.assign(b=OLD.b.where(OLD.index != 4), k=OLD.k.where(OLD.index != 9, 0))
    frame.set_axis([f"é{row}" for row in range(40)]).to_csv("old.csv")
    flags = "--formula 'log(y) ~ a + b' --weights k --missing drop --max-size 1"
    run(f"best old.csv {flags} --fitted fit.json")
    document = json.loads(Path("fit.json").read_text())
    found, used = pd.DataFrame(document["rows"]), frame.drop([4, 9])
    peer = smf.ols(
        "y ~ 0 + one + a",
        pd.DataFrame({"one": 1, "a": used.a, "y": np.log(used.y)}).mul(used.k**0.5, axis=0),
    ).fit()
    influence = peer.get_influence()
    assert (document["response"], found.row.tolist()) == ("log(y)", (used.index + 2).tolist())
    assert found.label.tolist() == [f"é{row}" for row in used.index]
    assert_allclose(found.observed, np.log(used.y))
    assert_allclose(found.residual, peer.resid / used.k**0.5)
    assert_allclose(found.studentized, influence.resid_studentized_internal)
    assert_allclose(found.leverage, influence.hat_matrix_diag)
    assert_allclose(found.cooks_distance, influence.cooks_distance[0])


@pytest.mark.parametrize(
    "command", ["best", "stepwise", "lasso --at 1", "sclove", "bayes", "report"]
)
@pytest.mark.parametrize("flag", ["--save", "--fitted"])
def test_the_data_is_never_overwritten(command, flag):
    before = Path("old.csv").read_bytes()
    Path("link").symlink_to("old.csv")
    assert "is the file for the data" in run(f"{command} old.csv -y y {flag} link", 1).stderr
    assert Path("old.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("lasso --save m", 2, "Choose a point for --save"),
        ("best --save m --fitted m", 1, "is the file for --save"),
        ("best --save no/m", 1, "folder .* does not exist"),
        ("best --save m --catalog m", 1, "is the file for --catalog"),
    ],
)
def test_refusals_before_the_search(line, code, message):
    result = run(f"{line} old.csv -y y", code)
    assert not result.stdout
    assert re.search(message, result.stderr)


def test_a_term_that_cannot_be_saved():
    flags = "old.csv --formula 'y ~ a + b.rank()' --save m"
    for certain in f"best {flags} --include 'b.rank()'", f"ridge {flags} --at 1":
        result = run(certain, 1)
        assert not result.stdout
        assert "--save: The term 'b.rank()' cannot be saved" in result.stderr
    result = run(f"best {flags} --min-size 2", 1)
    assert result.stderr.startswith("Warning: --save will fail if this term is chosen.")
    assert "proven optimal" in result.stdout
    assert not Path("m").exists()
    assert "--save will fail" not in run(f"best {flags} --exclude 'b.rank()'").stderr
    run(f"best {flags} --max-size 1")
    assert columns(run("predict m", input="a\n1\n").stdout)["row"] == ["2"]


def test_an_interrupt_leaves_the_older_model(monkeypatch):
    selection = ss.best_subsets(OLD, "y")

    def interrupted(*given, **options):
        raise ss.errors.SearchInterrupted(selection)

    monkeypatch.setattr(ss, "best_subsets", interrupted)
    Path("m").write_text("older")
    assert "nothing was written for --save" in run("best old.csv -y y --save m", 130).stderr
    assert Path("m").read_text() == "older"
