"""Time limits, tolerances, progress, signals and forks."""

import multiprocessing.pool
import os
import signal
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import subsetry as ss
from subsetry.errors import SearchInterrupted
from tests.support import search_oracles as oracles
from tests.support.search_oracles import outcome, seeds


def endless():
    rng = np.random.default_rng(0)
    return rng.standard_normal((300, 150)), rng.standard_normal(300)


@pytest.mark.parametrize("seconds", [0, 0.002, 0.01, 0.03])
def test_bounds_at_a_time_limit_are_true(seconds):
    X, y = oracles.correlated(np.random.default_rng(1), 90, 52)
    complete = ss.best_subsets(X, y, max_size=12)
    stopped = ss.best_subsets(X, y, max_size=12, time_limit=seconds)
    assert stopped.best(0).rss == complete.best(0).rss
    for size in range(13):
        assert 0 <= stopped.lower_bound(size) <= complete.best(size).rss
    for model in stopped.models:
        assert model.rss == pytest.approx(oracles.refit(X, y, model.columns), rel=1e-10)


def test_a_stopped_search_says_so_and_shows_its_gap():
    X, y = endless()
    stopped = ss.best_subsets(X, y, max_size=30, time_limit=1)
    assert not stopped.optimal
    assert not stopped.finished
    full = oracles.refit(X, y, range(150))
    assert full * (1 - 1e-6) < stopped.lower_bound(20) < stopped.best(20).rss
    assert stopped.gap(20) == 1 - stopped.lower_bound(20) / stopped.best(20).rss
    assert "not proven optimal" in str(stopped)
    assert "gap" in str(stopped)


@given(seeds, st.sampled_from([0.001, 0.02, 0.3]), st.integers(1, 4))
def test_a_tolerance_holds_at_every_size_and_rank(seed, tolerance, n_best):
    X, y = oracles.correlated(np.random.default_rng(seed), 35, 24, rho=0.9)
    exact = ss.best_subsets(X, y, n_best=n_best)
    rough = ss.best_subsets(X, y, n_best=n_best, tolerance=tolerance, threads=1)
    assert rough.finished
    assert not rough.optimal
    for model, best in zip(rough.models, exact.models, strict=True):
        assert best.rss <= model.rss <= best.rss * (1 + tolerance)
        assert rough.lower_bound(best.size) <= best.rss
    assert outcome(rough) == outcome(
        ss.best_subsets(X, y, n_best=n_best, tolerance=tolerance, threads=3)
    )


def test_a_tolerance_saves_nodes():
    X, y = oracles.correlated(np.random.default_rng(2), 200, 48)
    nodes = [ss.best_subsets(X, y, tolerance=t, threads=1).nodes for t in (0, 0.02)]
    assert nodes[1] < nodes[0] / 2


def test_a_callable_follows_the_search_and_can_end_it():
    seen = []

    def follow(progress):
        seen.append(progress)
        if len(seen) == 4:
            raise KeyboardInterrupt

    with pytest.raises(SearchInterrupted) as stop:
        ss.best_subsets(*endless(), max_size=30, progress=follow)
    assert 0 < seen[0].nodes < seen[-1].nodes == stop.value.selection.nodes
    assert 0 < seen[-1].gap <= seen[0].gap <= 1
    assert not seen[-1].finished


@pytest.mark.parametrize("family", ["gaussian", "binomial", "gamma"])
def test_an_unproved_search_by_a_criterion_has_a_gap(family):
    rng, states = np.random.default_rng(0), []
    X = rng.standard_normal((300, 120))
    y = rng.random(300) < 0.5 if family == "binomial" else rng.gamma(2, size=300)

    def stop(state):
        states.append(state)
        raise KeyboardInterrupt

    with pytest.raises(ss.errors.SearchInterrupted):
        ss.best_subsets(X, y, family=family, criterion="bic", threads=1, progress=stop)
    assert not states[0].finished
    assert 0.01 < states[0].gap <= 1


def test_progress_goes_to_stderr_and_only_on_request(capsys):
    X, y = ss.datasets.load("pollute")
    ss.best_subsets(X, y)
    assert capsys.readouterr() == ("", "")
    nodes = ss.best_subsets(X, y, progress=True).nodes
    out, err = capsys.readouterr()
    assert not out
    assert f"{nodes:,} nodes, gap 0.00%" in err


@pytest.mark.parametrize("threads", [1, 3])
def test_ctrl_c_ends_a_search_and_other_threads_run_meanwhile(threads):
    # The timer can fire only if the search has released the GIL.
    X, y = endless()
    threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(SearchInterrupted) as stop:
        ss.best_subsets(X, y, max_size=30, threads=threads, time_limit=60)
    assert not stop.value.selection.optimal
    assert stop.value.selection.best(0).rss == pytest.approx(len(y) * y.var())


def threaded_search(seed):
    return outcome(
        ss.best_subsets(*oracles.correlated(np.random.default_rng(seed), 99, 40), threads=2)
    )


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_search_after_a_fork():
    expected = threaded_search(3)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(threaded_search, (3,)).get(timeout=60) == expected


def test_searches_on_several_python_threads_do_not_disturb_each_other():
    with multiprocessing.pool.ThreadPool(3) as pool:
        assert pool.map(threaded_search, range(3)) == list(map(threaded_search, range(3)))
