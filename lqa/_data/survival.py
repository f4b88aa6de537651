"""The response of a Cox model."""

import copy
from typing import Any

import numpy as np

from lqa._core.messages import choose
from lqa._core.types import Floats
from lqa._data.arrays import as_vector, check_finite

_NO_START = -np.finfo(float).max


class Surv:
    """Survival times, as R's `Surv(time, event)` or `Surv(start, stop, event)`.

    `event` is True, or 1, for an event and False, or 0, for a censored time; or 2 and 1 if its largest
    value is 2. Without it every time is an event. A row is at risk after `start`, up to and including `stop`.
    """

    def __init__(self, time: Any, time2: Any = None, event: Any = None, type: str | None = None) -> None:
        if type is not None:
            choose("type of Surv", type, ("right", "counting"))
        start, stop = (time, time2) if time2 is not None and event is not None else (None, time)
        event = time2 if event is None else event
        stop = as_vector(stop, "Surv's time", finite=False)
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
        coded = status - (np.nanmax(status, initial=0) == 2)
        for row in np.flatnonzero((coded != 0) & (coded != 1) & ~np.isnan(coded))[:1]:
            raise ValueError(
                f"The status must be 0/1, 1/2 or False/True, but it runs from {np.nanmin(status):g} to "
                f"{np.nanmax(status):g}, and row {row} is {status[row]:g}. Say what an event is, as in status == 2."
            )
        self._values = np.column_stack((np.maximum(start, _NO_START), stop, coded))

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
