"""Loops straight over the working columns, for sparse data and for sets too large for a Gram matrix."""

from typing import NamedTuple

import numpy as np

from lqa._core.types import Floats
from lqa._solver.designs.standardized import Storage
from lqa._solver.kernels import blas
from lqa._solver.kernels.compiled import helper, in_place_kernel, is_free, scalar, vectorized, violation
from lqa._solver.kernels.quadratic import L1Box

# Conjugate gradients go on until they have cut the gradient by this factor, before the signs are looked at again.
# Once the signs stay they run to this share of the slack, since a restart loses what they have learnt.
_REDUCTION, _SHARE_OF_SLACK = 0.05, 0.5
# A step that kinks have spoilt is shortened so many times at most, each time by this factor.
_MAX_SHORTENINGS, _SHORTENING = 8, 3


class Operator(NamedTuple):
    """The Hessian X'·diag(weights)·X + diag(ridge), with its `diagonal` and the stored columns' weighted `sums`."""

    columns: Storage
    weights: Floats
    sums: Floats
    diagonal: Floats
    ridge: Floats


class Workspace(NamedTuple):
    """The quadratic has this `gradient` at `x`. The fields after `slack` are scratch; `change` has one for each row."""

    x: Floats
    gradient: Floats
    slack: Floats
    change: Floats
    residual: Floats  # NaN for a coefficient that is not free
    direction: Floats
    travel: Floats
    product: Floats


@scalar
def _along(columns: Storage, j: int, values: Floats) -> float:
    """The stored column times `values`."""
    data, rows, starts, stops, _ = columns
    if not len(rows):
        return blas.dot(data[starts[j] :], values, len(values))
    total = 0.0
    for entry in range(starts[j], stops[j]):
        total += data[entry] * values[rows[entry]]
    return total


@in_place_kernel
def add_product(columns: Storage, b: Floats, values: Floats) -> None:
    """Add the stored columns times b."""
    data, rows, starts, stops, _ = columns
    for j in range(len(b)):
        factor = b[j]
        if factor != 0 and len(rows):
            for entry in range(starts[j], stops[j]):
                values[rows[entry]] += factor * data[entry]
        elif factor != 0:
            blas.add_multiple(values, factor, data[starts[j] :], len(values))


@in_place_kernel
def correlate(columns: Storage, values: Floats, sums: Floats) -> None:
    for j in range(len(sums)):
        sums[j] = _along(columns, j, values)


@in_place_kernel
def weighted_sums(columns: Storage, weights: Floats, total_weight: float, sums: Floats, squares: Floats) -> None:
    """Each stored column's weighted sum, and each shifted column's weighted sum of squares."""
    data, rows, starts, stops, shift = columns
    for j in range(len(starts)):
        first, second = 0.0, 0.0
        for entry in range(starts[j], stops[j]):
            weighted = data[entry] * weights[rows[entry] if len(rows) else entry - starts[j]]
            first += weighted
            second += weighted * data[entry]
        sums[j], squares[j] = first, second - shift[j] * (2 * first - shift[j] * total_weight)


@helper
@vectorized
def _hessian_times(hessian: Operator, at: Workspace, vector: Floats, only_free: bool) -> None:
    """Set `at.product` to the Hessian times the vector."""
    columns, change = hessian.columns, at.change
    blas.clear(change, len(change))
    add_product(columns, vector, change)
    shifted, total = blas.dot(vector, columns.shift, len(vector)), 0.0
    for i in range(len(change)):
        change[i] = hessian.weights[i] * (change[i] - shifted)
        total += change[i]
    for j in range(len(vector)):
        at.product[j] = 0.0
        if not (only_free and np.isnan(at.residual[j])):
            at.product[j] = _along(columns, j, change) - columns.shift[j] * total + hessian.ridge[j] * vector[j]


