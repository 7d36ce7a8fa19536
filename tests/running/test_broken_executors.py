"""An executor that stops gives an error, and never a wait."""

import os
import signal
from concurrent.futures import (
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from concurrent.futures.process import BrokenProcessPool
from functools import partial

import numpy as np
import pytest

import subsetry as ss
from subsetry import inference
from subsetry._runtime import executors
from subsetry.errors import ExecutorError
from tests.support import search_oracles as oracles
from tests.support.processes import cluster_in_this_process

X, Y = oracles.correlated(np.random.default_rng(0), 80, 50)
FEW = X[:, :5], Y
METHODS = {
    "best_subsets": partial(ss.best_subsets, X, Y, n_best=3),
    "mccabe_arvesen": partial(inference.mccabe_arvesen, *FEW, size=2),
    **{
        name: partial(getattr(inference, name), *FEW)
        for name in ("cross_validate", "bootstrap", "r2_test", "report", "split_data")
    },
}


class ShutDownAtOnce(ThreadPoolExecutor):
    """Is shut down with jobs in its queue, which no worker ever sees."""

    def submit(self, function, /, *arguments):
        if self._shutdown:
            return super().submit(function, *arguments)
        future = Future()
        future.cancel()
        return future


@pytest.mark.parametrize("name", METHODS)
def test_cancelled_jobs_are_an_error(name):
    with ShutDownAtOnce(1) as pool, pytest.raises(ExecutorError, match="shut down") as error:
        METHODS[name](executor=pool)
    assert isinstance(error.value, CancelledError)


@pytest.mark.parametrize("name", ["best_subsets", "cross_validate"])
def test_an_executor_that_was_shut_down_before(name):
    with ThreadPoolExecutor(1) as pool:
        pass
    with pytest.raises(ExecutorError, match=r"refused a job.*shutdown"):
        METHODS[name](executor=pool)


def test_a_shutdown_in_the_middle_of_the_work():
    pool = ThreadPoolExecutor(1)

    def procedure(sample):
        if sample.n_rows < len(Y):
            pool.shutdown(wait=False, cancel_futures=True)
        return ss.forward(sample).final

    with pool, pytest.raises(ExecutorError):
        inference.cross_validate(*FEW, procedure=procedure, executor=pool)


def die_in_a_worker(sample):
    if sample.n_rows < len(Y):
        os.kill(os.getpid(), signal.SIGKILL)
    return ss.forward(sample).final


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_killed_worker_breaks_the_pool():
    with ProcessPoolExecutor(1) as pool, pytest.raises(BrokenProcessPool):
        inference.cross_validate(*FEW, procedure=die_in_a_worker, executor=pool)


def test_the_jobs_of_a_broken_pool_are_left_for_it_to_fail():
    class Idle(Executor):
        def submit(self, *job):
            return Future()

    jobs = executors.Jobs(Idle(), 1)
    for label in range(2):
        jobs.submit(label, print)
    failed, waiting = jobs.running
    failed.set_exception(BrokenProcessPool())
    jobs.cancel()
    assert not waiting.cancelled()


@pytest.mark.parametrize("closed", ["client", "cluster"])
def test_dask_closed_in_the_middle_of_the_work(closed):
    distributed = pytest.importorskip("distributed")
    # Without a worker, the jobs would wait for ever.
    cluster = cluster_in_this_process(0)
    with cluster, distributed.Client(cluster, set_as_default=False) as client:

        def close(progress):
            {"client": client, "cluster": cluster}[closed].close()

        with pytest.raises(ExecutorError):
            METHODS["cross_validate"](executor=client, progress=close)
        with pytest.raises(ExecutorError):
            METHODS["best_subsets"](executor=client)
