"""Run leaps, lmSubsets or lmSelect in an R process of its own, where R has them."""

import os
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.memory import MemoryWatch
from benchmarks.problems import Problem

PACKAGES = {"leaps": "leaps", "lmSubsets": "lmSubsets", "lmSelect": "lmSubsets"}


@dataclass(frozen=True)
class Subset:
    """A peer's model: ascending columns from 0, and the RSS that it reports."""

    columns: tuple[int, ...]
    rss: float


class PeerError(Exception):
    """The peer is not installed, refused the problem or stopped."""


@cache
def version(package: str) -> str | None:
    """Return the version of an R package ("base" for R itself), or None if it is missing."""
    if shutil.which("Rscript") is None:
        return None
    command = ["Rscript", "-e", f'cat(format(packageVersion("{package}")))']
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    return done.stdout.strip() if done.returncode == 0 else None


class Peer:
    """An R process that holds one problem. It stays up, so that repeats can be interleaved."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        self._process = process
        self._answer()
        self._memory = MemoryWatch(process.pid)
        self.megabytes: float | None = None

    def search(self, timeout: float) -> float:
        """Return the seconds that one call takes by R's clock, or end R and raise TimeoutError."""
        timed_out = threading.Event()

        def stop() -> None:
            timed_out.set()
            self._note_memory()
            self._process.kill()

        # R's own time limits are not looked at inside compiled code.
        timer = threading.Timer(timeout, stop)
        timer.start()
        try:
            seconds = float(self._ask("search"))
        except PeerError:
            if not timed_out.is_set():
                raise
        finally:
            timer.cancel()
            timer.join()
        if timed_out.is_set():
            raise TimeoutError
        self._note_memory()
        return seconds

    def models(self) -> list[Subset]:
        """Return what the last search found."""
        models = (model.split() for model in self._ask("models").split(";")[:-1])
        return [Subset(tuple(sorted(map(int, columns))), float(rss)) for rss, *columns in models]

    def _note_memory(self) -> None:
        # Only the first call counts: repeats pile up garbage that one call would not.
        if self.megabytes is None:
            self.megabytes = self._memory.peak()

    def _ask(self, command: str) -> str:
        print(command, file=self._process.stdin, flush=True)
        return self._answer()

    def _answer(self) -> str:
        chatter = ""
        for line in self._process.stdout or ():
            if line.startswith("@ error"):
                raise PeerError(line.removeprefix("@ error").strip())
            if line.startswith("@"):
                return line[1:].strip()
            chatter += line
        raise PeerError(f"R stopped. {' '.join(chatter.split())}")


@contextmanager
def start(name: str, problem: Problem, n_best: int = 1) -> Iterator[Peer]:
    """Load a problem into a fresh R process, which ends with the block."""
    n, k = problem.X.shape
    arguments = n, k, problem.max_size or k, n_best
    with running(
        PACKAGES[name], "peer.R", np.vstack([problem.X.T, problem.y]), *arguments, name
    ) as peer:
        yield peer


@contextmanager
def running(package: str, script: str, columns: np.ndarray, *further: object) -> Iterator[Peer]:
    """Run `script` on a file of `columns`, in an R process that ends with the block."""
    if version(package) is None:
        raise PeerError("not installed")
    with tempfile.TemporaryDirectory() as folder:
        columns.tofile(data := Path(folder, "data"))
        arguments = Path(__file__).with_name(script), data, *further
        with subprocess.Popen(
            ["Rscript", *map(str, arguments)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            # A killed R cannot remove its own temporary files.
            env=os.environ | {"TMPDIR": folder},
        ) as process:
            try:
                yield Peer(process)
            finally:
                process.kill()
