"""Whether a ModelMatrix was edited after formulaic built it. It keeps no record, but its frame is usually at hand."""

from types import FrameType
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.matrices import column_moments, incomplete_rows
from lqa._core.messages import caller, muted
from lqa._core.types import Bools, Matrix
from lqa._data.arrays import as_matrix
from lqa._data.tables import Table
from lqa._formula.objects.encoder import SpecEncoder
from lqa._formula.objects.matrix import without_column


def edited_columns(given: Any, encoder: SpecEncoder) -> tuple[str, ...]:
    """The columns that the spec does not make of their frame. There are none if no caller has that in a variable."""
    x, _, index = as_matrix(given, "x")
    x, edited = without_column(x, encoder.left_out), np.zeros(0, dtype=np.intp)
    for frame in _callers_frames():
        again = _built_again(encoder, frame, index, x.shape[0])
        if again is None:
            continue
        is_same, is_rescaled = _compared(x, again)
        if is_same.all():
            return ()
        if is_rescaled.any():
            edited = np.flatnonzero(~is_same)
    return tuple(encoder.slopes[column] for column in edited)


def _callers_frames() -> list[pd.DataFrame]:
    """The data frames in the callers' variables, the nearest caller's first."""
    found: dict[int, pd.DataFrame] = {}
    call: FrameType | None = caller()[0]
    while call is not None:
        variables = (*call.f_locals.values(), *call.f_globals.values())
        found |= {id(value): value for value in variables if type(value) is pd.DataFrame}
        call = call.f_back
    return list(found.values())


def _built_again(encoder: SpecEncoder, frame: pd.DataFrame, index: pd.Index | None, n_rows: int) -> Matrix | None:
    """The matrix that the spec makes of the frame; None if the frame cannot have been the source."""
    if not set(encoder.columns) <= set(frame.columns) or len(frame) < n_rows:
        return None
    try:
        with muted():
            table = Table(frame)
            if encoder.is_encoded(table):
                return None
            x = encoder.encode(table, None, None).x
    except ValueError:
        return None
    rows = np.flatnonzero(~incomplete_rows(x))
    if index is not None:
        rows = rows[frame.index[rows].isin(index)]
    return x[rows] if len(rows) == n_rows else None


def _compared(x: Matrix, again: Matrix) -> tuple[Bools, Bools]:
    """Which columns are the same, and which vary and are so but for their scale, as those of other rows are not."""
    (mean, squares), (_, other_squares) = column_moments(x, None), column_moments(again, None)
    shift, apart = column_moments(x - again, None)
    size = squares + x.shape[0] * mean**2
    is_same = apart + x.shape[0] * shift**2 <= 1e-12 * size  # float32 is no edit
    covariance = (squares + other_squares - apart) / 2
    return is_same, (squares * other_squares > 0) & (covariance**2 > (1 - 1e-6) * squares * other_squares)
