"""The reduction of rows: its speed beside LAPACK's, and the memory of streams."""

import contextlib
import io
import json
import math
import os
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

import subsetry as ss
from benchmarks.agreement import SAME_RSS
from benchmarks.memory import MemoryWatch
from benchmarks.report import Report
from benchmarks.settings import THREADS, Settings
from benchmarks.timing import Timed, alone, interleave
from subsetry._cli import main
from subsetry._common.optional_imports import require
from subsetry._common.types import Array

# Each shape, with the least speed-up that is wanted.
_SHAPES = {(2_000_000, 50): 3, (20_000, 1_000): 1}
_MOST_MEGABYTES = 50
_EXTENDED_SHAPES = ((1_000_000, 10), (200_000, 50), (20_000, 200), (5_000, 1_000))

_BLOCK_ROWS, _STREAM_BLOCKS = 100_000, (10, 100)
_SOURCES = ("iterator", "memory map", "Parquet", "CSV", "command")
# What the allocator and the noise of the machine add to figures that are equal in principle.
_SAME_PEAK, _SAME_RATE = 1.2, 1.3


def _race(n: int, k: int, order: str, seed: int) -> tuple[float, float, float | None, float]:
    """Our seconds, scipy's, our megabytes, and the largest relative gap between the triangles."""
    rng = np.random.default_rng(seed)
    x, y = rng.random((n, k)) if order == "C" else rng.random((k, n)).T, rng.random(n)
    ours = Timed(lambda: ss.Factorization(x, y, threads=THREADS))
    watch = MemoryWatch(os.getpid())
    ours.run()
    peak = watch.peak()
    peer = Timed(lambda: scipy.linalg.qr(x, mode="r")[0][:k].copy())
    interleave(ours, peer)
    uncentred = ss.Factorization(x, y, intercept=False, threads=THREADS).R
    gap = np.abs(uncentred - peer.result * np.sign(peer.result.diagonal())[:, None]).max()
    return ours.seconds, peer.seconds, peak, float(gap / uncentred.max())


def beside_scipy(settings: Settings, report: Report) -> None:
    """Factorization of arrays in either memory order, beside scipy.linalg.qr(mode="r")."""
    for (n, k), wanted in _SHAPES.items():
        speedups, peaks = [], []
        for order in "CF":
            ours, peer, peak, gap = alone(_race, n, k, order, settings.seed)
            speedups.append(peer / ours)
            peaks += [] if peak is None else [peak]
            report.row(
                shape=f"{n}x{k} {order}",
                subsetry_s=ours,
                scipy_s=peer,
                speedup=peer / ours,
                peak_MB=peak,
            )
            if gap > SAME_RSS:
                report.wrong(f"the triangles of {n} x {k} differ by {gap:.1e}")
        report.target(f"speed-up at least {wanted}", min(speedups), min(speedups) >= wanted)
        most = max(peaks, default=None)
        met = None if most is None else most < _MOST_MEGABYTES
        report.target(f"under {_MOST_MEGABYTES} MB above the input", most, met)


def extended(settings: Settings, report: Report) -> None:
    """Factorization in extended precision against double."""
    rng, costs = np.random.default_rng(settings.seed), []
    for n, k in _EXTENDED_SHAPES:
        x, y = rng.random((n, k)), rng.random(n)
        double, wider = (
            Timed(partial(ss.Factorization, x, y, precision=precision, threads=THREADS))
            for precision in ("double", "extended")
        )
        interleave(double, wider)
        costs.append(wider.seconds / double.seconds)
        report.row(
            shape=f"{n}x{k}", double_s=double.seconds, extended_s=wider.seconds, cost=costs[-1]
        )
        if not math.isclose(double.result.rss(), wider.result.rss(), rel_tol=SAME_RSS):
            report.wrong(f"the RSS of {n} x {k} depends on the precision")
    report.target("highest cost at most 5", max(costs), max(costs) <= 5)


def _block(seed: int) -> dict[str, Any]:
    """Every stream repeats these rows, so its RSS is a multiple of theirs."""
    rng = np.random.default_rng(seed)
    a, b, c, noise = rng.normal(size=(4, _BLOCK_ROWS)).round(5)
    site = rng.choice(["east", "north", "south"], _BLOCK_ROWS)
    return {"a": a, "b": b, "c": c, "site": site, "y": (a + (site == "east") + noise).round(5)}


