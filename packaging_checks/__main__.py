"""``python -m packaging_checks CHECK...``: install in fresh environments, and try the result."""

import contextlib
import shlex
import subprocess
import tempfile
from pathlib import Path

import click

from packaging_checks import installation, suite
from packaging_checks.commands import CHECKOUT


@click.command()
@click.argument(
    "checks", nargs=-1, required=True, type=click.Choice([*installation.KINDS, *suite.ENDS])
)
@click.option(
    "--wheel",
    type=click.Path(exists=True, dir_okay=False, resolve_path=True, path_type=Path),
    help="Check this wheel instead of building one.",
)
@click.option(
    "--keep",
    type=click.Path(file_okay=False, resolve_path=True, path_type=Path),
    help="Make the environments in this new folder, and leave them there.",
)
@click.option("--pytest", "pytest_options", default="", help="Options for pytest, as one string.")
def main(
    checks: tuple[str, ...], wheel: Path | None, keep: Path | None, pytest_options: str
) -> None:
    """Run each check in a fresh environment.

    wheel, sdist and git install that kind of distribution and run the main job. lowest runs the
    tests on the wheel with the lowest declared versions, and newest with the newest to be had.
    """
    needs_wheel = not {"wheel", *suite.ENDS}.isdisjoint(checks)
    if wheel and not needs_wheel:
        raise click.UsageError("--wheel is for the checks wheel, lowest and newest.")
    if pytest_options and set(suite.ENDS).isdisjoint(checks):
        raise click.UsageError("--pytest is for the checks lowest and newest.")
    if keep and keep.exists():
        raise click.UsageError(f"{keep} exists already. Give --keep a new folder.")

    failed = []
    with contextlib.nullcontext(keep) if keep else tempfile.TemporaryDirectory() as place:
        root = Path(place)
        if needs_wheel:
            wheel = wheel or installation.build("wheel", root / "dist")
            installation.check_contents(wheel)
        for check in dict.fromkeys(checks):
            click.echo(f"== {check}")
            (root / check).mkdir(parents=True)
            try:
                _run(check, wheel, root / check, shlex.split(pytest_options))
            except subprocess.CalledProcessError as failure:
                click.echo(failure, err=True)
                failed.append(check)
    if failed:
        raise click.ClickException(f"These checks failed: {', '.join(failed)}.")


def _run(check: str, wheel: Path | None, folder: Path, pytest_options: list[str]) -> None:
    if check == "git":
        installation.check(f"git+{CHECKOUT.as_uri()}", folder)
    elif check == "sdist":
        installation.check(installation.build("sdist", folder / "dist").as_uri(), folder)
    else:
        assert wheel is not None
        if check == "wheel":
            installation.check(wheel.as_uri(), folder)
        else:
            suite.check(check, wheel, folder, pytest_options)


if __name__ == "__main__":
    main()
