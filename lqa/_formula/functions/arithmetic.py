"""Operators, and the functions that work on each value by itself."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from lqa._core.messages import check_number
from lqa._core.types import Floats
from lqa._data.columns import is_missing
from lqa._data.factors import (
    BOOLEAN_LEVELS,
    BOOLEANS_AS_TEXT,
    Factor,
    boolean_factor,
    whatever_the_type,
    with_training_levels,
)
from lqa._formula.functions.factors import crossed
from lqa._formula.functions.values import (
    IT,
    State,
    as_factor,
    check_size,
    flag,
    is_text,
    labels_of,
    like,
    numeric,
    plain,
    row_by_row,
)


def elementwise(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x: function(numeric(x))


def _arithmetic(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda left, right: function(*row_by_row(left, right)).T


def _logical(test: Callable[..., Any], decisive: bool | None = None) -> Callable[..., Any]:
    """A missing operand makes the result missing, unless another has the `decisive` value."""

    def operator(*operands: Any) -> Any:
        values = row_by_row(*operands)
        missing = reduce(np.logical_or, map(np.isnan, values))
        if decisive is not None:
            for value in values:
                missing = missing & ~((np.abs(value) > 0) if decisive else (value == 0))
        truth = test(*values)
        return boolean_factor(truth, missing) if np.ndim(truth) < 2 else np.where(missing, np.nan, truth).T

    return operator


def _comparison(test: Callable[..., Any]) -> Callable[..., Any]:
    def compare(left: Any, right: Any) -> Any:
        if not (is_text(left) or is_text(right)):
            return _logical(test)(left, right)
        sides = [as_factor(left), as_factor(right)]
        if any(side.is_boolean for side in sides):
            sides = [side.with_boolean_labels() for side in sides]
        if test in (np.equal, np.not_equal):
            levels = tuple(dict.fromkeys(level for side in sides for level in side.levels))
        elif any(side.ordered for side in sides):
            levels = next(side.levels for side in sides if side.ordered)
        else:
            raise ValueError(f"text such as {sides[not is_text(left)].levels[0]!r} has no order")
        return _logical(test)(
            *(with_training_levels(side, levels, IT).spread(np.arange(len(levels))) for side in sides)
        )

    return compare


def _contained(x: Any, table: Any) -> Factor:
    made = as_factor(x)
    if isinstance(table, list) and set(map(type, table)) == {int}:
        # A long range is not written out as text.
        codes = (
            {0, 1} if made.is_boolean else {int(level) for level in made.levels if level.removeprefix("-").isdecimal()}
        )
        table = list(codes.intersection(table))
    wanted = set(labels_of(table))
    if made.is_boolean or not is_text(table):
        twins = (set(pair) for pair in zip(BOOLEAN_LEVELS, BOOLEANS_AS_TEXT, strict=True))
        wanted = wanted.union(*(pair for pair in twins if pair & wanted))
    if made.is_boolean and not is_text(table):
        wanted |= {level for level, digit in zip(BOOLEAN_LEVELS, "01", strict=True) if digit in wanted}
    if made.is_number:
        wanted |= {whatever_the_type(label) for label in wanted}
    found = [level in wanted or (made.is_number and whatever_the_type(level) in wanted) for level in made.levels]
    return boolean_factor(made.spread(found, "NA" in wanted))


def _range(first: Any, last: Any) -> Any:
    """The sequence first:last, or the interaction of two factors."""
    if isinstance(first, Factor) and isinstance(last, Factor):
        return crossed([first, last], ":", drop=False, last_fastest=True)
    start, end = (numeric(value).item() for value in (first, last))
    check_size(abs(end - start))
    start = int(start) if start.is_integer() and abs(start) < 2**62 else start
    return (start + np.arange(int(abs(end - start) + 1e-10) + 1) * (1 if end >= start else -1)).tolist()


def xor(x: Any, y: Any) -> Any:
    return _logical(np.logical_xor)(x, y)


def is_na(x: Any) -> Factor:
    return boolean_factor(is_missing(plain(x)))


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    condition = numeric(test)
    if not (is_text(yes) or is_text(no)):
        return np.where(np.isnan(condition), np.nan, np.where(condition != 0, numeric(yes), numeric(no)))
    if any(isinstance(side, Factor) and is_text(side) and not side.is_text for side in (yes, no)):
        raise ValueError("R's ifelse would give the factor's codes. Write as.character() or as.integer() around it")
    first, second = as_factor(yes), as_factor(no)
    after_first = np.where(second.codes < 0, -1, second.codes.astype(np.int32) + len(first.levels))
    codes = np.where(condition != 0, first.codes, after_first)
    return Factor(np.where(np.isnan(condition), -1, codes), first.levels + second.levels).as_text()


def log(x: Any, base: Any = None) -> Floats:
    if base is None:
        return np.log(numeric(x))
    exact = {2: np.log2, 10: np.log10}.get(base) if isinstance(base, int) else None
    return exact(numeric(x)) if exact else np.log(numeric(x)) / np.log(numeric(base))


def round_(x: Any, digits: Any = 0) -> Floats:
    """Round to the nearer of the two neighbours as they are stored, and between equals to the even one."""
    values, places = numeric(x), np.floor(numeric(digits) + 0.5)
    size, power = np.abs(values), 10.0**places
    steps = np.floor(size * power)
    below, above = steps / power, np.ceil(size * power) / power
    goes_down = (size - below < above - size) | ((size - below == above - size) & (steps % 2 == 0))
    return np.where(size * power < 1e15, np.copysign(np.where(goes_down, below, above), values), values)


def signif(x: Any, digits: Any = 6) -> Floats:
    values = numeric(x)
    places = np.maximum(np.rint(numeric(digits)), 1) - 1 - np.floor(np.log10(np.abs(values)))
    up, down = 10.0 ** np.maximum(places, 0), 10.0 ** np.maximum(-places, 0)
    return np.where(np.isfinite(places), np.rint(values * up / down) / up * down, values)


def parallel(strict: Callable[..., Any], lenient: Callable[..., Any]) -> Callable[..., Any]:
    """The function pmin or pmax."""

    def extreme(*items: Any, na_rm: Any = False) -> Any:
        return reduce(_arithmetic(lenient if flag("na.rm", na_rm) else strict), map(numeric, items))

    return extreme


def _probability(standard: Floats, function: Callable[..., Any], lower_tail: Any, log_p: Any) -> Floats:
    """`function` is the logarithm of a symmetric distribution function."""
    logarithm = function(standard if flag("lower.tail", lower_tail) else -standard)
    return logarithm if flag("log.p", log_p) else np.exp(logarithm)


def _quantile(p: Any, function: Callable[..., Any], lower_tail: Any, log_p: Any) -> Floats:
    standard = function(np.exp(numeric(p)) if flag("log.p", log_p) else numeric(p))
    return standard if flag("lower.tail", lower_tail) else -standard


def plogis(q: Any, location: Any = 0, scale: Any = 1, lower_tail: Any = True, log_p: Any = False) -> Floats:
    return _probability((numeric(q) - numeric(location)) / numeric(scale), special.log_expit, lower_tail, log_p)


def pnorm(q: Any, mean: Any = 0, sd: Any = 1, lower_tail: Any = True, log_p: Any = False) -> Floats:
    return _probability((numeric(q) - numeric(mean)) / numeric(sd), special.log_ndtr, lower_tail, log_p)


def qlogis(p: Any, location: Any = 0, scale: Any = 1, lower_tail: Any = True, log_p: Any = False) -> Floats:
    return numeric(location) + numeric(scale) * _quantile(p, special.logit, lower_tail, log_p)


def qnorm(p: Any, mean: Any = 0, sd: Any = 1, lower_tail: Any = True, log_p: Any = False) -> Floats:
    return numeric(mean) + numeric(sd) * _quantile(p, special.ndtri, lower_tail, log_p)


def scale(x: Any, center: Any = True, scale: Any = True, *, state: State) -> Any:
    return standardize(x, center, scale, 1, state=state)


def divisor(rescale: Any, variance: Floats) -> Any:
    """What `standardize` divides by. A constant stays a constant, for the fitter to report."""
    if rescale is True:
        return np.where(variance > 0, np.sqrt(variance), 1.0)
    return 1.0 if rescale is False else numeric(rescale)


def standardize(x: Any, center: Any = True, rescale: Any = True, ddof: Any = 0, *, state: State) -> Any:
    values = numeric(x)
    if not state:
        if any(numeric(given).size not in (1, values[:1].size) for given in (center, rescale)):
            raise ValueError("center and scale must have one value for each column")
        state["center"] = np.nanmean(values, axis=0) if center is True else numeric(center)
        squares = np.nansum((values - state["center"]) ** 2, axis=0)
        state["scale"] = divisor(rescale, squares / ((~np.isnan(values)).sum(axis=0) - check_number("ddof", ddof)))
    return like(x, (values - state["center"]) / state["scale"])


ORDERINGS = ("<", ">", "<=", ">=")
OPERATORS: dict[str, Callable[..., Any]] = {
    "+": _arithmetic(np.add),
    "-": _arithmetic(np.subtract),
    "*": _arithmetic(np.multiply),
    "/": _arithmetic(np.divide),
    "^": _arithmetic(np.power),
    "%%": _arithmetic(np.mod),
    "%/%": _arithmetic(np.floor_divide),
    "<": _comparison(np.less),
    ">": _comparison(np.greater),
    "<=": _comparison(np.less_equal),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
    "&": _logical(np.logical_and, decisive=False),
    "|": _logical(np.logical_or, decisive=True),
    "!": _logical(np.logical_not),
    "%in%": _contained,
    ":": _range,
}
