"""`precision="extended"` against rational arithmetic, and `precision="single"` against double."""

import json
import math
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pytest
from click.testing import CliRunner

import subsetry as ss
from subsetry._cli import main
from subsetry.errors import InputError
from tests.support.rational_fits import rational_fit, rational_ranking

pytestmark = pytest.mark.filterwarnings("ignore::subsetry.errors.DependenceWarning")


def near_ties(seed=0):
    """Pairs of columns that differ in their last bits, and rows that mirror each other."""
    rng = np.random.default_rng(seed)
    a, b, y = rng.standard_normal((12, 3)), rng.standard_normal((12, 3)), rng.standard_normal(12)
    X = np.block([[a, b], [b, a]])
    return X * (1 + 2.0**-52 * rng.integers(-1, 2, X.shape)), np.tile(y, 2)


def raw_powers():
    t = np.arange(1990.0, 2021)
    return t[:, None] ** np.arange(1, 6), np.sin(t / 3)


def factorial():
    """Equal effects on orthogonal columns tie exactly."""
    X = np.array([*product([-1.0, 1.0], repeat=5)])
    return X, X @ [1, 3, 1, 3, 1] + X.prod(axis=1)


def dummies():
    rng = np.random.default_rng(2)
    X = np.hstack([np.eye(3)[rng.integers(3, size=30)] for _ in range(2)])
    return X, rng.standard_normal(30)


def rounded_exact_fit():
    X = np.random.default_rng(3).standard_normal((10, 5))
    return X, X[:, 1] / 3 + X[:, 3]


def assert_is_exact(selection, X, y, n_best=1):
    assert selection.certified
    assert selection.doubts == {}
    for size in selection.sizes:
        found = [(model.rss, model.columns) for model in selection.models if model.size == size]
        assert found == [(float(rss), c) for rss, c in rational_ranking(X, y, size)[:n_best]]


@pytest.mark.parametrize("data", [near_ties, raw_powers, factorial, dummies, rounded_exact_fit])
def test_subsets_their_order_and_their_numbers_are_those_of_exact_arithmetic(data):
    X, y = data()
    selection = ss.best_subsets(X, y, n_best=3, precision="extended")
    assert_is_exact(selection, X, y, 3)
    assert "certified in exact arithmetic" in repr(selection)
    for model in selection.models[::2]:
        exact = rational_fit(X[:, model.columns], y).coef
        assert [model.intercept, *model.coef] == [float(value) for value in exact]


def test_double_ranks_those_near_ties_otherwise_and_claims_no_certificate():
    X, y = near_ties()
    selection = ss.best_subsets(X, y, n_best=3)
    assert (selection.optimal, selection.certified, selection.doubts) == (True, False, {})
    exact = ss.best_subsets(X, y, n_best=3, precision="extended")
    assert [m.columns for m in selection.models] != [m.columns for m in exact.models]


def test_constraints_and_a_criterion():
    X, y = near_ties(1)
    selection = ss.best_subsets(X, y, include=[2], criterion="aic", n_best=4, precision="extended")
    every = [one for size in range(1, 7) for one in rational_ranking(X, y, size) if 2 in one[1]]
    every.sort(key=lambda one: 24 * math.log(one[0]) + 2 * len(one[1]))
    assert selection.certified
    assert [model.columns for model in selection.models] == [columns for _, columns in every[:4]]


def test_a_checkpoint_and_an_executor_keep_the_certificate(tmp_path):
    X, y = near_ties(2)
    options = {"precision": "extended", "checkpoint": tmp_path / "search"}
    stopped = ss.best_subsets(X, y, time_limit=0, **options)
    assert not stopped.certified
    assert set(stopped.doubts.values()) == {"the search did not finish"}
    with ThreadPoolExecutor(2) as executor:
        assert_is_exact(ss.best_subsets(X, y, executor=executor, **options), X, y)
    assert_is_exact(ss.best_subsets(X, y, **options), X, y)


