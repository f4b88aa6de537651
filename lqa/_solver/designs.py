"""Design matrices that are standardized on the fly, with a working set of columns.

`times`, `correlate` and `gram` concern the working columns, in the order in which they joined.
Column 0 is the intercept if there is one.
"""

from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from lqa._core import linalg
from lqa._core.types import Floats, Ints, Matrix
from lqa._solver.irls import LinearMap

MAX_GRAM_SIDE = 4000
# Smaller matrices are screened exactly; so are the first few times, which would not repay the copy.
_MIN_SIZE_FOR_SINGLE_PRECISION = 1 << 19
_EXACT_SCREENINGS = 5


class Design(LinearMap, Protocol):
    norms: Floats  # of all columns, with the prior weights


class StandardizedDesign:
    """The columns `free` of x, less `mean` and over `norm`. x itself is only read."""

    def __init__(
        self, x: Matrix, free: Ints, mean: Floats, norm: Floats, intercept: bool, norms: Floats
    ) -> None:
        self.x, self.free, self.lead, self.norms = x, free, int(intercept), norms
        self.mean, self.norm = mean, norm
        self.count = 0

    def extend(self, columns: Ints) -> None:
        """Add working columns. The intercept comes first of all."""
        raise NotImplementedError

    def retain(self, kept: Ints) -> None:
        """Keep these positions of the working set, in this order."""
        raise NotImplementedError

    def times(self, b: Floats) -> Floats:
        raise NotImplementedError

    def correlate(self, values: Floats) -> Floats:
        raise NotImplementedError

    def gram(self, weights: Floats, start: int = 0) -> Floats:
        """The rows from `start` on of X'WX."""
        raise NotImplementedError

    def gram_diagonal(self, weights: Floats) -> Floats:
        raise NotImplementedError

    def storage(self) -> tuple[Floats, Ints, Ints, Floats]:
        """The working columns as `sweep_columns` reads them."""
        raise NotImplementedError

    @property
    def stored(self) -> int:
        """How many numbers a pass over the working columns reads."""
        raise NotImplementedError

    @property
    def suits_gram(self) -> bool:
        return self.count <= MAX_GRAM_SIDE

    def screen(self, values: Floats, limits: Floats | None = None) -> Floats:
        """X'values for all columns. Entries whose size is below their limit may be approximate."""
        total = values.sum()
        raw = linalg.times(self.x.T, values) if isinstance(self.x, np.ndarray) else self.x.T @ values
        return self._with_intercept(total, (raw - self.mean * total) / self.norm)

    def _with_intercept(self, total: float, slopes: Floats) -> Floats:
        slopes = slopes if len(slopes) == len(self.free) else slopes[self.free]
        return np.concatenate(([total], slopes)) if self.lead else slopes


