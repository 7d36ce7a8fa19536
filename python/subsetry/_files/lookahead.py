"""Reading the later parts of a file, which may be a pipe, before their turn."""

import contextvars
import os
import pickle
import tempfile
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import IO, Generic, TypeVar

_Part = TypeVar("_Part")


def prefetched(parts: Iterator[_Part]) -> Iterator[_Part]:
    """Make each part on another thread while the one before it is in use.

    A failure is raised in its turn. `parts` must not wait on a pipe, which would hold up the exit.
    """
    pool, context = ThreadPoolExecutor(1, "subsetry-reader"), contextvars.copy_context()

    def make() -> _Part | None:
        return context.run(lambda: next(parts, None))

    try:
        coming = pool.submit(make)
        while (part := coming.result()) is not None:
            coming = pool.submit(make)
            yield part
    finally:
        pool.shutdown(wait=False)


class Lookahead(Generic[_Part]):
    """An iterator whose later parts can be looked at without being used up.

    Parts that were read ahead wait in a temporary file, which only this process can open. They must
    be picklable, and not None. A failure met while looking ahead is raised again when iteration
    reaches it.
    """

    def __init__(self, parts: Iterator[_Part]) -> None:
        self._parts = parts
        self._file: IO[bytes] | None = None
        self._offsets: deque[int] = deque()
        self._failure: Exception | None = None

    def __iter__(self) -> Iterator[_Part]:
        try:
            while True:
                if self._offsets:
                    yield self._load(self._offsets.popleft())
                elif (part := self._take(keep=False)) is not None:
                    yield part
                else:
                    return
        finally:
            if self._file is not None:
                self._file.close()

    def later(self) -> Iterator[_Part]:
        """The parts that iteration has not reached. It still will."""
        yield from map(self._load, list(self._offsets))
        while (part := self._take(keep=True)) is not None:
            yield part

    def _take(self, *, keep: bool) -> _Part | None:
        # A generator that has failed looks finished, which would cut the file short in silence.
        if self._failure is not None:
            raise self._failure
        try:
            part = next(self._parts, None)
            if keep and part is not None:
                self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
                offset = self._file.seek(0, os.SEEK_END)
                pickle.dump(part, self._file, pickle.HIGHEST_PROTOCOL)
                self._offsets.append(offset)
        except Exception as failure:
            self._failure = failure
            raise
        return part

    def _load(self, offset: int) -> _Part:
        assert self._file is not None
        self._file.seek(offset)
        part: _Part = pickle.load(self._file)
        return part
