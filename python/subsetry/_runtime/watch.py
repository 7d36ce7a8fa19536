"""The one warning of a call that takes long, if nobody follows its progress or has limited it."""

import _thread
import contextlib
import contextvars
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import TypeAlias

from subsetry._common.warnings import Caller
from subsetry.errors import LongSearchWarning

#: Seconds for which a search runs in silence.
DELAY = 10.0
# A timer waits this much longer, as a share, since the search itself can say more.
_GRACE = 0.1

_ANY_SEARCH = (
    "To finish sooner, lower max_size or exclude columns. To follow it, pass progress=True."
)

#: How far a search has come, in words, and the seconds that it still needs, or NaN.
State: TypeAlias = tuple[str, float]


class Watch:
    """Warns once, when a search has run for `DELAY` seconds, of its state and its `ways_out`.

    `due` is that moment on the monotonic clock. It is infinite before `start` and after the
    warning.
    """

    def __init__(self, ways_out: str = _ANY_SEARCH) -> None:
        self.due = math.inf
        self._ways_out, self._started, self._lock = ways_out, False, threading.Lock()

    def start(self) -> None:
        """Only the first call counts, so that the stages of a method can share a watch."""
        if not self._started:
            self._started, self.due = True, time.monotonic() + DELAY

    def check(self, state: Callable[[], State], caller: Caller | None = None) -> None:
        """Warn if it is time, unless the end is known to be near."""
        if time.monotonic() < self.due:
            return
        words, seconds_left = state()
        if seconds_left < DELAY:
            return
        with self._lock:
            due, self.due = self.due, math.inf
        if math.isfinite(due):
            message = f"The search is taking long, and goes on: {words}. {self._ways_out}"
            (caller or Caller.find()).warn(message, LongSearchWarning)

    @contextlib.contextmanager
    def timed(self, state: Callable[[], State]) -> Iterator[None]:
        """Warn from another thread, for work that may stay in the core past the due time.

        If a filter turns the warning into an error, that is raised here: at once where Ctrl-C
        could stop the work, and otherwise at its end.
        """
        caller, raised = Caller.find(), list[BaseException]()
        interruptible = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )

        def ring() -> None:
            try:
                self.check(state, caller)
            except BaseException as error:
                raised.append(error)
                if interruptible:
                    _thread.interrupt_main()

        wait = self.due + _GRACE * DELAY - time.monotonic()
        if not wait < threading.TIMEOUT_MAX:
            yield
            return
        # From Python 3.14 the filters of warnings can belong to the context.
        timer = threading.Timer(wait, contextvars.copy_context().run, [ring])
        timer.daemon = True
        try:
            try:
                # A system that has no thread to give must still do the work.
                with contextlib.suppress(RuntimeError):
                    timer.start()
                yield
            finally:
                timer.cancel()
                if timer.is_alive():
                    timer.join()
        except KeyboardInterrupt:
            if not raised:
                raise
        if raised:
            raise raised[0] from None
