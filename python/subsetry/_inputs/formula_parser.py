"""From the text of a formula to formulaic's terms, in a time that its result bounds.

formulaic writes out every product of a power before it drops the repeats, and copies a sum for each
further term. The operators here give the same terms in the same order without that.
"""

import functools
from collections.abc import Callable, Collection, Iterable
from typing import Any

from subsetry._inputs import expressions, r_habits
from subsetry._inputs import formula_limits as limits
from subsetry._inputs.formula_limits import too_many
from subsetry._inputs.materializer import library
from subsetry.errors import InputError

_FEWER = "Lower a power, or cross fewer variables."


def parse(text: str, columns: Collection[str], available: Iterable[str]) -> Any:
    """Parse a formula on `columns`. A dot stands for those `available` that its left side lacks."""
    if len(text) > limits.MOST_CHARACTERS:
        raise too_many("characters", limits.MOST_CHARACTERS, "A dot stands for all the columns.")
    most = limits.MOST_COLUMNS + len(columns)
    text = r_habits.translated(text, columns)
    parser_class, resolver_class = _classes()
    resolver = resolver_class()
    resolver.algebra = _Algebra(most)
    parser = parser_class(operator_resolver=resolver)
    text, parser.expressions = _without_python(text, most)
    context = {"__formulaic_variables_available__": list(available)}
    return library().Formula.from_spec(text, parser=parser, context=context)


def _without_python(text: str, most: int) -> tuple[str, list[str]]:
    """`text` with a stand-in for each piece of Python, and those pieces. Refuses what is too large.

    formulaic would garble them: it puts backticks back by plain replacement, as in scale(`a`).
    """
    kept, found = [], []
    brackets = operands = end = 0
    for token in library().parser.algos.tokenize(text):
        kind = token.kind.value
        brackets += (kind == "context") * (1 if token.token in "([" else -1)
        operands += kind not in ("context", "operator")
        if brackets > limits.MOST_BRACKETS:
            raise too_many("brackets within brackets", limits.MOST_BRACKETS, "Remove some.")
        if operands > most:
            raise too_many("terms", limits.MOST_COLUMNS, "Leave some out.")
        if kind == "operator" and "|" in token.token:
            raise InputError(r_habits.BAR)
        if kind == "python":
            found.append(_standard(token.token))
            # The span of a piece in braces has the first of them, but not the second.
            kept += [
                text[end : token.source_start],
                "{_" if text[token.source_start] == "{" else "_()",
            ]
            end = token.source_end + 1
    return "".join([*kept, text[end:]]), found


def _standard(expression: str) -> str:
    try:
        tree = expressions.parse(expression.strip())
        if tree is None or expressions.depth(tree) <= limits.MOST_DEPTH:
            return expressions.standard(expression)
    except (RecursionError, MemoryError):
        # Python's parser reports in these two ways that its stack is full.
        pass
    except SyntaxError as error:
        if "too many nested" not in error.msg:
            raise
    raise too_many(
        "operations within operations", limits.MOST_DEPTH, "Make that column beforehand."
    )


class _Algebra:
    """The operators on ordered sets of terms. Each operand is used once, so it may be changed.

    While terms are multiplied, each is known by an integer with a bit for each of its factors.
    """

    def __init__(self, most: int) -> None:
        self._most, self._products = most, 0
        self._bits: dict[str, int] = {}
        self._set = library().parser.types.OrderedSet

    def _key(self, term: Any) -> int:
        return sum(1 << self._bits.setdefault(f.expr, len(self._bits)) for f in term.factors)

    def _ensure_few(self, terms: Collection[Any]) -> None:
        if len(terms) > self._most:
            raise too_many("terms", limits.MOST_COLUMNS, _FEWER)

    def _times(self, left: dict[int, Any], right: dict[int, Any]) -> dict[int, Any]:
        """Each product once, in the order in which it first arises."""
        found: dict[int, Any] = {}
        for first, term in left.items():
            for second, other in right.items():
                if (key := first | second) not in found:
                    if key.bit_count() > (limit := limits.MOST_VARIABLES_IN_TERM):
                        raise too_many("variables in one term", limit, _FEWER)
                    found[key] = term if key == first else term * other
            self._ensure_few(found)
            self._products += len(right)
            if self._products > limits.MOST_PRODUCTS:
                raise too_many("products of terms", limits.MOST_PRODUCTS, _FEWER)
        return found

    def _keyed(self, terms: Iterable[Any]) -> dict[int, Any]:
        return {self._key(term): term for term in terms}

    def plus(self, left: Any, right: Any) -> Any:
        left.values.update(right.values)
        self._ensure_few(left)
        return left

    def minus(self, left: Any, right: Any) -> Any:
        for term in right:
            left.values.pop(term, None)
        return left

    def product(self, left: Any, right: Any) -> Any:
        return self._set(self._times(self._keyed(left), self._keyed(right)).values())

    def crossed(self, left: Any, right: Any) -> Any:
        products = self.product(left, right)
        return self.plus(self.plus(left, right), products)

    def nested(self, outer: Any, inner: Any) -> Any:
        common = functools.reduce(self.product, (self._set([term]) for term in outer))
        return self.plus(outer, self.product(common, inner))

    def within(self, inner: Any, outer: Any) -> Any:
        return self.nested(outer, inner)

    def power(self, base: Any, exponent: Any) -> Any:
        if not (digits := str(next(iter(exponent), ""))).isdecimal():
            raise ValueError("The right-hand argument of `**` must be a positive integer.")
        terms = once = self._keyed(base)
        # No product holds more terms of the base than there are.
        for _ in range(min(int(digits), len(once)) - 1):
            terms = self._times(terms, once)
        return self._set(terms.values())


@functools.cache
def _classes() -> tuple[Any, Any]:
    """formulaic's parser and its table of operators, amended. It is imported only on demand."""
    defaults = library().parser

    class Resolver(defaults.DefaultOperatorResolver):  # type: ignore[misc, name-defined]
        algebra: _Algebra

        @property
        def operators(self) -> list[Any]:
            algebra = self.algebra
            ours: dict[str, Callable[[Any, Any], Any]] = {
                "+": algebra.plus,
                "-": algebra.minus,
                ":": algebra.product,
                "*": algebra.crossed,
                "/": algebra.nested,
                "in": algebra.within,
                "**": algebra.power,
                "^": algebra.power,
            }
            operators = super().operators
            for operator in operators:
                if operator.arity == 2 and operator.symbol in ours:
                    operator._to_terms = ours[operator.symbol]
            return list(operators)

    class Parser(defaults.DefaultFormulaParser):  # type: ignore[misc, name-defined]
        expressions: list[str]

        def get_tokens_from_formula(self, formula: str, *, context: Any) -> list[Any]:
            tokens = list(super().get_tokens_from_formula(formula, context=context))
            python = [token for token in tokens if token.kind.value == "python"]
            for token, expression in zip(python, self.expressions, strict=True):
                token.token = expression
            # Its own list lacks a variable inside scale(), and one with a dot in its name.
            context["__formulaic_variables_used_lhs__"] = _left_variables(tokens)
            return tokens

    return Parser, Resolver


def _left_variables(tokens: Iterable[Any]) -> list[str]:
    names: list[str] = []
    for token in tokens:
        kind = token.kind.value
        if kind == "operator" and "~" in token.token:
            return names
        if kind == "name":
            names.append(token.token)
        elif kind == "python" and (tree := expressions.parse(token.token)) is not None:
            names += expressions.variables_in(tree)
    return []
