"""The quadratic model of the loss on the working set, which is kept while it still serves."""

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats, Ints
from lqa._solver.blocks import Blocks
from lqa._solver.face import newton_on_face
from lqa._solver.lasso import ActiveSet
from lqa._solver.losses import Point, RowLoss
from lqa._solver.matrix_free import HessianOperator
from lqa._solver.proximal import Proximal
from lqa._solver.sparse_design import SparseDesign
from lqa._solver.structured import Descent

MAX_GRAM_SIDE = 4000
_WIDE_COLUMNS = 400
_SWEEPS = 100
# Added to the Hessian's diagonal, in proportion. It shortens steps along directions that the data
# do not determine, and leaves the optimum where it is.
_LASSO_DAMPING = 1e-12
_STRUCTURED_DAMPING = 1e-10


def _same(first: Floats | None, second: Floats | None) -> bool:
    return first is second or (first is not None and second is not None and np.array_equal(first, second))


class QuadraticModel:
    def __init__(self, loss: RowLoss) -> None:
        self.loss = loss
        self.weights: Floats | None = None
        self.buffer = np.empty((0, 0))
        self.filled = 0  # buffer[:filled, :filled] is the Hessian of the first working columns
        self.active_set = ActiveSet()
        # Sweeps over sparse columns cost less than their Gram matrix, until they converge slowly.
        self.prefers_sweeps = isinstance(loss.working, SparseDesign)
        self.factored_with: tuple[Floats | None, Floats | None] = (None, None)

    def uses_gram(self, blocks: Blocks) -> bool:
        working = self.loss.working
        if working is None:
            return True
        # A smooth penalty keeps far more columns than there are rows; their Gram matrix would be mostly waste.
        is_wide = blocks.has_diagonal_curvature and working.count > max(_WIDE_COLUMNS, 3 * len(self.loss.rows))
        return working.count <= MAX_GRAM_SIDE and not is_wide

    def uses_sweeps(self, blocks: Blocks) -> bool:
        return self.prefers_sweeps and blocks.is_separable

    def refresh(self, point: Point) -> None:
        self.weights, self.filled = self.loss.curvature(point), 0
        self.active_set.forget()

    def retain(self, kept: Ints, count: int) -> None:
        """Follow the working set of `count` columns, which now holds its old positions `kept`."""
        if self.filled < count:
            self.filled = 0
            self.active_set.forget()
            return
        self.filled = size = len(kept)
        moved = np.flatnonzero(kept != np.arange(size))
        self.buffer[moved, :count] = self.buffer[kept[moved], :count]
        self.buffer[:size, moved] = self.buffer[:size, kept[moved]]
        position = np.full(count, -1)
        position[kept] = np.arange(size)
        self.active_set.renumber(position)

    def _fill(self, size: int) -> None:
        start, self.filled = self.filled, size
        if start == size:
            return
        assert self.weights is not None
        rows = self.loss.hessian(self.weights, start)
        if not start and size >= len(self.buffer):
            self.buffer = np.ascontiguousarray(rows)
            return
        if size > len(self.buffer):
            old, self.buffer = self.buffer, np.empty((size + size // 2,) * 2)
            self.buffer[:start, :start] = old[:start, :start]
        self.buffer[start:size, :size] = rows
        self.buffer[:start, start:size] = rows[:, :start].T

    def minimize(self, proximal: Proximal, gradient: Floats, b: Floats, slack: Floats, floor: Floats) -> Floats:
        """The minimum of the model plus the penalty, to within `slack` in each optimality condition.

        `floor` stands in for the curvature of a column that has none.
        """
        blocks, size = proximal.blocks, len(b)
        ridge = floor if blocks.ridge is None else blocks.ridge + floor
        if self.uses_sweeps(blocks) or not self.uses_gram(blocks):
            assert self.loss.working is not None and self.weights is not None
            operator = HessianOperator(self.loss.working, self.weights, ridge, blocks)
            if self.uses_sweeps(blocks):
                x, self.prefers_sweeps = operator.sweep(gradient, b, slack, _SWEEPS)
                return x
            return Descent(operator.times, operator.diagonal, proximal, gradient, b).run(operator.leap, slack)
        self._fill(size)
        hessian = self.buffer if blocks.quadratic is None else self.buffer[:size, :size] + blocks.quadratic
        if blocks.is_lasso_like:
            if not all(map(_same, self.factored_with, (blocks.ridge, blocks.quadratic))):
                self.active_set.forget()
            self.factored_with = (blocks.ridge, blocks.quadratic)
            ridge = ridge + _LASSO_DAMPING * hessian.diagonal()[:size]
            return self.active_set.minimize(hessian, ridge, blocks.l1, gradient, b, slack)
        hessian = np.ascontiguousarray(hessian[:size, :size])
        ridge = ridge + _STRUCTURED_DAMPING * hessian.diagonal()
        descent = Descent(
            lambda v: linalg.times(hessian, v) + ridge * v,
            hessian.diagonal() + ridge + 1e6 * floor,
            proximal,
            gradient,
            b,
        )
        return descent.run(lambda x, slope: newton_on_face(blocks, x, slope, hessian, ridge), slack)
