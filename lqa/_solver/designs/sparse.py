"""A sparse matrix that is centred implicitly, and never made dense."""

import numpy as np
from scipy import sparse

from lqa._core import linalg
from lqa._core.cached import cached_property
from lqa._core.types import Floats, Ints
from lqa._solver.designs.standardized import StandardizedDesign, Storage, centre_gram
from lqa._solver.kernels import columns as kernels


def _products(columns: Storage, values: Floats) -> Floats:
    sums = np.empty(len(columns.starts))
    kernels.correlate(columns, np.ascontiguousarray(values), sums)
    return sums - columns.shift * values.sum()


def weighted_sums(columns: Storage, weights: Floats) -> Floats:
    """Each stored column's weighted sum, and each shifted column's weighted sum of squares."""
    both = np.empty((2, len(columns.starts)))
    kernels.weighted_sums(columns, weights, weights.sum(), *both)
    return both


class SparseDesign(StandardizedDesign):
    """Column j is `scaled[:, j] - shift[j]`; the intercept is an empty column with shift -1."""

    @cached_property
    def _scaled(self) -> sparse.csc_matrix:
        slopes = self.x[:, self.free]
        data = slopes.data / np.repeat(self.norm[self.free], np.diff(slopes.indptr))
        starts = np.append(slopes.indptr[: self.n_intercepts], slopes.indptr)
        return sparse.csc_matrix((data, slopes.indices, starts), (self.n_rows, len(self.norms)))

    @cached_property
    def _all_columns(self) -> Storage:
        starts = self._scaled.indptr.astype(np.uint64)
        shift = np.append(-np.ones(self.n_intercepts), (self.mean / self.norm)[self.free])
        return Storage(self._scaled.data, self._scaled.indices.astype(np.uint32), starts[:-1], starts[1:], shift)

    def _work_on(self, active: Ints, unchanged: int) -> None:
        data, rows, starts, stops, shift = self._all_columns
        self.active, self._working = active, Storage(data, rows, starts[active], stops[active], shift[active])

    @property
    def storage(self) -> Storage:
        return self._working

    @property
    def gram_cost(self) -> float:
        return (int((self._working.stops - self._working.starts).sum()) + self.n_rows) * self.count

    def times(self, b: Floats) -> Floats:
        eta = np.full(self.n_rows, -linalg.dot(self._working.shift, b))
        kernels.add_product(self._working, b, eta)
        return eta

    def correlate(self, values: Floats) -> Floats:
        return _products(self._working, values)

    def squares(self, weights: Floats) -> Floats:
        return weighted_sums(self._working, weights)[1]

    def screen(self, values: Floats, limits: Floats | None = None) -> Floats:
        columns = self._all_columns
        if limits is not None:
            columns = columns._replace(stops=np.where(limits == np.inf, columns.starts, columns.stops))
        return _products(columns, values)

    def _weighted_gram(self, weights: Floats, start: int) -> Floats:
        scaled = self._scaled[:, self.active]
        weighted = scaled[:, start:]
        weighted.data = weighted.data * weights[weighted.indices]
        products = (scaled.T @ weighted).T.toarray(order="C")
        return centre_gram(products, scaled.T @ weights, self._working.shift, weights.sum(), start)
