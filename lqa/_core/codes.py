"""Codes in the narrowest type. NumPy widens them to index or count, so that is done in parts."""

from typing import Any

import numpy as np

from lqa._core.parts import PART_ROWS, in_parts, reduce_parts, row_parts
from lqa._core.types import Floats, Ints


def code_type(count: int) -> Any:
    """The type for the codes of so many levels or columns, with room for one more."""
    return np.int8 if count < 127 else np.int16 if count < 32_767 else np.int32


def looked_up(table: Any, codes: Ints) -> Any:
    """The entries table[codes]."""
    if codes.size <= PART_ROWS or codes.ndim != 1:
        return table[codes]
    found = np.empty(len(codes), table.dtype)
    in_parts(lambda rows: table.take(codes[rows].astype(np.intp), out=found[rows], mode="wrap"), len(codes))
    return found


def totals_by_code(codes: Ints, count: int, by_row: Floats | None = None) -> Any:
    """The number of rows with each code from 0 on, or the sum of their values. The code -1 is left out."""

    def of_part(rows: slice) -> Any:
        return np.bincount(codes[rows].astype(np.intp) + 1, None if by_row is None else by_row[rows], count + 1)

    return reduce_parts(of_part, row_parts(len(codes), max(PART_ROWS, count), max(PART_ROWS, count)))[1:]
