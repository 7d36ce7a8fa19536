"""Keeping the rows of the arguments together. scikit-learn converts each one by itself."""

import sys
from typing import Any

from subsetry._common.warnings import warn
from subsetry._inputs import lazy
from subsetry._inputs.alignment import ensure_aligned
from subsetry.errors import InputError


def matched(**given: Any) -> list[Any]:
    """The same values in memory. Those that Dask holds are computed in one go."""
    pieces = {
        name: lazy.partitions(value, alone=False)
        for name, value in given.items()
        if lazy.is_dask(value)
    }
    if pieces:
        with_rows = [name for name, value in given.items() if hasattr(value, "__len__")]
        lazy.warn_of_shuffles({name: pieces.get(name) for name in [*pieces, *with_rows]})
        results = sys.modules["dask"].compute(*pieces.values())
        given.update(zip(pieces, map(lazy.concatenated, results), strict=True))
    try:
        ensure_aligned(given)
    except InputError as error:
        # No refusal, since scikit-learn's permutation test reorders y on purpose.
        warn(str(error))
    return list(given.values())
