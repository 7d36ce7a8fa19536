"""The Python of one factor of a formula, as steps.

What depends on no variable, or on one factor alone, is evaluated now by formulaic and stored as a
constant, or as a table over the levels. So only what is done to numbers has to be understood here.
"""

import ast
import copy
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from subsetry._inputs import expressions
from subsetry._inputs.formula_encoder import FormulaEncoder
from subsetry._inputs.materializer import TRUTH_LEVELS, evaluated
from subsetry._inputs.stored import bases
from subsetry._inputs.stored.fields import written
from subsetry._inputs.stored.program import Program
from subsetry._inputs.stored.steps import FUNCTIONS, TESTS
from subsetry._inputs.variables import Variable

_OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.FloorDiv: "floor_divide",
    ast.Mod: "remainder",
    ast.USub: "negative",
    ast.UAdd: "positive",
    ast.Eq: "equal",
    ast.NotEq: "not_equal",
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
}
_LOGIC: dict[type, str] = {
    ast.BitAnd: "logical_and",
    ast.BitOr: "logical_or",
    ast.BitXor: "logical_xor",
    ast.Invert: "logical_not",
}
# What NumPy and pandas make of arithmetic on booleans alone.
_ON_TRUTHS = {
    "add": "logical_or",
    "maximum": "logical_or",
    "multiply": "logical_and",
    "minimum": "logical_and",
    "negative": "logical_not",
}
# NumPy's ** takes these shortcuts, which can differ from its power in the last bit.
_POWERS = {1: "positive", 2: "square", 0.5: "sqrt", -1: "reciprocal"}
_BASES = ("poly", "bs", "cr", "cs", "cc")
_METHODS = ("abs", "clip", "round", "isin", "between", "astype", "pow")
_BS = ("x", "df", "knots", "degree", "include_intercept", "lower_bound", "upper_bound")
_CR = ("x", "df", "knots", "lower_bound", "upper_bound", "constraints", "cyclic")


class Unstorable(Exception):
    """The text is the piece of a formula that no step can stand for."""


class Value(NamedTuple):
    """Its place in a program. Truth is 0 or 1 there, and each distinct text has a number."""

    place: int
    kind: Literal["number", "truth", "text"] = "number"


def variable(program: Program, encoder: FormulaEncoder, name: str) -> int:
    levels = _levels(encoder, name)
    return program.add("variable", name=name, levels=levels and list(levels))[0]


def _levels(encoder: FormulaEncoder, name: str) -> tuple[str, ...] | None:
    return TRUTH_LEVELS if name in encoder.kinds.truths else encoder.kinds.levels.get(name)


