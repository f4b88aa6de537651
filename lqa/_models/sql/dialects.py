"""An expression as the text of one dialect. sqlglot writes and quotes it; here is what sqlglot cannot know."""

import math
import sys
from functools import reduce
from typing import Any

from lqa._core.extras import import_extra
from lqa._core.messages import choose, listing
from lqa._models.sql.expression import Sql, case, equal

# Of sqlglot's dialects, these are not SQL.
_OTHER_LANGUAGES = ("", "dax", "prql", "solr", "tableau")
_RANKS_NAN_HIGHEST = ("duckdb", "postgres", "redshift", "snowflake", "spark", "spark2", "databricks")
_NAN_EQUALS_NOTHING = ("bigquery", "trino", "presto", "athena", "clickhouse")
_CASTS_INFINITY = ("duckdb", "postgres")
_IS_T_SQL = ("tsql", "fabric")
_LACKS_TANH = ("mysql", *_IS_T_SQL)
# Stands in for infinity in the other dialects. Its square is still a double.
_HUGE = 1e150

_BINARY = {"+": "Add", "-": "Sub", "*": "Mul", "/": "Div", "and": "And", "or": "Or"}
_BINARY |= {"=": "EQ", "<": "LT", "<=": "LTE", ">": "GT", ">=": "GTE"}
_BINDING = {"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6}
_OF_NOT, _OF_COMPARISON, _OF_SIGN = 3, 4, 7
# The functions whose names differ between dialects, by sqlglot's classes.
_CLASSES = {"LN": "Ln", "CEIL": "Ceil", "NULLIF": "Nullif"}


class Writer:
    def __init__(self, dialect: Any) -> None:
        sqlglot = import_extra("sqlglot", "sql", "to_sql")
        self.exp = sqlglot.exp
        names = [own.value for own in sqlglot.dialects.Dialects if own.value not in _OTHER_LANGUAGES]
        self.dialect = choose("dialect", dialect, names)
        self.columns: dict[str, None] = {}
        self.has_line_break = False

    def text(self, expression: Sql) -> str:
        tree = self._operand(expression, _OF_SIGN)  # so that it can be a part of another
        by_folded: dict[str, list[str]] = {}
        for name in self.columns:
            by_folded.setdefault(name.lower(), []).append(name)
        for names in (names for names in by_folded.values() if len(names) > 1):
            raise ValueError(f"Most databases take the columns {listing(names)} for the same. Rename one, and refit.")
        # Indenting would change text that has a line break.
        return tree.sql(self.dialect, pretty=not self.has_line_break, copy=False)

    def _checked(self, text: str) -> str:
        if "\0" in text:
            raise ValueError(f"{text!r} holds the character 0, which SQL cannot. Remove it before fitting.")
        self.has_line_break |= text.splitlines() not in ([], [text])
        return text

    def _column(self, name: str) -> Any:
        self.columns[self._checked(name)] = None
        identifier = self.exp.Identifier(this=name, quoted=True)
        if self.dialect == "sqlite":
            # SQLite reads "name" as text if there is no such column, and would give a wrong number without an error.
            return self.exp.Var(this=identifier.sql("mysql"))
        return self.exp.Column(this=identifier)

    def _text(self, text: str) -> Any:
        if self.dialect in _IS_T_SQL:
            return self.exp.National(this=self._checked(text))
        return self.exp.Literal(this=self._checked(text), is_string=True)

    def _number(self, value: float) -> Any:
        if math.isnan(value):
            return self.exp.Null()
        if value < 0:
            return self.exp.Neg(this=self._number(-value))
        if value == math.inf and self.dialect in _CASTS_INFINITY:
            return self._node(Sql("double", "Infinity"))
        digits = repr(abs(value) if value < math.inf else _HUGE).removesuffix(".0")
        if self.dialect == "sqlite" and not (1024 * value % 1 == 0 and value < 1e12):
            # SQLite may round the shortest digits to a neighbouring double, which would move an edge.
            digits = "9e999" if value == math.inf else f"{value:.17e}"
        # Without an exponent it would be an integer or a decimal.
        return self.exp.Literal(this=digits if "e" in digits else digits + "e0", is_string=False)

    def _cast(self, node: Any, kind: str) -> Any:
        return self.exp.Cast(this=node, to=self.exp.DataType(this=self.exp.DataType.Type[kind]))

    def _operand(self, value: Any, binding: int) -> Any:
        """In parentheses unless it binds more tightly than `binding`."""
        node = self._node(value)
        own = node.meta.get("binding") if isinstance(node, self.exp.Binary | self.exp.Not | self.exp.In) else None
        is_negative = isinstance(node, self.exp.Neg) and binding == _OF_SIGN
        return self.exp.Paren(this=node) if is_negative or (own is not None and own <= binding) else node

    def _binding(self, node: Any, binding: int) -> Any:
        node.meta["binding"] = binding
        return node

    def _node(self, value: Any) -> Any:
        if not isinstance(value, Sql):
            return (
                self._text(value)
                if isinstance(value, str)
                else self._number(float(math.nan if value is None else value))
            )
        kind, args = value.kind, value.args
        if kind in _BINARY:
            return self._binary(kind, args)
        if kind.isupper():
            return self._function(kind, [self._node(arg) for arg in args])
        return _WORDS[kind](self, *args)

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

    def _negative(self, value: Any) -> Any:
        return self.exp.Neg(this=self._operand(value, _OF_SIGN))

    def _not(self, condition: Any) -> Any:
        return self._binding(self.exp.Not(this=self._operand(condition, _OF_COMPARISON)), _OF_NOT)

    def _is_null(self, value: Any) -> Any:
        return self._binding(
            self.exp.Is(this=self._operand(value, _OF_SIGN), expression=self.exp.Null()), _OF_COMPARISON
        )

    def _among(self, node: Any, options: list[Any]) -> Any:
        if len(options) == 1:
            return self._binding(self.exp.EQ(this=node, expression=options[0]), _OF_COMPARISON)
        return self._binding(self.exp.In(this=node, expressions=options), _OF_COMPARISON)

    def _in(self, value: Sql, *texts: str) -> Any:
        return self._among(self._node(value), [self._text(text) for text in texts])

    def _whole_in(self, name: str, *levels: str) -> Any:
        """Whether a column of numbers, or of digits as text, has one of these whole numbers."""
        column, numbers = self._column(name), [self.exp.Literal.number(level) for level in levels]
        if self.dialect == "duckdb" and max(map(len, levels)) <= sys.float_info.dig:
            return self._among(self.exp.TryCast(this=column, to=self.exp.DataType.build("DOUBLE")), numbers)
        if self.dialect in ("duckdb", "postgres"):  # they read quoted text as a value of the column's own type
            return self._among(column, [self._text(level) for level in levels])
        texts = [self._text(level + end) for level in levels for end in ("", ".0")] if self.dialect == "sqlite" else []
        return self._among(column, numbers + texts)

    def _as_text(self, name: str) -> Any:
        if self.dialect in (*_IS_T_SQL, "oracle", "teradata"):  # their text needs a length
            kind = self.exp.DataType.build("NVARCHAR(2000)" if self.dialect in _IS_T_SQL else "VARCHAR(2000)")
            return self.exp.Cast(this=self._column(name), to=kind)
        return self._cast(self._column(name), "TEXT")

    def _double(self, value: Any) -> Any:
        return self._cast(self._node(value), "DOUBLE")

    def _unguarded_number(self, name: str) -> Any:
        return self._cast(self._column(name), "DOUBLE")

    def _column_as_number(self, name: str) -> Any:
        number = Sql("unguarded number", name)
        if self.dialect != "sqlite":
            return self._node(number)
        # Any column of SQLite's may hold text, like the '' of an imported gap, which a cast turns into 0.
        return self._node(case((equal(Sql("numeric", name), Sql("column", name)), number)))

    def _number_or_truth(self, name: str) -> Any:
        if self.dialect != "postgres":
            return self._column_as_number(name)
        # It casts no boolean to a double.
        text = Sql("text", name)
        truths = (equal(text, "true"), 1.0), (equal(text, "false"), 0.0)
        return self._node(case(*truths, otherwise=Sql("double", text)))

    def _numeric(self, name: str) -> Any:
        kind = self.exp.DataType(this=self.exp.DataType.Type.USERDEFINED, kind="NUMERIC")
        return self.exp.Cast(this=self._column(name), to=kind)

    def _present(self, name: str) -> Any:
        """A column of any type, with NULL for NaN."""
        column, text = Sql("column", name), Sql("text", name)
        if self.dialect not in (*_RANKS_NAN_HIGHEST, *_NAN_EQUALS_NOTHING):
            return self._node(column)
        is_nan = Sql("in", text, "nan" if self.dialect in ("bigquery", "clickhouse") else "NaN")
        if self.dialect == "duckdb":
            is_nan = Sql("in", text, "nan", "-nan") & Sql("in", Sql("TYPEOF", column), "DOUBLE", "FLOAT")
        return self._node(case((~is_nan, column)))

    def _known(self, value: Any) -> Any:
        if isinstance(value, Sql) and self.dialect in _RANKS_NAN_HIGHEST:
            return self._node(Sql("NULLIF", value, Sql("double", "NaN")))
        if isinstance(value, Sql) and self.dialect in _NAN_EQUALS_NOTHING:
            return self._node(case((equal(value, value), value)))
        return self._node(value)

    def _greatest(self, *values: Any) -> Any:
        return self._node(Sql("MAX" if self.dialect == "sqlite" else "GREATEST", *values))

    def _angle(self, up: Any, across: Any) -> Any:
        return self._node(Sql("ATN2" if self.dialect in _IS_T_SQL else "ATAN2", up, across))

    def _one_less_exp(self, x: Sql) -> Any:
        """1 - exp(-x). Through tanh, a small one keeps its digits and a large x cannot underflow."""
        if self.dialect in _LACKS_TANH:
            return self._node(1.0 - Sql("EXP", -x))
        return self._node(2.0 / (1.0 + 1.0 / Sql("TANH", x / 2.0)))


_WORDS: dict[str, Any] = {
    "case": Writer._case,
    "negative": Writer._negative,
    "not": Writer._not,
    "is null": Writer._is_null,
    "in": Writer._in,
    "whole in": Writer._whole_in,
    "column": Writer._column,
    "numeric": Writer._numeric,
    "text": Writer._as_text,
    "double": Writer._double,
    "number": Writer._column_as_number,
    "number or truth": Writer._number_or_truth,
    "unguarded number": Writer._unguarded_number,
    "present": Writer._present,
    "known": Writer._known,
    "greatest": Writer._greatest,
    "angle": Writer._angle,
    "1 - exp(-x)": Writer._one_less_exp,
}
