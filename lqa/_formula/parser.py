"""R's dialect of formulaic's parser. formulaic is slow to import, so this module is imported at the first formula."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from formulaic import Formula
from formulaic.parser import DefaultOperatorResolver
from formulaic.parser.types import Factor, FormulaParser, Operator, OperatorResolver, OrderedSet, Term, Token

from lqa._formula.syntax import BINDING, PERCENT_BINDING, Node, parse_formula, refuse_chained_comparisons

MAX_TERMS = 100_000
# Crossing two sets of terms takes this many steps at most.
_MAX_PAIRS = 1_000_000
_FORMULAIC = DefaultOperatorResolver().operator_table


def _refuse_many(count: int, limit: int = MAX_TERMS) -> None:
    if count > limit:
        raise ValueError(f"The formula expands beyond the limit of {MAX_TERMS} terms. Ask for fewer interactions.")


def _refuse_large_product(left: OrderedSet, right: OrderedSet) -> None:
    """formulaic makes a whole product at once, so one that may be too large is counted first."""
    _refuse_many(len(left) * len(right), _MAX_PAIRS)
    _refuse_many(len(right) * sum(len(term.factors) for term in left), 10 * _MAX_PAIRS)
    if len(left) * len(right) <= MAX_TERMS:
        return
    products: set[frozenset[Factor]] = set()
    for term in left:
        products.update(map(frozenset(term.factors).union, (other.factors for other in right)))
        _refuse_many(len(products))


def _crossed(symbol: str, left: OrderedSet, right: OrderedSet) -> OrderedSet:
    """formulaic's `:`, `*` or `/`, within the limits."""
    _refuse_large_product(_as_one_term(left) if symbol == "/" else left, right)
    terms = _FORMULAIC[symbol][0].to_terms(left, right)
    _refuse_many(len(terms))
    return terms


def _as_one_term(terms: OrderedSet) -> OrderedSet:
    return OrderedSet([Term(factor for term in terms for factor in term.factors)])


def _add(left: OrderedSet, right: OrderedSet) -> OrderedSet:
    """A sum grows in place. formulaic's copies it at each sign, which takes seconds for thousands of terms."""
    left.values.update(right.values)
    _refuse_many(len(left))
    return left


def _remove(left: OrderedSet, right: OrderedSet) -> OrderedSet:
    for term in right:
        left.values.pop(term, None)
    return left


def _power(base: OrderedSet, exponent: OrderedSet) -> OrderedSet:
    """A power drops repeated terms at each step. formulaic's would go through all nᵏ products."""
    order = min(int(str(*exponent)), len(base))
    factors = [factor for term in base for factor in term.factors]
    if len(set(factors)) == len(factors):
        count = 0
        for degree in range(1, order + 1):
            count += math.comb(len(base), degree)
            _refuse_many(count)
    terms = base
    for _ in range(order - 1):
        terms = _crossed(":", base, terms)
    return terms


_OPERATIONS: dict[str, Callable[[OrderedSet, OrderedSet], OrderedSet]] = {
    "+": _add,
    "-": _remove,
    ":": partial(_crossed, ":"),
    "*": partial(_crossed, "*"),
    # formulaic cannot nest in nothing, and its `in` would add the outer terms.
    "/": lambda outer, inner: _crossed("/", outer, inner) if outer else inner,
    "%in%": lambda inner, outer: _crossed(":", inner, _as_one_term(outer)),
    "^": _power,
}


class ROperators(OperatorResolver):
    """The operators on terms, which bind as they do in R."""

    @property
    def operators(self) -> list[Operator]:
        infix = partial(Operator, arity=2, associativity="left")
        return _FORMULAIC["~"][:1] + [
            infix(symbol, precedence=BINDING.get(symbol, PERCENT_BINDING), to_terms=operation)
            for symbol, operation in _OPERATIONS.items()
        ]


class _Operand(Token):
    """A token for a sum of variables: one, all those of a dot, or none."""

    def __init__(self, text: str, factors: Sequence[Factor] = ()) -> None:
        super().__init__(text, kind="name")
        self.factors = factors

    def to_terms(self, *, context: Any = None) -> OrderedSet:
        return OrderedSet(Term([factor]) for factor in self.factors)


