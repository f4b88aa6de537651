"""Numeric columns that a fit may be asked about later, as they were when it was made."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lqa._core.types import Floats
from lqa._data.arrays import as_vector
from lqa._data.tables import Table


def _is_copied_on_write() -> bool:
    return int(pd.__version__.partition(".")[0]) >= 3 or pd.get_option("mode.copy_on_write") is True


def _checksum(values: Any) -> int:
    """It weighs the two halves differently, so that it also sees most reorderings."""
    bits = np.asarray(values).view(f"u{values.dtype.itemsize}")
    return int(bits.sum(dtype=np.uint64)) + int(bits[: len(bits) // 2].sum(dtype=np.uint64))


class KeptColumn(NamedTuple):
    """It shares the caller's memory if pandas would copy that before any change to the frame."""

    values: Any
    checksum: int | None = None  # of shared memory, which an array behind the frame can still reach

    @classmethod
    def of(cls, values: Any, name: str) -> "KeptColumn":
        dtype = getattr(values, "dtype", None)
        if not isinstance(dtype, np.dtype) or dtype.itemsize > 8:
            return cls(as_vector(values, name, finite=False))
        if isinstance(values, pd.Series) and _is_copied_on_write():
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
            columns[name] = KeptColumn.of(values, name)
    return columns
