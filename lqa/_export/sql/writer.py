"""An expression as the text of one dialect. sqlglot writes and quotes it."""

import math
import re
from functools import reduce
from typing import Any

from lqa._core.extras import import_extra
from lqa._core.messages import choose, listing
from lqa._export.sql import limits
from lqa._export.sql.dialects import T_SQL, Dialect
from lqa._export.sql.expression import Sql

# Of sqlglot's dialects, these are not SQL.
_OTHER_LANGUAGES = ("", "dax", "prql", "solr", "tableau")
_BINARY = {"+": "Add", "-": "Sub", "*": "Mul", "/": "Div", "and": "And", "or": "Or", "||": "DPipe"}
_BINARY |= {"=": "EQ", "<": "LT", "<=": "LTE", ">": "GT", ">=": "GTE"}
_BINARY |= {"like": "Like", "glob": "Glob", "regexp": "RegexpLike"}
_BINDING = {"or": 1, "and": 2, "+": 5, "-": 5, "||": 5, "*": 6, "/": 6}
_OF_NOT, _OF_COMPARISON, _OF_SIGN = 3, 4, 7
# The functions whose names differ between dialects, by sqlglot's classes.
_CLASSES = {"LN": "Ln", "CEIL": "Ceil", "NULLIF": "Nullif"}
_ARGUMENT = "lqa_x"
# Indentation ends at some depth, or it would grow as the square of the nesting.
_DEEP_INDENT = re.compile(r"(?m)^( {20}) +")


