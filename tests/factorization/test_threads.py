"""No update is lost when threads share a factorization."""

import copy
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import numpy as np
import pytest

import subsetry as ss

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(800, 6)), RNG.normal(size=800)


def rss(rows):
    x = np.column_stack([np.ones(len(Y)), X])[rows]
    return np.linalg.lstsq(x, Y[rows])[1][0]


UPDATES = {
    "add_rows": lambda f: f.add_rows(X[100:110], Y[100:110]),
    "remove_rows": lambda f: f.remove_rows(X[:10], Y[:10]),
    "merge": lambda f: f.merge(ss.Factorization(X[110:130], Y[110:130])),
    "swap": lambda f: f.swap(0),
    "move": lambda f: f.move(2, 5),
}


class Meeting:
    """Stands in for a factor, and holds up an update until another one has read the same state."""

    def __init__(self, factor):
        self.factor, self.barrier = factor, threading.Barrier(2, timeout=0.02)

    def __getattr__(self, name):
        if name in ("merged", "without", "moved"):
            try:
                self.barrier.wait()
            except threading.BrokenBarrierError:
                self.barrier.abort()
        return getattr(self.factor, name)


@pytest.mark.parametrize("pair", list(combinations(UPDATES, 2)), ids="+".join)
def test_two_updates_at_once_both_take_effect(pair):
    shared = ss.Factorization(X[:100], Y[:100])
    vars(shared._regression)["factor"] = Meeting(shared._regression.factor)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda name: UPDATES[name](shared), pair))
    rows = [*range(10 * ("remove_rows" in pair), 100)]
    rows += [*range(100, 110)] * ("add_rows" in pair) + [*range(110, 130)] * ("merge" in pair)
    assert shared.n_rows == len(rows)
    assert shared.rss() == pytest.approx(rss(rows))
    front = [1, 0] if "swap" in pair else [0, 1]
    assert shared.order.tolist() == front + ([3, 4, 5, 2] if "move" in pair else [2, 3, 4, 5])


def test_each_read_sees_whole_updates():
    shared = ss.Factorization(X[:20], Y[:20], weights=np.full(20, 2.0))

    def add_and_read(_):
        shared.add_rows(X[:20], Y[:20], weights=np.full(20, 2.0))
        return shared.astype("double").fit()

    with ThreadPoolExecutor(4) as pool:
        models = list(pool.map(add_and_read, range(100)))
    assert shared.n_rows == 101 * 20
    for model in models:
        assert model.rss == pytest.approx(2 * rss(range(20)) * model.n_rows / 20)
        per_row = np.log(2 * np.pi * rss(range(20)) / 20) + 1
        assert model.aic == pytest.approx(model.n_rows * per_row + 2 * 7)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda f: pickle.loads(pickle.dumps(f))]
)
def test_a_clone_is_updated_by_itself(clone):
    first = ss.Factorization(X[:100], Y[:100])
    second = clone(first)
    second.add_rows(X[100:], Y[100:])
    assert (first.rss(), second.rss()) == pytest.approx((rss(range(100)), rss(range(800))))
