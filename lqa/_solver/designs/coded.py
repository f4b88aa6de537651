"""Numbers with factor codes. Indicators are never written out, and are centred on paper only."""

from typing import Any

import numpy as np

from lqa._core import linalg
from lqa._core.coded import CodedMatrix
from lqa._core.types import Floats, Ints
from lqa._solver.designs.standardized import Standardization, StandardizedDesign
from lqa._solver.kernels import factors as kernels
from lqa._solver.kernels.losses import RowwiseLoss
from lqa._solver.kernels.objectives import CodedObjective

# Factors are packed into one code for each combination of levels. More cells mean fewer passes over the
# rows, until their table leaves the fastest cache or costs as much as the rows do.
_MAX_CELLS = 10_000
_ROWS_PER_CELL = 16
# A scattered addition takes as long as this many multiplications of a dense matrix product.
_SCATTER_COST = 40

Slot = tuple[Ints, int, int]  # each row's column within a part, and that part's first column and width


def _packs(slots: list[Slot], limit: float) -> list[list[Slot]]:
    """First fit, from the widest factor down, into packs of at most `limit` cells."""
    packs: list[list[Slot]] = []
    cells: list[int] = []
    for slot in sorted(slots, key=lambda slot: -slot[2]):
        k = next((k for k, count in enumerate(cells) if count * (slot[2] + 1) <= limit), len(packs))
        if k == len(packs):
            packs.append([])
            cells.append(1)
        packs[k].append(slot)
        cells[k] *= slot[2] + 1
    return packs


