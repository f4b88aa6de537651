"""R's one-based indexing of vectors, matrices and frames, and cbind."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lqa._core.messages import listing, suggestion
from lqa._core.types import Ints
from lqa._data.columns import as_column, as_numbers
from lqa._data.factors import Factor
from lqa._data.tables import Table
from lqa._formula.budget import spend
from lqa._formula.functions.values import IT, ColumnBlock, flag, is_text, labels_of, numeric, plain

EVERYTHING = slice(None)


def _positions(index: Any, count: int, names: Sequence[str] = ()) -> Ints:
    """The zero-based positions for names, a mask, positions from 1, or negative positions to leave out."""
    if index is EVERYTHING:
        return np.arange(count)
    if is_text(index) and not names:
        raise ValueError(
            "only a frame's columns can be picked by name. For a factor's codes, write as.integer() around it"
        )
    if is_text(index):
        position = {name: k for k, name in enumerate(names)}
        for name in labels_of(index):
            if name not in position:
                raise ValueError(f"there is no column {name!r}. {suggestion(name, names)}")
        return np.array([position[name] for name in labels_of(index)])
    values = np.ravel(numeric(index))
    if np.isnan(values).any():
        raise ValueError("the index has missing values")
    if isinstance(index, Factor) or np.asarray(index).dtype.kind == "b":
        if len(values) not in (1, count):
            raise ValueError(f"the mask has {len(values)} values for {count} places")
        return np.flatnonzero(np.broadcast_to(values, count))
    values = np.trunc(values)
    if not len(values) or (values == 0).any() or np.abs(values).max() > count or values.min() < 0 < values.max():
        raise ValueError(f"as in R, indices run from 1 to {count}, or are all negative; these are {listing(values)}")
    chosen = np.abs(values).astype(np.intp) - 1
    return chosen if values[0] > 0 else np.setdiff1d(np.arange(count), chosen)


def select(x: Any, *indices: Any, drop: Any = True, as_levels: bool = False) -> Any:
    """The value of x[i], x[i, j], x[[j]] or x$j."""
    is_frame = isinstance(x, Table)
    dimensions = 2 if is_frame else 1 if isinstance(x, Factor | list) else np.ndim(plain(x))
    if is_frame and len(indices) == 1:
        indices = (EVERYTHING, *indices)
    if dimensions == 1 and len(indices) == 2 and isinstance(x, np.ndarray):
        x, dimensions = x[:, None], 2  # a matrix of one column, as from scale(), is held as a vector
    if len(indices) != dimensions or not dimensions:
        raise ValueError(f"it has {dimensions} dimensions, but {len(indices)} indices were given")
    if dimensions == 1:
        chosen = _positions(indices[0], len(x))
        if isinstance(x, list) and any(isinstance(item, list | dict) for item in x):
            spend(len(chosen) * len(str(x)))  # each pick may be a long list
        items = [x[k] for k in chosen] if isinstance(x, list) else x[chosen]
        # A column of indices gives a column, also in a batch of one row.
        is_single = len(chosen) == 1 and not isinstance(indices[0], np.ndarray) and not isinstance(x, Factor)
        return items[0] if is_single else items
    names = x.names if isinstance(x, ColumnBlock | Table) else ()
    columns = _positions(indices[1], len(names) or x.shape[1], names)
    spend((x.n_rows or np.size(x[names[0]])) if is_frame else len(x), len(columns))
    if is_frame and len(columns) == 1:
        result: Any = as_column(x[names[columns[0]]], names[columns[0]], as_levels=as_levels)
    else:
        if is_frame:
            result = np.column_stack([as_numbers(as_column(x[names[j]], names[j]), names[j]) for j in columns])
        else:
            result = plain(x)[:, columns]
        is_vector = len(columns) == 1 and flag("drop", drop)
        result = (
            result[:, 0] if is_vector else ColumnBlock(result, tuple(names[j] for j in columns)) if names else result
        )
    if indices[0] is EVERYTHING:
        return result
    rows = _positions(indices[0], len(result))
    spend(len(rows), len(columns))
    return result[rows]


def cbind(values: Sequence[Any], names: Sequence[str]) -> ColumnBlock:
    """`names` are those of the vectors among `values`, or empty."""
    parts = [as_numbers(value, IT) if isinstance(value, Factor) else numeric(value) for value in values]
    length = max(len(part) if part.ndim else 1 for part in parts)
    labels: list[str] = []
    for name, value, part in zip(names, values, parts, strict=True):
        labels += value.names if isinstance(value, ColumnBlock) else [name] if part.ndim < 2 else [""] * part.shape[1]
    spend(length, len(labels))
    columns = [part if part.ndim else np.full(length, part) for part in parts]
    return ColumnBlock(np.column_stack(columns), tuple(label or str(j + 1) for j, label in enumerate(labels)))
