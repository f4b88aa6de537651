"""The values that a formula's functions pass to each other: constants, lists, floats, factors and blocks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lqa._core.types import Floats
from lqa._data.columns import as_column, as_numbers
from lqa._data.factors import Factor, level_label

# What a function learns in training and reads in prediction. Saved models hold it: see docs/saving.md.
State = dict[str, Any]
# The name of a function's argument in an error. The evaluator puts the variables' names in its place.
IT = "it"
MAX_CONSTANT_LENGTH = 10**6


@dataclass(frozen=True)
class Block:
    """A matrix whose columns have names."""

    values: Floats
    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "Block":
        return Block(self.values[rows], self.names)


def plain(value: Any) -> Any:
    return value.values if isinstance(value, Block) else value


def numeric(value: Any) -> Floats:
    """Numbers for arithmetic, with booleans as 0 and 1."""
    return value.values if isinstance(value, Block) else as_numbers(as_column(value, IT), IT)


def like(template: Any, values: Floats) -> Any:
    """With the column names of `template`, if it has any."""
    return Block(values, template.names) if isinstance(template, Block) else values


def as_factor(value: Any) -> Factor:
    column = as_column([value] if np.isscalar(value) else plain(value), IT, as_levels=True)
    if not isinstance(column, Factor):
        raise ValueError("a matrix cannot be a factor. Take one column of it")
    return replace(column, is_text=False, guessed=False)


def is_text(value: Any) -> bool:
    if isinstance(value, list):
        return any(isinstance(item, str) for item in value)
    return isinstance(value, str) or (isinstance(value, Factor) and not value.is_boolean)


def labels_of(values: Any) -> tuple[str, ...]:
    """A constant or a vector as text, with "NA" for a missing value."""
    if isinstance(values, Factor):
        return tuple(np.ravel(values.spread(np.array(values.levels, dtype=object), "NA")))
    values = [values] if np.isscalar(values) else values
    return tuple("NA" if value is None or value != value else level_label(value) for value in values)


def flag(name: str, value: Any) -> bool:
    if isinstance(value, str) or np.ndim(value) or value not in (True, False):
        raise ValueError(f"{name} must be TRUE or FALSE, not {value!r}")
    return bool(value)


def check_size(count: float) -> None:
    if not count <= MAX_CONSTANT_LENGTH:
        raise ValueError(f"it would have {count:g} values, and the limit is {MAX_CONSTANT_LENGTH}")
