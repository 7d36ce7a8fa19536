"""Files are replaced durably, and a writer clears what its killed forerunners left."""

import errno
import os
import stat
import sys

import pytest

import subsetry as ss
from subsetry._runtime import replacing

HALD = ss.datasets.load("hald")
posix = pytest.mark.skipif(sys.platform == "win32", reason="It has no flock, and syncs no folder")


def names(folder):
    return {path.name for path in folder.iterdir()}


def leave_behind(target):
    """The temporary file of a writer that is killed before the rename."""
    before = names(target.parent)

    def parts():
        (name,) = names(target.parent) - before
        left.append(target.with_name(name))
        yield b""
        raise KeyboardInterrupt

    left = []
    with pytest.raises(KeyboardInterrupt):
        replacing.replace(target, parts())
    assert names(target.parent) == before
    left[0].write_bytes(b"\x89subs")
    return left[0].name


@pytest.mark.parametrize("name", ["s", "a[1]*.x", "é" * 100])
def test_a_save_clears_its_own_leftovers_and_no_others(tmp_path, name):
    others = {leave_behind(tmp_path / other) for other in (f"{name}2", f"{name}.0123abcd")}
    for other in ("notes.tmp", f".{name}.backup.tmp", f".{name}.0123abcd.tmp.keep"):
        (tmp_path / other).touch()
        others.add(other)
    leave_behind(tmp_path / name)
    ss.Factorization(*HALD).save(tmp_path / name)
    assert names(tmp_path) == {name, *others}


def test_resuming_a_finished_search_clears_them_too(tmp_path):
    ss.best_subsets(*HALD, checkpoint=tmp_path / "s")
    leave_behind(tmp_path / "s")
    ss.best_subsets(*HALD, checkpoint=tmp_path / "s")
    assert names(tmp_path) == {"s"}


@posix
def test_the_file_of_a_writer_at_work_is_no_leftover(tmp_path):
    def slowly():
        yield b"first "
        replacing.replace(tmp_path / "s", [b"second"])
        yield b"writer"

    replacing.replace(tmp_path / "s", slowly())
    assert (names(tmp_path), (tmp_path / "s").read_bytes()) == ({"s"}, b"first writer")


@posix
def test_a_disk_without_locks(tmp_path, monkeypatch):
    def unsupported(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", unsupported)
    leave_behind(tmp_path / "s")
    replacing.replace(tmp_path / "s", [b"new"])
    assert names(tmp_path) == {"s"}


@posix
@pytest.mark.parametrize("supported", [True, False])
def test_the_file_is_synced_before_the_rename_and_its_folder_after(
    tmp_path, monkeypatch, supported
):
    synced = []

    def fsync(descriptor):
        status = os.fstat(descriptor)
        synced.append((status.st_ino, (tmp_path / "s").exists()))
        if stat.S_ISDIR(status.st_mode) and not supported:
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr("os.fsync", fsync)
    ss.Factorization(*HALD).save(tmp_path / "s")
    assert synced == [((tmp_path / "s").stat().st_ino, False), (tmp_path.stat().st_ino, True)]
