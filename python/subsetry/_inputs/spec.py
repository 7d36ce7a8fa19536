"""The options that say how a table becomes a regression."""

from dataclasses import dataclass
from typing import Any

from subsetry._common import validation
from subsetry._inputs.family_spec import FamilySpec


@dataclass(frozen=True, eq=False)
class DataSpec:
    """The data options of a public function, as the caller gave them.

    Only `family` has a default, so that mypy names each entry point that leaves out a new field.
    """

    formula: str | None
    intercept: bool | None
    #: A vector, or the name of a column.
    weights: Any
    missing: str
    #: None for least squares, which is all that most functions fit.
    family: FamilySpec | None = None

    def __post_init__(self) -> None:
        validation.choice("missing", self.missing, ("raise", "drop"))

    @property
    def drops_missing(self) -> bool:
        return self.missing == "drop"
