"""A column of any type becomes floats, or a factor of integer codes."""

import datetime
import decimal
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.types import Floats
from lqa._data.factors import Factor, boolean_factor, factor_of_numbers
from lqa._data.misreadings import so_do, telling_value
from lqa._data.tables import Table, in_native_order, is_table, native_column

Column = Floats | Factor

_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64, pd.Period)


def as_column(values: Any, name: str, *, as_levels: bool = False) -> Column:
    """Floats with NaN for missing values, or a factor for booleans, text and categoricals.

    With `as_levels`, numbers and dates become a factor too, and keep all their digits.
    """
    if isinstance(values, Factor):
        return values
    values = values if type(values) is np.ndarray and not values.dtype.names else _unwrapped(values, name)
    if isinstance(values, pd.Categorical):
        categories = values.categories
        distinct = categories.to_numpy() if categories.dtype.kind == "f" else categories
        return replace(Factor.of(values.codes, distinct, bool(values.ordered)), is_declared=True)
    if isinstance(values, pd.api.extensions.ExtensionArray):
        if values.dtype.kind in "iuf" and not (as_levels and values.dtype.kind != "f"):
            narrow = as_levels and getattr(values.dtype, "itemsize", 8) == 4
            values = values.to_numpy(dtype=np.float32 if narrow else float, na_value=np.nan)
        elif not pd.api.types.is_string_dtype(values.dtype):
            values = values.to_numpy(dtype=object, na_value=None)
        else:
            return _from_objects(values, name, as_levels)
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    array = values if isinstance(values, np.ndarray) else _array_of(values, name)
    array = in_native_order(array)
    if array.ndim == 2 and array.shape[1] == 1:
        array = np.asarray(array)[:, 0]
    if array.dtype.kind in "iuf":
        return factor_of_numbers(array) if as_levels and array.ndim == 1 else np.asarray(array, dtype=float)
    if array.dtype.kind == "b":
        return boolean_factor(array) if array.ndim == 1 else array.astype(float)
    if array.ndim == 2:
        parts = [as_numbers(as_column(part, name), f"{name}[:, {j}]") for j, part in enumerate(array.T)]
        return np.column_stack(parts)
    if array.ndim != 1:
        raise TypeError(f"{name} must be a column of values, not {values!r}.")
    return _from_objects(array, name, as_levels)


def _unwrapped(values: Any, name: str) -> Any:
    """The array inside a series, or inside a frame of one column."""
    if is_table(values):
        table = Table(values, name)
        if len(table.names) != 1:
            return np.column_stack([as_numbers(as_column(table[key], key), key) for key in table.names])
        values = table[table.names[0]]
    values = native_column(values)
    if isinstance(values, pd.Series | pd.Index):
        values = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
    if hasattr(getattr(getattr(values, "dtype", None), "pyarrow_dtype", None), "index_type"):
        return values.__arrow_array__().to_pandas().array  # an Arrow dictionary is a categorical
    return values


def _array_of(values: Any, name: str) -> Floats:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"The rows of {name} differ in length. Give every row the same length.") from error
    # NumPy would turn the NaN in ["a", nan] into the text "nan".
    return np.asarray(values, dtype=object) if array.dtype.kind in "US" else array


def _from_objects(array: Any, name: str, as_levels: bool) -> Column:
    codes, found = pd.factorize(array)
    distinct = list(found)
    if distinct and all(isinstance(value, bool | np.bool_) for value in distinct):
        return boolean_factor(np.append(distinct, False)[codes], codes < 0)
    is_numeric = all(isinstance(value, numbers.Real | decimal.Decimal) for value in distinct)
    if is_numeric and array.dtype.kind != "m" and not as_levels:
        return np.append(np.array(distinct, dtype=float), np.nan)[codes]
    for value in distinct:
        if isinstance(value, _TIMES) and not as_levels:
            raise ValueError(
                f"{name!r} holds dates or times, such as {value}. Convert it to a number (days since "
                f"a start, say), or write factor({name}) if each one is a level."
            )
        if isinstance(value, complex | np.complexfloating):
            raise ValueError(f"{name!r} holds the complex number {value}. Use real numbers.")
    if is_numeric or all(isinstance(value, (*_TIMES, pd.Interval)) for value in distinct):
        order = sorted(range(len(distinct)), key=distinct.__getitem__)
        return Factor.of(np.append(np.argsort(order), -1)[codes], [distinct[k] for k in order])
    return replace(Factor.of(codes, distinct).as_text(), guessed=True)


def as_numbers(column: Column, name: str) -> Floats:
    """Numbers, with booleans as 0 and 1."""
    if not isinstance(column, Factor):
        return column
    refuse_levels({name: column})
    column = column.with_boolean_labels()
    return column.spread(np.arange(len(column.levels), dtype=float))


def refuse_levels(columns: Mapping[str, Column]) -> None:
    """One error names all the columns that are no numbers."""
    factors = {name: column for name, column in columns.items() if isinstance(column, Factor)}
    names = [name for name, factor in factors.items() if not factor.with_boolean_labels().is_boolean]
    if names := [name for name in names if factors[name].used_levels()]:
        name, *others = names
        raise ValueError(
            f"{name!r} must be numeric, but it holds text or categories, such as {telling_value(factors[name])!r}. "
            f"{so_do(others)}Convert it to numbers; a categorical predictor needs a formula."
        )


def is_missing(column: Any) -> Any:
    if isinstance(column, Factor):
        return column.codes < 0
    column = np.asarray(column)
    return np.isnan(column) if column.ndim < 2 else np.isnan(column).any(axis=1)
