"""The reading of delimited text: its time and memory beside pandas.read_csv."""

import math
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import subsetry as ss
from benchmarks.agreement import SAME_RSS
from benchmarks.memory import MemoryWatch
from benchmarks.report import Report
from benchmarks.settings import THREADS, Settings
from benchmarks.timing import alone
from subsetry._files.source import read_table

# Each file repeats one block of rows, so its RSS is a multiple of the block's.
_BLOCK_ROWS, _BLOCKS, _COLUMNS = 20_000, 50, 30
_FILES = ("short", "17 digits", "mixed")
_LEVELS = ("north", "south, far", "east side")
_ROUNDS = 3
_LEAST_SPEEDUP = 2


class _Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak: float | None
    rss: float | None


def _write(path: Path, kind: str, seed: int) -> float:
    """Write the file, and return the RSS of the full model by lstsq.

    A mixed file has five columns of quoted text, and ten in which one number in 100 is NA.
    """
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(_BLOCK_ROWS, _COLUMNS))
    names = [*(f"x{index}" for index in range(1, _COLUMNS)), "y"]
    block = pd.DataFrame(values if kind == "17 digits" else values.round(4), columns=names)
    if kind == "mixed":
        for name in names[5:15]:
            block.loc[rng.random(_BLOCK_ROWS) < 0.01, name] = np.nan
        block = block.assign(**{name: rng.choice(_LEVELS, _BLOCK_ROWS) for name in names[:5]})
    text = block.to_csv(index=False, header=False, na_rep="NA")
    with path.open("w", newline="") as file:
        file.write(",".join(names) + "\n")
        file.writelines([text] * _BLOCKS)
    rows = pd.get_dummies(block.dropna(), drop_first=True).assign(constant=1).astype(float)
    return _BLOCKS * float(np.linalg.lstsq(rows.drop(columns="y"), rows["y"], rcond=None)[1][0])


def _pandas(path: Path) -> None:
    pd.read_csv(path)


def _columns(path: Path) -> None:
    table = read_table(path, whole=False, threads=1)
    for batch in table.batches or ():
        for name in table.names:
            batch.column(name)


def _factorization(path: Path) -> float:
    return ss.Factorization.from_file(path, "y", missing="drop", threads=THREADS).rss()


def _measure(call: Callable[[Path], float | None], path: Path) -> _Run:
    watch, start, cpu_start = MemoryWatch(os.getpid()), time.perf_counter(), time.process_time()
    rss = call(path)
    return _Run(time.perf_counter() - start, time.process_time() - cpu_start, watch.peak(), rss)


def beside_pandas(settings: Settings, report: Report) -> None:
    """A CSV file of 1,000,000 x 30: read on one thread, and also reduced, beside pandas."""
    calls = {"pandas": _pandas, "read": _columns, "from_file": _factorization}
    speedups: dict[str, list[float]] = {"read": [], "from_file": []}
    for kind in _FILES:
        with tempfile.TemporaryDirectory() as folder:
            expected = _write(path := Path(folder, "data.csv"), kind, settings.seed)
            rounds = [[alone(_measure, f, path) for f in calls.values()] for _ in range(_ROUNDS)]
        best = dict(zip(calls, map(min, zip(*rounds, strict=True)), strict=True))
        for name, run in best.items():
            speedup = best["pandas"].seconds / run.seconds
            speedups.get(name, []).append(speedup)
            report.row(
                file=kind,
                call=name,
                seconds=run.seconds,
                cpu_seconds=run.cpu_seconds,
                speedup=speedup,
                peak_MB=run.peak,
            )
            if run.rss is not None and not math.isclose(run.rss, expected, rel_tol=SAME_RSS):
                report.wrong(f"the {kind} file gives RSS {run.rss}, and lstsq {expected}")
    for name, found in speedups.items():
        target = f"{name} at least {_LEAST_SPEEDUP} times as fast as pandas"
        report.target(target, min(found), min(found) >= _LEAST_SPEEDUP)
