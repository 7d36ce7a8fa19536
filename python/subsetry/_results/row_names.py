"""Rows as the user knows them."""

from typing import Any

from subsetry._common.formatting import printable
from subsetry._common.types import Indices
from subsetry._display.table import Table, objects


def label_column(labels: Any, rows: Indices) -> dict[str, Any]:
    """The last column of a table of `rows`, which it has only if the data's rows have `labels`."""
    if labels is None:
        return {}
    # The parts of a MultiIndex can be of several types, which no column of lists can hold.
    own = [tuple(map(str, label)) if isinstance(label, tuple) else label for label in labels[rows]]
    return {"label": objects(own)}


def row_label(table: Table, place: int) -> str:
    """What the data calls one row of a table that has a `row` column, and perhaps a `label`."""
    label = table["label" if "label" in table else "row"][place]
    parts = [str(part) for part in (label if isinstance(label, tuple) else [label])]
    name = printable(", ".join(part.removesuffix(" 00:00:00") for part in parts))
    return f"row {name}" if name.isdecimal() else name


def row_name(table: Table, place: int) -> str:
    """As `row_label`, with the row's position too if another row has the same label."""
    name = row_label(table, place)
    if "label" not in table:
        return name
    labels = list(map(str, table["label"]))
    return name if labels.count(labels[place]) == 1 else f"{name} (at {table['row'][place]})"
