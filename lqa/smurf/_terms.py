"""A predictor with its penalty: its columns, and the rows of the penalty in R's order."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.coded import Part
from lqa._core.messages import listing
from lqa._core.types import Floats, Ints
from lqa._data.arrays import as_matrix
from lqa._data.factors import Factor, level_label

SHRINKING = ("lasso", "grouplasso")
FUSING = ("flasso", "gflasso", "ggflasso")
PENALTY_NAMES = ("none", *SHRINKING, *FUSING, "2dflasso")
MAX_ALL_PAIRS_LEVELS = 1000
# A dash after a digit or a letter joins, and is no sign.
_NUMBER = re.compile(r"((?:(?<![\w\s])-)?(?:\d+(?:\.\d+)?(?:e[+-]\d+)?|\binf\b))", re.IGNORECASE)


def _no_rows() -> Ints:
    return np.zeros(0, dtype=np.intp)


@dataclass(frozen=True)
class Term:
    """Row k of a lasso or fused penalty is |β[head[k]] - β[tail[k]]|, where the column -1 is 0."""

    name: str
    pen: str
    labels: tuple[str, ...]  # of the columns
    levels: tuple[str, ...] = ()  # none for numbers
    column_of_level: Ints = field(default_factory=_no_rows)
    reference: int = 0
    group: int = 0
    head: Ints = field(default_factory=_no_rows)
    tail: Ints = field(default_factory=_no_rows)
    grid: tuple[int, ...] = ()  # a 2D term's sides, the fastest first
    monotone: int = 0  # 1 if the effect may only rise along the levels, -1 if only fall
    sides: tuple[tuple[str, tuple[str, ...]], ...] = ()  # a 2D term's predictors and their levels, the slowest first

    @property
    def size(self) -> int:
        return len(self.labels)

    @property
    def keeps_every_level(self) -> bool:
        return len(self.levels) == self.size

    @property
    def weight_count(self) -> int:
        return {"none": 1, "grouplasso": self.size}.get(self.pen, len(self.head))

    @property
    def reference_label(self) -> str | None:
        has_one = self.levels and not self.keeps_every_level and not self.grid
        return self.name + self.levels[self.reference] if has_one else None

    @property
    def row_labels(self) -> list[str]:
        """Of its penalty weights: a level or a column, or the two whose difference is penalized."""
        own = self.labels
        if self.levels:
            own = tuple(level for level, column in zip(self.levels, self.column_of_level, strict=True) if column >= 0)
        if self.pen in SHRINKING:
            return list(own)
        named = (*own, self.levels[self.reference])  # the column -1 is the reference
        return [f"{named[later]} - {named[earlier]}" for later, earlier in zip(self.head, self.tail, strict=True)]

    def factor_of(self, part: Part) -> Factor | None:
        """Each row's level, if the term's columns are held as codes."""
        if part.codes is None:
            return None
        return Factor(np.argsort(self.column_of_level)[part.codes - self.column_of_level.min()], self.levels)

    def by_level(self, coefficients: Floats) -> Floats:
        return np.append(coefficients, 0.0)[self.column_of_level]


def order_by_numbers(levels: Sequence[str]) -> list[str] | None:
    """For numbered text in alphabetical order, such as 1-4, 10-14, 5-9: its order by number, if that is another."""
    if not all(map(_NUMBER.search, levels)) or [*map(str.casefold, levels)] != sorted(map(str.casefold, levels)):
        return None

    def key(level: str) -> list[Any]:
        pieces = _NUMBER.split(level.casefold())
        return [float(piece) if k % 2 else "".join(filter(str.isalpha, piece)) for k, piece in enumerate(pieces)]

    by_numbers = sorted(levels, key=key)
    return None if by_numbers == list(levels) else by_numbers


def numeric_term(name: str, pen: str, labels: Sequence[str], group: int = 0) -> Term:
    head = np.arange(len(labels) if pen == "lasso" else 0)
    return Term(name, pen, tuple(labels), group=group, head=head, tail=np.full_like(head, -1))


def factor_term(
    name: str, pen: str, levels: Sequence[str], reference: int, group: int, sparse_fusion: bool, adjacency: Any
) -> Term:
    """With `sparse_fusion` (λ₁ or λ₂ > 0), a fused term keeps every level."""
    count = len(levels)
    reference = 0 if pen in SHRINKING else reference
    column = order = np.arange(count)
    if pen not in SHRINKING and not (sparse_fusion and pen in FUSING):
        column = np.where(order == reference, -1, order - (order > reference))
        order = np.argsort(column, kind="stable")
    if pen == "lasso":
        head, tail = column, np.full(count, -1)
    else:
        later, earlier = _level_pairs(name, pen, levels, order, adjacency)
        head, tail = column[later], column[earlier]
    labels = tuple(name + level for level, kept in zip(levels, column >= 0, strict=True) if kept)
    return Term(name, pen, labels, tuple(levels), column, reference, group, head, tail)


def _level_pairs(name: str, pen: str, levels: Sequence[str], order: Ints, adjacency: Any) -> tuple[Ints, Ints]:
    """`order` has the reference level first."""
    count = len(levels)
    if pen == "flasso":
        return np.arange(1, count), np.arange(count - 1)
    if pen == "gflasso":
        if count > MAX_ALL_PAIRS_LEVELS:
            raise ValueError(
                f"gflasso on {name!r} would join {count * (count - 1) // 2} pairs of its {count} levels, and the "
                f"limit is {MAX_ALL_PAIRS_LEVELS} levels. Leave an identifier out, or use ggflasso with a graph."
            )
        earlier, later = np.triu_indices(count, 1)
        by_distance = np.argsort(later - earlier, kind="stable")
        return order[later[by_distance]], order[earlier[by_distance]]
    if pen == "ggflasso":
        later, earlier = np.nonzero(np.tril(_neighbours(name, levels, adjacency)[np.ix_(order, order)], -1))
        return order[later], order[earlier]
    return _no_rows(), _no_rows()


def _neighbours(name: str, levels: Sequence[str], adjacency: Any) -> Floats:
    argument = f"adj_matrix[{name!r}]"
    if adjacency is None:
        raise ValueError(f"ggflasso needs {argument}: a symmetric 0/1 DataFrame labelled by the levels of {name!r}.")
    values, names, index = as_matrix(adjacency, argument)
    values = values if isinstance(values, np.ndarray) else values.toarray()
    if names is not None:
        across = pd.Index([level_label(label) for label in getattr(adjacency, "columns", names)])
        down = across if index is None else pd.Index([level_label(label) for label in index])
        absent = [level for level in levels if level not in across or level not in down]
        if absent or down.has_duplicates:
            raise ValueError(f"{argument} must have one row and one column for each level; it lacks {listing(absent)}.")
        values = values[np.ix_(down.get_indexer(levels), across.get_indexer(levels))]
    if values.shape != (len(levels),) * 2:
        raise ValueError(f"{argument} has shape {values.shape}, but there are {len(levels)} levels. Label it by level.")
    wrong = ((values != 0) & (values != 1)) | (values != values.T)
    if wrong.any():
        i, j = np.argwhere(wrong)[0]
        raise ValueError(
            f"{argument} must be symmetric and hold only 0 and 1, but for {levels[i]!r} and {levels[j]!r} it has "
            f"{values[i, j]:g} and {values[j, i]:g}."
        )
    return values == 1


def grid_term(name: str, labels: Sequence[str], cells: Sequence[str], fast: int) -> Term:
    """A 2D term with `fast` cells to a row of the grid. Its first level stands for all reference cells."""
    rows = []
    for cell in range(len(labels)):
        if cell < fast or cell % fast == 0:
            rows.append((cell, -1))
        if (cell + 1) % fast:
            rows.append((cell + 1, cell))
        if cell + fast < len(labels):
            rows.append((cell + fast, cell))
    head, tail = np.array(rows, dtype=np.intp).reshape(-1, 2).T
    levels, column = ("(reference)", *cells) if cells else (), np.arange(-1, len(cells))
    return Term(name, "2dflasso", tuple(labels), levels, column, head=head, tail=tail, grid=(fast, len(labels) // fast))


def spans(terms: Sequence[Term], first: int) -> list[slice]:
    """Where each term's columns stand."""
    ends = np.cumsum([first, *(term.size for term in terms)]).tolist()
    return [slice(*ends[k : k + 2]) for k in range(len(terms))]
