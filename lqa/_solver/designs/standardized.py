"""What the dense, sparse and coded designs share."""

from typing import NamedTuple

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats, Ints, Matrix
from lqa._solver.design import Design
from lqa._solver.loss import Curvature

# Columns are made dense in blocks of this many numbers, for a curvature that is not diagonal.
_DENSE_BLOCK = 1 << 23
# Up to this many columns, forming X'WX for all of them at once costs less than a path's passes over the rows.
_MAX_SIDE_OF_CHEAP_GRAM = 600


class Standardization(NamedTuple):
    """The design has a column of ones if `intercept`, then the columns `free` of x, less `mean` and over `norm`."""

    free: Ints
    mean: Floats
    norm: Floats
    intercept: bool
    norms: Floats  # of the design's columns, with the prior weights
    reach: Floats  # bounds the Euclidean norm of each of x's columns, less `mean`


class Storage(NamedTuple):
    """Working column j is data[starts[j]:stops[j]] at `rows` (at all rows if that is empty), less shift[j].

    Indices are unsigned.
    """

    data: Floats
    rows: Ints
    starts: Ints
    stops: Ints
    shift: Floats


class StandardizedDesign(Design):
    """Columns that are standardized on the fly."""

    def __init__(self, x: Matrix, how: Standardization) -> None:
        self.x, self.n_rows, self.n_intercepts = x, x.shape[0], int(how.intercept)
        self.free, self.mean, self.norm, _, self.norms, self.reach = how
        self.intercepts, self.is_all_working = np.arange(self.n_intercepts), False
        self.active: Ints = np.zeros(0, dtype=np.intp)

    @property
    def count(self) -> int:
        return len(self.active)

    @property
    def product_cost(self) -> float:
        return self.count * self.n_rows

    @property
    def has_cheap_gram(self) -> bool:
        return self.is_all_working or len(self.norms) <= min(self.n_rows, _MAX_SIDE_OF_CHEAP_GRAM)

    @property
    def storage(self) -> Storage | None:
        """The columns for coordinate descent, if each can be read by itself."""
        return None

    def extend(self, columns: Ints) -> None:
        if not self.is_all_working:
            self._work_on(np.concatenate((self.active, columns)), self.count)

    def retain(self, kept: Ints) -> None:
        self._work_on(self.active[kept], 0)

    def work_on_all(self) -> None:
        self.extend(np.arange(len(self.norms)))
        self.is_all_working = True

    def _work_on(self, active: Ints, unchanged: int) -> None:
        self.active = active

    def _weighted_gram(self, weights: Floats, start: int) -> Floats:
        raise NotImplementedError

    def gram(self, curvature: Curvature, start: int = 0) -> Floats:
        if isinstance(curvature, np.ndarray):
            return self._weighted_gram(curvature, start)
        step = max(1, _DENSE_BLOCK // self.n_rows)
        blocks = (self.columns(first, min(first + step, self.count)) for first in range(start, self.count, step))
        return np.vstack([self._correlate_rows(curvature.times(block)) for block in blocks])

    def columns(self, start: int, stop: int) -> Floats:
        """These working columns, each as a dense row."""
        return np.array([self.times(np.eye(1, self.count, j)[0]) for j in range(start, stop)])

    def _correlate_rows(self, rows: Floats) -> Floats:
        return np.array([self.correlate(row) for row in rows])

    def normal_equations(self, weights: Floats, response: Floats) -> tuple[Floats, Floats]:
        """X'WX and X'response for all columns, of a design that has no working ones yet."""
        self.work_on_all()
        return self.gram(weights), self.correlate(response)


def centre_gram(products: Floats, sums: Floats, shift: Floats, total: float, start: int) -> Floats:
    """The rows `start` on of X'WX, for X = Z - 1·shift'. They overwrite those of Z'WZ; `sums` is Z'w."""
    left = np.column_stack((sums, shift))[start:]
    linalg.subtract_product(products, left, np.vstack((shift, sums - total * shift)))
    return products
