"""A sparse design matrix that is centred on paper only, and never made dense."""

from functools import cached_property

import numpy as np
from scipy import sparse

from lqa._core import linalg
from lqa._core.types import Floats, Ints
from lqa._solver.designs import StandardizedDesign, Storage
from lqa._solver.kernels import columns as kernels


class SparseDesign(StandardizedDesign):
    """Column j is `scaled[:, j] - shift[j]`; the intercept is an empty column with shift -1."""

    active = np.zeros(0, dtype=np.intp)

    @cached_property
    def _scaled(self) -> sparse.csc_matrix:
        slopes = self.x[:, self.free]
        data = slopes.data / np.repeat(self.norm[self.free], np.diff(slopes.indptr))
        starts = np.append(slopes.indptr[: self.lead], slopes.indptr)
        return sparse.csc_matrix((data, slopes.indices, starts), (self.x.shape[0], len(self.norms)))

    @cached_property
    def _whole(self) -> Storage:
        starts = self._scaled.indptr.astype(np.uint64)
        shift = np.append(-np.ones(self.lead), (self.mean / self.norm)[self.free])
        return Storage(self._scaled.data, self._scaled.indices.astype(np.uint32), starts[:-1], starts[1:], shift)

    def _work_on(self, active: Ints) -> None:
        data, rows, starts, stops, shift = self._whole
        self.active, self.count = active, len(active)
        self._working = Storage(data, rows, starts[active], stops[active], shift[active])

    def extend(self, columns: Ints) -> None:
        self._work_on(np.concatenate((self.active, columns)))

    def retain(self, kept: Ints) -> None:
        self._work_on(self.active[kept])

    @property
    def storage(self) -> Storage:
        return self._working

    @property
    def stored(self) -> int:
        return int((self._working.stops - self._working.starts).sum()) + self.x.shape[0]

    def times(self, b: Floats) -> Floats:
        eta = np.full(self.x.shape[0], -linalg.dot(self._working.shift, b))
        kernels.times(*self._working[:4], b, eta)
        return eta

    def correlate(self, values: Floats) -> Floats:
        return kernels.correlate(*self._working[:4], values) - self._working.shift * values.sum()

    def screen(self, values: Floats, limits: Floats | None = None) -> Floats:
        data, rows, starts, stops, shift = self._whole
        stops = stops if limits is None else np.where(limits == np.inf, starts, stops)
        return kernels.correlate(data, rows, starts, stops, values) - shift * values.sum()

    def gram(self, weights: Floats, start: int = 0) -> Floats:
        scaled, shift = self._scaled[:, self.active], self._working.shift
        weighted = scaled[:, start:]
        weighted.data = weighted.data * weights[weighted.indices]
        products = (scaled.T @ weighted).T.toarray(order="C")
        sums = scaled.T @ weights
        products -= np.outer(sums[start:], shift)
        products -= np.outer(shift[start:], sums - weights.sum() * shift)
        return products