class DenseDesign(StandardizedDesign):
    screenings = 0

    @cached_property
    def _buffer(self) -> Floats:
        # One row for each column. Memory that is never written is never mapped.
        return np.empty((len(self.norms), len(self.x)))

    @property
    def working(self) -> Floats:
        return self._buffer[: self.count]

    @property
    def stored(self) -> int:
        return self.count * len(self.x)

    def _standardize(self, sources: Ints | None, out: Floats) -> None:
        """Write columns of x into the rows of `out`, in blocks that follow x's layout and stay in cache."""
        by_column = self.x.strides[0] < self.x.strides[1]
        count, n = out.shape
        step = max(1, linalg.BLOCK_ELEMENTS // 4 // max(1, n if by_column else count))
        for start in range(0, count if by_column else n, step):
            part = slice(start, start + step)
            rows, chosen = (slice(None), part) if by_column else (part, slice(None))
            columns = chosen if sources is None else sources[chosen]
            block = self.x[rows, columns] - self.mean[columns]
            np.multiply(block, 1 / self.norm[columns], out=out[chosen, rows].T, casting="same_kind")

    def extend(self, columns: Ints) -> None:
        start, self.count = self.count, self.count + len(columns)
        skip = int(start < self.lead)
        self._buffer[start : start + skip] = 1
        self._standardize(self.free[columns[skip:] - self.lead], self._buffer[start + skip : self.count])

    def retain(self, kept: Ints) -> None:
        self.count = len(kept)
        moved = np.flatnonzero(kept != np.arange(len(kept)))
        self._buffer[moved] = self._buffer[kept[moved]]

    def times(self, b: Floats) -> Floats:
        return linalg.times(self.working.T, b)

    def correlate(self, values: Floats) -> Floats:
        return linalg.times(self.working, values)

    def gram(self, weights: Floats, start: int = 0) -> Floats:
        if start:
            return linalg.product(self.working[start:] * weights, self.working.T)
        return linalg.gram(self.working.T, None if (weights == 1).all() else weights)

    def gram_diagonal(self, weights: Floats) -> Floats:
        return np.einsum("ji,ji,i->j", self.working, self.working, weights)

    def storage(self) -> tuple[Floats, Ints, Ints, Floats]:
        starts = np.arange(self.count + 1) * len(self.x)
        return self.working.ravel(), np.zeros(0, dtype=np.int32), starts, np.zeros(self.count)

    @cached_property
    def _single_precision(self) -> Floats:
        copy = np.empty(
            self.x.shape, dtype=np.float32, order="F" if self.x.strides[0] < self.x.strides[1] else "C"
        )
        self._standardize(None, copy.T)
        return copy

    def screen(self, values: Floats, limits: Floats | None = None) -> Floats:
        """A long path reads a copy of half the size, then redoes the close calls in full precision."""
        self.screenings += 1
        size = np.sqrt(linalg.dot(values, values))
        is_cheap = self.x.size < _MIN_SIZE_FOR_SINGLE_PRECISION or self.screenings <= _EXACT_SCREENINGS
        if (
            limits is None
            or is_cheap
            or not size
            or not (1e-15 < self._lengths.min() <= self._lengths.max() < 1e15)
        ):
            return super().screen(values)
        copy, unit = self._single_precision, (values / size).astype(np.float32)
        by_column = copy.flags.f_contiguous
        raw = blas.sgemv(1.0, copy if by_column else copy.T, unit, trans=by_column)
        products = self._with_intercept(values.sum(), raw * np.float64(size))
        error = size * np.finfo(np.float32).eps * (4 + np.sqrt(len(values))) * self._lengths
        close = np.flatnonzero(np.abs(products[self.lead :]) + error > limits[self.lead :])
        if len(close) > len(self.free) // 8:
            return super().screen(values)
        columns = np.empty((len(close), len(values)))
        self._standardize(self.free[close], columns)
        products[close + self.lead] = linalg.times(columns, values)
        return products

    @cached_property
    def _lengths(self) -> Floats:
        """The slope columns' unweighted norms, which bound the round-off of a product."""
        copy = self._single_precision
        return np.sqrt(np.einsum("ij,ij->j", copy, copy), dtype=float)[self.free]


class SparseDesign(StandardizedDesign):
    """A working column is `scaled[:, j] - shift[j]`; the intercept is an empty column with shift -1."""

    def extend(self, columns: Ints) -> None:
        skip = int(self.count < self.lead)
        if not self.count:
            self.scaled, self.shift = sparse.csc_matrix((self.x.shape[0], skip)), -np.ones(skip)
        sources = self.free[columns[skip:] - self.lead]
        new = self.x[:, sources]
        new.data = new.data / np.repeat(self.norm[sources], np.diff(new.indptr))
        self.scaled = sparse.hstack((self.scaled, new), format="csc")
        self.shift = np.concatenate((self.shift, self.mean[sources] / self.norm[sources]))
        self.count += len(columns)

    def retain(self, kept: Ints) -> None:
        self.scaled, self.shift, self.count = self.scaled[:, kept], self.shift[kept], len(kept)

    @property
    def stored(self) -> int:
        return self.scaled.nnz + self.x.shape[0]

    @property
    def suits_gram(self) -> bool:
        return self.count <= 300 or (super().suits_gram and self.count**2 <= 2 * self.stored)

    def times(self, b: Floats) -> Floats:
        return self.scaled @ b - linalg.dot(self.shift, b)

    def correlate(self, values: Floats) -> Floats:
        return self.scaled.T @ values - self.shift * values.sum()

    def gram(self, weights: Floats, start: int = 0) -> Floats:
        weighted = self.scaled[:, start:]
        weighted.data = weighted.data * weights[weighted.indices]
        products = (self.scaled.T @ weighted).T.toarray(order="C")
        sums = self.scaled.T @ weights
        products -= np.outer(sums[start:], self.shift)
        products -= np.outer(self.shift[start:], sums - weights.sum() * self.shift)
        return products

    def gram_diagonal(self, weights: Floats) -> Floats:
        sums = self.scaled.T @ weights
        return self.scaled.power(2).T @ weights - self.shift * (2 * sums - weights.sum() * self.shift)

    def storage(self) -> tuple[Floats, Ints, Ints, Floats]:
        return self.scaled.data, self.scaled.indices, self.scaled.indptr.astype(np.intp), self.shift
