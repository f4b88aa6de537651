"""The caller's names, and calls to the caller's functions."""

import copy
import inspect
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.messages import DataWarning, caller, warn
from lqa._data.factors import Factor
from lqa._data.labels import has_default_index
from lqa._data.tables import is_table
from lqa._formula.functions.values import plain

ABSENT = object()


class _CallersScope(ChainMap[str, Any]):
    """The only scope that follows attributes, as in np.log. A recipe's is a plain dict, which cannot."""

    def __missing__(self, name: str) -> Any:
        head, *attributes = name.split(".")
        if not attributes:
            raise KeyError(name)
        try:
            return reduce(getattr, attributes, self[head])
        except AttributeError:
            raise KeyError(name) from None


def caller_scope() -> Mapping[str, Any]:
    """The caller's names, with those of the running functions that enclose it, as for a comprehension."""
    inner = frame = caller()[0]
    scopes = [inner.f_locals]
    while frame.f_back is not None and inner.f_code.co_flags & inspect.CO_NESTED:
        frame = frame.f_back
        if any(constant is inner.f_code for constant in frame.f_code.co_consts):
            inner = frame
            scopes.append(inner.f_locals)
    return _CallersScope(*scopes, inner.f_globals, {"np": np})


def resolve(name: str, scope: Mapping[str, Any]) -> Any:
    try:
        return scope[name]
    except KeyError:
        return ABSENT


def safe_copy(value: Any) -> Any:
    """A copy of a container, so that a fit does not change when the caller's array does."""
    is_container = isinstance(value, np.ndarray | list | dict | set | pd.Series) or is_table(value)
    return copy.deepcopy(value) if is_container else value


class _Numbers(np.ndarray):
    """An array that also has the methods of a Series, such as `between`."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in ("columns", "index", "name", "keys") or self.ndim != 1:
            raise AttributeError(name)
        return getattr(pd.Series(np.asarray(self)), name)

    def __array_wrap__(self, array: Any, *_: Any) -> Any:  # type: ignore[override]
        return array.view(_Numbers) if array.ndim else array[()]


def as_it_was(column: Any) -> Any:
    """A copy of a data column with the values and type that it had. Numbers are widened to 64 bits."""
    if np.ndim(column) != 1:
        return np.array(column)
    series = pd.Series(column, copy=True).reset_index(drop=True)
    if series.dtype.kind not in "iufb" or isinstance(series.dtype, pd.CategoricalDtype):
        return series
    if series.dtype.kind == "f" or series.hasnans:
        return series.to_numpy(dtype=float, na_value=np.nan, copy=True).view(_Numbers)
    return series.to_numpy(dtype=bool if series.dtype.kind == "b" else np.int64, copy=True).view(_Numbers)


def for_python(value: Any) -> Any:
    """A copy of a formula's value, as floats, booleans or a categorical."""
    if isinstance(value, Factor):
        if value.is_boolean and (value.codes >= 0).all():
            return value.codes == 1
        return pd.Series(pd.Categorical.from_codes(value.codes, value.levels, value.ordered))
    return safe_copy(plain(value))


def warn_of_lost_index(name: str, value: Any, n_rows: int) -> None:
    """A function that looks a number up in a Series would silently get the value at that position."""
    has_numbers = isinstance(value, pd.Series) and value.index.dtype.kind in "iu"
    if has_numbers and len(value) != n_rows > 0 and not has_default_index(value):
        warn(
            f"Your function gets the values of the Series {name!r} without their index. To look up by label, give it "
            f"{name}.to_dict(); otherwise {name}.to_numpy(), which avoids this warning.",
            DataWarning,
        )


def call_users(function: Callable[..., Any], values: Sequence[Any], keywords: Sequence[str | None], state: Any) -> Any:
    """`state` is kept for one of formulaic's stateful transforms."""
    if hasattr(function, "__patsy_stateful_transform__"):
        raise ValueError(
            "patsy's transforms would learn their state again from the new rows in prediction. "
            "Use scale(), center(), bs() or cr() of this package"
        )
    named = {key.replace(".", "_"): value for key, value in zip(keywords, values, strict=True) if key}
    if state is not None:
        named["_state"] = state
    result = function(*(value for key, value in zip(keywords, values, strict=True) if not key), **named)
    result = getattr(result, "__wrapped__", result)
    return np.asarray(result) if isinstance(result, _Numbers) else result
