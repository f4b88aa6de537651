"""Numbers that are the same but for having been held as float32."""

import numpy as np

from lqa._core.types import Floats


def through_float32(values: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return values.astype(np.float32).astype(float)


def snapped(values: Floats, marks: Floats) -> Floats:
    """The values, each replaced by the one of the sorted `marks` that it is in the other precision.

    Whole numbers stay, since a large one is another's float32 only by chance. A mark of few decimals, like 0.5,
    was never rounded, so the values around it stay too.
    """
    if not len(marks):
        return values
    above = np.searchsorted(marks, values)
    result, narrow_values, narrow_marks = values, through_float32(values), through_float32(marks)
    with np.errstate(all="ignore"):
        may_be_rounded = (values != np.round(values)) & (marks[above.clip(0, len(marks) - 1)] != values)
        has_many_decimals = np.round(marks, 4) != marks
    for near in (np.maximum(above - 1, 0), np.minimum(above, len(marks) - 1)):
        is_same = may_be_rounded & (narrow_marks[near] == values)
        is_same |= has_many_decimals[near] & (narrow_values == marks[near]) & (narrow_values != values)
        result = np.where(is_same, marks[near], result)
    return result
