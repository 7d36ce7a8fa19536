"""A file's columns as plain values, and the command run in this process."""

import shlex

import numpy as np
from click.testing import CliRunner

from subsetry._cli import main
from subsetry._files.options import ReadOptions
from subsetry._files.source import read_table
from subsetry._inputs.variables import Variable


def array(column):
    """A factor becomes its levels' names, with None in the gaps."""
    if not isinstance(column, Variable):
        return column
    names = np.array([*column.levels, None], dtype=object)
    return names[np.nan_to_num(column.values, nan=-1).astype(int)]


def arrays(table, names=None):
    """All the rows of a table, whether it is whole or comes in batches."""
    frame = table.frame(names)
    if table.whole:
        return {name: array(column) for name, column in frame.items()}
    parts = [[array(batch.column(name)) for name in frame] for batch in table.batches]
    return {name: np.ma.concatenate(part) for name, *part in zip(frame, *parts, strict=True)}


def read(path, *, whole=True, **options):
    """The columns as lists, with None for every gap."""
    columns = arrays(read_table(path, ReadOptions(**options), whole=whole))
    return {name: [x if x == x else None for x in v.tolist()] for name, v in columns.items()}


def run(line, code=0, stdin=None):
    result = CliRunner().invoke(main, shlex.split(line), input=stdin, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result