def _as_array(block: dict[str, Any]) -> Array:
    indicators = [block["site"] == level for level in ("north", "south")]
    return np.column_stack([block["a"], block["b"], block["c"], *indicators, block["y"]])


def _write(folder: Path, block: dict[str, Any], count: int) -> None:
    arrow = require("pyarrow", extra="files", purpose="This benchmark")
    parquet = require("pyarrow.parquet", extra="files", purpose="This benchmark")
    parquet.write_table(arrow.concat_tables([arrow.table(block)] * count), folder / "Parquet")
    rows = zip(*(column.tolist() for column in block.values()), strict=True)
    text = "".join(f"{','.join(map(str, row))}\n" for row in rows)
    with (folder / "CSV").open("w") as csv, (folder / "memory map").open("wb") as raw:
        csv.write(f"{','.join(block)}\n")
        for _ in range(count):
            csv.write(text)
            _as_array(block).tofile(raw)


class _Run(NamedTuple):
    cpu_seconds: float
    peak: float | None
    rss: float


def _stream(source: str, folder: Path, count: int, seed: int) -> _Run:
    table = _as_array(_block(seed))
    # Loading a library is no cost of the rows.
    require("pyarrow.parquet", extra="files", purpose="This benchmark")

    def blocks() -> Iterator[tuple[Array, Array]]:
        return ((table[:, :-1].copy(), table[:, -1].copy()) for _ in range(count))

    watch, start = MemoryWatch(os.getpid()), time.process_time()
    if source == "iterator":
        rss = ss.Factorization(blocks()).rss()
    elif source == "memory map":
        mapped = np.memmap(folder / source, np.float64, "r").reshape(-1, table.shape[1])
        rss = ss.Factorization(mapped[:, :-1], mapped[:, -1]).rss()
    elif source == "command":
        with contextlib.redirect_stdout(io.StringIO()) as output:
            main(
                ["best", str(folder / "CSV"), "-y", "y", "--format", "json"], standalone_mode=False
            )
        rss = json.loads(output.getvalue())["models"][-1]["rss"]
    else:
        rss = ss.Factorization.from_file(folder / source, "y").rss()
    return _Run(time.process_time() - start, watch.peak(), rss)


def streams(settings: Settings, report: Report) -> None:
    """Peak memory and CPU time of each kind of stream, at 1 and 10 million rows."""
    block = _block(settings.seed)
    table = _as_array(block)
    with_constant = np.column_stack([np.ones(_BLOCK_ROWS), table[:, :-1]])
    block_rss = np.linalg.lstsq(with_constant, table[:, -1], rcond=None)[1][0]
    runs: dict[str, list[_Run]] = {source: [] for source in _SOURCES}
    for count in _STREAM_BLOCKS:
        with tempfile.TemporaryDirectory() as folder:
            _write(Path(folder), block, count)
            for source in _SOURCES:
                runs[source].append(
                    run := alone(_stream, source, Path(folder), count, settings.seed)
                )
                if not math.isclose(run.rss, count * block_rss, rel_tol=SAME_RSS):
                    report.wrong(f"{source} gives RSS {run.rss}, and lstsq {count * block_rss}")

    for source, (short, long) in runs.items():
        report.row(
            source=source,
            peak_MB_1M=short.peak,
            peak_MB_10M=long.peak,
            cpu_s_1M=short.cpu_seconds,
            cpu_s_10M=long.cpu_seconds,
        )
    ratios = [long.peak / short.peak for short, long in runs.values() if short.peak and long.peak]
    most = max(ratios, default=None)
    met = None if most is None else most <= _SAME_PEAK
    report.target(f"the same peak, or {_SAME_PEAK} times it with noise", most, met)
    growth = _STREAM_BLOCKS[1] / _STREAM_BLOCKS[0]
    rate = max(long.cpu_seconds / short.cpu_seconds for short, long in runs.values()) / growth
    report.target(f"the same time a row, or {_SAME_RATE} times it", rate, rate <= _SAME_RATE)
