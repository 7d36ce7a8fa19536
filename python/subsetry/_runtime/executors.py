"""What every use of a `concurrent.futures.Executor` has in common."""

import functools
import math
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import Any, Generic, TypeVar

from subsetry import _core
from subsetry._common import validation
from subsetry.errors import ExecutorError, InputTypeError, VersionError

_Result = TypeVar("_Result")
_Label = TypeVar("_Label")

# One job waits behind each running one, so that no worker idles during a round trip.
_JOBS_PER_SLOT = 2
# Workers come and go, but counting them costs a round trip.
_RECOUNT_SECONDS = 2.0
# Waits are this short so that Ctrl-C gets through on every platform.
_LONGEST_WAIT = 0.2
# An adaptive Dask cluster asks for as many threads as would do its jobs in a target duration. A
# backlog of this many such durations on each thread makes it grow by about that factor.
_GROWTH = 2.0
# The scheduler holds each job's data, which bounds a backlog.
_MOST_BACKLOG_JOBS, _MOST_BACKLOG_BYTES = 4096, 1 << 28
# Jobs vary, so the mean of their seconds gives the latest only this weight.
_SMOOTHING = 0.1
# The first jobs are brief, and a backlog of them would flood the scheduler.
_SHORTEST_MEAN = 0.2
# A coarse clock can measure no time at all.
_CLOCK_TICK = 1e-6


def version() -> str:
    """The version that a job carries to its worker."""
    return _core.VERSION


def run_remotely(function: Callable[..., _Result], expected: str, *arguments: Any) -> _Result:
    """Run a job on a worker. The name and signature are fixed, so any two versions meet here."""
    if version() != expected:
        raise VersionError(
            f"A worker has subsetry {version()}, but the caller has {expected}. "
            "Install the same version on every worker."
        )
    return function(*arguments)


def as_executor(executor: Any) -> Executor:
    """Check the `executor` option. A Dask client stands for its executor."""
    if callable(getattr(executor, "get_executor", None)):
        # Dask would hash each job's arguments to find repeats, and there are none.
        executor = executor.get_executor(pure=False)
    if not isinstance(executor, Executor):
        raise InputTypeError(
            "executor must be a concurrent.futures.Executor or a Dask Client, "
            f"not {type(executor).__name__}."
        )
    return executor


def timed(function: Callable[..., _Result]) -> Callable[..., tuple[_Result, float]]:
    """Decorates the function of a job, so that it also returns the seconds that it took."""

    @functools.wraps(function)
    def run(*arguments: Any) -> tuple[_Result, float]:
        start = time.perf_counter()
        result = function(*arguments)
        return result, max(_CLOCK_TICK, time.perf_counter() - start)

    return run


def _stopped(what: str) -> ExecutorError:
    return ExecutorError(
        f"The executor {what} before the work was done. Keep it running until the call returns."
    )


class Jobs(Generic[_Label]):
    """The jobs of one computation on an executor, whose failure is an error and never a wait.

    `running` holds the label of each job from its submission until the caller deletes it. `size` is
    roughly the bytes that a job carries.
    """

    def __init__(self, executor: Executor, size: int) -> None:
        self.running: dict[Future[Any], _Label] = {}
        self._executor, self._start = executor, time.monotonic()
        client: Any = getattr(executor, "_client", None)
        self._dask = client if hasattr(client, "nthreads") else None
        self._most = min(_MOST_BACKLOG_JOBS, _MOST_BACKLOG_BYTES // max(1, size))
        self._slots, self._recount_at, self._mean_seconds = 1, -math.inf, math.inf

    @property
    def slots(self) -> int:
        """How many jobs can run at once. No interface says, so this knows the usual kinds."""
        if time.monotonic() >= self._recount_at:
            self._ensure_connected()
            if self._dask is not None:
                try:
                    count: object = sum(self._dask.nthreads().values())
                except (OSError, RuntimeError) as error:
                    raise _stopped("lost its Dask scheduler") from error
            else:
                known = (getattr(self._executor, n, None) for n in ("_max_workers", "num_workers"))
                count = next(filter(None, known), None)
            self._slots = max(1, count) if isinstance(count, int) else validation.thread_count(None)
            self._recount_at = time.monotonic() + _RECOUNT_SECONDS
        return self._slots

    @property
    def needed(self) -> int:
        """How many more jobs would keep every worker busy."""
        return _JOBS_PER_SLOT * self.slots - len(self.running)

    @property
    def vacancies(self) -> int:
        """How many more jobs to submit: those `needed`, or on Dask enough for it to grow."""
        seconds = max(self._mean_seconds, _SHORTEST_MEAN)
        backlog = math.ceil(self.slots * self._backlog_seconds() / seconds)
        return max(self.needed, min(backlog, self._most) - len(self.running))

    def _backlog_seconds(self) -> float:
        if self._dask is None:
            return 0.0
        if (adaptive := getattr(self._dask.cluster, "_adaptive", None)) is not None:
            return float(_GROWTH * adaptive.target_duration)
        import dask.config
        from dask.utils import parse_timedelta

        # A client that has only an address cannot tell whether its cluster adapts. Waiting jobs
        # miss newer results, so the backlog is then no longer than the work so far.
        target = parse_timedelta(dask.config.get("distributed.adaptive.target-duration"))
        return float(min(_GROWTH * target, time.monotonic() - self._start))

    def submit(self, label: _Label, function: Callable[..., Any], *arguments: Any) -> None:
        """Start a job of a `timed` function."""
        self._ensure_connected()
        try:
            future = self._executor.submit(run_remotely, function, version(), *arguments)
        except Exception as error:
            self._ensure_connected()
            # A plain RuntimeError is how an executor says that it was shut down.
            if type(error) is RuntimeError:
                raise _stopped(f"refused a job ({error})") from error
            raise
        self.running[future] = label

    def done(self, seconds: float = _LONGEST_WAIT) -> list[Future[Any]]:
        """The jobs that have ended, after a short wait for one of at most `seconds`."""
        wait(self.running, min(max(0.0, seconds), _LONGEST_WAIT), FIRST_COMPLETED)
        # `wait` overlooks a future that was cancelled before any worker saw it.
        if not (ended := [future for future in self.running if future.done()]):
            self._ensure_connected()
        return ended

    def result(self, future: Future[Any]) -> tuple[Any, float]:
        """What a job that has ended returned, and the seconds that it took on its worker."""
        if future.cancelled():
            self._ensure_connected()
            raise _stopped("was shut down, or cancelled a job,")
        result, seconds = future.result()
        mean = seconds if math.isinf(self._mean_seconds) else self._mean_seconds
        self._mean_seconds = mean + _SMOOTHING * (seconds - mean)
        return result, seconds

    def cancel(self) -> None:
        """Withdraw the jobs that have not started. The others end by themselves."""
        ended = [future for future in self.running if future.done() and not future.cancelled()]
        # A broken pool is failing each of its jobs. In Python 3.11 a cancelled one kills the thread
        # that does so, which leaves the workers running.
        if not any(isinstance(future.exception(), BrokenExecutor) for future in ended):
            for future in self.running:
                future.cancel()

    def _ensure_connected(self) -> None:
        """The jobs of a Dask client that has been closed may never end."""
        if self._dask is not None and self._dask.status != "running":
            lost = self._dask.status == "connecting"
            raise _stopped("lost its Dask scheduler" if lost else "was closed")
