"""What sqlglot cannot know of a dialect. Each word of an expression is put in the few that `writer` writes."""

import math
from typing import Any

from lqa._export.sql.expression import ARGUMENT, Sql, any_of, case, equal, is_null, joined, shared, switch, truth

T_SQL = ("tsql", "fabric")
_RANKS_NAN_HIGHEST = ("duckdb", "postgres", "redshift", "snowflake", "spark", "spark2", "databricks")
_NAN_EQUALS_NOTHING = ("bigquery", "trino", "presto", "athena", "clickhouse")
_LACKS_INFINITY = ("mysql", "oracle", *T_SQL)
_GREATEST_KEEPS_NULL = ("sqlite", "mysql", "bigquery", "trino", "presto", "athena")
# These pad text to a column's width, or strip that padding.
_HAS_PADDED_TEXT = ("postgres", "mysql", "oracle", "teradata", "redshift", *T_SQL)
# These are the dialects that the tests run. They can ask for a value's type.
_TESTED = ("sqlite", "duckdb", "postgres", "mysql")
_NAMES_VALUES = ("sqlite", "duckdb", "postgres")
# A value is named only if that saves so many parts, since a subquery is not allowed everywhere.
_MIN_SAVED_PARTS = 300
# These give NaN only for NaN, if their other argument is a constant.
_MAKE_NO_NAN = ("+", "-", "*", "/", "ABS", "CEIL", "FLOOR", "LN", "SQRT", "double", "ln", "sqrt")
_LONGEST_LIST = 1000  # Oracle's
_MIN_EXPONENT = -745.0
_NUMBER = "^[[:space:]]*[+-]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][+-]?[0-9]+)?[[:space:]]*$"
_DECIMAL = "^-?[0-9]+[.][0-9]+(e[+-][0-9]+)?$"
_POSTGRES_TYPES = {
    "NUMBER": ("smallint", "integer", "bigint", "real", "double precision", "numeric", "boolean"),
    "TIME": ("date", "timestamp without time zone", "time without time zone"),
    "TIMESTAMPTZ": ("timestamp with time zone",),
    "INTERVAL": ("interval",),
}
_TRUE, _FALSE = equal(1, 1), equal(1, 0)


def _cast(value: Any, kind: str) -> Sql:
    return Sql("cast", value, kind)


def _choice(value: Any) -> Sql | None:
    """The ifelse that the value consists of, or None."""
    inner = value.args[0] if isinstance(value, Sql) and value.kind == "double" else value
    return inner if isinstance(inner, Sql) and inner.kind == "either" else None


def _without_idle_parts(kind: str, args: list[Any]) -> Any:
    """Conditions that a dialect settles are left out, and a CASE in an ELSE joins the one around it."""
    if kind in ("and", "or"):
        neutral, decisive = (_TRUE, _FALSE) if kind == "and" else (_FALSE, _TRUE)
        args = [arg for arg in args if arg is not neutral] or [neutral]
        return decisive if decisive in args else joined(kind, args)
    if kind == "not" and args[0] in (_TRUE, _FALSE):
        return _FALSE if args[0] is _TRUE else _TRUE
    if kind == "case":
        branches = [pair for pair in zip(args[:-1:2], args[1::2], strict=True) if pair[0] is not _FALSE]
        if isinstance(args[-1], Sql) and args[-1].kind == "case":
            return Sql("case", *(part for pair in branches for part in pair), *args[-1].args)
        return case(*branches, otherwise=args[-1])
    return Sql(kind, *args)


