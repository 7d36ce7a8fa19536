"""The commands for the estimators that choose their own shrinkage."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

import subsetry as ss
from subsetry._cli.data_flags import DataOptions
from subsetry._cli.destinations import check_destinations
from subsetry._cli.flags import choice, number_flag
from subsetry._cli.keeping import Keeping
from subsetry._cli.shrinkage import estimate_csv, estimate_record, fit, shrinkage_command
from subsetry._cli.writers import json_text
from subsetry._files.options import ReadOptions

_sigma2 = number_flag("--sigma2", "NUMBER", "The residual variance.  [default: estimated]")


def _run(
    method: Callable[..., ss.paths.ShrunkEstimate],
    source: DataOptions,
    reading: ReadOptions,
    keeping: Keeping,
    format: str,
    **options: Any,
) -> None:
    from subsetry._cli.data import load

    check_destinations(source.file, keeping.destinations)
    data = load(source, reading, whole=keeping.needs_rows)
    estimate = fit(method, data, keeping, uses_all=True, **options)
    try:
        keeping.write(estimate, data)
    finally:
        _write(estimate, format)


def _write(estimate: ss.paths.ShrunkEstimate, format: str) -> None:
    if format == "json":
        regression = estimate._problem.regression
        record = estimate_record(estimate) | {"fractions": estimate.fractions}
        click.echo(
            json_text(
                {"n_rows": regression.n_rows, "n_dropped": regression.n_dropped, "estimate": record}
            )
        )
    else:
        click.echo(estimate_csv(estimate) if format == "csv" else repr(estimate))


@shrinkage_command(
    "generalized-ridge",
    "Shrink each principal component according to its own t.",
    click.option(
        "--rule",
        type=choice("hoerl_kennard", "hemmerle", "obenchain"),
        help="[default: hoerl_kennard]",
    ),
    _sigma2,
)
def generalized_ridge(rule: str | None, **flags: Any) -> None:
    """Fit ridge with a constant of its own for each principal component.

    \b
    Example:
      subsetry generalized-ridge data.csv --response y --rule hemmerle
    """
    _run(ss.paths.generalized_ridge, d=rule, **flags)


@shrinkage_command("sclove", "Shrink all least-squares coefficients alike.", _sigma2)
def sclove(**flags: Any) -> None:
    """Multiply every least-squares coefficient by the James-Stein factor.

    \b
    Example:
      subsetry sclove data.csv --response y
    """
    _run(ss.paths.sclove, **flags)
