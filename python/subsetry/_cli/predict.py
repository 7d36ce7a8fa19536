"""The `predict` command."""

from pathlib import Path

import click

import subsetry as ss
from subsetry._cli.data_flags import ensure_piped
from subsetry._cli.destinations import check_destinations
from subsetry._cli.file_flags import file_flags
from subsetry._cli.flags import choice, command
from subsetry._cli.row_writers import format_of, write_rows
from subsetry._files.messages import quote
from subsetry._files.options import ReadOptions
from subsetry.errors import InputError

_USUAL_ALPHA = 0.05


@command(
    "predict",
    "Predict new rows from a saved model.",
    click.argument("model", type=click.Path(path_type=Path)),
    click.argument("file", default="-"),
    click.option(
        "--keep",
        metavar="NAMES",
        multiple=True,
        help="Columns to copy to the output, such as identifiers, with commas between them.",
    ),
    click.option("--intervals", is_flag=True, help="Add limits for the mean and for a new row."),
    click.option(
        "--alpha",
        type=click.FloatRange(0, 1, min_open=True, max_open=True),
        metavar="P",
        help=f"One less their level: 0.1 gives 90% intervals.  [default: {_USUAL_ALPHA}]",
    ),
    click.option("--weights", metavar="NAME", help="The new rows' precision weights, for them."),
    click.option("--residuals", is_flag=True, help="Add the observed response and the residual."),
    click.option(
        "-y", "--response", metavar="NAME", help="The same, if its column has another name here."
    ),
    click.option(
        "--missing",
        type=choice("raise", "drop"),
        default="drop",
        show_default=True,
        help="Stop at a missing value, or leave that row's prediction empty.",
    ),
    click.option(
        "--format", type=choice("csv", "json"), help="[default: csv, or json for a .json file]"
    ),
    click.option(
        "-o",
        "--output",
        type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
        help="Write here, and not to standard output.",
    ),
    file_flags,
)
def predict(
    model: Path,
    file: str,
    reading: ReadOptions,
    keep: tuple[str, ...],
    intervals: bool,
    alpha: float | None,
    weights: str | None,
    residuals: bool,
    response: str | None,
    missing: str,
    format: str | None,
    output: Path | None,
) -> None:
    """Predict each row of FILE from a MODEL that --save or Model.save wrote.

    Only the model's columns are read, with the factors, dates and marks of missing values that it
    was fitted with. A file of any length is streamed.

    \b
    Example:
      subsetry predict sales.model new.csv --keep id --intervals --output predictions.csv
    """
    from subsetry._cli.data import split_names
    from subsetry._cli.predictions import Predictions, Request
    from subsetry._common import validation

    for flag, value in ("--alpha", alpha), ("--weights", weights):
        if value is not None and not intervals:
            raise click.UsageError(f"{flag} goes with --intervals.")
    alpha = validation.probability("alpha", alpha or _USUAL_ALPHA) if intervals else None
    ensure_piped(file)
    output = None if output == Path("-") else output
    check_destinations(file, {"--output": output}, model)
    try:
        loaded = ss.Model.load(model)
    except OSError as error:
        raise InputError(f"Cannot read the model {quote(str(model))}: {error.strerror}.") from None
    if intervals and (method := getattr(loaded, "method", None)) is not None:
        raise InputError(
            f"--intervals needs a least-squares model, and not one by {quote(method)}."
        )
    kept = list(split_names(keep, ()))
    wants_residuals = residuals or response is not None
    request = Request(alpha, weights, wants_residuals, response, kept, missing == "drop")
    predictions = Predictions(loaded, file, reading, request)
    if predictions.is_transformed:
        name = quote(predictions.response)
        click.echo(f"Note: the predictions are of {name}, and are not transformed back.", err=True)
    heading = {"response": predictions.response, "alpha": alpha}
    write_rows(output, format or format_of(output), heading, predictions)
