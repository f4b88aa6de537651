"""Numbers that may be infinite, in SQL that never computes with an infinity that the formula made.

MySQL and SQL Server have no infinity, and a large stand-in would shrink under log. So a number has two forms. The
regular one is NULL at a pole, and is what arithmetic reads. The extended one has the infinities, and is only compared.
Each function looks its value at an infinity up in a CASE, which NumPy fills.
"""

import itertools
import math
import operator
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lqa._models.sql.expression import Sql, Value, as_sql, either, known, shared, switch

INF = math.inf
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
# An operator's result at an infinity or a pole depends only on the classes of its operands. Here is one of each.
_CLASSES = {-2: -INF, -1: -1.0, 0: 0.0, 1: 1.0, 2: INF}
_NEGATIVE_ZERO = 3  # the class of a divisor that turns the sign of the infinity


class Number(NamedTuple):
    """Both forms may also hold an infinity from a column, in a database that can compute with it."""

    regular: Sql
    extended: Sql
    infinities: frozenset[float]  # those for which the regular form may be NULL
    low: float = -INF  # the bounds spare guards that cannot apply
    high: float = INF
    constant: float | None = None

    @classmethod
    def of(cls, value: Sql | float, low: float = -INF, high: float = INF) -> "Number":
        if isinstance(value, Sql):
            return cls(value, value, frozenset(), low, high)
        written = as_sql(value)
        if math.isnan(value):
            return cls(written, written, frozenset(), constant=value)
        if math.isinf(value):
            return cls(as_sql(None), written, frozenset([value]), value, value, value)
        return cls(written, written, frozenset(), value, value, value)


def of_extended(extended: Sql, infinities: Collection[float], low: float = -INF, high: float = INF) -> Number:
    regular = extended
    for infinity in sorted(infinities):
        regular = Sql("NULLIF", regular, infinity)
    return Number(regular, extended, frozenset(infinities), low, high)


def _with_limits(subject: Sql, limits: dict[float, float], elsewhere: Sql, low: float, high: float) -> Number:
    """`limits` are the results at some values of the subject, where `elsewhere` may be NULL."""
    finite_limits = [(place, limit) for place, limit in limits.items() if math.isfinite(limit)]
    infinite_limits = [(place, limit) for place, limit in limits.items() if math.isinf(limit)]
    regular = switch(subject, finite_limits, elsewhere)
    extended = switch(subject, finite_limits + infinite_limits, elsewhere) if infinite_limits else regular
    return Number(regular, extended, frozenset(limit for _, limit in infinite_limits), low, high)


def mapped(
    function: Callable[[Sql], Sql],
    twin: Callable[..., Any],
    x: Number,
    poles: Iterable[float] = (),
    rises: bool = False,
) -> Number:
    """`twin` is the function in NumPy. It may be infinite at the `poles`, and never falls if it `rises`."""
    if x.constant is not None:
        return Number.of(float(twin(np.float64(x.constant))))
    limits = {place: float(twin(np.float64(place))) for place in sorted(x.infinities)}
    at_poles = {pole: float(twin(np.float64(pole))) for pole in poles if x.low <= pole <= x.high}
    limits |= {pole: limit for pole, limit in at_poles.items() if math.isinf(limit)}
    low, high = (float(twin(np.float64(end))) for end in (x.low, x.high)) if rises else (-INF, INF)
    bounds = (-INF if math.isnan(low) else low), (INF if math.isnan(high) else high)
    return _with_limits(x.extended, limits, shared(function, x.regular), *bounds)


def _bounds(symbol: str, a: Number, b: Number) -> tuple[float, float]:
    if symbol == "/" and b.low <= 0 <= b.high:
        return -INF, INF
    corners = [_OPERATORS[symbol](x, y) for x in (a.low, a.high) for y in (b.low, b.high)]
    return (-INF, INF) if any(map(math.isnan, corners)) else (min(corners), max(corners))


