"""Parse R expressions, and write them back as R labels them.

formulaic's parser reads Python between the operators, where `^`, `:`, `!` and dotted names mean
other things or bind differently, so the syntax is read here.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NoReturn

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?L?)
      | (?P<name>(?:[^\W\d]|\.)[\w.\u0300-\u036f]*)
      | `(?P<quoted>[^`]*)`
      | (?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
      | (?P<symbol>%[^%\s]*%|\*\*|[<>=!]=|&&|\|\||[-+*/^:~<>!&|(),=$\[\]{}]))""",
    re.VERBOSE,
)
_SYNTACTIC = re.compile(r"(?:[^\W\d_]|\.(?!\d))[\w.\u0300-\u036f]*")
_RESERVED = {"if", "else", "repeat", "while", "function", "for", "in", "next", "break", "TRUE", "FALSE", "NULL"}
_LITERALS = {"TRUE": True, "FALSE": False, "NULL": None, "True": True, "False": False, "None": None}
_ALIASES = {"**": "^", "&&": "&", "||": "|"}

_COMPARISONS = dict.fromkeys(("<", ">", "<=", ">=", "==", "!="), 5)
_BINDING = {"|": 2, "&": 3, **_COMPARISONS, "+": 6, "-": 6, "*": 7, "/": 7, ":": 9, "^": 11, "$": 12}
_PERCENT_BINDING = 8
_PREFIX_BINDING = {"!": 4, "-": 10, "+": 10}
_UNSPACED = {"^", ":", "/", "$", "%%", "%/%"}


@dataclass(frozen=True, eq=False)
class Node:
    """A name, a literal, a call or an operator. `value` is the name, literal, function or symbol."""

    kind: str
    value: Any
    args: tuple["Node", ...] = ()
    keywords: tuple[str | None, ...] = ()  # of a call's arguments

    def is_call(self, function: str) -> bool:
        return self.kind == "call" and self.value == function

    def is_operator(self, *symbols: str) -> bool:
        return self.kind == "operator" and self.value in symbols

    def names(self) -> Iterator[str]:
        """Every variable name in the expression."""
        if self.kind == "name":
            yield self.value
        for arg in self.args:
            yield from arg.names()

    @cached_property
    def label(self) -> str:
        if self.kind == "name":
            plain = _SYNTACTIC.fullmatch(self.value) and self.value not in _RESERVED
            return self.value if plain else f"`{self.value}`"
        if self.kind == "literal":
            return _literal_label(self.value)
        parts = [arg.label for arg in self.args]
        if self.kind == "call":
            named = (f"{key} = {part}" if key else part for key, part in zip(self.keywords, parts, strict=True))
            return f"{self.value}({', '.join(named)})"
        if self.value == "(":
            return f"({parts[0]})"
        if len(parts) == 1:
            return self.value + parts[0]
        return (self.value if self.value in _UNSPACED else f" {self.value} ").join(parts)


def _literal_label(value: Any) -> str:
    if isinstance(value, str):
        return '"' + value.replace("\\", "\\\\").replace('"', '\\"') + '"'
    if value is None or isinstance(value, bool):
        return {None: "NULL", True: "TRUE", False: "FALSE"}[value]
    if isinstance(value, int):
        return f"{value}L"
    # R takes the shorter of the two notations.
    fixed = f"{value:.15g}"
    mantissa, exponent = f"{value:.14e}".split("e")
    scientific = f"{mantissa.rstrip('0').rstrip('.')}e{exponent}"
    return scientific if len(scientific) < len(fixed) else fixed


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens: list[tuple[str, str]] = []
        self.position = 0
        start, end = 0, len(text.rstrip())
        while start < end:
            match = _TOKEN.match(text, start)
            if match is None:
                self.fail(f"cannot read {text[start:].strip()!r}")
            kind = str(match.lastgroup)
            self.tokens.append((kind, _ALIASES.get(match[kind], match[kind]) if kind == "symbol" else match[kind]))
            start = match.end()
        self.tokens += [("end", "the end")] * 2

    def fail(self, problem: str) -> NoReturn:
        raise ValueError(
            f"Invalid formula {self.text!r}: {problem}. Write it as in R, like 'y ~ a + log(b)', "
            "with `backquotes` around names that hold spaces or symbols."
        )

    def accept(self, symbol: str) -> bool:
        found = self.tokens[self.position] == ("symbol", symbol)
        self.position += found
        return found

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            self.fail(f"expected {symbol!r} but found {self.tokens[self.position][1]!r}")

    def expression(self, floor: int = 0) -> Node:
        left = self.operand()
        while True:
            kind, symbol = self.tokens[self.position]
            binding = _PERCENT_BINDING if symbol.startswith("%") else _BINDING.get(symbol, 0)
            if kind != "symbol" or binding <= floor:
                return left
            self.position += 1
            left = Node("operator", symbol, (left, self.expression(binding - (symbol == "^"))))

    def operand(self) -> Node:
        kind, text = self.tokens[self.position]
        self.position += 1
        if kind == "number":
            return Node("literal", int(float(text[:-1])) if text.endswith("L") else float(text))
        if kind == "string":
            return Node("literal", re.sub(r"\\(.)", r"\1", text[1:-1]))
        if kind == "name" and text in _LITERALS:
            return Node("literal", _LITERALS[text])
        if kind in ("name", "quoted"):
            return self.call(text, ")") if self.accept("(") else Node("name", text)
        if text in _PREFIX_BINDING:
            return Node("operator", text, (self.expression(_PREFIX_BINDING[text]),))
        if text == "(":
            inner = self.expression()
            self.expect(")")
            return Node("operator", "(", (inner,))
        # formulaic's [a, b] and {a + b}
        if text == "[":
            return self.call("c", "]")
        if text == "{":
            return self.call("I", "}")
        return self.fail(f"expected a term but found {text!r}")

    def call(self, function: str, closer: str) -> Node:
        args: list[Node] = []
        keywords: list[str | None] = []
        while not self.accept(closer):
            if args and not self.accept(","):
                self.expect(closer)
            has_keyword = self.tokens[self.position + 1] == ("symbol", "=")
            keywords.append(self.tokens[self.position][1] if has_keyword else None)
            self.position += 2 * has_keyword
            args.append(self.expression())
        return Node("call", function, tuple(args), tuple(keywords))


@lru_cache(maxsize=64)
def _parse(text: str) -> tuple[Node, Node]:
    parser = _Parser(text)
    if parser.accept("~"):
        parser.fail("it has no response to the left of '~'")
    response = parser.expression()
    parser.expect("~")
    predictors = parser.expression()
    kind, rest = parser.tokens[parser.position]
    if kind != "end":
        parser.fail(f"expected an operator but found {rest!r}")
    return response, predictors


def parse_formula(text: Any) -> tuple[Node, Node]:
    """The two sides of a formula."""
    if not isinstance(text, str):
        raise TypeError(f"formula must be a string like 'y ~ a + b', not {type(text).__name__}.")
    return _parse(text)
