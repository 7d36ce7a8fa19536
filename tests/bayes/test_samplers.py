"""The samplers converge to the enumeration, and say when they have not."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import subsetry as ss
from subsetry import _core
from subsetry.bayes import average
from subsetry.bayes._convergence import diagnose
from subsetry.errors import ConvergenceWarning, DependenceWarning, InputError
from tests.support.bayes_oracles import PRIORS, sample
from tests.support.search_oracles import simd_level

X, y = sample(30, 8)
each_sampler = pytest.mark.parametrize(("method", "steps"), [("mc3", 60_000), ("gibbs", 8_000)])


def assert_near(found, exact):
    """Within 5 Monte Carlo errors, which the diagnostics put below 0.01."""
    errors = found.convergence.monte_carlo_error
    assert errors.max() < 0.01
    gaps = np.abs(found.inclusion_probabilities - exact.inclusion_probabilities)
    assert (gaps <= 5 * errors + 2e-4).all()
    assert found.size_probabilities == pytest.approx(exact.size_probabilities, abs=0.02)
    assert (np.abs(found.coef - exact.coef) <= 0.04 * exact.standard_deviations).all()
    assert found.standard_deviations == pytest.approx(exact.standard_deviations, rel=0.1, abs=2e-3)
    assert found.intercept == pytest.approx(
        exact.intercept, abs=0.04 * exact.intercept_standard_deviation
    )
    assert found.sigma2 == pytest.approx(exact.sigma2, rel=0.01)
    assert [m.columns for m in found.models[:3]] == [m.columns for m in exact.models[:3]]
    assert found.probabilities[:3] == pytest.approx(exact.probabilities[:3], rel=0.02)
    assert {m.columns for m in found.models} <= {m.columns for m in exact.models}


@each_sampler
@pytest.mark.parametrize("prior", [PRIORS[0], PRIORS[1], PRIORS[5], PRIORS[6]], ids=str)
def test_every_kind_of_prior(method, steps, prior):
    assert_near(average(X, y, method=method, steps=steps, **prior), average(X, y, **prior))


@each_sampler
@pytest.mark.parametrize(
    "options",
    [
        {"include": [1], "exclude": [2], "inclusion": np.linspace(0.2, 0.8, 8), "intercept": False},
        {"groups": [[0, 6], [1, 2, 3]], "requires": {4: 5}, "beta_binomial": (2, 1), "max_size": 6},
        {"groups": [[0, 6]], "requires": {4: 5}, "min_size": 3, "prior": "spike_slab"},
    ],
    ids=["forced", "groups", "min_size"],
)
def test_constraints(method, steps, options):
    assert_near(average(X, y, method=method, steps=steps, **options), average(X, y, **options))


@each_sampler
def test_swaps_alone_explore_one_size(method, steps):
    options = {"min_size": 3, "max_size": 3}
    assert_near(average(X, y, method=method, steps=steps, **options), average(X, y, **options))


@each_sampler
@pytest.mark.parametrize("apart", [0, 1e-6])
@pytest.mark.filterwarnings("ignore::subsetry.errors.DependenceWarning")
def test_one_chain_passes_between_copies_of_a_column_that_matters(method, steps, apart):
    design = np.column_stack([X[:, :3], X[:, 0] + apart * X[:, 3]])
    options = {"method": method, "steps": 4 * steps, "chains": 1, "inclusion": 0.001}
    found = average(design, 20 * X[:, 0] + y, **options)
    assert found.inclusion_probabilities[[0, 3]] == pytest.approx([0.5, 0.5], abs=0.02)


def test_sizes_that_cut_the_models_apart_are_refused():
    frame = pd.DataFrame(X[:, :4], columns=list("abcd")).assign(y=y)
    ring = ["a:b", "b:c", "c:d", "a:d"]
    weak = {"formula": f"y ~ a + b + c + d + {' + '.join(ring)}", "hierarchy": "weak"}
    for options in [
        {"prior": "normal_mixture", "min_size": 3, "max_size": 3},
        {"prior": "normal_mixture", "include": "a:b", "max_size": 2},
        # Only a with c, or b with d.
        {"method": "mc3", "include": ring, "max_size": 6},
    ]:
        with pytest.raises(InputError, match="may not reach"):
            average(frame, **weak, **options)


@each_sampler
@pytest.mark.parametrize("max_size", [None, 2])
def test_a_forced_interaction_under_weak_hierarchy(method, steps, max_size):
    frame = pd.DataFrame({"a": X[:, 1], "b": X[:, 2], "c": X[:, 4], "y": y})
    options = {
        "formula": "y ~ a*b + c",
        "hierarchy": "weak",
        "include": "a:b",
        "max_size": max_size,
    }
    assert_near(average(frame, method=method, steps=steps, **options), average(frame, **options))


def test_dependent_columns_and_more_columns_than_rows():
    design = np.column_stack([X[:, :5], 2 * X[:, 0], X[:, 1] - X[:, 4], np.ones(30)])
    with pytest.warns(DependenceWarning):
        found, exact = average(design, y, method="mc3", steps=60_000), average(design, y)
    assert_near(found, exact)
    wide, response = sample(7, 10)
    found, exact = average(wide, response, method="mc3", steps=60_000), average(wide, response)
    assert found.inclusion_probabilities == pytest.approx(exact.inclusion_probabilities, abs=0.02)


def test_the_error_falls_as_the_chains_grow():
    design, response = ss.datasets.load("pollute")
    exact = average(design, response)
    short, long = (average(design, response, method="mc3", steps=n) for n in (10_000, 400_000))
    gaps = [
        np.linalg.norm(p.inclusion_probabilities - exact.inclusion_probabilities)
        for p in (short, long)
    ]
    assert gaps[1] < min(0.012, gaps[0] / 2.5)
    assert [m.columns for m in long.models[:100]] == [m.columns for m in exact.models[:100]]
    assert long.probabilities[:100] == pytest.approx(exact.probabilities[:100], rel=0.01)
    assert long.normalized_over.endswith("1,600,000 steps of 4 chains")
    near, wanted = long.prediction_intervals(design[:3]), exact.prediction_intervals(design[:3])
    for name, values in wanted.items():
        assert (np.abs(near[name] - values) < 0.06 * wanted["standard_error"]).all()


def test_a_long_chain_does_not_drift():
    """The chain's own estimates, weighted by its visits, must be those of fresh fits.

    Columns 1 and 2 are the same to nine digits, and it passes through both again and again.
    """
    design = X[:, :3].copy()
    design[:, 2] = design[:, 1] + 1e-9 * design[:, 2]
    options = {"g": 1.0, "include": [0]}
    found = average(design, y, method="mc3", chains=1, steps=1_000_000, **options)
    empty, single, both = found.size_probabilities[1:]
    shares = {(0,): empty, (0, 1): single, (0, 1, 2): both}
    fresh = ss.Factorization(design, y, precision="extended")

    shares[0, 2] = found.inclusion_probabilities[2] - both
    shares[0, 1] -= shares[0, 2]
    total = fresh.rss([])
    variance = sum(share * (fresh.rss(s) + total) / 2 / 27 for s, share in shares.items())
    assert min(shares.values()) > 0.1
    # The fit of both has a condition number of 1e9.
    assert found.sigma2 == pytest.approx(variance, rel=1e-7)
    coef = sum(share * fresh.fit(s).coef[0] / 2 for s, share in shares.items())
    assert found.coef[0] == pytest.approx(coef, rel=1e-6)


@pytest.mark.parametrize(
    "options", [{"method": "mc3"}, {"method": "gibbs"}, {"prior": "normal_mixture", "ratio": 10}]
)
def test_a_seed_fixes_every_bit(options):
    def run(**more):
        return pickle.dumps(average(X, y, steps=8000, **options, **more))

    first = run(seed=5, threads=1)
    with simd_level(_core.simd_levels()[-1]):
        assert first == run(seed=5, threads=3, progress=lambda state: None)
    assert first != run(seed=6)


def mixture_by_quadrature(design, spike, ratio, chance, variances, density):
    """Given the model and the variance, y is normal. `density` weighs a grid of variances."""
    contrasts = np.linalg.svd(np.ones((1, len(y))))[2][1:]
    A, b, k = contrasts @ design, contrasts @ y, design.shape[1]
    logs, rows = [], []
    for held in map(np.array, itertools.product([0, 1], repeat=k)):
        if not chance(held):
            continue
        prior = (spike * ratio**held) ** 2
        spectrum, axes = np.linalg.eigh(A * prior @ A.T)
        gain, rotated = prior[:, None] * A.T @ axes, axes.T @ b
        for variance, weight in zip(variances, density, strict=True):
            total = spectrum + variance
            logs.append(
                np.log(chance(held) * weight) - (np.log(total) + rotated**2 / total).sum() / 2
            )
            mean = gain @ (rotated / total)
            rows.append([held, mean, mean**2 + prior - gain**2 @ (1 / total), np.full(k, variance)])
    inclusion, mean, squares, variance = np.tensordot(special.softmax(logs), rows, 1)
    return inclusion, mean, np.sqrt(squares - mean**2), variance[0]


@pytest.mark.parametrize("variance", [{}, {"sigma2": 2.0}, {"variance_prior": (6, 1.0)}], ids=str)
def test_george_and_mcculloch_against_quadrature(variance):
    design, spike = X[:, :5], np.array([0.1, 0.05, 0.1, 0.2, 0.1])
    grid = np.array([2.0]) if "sigma2" in variance else np.exp(np.linspace(-2, 3, 50))
    density = (
        grid * stats.invgamma.pdf(grid, 3, scale=3) if "variance_prior" in variance else grid**0
    )

    def chance(held):
        return (held[1] == held[2] and held[0] >= held[3]) * (0.3 / 0.7) ** (held.sum() - held[2])

    inclusion, mean, deviation, sigma2 = mixture_by_quadrature(
        design, spike, 6, chance, grid, density
    )
    options = {"groups": [[1, 2]], "requires": {3: 0}, "inclusion": 0.3, **variance}
    found = average(design, y, prior="normal_mixture", spike=spike, ratio=6, **options)
    assert found.method == "gibbs"
    assert found.inclusion_probabilities == pytest.approx(inclusion, abs=0.012)
    assert (np.abs(found.coef - mean) < 0.025 * deviation).all()
    assert found.standard_deviations == pytest.approx(deviation, rel=0.02)
    assert found.sigma2 == pytest.approx(sigma2, rel=0.01)
    held = [[j in m.columns for j in range(5)] for m in found.models]
    assert found.probabilities @ held == pytest.approx(found.inclusion_probabilities)


def test_a_wide_mixture_gives_the_intervals_of_least_squares():
    design = X[:, :3]
    found = average(design, y, prior="normal_mixture", spike=1e3, include=[0, 1, 2], steps=5000)
    model = ss.Factorization(design, y).fit([0, 1, 2])
    near, wanted = found.prediction_intervals(design[:3]), model.prediction_intervals(design[:3])
    for name in ("prediction", "mean_lower", "mean_upper", "lower", "upper"):
        assert (np.abs(near[name] - wanted[name]) < 0.15 * wanted["standard_error"]).all()
    wanted = model.intercept_standard_error * np.sqrt(26 / 24)
    assert found.intercept_standard_deviation == pytest.approx(wanted, rel=0.03)


def test_the_default_spike_is_a_tenth_of_a_standard_error():
    errors = ss.Factorization(X, y).fit(range(8)).standard_errors
    usual = average(X, y, prior="normal_mixture", steps=8000)
    given = average(X, y, prior="normal_mixture", steps=8000, spike=errors / 10, ratio=100)
    assert usual.coef == pytest.approx(given.coef)


def test_the_default_mixture_holds_an_overwhelming_effect():
    response = y + 500 * X[:, 1]
    found = average(X, response, prior="normal_mixture", steps=4000)
    slopes, rss = np.linalg.lstsq(np.column_stack([X, y**0]), response, rcond=None)[:2]
    assert found.inclusion_probabilities[1] == 1
    assert found.coef[1] == pytest.approx(slopes[1], rel=0.002)
    assert found.sigma2 == pytest.approx(rss[0] / 21, rel=0.3)


def test_the_mixture_gives_dependent_subsets_no_weight():
    design = np.column_stack([X[:, :2], X[:, 0], np.ones(30)])
    with pytest.warns(DependenceWarning):
        found = average(design, y, prior="normal_mixture", ratio=20)
    assert {m.columns for m in found.models} == {(), (0,), (1,), (2,), (0, 1), (1, 2)}
    assert found.coef[3] == 0


def test_chains_stuck_in_different_modes_warn():
    """One of two near copies must be in, and a single flip cannot pass from one to the other."""
    design = np.column_stack([X[:, 0], X[:, 0] + 1e-6 * X[:, 1]])
    options = {"max_size": 1, "chains": 12, "steps": 2000}
    mixture = {"prior": "normal_mixture", "spike": 0.2}
    with pytest.warns(ConvergenceWarning, match="R-hat is inf for 'x0'.* stuck"):
        stuck = average(design, 20 * X[:, 0] + y, **mixture, **options)
    assert "NOT CONVERGED" in repr(stuck)
    swapping = average(design, 20 * X[:, 0] + y, method="mc3", **options)
    assert swapping.inclusion_probabilities == pytest.approx([0.5, 0.5], abs=0.02)


def test_short_chains_warn():
    with pytest.warns(ConvergenceWarning, match="20 steps are too few"):
        assert not average(X, y, method="mc3", steps=1).convergence.converged
    with pytest.warns(ConvergenceWarning, match="steps=10000"):
        average(X, y, method="mc3", steps=200)


def test_diagnostics_of_a_two_state_chain():
    """A fair indicator that flips with chance f has the effective size N f / (1 - f)."""
    flips = np.random.default_rng(0).random((4, 10_000, 60)) < 0.05
    draws = np.cumsum(flips, axis=1) % 2
    found = diagnose(draws.reshape(4, 20, 500, 60).mean(axis=2), 500, 0, [])
    assert np.median(found.effective_sizes) == pytest.approx(40_000 / 19, rel=0.15)
    halves = draws.reshape(8, 5000, 60)
    within, between = (
        halves.var(axis=1, ddof=1).mean(axis=0),
        halves.mean(axis=1).var(axis=0, ddof=1),
    )
    assert found.r_hat == pytest.approx(np.sqrt(4999 / 5000 + between / within), rel=1e-12)


def test_a_min_size_on_wide_data_needs_no_search_for_the_best_start():
    with pytest.warns(ConvergenceWarning):
        found = average(*sample(20, 100), min_size=15, steps=20)
    assert found.size_probabilities[15:].sum() == pytest.approx(1)


def test_many_columns_go_to_mc3():
    design = np.random.default_rng(0).normal(size=(60, 300))
    response = 3 * design[:, [7, 250]].sum(axis=1) + np.random.default_rng(1).normal(size=60)
    found = average(design, response, inclusion=0.005, steps=100_000)
    assert (found.method, found.median_model.columns) == ("mc3", (7, 250))
