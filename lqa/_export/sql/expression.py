"""Expressions in no dialect yet, built with Python's operators. Plain numbers stay numbers, and None is NULL."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

# SQLite and DuckDB refuse a tree deeper than 1,000, and each + of a flat sum is one level.
_FLAT_SUM = 50
# These differ from NumPy's in their last digits, and what is made of them by up to this share.
_INEXACT = frozenset(("ln", "exp", "LN", "POWER", "SIN", "COS", "TAN", "ASIN", "ACOS", "ATAN"))
ROUND_OFF = 2e-12


def _operator(symbol: str, is_reflected: bool = False) -> Callable[["Sql", Any], "Sql"]:
    return lambda self, other: Sql(symbol, other, self) if is_reflected else Sql(symbol, self, other)


class Sql:
    """`kind` is an operator, a function's name in capitals, or one of the words of `dialects` or `writer`."""

    __slots__ = ("args", "is_exact", "kind", "size")
    __array_ufunc__ = None  # so that NumPy's numbers leave the arithmetic to this class

    def __init__(self, kind: str, *args: Any) -> None:
        self.kind, self.args = kind, args
        self.is_exact: bool = kind not in _INEXACT and all(arg.is_exact for arg in args if isinstance(arg, Sql))
        self.size: int = 1 + sum(arg.size if isinstance(arg, Sql) else 1 for arg in args)

    __add__, __radd__ = _operator("+"), _operator("+", True)
    __sub__, __rsub__ = _operator("-"), _operator("-", True)
    __mul__, __rmul__ = _operator("*"), _operator("*", True)
    __truediv__, __rtruediv__ = _operator("/"), _operator("/", True)
    __lt__, __le__, __gt__, __ge__ = _operator("<"), _operator("<="), _operator(">"), _operator(">=")
    __and__, __or__ = _operator("and"), _operator("or")

    def __neg__(self) -> "Sql":
        return Sql("negative", self)

    def __invert__(self) -> "Sql":
        return Sql("not", self)


Value = Sql | float | None
# This is the argument in the body of a `shared` function.
ARGUMENT = Sql("argument")


def as_sql(value: Value) -> Sql:
    """A number becomes a double, whatever the database would take its digits for."""
    return value if isinstance(value, Sql) else Sql("double", value)


def equal(first: Value, second: Value | str) -> Sql:
    return Sql("=", first, second)


def is_null(value: Value) -> Sql:
    return Sql("is_null", value)


def known(value: Value) -> Sql:
    """The result is NULL in place of NaN, which some databases store and rank above all numbers."""
    return Sql("known", value)


def finite(value: Sql) -> Sql:
    """The result is NULL in place of an infinity that a column held or that came of an overflow."""
    return Sql("finite", value)


def shared(x: Sql, in_full: Sql, body: Sql) -> Sql:
    """`body` is `in_full` with ARGUMENT in place of x, so a dialect that can name a value may write a long x once."""
    return Sql("shared", x, in_full, body)


def threshold(number: Sql, mark: float, direction: float) -> float:
    """A mark of many digits, like a quantile, is a value of the data. It moves, so that its row stays on its side."""
    is_observed = not number.is_exact and math.isfinite(mark) and float(f"{mark:.12g}") != mark
    return mark + math.copysign(ROUND_OFF * mark, direction) if is_observed else mark


def case(*branches: tuple[Sql, Value], otherwise: Value = None) -> Any:
    """The value of the first condition that holds."""
    if not branches:
        return otherwise
    return Sql("case", *(part for branch in branches for part in branch), otherwise)


def switch(subject: Sql, branches: Iterable[tuple[Value | str, Value]], otherwise: Value = None) -> Any:
    """The result is the value that is paired with the subject's. The subject is written once."""
    parts = [part for branch in branches for part in branch]
    return Sql("switch", subject, *parts, otherwise) if parts else otherwise


def either(condition: Sql, yes: Value, no: Value, missing: Value = None) -> Sql:
    return Sql("either", condition, yes, no, missing)


def truth(condition: Sql) -> Sql:
    """The result is 1, 0 or NULL."""
    return Sql("truth", condition)


def any_of(conditions: Iterable[Sql]) -> Sql:
    return joined("or", list(conditions))


def total(values: Sequence[Value]) -> Sql:
    return joined("+", [as_sql(values[0]), *values[1:]])


def joined(symbol: str, parts: Sequence[Any]) -> Sql:
    """Many parts are grouped, which keeps the tree shallow and the lists of arguments short."""
    if len(parts) > _FLAT_SUM:
        runs = (parts[start : start + _FLAT_SUM] for start in range(0, len(parts), _FLAT_SUM))
        return joined(symbol, [joined(symbol, run) for run in runs])
    return parts[0] if len(parts) == 1 else Sql(symbol, *parts)


def is_same(first: Value, second: Value) -> bool:
    return first is second or (isinstance(first, float) and isinstance(second, float) and first == second)
