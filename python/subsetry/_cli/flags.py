"""Building blocks for the flags of a command."""

import dataclasses
import functools
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click

from subsetry._files.messages import quote
from subsetry.errors import InputError

Callback = Callable[..., Any]
Decorator = Callable[[Callback], Callback]

FILES = (
    "FILE is CSV, TSV, space-aligned text, Parquet, xlsx, or a Stata, SAS or SPSS file, and may be "
    "compressed. Without it, or with -, standard input is read."
)


def bundle(argument: str, kind: type, *flags: Decorator) -> Decorator:
    """Add `flags` to a command, which gets them as one `argument` of the dataclass `kind`.

    Each field of `kind` is filled from the flag of the same name.
    """

    def decorate(command: Callback) -> Callback:
        @functools.wraps(command)
        def gather(**values: Any) -> Any:
            fields = {field.name: values.pop(field.name) for field in dataclasses.fields(kind)}
            return command(**{argument: kind(**fields)}, **values)

        decorated: Callback = gather
        for flag in reversed(flags):
            decorated = flag(decorated)
        return decorated

    return decorate


def command(name: str, short_help: str, *flags: Decorator) -> Callable[..., click.Command]:
    """Make a command that reads a file, with `flags` in this order."""

    def decorate(callback: Callback) -> click.Command:
        for flag in reversed(flags):
            callback = flag(callback)
        return click.command(name, short_help=short_help, epilog=FILES)(callback)

    return decorate


def choice(*words: str) -> click.Choice[str]:
    """One of `words`, in any letter case."""
    return click.Choice(words, case_sensitive=False)


def given(options: Mapping[str, Any]) -> dict[str, Any]:
    """Drop the flags that were not typed, so that the library's defaults hold."""
    return {name: value for name, value in options.items() if value is not None}


def count_flag(name: str, least: int, help: str) -> Decorator:
    return click.option(name, type=click.IntRange(min=least), metavar="N", help=help)


def number_flag(name: str, metavar: str, help: str) -> Decorator:
    return click.option(name, type=click.FloatRange(min=0), metavar=metavar, help=help)


def criterion_flag(name: str, help: str, *, prunable: bool = False) -> Decorator:
    """A flag that takes a criterion. If `prunable`, it must be a penalty on the RSS."""

    def read(ctx: click.Context, param: click.Parameter, typed: str | None) -> str | float | None:
        return None if typed is None else read_criterion(typed, prunable=prunable)

    return click.option(name, metavar="RULE", callback=read, help=help)


def read_criterion(typed: str, *, prunable: bool = False) -> str | float:
    """Check a name with any options in brackets, or a penalty for each coefficient."""
    from subsetry._criteria.lookup import CRITERIA, lookup

    criterion: str | float
    try:
        criterion = float(typed)
    except ValueError:
        criterion = typed.lower()
        name = criterion.partition("(")[0].strip()
        names = [key for key, known in CRITERIA.items() if known.penalty or not prunable]
        if name not in names:
            fault = "is no criterion."
            if name in CRITERIA:
                fault = "cannot guide this search, but --select takes it."
            raise click.BadParameter(
                f"{quote(typed)} {fault} Give one of {', '.join(sorted(names))}, or a penalty."
            ) from None
    try:
        lookup(criterion)
    except InputError as error:
        raise click.BadParameter(str(error)) from None
    return criterion


def _is_watched() -> bool:
    """Whether standard error is a terminal. Under pythonw there is none."""
    return sys.stderr is not None and sys.stderr.isatty()


threads_flag = count_flag("--threads", 1, "[default: all cores]")

progress_flag = click.option(
    "--progress/--no-progress",
    default=None,
    callback=lambda ctx, param, wanted: _is_watched() if wanted is None else wanted,
    help="Show progress on stderr.  [default: if it is a terminal]",
)

plot_flag = click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Save a plot, as .png, .svg or .pdf.",
)


def table_flag(*names: str) -> Decorator:
    """For a result with several tables, of which a CSV file can hold only one."""
    return click.option(
        "--table",
        type=choice(*names),
        help="Print only this table. CSV holds one, and JSON all.",
    )
