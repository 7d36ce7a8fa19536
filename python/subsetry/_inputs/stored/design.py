"""The part of a design that one model uses, as the content of its file."""

from collections.abc import Mapping, Sequence
from typing import Any

from subsetry._inputs.design import Design
from subsetry._inputs.reading import Reading
from subsetry._inputs.stored.fields import integer, of_type, texts
from subsetry._inputs.stored.program import Program, StoredEncoder
from subsetry._inputs.stored.translation import stored_encoder
from subsetry.errors import TooLargeError

# Each takes a place in memory after loading, and a few bytes of a file could ask for any number.
MOST_COLUMNS = 10_000_000


def design_content(design: Design, columns: Sequence[int]) -> dict[str, Any]:
    """Of the other columns than the ascending `columns`, only their number is kept."""
    if len(design.names) > MOST_COLUMNS:
        raise TooLargeError(
            f"A model can be saved from at most {MOST_COLUMNS:,} columns. Fit it again to its own."
        )
    encoder, used = stored_encoder(design, columns), set(columns)
    names = {term: name for name, term in design.terms.items()}
    sides = [] if encoder is None else [encoder.right, encoder.left]
    variables = [name for side in sides if side is not None for name in side.variables]
    variables = [*(variables or design.named(columns)), design.response]
    variables += design.roles.names if design.roles else []
    return {
        "response": design.response,
        "width": len(design.names),
        "numbered": encoder is None and design.is_numbered,
        "indices": list(columns),
        "names": design.named(columns),
        "terms": [[names.get(group), group] for group in design.groups if used.issuperset(group)],
        "reference_levels": {} if encoder is None else dict(encoder.reference_levels),
        "predictors": encoder and encoder.right.content(),
        "observed": encoder and encoder.left and encoder.left.content(),
        "reading": design.reading.of(variables).content(),
    }


def design_from(content: Mapping[str, Any]) -> tuple[Design, tuple[int, ...]]:
    """The design, in which the other columns have no names, and the indices of its own."""
    width = integer(content["width"], 0, MOST_COLUMNS)

    def indices(listed: Any) -> tuple[int, ...]:
        found = [integer(index, 0, width - 1) for index in of_type(listed, list)]
        if found != sorted(set(found)):
            raise ValueError("the indices do not ascend")
        return tuple(found)

    columns, encoder = indices(content["indices"]), None
    is_numbered = of_type(content["numbered"], bool)
    names = list(Design.numbered(width).names) if is_numbered else [""] * width
    for index, name in zip(columns, texts(content["names"]), strict=True):
        names[index] = name
    if content["predictors"] is not None:
        right = Program.read(content["predictors"])
        left = None if content["observed"] is None else Program.read(content["observed"])
        if len(right.outputs) != len(columns) or (left is not None and len(left.outputs) != 1):
            raise ValueError("the steps do not fit the columns")
        levels = {name: of_type(one, str) for name, one in content["reference_levels"].items()}
        encoder = StoredEncoder(columns, right, left, levels)
    terms = [(of_type(name, str | None), indices(group)) for name, group in content["terms"]]
    design = Design(
        tuple(names),
        of_type(content["response"], str),
        terms={name: group for name, group in terms if name is not None},
        groups=tuple(group for _, group in terms),
        encoder=encoder,
        reading=Reading.read(content["reading"]),
    )
    return design, columns
