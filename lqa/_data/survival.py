"""The response of a Cox model."""

import copy
import datetime
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.messages import choose
from lqa._core.types import Floats
from lqa._data.arrays import as_vector, check_finite
from lqa._data.columns import as_column
from lqa._data.factors import Factor
from lqa._data.precision import snapped, through_float32
from lqa._data.tables import native_column

_NO_START = -np.finfo(float).max
_ONE_AND_TWO = ("1", "2")
# Times this near are tied, in absolute terms or against their mean: the rule of R's aeqSurv.
_ROUND_OFF = float(np.sqrt(np.finfo(float).eps))
# Where the mean time is below this, the absolute rule would tie times only for their unit.
_SMALL_UNIT = 1e-3


def _kind_of_time(values: Any) -> str:
    """NumPy's "m" for durations and "M" for dates; anything else for the rest."""
    kind = getattr(getattr(values, "dtype", None), "kind", "O" if isinstance(values, list | tuple) else "")
    if kind != "O":
        return kind
    inferred = pd.api.types.infer_dtype(values)
    return "m" if inferred.startswith("timedelta") else "M" if inferred.startswith("date") else "O"


def as_days(values: Any) -> Any:
    """Durations as days, and dates as days since 1970. Anything else stays as it is."""
    column = native_column([values] if isinstance(values, datetime.timedelta | np.timedelta64) else values)
    kind = _kind_of_time(column)
    if kind not in ("m", "M"):
        return values
    series = pd.Series(column)
    spans = pd.to_timedelta(series) if kind == "m" else pd.to_datetime(series, utc=True) - pd.Timestamp(0, tz="UTC")
    return spans.dt.total_seconds().to_numpy(dtype=float, na_value=np.nan) / 86_400


def _round_off(distinct_times: Floats) -> float:
    """The largest gap between two times that are the same."""
    size = float(np.abs(distinct_times).mean())
    return _ROUND_OFF * (size if size < _SMALL_UNIT else max(size, 1.0))


def with_ties(times: Floats) -> Floats:
    """Rows x (start, stop), with each run of times that differ only by round-off or float32 set to its first."""
    distinct = np.unique(times[times > _NO_START])
    is_tied = np.diff(distinct) <= _round_off(distinct)
    for one, other in ((distinct[:-1], distinct[1:]), (distinct[1:], distinct[:-1])):
        is_tied |= (through_float32(one) == other) & (other != np.round(other))
    if not is_tied.any():
        return times
    firsts = np.concatenate(([_NO_START], distinct[np.append(True, ~is_tied)]))
    tied = firsts[np.searchsorted(firsts, times, "right") - 1]
    # A row whose start and stop have become one is at risk at just that time.
    tied[:, 0] = np.minimum(tied[:, 0], np.nextafter(tied[:, 1], -np.inf))
    return tied


def with_round_off(times: Floats, event_times: Floats) -> Floats:
    """Raised so that each includes an event time from which it differs only by round-off or float32."""
    slack = min(_round_off(event_times), np.diff(event_times).min(initial=np.inf) / 2)
    return snapped(times, event_times) + slack


class Surv:
    """Survival times, as R's `Surv(time, event)` or `Surv(start, stop, event)`.

    `event` is True, or 1, for an event and False, or 0, for a censored time; or 2 and 1 if its largest
    value is 2. Without it every time is an event. A row is at risk after `start`, up to and including `stop`.
    Durations are read as days, and so are dates if both `start` and `stop` are dates.
    """

    def __init__(self, time: Any, time2: Any = None, event: Any = None, type: str | None = None) -> None:
        if type is not None:
            choose("type of Surv", type, ("right", "counting"))
        start, stop = (time, time2) if time2 is not None and event is not None else (None, time)
        event = time2 if event is None else event
        if (_kind_of_time(native_column(stop)) == "M") != (_kind_of_time(native_column(start)) == "M"):
            raise ValueError("Surv takes dates only as both start and stop. For the time between, subtract them.")
        start, stop = as_days(start), as_vector(as_days(stop), "Surv's time", finite=False)
        check_finite(stop, "Surv's time", allow_nan=True)
        start = (
            np.full(len(stop), _NO_START)
            if start is None
            else as_vector(start, "Surv's start", len(stop), finite=False)
        )
        for row in np.flatnonzero(stop <= start)[:1]:
            raise ValueError(
                f"Row {row} stops at {stop[row]:g}, which is not after its start at {start[row]:g}. "
                "Mend or drop such rows."
            )
        status = np.ones(len(stop)) if event is None else as_vector(event, "Surv's event", len(stop), finite=False)
        self._levels = _ONE_AND_TWO if np.nanmax(status, initial=0) == 2 else None
        coded = status - bool(self._levels)
        # The number 1 alone may be 0/1's event, or 1/2's censoring.
        is_number = event is not None and not isinstance(as_column(event, "Surv's event"), Factor)
        self._is_open = is_number and not (status == 0).any() and self._levels is None
        for row in np.flatnonzero((coded != 0) & (coded != 1) & ~np.isnan(coded))[:1]:
            raise ValueError(
                f"The status must be 0/1, 1/2 or False/True, but it runs from {np.nanmin(status):g} to "
                f"{np.nanmax(status):g}, and row {row} is {status[row]:g}. Say what an event is, as in status == 2."
            )
        self._values = np.column_stack((np.maximum(start, _NO_START), stop, coded))

    def _events(self, training_levels: tuple[str, ...] | None) -> Floats:
        return self._values[:, 2] - (self._is_open and training_levels == _ONE_AND_TWO)

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, rows: Any) -> "Surv":
        part = copy.copy(self)
        part._values = self._values[rows].reshape(-1, 3)
        return part

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        return self._values.copy()

    def __repr__(self) -> str:
        return f"<Surv of {len(self)} rows, {int(np.nansum(self._values[:, 2]))} events>"