@helper
@vectorized
def _sweep(hessian: Operator, box: L1Box, at: Workspace, total_weight: float) -> None:
    """One pass of coordinate descent. The shifts are carried as one number, so a sparse column stays sparse."""
    columns, weights, sums = hessian.columns, hessian.weights, hessian.sums
    diagonal, ridge = hessian.diagonal, hessian.ridge
    data, rows, starts, stops, shift = columns
    x, change, travel = at.x, at.change, at.travel
    total_change, shifted = 0.0, 0.0
    blas.clear(change, len(change))  # the weights times the change in η, apart from the shifts
    for j in range(len(x)):
        along = _along(columns, j, change) - shifted * sums[j] - shift[j] * (total_change - shifted * total_weight)
        target = diagonal[j] * x[j] - at.gradient[j] - along
        new = np.copysign(abs(target) - box.l1[j], target) / diagonal[j] if abs(target) > box.l1[j] else 0.0
        new = min(max(new, box.lower[j]), box.upper[j])
        moved = new - x[j]
        travel[j], x[j] = moved, new
        if moved != 0:
            for entry in range(starts[j], stops[j]):
                i = rows[entry] if len(rows) else entry - starts[j]
                change[i] += moved * data[entry] * weights[i]
            total_change, shifted = total_change + moved * sums[j], shifted + moved * shift[j]
    for j in range(len(x)):
        along = _along(columns, j, change) - shifted * sums[j] - shift[j] * (total_change - shifted * total_weight)
        at.gradient[j] += along + ridge[j] * travel[j]


@helper
@vectorized
def _conjugate_gradients(hessian: Operator, at: Workspace, reduction: float, max_passes: int) -> int:
    """Set `at.travel` to a rough Newton step of the free coefficients. Returns the number of passes."""
    residual, direction, size, count = at.residual, at.direction, 0.0, len(at.x)
    for j in range(count):
        direction[j] = 0.0 if np.isnan(residual[j]) else residual[j] / hessian.diagonal[j]
        size += direction[j] * direction[j] * hessian.diagonal[j]
    blas.clear(at.travel, count)
    aim, passes, is_small = reduction * reduction * size, 0, False
    while size > aim and passes < max_passes and not is_small:
        passes += 1
        _hessian_times(hessian, at, direction, True)
        curvature = blas.dot(at.product, direction, count)
        if not curvature > 0:
            break
        blas.add_multiple(at.travel, size / curvature, direction, count)
        blas.add_multiple(residual, -size / curvature, at.product, count)
        previous, size, is_small = size, 0.0, True
        for j in range(count):
            if not np.isnan(residual[j]):
                size += residual[j] * residual[j] / hessian.diagonal[j]
                is_small = is_small and abs(residual[j]) < _SHARE_OF_SLACK * at.slack[j]
        for j in range(count):
            if not np.isnan(residual[j]):
                direction[j] = residual[j] / hessian.diagonal[j] + size / previous * direction[j]
    return passes


@helper
def _advance(hessian: Operator, box: L1Box, at: Workspace) -> int:
    """Take the step `at.travel`; coefficients stop at a kink or a bound. Returns the number of passes."""
    x, step, length = at.x, at.direction, 1.0
    for trial in range(_MAX_SHORTENINGS):
        for j in range(len(x)):
            step[j] = _stopped(box, j, x[j], length * at.travel[j]) - x[j]
        _hessian_times(hessian, at, step, False)
        rise = 0.0
        for j in range(len(x)):
            rise += step[j] * (at.gradient[j] + at.product[j] / 2 + np.copysign(box.l1[j], x[j]))
        if rise <= 0:
            for j in range(len(x)):
                x[j] = _stopped(box, j, x[j], length * at.travel[j])
            blas.add_multiple(at.gradient, 1.0, at.product, len(x))
            return trial + 1
        length /= _SHORTENING
    return _MAX_SHORTENINGS


@scalar
def _stopped(box: L1Box, j: int, x: float, step: float) -> float:
    new = min(max(x + step, box.lower[j]), box.upper[j])
    return 0.0 if box.l1[j] > 0 and new * x < 0 else new


@in_place_kernel
def minimize(hessian: Operator, box: L1Box, at: Workspace, total_weight: float, max_passes: int) -> bool:
    """Move to the minimum with an L1 norm; false if the passes ran out.

    A sweep of coordinate descent finds the signs, and conjugate gradients solve on them.
    """
    x, gradient, (l1, lower, upper), passes = at.x, at.gradient, box, 0
    while passes < max_passes:
        _sweep(hessian, box, at, total_weight)
        is_optimal, has_switched = True, not passes
        for j in range(len(x)):
            is_optimal = is_optimal and violation(x[j], gradient[j], l1[j], lower[j], upper[j]) <= at.slack[j]
            is_moving = is_free(x[j], l1[j], lower[j], upper[j])
            has_switched = has_switched or is_moving == np.isnan(at.residual[j])
            at.residual[j] = -gradient[j] - np.copysign(l1[j], x[j]) if is_moving else np.nan
        if is_optimal:
            return True
        passes += 2
        passes += _conjugate_gradients(hessian, at, _REDUCTION if has_switched else 0.0, max_passes - passes)
        passes += _advance(hessian, box, at)
    return False
