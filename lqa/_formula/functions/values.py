"""The values that a formula's functions pass to each other: constants, lists, floats, factors and blocks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lqa._core.types import Floats
from lqa._data.columns import as_column, as_numbers
from lqa._data.factors import Factor, level_label
from lqa._formula.budget import ITEM, LABEL, spend

# What a function learns in training and reads in prediction. Saved models hold it: see docs/saving.md.
State = dict[str, Any]
# The name of a function's argument in an error. The evaluator puts the variables' names in its place.
IT = "it"
MAX_CONSTANT_LENGTH = 10**6
# A label counts once more for each so many characters.
LABEL_LENGTH = 64


@dataclass(frozen=True)
class ColumnBlock:
    """A matrix whose columns have names."""

    values: Floats
    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "ColumnBlock":
        return ColumnBlock(self.values[rows], self.names)


def plain(value: Any) -> Any:
    return value.values if isinstance(value, ColumnBlock) else value


def length_of(value: Any) -> int | None:
    """The number of rows; None for a single value, a dict or a function."""
    values = value.codes if isinstance(value, Factor) else value
    is_single = isinstance(value, str | Mapping) or callable(value) or getattr(values, "ndim", 1) == 0
    return len(value) if hasattr(value, "__len__") and not is_single else None


def numeric(value: Any) -> Floats:
    """Numbers for arithmetic, with booleans as 0 and 1. A matrix of one column is a vector."""
    values = as_numbers(as_column(plain(value), IT), IT)
    if values.ndim > 2:
        raise ValueError(f"it has {values.ndim} dimensions. Use a vector or a matrix")
    return values


def row_by_row(*operands: Any) -> list[Floats]:
    """The operands transposed, so that a vector meets a matrix row by row."""
    values = [numeric(operand) for operand in operands]
    if any(each.ndim == 2 for each in values):
        length, width = (max(each.shape[axis] for each in values if each.ndim > axis) for axis in (0, 1))
        spend(length, width, ITEM)
    return [each.T for each in values]


def like(template: Any, values: Floats) -> Any:
    """The values with the column names of `template`, if it has any."""
    return (
        ColumnBlock(values.reshape(len(values), len(template.names)), template.names)
        if isinstance(template, ColumnBlock)
        else values
    )


def spend_on_labels(value: Any) -> None:
    if isinstance(value, list | ColumnBlock) or getattr(value, "ndim", 0) > 0:
        spend(len(value), price=LABEL)


def as_factor(value: Any) -> Factor:
    spend_on_labels(value)
    column = as_column([value] if np.isscalar(value) else plain(value), IT, as_levels=True)
    if not isinstance(column, Factor):
        raise ValueError("a matrix cannot be a factor. Take one column of it")
    return replace(column, is_text=False, guessed=False, is_declared=True)


def is_text(value: Any) -> bool:
    if isinstance(value, list):
        return any(isinstance(item, str) for item in value)
    return isinstance(value, str) or (isinstance(value, Factor) and not value.is_boolean)


def labels_of(values: Any) -> tuple[str, ...]:
    """A constant or a vector as text, with "NA" for a missing value."""
    if isinstance(values, Factor):
        spend(values.codes.size, price=LABEL)
        return tuple(np.ravel(values.spread(np.array(values.levels, dtype=object), "NA")))
    values = [values] if np.isscalar(values) else values
    spend_on_labels(values)
    return tuple("NA" if value is None or value != value else level_label(value) for value in values)


def flag(name: str, value: Any) -> bool:
    if isinstance(value, str) or np.ndim(value) or value not in (True, False):
        raise ValueError(f"{name} must be TRUE or FALSE, not {value!r}")
    return bool(value)


def check_size(count: float) -> None:
    if not count <= MAX_CONSTANT_LENGTH:
        raise ValueError(f"it would have {count:g} values, and the limit is {MAX_CONSTANT_LENGTH}")