class RFormulaParser(FormulaParser):
    """A parser for one formula, on data with these `columns`. A dot stands for `dot`, or else for all of them.

    Its attributes keep what a Formula has no place for. They name variables by their labels.
    """

    def __init__(self, columns: Sequence[str] | None, dot: Sequence[str] | None = None) -> None:
        super().__init__(ROperators())
        self.columns = columns or ()
        self.dot = columns if dot is None else dot
        self.variables: dict[str, Node] = {}  # in the order of their first mention, so from the response on
        self.written: set[str] = set()  # those that are named, and not only taken in by a dot
        self.intercept = True
        self.expanded: list[tuple[str, ...]] = []  # the terms, with those that get no columns

    def formula(self, text: str) -> Formula:
        return Formula.from_spec(text, parser=self, ordering="degree")

    def get_tokens_from_formula(self, formula: str, *, context: Any) -> list[Token]:
        """A call or a comparison is one token, whatever operators it holds."""
        self.response, predictors = parse_formula(formula, self.columns)
        refuse_chained_comparisons(self.response, predictors)
        self.metadata = {"r_text": formula}  # of every factor; see `text_behind`
        response = _Operand(self.response.label, [self._factor(self.response)])
        return [response, Token("~", kind="operator"), *self._tokens(predictors, is_added=True)]

    def _tokens(self, node: Node, is_added: bool) -> Iterator[Token]:
        first, links = node.chain("+", "-", ":", "*", "/", "%in%")
        if links:
            yield from self._tokens(first, is_added)
            for link in links:
                yield Token(link.value, kind="operator")
                yield from self._tokens(link.args[1], is_added != (link.value == "-"))
        elif node.is_operator("(", "+", "-"):
            yield Token("(", kind="context")
            if node.value == "-":
                yield from (_Operand(""), Token("-", kind="operator"))
            yield from self._tokens(node.args[0], is_added != (node.value == "-"))
            yield Token(")", kind="context")
        elif node.is_operator("^"):
            exponent = node.args[1].value
            if not isinstance(exponent, int | float) or exponent < 1 or exponent % 1:
                raise ValueError(f"Invalid power in {node.label}: use a whole number, or I() for arithmetic.")
            yield from self._tokens(node.args[0], is_added)
            yield from (Token("^", kind="operator"), Token(str(int(exponent)), kind="value"))
        else:
            yield _Operand(node.label, [self._factor(variable) for variable in self._variables_in(node, is_added)])

    def _variables_in(self, operand: Node, is_added: bool) -> list[Node]:
        """In R, 0 and 1 are no terms. Wherever they stand, the last of them decides on the intercept."""
        if operand.kind == "literal":
            if operand.value not in (0, 1):
                raise ValueError(
                    f"{operand.label} is not a term. Put arithmetic inside I(), and names in `backquotes`."
                )
            self.intercept = bool(operand.value) == is_added
            return []
        if not operand.is_dot:
            self.written.add(operand.label)
            return [operand]
        if self.dot is None:
            raise ValueError("'.' stands for the columns of data, but no data was given. Pass data=.")
        taken = self.response.columns_named()
        return [Node("name", name) for name in self.dot if name not in taken]

    def _factor(self, variable: Node) -> Factor:
        self.variables.setdefault(variable.label, variable)
        # To Python, ^ is "exclusive or". As the name of a column it raises an error instead.
        is_name = variable.label == variable.value or "^" in variable.label
        return Factor(variable.label, eval_method="lookup" if is_name else "python", metadata=self.metadata)

    def get_terms_from_ast(self, ast: Any, *, context: Any) -> Any:
        """The terms that get columns. Within each, R puts the variables in the order of their first mention."""
        sides = super().get_terms_from_ast(ast, context=context)
        position = {label: k for k, label in enumerate(self.variables)}
        terms = [Term([Factor("1", eval_method="literal", metadata=self.metadata)])] if self.intercept else []
        for term in sides.rhs:
            if term.degree > 1:
                term = Term(sorted(term.factors, key=lambda factor: position[factor.expr]))
            self.expanded.append(tuple(factor.expr for factor in term.factors))
            if self._has_columns([self.variables[label] for label in self.expanded[-1]]):
                terms.append(term)
        sides.rhs = OrderedSet(terms)
        return sides

    def _has_columns(self, term: list[Node]) -> bool:
        is_offset = any(variable.is_call("offset") for variable in term)
        are_strata = all(variable.is_call("strata") for variable in term)
        return not (is_offset or are_strata or term == [self.response])
