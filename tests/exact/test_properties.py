"""Branch and bound equals exhaustive search equals brute force."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import subsetry as ss
from tests.support import search_oracles as oracles
from tests.support.search_oracles import (
    EPSILON,
    best_of,
    levels,
    outcome,
    seeds,
    simd_level,
    subsets,
)

pytestmark = pytest.mark.filterwarnings(
    "ignore::subsetry.errors.DependenceWarning", "ignore::subsetry.errors.AccuracyWarning"
)

routes = st.fixed_dictionaries(
    {
        "method": st.sampled_from(["branch_and_bound", "exhaustive"]),
        "precision": st.sampled_from(["double", "single"]),
        "threads": st.integers(1, 4),
    }
)
strains = st.sampled_from(
    [oracles.conditioned, oracles.near_copies, oracles.near_ties, oracles.nearly_exact]
)


@given(seeds, st.integers(1, 9), st.integers(1, 4), st.booleans(), st.booleans(), routes, levels)
def test_agrees_with_refitting_every_subset(seed, k, n_best, weighted, intercept, route, level):
    rng = np.random.default_rng(seed)
    X, y = oracles.correlated(rng, 20, k)
    options = {"weights": rng.uniform(0.1, 5, 20) if weighted else None, "intercept": intercept}
    rss = oracles.refit_all(X, y, **options)
    with simd_level(level):
        selection = ss.best_subsets(X, y, n_best=n_best, **options, **route)
    assert selection.optimal
    assert subsets(selection) == best_of(rss, n_best)
    for model in selection.models:
        assert model.rss == pytest.approx(rss[model.columns], rel=1e-11)


@given(
    seeds, st.integers(1, 12), st.integers(1, 9), st.integers(1, 5), st.booleans(), routes, levels
)
def test_dependent_wide_and_tied_data_agree_with_exact_arithmetic(
    seed, n, k, n_best, intercept, route, level
):
    X, y = oracles.small_integers(np.random.default_rng(seed), n, k)
    rss = oracles.exact_rss(X, y, intercept)
    with simd_level(level):
        selection = ss.best_subsets(X, y, n_best=n_best, intercept=intercept, **route)
    assert subsets(selection) == best_of(rss, n_best)
    for model in selection.models:
        assert model.rss == pytest.approx(float(rss[model.columns]), rel=1e-11, abs=0)


@given(seeds, st.integers(0, 11), routes)
def test_ill_conditioned_data_loses_only_what_its_condition_costs(seed, digits, route):
    X, y = oracles.conditioned(np.random.default_rng(seed), 10, 6, digits)
    rss = oracles.exact_rss(X, y)
    slack = 32 * EPSILON * 10**digits * rss[()]
    selection = ss.best_subsets(X, y, **route)
    for model, best in zip(selection.models, best_of(rss), strict=True):
        assert abs(model.rss - rss[model.columns]) <= slack
        assert rss[model.columns] - rss[best] <= 2 * slack


@given(seeds, strains, st.integers(0, 12), st.integers(1, 6), routes, levels)
def test_no_screen_discards_a_subset_that_reflections_would_keep(
    seed, strain, digits, n_best, route, level
):
    # A list that is never full sets no limit, so every subset is reduced by reflections.
    X, y = strain(np.random.default_rng(seed), 24, 11, digits)
    data = ss.Factorization(X, y)
    every = ss.best_subsets(data, n_best=2**11, threads=1)
    expected = [m for size in every.sizes for m in every.models if m.size == size]
    expected = [
        m for i, m in enumerate(expected) if i < n_best or expected[i - n_best].size < m.size
    ]
    with simd_level(level):
        selection = ss.best_subsets(data, n_best=n_best, **route)
    assert outcome(selection) == [(model.columns, model.rss) for model in expected]


@given(seeds, st.sampled_from([0.0, 0.5, 0.9, 0.999]), st.integers(1, 8), st.integers(1, 4), levels)
def test_deep_trees_agree_with_exhaustive_search_and_all_subsets(seed, rho, n_best, threads, level):
    rng = np.random.default_rng(seed)
    X, y = oracles.correlated(rng, int(rng.choice([22, 40, 400])), 19, rho)
    y = rng.standard_normal(len(y)) if seed % 3 == 0 else y
    data = ss.Factorization(X, y)
    with simd_level(level):
        pruned = ss.best_subsets(data, n_best=n_best, threads=threads)
    assert outcome(pruned) == outcome(ss.best_subsets(data, n_best=n_best, method="exhaustive"))
    lowest = oracles.lowest_by_size(ss.all_subsets(X, y))
    np.testing.assert_allclose([pruned.best(size).rss for size in range(20)], lowest, rtol=1e-9)


@given(seeds, strains, st.integers(0, 12), levels)
def test_bounds_from_above_hold_in_deep_trees_under_strain(seed, strain, digits, level):
    # With more digits, near ties send every one of the subsets to be reduced.
    digits = min(digits, 6) if strain is oracles.near_ties else digits
    X, y = strain(np.random.default_rng(seed), 60, 16, digits)
    data = ss.Factorization(X, y)
    with simd_level(level):
        pruned = ss.best_subsets(data, n_best=3)
    assert outcome(pruned) == outcome(ss.best_subsets(data, n_best=3, method="exhaustive"))


@given(seeds, st.integers(-150, 150), routes)
def test_units_and_origins_change_no_selection(seed, exponent, route):
    rng = np.random.default_rng(seed)
    X, y = oracles.correlated(rng, 30, 10)
    expected = ss.best_subsets(X, y, n_best=2)
    moved = (X + rng.uniform(-1e3, 1e3, 10)) * 10.0 ** rng.integers(-150, 150, 10)
    selection = ss.best_subsets(moved, y * 10.0**exponent, n_best=2, **route)
    assert subsets(selection) == subsets(expected)
    assert selection.best(3).rss / 100.0**exponent == pytest.approx(expected.best(3).rss, rel=1e-10)


@given(
    seeds, st.integers(1, 9), st.integers(1, 9), st.sampled_from(["single", "double", "extended"])
)
def test_all_subsets_gives_the_rss_of_each_span(seed, n, k, precision):
    X, y = oracles.small_integers(np.random.default_rng(seed), n, k)
    rss = oracles.exact_rss(X, y)
    spans = [
        float(rss.get(tuple(j for j in range(k) if mask >> j & 1), np.inf)) for mask in range(2**k)
    ]
    for mask in range(2**k):
        spans[mask] = min([spans[mask], *(spans[mask & ~(1 << j)] for j in range(k))])
    epsilon = np.finfo(np.float32).eps if precision == "single" else EPSILON
    result = ss.all_subsets(X, y, precision=precision)
    np.testing.assert_allclose(result, spans, rtol=0, atol=64 * k * epsilon * spans[0])


def test_all_subsets_is_the_same_on_any_threads_and_instructions():
    X, y = oracles.correlated(np.random.default_rng(0), 50, 20)
    data = ss.Factorization(X, y)
    expected = ss.all_subsets(data, threads=1)
    for mask in np.random.default_rng(1).integers(2**20, size=50):
        columns = [j for j in range(20) if mask >> j & 1]
        assert expected[mask] == pytest.approx(oracles.refit(X, y, columns), rel=1e-12)
    for level in ss._core.simd_levels():
        with simd_level(level):
            np.testing.assert_array_equal(ss.all_subsets(data, threads=3), expected)
