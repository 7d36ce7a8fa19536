"""The `audit` command."""

import dataclasses
from typing import Any

import click

import subsetry as ss
from subsetry._cli.data_flags import DataOptions, data_flags
from subsetry._cli.file_flags import file_flags
from subsetry._cli.flags import FILES, choice, given, threads_flag
from subsetry._cli.output import format_flag
from subsetry._cli.writers import csv_text, json_text
from subsetry._files.messages import listing
from subsetry._files.options import ReadOptions


@click.command(short_help="Count the digits that are accurate on your data.", epilog=FILES)
@data_flags
@click.option(
    "--precision",
    type=choice("single", "double", "extended"),
    help="The arithmetic to measure.  [default: double]",
)
@click.option(
    "--max-subsets",
    type=click.IntRange(min=1),
    metavar="N",
    help="If there are more subsets, measure a random sample of this many.",
)
@click.option("--seed", type=click.IntRange(min=0), metavar="N", help="Draw another sample.")
@threads_flag
@format_flag
@file_flags
def audit(source: DataOptions, reading: ReadOptions, format: str, **options: Any) -> None:
    """Count the accurate digits of the residual sums of squares of subsets of your data.

    \b
    Example:
      subsetry audit data.csv --response y --precision single
    """
    from subsetry._cli.data import load

    data = load(source, reading)
    if data.excluded_terms:
        raise click.UsageError(
            f"audit measures the whole formula. Take {listing(data.excluded_terms)} out of "
            "--formula in place of passing --exclude."
        )
    with data.file_rows():
        result = ss.audit(data.frame, data.response, **data.keywords, **given(options))
    record = {**dataclasses.asdict(result), "cap": result.cap}
    # A program may read the older columns of CSV by position.
    record["guaranteed"] = record.pop("guaranteed")
    # Positions among the candidates would be mistaken for positions in the file.
    del record["worst_columns"]
    if format == "json":
        click.echo(json_text(record))
    elif format == "csv":
        record["worst_names"] = ", ".join(result.worst_names)
        click.echo(csv_text(list(record), [record.values()]))
    else:
        click.echo(result)
