"""What a formula or a matrix asks of a kind of term."""

from typing import Any, NamedTuple

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._data.columns import is_missing
from lqa._data.factors import Factor, missing_level_name
from lqa._formula.coding import Coding
from lqa._formula.functions.values import plain


class Variable(NamedTuple):
    """A predictor on the rows in use."""

    name: str
    label: str  # in the model frame
    value: Any
    keeps_missing: bool = False
    copies: Floats | None = None  # how often each row counts, if not all once

    @property
    def is_factor(self) -> bool:
        return isinstance(self.value, Factor)

    @property
    def missing_levels(self) -> tuple[str, ...]:
        """The name of the missing values' level, if they get one."""
        has_missing = self.keeps_missing and is_missing(plain(self.value)).any()
        return (missing_level_name(self.value.levels if self.is_factor else ()),) if has_missing else ()

    @property
    def levels(self) -> tuple[str, ...]:
        return (*self.value.levels, *self.missing_levels)

    def missing_column_in(self, width: int) -> int | None:
        """`Coding.missing_column`, among so many columns."""
        return None if not self.keeps_missing else width - 1 if self.missing_levels else -1

    def known(self) -> tuple[Floats, Floats | None]:
        """The numbers that are not missing in the rows of positive weight, and their copies."""
        values = plain(self.value)
        is_known = ~is_missing(values) if self.copies is None else ~is_missing(values) & (self.copies > 0)
        if not is_known.any():
            raise ValueError(f"{self.name!r} is missing in every row that has weight. Leave it out.")
        return values[is_known], None if self.copies is None else self.copies[is_known]

    def on_rows(self, rows: Ints) -> "Variable":
        value = self.value if self.is_factor else plain(self.value)
        return self._replace(value=value[rows], copies=None if self.copies is None else self.copies[rows])

    def by_levels(self, column_of_level: Ints, **settings: Any) -> Coding:
        """`column_of_level` is for its `levels`."""
        suffixes = tuple(np.array(self.levels, dtype=object)[column_of_level >= 0])
        of_known = column_of_level[: len(self.value.levels)]
        return Coding(self.label, suffixes, of_known, missing_column=self.missing_column_in(len(suffixes)), **settings)


class Request(NamedTuple):
    """A term of a formula."""

    name: str
    variables: tuple[Variable, ...] = ()
    refcat: Any = None
    group: int = 0
    monotone: int = 0
    bins: Any = None  # for knots; a factor is binned before it comes here
    keeps_every_level: bool = False  # if it is fused; λ₁ and λ₂ ask for that
    adjacency: Any = None


class Described(NamedTuple):
    """A run of a matrix's columns."""

    name: str
    labels: tuple[str, ...]
    sizes: list[int]
    is_one_hot: bool  # several indicators, with one in every row
    group: int
    reference: int
    keeps_every_level: bool
    adjacency: Any
