"""The commands that look for good subsets of each size where `best` would take too long."""

from typing import Any

import click

import subsetry as ss
from subsetry._cli.flags import choice, count_flag, number_flag, progress_flag, table_flag
from subsetry._cli.heuristics import n_best_flag, run, search_command, tolerance_flag


@search_command(
    "replacement",
    "Swap columns until no swap helps: the strongest heuristic.",
    n_best_flag,
    click.option(
        "--swap",
        type=click.IntRange(1, 2),
        metavar="N",
        help="How many columns may change at once.  [default: 1]",
    ),
    count_flag("--restarts", 0, "Random starts for each size.  [default: 0]"),
    click.option(
        "--sequence",
        type=choice("all", "forward", "cyclic", "carry", "gain"),
        help="The sequential search.  [default: all]",
    ),
    tolerance_flag,
    number_flag("--time-limit", "SECONDS", "Stop searching then, and report the best found."),
    progress_flag,
    table_flag("models", "steps", "stationary"),
)
def replacement(**flags: Any) -> None:
    """At each size, swap columns until no swap lowers the residual sum of squares.

    Ctrl-C prints the best models found so far.

    \b
    Example:
      subsetry replacement data.csv --response y --max-size 10 --swap 2 --restarts 50
    """
    run(ss.replacement, **flags)


@search_command(
    "block-search",
    "Search exactly within blocks of columns, and combine them.",
    n_best_flag,
    click.option("--block", metavar="NAMES", multiple=True, help="One block. Repeatable."),
    count_flag("--block-size", 1, "Or form blocks of this many correlated columns.  [default: 20]"),
    count_flag("--per-block", 1, "Subsets of each size that a block puts forward.  [default: 1]"),
    count_flag("--beam", 1, "Combinations of each size that survive a merge.  [default: 100]"),
)
def block_search(block_size: int | None, **flags: Any) -> None:
    """Search exactly within blocks of columns, then combine their best subsets. It is not exact.

    This is Gabriel and Pun's method. Columns that no --block names form one more block.

    \b
    Example:
      subsetry block-search data.csv --response y --block a,b,c --block d,e,f
    """
    if flags["block"] and block_size is not None:
        raise click.UsageError("Pass either --block or --block-size.")
    run(ss.block_search, blocks=block_size, **flags)
