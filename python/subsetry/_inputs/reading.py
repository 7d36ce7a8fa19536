"""What the cells of a file mean, as opposed to how the file is laid out."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from subsetry._inputs.stored.fields import number, of_type, texts, written

_BY_COLUMN = ("na_in", "date_columns", "codes", "na_ranges")


@dataclass(frozen=True)
class Reading:
    """The rules by which the fitted rows were read, and which a file of new rows follows too.

    The first four are the options of the same names.
    """

    na: tuple[str, ...] = ()
    default_na: bool = True
    na_in: tuple[tuple[str, ...], ...] = ()
    keep_levels: tuple[str, ...] = ()
    #: The name of each column of dates, and its order of day and month or "". None if the data did
    #: not say which were dates, as an array does not.
    date_columns: tuple[tuple[str, ...], ...] | None = None
    #: A column's name, one of its codes, and the label of that code.
    codes: tuple[tuple[str, ...], ...] = ()
    #: A column's name, and the lowest and highest of some codes that its file declared missing.
    na_ranges: tuple[tuple[str, float, float], ...] = ()
    #: The columns whose numbers had a percent sign.
    percentages: tuple[str, ...] = ()

    @property
    def date_orders(self) -> dict[str, str | None]:
        return {name: order or None for name, order in self.date_columns or ()}

    def of(self, names: Collection[str]) -> Self:
        """Without the rules for other columns."""
        wanted = set(names)
        kept: dict[str, Any] = {
            field: tuple(rule for rule in rules if rule[0] in wanted)
            for field in _BY_COLUMN
            if (rules := getattr(self, field)) is not None
        }
        return replace(self, **kept, percentages=tuple(n for n in self.percentages if n in wanted))

    def content(self) -> dict[str, Any]:
        ranges = [[name, *written(ends)] for name, *ends in self.na_ranges]
        return {**vars(self), "na_ranges": ranges}

    @classmethod
    def read(cls, content: Mapping[str, Any]) -> Self:
        if (dated := of_type(content, dict).get("date_columns")) is not None:
            dated = tuple((name, order) for name, order in map(texts, dated))
            if any(order not in ("", "dmy", "mdy", "ymd") for _, order in dated):
                raise ValueError("the order of dates is unknown")
        ranges = content.get("na_ranges", [])
        return cls(
            texts(content["na"]),
            of_type(content["default_na"], bool),
            tuple((name, mark) for name, mark in map(texts, content["na_in"])),
            texts(content["keep_levels"]),
            dated,
            tuple((name, code, text) for name, code, text in map(texts, content["codes"])),
            tuple((of_type(name, str), number(low), number(high)) for name, low, high in ranges),
            texts(content.get("percentages", [])),
        )
