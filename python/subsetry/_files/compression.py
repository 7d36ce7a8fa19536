"""Unpacking compressed files and archives of one file, which are told by their first bytes."""

import contextlib
import importlib
import io
import re
import tarfile
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath
from types import ModuleType
from typing import IO, Any

from subsetry._common.formatting import printable
from subsetry._files.content import Content
from subsetry._files.limits import MAX_LAYERS
from subsetry._files.messages import listing
from subsetry.errors import InputError

ZIP = b"PK\x03\x04"
# For each format its first bytes, and the modules that may read it. Python can lack any of them.
_COMPRESSIONS = {
    "gzip": (rb"\x1f\x8b", ["gzip"]),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", ["bz2"]),
    "xz": (rb"\xfd7zXZ", ["lzma"]),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", ["compression.zstd", "backports.zstd"]),
    "LZ4": (rb"\x04\x22\x4d\x18", []),
    "compress": (rb"\x1f\x9d", []),
    "7-Zip": (rb"7z\xbc\xaf\x27\x1c", []),
    "RAR": (rb"Rar!\x1a\x07", []),
}
_TAR = re.compile(rb".{257}ustar(\x0000|  \x00)", re.DOTALL)
# A workbook is a zip archive too.
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
# What macOS and Windows add to an archive unasked.
_CLUTTER = re.compile(r"\._.*|\.DS_Store|Thumbs\.db|desktop\.ini")


def unpacked(content: Content) -> Content:
    """The file inside `content`, or `content` itself if it is not packed."""
    for _ in range(MAX_LAYERS + 1):
        if (inner := _open(content)) is None:
            return content
        kind, stream = inner
        checked = _Checked(content.files.enter_context(stream), kind)
        content = Content(io.BufferedReader(checked), None, content.files)
    raise InputError(f"The file is packed more than {MAX_LAYERS} times over. Unpack it first.")


def _open(content: Content) -> tuple[str, IO[bytes]] | None:
    for kind, (magic, modules) in _COMPRESSIONS.items():
        if re.match(magic, content.head):
            return kind, _module(kind, modules).open(content.stream())
    if content.head.startswith(ZIP):
        return _open_zip(content.seekable())
    if _TAR.match(content.head):
        stream = content.seekable()
        with _reporting_damage("tar"):
            archive = content.files.enter_context(tarfile.TarFile(fileobj=stream))
            member = archive.extractfile(_only([each.name for each in archive if each.isfile()]))
        assert member is not None
        return "tar", member
    return None


def _open_zip(stream: IO[bytes]) -> tuple[str, IO[bytes]] | None:
    """None for a workbook, or for what may have been one before it was damaged."""
    try:
        archive = zipfile.ZipFile(stream)
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return None
    if _WORKBOOK_MEMBERS.intersection(archive.namelist()):
        return None
    name = _only([name for name in archive.namelist() if not name.endswith("/")])
    if archive.getinfo(name).flag_bits & 1:
        raise InputError("The zip archive is locked with a password. Unpack it first.")
    with _reporting_damage("zip"):
        try:
            return "zip", archive.open(name)
        except NotImplementedError:
            message = "The zip archive is compressed in a way that Python cannot read."
            raise InputError(f"{message} Unpack it first.") from None


def _only(names: Sequence[str]) -> str:
    names = [name for name in names if not _CLUTTER.fullmatch(PurePosixPath(name).name)]
    if not names:
        raise InputError("The archive holds no file.")
    if len(names) > 1:
        raise InputError(
            f"The archive holds {len(names):,} files: {listing(names)}. Unpack the one to read."
        )
    return names[0]


def _module(kind: str, names: Sequence[str]) -> ModuleType:
    for name in names:
        with contextlib.suppress(ImportError):
            return importlib.import_module(name)
    lack = "needs Python 3.14 or the package backports.zstd" if kind == "zstd" else "cannot be read"
    raise InputError(
        f"The file is compressed with {kind}, which {lack}. Unpack it, or pipe it in and pass - as "
        "the file."
    )


@contextlib.contextmanager
def _reporting_damage(kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    # Each library has its own classes, some of which cannot be imported here.
    except Exception as error:
        reason = printable(str(error))
        raise InputError(f"The {kind} file is damaged or cut short ({reason}).") from None


class _Checked(io.RawIOBase):
    """A stream that is unpacked as it is read, so that damage can show at any time."""

    def __init__(self, stream: IO[bytes], kind: str) -> None:
        self._stream, self._kind = stream, kind

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with _reporting_damage(self._kind):
            data = self._stream.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)
