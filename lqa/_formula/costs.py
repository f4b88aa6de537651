"""The charge for a value that a step of a formula has made."""

from typing import Any

import numpy as np

from lqa._data.factors import Factor
from lqa._data.survival import Surv
from lqa._formula.budget import ITEM, LABEL, Budget
from lqa._formula.functions.values import LABEL_LENGTH, ColumnBlock

_NUMBERS = {int, float, bool, np.int64, np.float64, type(None)}


def charge(budget: Budget, value: Any) -> None:
    if isinstance(value, ColumnBlock):
        value = value.values
    if isinstance(value, np.ndarray):
        if value.ndim:
            budget.spend(len(value), value.size / max(len(value), 1))
    elif isinstance(value, Factor):
        budget.spend(value.codes.size)
        # The data may bring a level for each row.
        labels = len(value.levels) + sum(map(len, value.levels)) / LABEL_LENGTH
        budget.spend(max(labels - 2 * budget.rows, 0), price=LABEL)
    elif isinstance(value, Surv):
        budget.spend(len(value), 3)
    elif isinstance(value, str):
        budget.spend(len(value))
    elif isinstance(value, list | dict):
        count, longest = _extent(value)
        # NumPy pads every item of a list to its longest text.
        budget.spend(count, 1 + longest / ITEM, ITEM)
        if isinstance(value, list) and not set(map(type, value)) <= _NUMBERS:
            # Numbers among anything else are read as labels.
            budget.spend(sum(not isinstance(item, str) for item in value), price=LABEL)


def _extent(container: Any) -> tuple[int, int]:
    """The number of items at any depth, and the length of the longest text among them."""
    count, longest, pending = 0, 0, [container]
    while pending:
        items = pending.pop()
        items = items.values() if isinstance(items, dict) else items
        count += len(items)
        if not set(map(type, items)) <= _NUMBERS:
            longest = max([longest, *(len(item) for item in items if isinstance(item, str))])
            count += sum(item.size for item in items if isinstance(item, np.ndarray))
            pending += (item for item in items if isinstance(item, list | dict))
    return count, longest