class CodedDesign(StandardizedDesign):
    """Products are taken with the raw columns of `kernels.factors`."""

    def __init__(self, x: CodedMatrix, how: Standardization) -> None:
        super().__init__(x, how)
        is_coded = np.repeat([part.codes is not None for part in x.parts], [part.width for part in x.parts]).astype(
            bool
        )
        self.spare = spare = int(is_coded.sum())
        raw = np.where(is_coded, np.cumsum(is_coded) - 1, spare + np.cumsum(~is_coded))
        # Numbers are centred outright, which keeps their precision.
        self.numbers = np.empty((len(raw) - spare, x.n_rows)).T
        indicators, scaled = [], []
        for part, span in zip(x.parts, x.spans, strict=True):
            first = int(raw[span.start]) if part.width else 0
            if part.codes is None and part.values is not None:
                np.subtract(part.values, self.mean[span], out=self.numbers[:, first - spare - 1 :][:, : part.width])
            for columns, values in part.slots() if part.codes is not None and part.width else ():
                if values is None:
                    indicators.append((columns, first, part.width))
                else:
                    scaled.append((np.where(columns < 0, spare, first + columns), values))
        # The intercept is the spare column, which counts as zeros, with shift -1.
        self.centring = kernels.Centring(
            np.concatenate((np.full(self.lead, spare), raw[self.free])),
            np.concatenate((-np.ones(self.lead), np.where(is_coded, self.mean, 0)[self.free])),
            np.concatenate((np.ones(self.lead), 1 / self.norm[self.free])),
        )
        self.raw_size = len(raw) + 1
        others = (
            np.array([columns for columns, _ in scaled], dtype=np.uint32).reshape(-1, x.n_rows),
            np.array([values for _, values in scaled], dtype=float).reshape(-1, x.n_rows),
            self.numbers.T,
        )
        limit = min(_MAX_CELLS, x.n_rows / _ROWS_PER_CELL)
        self.rows = kernels.Rows(*self._packed(_packs(indicators, limit)), *others)
        # The Gram matrix has a table for each pair of packs, so it takes smaller ones.
        self.paired_rows = kernels.Rows(*self._packed(_packs(indicators, np.sqrt(limit))), *others)
        self._last_sums: tuple[Floats | None, Floats] = (None, np.zeros(0))
        self._last_gram: tuple[Floats | None, Floats] = (None, np.zeros(0))

    def _packed(self, packs: list[list[Slot]]) -> tuple[Ints, Ints, Ints, Ints, Ints]:
        cells = np.zeros((len(packs), self.n_rows), dtype=np.uint16)
        tables = [np.zeros(0, dtype=np.intp)]
        for row, pack in zip(cells, packs, strict=True):
            for columns, _, width in pack:
                row *= np.uint16(width + 1)
                row += (columns + 1).astype(np.uint16)
            sides = [np.append(self.spare, first + np.arange(width)) for _, first, width in pack]
            tables.append(np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1).ravel())
        starts = np.cumsum([len(table) for table in tables]).astype(np.intp)
        members = np.array([len(pack) for pack in packs], np.intp)
        firsts = np.cumsum([0, *(np.diff(starts) // members)]).astype(np.intp)
        return cells, np.concatenate(tables).astype(np.uint32), starts, members, firsts

    @property
    def gram_cost(self) -> float:
        coded, numbers = len(self.paired_rows.cells) + len(self.rows.columns), self.numbers.shape[1]
        return self.n_rows * (_SCATTER_COST * coded * (coded + numbers) / 2 + numbers**2) + self.count**3 / 3

    @property
    def has_cheap_gram(self) -> bool:
        return True

    @property
    def product_cost(self) -> float:
        return self.n_rows * (2 * (len(self.rows.cells) + len(self.rows.columns)) + self.numbers.shape[1])

    def compiled(self, loss: Any, predictors: int, capacity: int) -> CodedObjective | None:
        return (
            CodedObjective.of(loss, self.rows, self.paired_rows, self.centring, self.raw_size)
            if isinstance(loss, RowwiseLoss)
            else None
        )

    def times(self, b: Floats) -> Floats:
        raw, shift, scale = (each[self.active] for each in self.centring)
        scaled, by_raw, eta = b * scale, np.zeros(self.raw_size), np.empty(self.n_rows)
        by_raw[raw] = scaled
        by_raw[self.spare] = 0
        kernels.times(self.rows, by_raw, -linalg.dot(scaled, shift), self.rows.scratch(), eta)
        return eta

    def _raw_sums(self, values: Floats) -> Floats:
        """With the sum of the values at the end."""
        sums = np.empty(self.raw_size + 1)
        kernels.correlate(self.rows, np.ascontiguousarray(values), self.rows.scratch(), sums[:-1])
        sums[-1] = values.sum()
        return sums

    def screen(self, values: Floats, limits: Floats | None = None) -> Floats:
        # One pass gives every column, and the solver asks twice: for the working ones, and for the others.
        if self._last_sums[0] is not values:
            (raw, shift, scale), sums = self.centring, self._raw_sums(values)
            self._last_sums = values, (sums[raw] - shift * sums[-1]) * scale
        return self._last_sums[1].copy()

    def correlate(self, values: Floats) -> Floats:
        return self.screen(values)[self.active]

    def squares(self, weights: Floats) -> Floats:
        (raw, shift, scale), products = (each[self.active] for each in self.centring), self._raw_gram(weights)
        sums = self._weight_sums
        return (products[raw, raw] - shift * (2 * sums[raw] - shift * sums[-1])) * scale**2

    def _raw_gram(self, weights: Floats) -> Floats:
        """Of all raw columns, so that a column that joins later costs no pass over the rows."""
        if self._last_gram[0] is not weights:
            products = self._last_gram[1] if self._last_gram[1].size else np.empty((self.raw_size,) * 2)
            kernels.gram(self.paired_rows, weights, kernels.Tables.of(self.paired_rows, self.raw_size), products)
            self._last_gram, self._weight_sums = (weights, products), self._raw_sums(weights)
        return self._last_gram[1]

    def _weighted_gram(self, weights: Floats, start: int) -> Floats:
        products, rows = self._raw_gram(weights), np.empty((self.count - start, self.count))
        kernels.centred(products, self._weight_sums, self.centring, self.active, rows)
        return rows
