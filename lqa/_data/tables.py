"""One view of data frames, dicts of columns and records. narwhals recognizes the frames that are not pandas'."""

import copy
import itertools
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.distributed import DistributedFrame, is_dask_frame, refuse_distributed
from lqa._core.messages import DataWarning, listing, suggestion, warn
from lqa._core.types import Ints
from lqa._data.dask_frames import collected
from lqa._data.from_formulaic import unwrapped

# Types from these packages are read directly, which spares importing narwhals.
_NATIVE_PACKAGES = ("builtins", "numpy", "scipy", "pandas", "lqa")
_SEPARATORS = ";\t|,"


def _foreign(value: Any) -> Any:
    """narwhals' view of another library's frame or series; else None."""
    if type(value).__module__.partition(".")[0] in _NATIVE_PACKAGES or isinstance(value, pd.DataFrame | pd.Series):
        return None
    import narwhals as nw

    if hasattr(value, "to_struct_array") and not nw.dependencies.is_pyarrow_table(value):
        value = nw.dependencies.get_pyarrow().table(value)  # a record batch
    elif hasattr(value, "buffers") and hasattr(value, "null_count"):
        value = nw.dependencies.get_pyarrow().chunked_array([value])
    view = nw.from_native(value, pass_through=True, allow_series=True)
    return view if isinstance(view, nw.DataFrame | nw.LazyFrame | nw.Series) else None


def _as_mapping(value: Any) -> Any:
    """A named tuple, a row of a structured array or a list of records as a dict; anything else as it is."""
    if isinstance(value, tuple) and hasattr(value, "_asdict") and type(value).__module__.partition(".")[0] != "lqa":
        return value._asdict()
    if isinstance(value, np.ndarray | np.void) and value.dtype.names is not None:
        return {name: value[name] for name in value.dtype.names}
    if isinstance(value, list) and value and all(isinstance(record, Mapping) for record in value):
        keys = dict.fromkeys(key for record in value for key in record)
        return {key: [record.get(key) for record in value] for key in keys}
    return value


def is_table(value: Any) -> bool:
    """Whether `value` has named columns."""
    value = unwrapped(value)
    if type(value) is np.ndarray:
        return value.dtype.names is not None
    if isinstance(value, DistributedFrame) or is_dask_frame(value):
        return True
    return isinstance(_as_mapping(value), pd.DataFrame | Mapping) or hasattr(_foreign(value), "collect_schema")


def is_copied_on_write() -> bool:
    """Whether pandas copies a frame's memory before it changes what another frame shares."""
    return int(pd.__version__.partition(".")[0]) >= 3 or pd.get_option("mode.copy_on_write") is True


def in_native_order(values: Any) -> Any:
    """pandas cannot work on big-endian arrays, which FITS and HDF5 files give."""
    dtype = getattr(values, "dtype", None)
    return values.astype(dtype.newbyteorder("=")) if isinstance(dtype, np.dtype) and not dtype.isnative else values


def native_column(values: Any) -> Any:
    """Another library's series as pandas would hold it; anything else as it is."""
    if type(values).__module__.startswith("dask") and getattr(values, "ndim", None) == 1:
        return collected(values.to_frame()).iloc[:, 0].rename(values.name)
    series = None if is_dask_frame(values) else _foreign(values)
    if series is None or hasattr(series, "collect_schema"):
        return values
    import narwhals as nw

    if series.implementation.is_pandas():
        return series.to_native()
    if series.implementation.is_pyarrow():
        column = series.to_native().to_pandas(integer_object_nulls=True)
    elif series.dtype == nw.Enum:
        column = pd.Categorical(series.to_list(), list(series.dtype.categories))
    elif series.dtype == nw.Categorical:
        column = pd.Categorical(series.to_list())
    elif (series.dtype.is_integer() and series.null_count()) or getattr(series.dtype, "time_zone", None):
        column = np.array(series.to_list(), dtype=object)
    else:
        column = series.to_numpy()
        if column.ndim > 1:
            return column
    return pd.Series(column, name=series.name or None, copy=False)


def index_of(values: Any) -> pd.Index | None:
    """A `Surv` remembers that of its times."""
    values = unwrapped(values)
    return values.index if isinstance(values, pd.Series | pd.DataFrame) else getattr(values, "_row_labels", None)


def warn_of_other_order(index: pd.Index | None, /, **by_row: Any) -> None:
    """Where pandas would pair values with rows by their labels, and so otherwise than we do.

    Without an `index` of the rows, that of the first values that have one serves.
    """
    for argument, values in by_row.items():
        labels = index_of(values)
        index = labels if index is None else index
        if labels is None or index is None or len(labels) != len(index) or labels.nlevels != index.nlevels:
            continue
        if not labels.equals(index) and labels.isin(index).all() and index.isin(labels).all():
            warn(
                f"{argument} has the labels of the rows in another order, and is paired with them by position. Sort "
                "the Series as the rows are, with .loc[]; or take its .to_numpy() if the positions are right.",
                DataWarning,
            )


