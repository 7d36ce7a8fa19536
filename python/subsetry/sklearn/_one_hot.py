"""Finding the indicators that an earlier step of a pipeline made from one column."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from subsetry._common.types import Array, Mask


class Indicators:
    """The columns of `x` that have at most two values. Scaling leaves an indicator such.

    A block is a run of them of which no two are on in one row. It is complete if every row has one
    that is on, as when no level was dropped. A constant column, of a level that these rows lack, is
    never on.
    """

    def __init__(self, x: Array) -> None:
        low, high = x.min(axis=0), x.max(axis=0)
        on = x > low
        two_valued = np.flatnonzero((~on | (x == high)).all(axis=0))
        self._on: dict[int, Mask] = dict(zip(two_valued.tolist(), on.T[two_valued], strict=True))

    def __contains__(self, column: int) -> bool:
        return column in self._on

    def _counts(self, columns: Sequence[int]) -> Array:
        return np.asarray(sum(self._on[column].astype(np.intp) for column in columns))

    def are_exclusive(self, columns: Sequence[int]) -> bool:
        return bool(self._counts(columns).max() <= 1)

    def is_complete(self, block: Sequence[int]) -> bool:
        return bool(self._counts(block).min() == 1)

    def independent(self, block: Sequence[int], *, beside_constant: bool = True) -> list[int]:
        """The columns of `block` that do not follow from its others, and from a constant."""
        varying = [column for column in block if self._on[column].any()]
        return varying[1:] if beside_constant and self.is_complete(block) else varying

    def blocks(self, columns: Sequence[int]) -> Iterator[list[int]]:
        """Cut `columns`, which are indicators, into blocks.

        Complete blocks are found first. They are hardly ever chance, while a rare level can also be
        exclusive of its neighbours from another source.
        """
        start = settled = 0
        while start < len(columns):
            run = self._run(columns[start:])
            if self.is_complete(run):
                yield from self._runs(columns[settled:start])
                yield run
                start = settled = start + len(run)
            else:
                start += 1
        yield from self._runs(columns[settled:])

    def _run(self, columns: Sequence[int]) -> list[int]:
        """The longest block with which `columns` begin."""
        taken = self._on[columns[0]].copy()
        for length, column in enumerate(columns[1:], 1):
            if (taken & self._on[column]).any():
                return list(columns[:length])
            taken |= self._on[column]
        return list(columns)

    def _runs(self, columns: Sequence[int]) -> Iterator[list[int]]:
        while columns:
            yield (run := self._run(columns))
            columns = columns[len(run) :]

    def all_blocks(self, stems: Sequence[str]) -> list[list[int]]:
        """Every block of two or more adjacent columns that have equal `stems`."""
        adjacent = groupby(range(len(stems)), lambda column: (column in self, stems[column]))
        runs = [list(columns) for (is_indicator, _), columns in adjacent if is_indicator]
        return [block for run in runs for block in self.blocks(run) if len(block) > 1]
