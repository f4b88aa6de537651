"""Which of the given rows a formula keeps."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from lqa._core.messages import choose, listing
from lqa._core.types import Bools, Floats, Ints
from lqa._data.arrays import as_row_indices, as_vector
from lqa._data.columns import as_column, as_numbers
from lqa._data.dataset import Dropped
from lqa._data.factors import Factor
from lqa._data.layout import named_column
from lqa._data.tables import Table

_NA_ACTIONS = ("omit", "exclude", "fail")


class FixedEffects(Protocol):
    """Terms whose effects are known, so that a fit has them in its offset."""

    @property
    def columns(self) -> Sequence[str]:
        """The columns of the data that they read."""

    def effects(self, table: Table, unseen: str | None, rows: Ints | None = None) -> dict[str, Floats]:
        """Each term's effect, on all rows or on some."""


class RowArguments(NamedTuple):
    weights: Any = None
    offset: Any = None
    subset: Any = None
    na_action: str = "omit"
    fixed: FixedEffects | None = None


class KeptRows:
    """Rows are dropped by position, so any index is safe."""

    def __init__(self, table: Table | None, n_given: int, index: pd.Index | None = None) -> None:
        self.table, self.n_given = table, n_given
        self._given_index = index if table is None else table.index
        self.kept: Ints | None = None
        self.dropped = Dropped()
        self.factors: dict[str, Factor] = {}  # the predictors that are factors, on the kept rows

    @property
    def index(self) -> pd.Index | None:
        if self._given_index is not None:
            return self.take(self._given_index)
        return None if self.kept is None else pd.Index(self.kept)

    def take(self, values: Any) -> Any:
        return values if self.kept is None else values[self.kept]

    def per_row(self, values: Any, argument: str) -> Floats | None:
        """An argument given as an array or a column name, on the kept rows. It may be the caller's memory."""
        if values is None:
            return None
        values = named_column(values, self.table, argument)
        return self.take(as_vector(values, argument, self.n_given, finite=False, copy=False))

    def keep_complete(self, missing: Iterable[tuple[str, Bools]], subset: Any, na_action: str) -> None:
        """`missing` has each variable's label, and the rows in which it is missing."""
        action = as_na_action(na_action)
        chosen = None if subset is None else self._subset_rows(named_column(subset, self.table, "subset"))
        if chosen is not None and not len(chosen):
            raise ValueError("subset leaves no rows. Check its condition.")
        masks = {label: mask if chosen is None else mask[chosen] for label, mask in missing if mask.any()}
        incomplete = np.any(list(masks.values()), axis=0)
        if not incomplete.any():
            self.kept = chosen
            return
        self.kept = np.flatnonzero(~incomplete) if chosen is None else chosen[~incomplete]
        counts = {label: mask.sum() for label, mask in masks.items()}
        self.dropped = dropped_rows(counts, int(incomplete.sum()), len(self.kept), action)
        if action.endswith("exclude"):
            index = pd.RangeIndex(self.n_given) if self._given_index is None else self._given_index
            with_them = index if chosen is None else index[chosen]
            self.dropped = Dropped(*self.dropped[:2], with_them, np.flatnonzero(~incomplete))

    def _subset_rows(self, subset: Any) -> Ints:
        column = as_column(subset, "subset")
        if isinstance(column, Factor):
            column = as_numbers(column, "subset") == 1
        elif len(column) == self.n_given > 2 and np.isin(column, (0, 1)).all():
            raise ValueError("subset holds only 0 and 1, which would be read as row numbers. Make it boolean.")
        return as_row_indices(column, "subset", self.n_given)


def as_na_action(na_action: Any) -> str:
    return choose("na_action", na_action, [*_NA_ACTIONS, *(f"na_{name}" for name in _NA_ACTIONS)])


def dropped_rows(n_missing: Mapping[str, int], n_dropped: int, n_kept: int, action: str) -> Dropped:
    """`n_missing` counts each variable's missing values."""
    culprits = tuple(sorted((label for label in n_missing if n_missing[label]), key=lambda label: -n_missing[label]))
    if n_dropped and action.endswith("fail"):
        raise ValueError(f"There are missing values in {listing(culprits)}. Fill them in, or use na_action='omit'.")
    if not n_kept:
        raise ValueError(f"No rows are left: each has a missing value in {listing(culprits)}. Leave them out.")
    return Dropped(n_dropped, culprits)
