"""Inputs on which a shortcut around the search could lose the best subset."""

from itertools import combinations, permutations

import mpmath
import numpy as np
import pandas as pd
import pytest

import subsetry as ss

pytestmark = pytest.mark.filterwarnings("ignore::subsetry.errors.DependenceWarning")

T = np.arange(50.0)
U, V, E = np.random.default_rng(0).standard_normal((3, 50))


def exact_rss(X, y, columns):
    with mpmath.workdps(120):
        A = mpmath.matrix(np.c_[np.ones(len(y)), X[:, list(columns)]].tolist())
        b = mpmath.matrix(y.tolist())
        return float(mpmath.norm(b - A * mpmath.lu_solve(A.T * A, A.T * b)) ** 2)


def test_two_factors_that_share_a_level_enter_together():
    kind, finish = np.array(["none", "a", "a", "b", "b"] * 4), np.array(["none", *"pqpq"] * 4)
    y = 5.0 * (kind == "a") + 10 * (kind == "b") + 4 * (finish == "q") + 0.2 * E[:20]
    frame = pd.DataFrame({"kind": kind, "finish": finish, "y": y})
    rss = exact_rss(np.c_[kind == "a", kind == "b", finish == "q"], y, range(3))
    for options in ({"criterion": "aic"}, {"include": ["kind", "finish"]}):
        model = ss.best_subsets(frame, "y", **options).select("aic")
        assert (model.size, len(model.aliased), model.rss) == (3, 1, pytest.approx(rss, rel=1e-12))


def test_a_term_that_spans_the_constant_enters_with_its_rank():
    frame = pd.DataFrame({"a": U, "b": V, "y": np.sin(2 * U) + 0.1 * E})
    model = ss.best_subsets(frame, formula="y ~ cr(a, df=4) + b", criterion="bic").select("bic")
    assert (model.size, len(model.aliased)) == (3, 1)
    X = np.c_[np.eye(4)[np.arange(50) % 4], V]
    y = X[:, :4] @ [0, 1, 3, -2] + 0.1 * E
    model = ss.best_subsets(X, y, groups=[[0, 1, 2, 3]]).best(3)
    assert (model.columns, model.aliased) == ((0, 1, 2), ("x3",))
    assert model.rss == pytest.approx(exact_rss(X, y, range(3)), rel=1e-12)


@pytest.mark.parametrize("order", list(permutations(range(3))))
@pytest.mark.parametrize("method", ["branch_and_bound", "exhaustive"])
def test_the_sizes_do_not_depend_on_the_order_of_the_columns(order, method):
    X, y = np.c_[1.7e9 + T, T + 1e-6 * U, T + 1e-6 * V], U - V + 0.01 * E
    model = ss.best_subsets(X[:, order], y, criterion="bic", method=method).select("bic")
    assert sorted(order[column] for column in model.columns) == [1, 2]
    # The pair's condition number is 1e7, and the residual a hundredth of y.
    assert model.rss == pytest.approx(exact_rss(X, y, [1, 2]), rel=1e-6)


@pytest.mark.filterwarnings("ignore::subsetry.errors.AccuracyWarning")
def test_raw_powers_reach_every_size_that_can_be_fitted():
    t = np.arange(1990.0, 2021)
    X, y = t[:, None] ** np.arange(1, 11), np.sin(9 * (t - 1990) / 31) + 0.01 * E[:31]
    factorization, fits = ss.Factorization(X, y), []
    for columns in (c for size in range(11) for c in combinations(range(10), size)):
        try:
            fits.append(factorization.fit(columns))
        except ss.errors.DependenceError:
            continue
    model, best = (
        ss.best_subsets(X, y, criterion="bic").select("bic"),
        min(fits, key=lambda m: m.bic),
    )
    assert model.size == best.size == 6
    # At the edge of dependence, the factor tells fits apart to about three digits.
    assert model.rss == pytest.approx(exact_rss(X, y, best.columns), rel=1e-2)


@pytest.mark.parametrize("n_best", [1, 2])
@pytest.mark.parametrize(
    ("X", "y", "coefficient"),
    [
        (np.c_[1.7e9 + T, T, T + 1e-6 * U, V, V[::-1]], U + 0.01 * E, 1e6),
        (np.c_[V, V + 4e-14 * E, V + 5e-13 * U], U - 0.08 * E, 2e12),
    ],
)
def test_a_near_copy_is_not_left_out(X, y, coefficient, n_best):
    selection = ss.best_subsets(X, y, n_best=n_best)
    assert selection.best(2).columns == (1, 2)
    # A stable fit has its residual norm to about eps times the sum of |b_j| |x_j|.
    error = np.finfo(float).eps * 2 * coefficient * np.linalg.norm(X[:, 1])
    norm = np.sqrt(exact_rss(X, y, [1, 2]))
    assert np.sqrt(selection.best(2).rss) == pytest.approx(norm, abs=error)
    assert selection.lower_bound(2) <= selection.best(2).rss


@pytest.mark.parametrize("verb", [ss.replacement, ss.stepwise, ss.forward])
def test_a_heuristic_ends_where_groups_overlap_at_the_edge_of_dependence(verb):
    X = np.c_[U, 2e11 + T, T + 1e-7 * E, V, 542119.158 + T, E[::-1]]
    for model in verb(X, U - V + E, groups=[[0, 1], [2, 3]], requires={4: [1]}).models:
        assert model.rss == pytest.approx(exact_rss(X, U - V + E, model.columns), rel=1e-5)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_a_timestamp_in_a_group_hides_no_column_in_any_order(order):
    X, y = np.c_[1.7e9 + T, T, T + 1e-6 * U], U + 0.01 * E
    group = [order.index(0), order.index(1)]
    model = ss.best_subsets(X[:, order], y, groups=[group]).best(2)
    assert model.rss == pytest.approx(exact_rss(X, y, [1, 2]), rel=1e-6)
    assert ss.best_subsets(X[:, order], y, groups=[group], include=group).best(1).columns == (
        group[1],
    )


@pytest.mark.parametrize("order", list(permutations(range(4))))
def test_a_residual_that_one_basis_hides_counts_in_the_rank(order):
    # V is a difference of two large columns, which cannot resolve its error of 3e-12.
    X = np.c_[U, U + V / 1024, V + 3e-12 * E, V]
    assert ss.Factorization(X[:, order], E).rank == 3


def test_an_ill_conditioned_basis_does_not_lend_its_rss_to_an_equivalent():
    # Column 3 stands for column 0 beside the group, but only after a cancellation of five digits.
    near = U + 1e-5 * V
    X, y = np.c_[1e5 * (near - U) + E, U, near, E], E + 1e-3 * np.sin(T)
    models = ss.best_subsets(X, y, groups=[[1, 2]], n_best=2, min_size=3).models
    (model,) = (model for model in models if model.columns == (1, 2, 3))
    assert model.rss == pytest.approx(exact_rss(X, y, [1, 2, 3]), rel=1e-11, abs=0)
