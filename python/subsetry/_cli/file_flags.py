"""The flags that say how to read the file."""

import click

from subsetry._cli.flags import bundle, choice
from subsetry._files.options import DATE_ORDERS, ReadOptions, is_delimiter

_MARKS = {"point": ".", "comma": ","}
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}


def _delimiter(ctx: click.Context, param: click.Parameter, typed: str | None) -> str | None:
    if typed is None:
        return None
    delimiter = _DELIMITERS.get(typed.lower(), typed)
    if not is_delimiter(delimiter):
        raise click.BadParameter("give comma, semicolon, tab, space or one character.")
    return delimiter


def _decimal(ctx: click.Context, param: click.Parameter, typed: str | None) -> str | None:
    return _MARKS.get(typed or "", typed)


def _codes(
    ctx: click.Context, param: click.Parameter, typed: tuple[str, ...]
) -> tuple[tuple[str, str], ...]:
    """Split each NAME=TEXT. A name is likelier than a code to hold an equals sign itself."""
    pairs = tuple((name, code) for name, _, code in (rule.rpartition("=") for rule in typed))
    if not all(name.strip() and code.strip() for name, code in pairs):
        raise click.BadParameter("give a column and a code, such as age=99.")
    return pairs


file_flags = bundle(
    "reading",
    ReadOptions,
    click.option(
        "--factor",
        "factors",
        metavar="NAME",
        multiple=True,
        help="Read this column as categories, even if it holds numbers. Repeatable.",
    ),
    click.option(
        "--na", metavar="TEXT", multiple=True, help="Read this as a missing value. Repeatable."
    ),
    click.option(
        "--na-in",
        metavar="NAME=TEXT",
        multiple=True,
        callback=_codes,
        help="As --na, in this column only. Repeatable.",
    ),
    click.option(
        "--keep-level",
        "keep_levels",
        metavar="TEXT",
        multiple=True,
        help="In columns of text, read this as a category and not as missing. Repeatable.",
    ),
    click.option(
        "--default-na/--no-default-na",
        default=True,
        help="Whether NA, NULL and the like mean a missing value.  [default: they do]",
    ),
    click.option("--dates", is_flag=True, help="Read dates as days since 1970-01-01."),
    click.option(
        "--date-order",
        type=choice(*DATE_ORDERS),
        help="As --dates, for dates such as 01/02/2024 whose order is not clear.",
    ),
    click.option(
        "--value-labels/--no-value-labels",
        default=True,
        help="Whether labelled codes of Stata, SAS or SPSS are categories.  [default: they are]",
    ),
    click.option("--catalog", metavar="FILE", help="The sas7bcat file of a SAS file's labels."),
    click.option(
        "--row-names/--no-row-names",
        default=None,
        help="Whether the first column only labels the rows.  [default: detected]",
    ),
    click.option(
        "--header/--no-header",
        default=True,
        help="Without a header, the columns are column1, column2, ...",
    ),
    click.option(
        "--header-row",
        type=click.IntRange(min=1),
        metavar="ROW",
        help="The row that holds the names.  [default: detected]",
    ),
    click.option(
        "--skip-row",
        "skip_rows",
        type=click.IntRange(min=1),
        metavar="ROW",
        multiple=True,
        help="Leave this row out. Repeatable.",
    ),
    click.option(
        "--delimiter",
        callback=_delimiter,
        help="comma, semicolon, tab, space or one character.  [default: detected]",
    ),
    click.option(
        "--decimal",
        type=choice(*_MARKS, *_MARKS.values()),
        metavar="[point|comma]",
        callback=_decimal,
        help="The decimal mark.  [default: detected]",
    ),
    click.option("--encoding", metavar="NAME", help="Such as cp1250.  [default: detected]"),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
)
