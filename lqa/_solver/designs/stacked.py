"""One design for each of several linear predictors. Their coefficients stand one vector after another."""

from typing import Any

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats, Ints
from lqa._solver.design import Design
from lqa._solver.designs.dense import DenseDesign


class StackedDesign:
    """The working columns of `base` are those that any predictor has used. See `Design` for the methods.

    A curvature is one set of row weights for all predictors, or has `between(k, l)`, the size of the
    weights of each pair. Off the diagonal they are negative, and minus the product of two `factors`.
    """

    is_all_working = False

    def __init__(self, base: Design, copies: int) -> None:
        self.base, self.copies, self.width = base, copies, len(base.norms)
        self.n_rows, self.norms = base.n_rows, np.tile(base.norms, copies)
        self.intercepts = (base.intercepts + self.width * np.arange(copies)[:, None]).ravel()
        self.place_in_base = np.full(self.width, -1, dtype=np.intp)
        # For each working column, its predictor and its place in the base's working set.
        self.owner, self.place = np.zeros((2, 0), dtype=np.intp)

    @property
    def count(self) -> int:
        return len(self.owner)

    @property
    def gram_cost(self) -> float:
        if isinstance(self.base, DenseDesign):
            return self.count**2 * self.n_rows
        return self.base.gram_cost * self.copies * (self.copies + 1) / 2

    @property
    def product_cost(self) -> float:
        return self.base.product_cost * self.copies

    def compiled(self, loss: Any, predictors: int, capacity: int) -> Any:
        return self.base.compiled(loss, predictors, capacity)

    def extend(self, columns: Ints) -> None:
        owner, column = np.divmod(columns, self.width)
        new = np.unique(column[self.place_in_base[column] < 0])
        self.place_in_base[new] = self.base.count + np.arange(len(new))
        self.base.extend(new)
        self.owner, self.place = np.append(self.owner, owner), np.append(self.place, self.place_in_base[column])

    def retain(self, kept: Ints) -> None:
        used, self.place = np.unique(self.place[kept], return_inverse=True)
        renumbered = np.full(self.base.count + 1, -1)
        renumbered[used] = np.arange(len(used))
        self.owner, self.place_in_base = self.owner[kept], renumbered[self.place_in_base]
        self.base.retain(used)

    def times(self, b: Floats) -> Floats:
        spread = np.zeros((self.copies, self.base.count))
        spread[self.owner, self.place] = b
        return np.array([self.base.times(row) for row in spread])

    def correlate(self, values: Floats) -> Floats:
        return np.array([self.base.correlate(row) for row in values])[self.owner, self.place]

    def screen(self, values: Floats, limits: Floats | None = None) -> Floats:
        return np.concatenate([self.base.screen(row) for row in values])

    def squares(self, weights: Floats) -> Floats:
        return np.array([self.base.squares(row) for row in weights])[self.owner, self.place]

    def gram(self, curvature: Any, start: int = 0) -> Floats:
        if isinstance(curvature, np.ndarray):
            shared = self.base.gram(curvature)[np.ix_(self.place, self.place)]
            return (shared * (self.owner == self.owner[:, None]))[start:]
        members = [np.flatnonzero(self.owner == k) for k in range(self.copies)]
        if isinstance(self.base, DenseDesign):
            return self._dense_gram(self.base.working[self.place], curvature, members, start)
        gram = np.empty((self.count, self.count))
        for k, left in enumerate(members):
            for other in range(k + 1):
                right = members[other]
                block = self.base.gram(curvature.between(k, other)).take(self.place[left], 0).take(self.place[right], 1)
                gram[left[:, None], right] = block if other == k else -block
                gram[right[:, None], left] = block.T if other == k else -block.T
        return gram[start:]

    def _dense_gram(self, columns: Floats, curvature: Any, members: list[Ints], start: int) -> Floats:
        """One product gives all pairs of different predictors. `columns` is a copy, with a row for each."""
        diagonal_blocks = []
        for k, places in enumerate(members):
            new, block = places[places >= start], columns[places]
            products = linalg.product(columns[new] * curvature.between(k, k), block.T)
            diagonal_blocks.append((new - start, places, products))
            columns[places] = block * curvature.factors[k]
        gram = -(linalg.product(columns[start:], columns.T) if start else linalg.gram(columns.T))
        for new, places, block in diagonal_blocks:
            gram[new[:, None], places] = block
        return gram
