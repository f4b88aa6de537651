"""The `Splitter` for rows in memory."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lqa._core.types import Ints
from lqa._data.dataset import Dataset
from lqa._data.given import Given
from lqa._selection import folds
from lqa._selection.folds import Deal, Factors, FoldRows, Sampling, Split

_STRATIFY = "Use stratify=True, which needs at least two rows of each class."


class MemorySplitter:
    def __init__(
        self, data: Dataset, given: Given, factors: Factors, fold_groups: Any, offers_stratify: bool = False
    ) -> None:
        self.data, self.given = data, given
        self._given_groups = given.groups(fold_groups)  # also of the rows that were dropped
        rows = given.as_given(np.arange(len(data.rows)))
        self.groups = None if self._given_groups is None else self._given_groups[rows]
        self._has_weight = data.rows.w > 0
        self._levels = {name: (factor, factor[self._has_weight].counts) for name, (_, factor) in factors.items()}
        self._remedy = _STRATIFY if offers_stratify else folds.BOTH_SIDES

    def drawn(self, sampling: Sampling, name_of: Callable[[int], str]) -> tuple[list[Split], Sequence[Ints]]:
        tests = self.dealt(sampling.deal)
        splits = [self._checked(None, test, name_of(k)) for k, test in enumerate(tests)]
        return splits, [self.given.as_given(test) for test in tests]

    def read(self, cv_folds: Any) -> list[FoldRows]:
        return folds.given_splits(cv_folds, self.data.rows.y, self._given_groups, self.given)

    def listed(self, pairs: Sequence[FoldRows], name_of: Callable[[int], str], argument: str) -> list[Split]:
        in_use = self.given.in_use
        return [
            self._checked(None if train is None else in_use(train), in_use(test), name_of(k))
            for k, (train, test) in enumerate(pairs)
        ]

    def dealt(self, deal: Deal) -> list[Ints]:
        return folds.deal_groups(deal, self.data.rows.y, self.data.rows.w, self.groups)

    def _checked(self, train: Ints | None, test: Ints, name: str) -> Split:
        """Without `train`, the split trains on all other rows."""
        rows, groups = self.data.rows, self.groups
        if train is None:
            is_training = np.ones(len(rows), dtype=bool)
            is_training[test] = False
            train = np.flatnonzero(is_training)
        weighted = train if rows.positive is None else train[self._has_weight[train]]
        folds.check_sides(name, len(weighted) > 0, bool(rows.w[test].any()))
        if groups is not None:
            folds.check_groups(name, groups[train], groups[test])
        folds.check_training(rows[weighted], self.data, name, self._remedy)
        lost = [
            (label, factor.levels[level])
            for label, (factor, counts) in self._levels.items()
            for level in np.flatnonzero((factor[weighted].counts == 0) & (counts > 0))
        ]
        return Split(train, test, name, tuple(lost))
