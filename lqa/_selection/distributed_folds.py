"""The `Splitter` for rows that stay on the workers, which find the folds from the positions or the groups."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lqa._cluster.dataset import Assignment, DistributedDataset, Side, Tally
from lqa._cluster.shard import Choice, Shard
from lqa._core.distributed import refusal
from lqa._core.parts import add, by_field
from lqa._core.rrandom import RRandom, as_generator
from lqa._core.types import Floats, Ints
from lqa._data.given import Given
from lqa._families.observations import Observations
from lqa._selection import folds
from lqa._selection.folds import Deal, Factors, FoldRows, Sampling, Split

MAX_FOLDS = 100
# Up to this many groups, counted in each partition, come to the client and are dealt out as in memory.
_MAX_DEALT_GROUPS = 1_000_000


def _refuse_many_folds(count: int) -> None:
    if count > MAX_FOLDS:
        raise ValueError(f"A distributed() frame takes at most {MAX_FOLDS} folds, not {count}. Use fewer.")


def _scrambled(numbers: Any, seed: int) -> Any:
    return pd.util.hash_array(numbers.astype(np.uint64) ^ np.uint64(seed))


def _from_draws(draws: Any, count: int, share: float | None) -> Ints:
    """Each draw gives one of `count` folds. With a `share`, so many give the fold 0, and the rest none."""
    return draws % np.uint64(count) if share is None else draws >= share * 2.0**64


def _by_position(count: int, share: float | None, seed: int, shard: Shard, _: None) -> Shard:
    """Each run of `count` rows is dealt out from a random start, so the folds are equal, and follow no period."""
    run, place = np.divmod(shard.positions, count)
    first = _from_draws(_scrambled(run, seed), count, share).astype(np.int64)
    return shard.in_folds((first + place) % count if share is None else first)


def _by_list(shard: Shard, fold: Ints) -> Shard:
    return shard.in_folds(shard.kept(fold))


def _groups_in(shard: Shard, name: str) -> tuple[Ints, Any]:
    """Each row's group within the shard, and their labels in sorted order, which is the same at each reading."""
    column = shard.columns[name]
    codes, labels = pd.factorize(column, sort=True)
    if (codes < 0).any():
        raise ValueError("fold_groups must be one column without missing values. Give every row a label.")
    return codes, pd.Series(labels, dtype=column.dtype)


def _count_groups(name: str, shard: Shard) -> int:
    return 0 if shard.data is None else shard.columns[name].nunique()


def _describe_groups(name: str, shard: Shard) -> tuple[Any, Floats, Floats] | None:
    """The labels of the shard's groups, their numbers of rows of positive weight, and their sums of the response."""
    if shard.data is None:
        return None
    (codes, labels), rows = _groups_in(shard, name), shard.data.rows
    has_weight = np.ones(len(rows)) if rows.weights is None else 1.0 * (rows.weights > 0)
    return labels, np.bincount(codes, has_weight), np.bincount(codes, rows.y * has_weight)


def _by_dealt_group(name: str, shard: Shard, fold_of_group: Ints) -> Shard:
    return shard if shard.data is None else shard.in_folds(fold_of_group[_groups_in(shard, name)[0]])


def _by_hashed_group(name: str, count: int, share: float | None, seed: int, shard: Shard, _: None) -> Shard:
    if shard.data is None:
        return shard
    codes, labels = _groups_in(shard, name)
    values = np.asarray(labels)
    # The same label may be an integer in one partition and a float in the next.
    hashes = pd.util.hash_array(values.astype(float) + 0.0 if values.dtype.kind in "iuf" else values)
    return shard.in_folds(_from_draws(_scrambled(hashes, seed), count, share)[codes])


def _census(count: int, labels: Sequence[str], shard: Shard) -> tuple[Any, ...] | None:
    """The tally, the response's range and each level's rows, for each fold and then for the rows in none."""
    if shard.data is None:
        return None
    rows, fold = shard.data.rows, shard.fold.astype(np.intp)
    weighted, weighted_fold = rows.of_positive_weight(fold)
    by_fold = partial(np.bincount, minlength=count + 1)
    tallies = np.array([by_fold(fold), by_fold(weighted_fold), by_fold(fold, rows.weights)], dtype=float).T
    ends = pd.Series(weighted.y).groupby(weighted_fold).agg(["min", "max"]).reindex(range(count + 1)).to_numpy()
    levels = []
    for factor in (shard.factors[label] for label in labels):
        codes = rows.of_positive_weight(factor.codes)[1]
        cells = (weighted_fold * len(factor.levels) + codes)[codes >= 0]
        levels.append(np.bincount(cells, minlength=(count + 1) * len(factor.levels)).reshape(count + 1, -1))
    return tallies, ends[:, 0], ends[:, 1], tuple(levels)


def _tally(sums: Floats) -> Tally:
    return Tally(int(sums[0]), int(sums[1]), float(sums[2]))


