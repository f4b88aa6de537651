"""Numeric columns that a fit may be asked about later, as they were when it was made."""

import zlib
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lqa._core.messages import suggestion
from lqa._core.parts import row_parts
from lqa._core.types import Floats
from lqa._data.arrays import as_vector
from lqa._data.tables import Table, is_copied_on_write

# So many numbers in all are simply copied.
_FEW_NUMBERS = 1 << 20


def _checksum(values: Any) -> int:
    array, checksum = np.asarray(values), 0
    for part in row_parts(len(array)):
        checksum = zlib.crc32(np.ascontiguousarray(array[part]), checksum)  # type: ignore[arg-type]
    return checksum


class KeptColumn(NamedTuple):
    """A column that shares the caller's memory if pandas would copy that before any change to the frame."""

    values: Any
    checksum: int | None = None  # of shared memory, which an array behind the frame can still reach

    @classmethod
    def of(cls, values: Any, name: str, may_share: bool) -> "KeptColumn":
        dtype = getattr(values, "dtype", None)
        if not isinstance(dtype, np.dtype) or dtype.itemsize > 8:
            return cls(as_vector(values, name, finite=False))
        if may_share and isinstance(values, pd.Series) and is_copied_on_write():
            return cls(values, _checksum(values))
        return cls(np.array(values))

    def read(self, name: str) -> Floats:
        if self.checksum is not None and _checksum(self.values) != self.checksum:
            raise ValueError(f"The array behind the column {name!r} has changed since the fit. Pass its old values.")
        return as_vector(self.values, name, finite=False)


def numeric_columns(table: Table, n_rows: int) -> dict[str, KeptColumn]:
    columns = {}
    for name in table.names:
        values = table[name]
        kind = getattr(getattr(values, "dtype", None), "kind", None) or np.asarray(values).dtype.kind
        if kind in "iuf" and np.shape(values) == (n_rows,):
            columns[name] = values
    return {name: KeptColumn.of(values, name, n_rows * len(columns) > _FEW_NUMBERS) for name, values in columns.items()}


def check_exposure_column(name: str, numeric: Collection[str]) -> None:
    if name not in numeric:
        raise ValueError(f"exposure={name!r} is not a numeric column of the data. {suggestion(name, numeric)}")
