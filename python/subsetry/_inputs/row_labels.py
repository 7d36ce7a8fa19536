"""What the caller calls its rows."""

from typing import Any

import numpy as np


def row_labels(*given: Any) -> Any:
    """The index of the first pandas object in `given`, or in a dictionary there.

    None if there is none, or if it only counts the rows from 0. An index never changes, so a
    result can keep it without a copy.
    """
    for value in given:
        for one in value.values() if isinstance(value, dict) else [value]:
            index: Any = getattr(one, "index", None) if hasattr(one, "iat") else None
            if hasattr(index, "get_loc"):
                whole = index.dtype.kind in "iu" and not index.hasnans
                return None if whole and np.array_equal(index, np.arange(len(index))) else index
    return None
