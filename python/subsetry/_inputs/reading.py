"""What the cells of a file mean, as opposed to how the file is laid out."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from subsetry._inputs.stored.fields import of_type, texts


@dataclass(frozen=True)
class Reading:
    """The rules by which the fitted rows were read, and which a file of new rows follows too.

    All but `codes` are the options of the same names.
    """

    na: tuple[str, ...] = ()
    default_na: bool = True
    na_in: tuple[tuple[str, ...], ...] = ()
    keep_levels: tuple[str, ...] = ()
    dates: bool = False
    date_order: str | None = None
    #: A column's name, one of its codes, and the label of that code.
    codes: tuple[tuple[str, ...], ...] = ()

    def of(self, names: Collection[str]) -> Self:
        """Without the rules for other columns."""
        wanted = set(names)
        return replace(
            self,
            na_in=tuple(rule for rule in self.na_in if rule[0] in wanted),
            codes=tuple(rule for rule in self.codes if rule[0] in wanted),
        )

    def content(self) -> dict[str, Any]:
        return dict(vars(self))

    @classmethod
    def read(cls, content: Mapping[str, Any]) -> Self:
        if (order := content["date_order"]) not in (None, "dmy", "mdy", "ymd"):
            raise ValueError("the order of dates is unknown")
        return cls(
            texts(content["na"]),
            of_type(content["default_na"], bool),
            tuple((name, mark) for name, mark in map(texts, content["na_in"])),
            texts(content["keep_levels"]),
            of_type(content["dates"], bool),
            order,
            tuple((name, code, text) for name, code, text in map(texts, content["codes"])),
        )
