"""A list of steps that makes columns from variables, and the encoder of a loaded model."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsetry._common.types import Array, Indices
from subsetry._inputs.design import Encoder
from subsetry._inputs.stored.fields import integer, of_type, texts
from subsetry._inputs.stored.steps import Operation, Step, Unfit, operation
from subsetry._inputs.variables import Variable
from subsetry.errors import InputError


class Program:
    """Each step adds one or more values to a list, and names its arguments by their places there.

    `outputs` are the places of the columns. Every step is checked as it is added.
    """

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.outputs: list[int] = []
        #: For each variable that it reads, the levels of a factor, or None for numbers.
        self.variables: dict[str, tuple[str, ...] | None] = {}
        #: The number of values, each of which takes a float64 for every row.
        self.width = 0
        self._operations: list[Operation | None] = []
        self._places: dict[str, range] = {}

    @classmethod
    def read(cls, content: Mapping[str, Any]) -> "Program":
        program = cls()
        for step in of_type(content["steps"], list):
            program._append(step)
        program.outputs = program._checked(content["outputs"])
        return program

    @classmethod
    def of_variable(cls, name: str, levels: Sequence[str] | None = None) -> "Program":
        """One numeric variable as it stands, or the position of each row among `levels`."""
        program = cls()
        program.outputs += program.add("variable", name=name, levels=levels and list(levels))
        return program

    def content(self) -> dict[str, Any]:
        return {"steps": self.steps, "outputs": self.outputs}

    def add(self, op: str, *arguments: int, **fields: Any) -> range:
        """The places of a step's values. A step that is there already is not repeated."""
        step = {"op": op, **({"of": list(arguments)} if arguments else {}), **fields}
        if (key := json.dumps(step)) not in self._places:
            self._places[key] = self._append(step)
        return self._places[key]

    def _checked(self, places: Any) -> list[int]:
        return [integer(place, 0, self.width - 1) for place in of_type(places, list)]

    def _append(self, step: Step) -> range:
        start, found = self.width, None
        if step["op"] == "variable":
            if (name := of_type(step["name"], str)) in self.variables:
                raise ValueError("a variable is read twice")
            self.variables[name] = None if step["levels"] is None else texts(step["levels"])
        elif (found := operation(step)).arity != len(self._checked(step.get("of", []))):
            raise ValueError("a step has the wrong number of arguments")
        self.steps.append(step)
        self._operations.append(found)
        self.width += 1 if found is None else found.width
        return range(start, self.width)

    def run(self, variables: Mapping[str, Variable], rows: Indices) -> Array:
        """The columns for `rows`, which have no gaps."""
        values: list[Any] = []
        for step, found in zip(self.steps, self._operations, strict=True):
            if found is None:
                values.append(self._read(variables[step["name"]], step["name"], rows))
                continue
            arguments = [values[place] for place in step.get("of", [])]
            if found.needs_vector:
                arguments = [np.broadcast_to(each, len(rows)) for each in arguments]
            try:
                with np.errstate(all="ignore"):
                    values += found.run(*arguments)
            except Unfit as fault:
                raise InputError(
                    f"{fault.before} at row {rows[fault.first]}{fault.after}"
                ) from None
        x = np.empty((len(rows), len(self.outputs)), order="F")
        for position, place in enumerate(self.outputs):
            x[:, position] = values[place]
        return x

    def _read(self, variable: Variable, name: str, rows: Indices) -> Array:
        if (levels := self.variables[name]) is None:
            return variable.as_numbers("This variable")[rows]
        return variable.codes(levels, rows).astype(np.float64)


@dataclass(frozen=True, eq=False)
class StoredEncoder:
    """An `Encoder` of a saved model's columns alone."""

    #: The design's index of each output of `right`, ascending.
    columns: tuple[int, ...]
    right: Program
    #: None if the response was given apart, or could not be stored.
    left: Program | None
    reference_levels: Mapping[str, str]

    def needs(self, columns: Sequence[int]) -> list[str]:
        return list(self.right.variables) if len(columns) else []

    def encode(
        self, variables: Mapping[str, Variable], columns: Sequence[int], rows: Indices
    ) -> Array:
        if not len(columns):
            return np.empty((len(rows), 0))
        x = self.right.run(variables, rows)
        return x if len(columns) == len(self.columns) else x[:, np.isin(self.columns, columns)]

    def response_needs(self) -> list[str]:
        return [] if self.left is None else list(self.left.variables)

    def response(self, variables: Mapping[str, Variable], rows: Indices) -> Array:
        assert self.left is not None
        return self.left.run(variables, rows)[:, 0]

    def agrees_with(self, other: Encoder) -> bool:
        return other is self
