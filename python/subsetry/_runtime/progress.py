"""Reports from a running search."""

import contextlib
import math
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeAlias

from subsetry._common import validation
from subsetry._common.formatting import duration
from subsetry._runtime.watch import State, Watch

#: Seconds between two reports.
REPORT_INTERVAL = 0.2
# No search of fewer columns takes seconds, and the thread of a timer would slow the small ones.
_FEWEST_TIMED = 22


def gap(rss: float, bound: float) -> float:
    """How much of `rss` a better subset could still take away."""
    # Small weights can make the deviance of a Cox model negative.
    return max(0.0, (1 - bound / rss) * math.copysign(1, rss)) if rss else 0.0


@dataclass(frozen=True)
class Progress:
    """What a `progress` callable receives, a few times a second and once at the end.

    It prints as one line. `nodes` and `gap` are described for the exact search. Another method
    counts its own work in `nodes`, such as starts, models or replicates, and has in `gap` the
    share still to come, or NaN if that is unknown.

    Attributes
    ----------
    elapsed : float
        Seconds since the call began.
    nodes : int
        Branchings so far, those before a checkpoint included.
    gap : float
        The largest, over the sizes, of ``(best RSS - lower bound) / best RSS``. By a criterion,
        each size also counts with the RSS that would tie the best model.
    finished : bool
        Whether all the work is done.
    """

    elapsed: float
    nodes: int
    gap: float
    finished: bool

    def __str__(self) -> str:
        return f"{self.elapsed:.1f} s, {self.nodes:,} nodes, gap {self.gap:.2%}"

    @property
    def _share_left(self) -> float:
        """Of the work, or NaN. The gap of an exact search says nothing about that."""
        return math.nan if type(self) is Progress else self.gap

    def _outlook(self) -> State:
        """The state as the warning of a long search gives it."""
        if not (left := self._share_left) < 1:
            return str(self), math.nan
        seconds = self.elapsed * left / (1 - left)
        rest = f"The gap is {left:.0%} of the work, or {duration(seconds)} at this rate"
        return f"{self}. {rest}", seconds


Reporter: TypeAlias = Callable[[Progress], object]


@dataclass(frozen=True)
class Unwatched:
    """The reporter of a search whose progress was not asked for. It tells only its `watch`."""

    watch: Watch

    def __call__(self, state: Progress) -> None:
        if not state.finished:
            self.watch.check(state._outlook)


# Holds the one reporter, or None, of the method within which a search runs.
_enclosing: ContextVar[tuple[Reporter | None] | None] = ContextVar("enclosing", default=None)


@contextlib.contextmanager
def enclosing(report: Reporter | None) -> Iterator[None]:
    """Within this, a search that has no `progress` of its own tells `report`, and does not warn.

    That reaches the searches in a user's function too.
    """
    token = _enclosing.set((report,))
    try:
        yield
    finally:
        _enclosing.reset(token)


@contextlib.contextmanager
def reporter(
    progress: bool | Reporter | None, watch: Watch | None = None, *, limited: bool = False
) -> Iterator[Reporter | None]:
    """Turn the `progress` option into a callable, or into None if nobody listens.

    If it is off, `watch` listens, unless the call is `limited` in time or is part of another.
    """
    if callable(progress):
        yield progress
    elif progress is not None and validation.flag("progress, unless it is a callable,", progress):
        with _line() as report:
            yield report
    elif (outer := _enclosing.get()) is not None:
        yield outer[0]
    elif limited:
        yield None
    else:
        watch = watch or Watch()
        watch.start()
        yield Unwatched(watch)


def unattended(
    report: Reporter | None, n_columns: int, state: str | Callable[[], Progress]
) -> contextlib.AbstractContextManager[None]:
    """Surrounds work on `n_columns` that can stay long in the core without a report."""
    if n_columns < _FEWEST_TIMED or not isinstance(report, Unwatched):
        return contextlib.nullcontext()
    return report.watch.timed(
        lambda: (state, math.nan) if isinstance(state, str) else state()._outlook()
    )


@contextlib.contextmanager
def watched(n_columns: int, state: str, ways_out: str) -> Iterator[None]:
    """Surrounds a search that is one call into the core, and has no `progress` option."""
    with reporter(False, Watch(ways_out)) as report, unattended(report, n_columns, state):
        yield


@contextlib.contextmanager
def _line() -> Iterator[Reporter | None]:
    """One line of text on stderr, which notebooks show too. It appears with the first report."""
    # pythonw and some services have no stderr.
    if sys.stderr is None or getattr(sys.stderr, "closed", False):
        yield None
        return
    from tqdm import tqdm

    line: Any = None

    def show(state: Progress) -> None:
        nonlocal line
        if line is None:
            # Empty at first: tqdm prints before it is whole, and a signal that answers that text
            # would leave it to complain as it is collected.
            line = tqdm(bar_format="{desc}", file=sys.stderr)
        line.set_description_str(f"subsetry: {state}")

    try:
        yield show
    finally:
        if line is not None:
            line.close()
