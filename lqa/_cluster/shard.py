"""A partition as its worker holds it: encoded, and without its incomplete rows."""

import copy
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lqa._core.parts import Combine
from lqa._core.types import Bools, Floats, Ints
from lqa._data.dataset import Dataset, as_coded
from lqa._data.factors import Factor
from lqa._families.glm_loss import local_sums

if TYPE_CHECKING:
    from lqa._solver.row_sums import LocalSums


class Choice(NamedTuple):
    """The rows of the shards that a dataset has."""

    fold: int | None = None
    is_held_out: bool = False  # those of the fold, or all others
    needs_weight: bool = False  # only the rows of positive weight


class Shard:
    """A task never changes one: it returns a copy that shares its arrays."""

    def __init__(self, start: int, count: int) -> None:
        """The partition has `count` rows, from the position `start` on."""
        self.start, self.count = start, count
        self.data: Dataset | None = None  # None without a complete row
        self.is_kept: Bools | None = None  # None if all are
        self.factors: dict[str, Factor] = {}
        self.columns: dict[str, Any] = {}  # of the frame as they were, for groups or an exposure
        self.notes: Any = None  # for the client
        self.sums: LocalSums | None = None  # of the rows of positive weight, if there are any
        self.fold: Ints = np.zeros(0, dtype=np.int16)

    def __sizeof__(self) -> int:
        """Dask places and spills a shard by its size."""
        arrays = [self.is_kept, self.fold, *(factor.codes for factor in self.factors.values()), *self.columns.values()]
        if self.data is not None:
            rows, x = self.data.rows, self.data.x
            arrays += [rows.y, rows.weights, rows.offset]
            arrays += [array for part in as_coded(x).parts for array in (part.codes, part.values)]
        if self.sums is not None:
            arrays += [self.sums.matrix, self.sums.rates, *self.sums.observed[:-1]]
        return sum({id(array): array.nbytes for array in arrays if array is not None}.values())

    def kept(self, by_given_row: Any) -> Any:
        return by_given_row if self.is_kept is None or by_given_row is None else by_given_row[self.is_kept]

    @property
    def positions(self) -> Ints:
        """The positions of the kept rows in the whole frame."""
        return self.kept(np.arange(self.start, self.start + self.count))

    def packed(self, centre: Floats) -> "Shard":
        """A copy that is ready for the solver's passes."""
        shard = copy.copy(self)
        if self.data is not None and self.data.rows.nobs:
            data = self.data.of_positive_weight()
            shard.sums = local_sums(data.family.mean_model(), as_coded(data.x), centre, data.rows)
        return shard

    def in_folds(self, fold: Ints) -> "Shard":
        shard = copy.copy(self)
        shard.fold = fold.astype(np.int16)
        if self.data is not None and self.sums is not None:
            shard.sums = self.sums.with_folds(self.data.rows.of_positive_weight(shard.fold)[1])
        return shard

    def chosen(self, choice: Choice) -> Ints | None:
        """The rows of `data`; None for all."""
        assert self.data is not None
        rows = self.data.rows
        if choice.fold is None:
            return rows.positive if choice.needs_weight else None
        is_chosen = (self.fold == choice.fold) == choice.is_held_out
        if choice.needs_weight and rows.weights is not None:
            is_chosen &= rows.weights > 0
        return np.flatnonzero(is_chosen)

    def reduce(self, choice: Choice, function: Callable[[Any], Any], combine: Combine, of_rows: bool = False) -> Any:
        """The function's result on the chosen part of the dataset, or only of its rows; None if that is empty."""
        if self.data is None:
            return None
        whole = self.data.rows if of_rows else self.data
        chosen = self.chosen(choice)
        if chosen is None:
            return whole.reduce(function, combine)
        return whole[chosen].reduce(function, combine) if len(chosen) else None

    def ask_sums(self, choice: Choice, question: Callable[["LocalSums"], Any]) -> Any:
        """The answer for the rows that are trained on."""
        if self.sums is None:
            return None
        return question(self.sums if choice.fold is None else self.sums.without(choice.fold))