class Writer:
    def __init__(self, dialect: Any) -> None:
        sqlglot = import_extra("sqlglot", "sql", "to_sql")
        self.exp = sqlglot.exp
        names = [entry.value for entry in sqlglot.dialects.Dialects if entry.value not in _OTHER_LANGUAGES]
        self.name = choose("dialect", dialect, names)
        self.dialect = Dialect(self.name)
        self.columns: dict[str, None] = {}
        self.has_line_break = False

    def text(self, expression: Sql) -> str:
        try:
            return self._written(self.dialect.plain(expression))
        except limits.PastLimit as error:
            if self.name != "sqlite":
                raise
            first_error = error
        # A subquery takes much of SQLite's stack, so the longer text without any may yet fit.
        try:
            return self._written(Dialect(self.name, may_name_values=False).plain(expression))
        except limits.PastLimit:
            raise first_error from None

    def _written(self, expression: Sql) -> str:
        limits.check_parts(expression, self.dialect)
        tree = self._operand(expression, _OF_SIGN)  # so that it can be a part of another
        self._check_columns()
        limits.check_nesting(tree, self.name)
        # Indenting would change text that has a line break.
        text = tree.sql(self.name, pretty=not self.has_line_break, copy=False)
        if not self.has_line_break:
            text = _DEEP_INDENT.sub(r"\1", text)
        limits.check_length(text, self.name)
        return text

    def _check_columns(self) -> None:
        by_folded: dict[str, list[str]] = {}
        for name in self.columns:
            by_folded.setdefault(name.lower(), []).append(name)
        alike = max(by_folded.values(), key=len, default=[])
        if len(alike) > 1:
            raise ValueError(f"Most databases take the columns {listing(alike)} for the same. Rename one, and refit.")

    def _checked(self, text: str) -> str:
        if "\0" in text:
            raise ValueError(f"{text!r} holds the character 0, which SQL cannot. Remove it before fitting.")
        self.has_line_break |= text.splitlines() not in ([], [text])
        return text

    def _column(self, name: str) -> Any:
        self.columns[self._checked(name)] = None
        identifier = self.exp.Identifier(this=name, quoted=True)
        if self.name == "sqlite":
            # SQLite reads "name" as text if there is no such column, and would give a wrong number without an error.
            return self.exp.Var(this=identifier.sql("mysql"))
        return self.exp.Column(this=identifier)

    def _text(self, text: str) -> Any:
        if self.name in T_SQL:
            return self.exp.National(this=self._checked(text))
        return self.exp.Literal(this=self._checked(text), is_string=True)

    def _number(self, value: float) -> Any:
        if math.isnan(value):
            return self.exp.Null()
        if value == 0 and math.copysign(1, value) < 0:
            # The literal would lose its sign.
            return self._operand(-1.0 * Sql("cast", 0.0, "DOUBLE"), _OF_SIGN)
        if value < 0:
            return self.exp.Neg(this=self._number(-value))
        if value == math.inf:
            return self._infinity()
        limits.check_range(value, self.dialect)
        if self.name == "sqlite" and not (1024 * value % 1 == 0 and value < 1e12):
            # SQLite may round the shortest digits to a neighbouring double, which would move an edge.
            return self._digits(f"{value:.17e}")
        return self._digits(repr(value).removesuffix(".0"))

    def _digits(self, digits: str) -> Any:
        # Without an exponent it would be an integer or a decimal.
        return self.exp.Literal(this=digits if "e" in digits else digits + "e0", is_string=False)

    def _infinity(self) -> Any:
        if not self.dialect.has_infinity:
            return self._digits(repr(self.dialect.infinity))
        if self.name == "sqlite":
            return self._digits("9e999")
        return self._cast("inf" if self.name == "snowflake" else "Infinity", "DOUBLE")

    def _above_infinity(self) -> Any:
        return self._digits(repr(1.5 * self.dialect.infinity))

    def _cast(self, value: Any, kind: str) -> Any:
        return self.exp.Cast(this=self._node(value), to=self._type(kind))

    def _try_cast(self, value: Any, kind: str) -> Any:
        return self.exp.TryCast(this=self._node(value), to=self._type(kind))

    def _type(self, kind: str) -> Any:
        # Parsing is slow, and only a type with a length needs it.
        return self.exp.DataType.build(kind) if "(" in kind else self.exp.DataType(this=self.exp.DataType.Type[kind])

    def _numeric(self, value: Any) -> Any:
        kind = self.exp.DataType(this=self.exp.DataType.Type.USERDEFINED, kind="NUMERIC")
        return self.exp.Cast(this=self._node(value), to=kind)

    def _operand(self, value: Any, binding: int) -> Any:
        """The node is in parentheses unless it binds more tightly than `binding`."""
        node = self._node(value)
        inner = node.meta.get("binding") if isinstance(node, self.exp.Binary | self.exp.Not | self.exp.In) else None
        is_negative = isinstance(node, self.exp.Neg) and binding == _OF_SIGN
        return self.exp.Paren(this=node) if is_negative or (inner is not None and inner <= binding) else node

    def _binding(self, node: Any, binding: int) -> Any:
        node.meta["binding"] = binding
        return node

    def _node(self, value: Any) -> Any:
        """The method `_word` makes the node for an expression of the kind "word"."""
        if isinstance(value, str):
            return self._text(value)
        if isinstance(value, int):
            return self.exp.Literal.number(value)
        if not isinstance(value, Sql):
            return self._number(math.nan if value is None else float(value))
        if value.kind in _BINARY:
            return self._binary(value.kind, value.args)
        if value.kind.isupper():
            return self._function(value.kind, [self._node(arg) for arg in value.args])
        return getattr(self, f"_{value.kind}")(*value.args)

    def _binary(self, symbol: str, args: tuple[Any, ...]) -> Any:
        make, binding = getattr(self.exp, _BINARY[symbol]), _BINDING.get(symbol, _OF_COMPARISON)
        settings = {"typed": True} if symbol == "/" else {}
        operands = [self._operand(arg, binding - (k == 0 and symbol in _BINDING)) for k, arg in enumerate(args)]
        return self._binding(reduce(lambda a, b: make(this=a, expression=b, **settings), operands), binding)

    def _function(self, name: str, args: list[Any]) -> Any:
        if name not in _CLASSES:
            return self.exp.Anonymous(this=name, expressions=args)
        return getattr(self.exp, _CLASSES[name]).from_arg_list(args)

    def _case(self, *args: Any) -> Any:
        pairs = zip(args[:-1:2], args[1::2], strict=True)
        branches = [self.exp.If(this=self._node(condition), true=self._node(value)) for condition, value in pairs]
        return self.exp.Case(ifs=branches, default=None if args[-1] is None else self._node(args[-1]))

    def _simple_case(self, subject: Any, *args: Any) -> Any:
        node = self._case(*args)
        node.set("this", self._node(subject))
        return node

    def _negative(self, value: Any) -> Any:
        return self.exp.Neg(this=self._operand(value, _OF_SIGN))

    def _not(self, condition: Any) -> Any:
        return self._binding(self.exp.Not(this=self._operand(condition, _OF_COMPARISON)), _OF_NOT)

    def _is_null(self, value: Any) -> Any:
        node = self.exp.Is(this=self._operand(value, _OF_SIGN), expression=self.exp.Null())
        return self._binding(node, _OF_COMPARISON)

    def _list(self, value: Any, *options: Any) -> Any:
        node = self.exp.In(this=self._operand(value, _OF_COMPARISON), expressions=list(map(self._node, options)))
        return self._binding(node, _OF_COMPARISON)

    def _collate(self, text: Any, collation: str) -> Any:
        name = self.exp.Identifier(this=collation, quoted=True)
        return self.exp.Collate(this=self._operand(text, _OF_SIGN), expression=name)

    def _argument(self) -> Any:
        return self.exp.Var(this=_ARGUMENT)

    def _let(self, value: Any, body: Any) -> Any:
        """The body is computed with the value as its argument."""
        exp = self.exp
        if self.name == "duckdb":
            # DuckDB's subqueries are joins, which would reorder the rows.
            values = exp.Array(expressions=[self._node(value)])
            results = exp.Comprehension(this=self._node(body), expression=self._argument(), iterator=values)
            return self._function("LIST_EXTRACT", [exp.Array(expressions=[results]), self._node(1)])
        row = exp.Select(expressions=[exp.Alias(this=self._node(value), alias=exp.to_identifier(_ARGUMENT))])
        if self.name == "postgres":
            # PostgreSQL's planner would otherwise put the value back in each place.
            row = row.offset(0, copy=False)
        query = exp.Select(expressions=[self._node(body)]).from_(row.subquery("lqa_row", copy=False), copy=False)
        return exp.Subquery(this=query)
