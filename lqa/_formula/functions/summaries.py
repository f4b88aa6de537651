"""Constants: vectors that are written out, and summaries, which keep their training value for prediction."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import Any

import numpy as np

from lqa._core.messages import check_count
from lqa._core.types import Floats
from lqa._data.factors import Factor
from lqa._formula.functions.arithmetic import OPERATORS
from lqa._formula.functions.values import State, as_factor, check_size, flag, is_text, labels_of, numeric, plain

_QUANTILE_TYPES = (
    "inverted_cdf averaged_inverted_cdf closest_observation interpolated_inverted_cdf hazen weibull linear "
    "median_unbiased normal_unbiased"
)
_LEARNT: set[Callable[..., Any]] = set()


def learnt(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, computed once in training."""

    @wraps(function)
    def remembering(*args: Any, state: State, **keywords: Any) -> Any:
        state["value"] = np.asarray(function(*args, **keywords), dtype=object).tolist()
        return state["value"]

    stated = signature(function)
    state = signature(remembering, follow_wrapped=False).parameters["state"]
    vars(remembering)["__signature__"] = stated.replace(parameters=[*stated.parameters.values(), state])
    _LEARNT.add(remembering)
    return remembering


def is_learnt(function: Callable[..., Any]) -> bool:
    """Whether its state holds its whole "value", so that prediction needs none of its arguments."""
    return function in _LEARNT


def _pooled(items: tuple[Any, ...], na_rm: Any) -> Floats:
    values = np.concatenate([np.ravel(numeric(item)) for item in items])
    return values[~np.isnan(values)] if flag("na.rm", na_rm) else values


def of_all(function: Callable[[Floats], Any]) -> Callable[..., Any]:
    """A summary of all its arguments together, like sum."""

    def summary(*items: Any, na_rm: Any = False) -> Any:
        return function(_pooled(items, na_rm))

    return learnt(summary)


def of_one(function: Callable[[Floats], Any]) -> Callable[..., Any]:
    def summary(x: Any, na_rm: Any = False) -> Any:
        return function(_pooled((x,), na_rm))

    return learnt(summary)


@learnt
def mean(x: Any, trim: Any = 0, na_rm: Any = False) -> Any:
    if isinstance(trim, bool):
        raise ValueError("the second argument of mean is trim. Write na.rm = TRUE by name")
    values = _pooled((x,), na_rm)
    if trim <= 0 or np.isnan(values).any():
        return values.mean()
    cut = int(len(values) * trim)
    return np.median(values) if trim >= 0.5 else np.sort(values)[cut : len(values) - cut].mean()


@learnt
def var(x: Any, y: Any = None, na_rm: Any = False) -> Any:
    if numeric(x).ndim > 1 or np.ndim(plain(y)) == 0 and y is not None and not isinstance(y, Factor):
        raise ValueError("var takes one or two columns. Write na.rm = TRUE by name")
    pairs = np.array([numeric(x), numeric(x if y is None else y)])
    return np.cov(pairs[:, ~np.isnan(pairs).any(axis=0)] if flag("na.rm", na_rm) else pairs)[0, 1]


def quantiles(values: Floats, probs: Any, kind: int = 7) -> Floats:
    probs = np.asarray(probs, dtype=float)
    if np.isnan(values).any():
        raise ValueError("it has missing values. Pass na.rm = TRUE")
    if not ((probs > -1e-13) & (probs < 1 + 1e-13)).all() or not 1 <= kind <= 9:
        raise ValueError("probs must lie between 0 and 1, and type between 1 and 9")
    if kind != 7:
        return np.quantile(values, probs.clip(0, 1), method=_QUANTILE_TYPES.split()[kind - 1])  # type: ignore[call-overload]
    # Written out, since a break that is off in its last digit moves a row to the next bin.
    ordered, position = np.sort(values), 1 + (len(values) - 1) * probs.clip(0, 1)
    low, high = (ordered[side(position).astype(np.intp) - 1] for side in (np.floor, np.ceil))
    return np.where(low == high, low, (1 - position % 1) * low + position % 1 * high)


@learnt
def quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: Any = False, names: Any = True, type: Any = 7) -> Any:
    return quantiles(_pooled((x,), na_rm), numeric(probs), check_count("type", type))


@learnt
def iqr(x: Any, na_rm: Any = False, type: Any = 7) -> Any:
    return np.ptp(quantiles(_pooled((x,), na_rm), (0.25, 0.75), check_count("type", type)))


@learnt
def mad(x: Any, center: Any = None, constant: Any = 1.4826, na_rm: Any = False) -> Any:
    values = _pooled((x,), na_rm)
    return constant * np.median(np.abs(values - (np.median(values) if center is None else center)))


@learnt
def length(x: Any) -> int:
    return len(x) if isinstance(x, Factor) else np.size(plain(x))


@learnt
def levels(x: Any) -> list[str]:
    if not is_text(x):
        raise ValueError("it is not a factor. Write factor() around it")
    return list(as_factor(x).levels)


@learnt
def nlevels(x: Any) -> int:
    return len(levels(x, state={}))


@learnt
def unique(x: Any) -> list[Any]:
    return list(dict.fromkeys(labels_of(x) if is_text(x) else numeric(x).ravel().tolist()))


def sort(x: Any, decreasing: Any = False) -> list[Any]:
    if not isinstance(x, list):
        raise ValueError("sort is for constants, like sort(unique(a)), and would tear a column from its rows")
    values = list(as_factor(x).levels) if is_text(x) else sorted(value for value in x if value == value)
    return values[::-1] if flag("decreasing", decreasing) else values


def rev(x: Any) -> Any:
    return x if np.isscalar(x) else x[::-1]


def combine(*items: Any, **named: Any) -> list[Any]:
    """The vector that R's c() makes."""
    values: list[Any] = []
    for item in (*items, *named.values()):
        if isinstance(item, Factor):
            item = list(labels_of(item)) if is_text(item) else np.ravel(item.codes == 1).tolist()
        if isinstance(item, list | tuple | range):
            values += item
        elif item is not None:
            values += np.ravel(plain(item), order="F").tolist()
        check_size(len(values))
    return values


def seq(from_: Any = None, to: Any = None, by: Any = None, length_out: Any = None) -> list[Any]:
    if not all(value is None or isinstance(value, int | float) or np.size(value) == 1 for value in (from_, to, by)):
        raise ValueError("from, to and by must be single numbers")
    if length_out is None:
        if to is None and by is None:
            return OPERATORS[":"](1, from_)
        from_, to = (1 if end is None else end for end in (from_, to))
        if by is None:
            return OPERATORS[":"](from_, to)
        if not by or (to - from_) / by < 0:
            raise ValueError(f"steps of {by} do not lead from {from_} to {to}")
        check_size((to - from_) / by)
        values = from_ + np.arange(int((to - from_) / by + 1e-10) + 1) * by
        return (np.minimum if by > 0 else np.maximum)(values, to).tolist()
    check_size(length_out)
    count = int(np.ceil(length_out))
    if from_ is not None and to is not None:
        if by is not None:
            raise ValueError("give only three of from, to, by and length.out")
        return np.linspace(from_, to, count).tolist()
    steps = np.arange(count) * (1 if by is None else by)
    return ((1 if from_ is None else from_) + steps if to is None else to - steps[::-1]).tolist()