class Dialect:
    """The method `_word` translates an expression of the kind "word". A kind without a method is the writer's."""

    def __init__(self, name: str, may_name_values: bool = True) -> None:
        self.name = name
        self.names_values = may_name_values and name in _NAMES_VALUES
        self.has_infinity = name in (*_RANKS_NAN_HIGHEST, "sqlite", "bigquery", "trino", "presto", "athena")
        self.overflows_quietly = name in ("sqlite", "duckdb")
        # A stand-in is only compared, never computed with.
        self.infinity = math.inf if self.has_infinity else 5e125 if name == "oracle" else 1e308
        self._plain: dict[Sql, Any] = {_TRUE: _TRUE, _FALSE: _FALSE}
        self._costs: dict[Sql, int] = {}

    def plain(self, value: Any) -> Any:
        """A part that is used twice is translated once, so a size is known before any text is written."""
        if not isinstance(value, Sql):
            return value
        if value not in self._plain:
            if translate := getattr(self, f"_{value.kind}", None):
                result = self.plain(translate(*value.args))
            else:
                result = _without_idle_parts(value.kind, list(map(self.plain, value.args)))
            self._plain[value] = result
            if isinstance(result, Sql):
                self._plain[result] = result
        return self._plain[value]

    def cost(self, plain: Any) -> int:
        """This is the number of parts that the database computes. Some compute a first argument several times."""
        if not isinstance(plain, Sql):
            return 1
        if plain not in self._costs:
            costs = list(map(self.cost, plain.args))
            if plain.kind == "NULLIF" and self.name in ("duckdb", "mysql"):
                costs[0] *= 2
            if plain.kind == "simple_case" and self.name == "duckdb":
                costs[0] *= len(costs) // 2 - 1
            self._costs[plain] = 1 + sum(costs)
        return self._costs[plain]

    # Choices

    def _switch(self, subject: Sql, *parts: Any) -> Sql:
        in_full = Sql("simple_case", subject, *parts)
        if self.name != "duckdb" or not all(isinstance(value, float) for value in parts[1::2]):
            return in_full
        # DuckDB computes the subject again for each branch.
        branches = (*parts[:-1], None)
        looked_up = shared(subject, Sql("simple_case", subject, *branches), Sql("simple_case", ARGUMENT, *branches))
        return Sql("COALESCE", looked_up, parts[-1]) if self.plain(looked_up).kind == "let" else in_full

    def _either(self, condition: Sql, yes: Any, no: Any, missing: Any) -> Sql:
        """A sequence of ifelse is one CASE. The choices of a sequence have the same value for a missing condition."""
        branches = []
        while following := _choice(no) or _choice(yes):
            if following.args[3] is not missing:
                break
            branches.append((condition, yes) if _choice(no) else (~condition, no))
            branches.append((is_null(truth(condition)), missing))
            condition, yes, no, _ = following.args
        if not branches and self.name in _TESTED:
            return switch(truth(condition), [(1, yes), (0, no)], missing)
        return case(*branches, (condition, yes), (~condition, no), otherwise=missing)

    def _unless(self, exception: Sql, condition: Sql) -> Sql:
        """The result is false where the exception holds. The condition is not computed there, as it might raise."""
        if self.plain(exception) is _FALSE:
            return condition
        return equal(case((exception, 0.0), otherwise=truth(condition)), 1.0)

    def _truth(self, condition: Sql) -> Sql:
        if self.name in _TESTED:
            return _cast(condition, "INT")
        return case((condition, 1), (~condition, 0))

    def _shared(self, x: Sql, in_full: Sql, body: Sql) -> Any:
        if not self.names_values:
            return in_full
        named = Sql("let", x, body)
        return named if self.cost(self.plain(in_full)) > self.cost(self.plain(named)) + _MIN_SAVED_PARTS else in_full

    def _in(self, value: Any, *options: Any) -> Sql:
        if len(options) == 1:
            return equal(value, options[0])
        step = _LONGEST_LIST if self.name == "oracle" else len(options)
        return any_of(Sql("list", value, *options[start : start + step]) for start in range(0, len(options), step))

    # Numbers

    def _double(self, value: Any) -> Sql:
        return _cast(value, "DOUBLE")

    def _unguarded_number(self, name: str) -> Sql:
        return _cast(self._value(name), "DOUBLE")

    def _value(self, name: str) -> Sql:
        """MySQL would read an ENUM as its position. COALESCE gives its label, and leaves other types as they are."""
        column = Sql("column", name)
        return Sql("COALESCE", column, None) if self.name == "mysql" else column

    def _number(self, name: str) -> Sql:
        number, column = self._unguarded_number(name), Sql("column", name)
        # These two would cast any text to a number: the '' of an imported missing value to 0, and '1,5' to 1.
        if self.name == "mysql":
            return case((Sql("REGEXP_INSTR", _cast(self._value(name), "TEXT"), _NUMBER) > 0, number))
        return case((equal(Sql("numeric", column), column), number)) if self.name == "sqlite" else number

    def _number_or_truth(self, name: str) -> Sql:
        if self.name != "postgres":
            return self._number(name)
        # PostgreSQL casts no boolean to a double.
        return switch(self._text(name), [("true", 1.0), ("false", 0.0)], _cast(self._text(name), "DOUBLE"))

    def _known(self, value: Any) -> Any:
        if not self._may_be_nan(value):
            return value
        if self.name in _RANKS_NAN_HIGHEST:
            return Sql("NULLIF", value, _cast("NaN", "DOUBLE"))
        return case((equal(value, value), value)) if self.name in _NAN_EQUALS_NOTHING else value

    def _may_be_nan(self, value: Any) -> bool:
        if not isinstance(value, Sql) or _is_number(value) or value.kind in ("known", "extreme_of_present", "truth"):
            return False
        if value.kind == "extreme":
            return self.name in _RANKS_NAN_HIGHEST
        if value.kind == "shared":
            return self._may_be_nan(value.args[1])
        operands = [arg for arg in value.args if not (isinstance(arg, float) and arg != 0)]
        return value.kind not in _MAKE_NO_NAN or len(operands) != 1 or self._may_be_nan(operands[0])

    def _with_infinity_or_not(self, computed: Sql, looked_up: Sql) -> Sql:
        return computed if self.has_infinity else looked_up

    def _finite(self, value: Sql) -> Sql:
        return value if self.name in _LACKS_INFINITY else case((Sql("ABS", value) < math.inf, value))

    def _greatest(self, *values: Any) -> Sql:
        """The database may skip NULL, as may `_least`."""
        return joined("MAX" if self.name == "sqlite" else "GREATEST", values)

    def _least(self, *values: Any) -> Sql:
        return joined("MIN" if self.name == "sqlite" else "LEAST", values)

    def _extreme(self, word: str, *values: Sql) -> Sql:
        """The result is NULL or NaN if one of the values is."""
        if self.name in _GREATEST_KEEPS_NULL:
            return Sql(word, *map(self._known, values))
        # A missing value becomes one that outranks all others. Only the greatest can be found that way.
        has_nan = self.name in _RANKS_NAN_HIGHEST
        top = _cast("NaN", "DOUBLE") if has_nan else Sql("above_infinity")
        signed = [value if has_nan else self._known(value) for value in values]
        signed = signed if word == "greatest" else [-value for value in signed]
        greatest = Sql("greatest", *(Sql("COALESCE", value, top) for value in signed))
        greatest = greatest if has_nan else Sql("NULLIF", greatest, top)
        return greatest if word == "greatest" else -greatest

    def _extreme_of_present(self, word: str, *values: Sql) -> Sql:
        present = [self._known(value) for value in values]
        if self.name in ("duckdb", "postgres"):
            return Sql(word, *present)
        if constants := [value for value in values if _is_number(value)]:
            return Sql(word, *(Sql("COALESCE", value, constants[0]) for value in present))
        loser = math.inf if word == "least" else -math.inf
        extreme = Sql(word, *(Sql("COALESCE", value, loser) for value in present))
        return case((~is_null(Sql("COALESCE", *present, None)), extreme))

    def _ln(self, x: Sql) -> Sql:
        """The result is NULL unless x is positive."""
        return Sql("LN", x if self.name == "sqlite" else Sql("NULLIF", Sql("greatest", x, 0.0), 0.0))

    def _sqrt(self, x: Sql) -> Sql:
        return Sql("SQRT", x) if self.name in ("sqlite", "mysql") else case((x >= 0.0, Sql("SQRT", x)))

    def _exp(self, x: Sql) -> Sql:
        """The result is 0 where it underflows."""
        if self.name in ("sqlite", "duckdb", "mysql"):
            return Sql("EXP", x)
        return case((x < _MIN_EXPONENT, 0.0), otherwise=Sql("EXP", x))

    def _angle(self, up: Any, across: Any) -> Sql:
        return Sql("ATN2" if self.name in T_SQL else "ATAN2", up, across)

    def _one_less_exp(self, x: Sql) -> Sql:
        """A small result keeps its digits through tanh, or through a series where that is lacking."""
        if self.name in ("mysql", *T_SQL):
            return case((x < 1e-4, x * (1.0 - x * (1 / 2 - x / 6.0))), otherwise=1.0 - Sql("EXP", -x))
        return 2.0 / (1.0 + 1.0 / Sql("TANH", x / 2.0))

    # Levels

    def _text(self, name: str) -> Sql:
        if self.name in T_SQL:
            return _cast(Sql("column", name), "NVARCHAR(2000)")
        return _cast(Sql("column", name), "VARCHAR(2000)" if self.name in ("oracle", "teradata") else "TEXT")

    def _boolean_text(self, name: str) -> Sql:
        """The text of MySQL's BIT is a byte, and not a digit."""
        text = Sql("LOWER", self._text(name))
        if self.name != "mysql":
            return text
        return case((self._is_text(name), text), otherwise=_cast(Sql("column", name) + 0, "TEXT"))

    def _exact(self, name: str) -> Sql:
        """This is the text that a client would fetch, to be compared byte by byte."""
        column, text = Sql("column", name), self._text(name)
        if self.name == "postgres":
            # A cast would strip the padding of char(n), and CONCAT alone would make '' of NULL.
            return Sql("collate", Sql("||", Sql("CONCAT", column), Sql("LEFT", text, 0)), "C")
        if self.name in ("sqlite", "duckdb"):
            return Sql("collate", text, "binary")
        return self._bytes(text)

    def _bytes(self, text: Any) -> Any:
        if self.name == "mysql":
            return _cast(text, "BINARY")
        return _cast(text, "VARBINARY(4000)") if self.name in T_SQL else text

    def _spelt(self, name: str, *texts: str) -> Sql:
        return self._in(self._exact(name), *(map(self._bytes, texts) if self.name in T_SQL else texts))

    def _padding_differs(self, name: str, *levels: str) -> Sql:
        """The value is a level but for trailing spaces, which the column's type may have added or removed."""
        stripped = dict.fromkeys(level.rstrip(" ") for level in levels)
        if self.name not in _HAS_PADDED_TEXT or (self.name == "mysql" and stripped.keys() == set(levels)):
            return _FALSE
        is_alike = self._in(self._bytes(Sql("RTRIM", self._text(name))), *map(self._bytes, stripped))
        may_be_padded = equal(self._type(name), "character") if self.name == "postgres" else _TRUE
        return may_be_padded & ~self._spelt(name, *levels) & is_alike

    def _present(self, name: str) -> Sql:
        """This is a column of any type, with NULL for NaN."""
        column, text = Sql("column", name), self._text(name)
        if self.name not in (*_RANKS_NAN_HIGHEST, *_NAN_EQUALS_NOTHING):
            return column
        is_nan = equal(text, "nan" if self.name in ("bigquery", "clickhouse") else "NaN")
        if self.name == "duckdb":
            is_nan = self._in(text, "nan", "-nan")
        return case((~(is_nan & ~self._is_text(name)), column))

    def _type(self, name: str) -> Sql:
        column = Sql("column", name)
        if self.name == "postgres":
            # COALESCE with NULL gives the type that a domain is based on.
            return _cast(Sql("PG_TYPEOF", Sql("COALESCE", column, None)), "TEXT")
        return Sql("TYPEOF", column)

    def _is_text(self, name: str) -> Sql:
        """The condition is false where the dialect cannot tell."""
        if self.name == "sqlite":
            return equal(self._type(name), "text")
        if self.name == "duckdb":
            return Sql("like", self._type(name), "VARCHAR%") | Sql("like", self._type(name), "ENUM%")
        if self.name == "postgres":
            # Enums and extensions add types of text, so the others are listed.
            return ~self._in(self._type(name), *(kind for kinds in _POSTGRES_TYPES.values() for kind in kinds))
        if self.name == "mysql":
            return ~equal(Sql("CHARSET", Sql("column", name)), "binary")
        if self.name in T_SQL:
            text = self._text(name)
            return is_null(Sql("try_cast", text, "DOUBLE")) & is_null(Sql("try_cast", text, "DATE"))
        return _FALSE

    def _is_code(self, name: str) -> Sql:
        """The value is text. Where the dialect cannot tell, it is spelt as no database spells a number."""
        if self.name in _TESTED:
            return self._is_text(name)

        def is_like(*patterns: str) -> Sql:
            return any_of(Sql("like", Sql("LOWER", self._text(name)), pattern) for pattern in patterns)

        has_leading_zero = is_like("0_%", "-0_%") & ~is_like("0.%", "-0.%")
        has_bare_exponent = is_like("%e_") & ~is_like("%.%", "%true", "%false")
        return has_leading_zero | has_bare_exponent | is_like("+%", " %", "% ", "%.")

    def _is_decimal(self, name: str) -> Sql:
        """The text is a number with a point, in a spelling that `predict` reads."""
        column, text = Sql("column", name), self._text(name)
        if self.name == "sqlite":
            is_odd = any_of(Sql("glob", text, pattern) for pattern in ("+*", "*[^0-9.e+-]*", "*e[0-9]*"))
            return Sql("glob", text, "*[0-9].[0-9]*") & ~is_odd & equal(Sql("numeric", column), column)
        if self.name == "mysql":
            # MariaDB lacks the function that sqlglot would write, and both ignore the case of an exponent.
            return (Sql("REGEXP_INSTR", text, _DECIMAL) > 0) & ~Sql("like", self._exact(name), "%E%")
        return Sql("regexp", self._exact(name), _DECIMAL) if self.name in _TESTED else _FALSE

    def _is_imported_blank(self, name: str) -> Sql:
        return self._spelt(name, "") if self.name == "sqlite" else _FALSE

    def _whole_in(self, name: str, *levels: str) -> Sql:
        """A column of numbers, or of numerals as text, has one of these whole numbers."""
        number = self._value(name)
        if self.name == "sqlite":
            number = Sql("numeric", number)
        elif self.name == "duckdb":
            number = Sql("try_cast", number, "DOUBLE")
        elif self.name == "postgres":
            number = _cast(self._text(name), "DOUBLE")
        return self._in(number, *map(int, levels))

    def _bit_in(self, name: str, *levels: str) -> Sql:
        """The levels 0 and 1 may also be held as booleans."""
        if self.name == "postgres":
            return self._in(self._number_or_truth(name), *map(int, levels))
        return self._whole_in(name, *levels)

    def _long_whole_in(self, name: str, *levels: str) -> Sql:
        """These whole numbers have more digits than a double."""
        column, numbers = Sql("column", name), [int(level) for level in levels]
        if self.name not in _TESTED:
            return self._in(column, *numbers)
        # SQLite apart, they read quoted text as a value of the column's type.
        as_number = self._in(column, *(numbers if self.name == "sqlite" else levels))
        as_text = self._spelt(name, *levels, *(f"{level}.0" for level in levels))
        return as_text | (~self._is_text(name) & as_number)

    def _has_types_for_times(self) -> Sql:
        return _FALSE if self.name == "sqlite" else _TRUE

    def _has_type(self, name: str, kind: str) -> Sql:
        if self.name == "postgres":
            return self._in(self._type(name), *_POSTGRES_TYPES[kind])
        if self.name == "duckdb":
            return equal(self._type(name), "TIMESTAMP WITH TIME ZONE" if kind == "TIMESTAMPTZ" else kind)
        return _FALSE

    def _time_in(self, name: str, kind: str, *times: str) -> Sql:
        if self.name not in ("duckdb", "postgres"):
            return _FALSE
        # The cast goes through text, so that it is allowed for a column of any type.
        value = case((self._has_type(name, kind), _cast(self._text(name), kind)))
        return self._in(value, *(_cast(time, kind) for time in times))


def _is_number(value: Sql) -> bool:
    return value.kind == "double" and isinstance(value.args[0], float) and not math.isnan(value.args[0])
