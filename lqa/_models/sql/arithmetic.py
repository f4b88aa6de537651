"""The formula's arithmetic in SQL, with the parameters of R's functions.

Where NumPy gives NaN or infinity, one database gives NULL and another raises. So each function guards its domain.
"""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from lqa._formula.functions.values import State, flag
from lqa._models.sql.expression import Sql, as_sql, case, equal, finite, known

INF = math.inf
_MAX_EXPONENT, _MIN_EXPONENT = math.log(np.finfo(float).max), -745.0
# Below this, three terms of the series of log1p and expm1 are exact to 1e-13, and above it the plain forms to 1e-12.
_SMALL = 2e-4
# Splits a double into two halves whose products with a small whole number are exact (Dekker 1971).
_SPLITTER = 2.0**27 + 1


def _abs(x: Any) -> Sql:
    return Sql("ABS", x)


def _floor(x: Any) -> Sql:
    return Sql("FLOOR", x)


def _sign(x: Any) -> Sql:
    return Sql("double", Sql("SIGN", known(x)))


def _trunc(x: Any) -> Sql:
    return _sign(x) * _floor(_abs(x))


def _exp(x: Any) -> Sql:
    x = as_sql(x)
    return case((known(x) > _MAX_EXPONENT, INF), (x < _MIN_EXPONENT, 0.0), otherwise=Sql("EXP", x))


def _ln(x: Any) -> Any:
    if not isinstance(x, Sql):
        return float(np.log(x))
    return case((x > 0.0, Sql("LN", x)), (equal(x, 0.0), -INF))


def _log2(x: Any) -> Sql:
    """Exact at the powers of 2, where floor() or a bin would show the last digit."""
    return _exact_at_powers(x, 2.0)


def _log10(x: Any) -> Sql:
    return _exact_at_powers(x, 10.0)


def _exact_at_powers(x: Sql, base: float) -> Sql:
    ratio = Sql("LN", x) / math.log(base)
    whole = _floor(ratio + 0.5)
    inside = case((equal(Sql("POWER", as_sql(base), whole), x), whole), otherwise=ratio)
    return case((x > 0.0, inside), (equal(x, 0.0), -INF))


def _log(x: Any, base: Any = None) -> Any:
    if base is None:
        return _ln(x)
    return _exact_at_powers(as_sql(x), base) if base in (2, 10) else _divide(_ln(x), _ln(base))


def _sqrt(x: Sql) -> Sql:
    return case((x >= 0.0, Sql("SQRT", x)))


def _log1p(x: Sql) -> Sql:
    return case((_abs(x) < _SMALL, x * (1.0 - x * (1 / 2 - x * (1 / 3 - x / 4.0)))), otherwise=_ln(1.0 + x))


def _expm1(x: Sql) -> Sql:
    return case((_abs(x) < _SMALL, x * (1.0 + x * (1 / 2 + x * (1 / 6 + x / 24.0)))), otherwise=_exp(x) - 1.0)


def _divide(a: Any, b: Any) -> Sql:
    if not isinstance(b, Sql) and b != 0:
        return as_sql(a) / b
    by_zero = a * INF if not isinstance(a, Sql) else case((known(a) > 0.0, INF), (a < 0.0, -INF))
    return case((equal(b, 0.0), by_zero), otherwise=a / Sql("NULLIF", b, 0.0))


def _power(a: Any, b: Any) -> Sql:
    a, plain = as_sql(a), Sql("POWER", as_sql(a), b)
    if not isinstance(b, Sql) and 0 < b < INF:
        return plain if b == int(b) else case((a >= 0.0, plain), (equal(a, -INF), INF))
    b = as_sql(b)
    return case(
        (equal(b, 0.0) | equal(a, 1.0), 1.0),
        (equal(a, 0.0) & (b < 0.0), INF),
        ((a >= 0.0) | equal(b, _floor(b)), plain),
    )


def _quotient_and_rest(a: Any, b: Any) -> tuple[Sql, Sql]:
    """a/b may round up to a whole number, as 1/0.1 does. The exact rest then has the wrong sign."""
    a = finite(as_sql(a))
    quotient = _floor(a / (Sql("NULLIF", b, 0.0) if isinstance(b, Sql) or b == 0 else b))
    high = b * _SPLITTER - (b * _SPLITTER - b)
    rest = a - quotient * high - quotient * (b - high)
    return quotient, rest


def _modulo(a: Any, b: Any) -> Sql:
    rest = _quotient_and_rest(a, b)[1]
    return case((rest * b < 0.0, rest + b), otherwise=rest)


def _whole_quotient(a: Any, b: Any) -> Sql:
    quotient, rest = _quotient_and_rest(a, b)
    return case((equal(b, 0.0), _divide(a, 0.0)), (rest * b < 0.0, quotient - 1.0), otherwise=quotient)


def _is_even(whole: Sql) -> Sql:
    return equal(_floor(whole / 2.0) * 2.0, whole)


def _round(x: Any, digits: Any = 0.0) -> Sql:
    """SQL's ROUND takes halves away from 0."""
    power = 10.0 ** math.floor(_constant(digits, "digits") + 0.5)
    size = _abs(x)
    scaled = size if power == 1 else size * power
    steps = _floor(scaled)
    below, above = steps / power, Sql("CEIL", scaled) / power
    goes_down = (size - below < above - size) | (equal(size - below, above - size) & _is_even(steps))
    return case((scaled < 1e15, _sign(x) * case((goes_down, below), otherwise=above)), otherwise=x)


