"""The memory and the cores that this process may use."""

import contextlib
import ctypes
import functools
import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

#: Under which the system's files are read.
_ROOT = Path("/")


def memory() -> int:
    """The bytes of the machine, or the lowest limit of a control group that holds the process."""
    limits = [_installed_memory()]
    for folder in _control_groups("memory"):
        limits += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
        # Version 1 also tells of the groups above those that a container can see.
        inherited = re.findall(
            r"^hierarchical_memory_limit (\d+)", _text(folder / "memory.stat"), re.M
        )
        limits += map(int, inherited)
    return min((limit for limit in limits if limit > 0), default=sys.maxsize)


def cores() -> int:
    """The cores on which the process may run, or as many as its CPU quota can keep busy."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(count or 1, _quota()))


# Every call of the library asks, and the files would cost more than a small search.
@functools.cache
def _quota() -> float:
    """The seconds of CPU time that the process may take in a second."""
    quotas = []
    for folder in _control_groups("cpu"):
        version_1 = _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        for pair in (_numbers(folder / "cpu.max"), version_1):
            if len(pair) == 2 and min(pair) > 0:
                quotas.append(pair[0] / pair[1])
    return min(quotas, default=math.inf)


class _MemoryStatus(ctypes.Structure):
    """Windows's MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("total_physical", ctypes.c_uint64),
        ("others", ctypes.c_uint64 * 6),
    )


def _installed_memory() -> int:
    """Not above 0 if it is unknown."""
    if (libraries := getattr(ctypes, "windll", None)) is not None:
        status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
        known = libraries.kernel32.GlobalMemoryStatusEx(ctypes.byref(status))
        return int(status.total_physical) if known else 0
    with contextlib.suppress(AttributeError, OSError, ValueError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return 0


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of the process's control group and of all above it, in both versions.

    The limit of each applies. See cgroups(7), and proc(5) for the two files.
    """
    groups = {}
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for kind, top, point in _mounts(controller):
        # A container mounts only its own part of the tree, or is shown a path outside of that.
        group = groups.get(kind, top)
        steps = group.relative_to(top).parts if group.is_relative_to(top) else ()
        for depth in range(1 if ".." in steps else len(steps) + 1):
            yield _ROOT.joinpath(point.lstrip("/"), *steps[:depth])


def _mounts(controller: str) -> list[tuple[str, PurePosixPath, str]]:
    """The kind of each mounted tree of groups, the group at its top, and where it is mounted."""
    found = []
    for line in _text(_ROOT / "proc/self/mountinfo").splitlines():
        before, _, after = line.partition(" - ")
        kind, options = after.partition(" ")[0], after.rpartition(" ")[2].split(",")
        if kind == "cgroup2" or (kind == "cgroup" and controller in options):
            top, point = map(_unescaped, before.split(" ")[3:5])
            found.append((kind, PurePosixPath(top), point))
    usual = {"cgroup2": "/sys/fs/cgroup", "cgroup": f"/sys/fs/cgroup/{controller}"}
    return found or [(kind, PurePosixPath("/"), point) for kind, point in usual.items()]


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""


def _numbers(path: Path) -> list[int]:
    """Those in a file. "max" and -1, which mean no limit, are none."""
    return [int(word) for word in _text(path).split() if word.isdecimal()]
