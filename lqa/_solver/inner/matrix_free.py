"""The Newton subproblem when the working set is too large, or too sparse, for a Gram matrix."""

from collections.abc import Callable

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats
from lqa._solver.blocks import Blocks
from lqa._solver.constants import STRUCTURED_DAMPING
from lqa._solver.design import Design
from lqa._solver.designs.dense import DenseDesign
from lqa._solver.designs.sparse import weighted_sums
from lqa._solver.designs.standardized import StandardizedDesign, Storage
from lqa._solver.designs.tied import cluster_ties
from lqa._solver.face import Face, newton_on_face, penalty_curvature, penalty_gradient
from lqa._solver.inner.structured import ROUND_OFF, SHORTENING, Descent
from lqa._solver.kernels import columns as kernels
from lqa._solver.kernels.quadratic import L1Box
from lqa._solver.loss import Curvature, hessian_times
from lqa._solver.proximal import Proximal

# Passes over the columns give way to a Gram matrix, where there is room for one, once a solve takes more.
_MAX_PASSES = 2000
# Up to this many clusters of dense columns, a Newton step on them is solved exactly.
_MAX_CLUSTERS = 2000
# Otherwise conjugate gradients cut the gradient by this factor, in so many steps at most.
_ROUGH_REDUCTION, _MAX_ROUGH_STEPS = 1e-2, 100
# Such a step is tried at so many lengths.
_MAX_TRIALS = 4


def conjugate_gradients(
    times: Callable[[Floats], Floats], diagonal: Floats, right: Floats, reduction: float, max_steps: int
) -> Floats:
    """Solve a positive definite system roughly. SciPy's solver would wake NumPy's BLAS threads."""
    solution, residual = np.zeros(len(right)), right
    direction = scaled = residual / diagonal
    size = first = linalg.dot(residual, scaled)
    for _ in range(max_steps):
        product = times(direction)
        curvature = linalg.dot(direction, product)
        if size <= reduction**2 * first or curvature <= 0:
            break
        solution = solution + size / curvature * direction
        residual = residual - size / curvature * product
        scaled = residual / diagonal
        previous, size = size, linalg.dot(residual, scaled)
        direction = scaled + size / previous * direction
    return solution


class HessianOperator:
    """X'WX + diag(ridge) + the coupling, applied through the columns."""

    def __init__(self, design: Design, curvature: Curvature, ridge: Floats, blocks: Blocks) -> None:
        self.design, self.curvature, self.ridge, self.blocks = design, curvature, ridge, blocks
        self.diagonal = design.squares(curvature if isinstance(curvature, np.ndarray) else curvature.diagonal) + ridge
        if blocks.coupling is not None:
            self.diagonal += blocks.coupling.diagonal(len(ridge))

    def times(self, v: Floats) -> Floats:
        product = self.design.correlate(hessian_times(self.curvature, self.design.times(v))) + self.ridge * v
        return product if self.blocks.coupling is None else product + self.blocks.coupling.gradient(v)

    def minimize(self, proximal: Proximal, gradient: Floats, b: Floats, slack: Floats) -> tuple[Floats, bool]:
        """The minimum, and whether it was reached in few passes. A concave part counts by its tangent."""
        blocks, design, weights = self.blocks, self.design, self.curvature
        storage = design.storage if isinstance(design, StandardizedDesign) else None
        if storage is not None and isinstance(weights, np.ndarray) and blocks.is_lasso_like and blocks.coupling is None:
            return self._by_passes(storage, weights, gradient, b, slack)
        return Descent(self.times, self.diagonal, proximal, gradient, b).run(self._face_step, slack), True

    def _by_passes(
        self, storage: Storage, weights: Floats, gradient: Floats, b: Floats, slack: Floats
    ) -> tuple[Floats, bool]:
        # In the order of their storage, the columns are read nearly twice as fast.
        order, x = np.argsort(storage.stops, kind="stable"), np.empty(len(b))
        columns = Storage(storage.data, storage.rows, *(each[order] for each in storage[2:]))
        sums = weighted_sums(columns, weights)[0]
        hessian = kernels.Operator(columns, weights, sums, self.diagonal[order], self.ridge[order])
        box = L1Box(*(each[order] for each in (self.blocks.l1, *self.blocks.limits)))
        at = kernels.Workspace(b[order], gradient[order], slack[order], np.empty(len(weights)), *np.zeros((4, len(b))))
        is_quick = kernels.minimize(hessian, box, at, weights.sum(), _MAX_PASSES)
        x[order] = at.x
        return x, is_quick

    def solve_on_face(self, face: Face, x: Floats, right: Floats, reduction: float, max_steps: int) -> Floats:
        curvature, along = penalty_curvature(self.blocks, x)

        def times(theta: Floats) -> Floats:
            v = face.spread(theta)
            product = self.times(v) + curvature * v
            if along is not None and self.blocks.groups is not None:
                label = self.blocks.groups.label
                product -= along * np.bincount(label, along * v)[label]
            return face.gather(product)

        diagonal = face.gather(face.sign * (self.diagonal + curvature))
        return face.spread(conjugate_gradients(times, diagonal, face.gather(right), reduction, max_steps))

    def _collapsed(self, face: Face) -> Floats:
        """The Hessian of the clusters, from their summed columns."""
        assert isinstance(self.design, DenseDesign)
        summed = cluster_ties(face.cluster, face.sign).T @ self.design.working
        gram = linalg.product(hessian_times(self.curvature, summed), summed.T)
        linalg.diagonal_of(gram)[...] *= 1 + STRUCTURED_DAMPING
        return gram

    def _face_step(self, x: Floats, gradient: Floats) -> Floats:
        """A Newton step on the structure found: exact for few clusters of dense columns, else rough."""
        blocks, face = self.blocks, Face.of(self.blocks, x)
        if blocks.edges is not None and isinstance(self.design, DenseDesign) and face.count <= _MAX_CLUSTERS:
            return newton_on_face(blocks, x, gradient, self._collapsed, self.ridge)
        step = self.solve_on_face(face, x, -gradient - penalty_gradient(blocks, x), _ROUGH_REDUCTION, _MAX_ROUGH_STEPS)
        before = blocks.proximal_value(x)
        for _ in range(_MAX_TRIALS):
            target = np.where((blocks.l1 > 0) & ((x + step) * x < 0), 0.0, x + step)
            target = target if blocks.bounds is None else blocks.bounds.clip(target)
            move = target - x
            after = linalg.dot(move, gradient + self.times(move) / 2) + blocks.proximal_value(target)
            if after <= before * (1 + ROUND_OFF):
                return target
            step /= SHORTENING
        return x