def _signif(x: Any, digits: Any = 6.0) -> Sql:
    places = max(round(_constant(digits, "digits")), 1) - 1.0 - _floor(Sql("LN", _abs(x)) / math.log(10))
    power = Sql("POWER", as_sql(10.0), _abs(places))

    def nearest(value: Sql) -> Sql:
        whole = _floor(value + 0.5)
        return case((equal(whole - value, 0.5) & ~_is_even(whole), whole - 1.0), otherwise=whole)

    inside = case((places > 0.0, nearest(x * power) / power), otherwise=nearest(x / power) * power)
    return case(((_abs(x) > 0.0) & (_abs(x) < INF), inside), otherwise=x)


def _parallel(wins: Callable[[Any, Any], Sql]) -> Callable[..., Sql]:
    """Whether LEAST and GREATEST skip NULL depends on the database."""

    def extreme(*items: Any, na_rm: Any = False) -> Sql:
        def of_two(a: Any, b: Any) -> Sql:
            a, b = known(a), known(b)
            otherwise = Sql("COALESCE", a, b) if flag("na.rm", na_rm) else None
            return case((wins(a, b), a), (wins(b, a), b), otherwise=otherwise)

        return reduce(of_two, items)

    return extreme


def _plogis(q: Any, location: Any = 0.0, scale: Any = 1.0, lower_tail: Any = True, log_p: Any = False) -> Sql:
    standard = _divide(q - location, scale)
    standard = standard if flag("lower.tail", lower_tail) else -standard
    if not flag("log.p", log_p):
        return 1.0 / (1.0 + _exp(-standard))
    return case((standard < 0.0, standard), otherwise=0.0) - _log1p(_exp(-_abs(standard)))


def _qlogis(p: Any, location: Any = 0.0, scale: Any = 1.0, lower_tail: Any = True, log_p: Any = False) -> Sql:
    p = _exp(p) if flag("log.p", log_p) else p
    standard = _ln(p) - _ln(1.0 - p)
    return location + scale * (standard if flag("lower.tail", lower_tail) else -standard)


def _sinh(x: Sql) -> Sql:
    return (_expm1(x) - _expm1(-x)) / 2.0


def _tanh(x: Sql) -> Sql:
    below_one = _expm1(-2.0 * _abs(x))
    return -_sign(x) * below_one / (2.0 + below_one)


def _asinh(x: Sql) -> Sql:
    return _sign(x) * _log1p(_abs(x) + x * x / (1.0 + Sql("SQRT", 1.0 + x * x)))


def _scale(x: Any, center: Any = True, scale: Any = True, *, state: State) -> Sql:
    return _divide(_center(x, state=state), np.asarray(state["scale"], dtype=float).item())


def _center(x: Any, *, state: State) -> Sql:
    return x - np.asarray(state["center"], dtype=float).item()


def _constant(value: Any, name: str) -> float:
    if isinstance(value, Sql):
        raise ValueError(f"its {name} are a column")
    return float(value)


def _where_finite(name: str) -> Callable[[Sql], Sql]:
    return lambda x: Sql(name, finite(x))


def _within_one(name: str) -> Callable[[Sql], Sql]:
    return lambda x: case((_abs(x) <= 1.0, Sql(name, x)))


OPERATORS: dict[str, Callable[[Any, Any], Sql]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": _divide,
    "^": _power,
    "%%": _modulo,
    "%/%": _whole_quotient,
}
FUNCTIONS: dict[str, Callable[..., Sql]] = {
    "offset": lambda x: x,
    "exp": _exp,
    "expm1": _expm1,
    "exp2": lambda x: OPERATORS["^"](2.0, x),
    "exp10": lambda x: OPERATORS["^"](10.0, x),
    "log": _log,
    "log2": _log2,
    "log10": _log10,
    "log1p": _log1p,
    "sqrt": _sqrt,
    "abs": _abs,
    "sign": _sign,
    "floor": _floor,
    "ceiling": lambda x: Sql("CEIL", x),
    "trunc": _trunc,
    "round": _round,
    "signif": _signif,
    "pmin": _parallel(operator.le),
    "pmax": _parallel(operator.ge),
    **{name: _where_finite(name.upper()) for name in ("sin", "cos", "tan")},
    **{name: _within_one(name.upper()) for name in ("asin", "acos")},
    "atan": lambda x: Sql("ATAN", x),
    "sinh": _sinh,
    "cosh": lambda x: (_exp(x) + _exp(-x)) / 2.0,
    "tanh": _tanh,
    "asinh": _asinh,
    "acosh": lambda x: case((x >= 1.0, _log1p(x - 1.0 + _sqrt((x - 1.0) * (x + 1.0))))),
    "atanh": lambda x: (_log1p(x) - _log1p(-x)) / 2.0,
    "plogis": _plogis,
    "qlogis": _qlogis,
    "scale": _scale,
    "standardize": _scale,
    "center": _center,
}
_SAME_NAMES = "exp exp2 expm1 log log2 log10 log1p sqrt abs sign floor trunc sin cos tan sinh cosh tanh"
# NumPy's functions that are one of those.
NUMPY_NAMES: dict[Any, str] = {
    **{getattr(np, name): name for name in _SAME_NAMES.split()},
    **{getattr(np, f"arc{name}"): f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    np.ceil: "ceiling",
    np.minimum: "pmin",
    np.maximum: "pmax",
}
