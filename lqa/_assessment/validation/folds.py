"""The folds of a validation. A repeat is a set of folds that holds no row out twice."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lqa._assessment.held_out import ScoredRows
from lqa._core.messages import check_count, warn_of_unused
from lqa._core.rrandom import as_sampler
from lqa._core.types import Bools, Floats, Ints
from lqa._data.columns import as_column
from lqa._data.layout import named_column
from lqa._selection import folds

DEFAULT_FOLDS = 10
# Numbers are spread over the folds in so many ranges. Sorted by their values, every repeat would get the same folds.
_RANGES = 5
_ROUND_OFF = 1e-9  # of a deviance


class OuterFold(NamedTuple):
    """Its rows are counted in the data as given."""

    name: str
    repeat: int
    train: Ints | None  # None stands for all others
    test: Ints
    group: str | None = None  # the label of its rows, if each fold is one of the groups

    def training_rows(self, count: int) -> Ints:
        return np.delete(np.arange(count), self.test) if self.train is None else self.train


def folds_for(
    scored: ScoredRows, n_fold: Any, repeats: Any, cv_folds: Any, fold_groups: Any, random_state: Any
) -> list[OuterFold]:
    """`scored` are all the rows that can be scored. The others are dealt out too, since a procedure may use them."""
    given, repeats = scored.given, check_count("repeats", repeats)
    groups = given.groups(fold_groups)
    if cv_folds is None:
        by_repeat = _drawn(scored, groups, n_fold, repeats, random_state)
    else:
        warn_of_unused("cv_folds gives the folds", repeats=repeats > 1)
        by_repeat = _listed(folds.given_splits(cv_folds, scored.rows.y, groups, given), groups, n_fold)
    found = [
        OuterFold(f"fold {k + 1}" + f" of repeat {repeat + 1}" * (len(by_repeat) > 1), repeat, train, test)
        for repeat, pairs in enumerate(by_repeat)
        for k, (train, test) in enumerate(pairs)
    ]
    rows, kept = scored.rows, given.as_given(np.arange(len(scored.rows)))
    if rows.times is not None and not any(_has_comparison(scored, np.isin(kept, fold.test)) for fold in found):
        raise ValueError(
            "A Cox model is scored among the rows of a fold, and in none has an event another row at risk. Use fewer "
            "folds."
        )
    if groups is None or any(np.ptp(groups[fold.test]) for fold in found):
        return found
    factor: Any = as_column(named_column(fold_groups, given.table, "fold_groups"), "fold_groups", as_levels=True)
    labels = [factor.levels[groups[fold.test[0]]] for fold in found]
    return [fold._replace(name=f"the fold {label}", group=label) for fold, label in zip(found, labels, strict=True)]


def _has_comparison(scored: ScoredRows, is_in_fold: Bools) -> bool:
    rows = replace(scored.rows[is_in_fold], weights=None, offset=None)
    return scored.family.null_deviance(rows) > _ROUND_OFF


def _ranges(values: Floats) -> Floats:
    """The lowest value, which is often "no event", stays apart."""
    distinct, place = np.unique(values, return_inverse=True)
    return np.ceil(place * _RANGES / len(distinct))


def _drawn(
    scored: ScoredRows, groups: Ints | None, n_fold: Any, repeats: int, random_state: Any
) -> list[list[folds.FoldRows]]:
    y, weights = np.zeros((2, scored.given.count))
    y[scored.given.kept], weights[scored.given.kept] = scored.rows.y, 1.0
    units, unit = (len(scored.rows), "rows") if groups is None else (len(np.unique(groups[weights > 0])), "groups")
    if units < 2:
        raise ValueError(f"validate needs at least two {'rows' if groups is None else 'fold_groups'}. Give more.")
    # A few years or centres each make a fold, without being counted first.
    n_fold = min(n_fold, units) if groups is not None and n_fold == DEFAULT_FOLDS else n_fold
    count, draw = folds.check_fold_count("n_fold", n_fold, units, unit), as_sampler(random_state)
    are_classes = groups is None and scored.family.response_kind == "class"

    def deal(values: Floats, sizes: Floats) -> list[Ints]:
        return folds.draw_folds(values if are_classes else _ranges(values), sizes, count, draw, stratify=True)

    def draw_repeat() -> list[Ints]:
        return [np.sort(test) for test in folds.deal_groups(deal, y, weights, groups)]

    if count < units:
        return [[(None, test) for test in draw_repeat()] for _ in range(repeats)]
    warn_of_unused(f"each of the {count} {unit} is a fold", repeats=repeats > 1)
    in_order = sorted(draw_repeat(), key=lambda test: test[0] if groups is None else groups[test[0]])
    return [[(None, test) for test in in_order]]


def _listed(pairs: list[folds.FoldRows], groups: Ints | None, n_fold: Any) -> list[list[folds.FoldRows]]:
    """A fold that holds a row out again starts the next repeat."""
    if n_fold not in (DEFAULT_FOLDS, len(pairs)):
        raise ValueError(f"n_fold={n_fold}, but cv_folds has {len(pairs)} folds. Leave n_fold out.")
    by_repeat: list[list[folds.FoldRows]] = [[]]
    taken: set[int] = set()
    for k, (train, test) in enumerate(pairs):
        test = np.unique(test)
        folds.check_sides(folds.fold_name(k), train is None or len(train) > 0, len(test) > 0)
        if groups is not None:
            trained = np.delete(groups, test) if train is None else groups[train]
            folds.check_groups(folds.fold_name(k), trained, groups[test])
        if not taken.isdisjoint(test.tolist()):
            by_repeat.append([])
            taken.clear()
        taken.update(test.tolist())
        by_repeat[-1].append((train, test))
    return by_repeat
