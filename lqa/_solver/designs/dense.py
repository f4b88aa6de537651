"""A dense matrix. Only its working columns are copied."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from lqa._core import linalg
from lqa._core.cached import cached_property
from lqa._core.types import Floats, Ints
from lqa._solver.designs.standardized import Standardization, StandardizedDesign, Storage

if TYPE_CHECKING:
    from lqa._solver.kernels.screening import Screen, StridedColumns

# Smaller matrices are screened exactly; so are the first few times, which would not repay the coarse copy.
_MIN_SIZE_TO_QUANTIZE = 1 << 19
_EXACT_SCREENINGS = 5
# Columns are standardized in blocks of this many numbers, which stay in cache with their temporaries.
_BLOCK = 1 << 15


class DenseDesign(StandardizedDesign):
    screenings = 0

    def compiled(self, loss: Any, predictors: int, capacity: int) -> Any:
        from lqa._solver.kernels.objectives import DenseObjective  # loads numba

        return DenseObjective.of(loss, self._source(), (predictors, len(self.x)), capacity)

    def _source(self) -> "StridedColumns":
        from lqa._solver.kernels.screening import StridedColumns  # loads numba

        x = self.x if min(self.x.strides) > 0 and self.x.flags.aligned else np.asfortranarray(self.x)
        row_step, column_step = (stride // x.itemsize for stride in x.strides)
        extent = 1 + (x.shape[0] - 1) * row_step + (x.shape[1] - 1) * column_step
        # Whatever the layout and the flags of x, kernels see one type, and are compiled once.
        flat = as_strided(x, (extent if x.size else 0,), (x.itemsize,), writeable=False)
        starts, mean, scale, length = (
            np.concatenate((np.full(self.n_intercepts, first), slopes))
            for first, slopes in (
                (0, self.free * column_step),
                (0.0, self.mean[self.free]),
                (1.0, self._inverse_norm[self.free]),
                (np.sqrt(len(x)), (self.reach * self._inverse_norm)[self.free]),
            )
        )
        return StridedColumns(flat, row_step, self.n_intercepts, starts, mean, scale, length)

    @cached_property
    def _screen(self) -> tuple["StridedColumns", "Screen"]:
        from lqa._solver.kernels.screening import Screen  # loads numba

        source = self._source()
        return source, Screen.of(source, len(self.x), 1)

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
        step = max(1, _BLOCK // max(1, n if by_column else count))
        for start in range(0, count if by_column else n, step):
            part = slice(start, start + step)
            rows, chosen = (slice(None), part) if by_column else (part, slice(None))
            columns = sources[chosen]
            block = self.x[rows, columns] - self.mean[columns]
            np.multiply(block, self._inverse_norm[columns], out=out[chosen, rows].T)

    def _work_on(self, active: Ints, unchanged: int) -> None:
        self.active, first = active, max(unchanged, self.n_intercepts)
        self._buffer[unchanged:first] = 1
        self._standardize(self.free[active[first:] - self.n_intercepts], self._buffer[first : len(active)])

    def retain(self, kept: Ints) -> None:
        self.active = self.active[kept]
        moved = np.flatnonzero(kept != np.arange(len(kept)))
        self._buffer[moved] = self._buffer[kept[moved]]

    def normal_equations(self, weights: Floats, response: Floats) -> tuple[Floats, Floats]:
        n, shift = len(self.x), self.mean / self.norm
        is_plain = self.n_intercepts and len(self.free) == len(shift) and self.x.flags.forc and (weights == 1).all()
        # smurf's columns are all working, and are not centred.
        is_plain = is_plain and not self.is_all_working
        if not is_plain or (n * shift**2 > linalg.HARMLESS_CANCELLATION * self.norms[1:] ** 2).any():
            return super().normal_equations(weights, response)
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
        if limits is not None and self.x.size >= _MIN_SIZE_TO_QUANTIZE and self.screenings > _EXACT_SCREENINGS:
            from lqa._solver.kernels.screening import refine

            refine(*self._screen, 0, values, limits, np.empty(len(limits) + 1, dtype=np.intp))
            return self._screen[1].products[0].copy()
        total, products = values.sum(), np.empty(len(self.norms))
        slopes = linalg.times(self.x.T, values)
        slopes -= self.mean * total
        slopes *= self._inverse_norm
        products[: self.n_intercepts] = total
        products[self.n_intercepts :] = slopes if len(self.free) == len(slopes) else slopes[self.free]
        return products


def plain_design(x: Floats) -> DenseDesign:
    """The columns of x as they are, all of them working."""
    count, norms = x.shape[1], np.sqrt(np.einsum("ij,ij->j", x, x))
    norms = np.where(norms > 0, norms, 1.0)
    design = DenseDesign(x, Standardization(np.arange(count), np.zeros(count), np.ones(count), False, norms, norms))
    design.work_on_all()
    return design
