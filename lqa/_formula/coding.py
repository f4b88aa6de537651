"""How one variable becomes columns within one term."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from lqa._core.coded import MISSING
from lqa._core.codes import code_type, looked_up
from lqa._core.types import Floats, Ints
from lqa._formula.functions.values import ColumnBlock, plain

# The code of an unseen level that is to give NaN, where a missing value does not.
_UNKNOWN_LEVEL = -2


@dataclass(frozen=True, eq=False)
class Coding:
    """Numbers, a number between knots, indicators of a factor's levels, or its contrasts."""

    label: str
    suffixes: tuple[str, ...]
    column_of_level: Ints | None = None  # -1 for a level without one
    contrasts: Floats | None = None  # level x column
    reference: int = 0  # the level that stands in for an unseen one
    knots: Floats | None = None  # each has a column, and a number is shared between those of its two neighbours
    missing_column: int | None = (
        None  # the column of a missing value, which is the last, or -1 for none. None makes its row NaN
    )
    fill: Floats | None = None  # with a `missing_column`, what stands in for missing numbers
    admits_unseen: bool = False  # an unseen level is no error
    unseen_column: int = -1  # its column, which follows those of the levels, or -1 for none

    @property
    def width(self) -> int:
        return len(self.suffixes)

    @property
    def has_missing_column(self) -> bool:
        return self.missing_column is not None and self.missing_column >= 0

    @property
    def n_apart(self) -> int:
        """The number of last columns that are for unseen levels and for missing values."""
        return (self.unseen_column >= 0) + self.has_missing_column

    def code_of_unseen(self, unseen: str | None) -> int | None:
        """The code that the user's choice gives an unseen level; None if such a level is an error."""
        if unseen == "nan":
            return -1 if self.missing_column is None else _UNKNOWN_LEVEL
        if self.admits_unseen and self.column_of_level is not None:
            return len(self.column_of_level)
        return self.reference if unseen == "reference" else None

    def columns(self, codes: Ints, kind: Any) -> Ints:
        """Each row's column, from its level."""
        assert self.column_of_level is not None
        # The codes of an admitted level, an unknown one and a missing value.
        beyond = [self.unseen_column, MISSING, MISSING if self.missing_column is None else self.missing_column]
        return looked_up(np.append(self.column_of_level, beyond).astype(kind), codes)

    def numbers(self, value: Any) -> Floats:
        if self.contrasts is not None:
            return np.vstack((self.contrasts, np.full(self.width, np.nan)))[value.codes]
        values = self._as_in_training(value, self.suffixes[: self.width - self.has_missing_column])
        if self.fill is None:
            return values
        is_missing = np.isnan(values).any(axis=1, keepdims=True)
        filled = np.where(is_missing, self.fill, values)
        return np.hstack((filled, is_missing)) if self.has_missing_column else filled

    def _as_in_training(self, value: Any, names: tuple[str, ...]) -> Floats:
        if not isinstance(plain(value), np.ndarray) or math.prod(plain(value).shape[1:]) != len(names):
            raise ValueError(f"{self.label} has other columns than in training. Give it the same shape.")
        if isinstance(value, ColumnBlock) and value.names != names and set(value.names) == set(names):
            return value.values[:, [value.names.index(name) for name in names]]
        return plain(value).reshape(len(value), len(names))

    def shares(self, value: Any) -> tuple[Ints, list[Floats]]:
        """Each row's first column, and its shares in that one and the next. A level is wholly in its one column."""
        if self.knots is None:
            return self.columns(value.codes, code_type(self.width)), [np.ones(len(value))]
        knots, x = self.knots, self._as_in_training(value, ("",))[:, 0]
        position = np.interp(x, knots, np.arange(len(knots)))
        position[np.isnan(x)] = MISSING if self.missing_column is None else self.missing_column
        first = np.minimum(position.astype(code_type(self.width)), max(self.width - 2, 0))
        later = position - first
        return first, [1 - later, later][: self.width]


def numeric_suffixes(value: Any) -> tuple[str, ...]:
    """What R appends to a numeric variable's label for each of its columns."""
    width = math.prod(plain(value).shape[1:])
    if width == 1:
        return ("",)
    return value.names if isinstance(value, ColumnBlock) else tuple(str(j + 1) for j in range(width))
