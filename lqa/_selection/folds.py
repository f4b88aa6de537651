"""Drawing and checking the held-out rows."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lqa._cluster.dataset import Side
from lqa._core.messages import DataWarning, check_count, listing, warn
from lqa._core.types import Floats, Ints
from lqa._data.arrays import as_row_indices
from lqa._data.dataset import Dataset
from lqa._data.factors import Factor
from lqa._data.given import Given
from lqa._data.response import check_outcomes
from lqa._families.observations import Observations

# From each row's or group's response and weight to the held-out ones of each fold.
Deal = Callable[[Floats, Floats], list[Ints]]
# The factors whose levels a training part can lose: by the name to report, each with the label of its variable.
Factors = Mapping[str, tuple[str, Factor]]
# A fold's training rows, or None for all others, and its held-out rows.
FoldRows = tuple[Ints | None, Ints]

BOTH_SIDES = "Each class needs rows on both sides of every split."


class Sampling(NamedTuple):
    """How folds are drawn. `deal` serves for rows or groups that fit in memory, and the rest for those that do not."""

    deal: Deal
    n_folds: Callable[[int], int]  # from the number of rows
    random_state: Any
    share: float | None = None  # of the rows that a single fold holds out
    stratify: bool = False


class Split(NamedTuple):
    """Rows of the data, by their positions or, if they are distributed, as a `Side`. None stands for all of them."""

    train: Any = None
    test: Any = None
    name: str = ""
    lost: tuple[tuple[str, str], ...] = ()  # the factors and levels that the training rows lack


def check_fold_count(name: str, count: Any, n_rows: int, unit: str = "rows") -> int:
    count = check_count(name, count, 2)
    if count > n_rows:
        raise ValueError(f"{name}={count} asks for more folds than the {n_rows} {unit}. Use at most {n_rows} folds.")
    return count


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


def draw_folds(y: Floats, weights: Floats, count: int, draw: Callable[[int, int], Ints], stratify: bool) -> list[Ints]:
    """Deal a permutation out in turn, as R does.

    Sorted by y first, with the rows of weight 0 last, every fold gets its share of each class. Ties stay shuffled.
    """
    order = draw(len(y), len(y))
    if stratify:
        order = order[np.argsort(np.where(weights > 0, y, np.inf)[order], kind="stable")]
    return [order[fold::count] for fold in range(count)]


def deal_groups(deal: Deal, y: Floats, weights: Floats, groups: Ints | None) -> list[Ints]:
    """The held-out rows of each fold. A group has its mean response, and its number of rows as its weight."""
    if groups is None:
        return deal(y, weights)
    group = np.unique(groups, return_inverse=True)[1]
    sizes = np.bincount(group, weights > 0)
    means = np.bincount(group, y * (weights > 0)) / np.maximum(sizes, 1)
    return [np.flatnonzero(np.isin(group, fold)) for fold in deal(means, sizes)]


def check_groups(name: str, trained: Ints, scored: Ints) -> None:
    if np.isin(scored, trained).any():
        raise ValueError(
            f"{name} parts the rows of one of the fold_groups. Use a splitter like GroupKFold, or no cv_folds."
        )


def is_scikit_learn_splitter(folds: Any) -> bool:
    return hasattr(folds, "split") and not isinstance(folds, str)


def given_splits(folds: Any, y: Floats, groups: Ints | None, given: Given) -> list[FoldRows]:
    """The training rows, if they were given, and the held-out rows of each fold, counted in the data as given."""
    if is_scikit_learn_splitter(folds):
        # The splitter sees every row. Those that were dropped borrow a response, and are dropped again later.
        whole = np.resize(y, given.count)
        whole[given.as_given(np.arange(len(y)))] = y
        folds = folds.split(np.empty((given.count, 1)), whole, groups)
    if not hasattr(folds, "__iter__") or isinstance(folds, str):
        raise TypeError(f"cv_folds must be a list of folds or a splitter, not {folds!r}. For a count, use n_fold.")
    folds = list(folds.values() if isinstance(folds, Mapping) else folds)
    if not folds:
        raise ValueError("cv_folds is empty. Give the held-out rows of each fold.")
    if all(
        isinstance(fold, tuple | list) and len(fold) == 2 and all(np.ndim(side) == 1 for side in fold) for fold in folds
    ):
        pairs = [[as_row_indices(side, fold_name(k), given.count) for side in fold] for k, fold in enumerate(folds)]
        for k, (train, test) in enumerate(pairs):
            if len(both := np.intersect1d(train, test)):
                raise ValueError(f"{fold_name(k)} has row {both[0]} both to train on and to score. Put it on one side.")
        return [(train, test) for train, test in pairs]
    if any(not hasattr(fold, "__len__") or not all(map(np.isscalar, list(fold)[:2])) for fold in folds):
        raise ValueError("cv_folds must be a list with the held-out row indices of each fold, like [[0, 2], [1, 3]].")
    checked = [as_row_indices(fold, fold_name(k), given.count) for k, fold in enumerate(folds)]
    owner = np.full(given.count, -1)
    for k, fold in enumerate(checked):
        rows, counts = np.unique(fold, return_counts=True)
        if len(repeated := rows[(counts > 1) | (owner[rows] >= 0)]):
            row = repeated[0]
            other = f"fold {owner[row] + 1}" if owner[row] >= 0 else "itself"
            raise ValueError(f"{fold_name(k)} overlaps {other} in row {row}. Put each row in one fold.")
        owner[rows] = k
    return [(None, fold) for fold in checked]


def fold_name(k: int) -> str:
    return f"fold {k + 1} (cv_folds[{k}])"


def warn_of_lost(lost: Mapping[str, Sequence[str]]) -> None:
    """`lost` has the columns or levels that the training rows lack, by the name of the split."""
    names = [name for name, columns in lost.items() if columns]
    if names:
        others = f" (or without one of {len(names) - 1} other folds)" if len(names) > 1 else ""
        warn(
            f"Without {names[0].partition(' (')[0]}, the columns "
            f"{listing(dict.fromkeys(itertools.chain(*lost.values())))} are constant{others}, as that "
            "of a level without rows is. The penalty alone places them there, at 0 or fused to a neighbour. "
            "Merge rare levels to avoid this.",
            DataWarning,
        )


def fold_weights(rows: Observations, splits: Sequence[Split]) -> Floats:
    def weight_of(test: Any) -> float:
        if test is None:
            return rows.total_weight
        return test.tally.total_weight if isinstance(test, Side) else rows.w[test].sum()

    return np.array([weight_of(split.test) for split in splits])


def standard_errors(losses: Floats, weights: Floats, sums: Floats | None) -> Floats:
    """The standard error of the mean over axis 1, the folds, which have these `weights`; NaN for one fold.

    `sums` is the part of each loss that is a sum over the rows. It counts per unit of weight, or the spread of the
    folds' sizes would pass for noise.
    """
    count = losses.shape[1]
    if count == 1:
        return np.full_like(losses[:, 0], np.nan)
    with np.errstate(invalid="ignore"):
        if sums is None:
            return losses.std(axis=1, ddof=1) / np.sqrt(count)
        size = (weights / weights.mean()).reshape(-1, *[1] * (losses.ndim - 2))
        at_mean_size = losses + sums * (1 / size - 1)
        deviations = at_mean_size - (size * at_mean_size).mean(axis=1, keepdims=True)
        return np.sqrt((size * deviations**2).sum(axis=1) / (count - 1) / count)


def within_standard_errors(values: Sequence[float] | Floats, mean: Floats, best: int, margin: float) -> int:
    """The position of the largest value whose mean loss is within `margin` of the best."""
    close = np.flatnonzero(mean <= mean[best] + np.nan_to_num(margin))
    return int(close[np.asarray(values)[close].argmax()])
