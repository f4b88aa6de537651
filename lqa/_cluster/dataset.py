"""A dataset whose rows are on the workers. It answers what is a sum over parts, and refuses the rest."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import methodcaller
from typing import TYPE_CHECKING, Any, NamedTuple

from lqa._cluster.partitions import Partitions
from lqa._cluster.shard import Choice, Shard
from lqa._core.distributed import refusal
from lqa._core.matrices import Moments
from lqa._core.parts import Combine, add, combined
from lqa._core.types import Floats
from lqa._data.dataset import Dataset
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules
from lqa._solver.loss import Rule

if TYPE_CHECKING:
    from lqa._solver.packed import RawColumns, RawSums, RowTimes


class Tally(NamedTuple):
    n_rows: int
    nobs: int
    total_weight: float


class _Absent:
    """Whatever reads single rows is refused by name before it gets here. This is the net beneath."""

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name) if name.startswith("_") or name == "nnz" else refusal("This")

    def __array__(self, *args: Any, **keywords: Any) -> Any:
        raise refusal("This")


class AbsentRows(_Absent):
    """The stand-in for `Observations` whose rows are on the workers."""

    n_classes, strata = 1, None
    mean_response = Observations.mean_response

    def __init__(self, shards: Partitions, choice: Choice, tally: Tally, has_offset: bool) -> None:
        self.shards, self.choice, self.tally, self.has_offset = shards, choice, tally, has_offset
        _, self.nobs, self.total_weight = tally
        self.sample_size = self.nobs

    def __len__(self) -> int:
        return self.tally.nobs if self.choice.needs_weight else self.tally.n_rows

    def reduce(self, function: Callable[[Observations], Any], combine: Combine = add) -> Any:
        return self.shards.reduce(methodcaller("reduce", self.choice, function, combine, of_rows=True), combine)


class AbsentMatrix(_Absent):
    """The stand-in for a matrix on the workers, with its measures."""

    def __init__(self, shape: tuple[int, int], size: int, has_codes: list[bool]) -> None:
        self.shape, self.size, self.has_codes = shape, size, has_codes


class RemoteSums(NamedTuple):
    """The `RowSums` of rows on the workers."""

    shards: Partitions
    choice: Choice
    raw: "RawColumns"
    row_times: "RowTimes"

    def _ask(self, combine: Combine, *call: Any) -> Any:
        return self.shards.reduce(methodcaller("ask_sums", self.choice, methodcaller(*call)), combine)

    def sums(self, rule: Rule, raw_b: Floats, with_gram: bool) -> "RawSums":
        # A kernel reuses its array of coefficients.
        return self._ask(add, "sums", rule, raw_b.copy(), with_gram)

    def extent(self, raw_b: Floats) -> tuple[float, float]:
        from lqa._solver.row_sums import widest  # loads numba

        return self._ask(widest, "extent", raw_b)


class Assignment(NamedTuple):
    """`function(shard, entry)` puts a shard into folds, with its entry of `by_partition`."""

    function: Callable[[Shard, Any], Shard]
    by_partition: Sequence[Any]


@dataclass(frozen=True, eq=False)
class Side:
    """The stand-in for the positions of a fold's rows, or of all others."""

    choice: Choice
    tally: Tally
    assignment: Assignment


def _in_family(family: FamilyRules, function: Callable[..., Any], part: Dataset, *args: Any) -> Any:
    """The shards were made before any parameter of the family was estimated."""
    return function(part.with_family(family), *args)


@dataclass(frozen=True, kw_only=True)
class DistributedDataset(Dataset):
    x: Any
    rows: Any
    sums: RemoteSums
    whole_moments: Moments
    partition_sizes: Sequence[int]  # as given
    read_again: Callable[[str], Partitions]  # new shards, which are not held, with one more of the frame's columns
    assignment: Assignment | None = None

    is_distributed = True

    @property
    def shards(self) -> Partitions:
        return self.rows.shards

    def _with(self, choice: Choice, tally: Tally) -> "DistributedDataset":
        rows = AbsentRows(self.shards, choice, tally, self.rows.has_offset)
        return replace(self, rows=rows, sums=self.sums._replace(choice=choice))

    def __getitem__(self, side: Side) -> "DistributedDataset":
        return replace(self._with(side.choice, side.tally), assignment=side.assignment)

    def of_positive_weight(self) -> "DistributedDataset":
        return self._with(self.rows.choice._replace(needs_weight=True), self.rows.tally)

    def reduce(self, function: Callable[[Dataset], Any], combine: Combine = add) -> Any:
        function = partial(_in_family, self.family, function)
        return self.shards.reduce(methodcaller("reduce", self.rows.choice, function, combine), combine)

    def moments(self) -> Moments:
        return self.whole_moments if self.rows.choice.fold is None else super().moments()

    def row_sums(self, centre: Floats) -> RemoteSums:
        return self.sums

    def sum_with_column(self, name: str, function: Callable[[Dataset, Any], Any]) -> Any:
        """The sum of function(rows, their values in this column of the frame). The frame is read again for it."""
        shards, choice, family = self.read_again(name), self.rows.choice, self.family
        if self.assignment is not None:
            shards = shards.mapped(*self.assignment)

        def of_shard(shard: Shard) -> tuple[int, Any]:
            if shard.data is None:
                return 0, None
            data, values, chosen = shard.data, shard.columns[name], shard.chosen(choice)
            if chosen is not None:
                data, values = data[chosen], values.iloc[chosen]
            return len(values), _in_family(family, function, data, values) if len(values) else None

        return combined(add, *(result for _, result in shards.each(of_shard, rows_in=lambda result: result[0])))
