"""Replacing a file in one step, so that a crash leaves the old one or the new one.

The content goes to a hidden file beside the target, whose writer holds a lock on it until it is
renamed. One of that name that nobody holds was therefore left by a writer that was killed.
"""

import contextlib
import hashlib
import os
import re
import secrets
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from subsetry.errors import FileFormatError

if sys.platform != "win32":
    import fcntl

# With the 14 bytes that a temporary file adds, any file system takes a name of this many.
_LONGEST_STEM = 128


def replace(path: Path, parts: Iterable[bytes]) -> None:
    """Write `parts` as the file at `path`, durably. Its permissions, and links to it, stay."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise FileFormatError(f"{path} is not a regular file. Give the path of a file to write.")
    # First, since they may be what fills the disk.
    clear_leftovers(target)
    try:
        with _temporary(target) as (temporary, file):
            with contextlib.suppress(FileNotFoundError):
                temporary.chmod(target.stat().st_mode)
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
            if sys.platform == "win32":
                # It renames no open file.
                file.close()
            temporary.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    _sync(target.parent)


def clear_leftovers(path: Path) -> None:
    """Delete the temporary files that killed writers of `path` left, as far as that is allowed."""
    target = Path(os.path.realpath(path))
    own = re.compile(rf"\.{re.escape(_stem(target))}\.[0-9a-f]{{8}}\.tmp")
    with contextlib.suppress(OSError):
        for name in filter(own.fullmatch, os.listdir(target.parent)):
            with contextlib.suppress(OSError):
                _delete_if_abandoned(target.with_name(name))


def _stem(target: Path) -> str:
    """What tells the temporary files of `target` from those of every other file."""
    name = os.fsencode(target.name)
    if len(name) <= _LONGEST_STEM:
        return target.name
    return f"{target.name[:24]}~{hashlib.sha256(name).hexdigest()[:16]}"


@contextlib.contextmanager
def _temporary(target: Path) -> Iterator[tuple[Path, BinaryIO]]:
    """A new file that is open and locked. It is deleted at the end, unless it was renamed."""
    while True:
        path = target.with_name(f".{_stem(target)}.{secrets.token_hex(4)}.tmp")
        try:
            with path.open("xb") as file:
                # Until it is locked, another writer can take it for a leftover.
                if _lock(file, exclusive=True) and path.exists():
                    yield path, file
                    return
        finally:
            with contextlib.suppress(OSError):
                path.unlink()


def _delete_if_abandoned(path: Path) -> None:
    if path.is_symlink() or not path.is_file():
        return
    if sys.platform == "win32":
        # It refuses while the writer has the file open.
        path.unlink()
    else:
        with path.open("rb") as file:
            if _lock(file, exclusive=False):
                path.unlink()


def _lock(file: BinaryIO, *, exclusive: bool) -> bool:
    """Lock the file until it is closed. False only if another holds it: not all disks can lock."""
    if sys.platform != "win32":
        try:
            fcntl.flock(file, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
    return True


def _sync(folder: Path) -> None:
    """Make a rename outlast a power cut. Windows and some network disks cannot sync a folder."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