class Table:
    """Named columns. They are read by position, so the index never aligns anything."""

    def __init__(self, data: Any, argument: str = "data") -> None:
        if not is_table(data):
            raise TypeError(f"{argument} must be a data frame or a dict of columns, not {type(data).__name__}.")
        refuse_distributed(f"This use of {argument}", data)
        data = _as_mapping(unwrapped(data))
        self.index: pd.Index | None = data.index if isinstance(data, pd.DataFrame) else None
        if isinstance(data, Mapping):
            if all(map(pd.api.types.is_scalar, data.values())):
                data = {key: [value] for key, value in data.items()}  # a record is one row
            keys = list(data)
            warn_of_other_order(None, **{f"The column {key!r}": column for key, column in data.items()})
        else:
            if is_dask_frame(data):
                data = collected(data)
            elif not isinstance(data, pd.DataFrame):
                data = _foreign(data)
                data = data.collect() if hasattr(type(data), "collect") else data
            keys = data.columns.tolist() if isinstance(data, pd.DataFrame) else list(data.columns)
        self.names = [str(key) for key in keys]
        self._keys = dict(zip(self.names, keys, strict=True))
        if len(self._keys) < len(keys):
            repeated = [name for name, count in Counter(self.names).items() if count > 1]
            raise ValueError(f"{argument} has duplicate column names: {listing(repeated)}. Rename or drop the repeats.")
        self._data = data
        self.n_rows: int | None = None if isinstance(data, Mapping) else len(data)

    def __contains__(self, name: str) -> bool:
        return name in self._keys

    def __getitem__(self, name: str) -> Any:
        return in_native_order(native_column(self._data[self._keys[name]]))

    def hint_for(self, absent: str) -> str:
        """What an error says of a column that is not there."""
        return self._separator_hint(absent) or suggestion(absent, self.names)

    def _separator_hint(self, absent: str) -> str:
        for header, separator in itertools.product(self.names, _SEPARATORS):
            if separator in header and absent in (name.strip(" \"'") for name in header.split(separator)):
                return f"The header {header[:80]!r} has it, so read the file with sep={separator!r}."
        return ""

    def refuse_without(self, names: Iterable[str]) -> None:
        """Refuse new rows that lack one of these columns."""
        if absent := [name for name in names if name not in self]:
            hint = self._separator_hint(absent[0]) or f"They have {listing(self.names)}."
            raise ValueError(f"The new data lack the columns {listing(absent)}. {hint}")

    def copy(self) -> Any:
        """The data, in memory, and safe from changes to the caller's frame."""
        data = self._data
        if isinstance(data, pd.DataFrame):
            return data.copy(deep=not is_copied_on_write())
        if isinstance(data, Mapping):
            return {key: copy.copy(column) for key, column in data.items()}
        return data.select(data.columns)

    @property
    def count(self) -> int:
        """The number of rows. The columns of a dict must agree on it."""
        if self.n_rows is not None:
            return self.n_rows
        lengths = {len(column) for column in self._data.values() if not pd.api.types.is_scalar(column)}
        if len(lengths) != 1:
            raise ValueError(
                f"The columns must have one length, not {sorted(lengths)}. Give each a value for every row."
            )
        return lengths.pop()

    def take(self, rows: Ints | None) -> Any:
        """A copy of these rows or of all, as the kind of table that was given."""
        data, rows = self._data, np.arange(self.count) if rows is None else rows
        if isinstance(data, Mapping):
            return {key: _taken(column, rows) for key, column in data.items()}
        return data.take(rows).copy() if isinstance(data, pd.DataFrame) else data[rows.tolist()].to_native()

    def plain_numbers(self) -> list[Any]:
        """The array of each column of a pandas frame that holds NumPy's integers or floats; None for all others."""
        data = self._data
        if not isinstance(data, pd.DataFrame):
            return [None] * len(self.names)
        arrays = _arrays_of(data)
        return [array if type(array) is np.ndarray and array.dtype.kind in "iuf" else None for array in arrays]


def _taken(column: Any, rows: Ints) -> Any:
    if pd.api.types.is_scalar(column):
        return column
    column = native_column(column)
    if isinstance(column, list | tuple | range):
        return [column[row] for row in rows.tolist()]
    return column.iloc[rows] if isinstance(column, pd.Series | pd.DataFrame) else column[rows]


def _arrays_of(frame: pd.DataFrame) -> list[Any]:
    """The columns, from pandas' internals while they last: a Series for each takes ten times as long as a wide fit."""
    try:
        manager = frame._mgr
        blocks, places = [block.values for block in manager.blocks], (manager.blknos.tolist(), manager.blklocs.tolist())
    except AttributeError:
        return [frame.iloc[:, position].values for position in range(frame.shape[1])]
    return [blocks[k][row] if type(blocks[k]) is np.ndarray else None for k, row in zip(*places, strict=True)]
