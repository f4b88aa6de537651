"""One view of pandas frames, polars frames and dicts of columns."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.messages import listing


def is_polars(value: Any) -> bool:
    return type(value).__module__.partition(".")[0] == "polars"


def is_table(value: Any) -> bool:
    """Whether `value` has named columns."""
    if isinstance(value, np.ndarray):
        return value.dtype.names is not None
    return isinstance(value, pd.DataFrame | Mapping) or (is_polars(value) and hasattr(type(value), "columns"))


def from_polars(column: Any) -> Any:
    """A polars Series as pandas would hold it, without needing pyarrow."""
    kind = type(column.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list())
    if kind == "Categorical":
        return pd.Categorical(column.to_list())
    return column.to_numpy()


class Table:
    """Named columns. They are read by position, so the index never aligns anything."""

    def __init__(self, data: Any, argument: str = "data") -> None:
        if not is_table(data):
            raise TypeError(
                f"{argument} must be a pandas or polars data frame or a dict of columns, not {type(data).__name__}."
            )
        if type(data).__name__ == "LazyFrame":
            data = data.collect()
        if isinstance(data, np.ndarray):
            data = pd.DataFrame(data)
        if isinstance(data, Mapping) and all(value is None or np.isscalar(value) for value in data.values()):
            data = {key: [value] for key, value in data.items()}  # a record is one row
        keys = list(data if isinstance(data, Mapping) else data.columns)
        self.names = [str(key) for key in keys]
        self._keys = dict(zip(self.names, keys, strict=True))
        if len(self._keys) < len(keys):
            repeated = [name for name, count in Counter(self.names).items() if count > 1]
            raise ValueError(f"{argument} has duplicate column names: {listing(repeated)}. Rename or drop the repeats.")
        self._data = data
        self.index: pd.Index | None = data.index if isinstance(data, pd.DataFrame) else None
        self.n_rows: int | None = None if isinstance(data, Mapping) else len(data)

    def __contains__(self, name: str) -> bool:
        return name in self._keys

    def __getitem__(self, name: str) -> Any:
        return self._data[self._keys[name]]
