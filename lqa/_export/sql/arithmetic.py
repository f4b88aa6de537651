"""The formula's arithmetic in SQL, with the parameters of R's functions.

Where NumPy gives NaN, one database gives NULL and another raises. So each function guards its domain. Those of an
`Sql` give NULL at a pole, and `infinity.mapped` adds the infinities.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from lqa._export.sql.expression import Sql, as_sql, case, equal, finite, is_null, known
from lqa._export.sql.infinity import INF, Number, applied, combined, extreme, mapped, of_extended, sign_of
from lqa._formula.functions.arithmetic import round_, signif
from lqa._formula.functions.values import State, flag

MAX_EXPONENT = math.log(np.finfo(float).max)
# Below this, three terms of the series of log1p and expm1 are exact to 1e-13, and above it the plain forms to 1e-12.
_SMALL = 2e-4
# Splits a double into two halves whose products with a small whole number are exact (Dekker 1971).
_SPLITTER = 2.0**27 + 1
_ZERO, _ONE = Number.of(0.0), Number.of(1.0)


def _abs(x: Any) -> Sql:
    return Sql("ABS", x)


def _floor(x: Any) -> Sql:
    return Sql("FLOOR", x)


def _sign(x: Any) -> Sql:
    return Sql("double", Sql("SIGN", known(x)))


def _trunc(x: Any) -> Sql:
    return _sign(x) * _floor(_abs(x))


def _exp(x: Sql) -> Sql:
    """The result is NULL where it would overflow."""
    return Sql("exp", Sql("NULLIF", Sql("least", x, MAX_EXPONENT), MAX_EXPONENT))


def _exponential(function: Callable[[Sql], Sql], twin: Callable[..., Any], x: Number) -> Number:
    """`function` overflows where exp(x) does, to the infinity that its twin in NumPy gives."""
    number = mapped(function, twin, x, rises=True)
    if x.high < MAX_EXPONENT:
        return number
    below_overflow = function(x.extended) if -INF in x.infinities else number.regular
    extended = case((known(x.extended) >= MAX_EXPONENT, INF), otherwise=below_overflow)
    return Number(below_overflow, extended, frozenset([INF]), number.low, INF)


def _exp_of(x: Number) -> Number:
    return _exponential(_exp, np.exp, x)


def _expm1_of(x: Number) -> Number:
    return _exponential(_expm1, np.expm1, x)


def _ln(x: Sql) -> Sql:
    return Sql("ln", x)


def _exact_at_powers(x: Sql, base: float) -> Sql:
    """The logarithm is exact at the powers of the base, where floor() or a bin would show the last digit."""
    ratio = Sql("LN", x) / math.log(base)
    whole = _floor(ratio + 0.5)
    return case((x > 0.0, case((equal(Sql("POWER", as_sql(base), whole), x), whole), otherwise=ratio)))


def _log(x: Number, base: Number | None = None) -> Number:
    if base is None:
        return mapped(partial(Sql, "LN") if x.low > 0 else _ln, np.log, x, poles=[0.0], rises=True)
    if base.constant not in (2, 10):
        return combined("/", _log(x), _log(base))
    twin = np.log2 if base.constant == 2 else np.log10
    return mapped(partial(_exact_at_powers, base=base.low), twin, x, poles=[0.0], rises=True)


def _sqrt(x: Sql) -> Sql:
    return Sql("sqrt", x)


def _magnitude(x: Number) -> Number:
    if x.constant is not None:
        return Number.of(abs(x.constant))
    # SQLite's ABS leaves -0 as it is.
    magnitude = mapped(lambda value: _abs(value) + 0.0, np.abs, x)
    return magnitude._replace(low=max(x.low, 0.0), high=max(-x.low, x.high))


def _root(x: Number) -> Number:
    root = mapped(partial(Sql, "SQRT") if x.low >= 0 else _sqrt, np.sqrt, x, rises=True)
    return root._replace(low=max(root.low, 0.0))


def _log1p(x: Sql) -> Sql:
    return case((_abs(x) < _SMALL, x * (1.0 - x * (1 / 2 - x * (1 / 3 - x / 4.0)))), otherwise=_ln(1.0 + x))


def _expm1(x: Sql) -> Sql:
    return case((_abs(x) < _SMALL, x * (1.0 + x * (1 / 2 + x * (1 / 6 + x / 24.0)))), otherwise=_exp(x) - 1.0)


def _constant_power(a: Number, exponent: float) -> Number:
    def twin(x: float) -> float:
        # NumPy takes a shortcut for some exponents, which gives another result at -Inf.
        return np.power(np.full(2, x), np.array(exponent))[0]

    def power(x: Sql) -> Sql:
        if exponent == int(exponent):
            return Sql("POWER", x if exponent > 0 else Sql("NULLIF", x, 0.0), exponent)
        is_in_domain = x >= 0.0 if exponent > 0 else x > 0.0
        return case((is_in_domain, Sql("POWER", x, exponent)), (equal(x, -INF), float(twin(-INF))))

    is_odd = exponent % 2 == 1
    if is_odd and exponent < 0:
        # The division minds the sign of a zero.
        return combined("/", _ONE, _constant_power(a, -exponent))
    number = mapped(power, twin, a, poles=[0.0])
    return number if is_odd else number._replace(low=max(number.low, 0.0))


def _power(a: Number, b: Number) -> Number:
    if b.constant is not None and 0 < abs(b.constant) < INF:
        return _constant_power(a, b.constant)
    x, y = known(a.extended), known(b.extended)
    is_past_range = _abs(b.regular * _ln(_abs(a.regular))) > MAX_EXPONENT
    is_at_limit = equal(x, 0.0) | equal(_abs(x), INF) | equal(_abs(y), INF) | is_past_range
    grows = ((_abs(x) > 1.0) & (y > 0.0)) | ((_abs(x) < 1.0) & (y < 0.0))
    is_whole = equal(y, _floor(y))
    is_negative = (sign_of(a.extended) < 0) & is_whole & ~_is_even(y)
    extended = case(
        (equal(y, 0.0) | equal(x, 1.0), 1.0),
        (is_null(x) | is_null(y) | ((x < 0.0) & (x > -INF) & ~is_whole), None),
        (is_at_limit & grows, case((is_negative, -INF), otherwise=INF)),
        (is_at_limit, case((equal(x, -1.0), 1.0), (is_negative, -0.0), otherwise=0.0)),
        otherwise=Sql("POWER", a.regular, b.regular),
    )
    return of_extended(extended, {INF}, low=0.0) if a.low >= 0 else of_extended(extended, {INF, -INF})


def _quotient_and_rest(a: Any, b: Any) -> tuple[Sql, Sql]:
    """a/b may round up to a whole number, as 1/0.1 does. The exact rest then has the wrong sign."""
    a = finite(as_sql(a))
    quotient = _floor(a / (Sql("NULLIF", b, 0.0) if isinstance(b, Sql) or b == 0 else b))
    high = b * _SPLITTER - (b * _SPLITTER - b)
    rest = a - quotient * high - quotient * (b - high)
    return quotient, rest


def _rest(a: Sql, b: Any) -> Sql:
    rest = _quotient_and_rest(a, b)[1]
    return case((rest * b < 0.0, rest + b), otherwise=rest)


def _quotient(a: Sql, b: Any) -> Sql:
    quotient, rest = _quotient_and_rest(a, b)
    return case((rest * b < 0.0, quotient - 1.0), otherwise=quotient)


def _by_infinity(a: Number, b: Number, of_same_sign: Any, of_other_sign: Any) -> tuple[Sql, Sql]:
    """This is the branch of %% and %/% for an infinite divisor."""
    signs = _sign(finite(a.regular)) * _sign(b.extended)
    return equal(_abs(b.extended), INF), case((signs >= 0.0, of_same_sign), (signs < 0.0, of_other_sign))


def _modulo(a: Number, b: Number) -> Number:
    if (divisor := b.constant) and math.isfinite(divisor):
        return mapped(partial(_rest, b=divisor), lambda x: np.mod(x, divisor), a)
    extended = case(_by_infinity(a, b, a.regular, b.extended), otherwise=_rest(a.regular, b.regular))
    return of_extended(extended, b.infinities)


def _whole_quotient(a: Number, b: Number) -> Number:
    if (divisor := b.constant) and math.isfinite(divisor):
        return mapped(partial(_quotient, b=divisor), lambda x: np.floor_divide(x, divisor), a)
    by_zero = equal(b.extended, 0.0), combined("/", a, b).extended
    extended = case(
        by_zero,
        _by_infinity(a, b, 0.0 * a.regular * _sign(b.extended), -1.0),
        otherwise=_quotient(a.regular, b.regular),
    )
    return of_extended(extended, {INF, -INF})


def _is_even(whole: Sql) -> Sql:
    return equal(_floor(whole / 2.0) * 2.0, whole)


def _round(x: Sql, digits: float) -> Sql:
    """SQL's ROUND takes halves away from 0."""
    power = 10.0 ** math.floor(digits + 0.5)
    size = _abs(x)
    scaled = size if power == 1 else size * power
    steps = _floor(scaled)
    below, above = steps / power, Sql("CEIL", scaled) / power
    goes_down = (size - below < above - size) | (equal(size - below, above - size) & _is_even(steps))
    return case((scaled < 1e15, _sign(x) * case((goes_down, below), otherwise=above)), otherwise=x)


