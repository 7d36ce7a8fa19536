"""The Python inside a formula, in which a name may stand in backticks."""

import ast
import keyword
import re
from collections.abc import Callable, Iterator

#: A string, or a name in backticks, which is the one group.
QUOTED = r"""(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`([^`]*)`)"""
_QUOTED = re.compile(QUOTED)


def _with_names(expression: str, spelling: Callable[[str], str]) -> str:
    return _QUOTED.sub(lambda part: part[0] if part[1] is None else spelling(part[1]), expression)


def parse(expression: str) -> ast.expr | None:
    """Parse a factor of a formula. A name in backticks becomes Q("name")."""
    try:
        return ast.parse(_with_names(expression, lambda name: f"Q({name!r})"), mode="eval").body
    except SyntaxError:
        return None


def standard(expression: str) -> str:
    """Write `expression` as Python would, with its backticks kept."""
    prefix = "_" * (1 + max(map(len, re.findall("_+", expression)), default=0))
    names: dict[str, str] = {}

    def placeholder(name: str) -> str:
        names[key := f"{prefix}{len(names)}"] = name
        return f" {key} "

    tree = ast.parse(_with_names(expression, placeholder).strip(), mode="eval")
    text = ast.unparse(tree).replace("\n", " ")
    return re.sub(rf"{prefix}\d+", lambda key: f"`{names[key[0]]}`", text)


def identifier(name: str) -> str:
    """What a variable is called while an expression runs, and in a transformation's state.

    formulaic's own stand-ins are the same for ``a b`` and ``a.b``, which would share a state.
    """
    plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
    return name if plain else f"_{name.encode(errors='backslashreplace').hex()}"


def variable(node: ast.AST | None) -> str | None:
    match node:
        case (
            ast.Name(name)
            | ast.Call(ast.Name("Q"), [ast.Constant(str(name))])
            | ast.Call(ast.Name("Q"), [], [ast.keyword(_, ast.Constant(str(name)))])
        ):
            return name
    return None


def variables_in(node: ast.AST) -> Iterator[str]:
    """Every name that could be a variable: all but the functions that are called."""
    if (name := variable(node)) is not None:
        yield name
        return
    for child in ast.iter_child_nodes(node):
        if not (isinstance(node, ast.Call) and child is node.func and isinstance(child, ast.Name)):
            yield from variables_in(child)


def depth(node: ast.AST) -> int:
    """The number of levels of a tree. It does not recurse, so any tree can be measured."""
    count, level = 0, [node]
    while level:
        count, level = count + 1, [child for one in level for child in ast.iter_child_nodes(one)]
    return count
