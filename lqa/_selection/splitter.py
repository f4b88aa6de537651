"""From a way of dealing out rows, or from the user's folds, to checked splits."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._data.dataset import Dataset
from lqa._data.factors import Factor
from lqa._data.given import Given
from lqa._data.response import check_outcomes
from lqa._families.observations import Observations
from lqa._selection.folds import Split

# From each row's or group's response and weight to the held-out ones of each fold.
Deal = Callable[[Floats, Floats], list[Ints]]


class Splitter:
    def __init__(self, data: Dataset, given: Given, factors: Mapping[str, Factor], fold_groups: Any) -> None:
        """`factors` are those whose levels a training part can lose."""
        self.data, self.given = data, given
        self.every_group = given.groups(fold_groups)  # also of the rows that were dropped
        rows = given.as_given(np.arange(len(data.rows)))
        self.groups = None if self.every_group is None else self.every_group[rows]
        self._is_counted = data.rows.w > 0
        self._levels = {label: (factor, factor[self._is_counted].counts) for label, factor in factors.items()}

    def dealt(self, deal: Deal) -> list[Ints]:
        """The held-out rows of each fold. A group has its mean response, and its number of rows as its weight."""
        rows = self.data.rows
        if self.groups is None:
            return deal(rows.y, rows.w)
        group = np.unique(self.groups, return_inverse=True)[1]
        sizes = np.bincount(group, self._is_counted)
        means = np.bincount(group, rows.y * self._is_counted) / np.maximum(sizes, 1)
        return [np.flatnonzero(np.isin(group, fold)) for fold in deal(means, sizes)]

    def checked(self, train: Ints | None, test: Ints, name: str, remedy: str) -> Split:
        """Without `train`, the other rows. They must still hold every class, or `remedy` is advised."""
        data, rows, groups = self.data, self.data.rows, self.groups
        if train is None:
            is_training = np.ones(len(rows), dtype=bool)
            is_training[test] = False
            train = np.flatnonzero(is_training)
        counted = train if rows.counted is None else train[self._is_counted[train]]
        check_sides(name, len(counted) > 0, bool(rows.w[test].any()))
        if groups is not None and np.isin(groups[test], groups[train]).any():
            raise ValueError(
                f"{name} parts the rows of one of the fold_groups. Use a splitter like GroupKFold, or no cv_folds."
            )
        check_training(rows[counted], data, name, remedy)
        lost = [
            (label, factor.levels[level])
            for label, (factor, counts) in self._levels.items()
            for level in np.flatnonzero((factor[counted].counts == 0) & (counts > 0))
        ]
        return Split(train, test, name, tuple(lost))


def check_sides(name: str, can_train: bool, can_score: bool) -> None:
    if not (can_train and can_score):
        raise ValueError(f"{name} holds {'every' if can_score else 'no'} row with a positive weight. Change the split.")


def check_training(rows: Observations, data: Dataset, name: str, remedy: str) -> None:
    """The `rows` that are left without this split must still hold every class."""
    try:
        check_outcomes(rows, data.family, "y", data.layout.response_levels)
    except ValueError as error:
        is_binomial = data.family.is_binomial
        left = "y has only one class left to train on." if is_binomial else str(error).partition(". ")[0] + "."
        raise ValueError(f"Without {name}, {left} {remedy}") from None


def refuse_unpenalized_losses(splits: Sequence[Split], is_unpenalized: Callable[[str, str], bool]) -> None:
    """A level that a fold takes away must be one that the penalty can place. The test takes a factor and a level."""
    for split in splits:
        for label, level in split.lost:
            if is_unpenalized(label, level):
                raise ValueError(
                    f"{split.name} holds every row of the level {level!r} of {label!r}, which is unpenalized, so "
                    "nothing says what it should be without that fold. Penalize it, merge rare levels, or choose "
                    "another split."
                )
