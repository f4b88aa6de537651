"""The quadratic model of the loss on the working set, which is kept while it still serves."""

from typing import Any

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats, Ints
from lqa._solver.blocks import Blocks
from lqa._solver.constants import LASSO_DAMPING, STRUCTURED_DAMPING
from lqa._solver.designs.dense import DenseDesign
from lqa._solver.designs.sparse import SparseDesign
from lqa._solver.inner.factored import FactoredSolves
from lqa._solver.inner.matrix_free import HessianOperator
from lqa._solver.inner.structured import minimize_structured
from lqa._solver.kernels.quadratic import Subproblem
from lqa._solver.loss import hessian_times
from lqa._solver.objective import Objective, Point
from lqa._solver.proximal import Proximal

# Beyond this many working columns the Hessian is applied through the columns, and never formed.
MAX_GRAM_SIDE = 4000
# Nor is it formed for this many, and so many for each row, where the penalty leaves most of them non-zero.
WIDE_COLUMNS, COLUMNS_PER_ROW = 600, 3


def _same(first: Floats | None, second: Floats | None) -> bool:
    """Whether two ridges agree on the columns that both have."""
    if first is None or second is None:
        return first is second
    return bool((first[: len(second)] == second[: len(first)]).all())


class QuadraticModel:
    def __init__(self, objective: Objective) -> None:
        self.objective, self.design = objective, objective.design
        self.curvature: Any = None
        self.buffer = np.empty((0, 0))
        self.filled = 0  # buffer[:filled, :filled] is the Hessian of the first working columns
        self.solves = FactoredSolves()
        # Passes over sparse columns cost less than their Gram matrix, until they converge slowly.
        self.prefers_passes = isinstance(self.design, SparseDesign) and not objective.is_all_working
        self.factored_with: tuple[Floats | None, float] = (None, 0.0)  # the ridge and the coupling's weight

    def uses_gram(self, blocks: Blocks) -> bool:
        if self.objective.is_all_working or self.design is None:
            return True
        count = self.design.count
        if self.prefers_passes and self._can_sweep(blocks):
            return False
        is_dense = blocks.has_diagonal_curvature or (blocks.edges is not None and isinstance(self.design, DenseDesign))
        is_wide = count > max(WIDE_COLUMNS, COLUMNS_PER_ROW * self.design.n_rows)
        return count <= MAX_GRAM_SIDE and not (is_dense and is_wide)

    def is_direct(self, blocks: Blocks) -> bool:
        """Whether the inner solve is exact, so that a rough one would save nothing."""
        return blocks.is_lasso_like and blocks.concave is None and self.uses_gram(blocks)

    def times(self, v: Floats) -> Floats:
        """The product with the Hessian of the loss."""
        if not self.filled and self.design is not None and self.curvature is not None:
            return self.design.correlate(hessian_times(self.curvature, self.design.times(v)))
        self._fill(len(v))
        padded = np.zeros(len(self.buffer))
        padded[: len(v)] = v
        return linalg.times(self.buffer[: len(v)], padded)

    def _can_sweep(self, blocks: Blocks) -> bool:
        is_plain = blocks.is_lasso_like and blocks.coupling is None and blocks.concave is None
        return is_plain and isinstance(self.curvature, np.ndarray)

    def refresh(self, point: Point) -> None:
        self.curvature, self.filled = self.objective.curvature(point), 0
        self.solves.forget()

    def retain(self, kept: Ints, count: int) -> None:
        """Follow the working set of `count` columns, which now holds its old positions `kept`."""
        if self.filled < count:
            self.filled = 0
            self.solves.forget()
            return
        self.filled = size = len(kept)
        moved = np.flatnonzero(kept != np.arange(size))
        self.buffer[moved, :count] = self.buffer[kept[moved], :count]
        self.buffer[:size, moved] = self.buffer[:size, kept[moved]]
        position = np.full(count, -1)
        position[kept] = np.arange(size)
        self.solves.renumber(position)
        ridge, weight = self.factored_with
        self.factored_with = (ridge[kept] if ridge is not None and len(ridge) == count else None, weight)

    def _fill(self, size: int) -> None:
        start, self.filled = self.filled, size
        if start == size:
            return
        rows = self.objective.hessian(self.curvature, start)
        if not start and size >= len(self.buffer):
            self.buffer = np.ascontiguousarray(rows)
            return
        if size > len(self.buffer):
            old, self.buffer = self.buffer, np.zeros((size + size // 2,) * 2)
            self.buffer[:start, :start] = old[:start, :start]
        self.buffer[start:size, :size] = rows
        self.buffer[:start, start:size] = rows[:, :start].T

    def minimize(self, proximal: Proximal, gradient: Floats, b: Floats, slack: Floats, floor: Floats) -> Floats:
        """The minimum of the model plus the penalty, to within `slack` in each optimality condition.

        `gradient` includes the smooth blocks. `floor` stands in for the curvature of a column that has none.
        """
        blocks, size = proximal.blocks, len(b)
        ridge = floor if blocks.ridge is None else blocks.ridge + floor
        if self.design is not None and not self.uses_gram(blocks):
            operator = HessianOperator(self.design, self.curvature, ridge, blocks)
            x, is_quick = operator.minimize(proximal, gradient, b, slack)
            self.prefers_passes &= is_quick
            return x
        self._fill(size)
        # Only its first rows and columns count, so that the buffer is not copied.
        hessian, coupling = self.buffer, blocks.coupling
        if coupling is not None:
            hessian = coupling.weight * coupling.dense(np.arange(size), size) + hessian[:size, :size]
        is_l1 = blocks.is_lasso_like and blocks.concave is None
        ridge = ridge + (LASSO_DAMPING if is_l1 else STRUCTURED_DAMPING) * hessian.diagonal()[:size]
        quadratic = Subproblem(hessian, ridge, gradient.copy(), b.copy(), slack)
        if is_l1:
            self._forget_other_ridge(blocks)
            self.solves.with_l1(quadratic, blocks)
        elif blocks.concave is not None:
            # Only a model that is the loss itself can be trusted far from b.
            self.solves.with_concave(quadratic, blocks, may_jump=self.objective.is_quadratic)
        elif blocks.has_plain_groups:
            self.solves.with_groups(quadratic, blocks)
        elif blocks.has_plain_ranks:
            self.solves.with_ranks(quadratic, blocks)
        else:
            hessian = np.ascontiguousarray(hessian[:size, :size])
            return minimize_structured(hessian, ridge, floor, proximal, gradient, b, slack)
        return quadratic.x

    def _forget_other_ridge(self, blocks: Blocks) -> None:
        weight = 0.0 if blocks.coupling is None else blocks.coupling.weight
        if not _same(self.factored_with[0], blocks.ridge) or self.factored_with[1] != weight:
            self.solves.forget()
        self.factored_with = (blocks.ridge, weight)
