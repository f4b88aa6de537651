"""The response of a Cox model."""

import copy
import datetime
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.messages import choose
from lqa._core.types import Bools, Floats
from lqa._data.arrays import as_vector, check_finite
from lqa._data.columns import as_column
from lqa._data.factors import Factor
from lqa._data.precision import snapped, through_float32
from lqa._data.tables import index_of, native_column, warn_of_other_order

_NO_START = -np.finfo(float).max
_ONE_AND_TWO = ("1", "2")
# Times this near are tied, in absolute terms or against their mean: the rule of R's aeqSurv.
_ROUND_OFF = float(np.sqrt(np.finfo(float).eps))
# Where the mean time is below this, the absolute rule would tie times only for their unit.
_SMALL_UNIT = 1e-3
# Where it is above this many times their range, as with timestamps, the relative rule would only for their origin.
_FAR_FROM_ZERO = 10
# The round-off of a few operations on floats.
_LAST_DIGITS = 1e-12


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
    """The largest difference between two times that are the same. The times are sorted."""
    size = float(np.abs(distinct_times).mean())
    extent = min(size, _FAR_FROM_ZERO * (distinct_times[-1] - distinct_times[0]))
    return max(_ROUND_OFF * max(extent, size >= _SMALL_UNIT), _LAST_DIGITS * size)


def with_ties(times: Floats) -> Floats:
    """The starts and stops, with each run of times that differ only by round-off or float32 set to its first."""
    distinct = np.unique(times[times > _NO_START])
    # If R's rule leaves a row without length, R stops. It is then too coarse for these times.
    for tolerance in (_round_off(distinct), _LAST_DIGITS * np.abs(distinct).max()):
        tied = _tied_within(tolerance, times, distinct)
        if (tied[:, 0] < tied[:, 1]).all():
            return tied
    # A row whose length is mere round-off is at risk at just its stop.
    return np.column_stack((np.minimum(tied[:, 0], np.nextafter(tied[:, 1], -np.inf)), tied[:, 1]))


def _float32_twins(distinct: Floats, is_tied: Bools) -> Bools:
    """Which neighbours among the sorted times are one time in two precisions."""
    narrow = through_float32(distinct)
    is_narrow = narrow == distinct
    is_merged = (narrow[:-1] == narrow[1:]) & ~is_tied
    has_narrow = is_narrow[:-1] | is_narrow[1:]
    # If float32 is too coarse to tell the other times apart, two agree only by chance.
    if (is_merged & ~has_narrow).any():
        return np.zeros_like(is_tied)
    return is_merged & (np.round(narrow[1:], 4) != narrow[1:])


def _tied_within(tolerance: float, times: Floats, distinct: Floats) -> Floats:
    is_tied = np.diff(distinct) <= tolerance
    is_tied |= _float32_twins(distinct, is_tied)
    if not is_tied.any():
        return times
    firsts = np.concatenate(([_NO_START], distinct[np.append(True, ~is_tied)]))
    return firsts[np.searchsorted(firsts, times, "right") - 1]


def with_round_off(times: Floats, event_times: Floats) -> Floats:
    """The times, each raised to include an event time from which it differs only by round-off or float32."""
    slack = min(_round_off(event_times), np.diff(event_times).min(initial=np.inf) / 2)
    return snapped(times, event_times) + slack


class Surv:
    """Survival times, as R's ``Surv(time, event)`` or ``Surv(start, stop, event)``.

    It is the response of the `cox` family. Durations are read as days, and so are dates if both the
    start and the stop are dates.

    Parameters
    ----------
    time : array_like
        The time of the event or of censoring. With three arguments it is the start, after which a
        row is at risk.
    time2 : array_like, optional
        With three arguments, the stop, up to and including which a row is at risk. With two, the
        event.
    event : array_like, optional
        True or 1 for an event, and False or 0 for a censored time; or 2 and 1 if its largest value
        is 2. By default every time is an event.
    type : {"right", "counting"}, optional
        Accepted as in R. The number of arguments decides.

    Examples
    --------
    >>> from lqa import Surv
    >>> Surv([5, 3, 8], [1, 1, 0])
    <Surv of 3 rows, 2 events>
    """

    def __init__(self, time: Any, time2: Any = None, event: Any = None, type: str | None = None) -> None:
        if type is not None:
            choose("type of Surv", type, ("right", "counting"))
        self._row_labels = index_of(time)
        start, stop = (time, time2) if time2 is not None and event is not None else (None, time)
        event = time2 if event is None else event
        warn_of_other_order(None, start=start, stop=stop, event=event)
        if (_kind_of_time(native_column(stop)) == "M") != (_kind_of_time(native_column(start)) == "M"):
            raise ValueError("Surv takes dates only as both start and stop. For the time between, subtract them.")
        start, stop = as_days(start), as_vector(as_days(stop), "Surv's time", finite=False)
        check_finite(stop, "Surv's time", allow_nan=True)
        start = np.full(len(stop), _NO_START) if start is None else start
        start = as_vector(start, "Surv's start", len(stop), finite=False)
        if (stop <= start).any():
            row = np.argmax(stop <= start)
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
        is_invalid = (coded != 0) & (coded != 1) & ~np.isnan(coded)
        if is_invalid.any():
            row = is_invalid.argmax()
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
        part._values, part._row_labels = self._values[rows].reshape(-1, 3), None
        return part

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        return self._values.copy()

    def __repr__(self) -> str:
        return f"<Surv of {len(self)} rows, {int(np.nansum(self._values[:, 2]))} events>"