def _signif(x: Sql, digits: float) -> Sql:
    places = max(round(digits), 1) - 1.0 - _floor(Sql("LN", _abs(x)) / math.log(10))
    power = Sql("POWER", as_sql(10.0), _abs(places))

    def nearest(value: Sql) -> Sql:
        whole = _floor(value + 0.5)
        return case((equal(whole - value, 0.5) & ~_is_even(whole), whole - 1.0), otherwise=whole)

    inside = case((places > 0.0, nearest(x * power) / power), otherwise=nearest(x / power) * power)
    return case(((_abs(x) > 0.0) & (_abs(x) < INF), inside), otherwise=x)


def _with_digits(function: Callable[..., Sql], twin: Callable[..., Any], default: float) -> Callable[..., Number]:
    def rounded(x: Number, digits: Number | None = None) -> Number:
        count = default if digits is None else _constant(digits, "digits")
        return mapped(partial(function, digits=count), partial(twin, digits=count), x, rises=True)

    return rounded


def _parallel(word: str) -> Callable[..., Number]:
    return lambda *items, na_rm=_ZERO: extreme(word, items, _flag("na.rm", na_rm))


def negated(x: Number) -> Number:
    return combined("-", _ZERO, x)


def _expit(x: Sql) -> Sql:
    return case((x < -700.0, _exp(x)), otherwise=1.0 / (1.0 + _exp(-x)))


