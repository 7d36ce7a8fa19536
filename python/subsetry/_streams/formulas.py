"""What a formula needs to know of the other rows before it can be applied to one."""

import ast
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from subsetry._inputs import expressions
from subsetry._inputs.formulas import Formula
from subsetry._inputs.materializer import FUNCTIONS
from subsetry._inputs.terms import declared_factors, factors_of

_PLAIN_FUNCTIONS = {"I", "Q", "abs", "exp", "exp2", "log", "log2", "log10", *FUNCTIONS}
_NUMPY_FUNCTIONS = {"clip", "round", "where"}


class Needs(NamedTuple):
    """What a formula must learn from all the blocks. By default it goes row by row."""

    #: The variables whose values are taken for levels, as ``C(site)`` does.
    levels: Collection[str] = ()
    #: Whether it may take anything else from them, as ``poly(x, 2)`` and ``x - x.mean()`` do.
    all_rows: bool = False


def needs_of(formula: Formula | None, names: Collection[str]) -> Needs:
    """Judge a formula. What is not known to go row by row needs all rows."""
    if formula is None:
        return Needs()
    terms = formula.terms
    nodes = [node for term in terms for _, node in factors_of(term) if node is not None]
    return Needs(declared_factors(terms, names), not all(map(_goes_by_row, nodes)))


def _goes_by_row(node: ast.AST) -> bool:
    match node:
        case ast.Name() | ast.Constant():
            return True
        case ast.Call(ast.Name("C"), [inner, *_]):
            return expressions.variable(inner) is not None
        case ast.Call(ast.Name(name), arguments, []):
            return name in _PLAIN_FUNCTIONS and all(map(_goes_by_row, arguments))
        case ast.Call(ast.Attribute(ast.Name("np"), name), arguments, []):
            function = getattr(np, name, None)
            elementwise = isinstance(function, np.ufunc) and function.signature is None
            return (elementwise or name in _NUMPY_FUNCTIONS) and all(map(_goes_by_row, arguments))
        case ast.Attribute(ast.Name("np"), "pi" | "e"):
            return True
        case ast.BinOp(left, operator, right):
            return not isinstance(operator, ast.MatMult) and all(map(_goes_by_row, [left, right]))
        case ast.UnaryOp(_, operand):
            return _goes_by_row(operand)
        case ast.Compare(left, _, others):
            return all(map(_goes_by_row, [left, *others]))
    return False
