"""The Python tests on an installed wheel, at each end of the range of versions it declares."""

import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

import click

from packaging_checks import declared, interpreters
from packaging_checks.commands import CHECKOUT, run

ENDS = ("lowest", "newest")


def check(end: str, wheel: Path, folder: Path, pytest_options: Sequence[str]) -> None:
    project = declared.read_project()
    oldest = declared.oldest_python(project)
    available = interpreters.installed(oldest)
    interpreter = available[0 if end == "lowest" else -1]
    pins = declared.lowest_pins(project) if end == "lowest" else []
    click.echo(f"{interpreter}, with {', '.join(pins) or 'the newest dependencies'}")
    if end == "lowest" and interpreter.version[:2] != oldest:
        click.echo(f"Python {oldest[0]}.{oldest[1]} is not installed, so that bound is not tried.")
    if end == "newest" and interpreter.version[:2] == oldest:
        click.echo("No later Python is installed, so none is tried.")

    python = _install(interpreter.path, wheel, pins, folder)
    # The checkout has the package under python/, which is not on the path, so the tests and the
    # examples in the docstrings both get the installed one.
    pytest = (str(python), "-m", "pytest", "-q", "-o", f"cache_dir={folder / 'pytest-cache'}")
    command = (*pytest, "--pyargs", "tests", "subsetry", *pytest_options)
    click.echo(shlex.join(command))
    run(*command, cwd=CHECKOUT)


def _install(base: Path, wheel: Path, pins: Sequence[str], folder: Path) -> Path:
    """Make an environment with every extra and the tools of the tests, and return its Python."""
    run(base, "-m", "venv", "--without-pip", "venv", cwd=folder)
    python, constraints = folder / "venv" / "bin" / "python", folder / "constraints.txt"
    constraints.write_text("".join(f"{pin}\n" for pin in pins), encoding="utf-8")
    # Our own pip does the work, since the one that comes with an old Python knows no groups.
    pip = (sys.executable, "-m", "pip", "--disable-pip-version-check", "--python", python)
    options = ("--quiet", "--no-compile", "--only-binary", ":all:", "--constraint", constraints)
    run(*pip, "install", *options, "--group", "test", f"{wheel}[all]", cwd=CHECKOUT)
    return python