def _log_expit(x: Sql) -> Sql:
    return case((x < 0.0, x), otherwise=0.0) - _log1p(_exp(-_abs(x)))


def _plogis(
    q: Number, location: Number = _ZERO, scale: Number = _ONE, lower_tail: Number = _ONE, log_p: Number = _ZERO
) -> Number:
    standard = combined("/", combined("-", q, location), scale)
    standard = standard if _flag("lower.tail", lower_tail) else negated(standard)
    if _flag("log.p", log_p):
        return mapped(_log_expit, special.log_expit, standard, rises=True)
    return mapped(_expit, special.expit, standard, rises=True)


def _qlogis(
    p: Number, location: Number = _ZERO, scale: Number = _ONE, lower_tail: Number = _ONE, log_p: Number = _ZERO
) -> Number:
    p = _exp_of(p) if _flag("log.p", log_p) else p
    standard = mapped(lambda x: _ln(x) - _ln(1.0 - x), special.logit, p, poles=[0.0, 1.0])
    standard = standard if _flag("lower.tail", lower_tail) else negated(standard)
    return combined("+", location, combined("*", scale, standard))


def _hyperbolic(symbol: str, exponential: Callable[[Number], Number]) -> Callable[[Number], Number]:
    return lambda x: combined("/", combined(symbol, exponential(x), exponential(negated(x))), Number.of(2.0))


