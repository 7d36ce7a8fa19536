"""The one warning of a search that takes long. The delay is shortened, and nothing waits for it."""

import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner

import subsetry as ss
from subsetry._cli import main
from subsetry._common.formatting import duration
from subsetry._runtime import watch
from subsetry._runtime.stopwatch import _Count
from subsetry.errors import LongSearchWarning, SearchInterrupted
from subsetry.inference import BestSubsets, Forward
from subsetry.inference._engine import Runner
from tests.support import search_oracles as oracles
from tests.support.search_oracles import outcome

pytestmark = pytest.mark.filterwarnings("error::subsetry.errors.LongSearchWarning")

RNG = np.random.default_rng(0)
# The best subsets of 150 columns of noise are far beyond any exact search.
X, Y = RNG.standard_normal((300, 150)), RNG.standard_normal(300)
SMALL = oracles.correlated(np.random.default_rng(1), 80, 45)


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(watch, "DELAY", 0.02)
    # A test run in the background inherits an ignored SIGINT.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def warned(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = call()
    return result, [warning for warning in caught if warning.category is LongSearchWarning]


ENDLESS = {
    "each size": (lambda: ss.best_subsets(X, Y, max_size=20), r"gap [1-9].*time_limit=60"),
    "aic": (lambda: ss.best_subsets(X, Y, criterion="aic"), r"nodes, gap .*tolerance="),
    "by criterion": (lambda: ss.best_by_criterion(X, Y, criterion="aic"), "nodes, gap"),
    "press": (
        lambda: ss.best_by_criterion(X[:, :34], Y),
        r"subsets\. The gap is 100% of the work, or .* at this rate",
    ),
    "press with rules": (
        lambda: ss.best_by_criterion(X, Y, groups=[[0, 1]]),
        "subsets, with a gap that is not known",
    ),
    "replacement": (lambda: ss.replacement(X, Y, swap=2, restarts=1000), "starts.*restarts=0"),
    "blocks": (lambda: ss.block_search(X, Y, blocks=150, max_size=20), "smaller blocks"),
    "enumeration": (lambda: ss.bayes.average(X[:, :40], Y, method="enumeration"), "models.*gap"),
    "chains": (lambda: ss.bayes.average(X[:, :30], Y, method="mc3", steps=10**10), "steps"),
    "replicates": (
        lambda: ss.inference.bootstrap(X[:, :20], Y, procedure=Forward(size=9), replicates=10**5),
        "of 100,000 replicates.*gap",
    ),
    "first search": (lambda: ss.inference.bootstrap(X, Y, procedure=BestSubsets(size=20)), "gap"),
}


@pytest.mark.parametrize("name", ENDLESS)
def test_an_endless_search_speaks_up_and_an_error_filter_ends_it(name):
    search, words = ENDLESS[name]
    threads = threading.active_count()
    with pytest.raises(LongSearchWarning, match=words):
        search()
    assert threading.active_count() <= threads


def test_a_replicate_that_never_returns_to_python_is_noticed(monkeypatch):
    monkeypatch.setattr(watch, "DELAY", 0.3)
    # The data's own search is quick, since every column is needed. One on noise is not.
    y = X[:, :110].sum(axis=1) + Y / 100
    with pytest.raises(LongSearchWarning):
        ss.inference.r2_test(X[:, :110], y, procedure=BestSubsets(criterion="aic"), threads=1)


def test_it_comes_once_at_the_callers_line_and_changes_no_answer(monkeypatch):
    expected = outcome(ss.best_subsets(*SMALL, n_best=3, time_limit=float("inf")))
    monkeypatch.setattr(watch, "DELAY", 0)
    selection, (warning,) = warned(lambda: ss.best_subsets(*SMALL, n_best=3))
    assert warning.filename == __file__
    assert selection.optimal
    assert outcome(selection) == expected


def test_all_subsets_warns_from_the_timer_at_the_callers_line(monkeypatch):
    monkeypatch.setattr(watch, "DELAY", 0)
    rss, (warning,) = warned(lambda: ss.all_subsets(X[:, :23], Y, threads=1))
    assert warning.filename == __file__
    assert "8,388,608 subsets" in str(warning.message)
    assert rss[0b101] == pytest.approx(oracles.refit(X, Y, [0, 2]))


@pytest.mark.parametrize("spread", [False, True])
def test_the_searches_of_the_replicates_add_no_warnings(monkeypatch, spread):
    monkeypatch.setattr(watch, "DELAY", 0)

    def procedure(sample):
        return ss.best_subsets(sample, max_size=4, time_limit=None if sample.n_rows < 80 else 99)

    with ThreadPoolExecutor(2) as pool:
        options = {"procedure": procedure, "folds": 6, "executor": pool if spread else None}
        _, (warning,) = warned(lambda: ss.inference.cross_validate(*SMALL, **options))
    assert "replicates" in str(warning.message)


@pytest.mark.parametrize("search", [ss.best_subsets, ss.best_by_criterion, ss.replacement])
@pytest.mark.parametrize("asked", [{"progress": True}, {"progress": id}, {"time_limit": 60}])
def test_progress_or_a_time_limit_silences_it(monkeypatch, search, asked):
    monkeypatch.setattr(watch, "DELAY", 0)
    monkeypatch.setattr("subsetry._runtime.stopwatch.REPORT_INTERVAL", 0)
    selection, caught = warned(lambda: search(*SMALL, max_size=4, **asked))
    assert selection.finished
    assert not caught


def test_a_quick_search_is_silent(monkeypatch):
    monkeypatch.setattr(watch, "DELAY", 3600)
    assert not warned(lambda: ss.inference.bootstrap(*ss.datasets.load("hald")))[1]


def test_work_that_is_nearly_done_gets_no_warning(monkeypatch):
    monkeypatch.setattr(watch, "DELAY", 10)
    overdue = watch.Watch()
    overdue.due = 0
    overdue.check(_Count(12, 75, np.nan, False, "starts", 100)._outlook)
    with pytest.raises(LongSearchWarning, match="75% of the work, or 36 seconds"):
        overdue.check(_Count(12, 25, np.nan, False, "starts", 100)._outlook)


def test_durations_are_rough():
    spans = [duration(seconds) for seconds in (0.2, 119, 150, 3.2 * 3600, 1234 * 31_557_600)]
    assert spans == ["1 second", "119 seconds", "2 minutes", "3 hours", "1,200 years"]


def test_the_command_names_its_flags(monkeypatch, tmp_path):
    monkeypatch.setattr(watch, "DELAY", 0)
    header = ",".join([*(f"x{column}" for column in range(45)), "y"])
    np.savetxt(tmp_path / "d.csv", np.c_[SMALL], delimiter=",", header=header, comments="")
    result = CliRunner().invoke(main, ["best", str(tmp_path / "d.csv"), "-y", "y"])
    assert result.exit_code == 0
    (line,) = [line for line in result.stderr.splitlines() if "taking long" in line]
    for words in ("gap", "--time-limit 60", "--max-size", "--tolerance 0.01", "pass --progress."):
        assert words in line


def test_a_search_on_the_data_shows_in_the_progress_of_its_runner():
    def stop(progress):
        seen.append(progress)
        raise KeyboardInterrupt

    seen = []
    with pytest.raises(SearchInterrupted), Runner(progress=stop).searching():
        ss.best_subsets(X, Y, max_size=20)
    assert (seen[0].replicates, seen[0].finished) == (0, False)
    assert "nodes, gap" in str(seen[0])
