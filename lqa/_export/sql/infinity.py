"""Numbers that may be infinite, also in a dialect that has no infinity.

MySQL and SQL Server have no infinity, and a large stand-in would shrink under log. So a number has two forms. The
regular one is NULL at a pole, and is what arithmetic reads. The extended one has the infinities, or their stand-in,
which is only ever compared. Each function looks its value at an infinity up in a CASE, which NumPy fills.
"""

import itertools
import math
import operator
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lqa._export.sql.expression import ARGUMENT, Sql, as_sql, either, known, shared, switch

INF = math.inf
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
# An operator's result at an infinity or a pole depends only on the classes of its operands. Here is one of each.
_CLASSES = {-2: -INF, -1: -1.0, 0: 0.0, 1: 1.0, 2: INF}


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


def applied(function: Callable[..., Number], *operands: Number) -> Number:
    """A function may use an operand many times. The longest is shared, so that nesting does not multiply the text."""
    in_full = function(*operands)
    longest = max(operands, key=lambda operand: operand.extended.size)
    if in_full.constant is not None or longest.constant is not None:
        return in_full
    regular, extended = in_full.regular, in_full.extended
    # Either form of the operand may be the one that is shared.
    forms = [(longest.extended, of_extended(ARGUMENT, longest.infinities, longest.low, longest.high))]
    if longest.infinities:
        forms.insert(0, (longest.regular, longest._replace(regular=ARGUMENT)))
    for form, argument in forms:
        body = function(*(argument if operand is longest else operand for operand in operands))
        regular = shared(form, regular, body.regular)
        extended = shared(form, extended, body.extended) if in_full.infinities else regular
    return in_full._replace(regular=regular, extended=extended)


def _with_limits(subject: Sql, limits: dict[float, float], elsewhere: Number) -> Number:
    """`limits` are the results at some values of the subject. One that is NaN is left to `elsewhere`."""
    finite_limits = [(place, limit) for place, limit in limits.items() if math.isfinite(limit)]
    infinite_limits = [(place, limit) for place, limit in limits.items() if math.isinf(limit)]
    return elsewhere._replace(
        regular=switch(subject, finite_limits, elsewhere.regular),
        extended=switch(subject, finite_limits + infinite_limits, elsewhere.extended),
        infinities=elsewhere.infinities | {limit for _, limit in infinite_limits},
    )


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
    return _with_limits(x.extended, limits, Number.of(function(x.regular), *bounds))


def _bounds(symbol: str, a: Number, b: Number) -> tuple[float, float]:
    if symbol == "/" and b.low <= 0 <= b.high:
        return -INF, INF
    corners = [_OPERATORS[symbol](x, y) for x in (a.low, a.high) for y in (b.low, b.high)]
    return (-INF, INF) if any(map(math.isnan, corners)) else (min(corners), max(corners))


def sign_of(x: Sql) -> Sql:
    """The result is 1 or -1, also for a zero, whose sign only its angle shows."""
    return Sql("SIGN", Sql("angle", x, -1.0))


def _class_of(x: Number) -> Sql:
    return switch(x.extended, [(INF, 2.0), (-INF, -2.0)], Sql("SIGN", known(x.regular)))


def _possible_classes(x: Number) -> dict[int, float]:
    low, high = (int(np.sign(end)) * (2 if math.isinf(end) else 1) for end in (x.low, x.high))
    return {code: member for code, member in _CLASSES.items() if low <= code <= high}


def _operand(x: Number) -> Sql | float:
    return x.constant if x.constant is not None and math.isfinite(x.constant) else x.regular


def _where_finite(symbol: str, a: Number, b: Number) -> Number:
    """The result is right unless an operand is infinite."""
    low, high = _bounds(symbol, a, b)
    if symbol != "/" or not b.low <= 0 <= b.high:
        return Number.of(Sql(symbol, _operand(a), _operand(b)), low, high)
    regular = Sql("/", _operand(a), Sql("NULLIF", b.regular, 0.0))
    sign = Sql("SIGN", known(a.extended)) * sign_of(b.regular)
    extended = switch(b.regular, [(0.0, switch(sign, [(1, INF), (-1, -INF)]))], regular)
    return Number(regular, extended, frozenset([INF, -INF]), low, high)


def combined(symbol: str, a: Number, b: Number) -> Number:
    """The symbol is one of + - * /."""

    def result(first: float, second: float) -> float:
        with np.errstate(all="ignore"):
            return float(_OPERATORS[symbol](np.float64(first), second))

    if a.constant is not None and b.constant is not None:
        return Number.of(result(a.constant, b.constant))
    if b.constant is not None and not b.infinities:
        subject, limits = a.extended, {place: result(place, b.constant) for place in sorted(a.infinities)}
    elif a.constant is not None and not a.infinities:
        subject, limits = b.extended, {place: result(a.constant, place) for place in sorted(b.infinities)}
    else:
        pairs = itertools.product(_possible_classes(a).items(), _possible_classes(b).items())
        subject = 10.0 * _class_of(a) + _class_of(b)
        limits = {
            10.0 * i + j: result(first, second)
            for (i, first), (j, second) in pairs
            if (first in a.infinities or second in b.infinities) and not (symbol == "/" and second == 0)
        }
    number = _with_limits(subject, limits, _where_finite(symbol, a, b))
    if symbol == "/" or not limits:
        return number
    return number._replace(extended=Sql("with_infinity_or_not", Sql(symbol, a.extended, b.extended), number.extended))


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
    kind = "extreme_of_present" if skips_missing else "extreme"
    number = of_extended(Sql(kind, word, *(item.extended for item in items)), infinities, low, high)
    if skips_missing or any(-winner in item.infinities for item in items):
        return number
    return number._replace(regular=Sql(kind, word, *(item.regular for item in items)))


def chosen(condition: Sql, yes: Number, no: Number) -> Number:
    """The number that R's ifelse gives."""
    regular = Sql("double", either(condition, yes.regular, no.regular))
    infinities = yes.infinities | no.infinities
    extended = Sql("double", either(condition, yes.extended, no.extended)) if infinities else regular
    return Number(regular, extended, infinities, min(yes.low, no.low), max(yes.high, no.high))
