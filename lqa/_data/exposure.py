"""What rates are stated against."""

from typing import Any

import numpy as np

from lqa._core.types import Floats
from lqa._data.arrays import as_vector
from lqa._families.observations import Observations


def exposure_of(rows: Observations, link: str, given: Any) -> Floats:
    """Each row's exposure; 0 where the weight is 0. The default is the weight, times exp(offset) with a log link."""
    if given is None:
        with np.errstate(over="ignore"):
            is_rate = rows.offset is not None and link == "log"
            given = rows.w * np.exp(np.where(rows.w > 0, rows.offset, 0)) if is_rate else rows.w  # type: ignore[arg-type]
    values = as_vector(given, "exposure", len(rows))
    if (values < 0).any():
        raise ValueError(f"exposure has the negative value {values.min():g}. Use values >= 0.")
    return values * (rows.w > 0)
