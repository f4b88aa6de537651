"""A design of an intercept, factors held as integer codes, and numeric columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from lqa._core import linalg
from lqa._core.types import Floats, Ints
from lqa._data.scaling import column_moments
from lqa._solver.kernels import factors


@dataclass(frozen=True)
class CodedColumns:
    """Column 0 is the intercept. The code `size` stands for a level without a column."""

    codes: Ints  # rows x factors
    numbers: Floats  # rows x numeric columns
    slots: Ints  # the column of each of `numbers`
    size: int

    @classmethod
    def join(cls, parts: Sequence[tuple[Floats, int]], n_rows: int) -> "CodedColumns":
        """Each part is a matrix, or a vector with each row's column (-1 for none), and its number of columns."""
        starts = np.cumsum([1, *(width for _, width in parts)])
        coded = [(values, start) for (values, _), start in zip(parts, starts, strict=False) if values.ndim == 1]
        numeric = [(values, start) for (values, _), start in zip(parts, starts, strict=False) if values.ndim == 2]
        # Unsigned, which spares the kernels a test for negative indices.
        codes = np.empty((n_rows, len(coded)), dtype=np.uint32)
        for factor, (values, start) in enumerate(coded):
            codes[:, factor] = np.where(values < 0, starts[-1], values + start)
        numbers = np.ascontiguousarray(np.hstack([np.empty((n_rows, 0)), *(values for values, _ in numeric)]))
        slots = [start + j for values, start in numeric for j in range(values.shape[1])]
        return cls(codes, numbers, np.array(slots, dtype=np.intp), int(starts[-1]))

    def __getitem__(self, rows: Ints) -> "CodedColumns":
        return replace(self, codes=self.codes[rows], numbers=self.numbers[rows])

    def times(self, b: Floats) -> Floats:
        return factors.times(self.codes, self.numbers, self.slots, np.append(b, 0.0), float(b[0]))

    def correlate(self, values: Floats) -> Floats:
        sums = factors.correlate(self.codes, self.numbers, self.slots, values, self.size + 1)[:-1]
        sums[0] = values.sum()
        return sums

    def gram(self, weights: Floats) -> Floats:
        sums = factors.pair_sums(self.codes, self.numbers, self.slots, weights, self.size + 1)[:-1, :-1]
        is_coded = np.ones(self.size, dtype=bool)
        is_coded[self.slots] = False
        sums[0, is_coded] = sums.diagonal()[is_coded]
        sums[0, 0] = weights.sum()
        return linalg.mirrored(sums)

    def counts(self) -> Floats:
        """The non-zero entries of each column."""
        return replace(self, numbers=(self.numbers != 0) * 1.0).correlate(np.ones(len(self.codes)))

    def moments(self, weights: Floats) -> tuple[Floats, Floats]:
        """Each column's weighted mean, and its sum of squares about that mean."""
        mean = self.correlate(weights) / weights.sum()
        squares = weights.sum() * mean * np.where(1 - mean > 1e-13, 1 - mean, 0)
        mean[self.slots], squares[self.slots] = column_moments(self.numbers, weights)
        return mean, squares

    def to_sparse(self) -> sparse.csc_matrix:
        n = len(self.codes)
        columns = np.hstack((np.zeros((n, 1), dtype=np.intp), self.codes, np.tile(self.slots, (n, 1))))
        values = np.hstack((np.ones((n, 1 + self.codes.shape[1])), self.numbers))
        rows = np.repeat(np.arange(n), columns.shape[1])
        return sparse.csc_matrix((values.ravel(), (rows, columns.ravel())), (n, self.size + 1))[:, :-1]


class FactorDesign:
    """The columns less `centre` and over `scale`. An infinite scale makes a column zero."""

    def __init__(self, columns: CodedColumns, centre: Floats, scale: Floats, norms: Floats) -> None:
        self.centre, self.scale, self.norms = centre, scale, norms
        # Numbers are centred outright, which keeps their precision; indicators only on paper.
        self.columns = replace(columns, numbers=columns.numbers - centre[columns.slots])
        self.shift = centre.copy()
        self.shift[columns.slots] = 0

    def to_original(self, b: Floats) -> Floats:
        original = b / self.scale
        original[0] -= original @ self.centre
        return original

    def to_standardized(self, original: Floats) -> Floats:
        b = original * np.where(np.isinf(self.scale), 0, self.scale)
        b[0] += original @ self.centre
        return b

    def times(self, b: Floats) -> Floats:
        scaled = b / self.scale
        scaled[0] -= scaled @ self.shift
        return self.columns.times(scaled)

    def correlate(self, values: Floats) -> Floats:
        sums = self.columns.correlate(values)
        return (sums - self.shift * sums[0]) / self.scale

    def gram(self, weights: Floats) -> Floats:
        gram = self.columns.gram(weights)
        shifted = np.flatnonzero(self.shift)
        gram[shifted] -= np.outer(self.shift[shifted], gram[0])
        gram[:, shifted] -= np.outer(gram[:, 0], self.shift[shifted])
        gram /= self.scale
        gram /= self.scale[:, None]
        return gram
