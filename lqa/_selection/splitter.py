"""From a way of drawing folds, or from the user's folds, to checked splits, wherever the rows are."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from lqa._cluster.dataset import DistributedDataset
from lqa._core.types import Ints
from lqa._data.dataset import Dataset
from lqa._data.given import Given
from lqa._selection.distributed_folds import DistributedSplitter
from lqa._selection.folds import Factors, FoldRows, Sampling, Split
from lqa._selection.memory_folds import MemorySplitter


class Splitter(Protocol):
    """A splitter turns folds into checked splits. Its arguments and held-out rows count the rows as they were given.

    Every split has rows of positive weight on both sides, every class among its training rows, and each group on one
    side only. Otherwise a ValueError names the fold k as `name_of(k)`. What a splitter cannot do, it refuses.
    """

    given: Given

    def drawn(self, sampling: Sampling, name_of: Callable[[int], str]) -> tuple[list[Split], Sequence[Ints]]:
        """Random splits, and the held-out rows of each."""

    def read(self, cv_folds: Any) -> list[FoldRows]:
        """The rows of each fold, from the user's `cv_folds` in any of its forms."""

    def listed(self, pairs: Sequence[FoldRows], name_of: Callable[[int], str], argument: str) -> list[Split]:
        """The splits of these folds, which the user gave as `argument`."""


def splitter_for(
    data: Dataset, find_given: Callable[[], Given], factors: Factors, fold_groups: Any, offers_stratify: bool = False
) -> Splitter:
    """Only rows in memory need `find_given`, and only they can follow the advice to stratify."""
    if isinstance(data, DistributedDataset):
        return DistributedSplitter(data, factors, fold_groups)
    return MemorySplitter(data, find_given(), factors, fold_groups, offers_stratify)


def refuse_unpenalized_losses(splits: Sequence[Split], is_unpenalized: Callable[[str, str], bool]) -> None:
    """A level that a fold takes away must be penalized. `is_unpenalized` takes a factor and a level."""
    for split in splits:
        for label, level in split.lost:
            if is_unpenalized(label, level):
                raise ValueError(
                    f"{split.name} holds every row of the level {level!r} of {label!r}, which is unpenalized, so "
                    "nothing says what it should be without that fold. Penalize it, merge rare levels, or choose "
                    "another split."
                )
