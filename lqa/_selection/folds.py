"""Drawing and checking the held-out rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lqa._core.messages import check_count, listing
from lqa._core.rrandom import as_sampler
from lqa._core.types import Floats, Ints
from lqa._data.arrays import as_row_indices
from lqa._data.columns import Factor
from lqa._data.dataset import Observations
from lqa._data.response import check_two_classes
from lqa._families.family import Family


def check_fold_count(name: str, count: Any, n_rows: int) -> int:
    count = check_count(name, count, 2)
    if count > n_rows:
        raise ValueError(f"{name}={count} asks for more folds than the {n_rows} rows. Use at most {n_rows} folds.")
    return count


def draw_folds(y: Floats, count: int, stratify: bool, random_state: Any) -> list[Ints]:
    """Deal a permutation out in turn, as R does; sorted by y first, every fold gets its share of each class."""
    order = as_sampler(random_state)(len(y), len(y))
    if stratify:
        order = order[np.argsort(y[order], kind="stable")]
    return [order[fold::count] for fold in range(count)]


def given_folds(folds: Any, n_rows: int) -> list[Ints]:
    folds = list(folds.values() if isinstance(folds, Mapping) else folds)
    if any(np.ndim(fold) != 1 for fold in folds):
        raise ValueError("cv_folds must be a list with the held-out row indices of each fold, like [[0, 2], [1, 3]].")
    checked = [as_row_indices(fold, f"fold {k + 1} (cv_folds[{k}])", n_rows) for k, fold in enumerate(folds)]
    owner = np.full(n_rows, -1)
    for k, fold in enumerate(checked):
        rows, counts = np.unique(fold, return_counts=True)
        repeated = rows[(counts > 1) | (owner[rows] >= 0)]
        if len(repeated):
            other = f"fold {owner[repeated[0]] + 1}" if owner[repeated[0]] >= 0 else "itself"
            raise ValueError(
                f"fold {k + 1} (cv_folds[{k}]) overlaps {other} in row {repeated[0]}. Put each row in one fold."
            )
        owner[rows] = k
    if not checked:
        raise ValueError("cv_folds is empty. Give the held-out rows of each fold.")
    return checked


def training_rows(
    held_out: Ints, name: str, rows: Observations, family: Family, factors: Mapping[str, Factor], remedy: str
) -> Ints:
    """The other rows, which must still hold both classes and every level."""
    is_training = np.ones(len(rows), dtype=bool)
    is_training[held_out] = False
    counted = is_training & (rows.w > 0)
    if not rows.w[held_out].any() or not counted.any():
        raise ValueError(
            f"{name} holds {'every' if rows.w[held_out].any() else 'no'} row with a positive weight. Change the split."
        )
    try:
        check_two_classes(rows.y[counted], family)
    except ValueError:
        raise ValueError(f"Without {name}, y has only one class left to train on. {remedy}") from None
    for label, factor in factors.items():
        lost = (factor[counted].counts() == 0) & (factor[rows.w > 0].counts() > 0)
        if lost.any():
            raise ValueError(
                f"{name} holds every row of the levels {listing(np.array(factor.levels)[lost])} of {label!r}, "
                "so they cannot be fitted without it. Merge rare levels, or choose another split."
            )
    return np.flatnonzero(is_training)


def standard_errors(losses: Floats) -> Floats:
    """Of the mean over axis 1, the folds; NaN for a single fold."""
    count = losses.shape[1]
    with np.errstate(invalid="ignore"):
        return losses.std(axis=1, ddof=1) / np.sqrt(count) if count > 1 else np.full_like(losses[:, 0], np.nan)


def within_standard_errors(values: Sequence[float] | Floats, mean: Floats, best: int, margin: float) -> int:
    """The position of the largest value whose mean loss is within `margin` of the best."""
    close = np.flatnonzero(mean <= mean[best] + np.nan_to_num(margin))
    return int(close[np.asarray(values)[close].argmax()])
