"""Parse R expressions, and write them back as R labels them.

formulaic's tokenizer reads Python between the operators, where `^`, `:`, `!` and dotted names mean
other things or bind differently, so its parser gets its tokens from here.
"""

import math
import re
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from operator import attrgetter
from typing import Any, NoReturn

from lqa._core.cached import cached_property
from lqa._data.from_formulaic import is_formula_object, is_model_matrix

# Each level of nesting costs a few frames of Python's stack, here and in whatever walks the tree.
MAX_NESTING = 100
FOR_PYTHON = "Text is read as R. For Python's syntax, pass formulaic's Formula(...) instead; smurf takes only text."

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?L?)
      | (?P<name>(?:[^\W\d_][\w.]*:::?)?(?:[^\W\d]|\.)[\w.\u0300-\u036f]*)
      | `(?P<quoted>(?:[^`\\]|\\.)*)`
      | (?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
      | (?P<symbol>%[^%\s]*%|\*\*|[<>=!]=|&&|\|\||[-+*/^:~<>!&|(),=$\[\]{}]))""",
    re.VERBOSE | re.DOTALL,
)
_SYNTACTIC = re.compile(r"(?:[^\W\d_][\w.]*:::?)?(?:[^\W\d_]|\.(?!\d))[\w.\u0300-\u036f]*")
_PLAIN_LINES = re.compile(r"(?:[A-Za-z][A-Za-z0-9_.]*(?<!\.1)\n)*")
_PYTHON = re.compile(r"\b(?:and|or|not|is|in|if|lambda)\s|\b(?:and|or)\(|//|[@%]|[)\]`]\.|[(&|]\s?~|\[:|:\]")
_RESERVED = {"if", "else", "repeat", "while", "function", "for", "in", "next", "break", "TRUE", "FALSE", "NULL"}
_LITERALS = {"TRUE": True, "FALSE": False, "NULL": None, "True": True, "False": False, "None": None}
_ALIASES = {"**": "^", "&&": "&", "||": "|"}
_ESCAPES = dict(zip("abfnrtv", "\a\b\f\n\r\t\v", strict=True))
_ESCAPE = re.compile(r"\\(x[\da-fA-F]{1,2}|u\{?[\da-fA-F]{1,4}\}?|U\{?[\da-fA-F]{1,8}\}?|[0-7]{1,3}|.)", re.DOTALL)

_COMPARISONS = dict.fromkeys(("<", ">", "<=", ">=", "==", "!="), 5)
BINDING = {"|": 2, "&": 3, **_COMPARISONS, "+": 6, "-": 6, "*": 7, "/": 7, ":": 9, "^": 11}
PERCENT_BINDING = 8
_PREFIX_BINDING = {"!": 4, "-": 10, "+": 10}
_UNSPACED = {"^", ":", "/", "%%", "%/%"}


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """`kind` is name, literal, call, list, index, empty or operator; `value` its name, literal, function or symbol."""

    kind: str
    value: Any
    args: tuple["Node", ...] = ()
    keywords: tuple[str | None, ...] = ()  # of the arguments of a call, a list or an index

    def __reduce__(self) -> tuple[Any, ...]:
        return parse_expression, (self.source,)

    @property
    def function(self) -> str:
        """The name of a call's function, without its package."""
        return self.value.rpartition(":")[2]

    @property
    def subject(self) -> int:
        """The position of a call's argument x: that of the name, or else the first without one."""
        return self.keywords.index("x") if "x" in self.keywords else [*self.keywords, None].index(None)

    @property
    def is_dot(self) -> bool:
        return self.kind == "name" and self.value == "."

    def is_call(self, function: str) -> bool:
        return self.kind == "call" and self.function == function

    def is_operator(self, *symbols: str) -> bool:
        return self.kind == "operator" and self.value in symbols

    def chain(self, *symbols: str) -> tuple["Node", list["Node"]]:
        """The first operand of a run of binary operators, and those operators from left to right.

        A pasted formula may have thousands, so they are walked in a loop.
        """
        node, links = self, []
        while node.kind == "operator" and len(node.args) == 2 and (not symbols or node.value in symbols):
            links.append(node)
            node = node.args[0]
        return node, links[::-1]

    def names(self) -> Iterator[str]:
        """Every variable name in the expression."""
        return (node.value for node in walk([self]) if node.kind == "name")

    def columns_named(self) -> set[str]:
        """The variable names, and the column that df$y or df[["y"]] names."""
        member = self.args[-1] if self.kind == "index" else self
        return {*self.names(), *([member.value] if member.kind == "literal" else [])}

    @cached_property
    def label(self) -> str:
        """The expression as R writes it."""
        return self._text(exact=False)

    @cached_property
    def source(self) -> str:
        """Text that parses to the same expression."""
        return self._text(exact=True)

    def _text(self, exact: bool) -> str:
        if self.kind == "name":
            return _name_text(self.value, exact)
        if self.kind in ("literal", "empty"):
            return "" if self.kind == "empty" else _literal_text(self.value, exact)
        first, links = self.chain()
        text_of = attrgetter("source" if exact else "label")
        if links:
            pieces = (link.value if link.value in _UNSPACED else f" {link.value} " for link in links)
            return text_of(first) + "".join(
                piece + text_of(link.args[1]) for piece, link in zip(pieces, links, strict=True)
            )
        parts = [text_of(arg) for arg in self.args]
        if self.kind == "operator":
            return f"({parts[0]})" if self.value == "(" else self.value + parts[0]
        keys = (key and (_name_text(key, exact) if exact else key) for key in self.keywords)
        parts = [f"{key} = {part}" if key else part for key, part in zip(keys, parts, strict=True)]
        if self.value == "$" and self.kind == "index":
            return f"{parts[0]}${_name_text(self.args[1].value, exact)}"
        if self.kind == "index":
            return f"{parts[0]}{self.value}{', '.join(parts[1:])}{']' * len(self.value)}"
        if self.is_call(".bins") and len(parts) == 2 and not exact:
            return f"p({parts[0]}, bins = {parts[1]})"  # as smurf's user knows it
        if self.kind == "list" and exact:
            return f"[{', '.join(parts)}]"
        return f"{_name_text(self.value, exact) if exact else self.value}({', '.join(parts)})"


def walk(tops: Iterable[Node], below: Callable[[Node], Sequence[Node]] = attrgetter("args")) -> Iterator[Node]:
    """These nodes and all that are `below` them, as they are written."""
    pending = list(tops)[::-1]
    while pending:
        node = pending.pop()
        yield node
        pending += below(node)[::-1]


def _escaped(text: str, quote: str) -> str:
    text = text.replace("\\", "\\\\").replace(quote, "\\" + quote)
    for letter, character in _ESCAPES.items():
        text = text.replace(character, "\\" + letter)
    return quote + text + quote


def _unescaped(text: str) -> str:
    def character(match: re.Match[str]) -> str:
        code = match[1]
        if code[0] in "01234567":
            return chr(int(code, 8))
        return chr(min(int(code[1:].strip("{}"), 16), sys.maxunicode)) if len(code) > 1 else _ESCAPES.get(code, code)

    return _ESCAPE.sub(character, text)


def are_plain_labels(names: Sequence[str]) -> bool:
    """Whether each name surely needs no backquotes, and is no sign of a misread header; from one pass over them all."""
    text = "\n".join(names) + "\n"
    return bool(_PLAIN_LINES.fullmatch(text)) and text.count("\n") == len(names) and _RESERVED.isdisjoint(names)


def name_label(name: str) -> str:
    """The name as R writes it."""
    return _name_text(name, exact=False)


def _name_text(name: str, exact: bool) -> str:
    is_plain = _SYNTACTIC.fullmatch(name) and name not in _RESERVED and not (exact and name in _LITERALS)
    return name if is_plain else _escaped(name, "`") if exact else "`" + name.replace("`", "\\`") + "`"


def _literal_text(value: Any, exact: bool) -> str:
    if isinstance(value, str):
        return _escaped(value, '"')
    if value is None or isinstance(value, bool):
        return {None: "NULL", True: "TRUE", False: "FALSE"}[value]
    if isinstance(value, int):
        return f"{value}L"
    if not math.isfinite(value):
        return "Inf" if value > 0 else "-Inf" if value < 0 else "NaN"
    # R takes the shorter of the two notations.
    fixed = f"{value:.15g}"
    mantissa, exponent = f"{value:.14e}".split("e")
    scientific = f"{mantissa.rstrip('0').rstrip('.')}e{exponent}"
    text = scientific if len(scientific) < len(fixed) else fixed
    return repr(value) if exact and float(text) != value else text


class _Parser:
    def __init__(self, text: str, verbatim: Collection[str] = ()) -> None:
        self.text, self.verbatim = text, verbatim
        self.tokens: list[tuple[str, str]] = []
        self.position = self.depth = 0
        start, end = 0, len(text.rstrip())
        while start < end:
            match = _TOKEN.match(text, start)
            if match is None:
                self.fail(f"cannot read {text[start:].strip()[:40]!r}")
            kind = str(match.lastgroup)
            self.tokens.append((kind, _ALIASES.get(match[kind], match[kind]) if kind == "symbol" else match[kind]))
            start = match.end()
        self.tokens += [("end", "the end")] * 2

    def fail(self, problem: str) -> NoReturn:
        shown = self.text if len(self.text) <= 200 else self.text[:200] + "..."
        hint = f" {FOR_PYTHON}" if _PYTHON.search(self.text) else ""
        raise ValueError(
            f"Invalid formula {shown!r}: {problem}. Write it as in R, like 'y ~ a + log(b)', "
            f"with `backquotes` around names that hold spaces or symbols.{hint}"
        )

    def sees(self, symbol: str) -> bool:
        return self.tokens[self.position] == ("symbol", symbol)

    def accept(self, symbol: str) -> bool:
        found = self.sees(symbol)
        self.position += found
        return found

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            self.fail(f"expected {symbol!r} but found {self.tokens[self.position][1]!r}")

    def descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(f"it is nested beyond the limit of {MAX_NESTING} levels")

    def last_expression(self) -> Node:
        node = self.expression()
        kind, rest = self.tokens[self.position]
        if kind != "end":
            self.fail(f"expected an operator but found {rest!r}")
        return node

    def expression(self, floor: int = 0) -> Node:
        depth = self.depth
        self.descend()
        left = self.indexed(self.operand())
        while True:
            kind, symbol = self.tokens[self.position]
            binding = PERCENT_BINDING if symbol.startswith("%") else BINDING.get(symbol, 0)
            if kind != "symbol" or binding <= floor:
                self.depth = depth
                return left
            self.position += 1
            left = Node("operator", symbol, (left, self.expression(binding - (symbol == "^"))))

    def indexed(self, node: Node) -> Node:
        while self.sees("[") or self.sees("$"):
            self.descend()
            if self.accept("$"):
                kind, text = self.tokens[self.position]
                if kind not in ("name", "quoted", "string"):
                    self.fail(f"expected a name after '$' but found {text!r}")
                self.position += 1
                member = Node("literal", _unescaped(text[1:-1] if kind == "string" else text))
                node = Node("index", "$", (node, member), (None, None))
                continue
            self.position += 1
            is_double = self.accept("[")
            args, keywords = self.arguments("]", may_be_empty=True)
            if is_double:
                self.expect("]")
            node = Node("index", "[[" if is_double else "[", (node, *args), (None, *keywords))
        return node

    def operand(self) -> Node:
        kind, text = self.tokens[self.position]
        self.position += 1
        if kind == "number":
            whole = text.removesuffix("L")
            is_integer = whole != text and float(whole) < 2**63
            return Node("literal", int(whole if whole.isdigit() else float(whole)) if is_integer else float(whole))
        if kind == "string":
            return Node("literal", _unescaped(text[1:-1]))
        if kind == "name" and text in _LITERALS:
            return Node("literal", _LITERALS[text])
        if kind in ("name", "quoted"):
            name = text if text in self.verbatim else _unescaped(text)
            return self.call(name) if self.accept("(") else Node("name", name)
        if text in _PREFIX_BINDING:
            return Node("operator", text, (self.expression(_PREFIX_BINDING[text]),))
        if text == "(":
            inner = self.expression()
            self.expect(")")
            return Node("operator", "(", (inner,))
        # formulaic's [a, b] and {a + b}
        if text == "[":
            return Node("list", "c", *self.arguments("]"))
        if text == "{":
            return Node("call", "I", *self.arguments("}"))
        return self.fail(f"expected a term but found {text!r}")

    def call(self, function: str) -> Node:
        args, keywords = self.arguments(")")
        is_quoted_name = function == "Q" and keywords == (None,) and args[0].kind == "literal"
        if is_quoted_name and isinstance(args[0].value, str):  # formulaic's Q("my name")
            return Node("name", args[0].value)
        return Node("call", function, args, keywords)

    def arguments(self, closer: str, may_be_empty: bool = False) -> tuple[tuple[Node, ...], tuple[str | None, ...]]:
        args: list[Node] = []
        keywords: list[str | None] = []
        while not self.accept(closer):
            if args and not self.accept(","):
                self.expect(closer)
            kind, text = self.tokens[self.position]
            has_keyword = self.tokens[self.position + 1] == ("symbol", "=")
            keywords.append(_unescaped(text[1:-1] if kind == "string" else text) if has_keyword else None)
            self.position += 2 * has_keyword
            is_empty = may_be_empty and (self.sees(",") or self.sees(closer))
            args.append(Node("empty", None) if is_empty else self.expression())
        return tuple(args), tuple(keywords)


def refuse_chained_comparisons(*sides: Node) -> None:
    """R rejects 0 < x < 1. The parser does not, since a saved model may hold one."""
    for node in walk(sides):
        if node.is_operator(*_COMPARISONS) and node.args[0].is_operator(*_COMPARISONS):
            raise ValueError(
                f"{node.label[:200]} in the formula chains two comparisons. Join them, as in 0 < x & x < 1."
            )


def parse_expression(text: str) -> Node:
    return _Parser(text).last_expression()


@lru_cache(maxsize=64)
def _parse(text: str, verbatim: tuple[str, ...]) -> tuple[Node, Node]:
    parser = _Parser(text, verbatim)
    if parser.accept("~"):
        parser.fail("it has no response to the left of '~'")
    response = parser.expression()
    parser.expect("~")
    return response, parser.last_expression()


def check_text(text: Any) -> None:
    if not isinstance(text, str):
        hint = " smurf's p() terms are text; for a matrix of formulaic's, use glmsmurf_fit." * is_formula_object(text)
        hint += " Pass a ModelMatrix as x, with y." * is_model_matrix(text)
        raise TypeError(f"formula must be a string like 'y ~ a + b', not {type(text).__name__}.{hint}")


def parse_formula(text: Any, columns: Sequence[str] = ()) -> tuple[Node, Node]:
    """The two sides of a formula. One of `columns` may be written without doubling its backslashes."""
    check_text(text)
    return _parse(text, tuple(name for name in columns if "\\" in name))
