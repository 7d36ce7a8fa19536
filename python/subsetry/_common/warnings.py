"""Warnings that point at the caller's line, however deep they arise."""

import contextlib
import inspect
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple, Self

from subsetry.errors import SubsetryWarning

# A frame of contextlib lies between a `with` statement of ours and the generator that it enters,
# and one of functools between a cached property and its reader.
_INTERNAL = ("subsetry", "contextlib", "functools")
_is_silenced = ContextVar("is_silenced", default=False)


class Caller(NamedTuple):
    """The line that called into the package. Once found, any thread can warn of it."""

    file: str
    line: int
    namespace: dict[str, Any]

    @classmethod
    def find(cls) -> Self:
        frame = inspect.currentframe()
        while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _INTERNAL:
            frame = frame.f_back
        if frame is None:
            return cls("<unknown>", 0, {})
        return cls(frame.f_code.co_filename, frame.f_lineno, frame.f_globals)

    def warn(self, message: str, category: type[Warning]) -> None:
        module = self.namespace.get("__name__", "<string>")
        registry = self.namespace.setdefault("__warningregistry__", {})
        warnings.warn_explicit(message, category, self.file, self.line, module, registry)


def warn(message: str, category: type[SubsetryWarning] = SubsetryWarning) -> None:
    if not _is_silenced.get():
        Caller.find().warn(message, category)


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Within this, `warn` says nothing. Unlike a filter of warnings, it spares other threads."""
    token = _is_silenced.set(True)
    try:
        yield
    finally:
        _is_silenced.reset(token)
