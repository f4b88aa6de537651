"""The Newton subproblem when the working set is too large for a Gram matrix."""

from collections.abc import Callable

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats
from lqa._solver.blocks import Blocks
from lqa._solver.designs import StandardizedDesign
from lqa._solver.face import Face, penalty_curvature, penalty_gradient
from lqa._solver.kernels import columns as kernels


def conjugate_gradients(
    times: Callable[[Floats], Floats], diagonal: Floats, right: Floats, reduction: float, max_steps: int
) -> Floats:
    """Solve a positive definite system roughly. SciPy's solver would wake NumPy's BLAS threads."""
    solution, residual = np.zeros(len(right)), right
    direction = scaled = residual / diagonal
    size = first = linalg.dot(residual, scaled)
    for _ in range(max_steps):
        bent = times(direction)
        curvature = linalg.dot(direction, bent)
        if size <= reduction**2 * first or curvature <= 0:
            break
        solution = solution + size / curvature * direction
        residual = residual - size / curvature * bent
        scaled = residual / diagonal
        previous, size = size, linalg.dot(residual, scaled)
        direction = scaled + size / previous * direction
    return solution


class HessianOperator:
    """X'WX + diag(ridge) + Q, applied through the columns."""

    def __init__(self, design: StandardizedDesign, weights: Floats, ridge: Floats, blocks: Blocks) -> None:
        self.design, self.weights, self.ridge, self.blocks = design, weights, ridge, blocks
        self.sums, squares = kernels.weighted_sums(*design.storage, weights)
        self.diagonal = squares + ridge + (0 if blocks.quadratic is None else blocks.quadratic.diagonal())

    def sweep(self, gradient: Floats, x: Floats, slack: Floats, sweeps: int) -> tuple[Floats, bool]:
        """Coordinate descent for a separable penalty, and whether it has settled."""
        x, terms = x.copy(), (self.weights, self.sums, self.diagonal, self.ridge, self.blocks.l1)
        return x, kernels.sweep(*self.design.storage, *terms, gradient, x, slack, sweeps)

    def times(self, v: Floats) -> Floats:
        product = self.design.correlate(self.weights * self.design.times(v)) + self.ridge * v
        return product if self.blocks.quadratic is None else product + linalg.times(self.blocks.quadratic, v)

    def solve_on_face(self, face: Face, x: Floats, right: Floats, reduction: float, max_steps: int) -> Floats:
        bend, along = penalty_curvature(self.blocks, x)

        def times(theta: Floats) -> Floats:
            v = face.spread(theta)
            product = self.times(v) + bend * v
            if along is not None and self.blocks.groups is not None:
                label = self.blocks.groups.label
                product -= along * np.bincount(label, along * v)[label]
            return face.gather(product)

        diagonal = face.gather(face.sign * (self.diagonal + bend))
        return face.spread(conjugate_gradients(times, diagonal, face.gather(right), reduction, max_steps))

    def leap(self, x: Floats, gradient: Floats) -> Floats:
        """Coordinate descent where it applies, then a rough Newton step on the structure found."""
        blocks = self.blocks
        if blocks.is_separable:
            swept, _ = self.sweep(gradient, x, np.zeros(len(x)), 4)
            x, gradient = swept, gradient + self.times(swept - x)
        step = self.solve_on_face(Face.of(blocks, x), x, -gradient - penalty_gradient(blocks, x), 1e-2, 100)
        before = blocks.proximal_value(x)
        for _ in range(4):
            target = np.where((blocks.l1 > 0) & ((x + step) * x < 0), 0.0, x + step)
            move = target - x
            after = linalg.dot(move, gradient + self.times(move) / 2) + blocks.proximal_value(target)
            if after <= before * (1 + 1e-14):
                return target
            step /= 3
        return x
