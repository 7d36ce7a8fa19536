"""Other systems, simulated: their limits on memory and cores, and their lack of a stderr."""

import ctypes
import struct
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import subsetry as ss
from subsetry._common import machine, validation
from subsetry.errors import TooLargeError

V2 = "30 23 0:26 {top} /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = (
    "25 23 0:21 / /proc rw - proc proc rw\n"
    "31 30 0:27 {top} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "32 30 0:28 {top} /mnt/my\\040memory rw - cgroup cgroup rw,memory\n"
    "33 30 0:29 {top} /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpuset\n"
)
INSTALLED, CORES = 64 << 30, 16


@pytest.fixture
def system(tmp_path, monkeypatch):
    def install(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    pages = {"SC_PHYS_PAGES": INSTALLED // 4096, "SC_PAGE_SIZE": 4096}
    monkeypatch.setattr("os.sysconf", pages.get, raising=False)
    monkeypatch.setattr("os.sched_getaffinity", lambda process: range(CORES), raising=False)
    monkeypatch.delattr(ctypes, "windll", raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    machine._quota.cache_clear()
    yield install
    machine._quota.cache_clear()


def version_2(group, top="/", **files):
    located = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    return {"proc/self/cgroup": f"0::{group}", "proc/self/mountinfo": V2.format(top=top), **located}


def version_1(group, top, files):
    groups = f"5:cpuset:/\n4:memory:{group}\n3:cpu,cpuacct:{group}\n0::/"
    return {"proc/self/cgroup": groups, "proc/self/mountinfo": V1.format(top=top), **files}


SYSTEMS = {
    "no control groups": ({}, INSTALLED, CORES),
    "no limits": (version_2("/", **{"memory.max": "max", "cpu.max": "max 100000"}), INSTALLED, 16),
    "a container": (version_2("/", **{"memory.max": 500, "cpu.max": "250000 100000"}), 500, 3),
    "a part of a core": (version_2("/", **{"cpu.max": "10000 100000"}), INSTALLED, 1),
    "a quota above the cores": (version_2("/", **{"cpu.max": "9900000 100000"}), INSTALLED, 16),
    "a step of a batch job": (
        version_2(
            "/jobs/job:7/step",
            **{
                "jobs/memory.max": 900,
                "jobs/job:7/memory.max": 700,
                "jobs/job:7/step/memory.max": "max",
                "jobs/job:8/memory.max": 1,
                "jobs/cpu.max": "400000 100000",
                "jobs/job:7/step/cpu.max": "300000 50000",
            },
        ),
        700,
        4,
    ),
    "a group outside the namespace": (version_2("/../other", **{"memory.max": 300}), 300, CORES),
    "no proc": ({"sys/fs/cgroup/memory/memory.limit_in_bytes": 200}, 200, CORES),
    "version 1, nested": (
        version_1(
            "/a/b",
            "/",
            {
                "mnt/my memory/memory.limit_in_bytes": 9223372036854771712,
                "mnt/my memory/a/b/memory.limit_in_bytes": 800,
                "sys/fs/cgroup/cpu,cpuacct/a/cpu.cfs_quota_us": 200000,
                "sys/fs/cgroup/cpu,cpuacct/a/cpu.cfs_period_us": 100000,
                "sys/fs/cgroup/cpu,cpuacct/a/b/cpu.cfs_quota_us": -1,
                "sys/fs/cgroup/cpu,cpuacct/a/b/cpu.cfs_period_us": 100000,
            },
        ),
        800,
        2,
    ),
    "version 1, with only its own part mounted": (
        version_1(
            "/docker/abc/inner",
            "/docker/abc",
            {
                "mnt/my memory/memory.stat": "cache 5\nhierarchical_memory_limit 600",
                "sys/fs/cgroup/cpu,cpuacct/inner/cpu.cfs_quota_us": 500000,
                "sys/fs/cgroup/cpu,cpuacct/inner/cpu.cfs_period_us": 100000,
            },
        ),
        600,
        5,
    ),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_lowest_limit_above_the_process_holds(system, name):
    files, memory, cores = SYSTEMS[name]
    system(files)
    assert (machine.memory(), validation.thread_count(None)) == (memory, cores)
    assert validation.thread_count(40) == 40


def test_the_memory_guard_on_windows(system, monkeypatch):
    def status(reference):
        # MEMORYSTATUSEX: its own length and a load in 32 bits, and then seven sizes in 64.
        buffer = (ctypes.c_char * 64).from_buffer(reference._obj)
        assert struct.unpack_from("I", buffer) == (64,)
        struct.pack_into("II7Q", buffer, 0, 64, 50, 5 * 10**9, *[1] * 6)
        return 1

    windows = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=status))
    monkeypatch.setattr(ctypes, "windll", windows, raising=False)
    monkeypatch.delattr("os.sysconf")
    with pytest.raises(TooLargeError, match=r"this machine has 5\.0 GB"):
        ss.all_subsets(np.eye(50, 45), np.arange(50))


@pytest.mark.parametrize(
    "method", [ss.best_subsets, ss.replacement, ss.bayes.average, ss.inference.cross_validate]
)
def test_progress_without_a_stderr(method, monkeypatch):
    expected = repr(method(*ss.datasets.load("hald")))
    monkeypatch.setattr(sys, "stderr", None)
    assert repr(method(*ss.datasets.load("hald"), progress=True)) == expected