class Expression:
    """Adds to `program` the steps of `text`, a factor on the side of `encoder` that has `spec`."""

    def __init__(self, program: Program, encoder: FormulaEncoder, spec: Any, text: str) -> None:
        self._program, self._encoder, self._text = program, encoder, text
        # An evaluation can add to the state.
        self._spec = spec.update(transform_state=copy.copy(spec.transform_state))
        self._source = self._parsed()
        names = [name for name in expressions.variables_in(self._source) if name in encoder.known]
        self._names = {expressions.identifier(name): name for name in names}
        self._tree = encoder.kinds.runnable(self._parsed(), names)
        self._texts: dict[Hashable, int] = {}

    def _parsed(self) -> ast.expr:
        tree = expressions.parse(self._text)
        assert tree is not None
        return tree

    def columns(self) -> Sequence[int]:
        """The places of its columns, if it is numeric."""
        node = self._unwrapped("I")
        if isinstance(node, ast.Call) and _name_of(node) in _BASES:
            return self._basis(node)
        return [self._number(node)]

    def positions(self, levels: Sequence[Any]) -> int:
        """The place of each row's position among `levels`, if it is categorical."""
        value = self._value(node := self._unwrapped("I", "C"))
        if value.kind != "text":
            # A boolean that stands alone has its levels as words.
            levels = [TRUTH_LEVELS.index(one) if one in TRUTH_LEVELS else one for one in levels]
        column = self._names.get(node.id) if isinstance(node, ast.Name) else None
        if column is not None and _levels(self._encoder, column) is not None:
            column = None
        values = self._listed(value, levels)
        return self._add("level", value.place, values=values, name=self._text, variable=column)

    def _unwrapped(self, *functions: str) -> ast.expr:
        node = self._tree
        while isinstance(node, ast.Call) and _name_of(node) in functions and node.args:
            node = node.args[0]
        return node

    def _add(self, op: str, *arguments: int, **fields: Any) -> int:
        return self._program.add(op, *arguments, **fields)[0]

    def _refusal(self, node: ast.AST) -> Unstorable:
        shown = copy.deepcopy(node)
        for name in (each for each in ast.walk(shown) if isinstance(each, ast.Name)):
            if self._names.get(name.id, name.id) != name.id:
                name.id = f"`{self._names[name.id]}`"
        return Unstorable(ast.unparse(shown))

    def _variables(self, node: ast.expr) -> set[str]:
        return {self._names[one] for one in expressions.variables_in(node) if one in self._names}

    def _evaluated(self, node: ast.expr, own: dict[str, Any], count: int) -> Any:
        try:
            return evaluated(node, own, range(count), None, self._spec)[0]
        except Exception as error:
            raise self._refusal(node) from error

    def _literal(self, node: ast.expr | None, default: Any = None) -> Any:
        """The value of an argument that must not depend on the rows."""
        if node is None or isinstance(node, ast.Constant):
            return default if node is None else node.value
        if self._variables(node):
            raise self._refusal(node)
        return self._evaluated(node, {}, 0)

    def _coded(self, cells: Iterable[Any]) -> list[int]:
        return [self._texts.setdefault(cell, len(self._texts)) for cell in cells]

    def _listed(self, value: Value, cells: Iterable[Any]) -> Any:
        """`cells` as the numbers with which `value` can be compared."""
        if value.kind == "text":
            return self._coded(cells)
        return written([np.nan if isinstance(cell, str) else cell for cell in cells])

    def _constant(self, constant: Any) -> Value:
        if isinstance(constant, str):
            return Value(self._add("constant", value=self._coded([constant])[0]), "text")
        place = self._add("constant", value=written(np.asarray(constant).item()))
        return Value(place, "truth" if isinstance(constant, bool | np.bool_) else "number")

    def _tabulated(self, node: ast.expr, name: str, levels: tuple[str, ...]) -> Value:
        kinds = self._encoder.kinds

        def on(codes: Any) -> Any:
            given = {name: Variable(name, codes.astype(np.float64), levels)}
            column = kinds.table(given, [name], np.arange(len(codes)))[name]
            own = {expressions.identifier(name): kinds.inside(self._source, name, column)}
            found = self._evaluated(node, own, len(codes))
            cells = np.asarray(getattr(found, "__wrapped__", found))
            if cells.shape != codes.shape:
                raise self._refusal(node)
            return cells

        table = on(codes := np.arange(len(levels)))
        # A value that depends on the other rows changes with their order, or with their counts.
        for others in np.concatenate([codes[::-1], codes[:1], codes[:1]]), codes[-1:]:
            if list(map(str, on(others))) != list(map(str, table[others])):
                raise self._refusal(node)
        kind: Any = {"b": "truth", "i": "number", "u": "number", "f": "number"}.get(
            table.dtype.kind
        )
        cells = written(table) if kind else self._coded(table.tolist())
        source = variable(self._program, self._encoder, name)
        return Value(self._add("lookup", source, tables=[cells]), kind or "text")

    def _number(self, node: ast.expr) -> int:
        if (value := self._value(node)).kind == "text":
            raise self._refusal(node)
        return value.place

    def _value(self, node: ast.expr) -> Value:
        try:
            if not (names := self._variables(node)):
                return self._constant(self._literal(node))
            name = min(names)
            if len(names) == 1 and (levels := _levels(self._encoder, name)) is not None:
                return self._tabulated(node, name, levels)
            return self._computed(node, name)
        except (LookupError, TypeError, ValueError) as error:
            raise self._refusal(node) from error

    def _computed(self, node: ast.expr, name: str) -> Value:
        match node:
            case ast.Name():
                return Value(variable(self._program, self._encoder, name))
            case ast.BinOp(base, ast.Pow(), exponent):
                return self._power(base, exponent)
            case ast.BinOp(left, operator, right):
                return self._operated(type(operator), [self._value(left), self._value(right)])
            case ast.Compare(left, [comparison], [right]):
                return self._operated(type(comparison), [self._value(left), self._value(right)])
            case ast.UnaryOp(sign, operand):
                return self._operated(type(sign), [self._value(operand)])
            case ast.Attribute(inner, "values") | ast.Call(
                ast.Attribute(inner, "to_numpy"), [], []
            ):
                return self._value(inner)
            case ast.Call(ast.Name(function) | ast.Attribute(ast.Name("np"), function)):
                return self._called(function, node)
            case ast.Call(ast.Attribute(inner, method), arguments, keywords) if method in _METHODS:
                return self._called(
                    method, ast.Call(ast.Name(method), [inner, *arguments], keywords)
                )
        raise self._refusal(node)

    def _power(self, base: ast.expr, exponent: ast.expr) -> Value:
        if not self._variables(exponent) and (shortcut := _POWERS.get(self._literal(exponent))):
            return Value(self._add(shortcut, self._number(base)))
        return Value(self._add("power", self._number(base), self._number(exponent)))

    def _raised(self, place: int, exponent: int) -> int:
        if shortcut := _POWERS.get(exponent):
            return self._add(shortcut, place)
        return self._add("power", place, self._constant(exponent).place)

    def _operated(self, operator: type, values: list[Value]) -> Value:
        if operator in _LOGIC and all(value.kind == "truth" for value in values):
            return self._applied(_LOGIC[operator], *values)
        return self._applied(_OPERATORS[operator], *values)

    def _applied(self, function: str, *values: Value) -> Value:
        kinds = {value.kind for value in values}
        if "text" in kinds and (len(kinds) > 1 or function not in ("equal", "not_equal")):
            raise TypeError("text is only compared with text")
        function = _ON_TRUTHS.get(function, function) if kinds == {"truth"} else function
        place = self._add(function, *(value.place for value in values))
        return Value(place, "truth" if function in TESTS else "number")

    def _chosen(self, condition: ast.expr, yes: Value, no: Value) -> Value:
        if (yes.kind == "text") != (no.kind == "text"):
            raise TypeError("text and numbers are mixed")
        place = self._add("where", self._number(condition), yes.place, no.place)
        return Value(place, yes.kind if yes.kind == no.kind else "number")

    def _called(self, function: str, call: ast.Call) -> Value:
        match function:
            case "I":
                return self._value(*_bound(call, "data"))
            case "center" | "scale" | "standardize":
                state, place = self._state(call), self._number(call.args[0])
                for op, key in ("subtract", "center"), ("divide", "scale"):
                    if state[key] is not None:
                        place = self._add(op, place, self._constant(state[key]).place)
                return Value(place)
            case "pow":
                return self._power(*_bound(call, "base", "exp other"))
            case "exp10":
                return Value(self._add("power", self._constant(10).place, self._number(*call.args)))
            case "sinc":
                return Value(self._add("sinc", self._number(*_bound(call, "x"))))
            case "where":
                condition, yes, no = call.args
                return self._chosen(condition, self._value(yes), self._value(no))
            case "select":
                conditions, choices, default = _bound(call, "condlist", "choicelist", "default")
                value = self._constant(0) if default is None else self._value(default)
                pairs = zip(_items(conditions), _items(choices), strict=True)
                for condition, choice in reversed(list(pairs)):
                    value = self._chosen(condition, self._value(choice), value)
                return value
            case "clip":
                inner, *ends = _bound(call, "a", "a_min min lower", "a_max max upper")
                value = self._value(inner)
                for op, end in zip(("maximum", "minimum"), ends, strict=True):
                    if end is not None and ast.unparse(end) != "None":
                        value = self._applied(op, value, self._value(end))
                return value
            case "round" | "around":
                inner, decimals = _bound(call, "a", "decimals ndigits")
                count = int(self._literal(decimals, 0))
                return Value(self._add("round", self._number(inner), decimals=count))
            case "digitize":
                inner, bins, right = _bound(call, "x", "bins", "right")
                fields = {
                    "breaks": written(self._literal(bins)),
                    "right": bool(self._literal(right)),
                }
                return Value(self._add("digitize", self._number(inner), **fields))
            case "interp":
                inner, x, y = _bound(call, "x", "xp", "fp")
                fields = {"x": written(self._literal(x)), "y": written(self._literal(y))}
                return Value(self._add("interpolate", self._number(inner), **fields))
            case "isin":
                inner, cells = _bound(call, "element", "test_elements values")
                values = self._listed(value := self._value(inner), self._literal(cells))
                return Value(self._add("among", value.place, values=values), "truth")
            case "between":
                value, low, high = map(self._value, _bound(call, "a", "left", "right"))
                above = self._applied("greater_equal", value, low)
                return self._applied("logical_and", above, self._applied("less_equal", value, high))
            case "astype":
                inner, kind = _bound(call, "a", "dtype")
                return self._cast(Value(self._number(inner)), np.dtype(self._literal(kind)))
        # NumPy has several names for some, as abs and absolute.
        known: Any = getattr(np, function, None)
        if call.keywords or known not in FUNCTIONS.values():
            raise LookupError(function)
        # pandas hands this function to **, whose shortcuts it lacks in older releases of NumPy.
        if known is np.power:
            return self._power(*call.args)
        return self._applied(known.__name__, *map(self._value, call.args))

    def _cast(self, value: Value, kind: np.dtype[Any]) -> Value:
        if kind.kind == "b":
            return self._applied("not_equal", value, self._constant(0))
        if kind.kind == "i" and kind.itemsize >= np.dtype(np.int32).itemsize:
            return self._applied("trunc", value)
        if kind != np.float64:
            raise TypeError("the type is too narrow")
        return value

    def _state(self, call: ast.Call) -> Any:
        """What formulaic learnt from the fitted rows, which it keeps under the call's text."""
        return self._spec.transform_state[ast.unparse(call)]

    def _basis(self, call: ast.Call) -> Sequence[int]:
        add, function = self._program.add, _name_of(call)
        try:
            x, state = self._number(call.args[0]), self._state(call)
            if function == "poly":
                degree, raw = map(self._literal, _bound(call, "x", "degree", "raw")[1:], (1, False))
                if raw:
                    return [self._raised(x, k) for k in range(1, degree + 1)]
                shifts = written([state["alpha"][k] for k in range(degree)])
                squares = written([state["norms2"][k] for k in range(degree + 1)])
                return add("polynomials", x, shifts=shifts, squares=squares)
            *given, rule = _bound(call, *(_BS if function == "bs" else _CR), "extrapolation")
            beyond = self._literal(rule, "raise" if function == "bs" else "extend")
            fields = {"knots": written(state["knots"]), "beyond": beyond, "name": self._text}
            if function == "bs":
                places = add("b_splines", x, degree=int(self._literal(given[3], 3)), **fields)
                return places if self._literal(given[4]) else places[1:]
            periodic, mixing = bool(state["cyclic"]), None
            curvatures = written(bases.curvatures_at(np.array(state["knots"]), periodic=periodic))
            if (rules := state["constraints"]) is not None:
                mixing = written(np.linalg.qr(rules.T, mode="complete")[0][:, len(rules) :])
            return add(
                "cubic_splines",
                x,
                periodic=periodic,
                curvatures=curvatures,
                mixing=mixing,
                **fields,
            )
        except (LookupError, TypeError, ValueError) as error:
            raise self._refusal(call) from error


def _name_of(call: ast.Call) -> str | None:
    return call.func.id if isinstance(call.func, ast.Name) else None


def _items(node: ast.expr | None) -> list[ast.expr]:
    if not isinstance(node, ast.List | ast.Tuple):
        raise TypeError("a list must be written out")
    return node.elts


def _bound(call: ast.Call, *parameters: str) -> list[Any]:
    """The argument for each of `parameters`, or None. A parameter can have several names."""
    given = {keyword.arg: keyword.value for keyword in call.keywords}
    found: list[ast.expr | None] = list(call.args)
    for names in parameters[len(found) :]:
        found.append(next((given.pop(name) for name in names.split() if name in given), None))
    if given or len(found) > len(parameters):
        raise TypeError("an argument is unknown")
    return found