def test_an_extended_factorization_certifies_what_needs_no_rows():
    X, y = raw_powers()
    assert_is_exact(ss.best_subsets(ss.Factorization(X, y, precision="extended")), X, y)
    tied = ss.best_subsets(ss.Factorization(*factorial(), precision="extended"))
    assert tied.optimal
    assert not tied.certified
    assert list(tied.doubts) == [1, 3, 4]
    assert "Not certified at sizes 1, 3" in repr(tied)


def test_a_factorization_that_cannot_certify_says_why():
    X, y = ss.datasets.load("hald")
    rounded = ss.best_subsets(ss.Factorization(X, y).astype("extended"))
    assert "lower precision" in rounded.doubts[2]
    shorter = ss.Factorization(X, y, precision="extended")
    shorter.remove_rows(X[:1], y[:1])
    assert "removed" in ss.best_subsets(shorter).doubts[2]


def test_very_many_equivalents_are_certified_only_if_their_relations_are_exact():
    rng = np.random.default_rng(4)
    y, options = rng.standard_normal(60), {"min_size": 12, "precision": "extended"}
    exact = np.hstack([np.eye(4)[rng.integers(4, size=60)] for _ in range(4)])
    selection = ss.best_subsets(exact, y, **options)
    assert selection.certified
    assert selection.best(12).columns == tuple(j for j in range(16) if j % 4 < 3)
    rounded = np.hstack([rng.dirichlet(np.ones(4), 60) for _ in range(4)])
    assert "equivalent" in ss.best_subsets(rounded, y, **options).doubts[12]


def test_very_many_exact_fits_are_certified_only_if_they_are_truly_exact():
    X = np.random.default_rng(5).integers(9, size=(30, 14)).astype(float)
    options = {"min_size": 7, "max_size": 7, "precision": "extended"}
    selection = ss.best_subsets(X, X[:, 13] + 2 * X[:, 9], **options)
    assert selection.certified
    assert (selection.best(7).columns, selection.best(7).rss) == ((0, 1, 2, 3, 4, 9, 13), 0)
    assert "too many" in ss.best_subsets(X, X[:, 13] / 3 + X[:, 9], **options).doubts[7]


@pytest.mark.parametrize("options", [{"tolerance": 0.1}, {"criterion": "press"}])
def test_what_cannot_be_certified_is_refused(options):
    with pytest.raises(InputError, match="extended"):
        ss.best_subsets(*factorial(), precision="extended", **options)


def test_the_command_certifies_and_shows_the_guaranteed_digits(tmp_path):
    X, y = raw_powers()
    path = tmp_path / "powers.csv"
    np.savetxt(path, np.column_stack([X, y]), "%.17g", ",", header="a,b,c,d,e,y", comments="")
    arguments = ["best", str(path), "-y", "y", "--precision", "extended", "--select", "aic"]
    document = json.loads(CliRunner().invoke(main, [*arguments, "--format", "json"]).stdout)
    assert (document["certified"], document["doubts"]) == (True, {})
    assert document["guaranteed_digits"] > 15.6
    assert (
        "digits of the RSS and the coefficients: 15" in CliRunner().invoke(main, arguments).stdout
    )


@pytest.mark.parametrize(("gap", "screened_in"), [(1, "single"), (1e-2, "single"), (1e-5, None)])
@pytest.mark.parametrize("threads", [1, 2])
def test_single_screens_wide_data_and_changes_nothing(gap, screened_in, threads):
    rng = np.random.default_rng(6)
    X = rng.standard_normal((30, 1)) + gap * rng.standard_normal((30, 90))
    y, options = rng.standard_normal(30), {"max_size": 5, "n_best": 2, "threads": threads}
    single, double = (ss.best_subsets(X, y, precision=p, **options) for p in ("single", "double"))
    assert [(m.columns, m.rss) for m in single.models] == [
        (m.columns, m.rss) for m in double.models
    ]
    assert double.screened_in == "double"
    assert screened_in in (None, single.screened_in)
