"""Minimize a quadratic plus a weighted L1 norm, within bounds, over its first `size` coefficients."""

import numpy as np

from lqa._solver.kernels import blas
from lqa._solver.kernels.compiled import helper, in_place_kernel, is_free, violation
from lqa._solver.kernels.quadratic import Cholesky, L1Box, Subproblem, extend, move, remove

# Of more violators than this, most would only have to leave again. Those within this share of the worst enter.
_MANY_VIOLATORS, _SHARE_OF_WORST = 24, 0.3
# Each round lets at least one coefficient in. These many more are allowed before round-off is blamed.
_SPARE_ROUNDS = 50


@in_place_kernel
def sweep(quadratic: Subproblem, box: L1Box, sweeps: int) -> None:
    """Coordinate descent."""
    hessian, ridge, gradient, x, _ = quadratic
    for _ in range(sweeps):
        for j in range(len(x)):
            curvature = hessian[j, j] + ridge[j]
            target = curvature * x[j] - gradient[j]
            new = np.copysign(max(abs(target) - box.l1[j], 0.0), target) / curvature + 0.0
            new = min(max(new, box.lower[j]), box.upper[j])
            if new != x[j]:
                move(quadratic, len(x), j, new)


@helper
def _entry_bar(quadratic: Subproblem, box: L1Box, factor: Cholesky, size: int) -> float:
    """Set each outsider's `excess`, its violation over its slack. Returns the excess that lets one in; 0 if none."""
    worst, violators = 0.0, 0
    for j in range(size):
        factor.excess[j] = 0.0
        if not factor.is_member[j]:
            distance = violation(quadratic.x[j], quadratic.gradient[j], box.l1[j], box.lower[j], box.upper[j])
            if distance > quadratic.slack[j]:
                factor.excess[j] = distance / quadratic.slack[j]
                worst, violators = max(worst, factor.excess[j]), violators + 1
    return _SHARE_OF_WORST * worst if violators > _MANY_VIOLATORS else min(worst, 1.0)


@helper
def _step_to_first_kink(quadratic: Subproblem, box: L1Box, factor: Cholesky) -> int:
    """Move the members along Newton's step. Returns the position of the one that stopped it, or -1."""
    x, step, sign, count = quadratic.x, factor.step, factor.sign, factor.count[0]
    blas.copy(step, factor.solved, count)
    blas.solve_backward(factor.upper, count, step)
    length, blocker, stop = 1.0, -1, 0.0
    for i in range(count - 1, -1, -1):
        j = factor.members[i]
        edge = box.upper[j] if step[i] > 0 else box.lower[j]
        if box.l1[j] > 0 and step[i] * sign[j] < 0 and edge * sign[j] < 0:
            edge = 0.0
        if abs(edge - x[j]) < length * abs(step[i]):
            length, blocker, stop = abs((edge - x[j]) / step[i]), i, edge
    for i in range(count):
        j = factor.members[i]
        new = stop if i == blocker else min(max(x[j] + length * step[i], box.lower[j]), box.upper[j])
        if box.l1[j] > 0 and new * sign[j] < 0:
            new = 0.0
        factor.moved[j] += new - x[j]
        x[j] = new
        factor.solved[i] *= 1 - length
    return blocker


@helper
def _update_gradient(quadratic: Subproblem, box: L1Box, factor: Cholesky, size: int) -> None:
    """Follow the move `factor.moved`, which left the members optimal. It reads their rows or those of the others."""
    hessian, ridge, gradient, _, _ = quadratic
    moved, has_few_members = factor.moved, 2 * factor.count[0] < size
    for j in range(size):
        if has_few_members and moved[j] != 0:
            blas.add_multiple(gradient, moved[j], hessian[j], size)
        elif not has_few_members and not factor.is_member[j]:
            gradient[j] += blas.dot(hessian[j], moved, size)
    for j in range(size):
        gradient[j] = -box.l1[j] * factor.sign[j] if factor.is_member[j] else gradient[j] + ridge[j] * moved[j]


@in_place_kernel
def solve_active_set(quadratic: Subproblem, box: L1Box, factor: Cholesky, size: int) -> None:
    active_set_steps(quadratic, box, factor, size)


@helper
def active_set_steps(quadratic: Subproblem, box: L1Box, factor: Cholesky, size: int) -> None:
    """Newton steps on the members of the factor, which are the free coefficients.

    A coefficient at 0 or at a bound joins them if its violation exceeds its slack, and leaves when it gets back there.
    """
    gradient, x, (l1, lower, upper) = quadratic.gradient, quadratic.x, box
    members, is_member, sign = factor.members, factor.is_member, factor.sign
    blas.clear(is_member, size)
    for position in range(factor.count[0] - 1, -1, -1):
        j = members[position]
        is_member[j] = True
        if not is_free(x[j], l1[j], lower[j], upper[j]):
            remove(factor, position)
    # The members move first. That closes most of the violations that a smaller penalty opens.
    bar = np.inf
    for _ in range(_SPARE_ROUNDS + size):
        stop = factor.count[0]
        for j in range(size):
            if not is_member[j] and (factor.excess[j] > bar or is_free(x[j], l1[j], lower[j], upper[j])):
                members[stop], is_member[j] = j, True
                stop += 1
        extend(quadratic, factor, stop)
        for position in range(stop):
            j = members[position]
            sign[j] = np.copysign(1.0, x[j] if x[j] != 0 else -gradient[j])
            factor.solved[position] = -gradient[j] - l1[j] * sign[j]
        blas.solve_forward(factor.upper, stop, factor.solved)
        blas.clear(factor.moved, size)
        while True:
            blocker = _step_to_first_kink(quadratic, box, factor)
            if blocker < 0:
                break
            remove(factor, blocker)
        _update_gradient(quadratic, box, factor, size)
        bar = _entry_bar(quadratic, box, factor, size)
        if not bar:
            break
