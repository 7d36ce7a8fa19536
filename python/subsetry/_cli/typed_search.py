"""A command's search as a procedure, which cross-validation can repeat in a family."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from subsetry._results.selection import Selection
from subsetry.inference._procedures import BuiltIn, Source


@dataclass(frozen=True, kw_only=True)
class TypedSearch(BuiltIn):
    """`options` are the search's own keywords, apart from `criterion`."""

    search: Callable[..., Selection]
    options: Mapping[str, Any]

    def _run(self, source: Source, threads: int | None) -> Selection:
        return self._call(self.search, source, **self.options, threads=threads)
