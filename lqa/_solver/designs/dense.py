"""A dense matrix. Only its working columns are copied."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats, Ints
from lqa._solver.designs.standardized import Standardization, StandardizedDesign, Storage

# Smaller matrices are screened exactly; so are the first few times, which would not repay the coarse copy.
_MIN_SIZE_TO_QUANTIZE = 1 << 19
_EXACT_SCREENINGS = 5


class DenseDesign(StandardizedDesign):
    screenings = 0

    @cached_property
    def _screener(self) -> Callable[[Floats, Floats], Floats]:
        from lqa._solver.designs.screener import Screener  # loads numba

        return Screener(self.x, self.free, self.mean, self.norm, self.reach)

    @cached_property
    def _buffer(self) -> Floats:
        # One row for each column. Memory that is never written is never mapped.
        return np.empty((len(self.norms), len(self.x)))

    @cached_property
    def _inverse_norm(self) -> Floats:
        return 1 / self.norm

    @property
    def working(self) -> Floats:
        return self._buffer[: len(self.active)]

    @property
    def gram_cost(self) -> float:
        return self.count**2 * len(self.x)

    def _standardize(self, sources: Ints, out: Floats) -> None:
        """Write columns of x into the rows of `out`, in blocks that follow x's layout and stay in cache."""
        by_column = self.x.strides[0] < self.x.strides[1]
        count, n = out.shape
        step = max(1, linalg.BLOCK_ELEMENTS // 4 // max(1, n if by_column else count))
        for start in range(0, count if by_column else n, step):
            part = slice(start, start + step)
            rows, chosen = (slice(None), part) if by_column else (part, slice(None))
            columns = sources[chosen]
            block = self.x[rows, columns] - self.mean[columns]
            np.multiply(block, self._inverse_norm[columns], out=out[chosen, rows].T)

    def _work_on(self, active: Ints, unchanged: int) -> None:
        self.active, first = active, max(unchanged, self.lead)
        self._buffer[unchanged:first] = 1
        self._standardize(self.free[active[first:] - self.lead], self._buffer[first : len(active)])

    def retain(self, kept: Ints) -> None:
        self.active = self.active[kept]
        moved = np.flatnonzero(kept != np.arange(len(kept)))
        self._buffer[moved] = self._buffer[kept[moved]]

    def whole_normal_equations(self, weights: Floats, response: Floats) -> tuple[Floats, Floats]:
        n, shift = len(self.x), self.mean / self.norm
        is_plain = self.lead and len(self.free) == len(shift) and self.x.flags.forc and (weights == 1).all()
        if not is_plain or (n * shift**2 > linalg.HARMLESS_CANCELLATION * self.norms[1:] ** 2).any():
            return super().whole_normal_equations(weights, response)
        # Standardizing the products spares a copy of x.
        gram = np.pad(linalg.gram(self.x) / np.outer(self.norm, self.norm) - n * np.outer(shift, shift), (1, 0))
        gram[0, 0] = n
        return gram, self.screen(response)

    def times(self, b: Floats) -> Floats:
        return linalg.times(self.working.T, b)

    def correlate(self, values: Floats) -> Floats:
        return linalg.times(self.working, values)

    def squares(self, weights: Floats) -> Floats:
        return linalg.column_squares(self.working.T, weights)

    def _weighted_gram(self, weights: Floats, start: int) -> Floats:
        if start:
            return self._correlate_rows(self.working[start:] * weights)
        return linalg.gram(self.working.T, None if (weights == 1).all() else weights)

    def columns(self, start: int, stop: int) -> Floats:
        return self._buffer[start:stop]

    def _correlate_rows(self, rows: Floats) -> Floats:
        return linalg.product(rows, self.working.T)

    @property
    def storage(self) -> Storage:
        starts = np.arange(self.count + 1, dtype=np.uint64) * np.uint64(len(self.x))
        rows = np.zeros(0, dtype=np.uint32)
        return Storage(self.working.ravel(), rows, starts[:-1], starts[1:], np.zeros(self.count))

    def screen(self, values: Floats, limits: Floats | None = None) -> Floats:
        self.screenings += 1
        total, products = values.sum(), np.empty(len(self.norms))
        products[: self.lead] = total
        if limits is None or self.x.size < _MIN_SIZE_TO_QUANTIZE or self.screenings <= _EXACT_SCREENINGS:
            slopes = linalg.times(self.x.T, values)
            slopes -= self.mean * total
            slopes *= self._inverse_norm
            products[self.lead :] = slopes if len(self.free) == len(slopes) else slopes[self.free]
        else:
            products[self.lead :] = self._screener(values, limits[self.lead :])
        return products


def plain_design(x: Floats) -> DenseDesign:
    """A whole design of the columns of x as they are."""
    count, norms = x.shape[1], np.sqrt(np.einsum("ij,ij->j", x, x))
    norms = np.where(norms > 0, norms, 1.0)
    design = DenseDesign(x, Standardization(np.arange(count), np.zeros(count), np.ones(count), False, norms, norms))
    design.make_whole()
    return design
