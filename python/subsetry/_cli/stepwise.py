"""The commands that add or remove one term at a time."""

from typing import Any

import click

import subsetry as ss
from subsetry._cli.flags import choice, count_flag, criterion_flag, number_flag, table_flag
from subsetry._cli.heuristics import n_best_flag, run, search_command, tolerance_flag

_start = click.option("--start", metavar="NAMES", multiple=True, help="The first model.")
_f_enter = number_flag("--f-enter", "F", "A column enters if its partial F is above this.")
_f_remove = number_flag("--f-remove", "F", "A column leaves if its partial F is below this.")
_alpha_enter = number_flag("--alpha-enter", "P", "A column enters if its p value is below this.")
_alpha_remove = number_flag("--alpha-remove", "P", "A column leaves if its p value is above this.")
_criterion = criterion_flag(
    "--criterion", "In place of tests, move while this improves, such as aic.", prunable=True
)
_table = table_flag("models", "steps")


@search_command(
    "forward",
    "Add the best column, one at a time.",
    *(_start, _f_enter, _alpha_enter, _criterion, tolerance_flag, _table),
    families=True,
)
def forward(**flags: Any) -> None:
    """Add, one at a time, the column that lowers the residual sum of squares most.

    Without a stopping rule it runs to --max-size, and --select chooses along the path.

    \b
    Example:
      subsetry forward data.csv --response y --alpha-enter 0.05
    """
    run(ss.forward, **flags)


@search_command(
    "backward",
    "Remove the weakest column, one at a time.",
    *(_start, _f_remove, _alpha_remove, _criterion, tolerance_flag, _table),
    families=True,
)
def backward(**flags: Any) -> None:
    """Remove, one at a time, the column whose loss raises the residual sum of squares least.

    Without a stopping rule it runs to --min-size, and --select chooses along the path.

    \b
    Example:
      subsetry backward data.csv --response y --criterion aic
    """
    run(ss.backward, **flags)


@search_command(
    "stepwise",
    "Add and remove columns by tests or by a criterion.",
    *(n_best_flag, _start, _f_enter, _f_remove, _alpha_enter, _alpha_remove, _criterion),
    click.option(
        "--removal",
        type=choice("test", "record"),
        help="record removes a column if that beats every smaller model so far.  [default: test]",
    ),
    click.option("--exchange", is_flag=True, help="Swap columns before each addition."),
    *(tolerance_flag, _table),
    families=True,
)
def stepwise(**flags: Any) -> None:
    """Add columns as forward does, and remove each that ceases to earn its place.

    This is Efroymson's algorithm, by default with --f-enter 4 and --f-remove 4. With --family
    the tests are of the likelihood ratio, by default with both alphas at 0.05.

    \b
    Example:
      subsetry stepwise data.csv --response y --alpha-enter 0.05 --alpha-remove 0.1
    """
    run(ss.stepwise, **flags)


@search_command(
    "directed-search",
    "Go forward, then backward along every path that improves Cp.",
    n_best_flag,
    criterion_flag("--criterion", "What the removals must improve.  [default: cp]", prunable=True),
    count_flag("--patience", 0, "Give up after this many dead ends in a row.  [default: 50]"),
    *(tolerance_flag, _table),
)
def directed_search(**flags: Any) -> None:
    """Go forward through all the columns, then backward along every path that improves Cp.

    This is Broersen's search.

    \b
    Example:
      subsetry directed-search data.csv --response y
    """
    run(ss.directed_search, **flags)
