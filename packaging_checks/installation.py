"""Building each kind of distribution, and using it as a new user would."""

import platform
import shutil
import sys
import zipfile
from pathlib import Path

import click

from packaging_checks.commands import CHECKOUT, run

KINDS = ("wheel", "sdist", "git")
# A processor of 2008, with SSE4.2 but no AVX. NumPy itself needs that much.
OLD_PROCESSOR = "Nehalem"


def build(kind: str, folder: Path) -> Path:
    """Build the wheel or the sdist in `folder`, which must hold nothing else."""
    command = ["build", "--release", "--locked"] if kind == "wheel" else ["sdist"]
    run(sys.executable, "-m", "maturin", *command, "--out", folder, cwd=CHECKOUT)
    (archive,) = folder.iterdir()
    return archive


def check_contents(archive: Path) -> None:
    with zipfile.ZipFile(archive) as wheel:
        missing = {"subsetry/py.typed", "subsetry/_core/__init__.pyi"} - set(wheel.namelist())
    if missing or "-abi3-" not in archive.name:
        raise click.ClickException(f"{archive.name} is not abi3, or lacks {missing}.")


def check(url: str, folder: Path) -> None:
    """Install from `url` in a fresh environment, without and then with the extras."""
    programs = folder / "venv" / "bin"
    script = shutil.copy(Path(__file__).with_name("as_a_user.py"), folder)
    run(sys.executable, "-m", "venv", "venv", cwd=folder)
    install = (programs / "python", "-m", "pip", "install", "--quiet", "--no-compile")

    run(*install, "--disable-pip-version-check", url, cwd=folder)
    run(programs / "python", script, cwd=folder)
    (folder / "data.csv").write_text("a,b,y\n1,5,2\n2,3,4\n3,4,7\n4,1,8\n", encoding="ascii")
    run(programs / "subsetry", "best", "data.csv", "--response", "y", cwd=folder)
    if platform.machine() == "x86_64" and (emulator := shutil.which("qemu-x86_64")):
        run(emulator, "-cpu", OLD_PROCESSOR, programs / "python", script, cwd=folder)
    else:
        click.echo("Without qemu-x86_64, no processor that lacks AVX2 was tried.")

    # The package is there now, so this adds the extras without compiling it again.
    run(*install, "--disable-pip-version-check", "subsetry[all]", cwd=folder)
    run(programs / "python", script, "--extras", cwd=folder)
