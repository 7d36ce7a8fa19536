"""The flags that name the file and the columns to use."""

import sys
from dataclasses import dataclass
from typing import ClassVar

import click

from subsetry._cli.flags import bundle, choice


def ensure_piped(file: str) -> None:
    """Refuse to wait for a table to be typed at the terminal."""
    if file == "-" and sys.stdin is not None and sys.stdin.isatty():
        raise click.UsageError("Name a FILE, or pipe one in.")


@dataclass(frozen=True)
class DataOptions:
    """The file, and the part that each of its columns plays.

    `file` is "-" for standard input. Flags that contradict each other are a usage error on
    construction, before anything is read.
    """

    file: str
    response: str | None
    formula: str | None
    predictors: tuple[str, ...]
    exclude: tuple[str, ...]
    weights: str | None
    intercept: bool
    missing: str

    needs_response: ClassVar[bool] = True

    def __post_init__(self) -> None:
        ensure_piped(self.file)
        named = (self.response is not None) + (self.formula is not None)
        if named > 1 or (self.needs_response and not named):
            raise click.UsageError("Pass either --response NAME or --formula.")
        if self.formula is not None and self.predictors:
            raise click.UsageError("--predictors goes with --response. A formula names its own.")


class _PredictorOptions(DataOptions):
    """The same options, for a command that can do without a response."""

    needs_response = False


_FLAGS = (
    click.argument("file", default="-"),
    click.option("-y", "--response", metavar="NAME", help="The column to predict."),
    click.option("--formula", help="In place of --response, a model such as 'y ~ a*b + log(c)'."),
    click.option(
        "--predictors",
        metavar="NAMES",
        multiple=True,
        help="The candidate columns, with commas between them.  [default: all the others]",
    ),
    click.option("--exclude", metavar="NAMES", multiple=True, help="Columns to leave out."),
    click.option("--weights", metavar="NAME", help="A column of precision weights."),
    click.option(
        "--intercept/--no-intercept", default=True, help="Fit an intercept.  [default: fitted]"
    ),
    click.option(
        "--missing",
        type=choice("raise", "drop"),
        default="raise",
        show_default=True,
        help="Stop at a missing value, or drop its row.",
    ),
)

data_flags = bundle("source", DataOptions, *_FLAGS)
#: For a command in which the response plays no part.
predictor_flags = bundle("source", _PredictorOptions, *_FLAGS)
