"""R's algebra of terms, which fixes the order of the columns."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from lqa._core.messages import DataWarning, warn
from lqa._formula.syntax import Node, parse_formula, refuse_chained_comparisons

_Term = frozenset[int]
MAX_TERMS = 100_000
# Crossing two lists of terms takes this many steps at most.
_MAX_PAIRS = 1_000_000
_UNNAMED = re.compile(r"Unnamed: \d+|\s*")


@dataclass(frozen=True)
class Terms:
    """An expanded formula."""

    response: Node
    terms: tuple[tuple[Node, ...], ...]  # by degree, then as written
    offsets: tuple[Node, ...]
    removed: tuple[Node, ...]  # named but in no term; they still decide which rows are complete
    strata: tuple[Node, ...]
    intercept: bool
    lone_strata: tuple[Node, ...]  # those that are a term of their own, whose effect the baselines take
    gapped: frozenset[str] = frozenset()  # the labels of the variables whose missing values cost no row
    knotted: frozenset[str] = frozenset()  # and of those that get knots, if they are numbers

    @property
    def variables(self) -> list[Node]:
        return list({node.label: node for term in self.terms for node in term}.values())


class _Expansion:
    def __init__(self, response: Node, columns: Sequence[str] | None) -> None:
        self.variables = [response]
        self.position = {response.label: 0}
        self.columns = columns
        self.written: set[int] = set()
        self.intercept = True

    def variable(self, node: Node) -> _Term:
        if node.label not in self.position:
            self.position[node.label] = len(self.variables)
            self.variables.append(node)
        return frozenset([self.position[node.label]])

    def expand(self, node: Node, adding: bool = True) -> list[_Term]:
        if node.is_operator("+", "-"):
            return self.sum(node, adding)
        if node.is_operator("("):
            return self.expand(node.args[0], adding)
        if node.is_operator("^"):
            return self.power(node, adding)
        first, links = node.chain(":", "*", "/", "%in%")
        if links:
            terms = self.expand(first, adding)
            for link in links:
                terms = _joined(link.value, terms, self.expand(link.args[1], adding))
            return terms
        if node.kind == "literal":
            if node.value not in (0, 1):
                raise ValueError(f"{node.label} is not a term. Put arithmetic inside I(), and names in `backquotes`.")
            self.intercept = bool(node.value) == adding
            return []
        if node.kind == "name" and node.value == ".":
            if self.columns is None:
                raise ValueError("'.' stands for the columns of data, but no data was given. Pass data=.")
            taken = response_names(self.variables[0])
            return [self.variable(Node("name", name)) for name in self.columns if name not in taken]
        term = self.variable(node)
        self.written |= term
        return [term]

    def sum(self, node: Node, adding: bool) -> list[_Term]:
        # A loop, since a pasted formula may have thousands of terms.
        signed = []
        while node.is_operator("+", "-"):
            signed.append((node.value == "+", node.args[-1]))
            if len(node.args) == 1:
                break
            node = node.args[0]
        else:
            signed.append((True, node))
        terms: dict[_Term, None] = {}
        for plus, part in reversed(signed):
            for term in self.expand(part, adding == plus):
                if plus:
                    terms.setdefault(term)
                else:
                    terms.pop(term, None)
            _refuse_many(len(terms), MAX_TERMS)
        return list(terms)

    def power(self, node: Node, adding: bool) -> list[_Term]:
        base, exponent = node.args
        if not isinstance(exponent.value, int | float) or exponent.value < 1 or exponent.value % 1:
            raise ValueError(f"Invalid power in {node.label}: use a whole number, or I() for arithmetic.")
        terms = single = self.expand(base, adding)
        for _ in range(min(int(exponent.value), len(single)) - 1):
            terms = _crossed(single, terms)
        return terms


def response_names(response: Node) -> set[str]:
    """With the column that df$y or df[["y"]] names."""
    member = response.args[-1] if response.kind == "index" else response
    return {*response.names(), *([member.value] if member.kind == "literal" else [])}


def _joined(symbol: str, left: list[_Term], right: list[_Term]) -> list[_Term]:
    if symbol == ":":
        return _crossed(left, right)
    if symbol == "*":
        return _unique([*left, *right, *_crossed(left, right)])
    if symbol == "/":
        return _unique([*left, *_crossed([frozenset().union(*left)], right)])
    return _crossed(left, [frozenset().union(*right)])


def _refuse_many(count: int, limit: int) -> None:
    if count > limit:
        raise ValueError(f"The formula expands beyond the limit of {MAX_TERMS} terms. Ask for fewer interactions.")


def _unique(terms: Iterable[_Term]) -> list[_Term]:
    distinct = list(dict.fromkeys(terms))
    _refuse_many(len(distinct), MAX_TERMS)
    return distinct


def _crossed(left: Sequence[_Term], right: Sequence[_Term]) -> list[_Term]:
    _refuse_many(len(left) * len(right), _MAX_PAIRS)
    _refuse_many(len(right) * sum(map(len, left)), 10 * _MAX_PAIRS)
    terms: dict[_Term, None] = {}
    for a in left:
        terms.update(dict.fromkeys(a | b for b in right))
        _refuse_many(len(terms), MAX_TERMS)
    return list(terms)


def has_plain_header(name: str) -> bool:
    """Whether `_check_header` surely has nothing to say."""
    return name == name.strip() and not name.endswith(".1") and not _UNNAMED.fullmatch(name)


def _check_header(name: str, columns: Sequence[str]) -> None:
    """A dot takes in every column, also those that come from a misread file."""
    if _UNNAMED.fullmatch(name):
        raise ValueError(
            f"'.' takes in the column {name!r}, which has no name: it comes from a saved row index, a title line or "
            "a trailing separator. Drop it (see read_csv's index_col= and skiprows=), or name it in the formula."
        )
    if name != name.strip():
        warn(f"'.' takes in the column {name!r}, whose name has outer spaces. Check how it was read.", DataWarning)
    if name.endswith(".1") and name[:-2] in columns:
        warn(
            f"'.' takes in the column {name!r}, as pandas calls a second {name[:-2]!r}. Rename or drop it.", DataWarning
        )


def expand_formula(formula: str, columns: Sequence[str] | None, dot: Sequence[str] | None = None) -> Terms:
    """The terms of a formula for data with these `columns`. A dot stands for `dot`, or else for all of them."""
    response, predictors = parse_formula(formula, columns or ())
    for side in (response, predictors):
        refuse_chained_comparisons(side)
    expansion = _Expansion(response, columns if dot is None else dot)
    terms = sorted(expansion.expand(predictors), key=len)
    variables = expansion.variables
    if frozenset([0]) in terms:
        warn(f"The response {response.label} is also on the right-hand side, and is dropped there.", DataWarning)
    offsets = {index for index, node in enumerate(variables) if node.is_call("offset")}
    strata = {index for index in frozenset().union(*terms) if variables[index].is_call("strata")}
    lone_strata = tuple(variables[index] for index in sorted(strata) if frozenset([index]) in terms)
    terms = [term for term in terms if term and term != {0} and not term & offsets and not term <= strata]
    used = frozenset().union(*terms)
    placed = used | offsets | strata
    for index in used - expansion.written:
        _check_header(variables[index].value, columns or ())
    return Terms(
        response,
        tuple(tuple(variables[index] for index in sorted(term)) for term in terms),
        tuple(variables[index] for index in sorted(offsets)),
        tuple(node for index, node in enumerate(variables) if index and index not in placed),
        tuple(variables[index] for index in sorted(strata)),
        expansion.intercept,
        lone_strata,
    )