def _classified(x: Number, with_infinity: bool, is_divisor: bool) -> tuple[Sql, dict[int, float]]:
    """The results are the class in SQL, and a member of each class that the bounds allow."""
    branches: list[tuple[Value, Value]] = [(INF, 2.0), (-INF, -2.0)] if with_infinity else []
    members = {code: member for code, member in _CLASSES.items() if np.sign(x.low) <= np.sign(code) <= np.sign(x.high)}
    members = {code: member for code, member in members.items() if abs(code) < 2 or x.low <= member <= x.high}
    if not with_infinity:
        members = {code: member for code, member in members.items() if abs(code) < 2}
    if is_divisor and 0 in members:
        # Only the angle shows the sign of a zero.
        branches.append((0.0, switch(Sql("SIGN", Sql("angle", x.regular, -1.0)), [(-1.0, _NEGATIVE_ZERO)], 0.0)))
        members[_NEGATIVE_ZERO] = -0.0
    return switch(x.extended, branches, Sql("SIGN", known(x.regular))), members


def _operand(x: Number) -> Any:
    return x.constant if x.constant is not None and math.isfinite(x.constant) else x.regular


def combined(symbol: str, a: Number, b: Number) -> Number:
    """The symbol is one of + - * /."""
    operation, (low, high) = _OPERATORS[symbol], _bounds(symbol, a, b)
    if a.constant is not None and b.constant is not None:
        return Number.of(float(operation(np.float64(a.constant), b.constant)))
    has_pole = symbol == "/" and b.low <= 0 <= b.high
    regular = Sql(symbol, _operand(a), Sql("NULLIF", b.regular, 0.0) if has_pole else _operand(b))
    if not has_pole and (a.constant is None) != (b.constant is None):
        x, constant = (b, a.constant) if b.constant is None else (a, b.constant)
        if constant is not None and not math.isinf(constant):
            pairs = {place: (place, constant) if x is a else (constant, place) for place in sorted(x.infinities)}
            limits = {place: operation(*pair) for place, pair in pairs.items()}
            return _with_limits(x.extended, limits, regular, low, high)
    with_infinity = bool(a.infinities or b.infinities)
    class_of_a, members_of_a = _classified(a, with_infinity, False)
    class_of_b, members_of_b = _classified(b, with_infinity, has_pole)
    limits = {}
    for (i, first), (j, second) in itertools.product(members_of_a.items(), members_of_b.items()):
        if first in a.infinities or second in b.infinities or (has_pole and second == 0):
            limits[10.0 * i + j] = float(operation(np.float64(first), second))
    return _with_limits(10.0 * class_of_a + class_of_b, limits, regular, low, high)


def extreme(word: str, items: Sequence[Number], skips_missing: bool) -> Number:
    """The word is "least" or "greatest"."""
    pick, winner = (min, -INF) if word == "least" else (max, INF)
    low, high = pick(item.low for item in items), pick(item.high for item in items)
    if skips_missing:
        low, high = min(item.low for item in items), max(item.high for item in items)
        # A constant is never the one that is skipped.
        for constant in (item.low for item in items if item.low == item.constant):
            low, high = pick(low, constant), pick(high, constant)
    infinities = {infinity for item in items for infinity in item.infinities if low <= infinity <= high}
    kind = "extreme of present" if skips_missing else "extreme"
    number = of_extended(Sql(kind, word, *(item.extended for item in items)), infinities, low, high)
    if skips_missing or any(-winner in item.infinities for item in items):
        return number
    return number._replace(regular=Sql(kind, word, *(item.regular for item in items)))


def chosen(condition: Sql, yes: Number, no: Number) -> Number:
    """This is ifelse."""
    regular = Sql("double", either(condition, yes.regular, no.regular))
    infinities = yes.infinities | no.infinities
    extended = Sql("double", either(condition, yes.extended, no.extended)) if infinities else regular
    return Number(regular, extended, infinities, min(yes.low, no.low), max(yes.high, no.high))
