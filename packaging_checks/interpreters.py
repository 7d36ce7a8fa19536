"""Finding the Pythons that are installed. None is downloaded."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import click

# Prints the version only if the wheel fits, as the stable ABI is CPython's and needs the GIL, and
# only for a final release, as the dependencies seldom have wheels for another.
_PROBE = """
import sys, sysconfig
if sys.implementation.name == "cpython" and not sysconfig.get_config_var("Py_GIL_DISABLED"):
    if sys.version_info.releaselevel == "final":
        print("%d %d %d" % sys.version_info[:3])
"""
# Where each manager of Pythons says that it keeps them, and the programs under that folder.
_MANAGERS = {("pyenv", "root"): "versions/*/bin/python3", ("uv", "python", "dir"): "*/bin/python3"}


class Interpreter(NamedTuple):
    version: tuple[int, ...]
    path: Path

    def __str__(self) -> str:
        return f"Python {'.'.join(map(str, self.version))} ({self.path})"


def installed(oldest: tuple[int, int]) -> list[Interpreter]:
    """Those on PATH, of pyenv and of uv that are no older than `oldest`, in order of version."""
    found = []
    for path in {candidate.resolve() for candidate in _candidates()}:
        version = tuple(map(int, _output(path, "-I", "-S", "-c", _PROBE).split()))
        if version >= oldest:
            found.append(Interpreter(version, path))
    if not found:
        raise click.ClickException("No CPython that the wheel supports was found. Put one on PATH.")
    return sorted(found)


def _candidates() -> Iterator[Path]:
    yield Path(sys.executable)
    for folder in map(Path, os.get_exec_path()):
        for path in folder.glob("python3*"):
            if re.fullmatch(r"python3(\.\d+)?", path.name):
                yield path
    for command, pattern in _MANAGERS.items():
        if shutil.which(command[0]) and (root := _output(*command)):
            yield from Path(root).glob(pattern)


def _output(*command: str | Path) -> str:
    """Empty if the command fails, as pyenv's stand-in for a version that is not selected does."""
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return ""
