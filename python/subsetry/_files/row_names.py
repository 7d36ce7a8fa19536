"""Recognising a first column that only labels the rows."""

import re

import numpy as np

from subsetry._files.table import FileTable
from subsetry._inputs.variables import Variable

# What pandas, R and readr call an index that has been saved and read again.
_INDEX = re.compile(r"Unnamed: 0|__index_level_0__|row[._]?names|\.\.\.1", re.IGNORECASE)
_COUNTER = re.compile(r"id|obs|row|case|no\.?|index|#", re.IGNORECASE)
# Fewer values differ, or count up, by chance.
_FEWEST_LABELS = 3


def labels_rows(table: FileTable, name: str) -> bool:
    """Whether the column is a saved index, a counter called one, or text that never repeats."""
    if _INDEX.fullmatch(name):
        return True
    values = table.columns.get(name)
    if values is None or len(table.row_numbers) < _FEWEST_LABELS:
        return False
    if isinstance(values, Variable):
        return len(np.unique(values.values)) == len(values.values)
    counts = values[0] in (0, 1) and bool(np.all(np.diff(values.astype(float)) == 1))
    return counts and _COUNTER.fullmatch(name) is not None
