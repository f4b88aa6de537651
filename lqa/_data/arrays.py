"""Numeric matrices and vectors from whatever the caller holds."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from lqa._core import linalg
from lqa._core.coded import CodedMatrix
from lqa._core.types import Floats, Matrix
from lqa._data.columns import as_column, as_numbers, refuse_levels
from lqa._data.from_formulaic import unwrapped
from lqa._data.tables import Table, is_table, native_column

NO_WEIGHT = "All weights are zero, so no rows are left. Give some rows a positive weight."


class NamedMatrix(NamedTuple):
    values: Matrix  # may be the caller's memory: never write to it
    names: list[str] | None = None
    row_labels: pd.Index | None = None


def as_matrix(x: Any, argument: str) -> NamedMatrix:
    """A float matrix, dense or CSC. A vector is one column."""
    x = unwrapped(x)
    if isinstance(x, np.ndarray) and type(x) is np.ndarray and x.dtype == np.float64 and x.ndim == 2:
        return NamedMatrix(x)
    if x is None:
        raise TypeError(f"{argument} is missing. Pass a matrix or a data frame.")
    if sparse.issparse(x):
        if x.dtype.kind == "c":
            raise ValueError(f"{argument!r} holds complex numbers. Use real numbers.")
        x = x if x.dtype.isnative else x.astype(float)
        values = sparse.csc_matrix(x.reshape(-1, 1) if x.ndim == 1 else x, dtype=float, copy=True)
        values.sum_duplicates()
        return NamedMatrix(values)
    x = native_column(x)
    if isinstance(x, pd.Series):
        x = x.to_frame("x1" if x.name is None else x.name)
    if is_table(x):
        table = Table(x, argument)
        if isinstance(x, pd.DataFrame) and all(isinstance(t, np.dtype) and t.kind in "iufb" for t in x.dtypes):
            return NamedMatrix(x.to_numpy(dtype=float), table.names, table.index)
        return NamedMatrix(table_columns(table, table.names), table.names, table.index)
    values = as_numbers(as_column(x, argument), argument)
    if values.ndim not in (1, 2):
        raise ValueError(f"{argument} must be a matrix, but it has {values.ndim} dimensions.")
    return NamedMatrix(values[:, None] if values.ndim == 1 else values)


def table_columns(table: Table, names: Sequence[str]) -> Floats:
    """The named numeric columns, side by side."""
    table.refuse_without(names)
    read = {name: as_column(table[name], name) for name in names}
    refuse_levels(read)
    columns = [as_vector(read[name], name, finite=False) for name in names]
    for name, column in zip(names, columns, strict=True):
        check_length(name, len(column), len(columns[0]), repr(names[0]))
    return np.array(columns).T if columns else np.empty((table.n_rows or 0, 0))


def as_vector(
    values: Any, argument: str, length: int | None = None, *, finite: bool = True, copy: bool = True
) -> Floats:
    """A float vector, which with `copy` shares no memory with the caller."""
    numbers = as_numbers(as_column(values, argument), argument)
    vector = np.array(numbers, dtype=float, ndmin=1) if copy else np.atleast_1d(np.asarray(numbers, dtype=float))
    if vector.ndim != 1:
        raise ValueError(f"{argument} must be one column, but its shape is {vector.shape}.")
    if length is not None:
        check_length(argument, len(vector), length)
    if finite:
        check_finite(vector, argument)
    return vector


def as_weights(values: Any, length: int, is_part: bool = False) -> Floats:
    """The checked weights. Those of a part of the rows may all be zero."""
    weights = as_vector(values, "weights", length)
    if (weights < 0).any():
        row = int(weights.argmin())
        raise ValueError(f"weights has the negative value {weights[row]:g} in row {row}. Use weights >= 0.")
    if not is_part and not weights.any():
        raise ValueError(NO_WEIGHT)
    return weights


def as_row_indices(values: Any, argument: str, n_rows: int) -> Floats:
    """Zero-based row positions, from positions or a boolean mask."""
    array = np.asarray(values)
    if array.dtype.kind == "b":
        check_length(argument, len(array), n_rows)
        return np.flatnonzero(array)
    positions = as_vector(values, argument)
    wrong = (positions != np.round(positions)) | (positions < 0) | (positions >= n_rows)
    if wrong.any():
        raise ValueError(
            f"{argument} holds {positions[wrong][0]:g}, which is out of range: rows are whole numbers "
            f"from 0 to {n_rows - 1}. Indices are zero-based, so subtract 1 from R's."
        )
    return positions.astype(np.intp)


def check_length(argument: str, length: int, expected: int, other: str = "the data") -> None:
    if length != expected:
        raise ValueError(
            f"{argument} has length {length}, but there are {expected} rows in {other}. Give one value a row."
        )


def check_finite(values: Matrix, argument: str, names: Sequence[str] | None = None, allow_nan: bool = False) -> None:
    """Name the first NaN or infinity."""
    if isinstance(values, CodedMatrix):
        for part, span in zip(values.parts, values.spans, strict=True):
            if part.values is not None:
                check_finite(part.values, argument, names and names[span], allow_nan)
        return
    is_dense = isinstance(values, np.ndarray)
    stored = values if is_dense else values.data
    # A sum reads a large matrix faster, and without a mask of its size.
    is_large = stored.size > linalg.BLOCK_ELEMENTS and stored.ndim == 2 and stored.flags.forc
    if (is_large and np.isfinite(linalg.times(stored.T, np.ones(len(stored)))).all()) or np.isfinite(stored).all():
        return
    positions = np.argwhere(np.isinf(stored) if allow_nan else ~np.isfinite(stored))
    if len(positions):
        where = tuple(positions[0])
        value = stored[where]
        if not is_dense:
            where = (values.indices[where[0]], np.searchsorted(values.indptr, where[0], side="right") - 1)
        column = "" if len(where) == 1 else f" of column {names[where[1]]!r}" if names else f" of column {where[1]}"
        what = "a missing value (NaN)" if np.isnan(value) else f"an infinite value ({value})"
        raise ValueError(f"{argument} has {what} in row {where[0]}{column}. Drop the row, or give a finite value.")
