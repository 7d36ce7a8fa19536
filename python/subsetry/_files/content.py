"""The bytes of a file or a pipe, in the form that each format's reader needs."""

import contextlib
import io
import os
import shutil
import tempfile
from typing import IO, Any

# Enough to tell the format and the encoding.
_HEAD_BYTES = 4096


class Content:
    """A stream whose first bytes, `head`, have been read to tell its format.

    `path` is the regular file that holds just these bytes, if there is one. Otherwise the stream
    may be a pipe, and can be gone through once. Temporary copies last as long as `files`.
    """

    def __init__(self, stream: IO[bytes], path: str | None, files: contextlib.ExitStack) -> None:
        self.head, self.path, self.files = stream.read(_HEAD_BYTES), path, files
        self._rest, self._seekable = stream, path is not None

    def stream(self) -> IO[bytes]:
        """All the bytes, from the start."""
        if self._seekable:
            self._rest.seek(0)
            return self._rest
        return io.BufferedReader(_Rewound(self.head, self._rest))

    def seekable(self) -> IO[bytes]:
        """As `stream`, for a format that is read from its end."""
        if not self._seekable:
            copy = self.files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(self.stream(), copy)
            self._rest, self._seekable = copy, True
        return self.stream()

    def on_disk(self) -> str:
        """A path, for a library that opens the file itself."""
        if self.path is not None:
            return self.path
        path = os.path.join(self.files.enter_context(tempfile.TemporaryDirectory()), "copy")
        with open(path, "wb") as copy:
            shutil.copyfileobj(self.stream(), copy)
        return path


class _Rewound(io.RawIOBase):
    """A stream with the bytes already taken from it put back, since a pipe cannot seek."""

    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self._head = io.BytesIO(head)
        self._rest = rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)