def _tanh(x: Sql) -> Sql:
    below_one = _expm1(-2.0 * _abs(x))
    return _sign(x) * (0.0 - below_one) / (2.0 + below_one)


def _asinh(x: Sql) -> Sql:
    size = _log1p(_abs(x) + x * x / (1.0 + Sql("SQRT", 1.0 + x * x)))
    return case((_abs(x) > 1e9, _sign(x) * (_ln(_abs(x)) + math.log(2))), otherwise=_sign(x) * size)


def _acosh(x: Sql) -> Sql:
    return case((x > 1e9, _ln(x) + math.log(2)), (x >= 1.0, _log1p(x - 1.0 + _sqrt((x - 1.0) * (x + 1.0)))))


def _scale(x: Number, center: Any = True, scale: Any = True, *, state: State) -> Number:
    return combined("/", _center(x, state=state), Number.of(np.asarray(state["scale"], dtype=float).item()))


def _center(x: Number, *, state: State) -> Number:
    return combined("-", x, Number.of(np.asarray(state["center"], dtype=float).item()))


def _constant(value: Number, name: str) -> float:
    if value.constant is None:
        raise ValueError(f"its {name} must be a constant")
    return value.constant


def _flag(name: str, value: Number) -> bool:
    return flag(name, _constant(value, name))


def _of_one(function: Callable[[Sql], Sql], twin: Callable[..., Any], **traits: Any) -> Callable[[Number], Number]:
    return lambda x: mapped(function, twin, x, **traits)


def _periodic(name: str) -> Callable[[Number], Number]:
    return _of_one(lambda x: Sql(name.upper(), finite(x)), getattr(np, name))


def _within_one(name: str, twin: Callable[..., Any]) -> Callable[[Number], Number]:
    return _of_one(lambda x: case((_abs(x) <= 1.0, Sql(name, x))), twin)


OPERATORS: dict[str, Callable[[Number, Number], Number]] = {
    # These use each operand once.
    **{symbol: partial(combined, symbol) for symbol in "+-*"},
    "/": partial(applied, partial(combined, "/")),
    "^": partial(applied, _power),
    "%%": partial(applied, _modulo),
    "%/%": partial(applied, _whole_quotient),
}
FUNCTIONS: dict[str, Callable[..., Number]] = {
    "offset": lambda x: x,
    "exp": _exp_of,
    "expm1": _expm1_of,
    "exp2": lambda x: _power(Number.of(2.0), x),
    "exp10": lambda x: _power(Number.of(10.0), x),
    "log": _log,
    "log2": lambda x: _log(x, Number.of(2.0)),
    "log10": lambda x: _log(x, Number.of(10.0)),
    "log1p": _of_one(_log1p, np.log1p, poles=[-1.0], rises=True),
    "sqrt": _root,
    "abs": _magnitude,
    "sign": _of_one(_sign, np.sign, rises=True),
    "floor": _of_one(_floor, np.floor, rises=True),
    "ceiling": _of_one(partial(Sql, "CEIL"), np.ceil, rises=True),
    "trunc": _of_one(_trunc, np.trunc, rises=True),
    "round": _with_digits(_round, round_, 0.0),
    "signif": _with_digits(_signif, signif, 6.0),
    "pmin": _parallel("least"),
    "pmax": _parallel("greatest"),
    **{name: _periodic(name) for name in ("sin", "cos", "tan")},
    "asin": _within_one("ASIN", np.arcsin),
    "acos": _within_one("ACOS", np.arccos),
    "atan": _of_one(partial(Sql, "ATAN"), np.arctan, rises=True),
    "sinh": _hyperbolic("-", _expm1_of),
    "cosh": _hyperbolic("+", _exp_of),
    "tanh": _of_one(_tanh, np.tanh, rises=True),
    "asinh": _of_one(_asinh, np.arcsinh, rises=True),
    "acosh": _of_one(_acosh, np.arccosh),
    "atanh": _of_one(lambda x: (_log1p(x) - _log1p(-x)) / 2.0, np.arctanh, poles=[-1.0, 1.0]),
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