class RemoteFolds(Sequence[Ints]):
    """Each fold's rows, by their positions in the frame. They are fetched when they are read."""

    def __init__(self, data: DistributedDataset, count: int) -> None:
        self._shards, self._count = data.shards, count

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, k: Any) -> Any:
        fold = range(self._count)[k]
        if isinstance(fold, range):
            return [self[each] for each in fold]
        return np.concatenate(self._shards.each(partial(_positions_in, fold)))

    def __repr__(self) -> str:
        return f"<the rows of {self._count} folds, on the workers>"


def _positions_in(fold: int, shard: Shard) -> Ints:
    return np.zeros(0, dtype=np.int64) if shard.data is None else shard.positions[shard.fold == fold]


class DistributedSplitter:
    def __init__(self, data: DistributedDataset, factors: Factors, fold_groups: str | None) -> None:
        self.data, self.factors, self.groups = data, factors, fold_groups
        self.given = Given(sum(data.partition_sizes))

    def drawn(self, sampling: Sampling, name_of: Callable[[int], str]) -> tuple[list[Split], Sequence[Ints]]:
        count = sampling.n_folds(len(self.data.rows))
        return self._checked(self._assignment(sampling, count), count, name_of), RemoteFolds(self.data, count)

    def read(self, cv_folds: Any) -> list[FoldRows]:
        """Each fold must train on all other rows."""
        remedy = "Give the held-out rows of each fold, or n_fold with any fold_groups."
        if folds.is_scikit_learn_splitter(cv_folds):
            raise refusal("A splitter as cv_folds", remedy)
        pairs = folds.given_splits(cv_folds, np.zeros(0), None, self.given)
        if pairs[0][0] is not None:
            raise refusal("cv_folds with (train, test) pairs", remedy)
        return pairs

    def listed(self, pairs: Sequence[FoldRows], name_of: Callable[[int], str], argument: str) -> list[Split]:
        if self.groups is not None:
            raise refusal(f"Checking {argument} against fold_groups", "Give only one of them.")
        _refuse_many_folds(len(pairs))
        fold = np.full(self.given.count, len(pairs), dtype=np.int8)
        for k, (_, test) in enumerate(pairs):
            fold[test] = k
        by_partition = np.split(fold, np.cumsum(self.data.partition_sizes)[:-1])
        return self._checked(Assignment(_by_list, by_partition), len(pairs), name_of)

    def _assignment(self, sampling: Sampling, count: int) -> Assignment:
        """Groups are dealt as in memory if they are few. Otherwise each worker hashes its positions or labels."""
        _refuse_many_folds(count)
        name, shards = self.groups, self.data.shards
        if name is not None and shards.reduce(partial(_count_groups, name)) <= _MAX_DEALT_GROUPS:
            return Assignment(partial(_by_dealt_group, name), self._dealt(name, sampling.deal, count))
        if sampling.stratify:
            raise refusal("stratify=True", "Leave it out: on so many rows, folds are balanced without it.")
        if isinstance(sampling.random_state, RRandom):
            raise refusal("Drawing R's folds with an RRandom", "Give random_state an int.")
        draws = count, sampling.share, int(as_generator(sampling.random_state).integers(2**63))
        assign = partial(_by_position, *draws) if name is None else partial(_by_hashed_group, name, *draws)
        return Assignment(assign, [None] * len(self.data.partition_sizes))

    def _dealt(self, name: str, deal: Deal, count: int) -> list[Ints]:
        from dask.dataframe.dispatch import concat

        described = self.data.shards.each(partial(_describe_groups, name))
        labels, sizes, sums = zip(*filter(None, described), strict=True)
        every = concat(list(labels), ignore_index=True)
        group = np.unique(Given(len(every)).groups(every), return_inverse=True)[1]  # type: ignore[call-overload]
        size, total = (np.bincount(group, np.concatenate(parts)) for parts in (sizes, sums))
        fold_of_group = np.full(len(size), count, dtype=np.int16)
        for fold, members in enumerate(deal(total / np.maximum(size, 1), size)):
            fold_of_group[members] = fold
        ends = np.cumsum([0 if groups is None else len(groups[0]) for groups in described])
        return np.split(fold_of_group[group], ends[:-1])

    def _checked(self, assignment: Assignment, count: int, name_of: Callable[[int], str]) -> list[Split]:
        shards = self.data.shards
        shards.replace(*assignment)
        census = partial(_census, count, [label for label, _ in self.factors.values()])
        tallies, least, largest, levels = shards.reduce(census, by_field(add, np.fmin, np.fmax, add))
        splits = []
        for k in range(count):
            name, others = name_of(k), np.arange(count + 1) != k
            train, test = _tally(tallies[others].sum(axis=0)), _tally(tallies[k])
            folds.check_sides(name, train.nobs > 0, test.nobs > 0)
            ends = np.array([np.nanmin(least[others]), np.nanmax(largest[others])])
            folds.check_training(Observations(ends), self.data, name, folds.BOTH_SIDES)
            lost = [
                (shown, factor.levels[level])
                for (shown, (_, factor)), counts in zip(self.factors.items(), levels, strict=True)
                for level in np.flatnonzero((counts[others].sum(axis=0) == 0) & (counts[k] > 0))
            ]
            sides = Side(Choice(k), train, assignment), Side(Choice(k, True), test, assignment)
            splits.append(Split(*sides, name, tuple(lost)))
        return splits
