"""Loops straight over the working columns, for sparse data and for sets too large for a Gram matrix.

Column j is data[starts[j]:stops[j]] at `rows` (at all rows if that is empty), less shift[j]. The
shifts are carried as one number, so a sparse column stays sparse. Indices are unsigned.
"""

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels.compiled import helper, kernel, violation

# Conjugate gradients go on until they have cut the gradient by this factor, before the signs are looked at again.
# Once the signs have settled they run to the end, since a restart loses what they have learnt.
_REDUCTION = 0.05


@helper
def times(data: Floats, rows: Ints, starts: Ints, stops: Ints, b: Floats, eta: Floats) -> None:
    for j in range(len(b)):
        if b[j] != 0:
            _add(data, rows, starts[j], stops[j], b[j], eta)


@kernel
def correlate(data: Floats, rows: Ints, starts: Ints, stops: Ints, values: Floats) -> Floats:
    sums = np.empty(len(starts))
    for j in range(len(starts)):
        sums[j] = _along(data, rows, starts[j], stops[j], values)
    return sums


@kernel
def weighted_sums(data: Floats, rows: Ints, starts: Ints, stops: Ints, shift: Floats, weights: Floats) -> Floats:
    """Each stored column's weighted sum, and each shifted column's weighted sum of squares."""
    both, total_weight = np.empty((2, len(starts))), weights.sum()
    for j in range(len(starts)):
        first, second = 0.0, 0.0
        for entry in range(starts[j], stops[j]):
            weighted = data[entry] * weights[rows[entry] if len(rows) else entry - starts[j]]
            first += weighted
            second += weighted * data[entry]
        both[0, j], both[1, j] = first, second - shift[j] * (2 * first - shift[j] * total_weight)
    return both


@helper
def _along(data: Floats, rows: Ints, start: int, stop: int, values: Floats) -> float:
    total = 0.0
    if len(rows):
        for entry in range(start, stop):
            total += data[entry] * values[rows[entry]]
    else:
        for i in range(stop - start):
            total += data[start + i] * values[i]
    return total


@helper
def _add(data: Floats, rows: Ints, start: int, stop: int, factor: float, values: Floats) -> None:
    if len(rows):
        for entry in range(start, stop):
            values[rows[entry]] += factor * data[entry]
    else:
        for i in range(stop - start):
            values[i] += factor * data[start + i]


@kernel
def _weighted_change(
    data: Floats, rows: Ints, starts: Ints, stops: Ints, shift: Floats, weights: Floats, move: Floats, change: Floats
) -> float:
    """Write the weights times the change in η, and return their sum."""
    shifted, total = 0.0, 0.0
    for i in range(len(change)):
        change[i] = 0.0
    for j in range(len(move)):
        if move[j] != 0:
            _add(data, rows, starts[j], stops[j], move[j], change)
            shifted += move[j] * shift[j]
    for i in range(len(change)):
        change[i] = weights[i] * (change[i] - shifted)
        total += change[i]
    return total


@kernel
def minimize(
    data: Floats,
    rows: Ints,
    starts: Ints,
    stops: Ints,
    shift: Floats,
    weights: Floats,
    sums: Floats,
    curvature: Floats,
    ridge: Floats,
    l1: Floats,
    lower: Floats,
    upper: Floats,
    gradient: Floats,
    x: Floats,
    slack: Floats,
    max_passes: int,
) -> bool:
    """Move `x`, where the quadratic has this `gradient`, to the minimum with an L1 norm; false if the passes ran out.

    A sweep of coordinate descent finds the signs, and conjugate gradients solve on them.
    """
    k, total_weight, passes = len(x), weights.sum(), 0
    change, move, origin = np.empty(len(weights)), np.empty(k), np.empty(k)
    residual, direction, bent = np.zeros(k), np.empty(k), np.empty(k)
    while passes < max_passes:
        total_change, shifted = 0.0, 0.0
        for i in range(len(change)):
            change[i] = 0.0  # weights times the change in η, apart from the shifts
        for j in range(k):
            along = _along(data, rows, starts[j], stops[j], change)
            along -= shifted * sums[j] + shift[j] * (total_change - shifted * total_weight)
            pull = curvature[j] * x[j] - gradient[j] - along
            new = np.copysign(abs(pull) - l1[j], pull) / curvature[j] if abs(pull) > l1[j] else 0.0
            new = min(max(new, lower[j]), upper[j])
            move[j], x[j] = new - x[j], new
            if move[j] != 0:
                for entry in range(starts[j], stops[j]):
                    i = rows[entry] if len(rows) else entry - starts[j]
                    change[i] += move[j] * data[entry] * weights[i]
                total_change, shifted = total_change + move[j] * sums[j], shifted + move[j] * shift[j]
        is_quiet, size, switched = True, 0.0, 0
        for j in range(k):
            along = _along(data, rows, starts[j], stops[j], change)
            gradient[j] += (
                along - shifted * sums[j] - shift[j] * (total_change - shifted * total_weight) + ridge[j] * move[j]
            )
            is_quiet = is_quiet and violation(x[j], gradient[j], l1[j], lower[j], upper[j]) <= slack[j]
            is_free = (x[j] != 0 or l1[j] == 0) and lower[j] < x[j] < upper[j]
            switched += is_free == np.isnan(residual[j])
            residual[j] = -gradient[j] - np.copysign(l1[j], x[j]) if is_free else np.nan
            direction[j], origin[j] = residual[j] / curvature[j] if is_free else 0.0, x[j]
            size += residual[j] * direction[j] if is_free else 0.0
        if is_quiet:
            return True
        passes += 2
        aim = _REDUCTION**2 * size if switched or passes == 2 else 0.0
        while size > aim and passes < max_passes:
            passes += 1
            total = _weighted_change(data, rows, starts, stops, shift, weights, direction, change)
            stiffness = 0.0
            for j in range(k):
                if not np.isnan(residual[j]):
                    bent[j] = (
                        _along(data, rows, starts[j], stops[j], change) - shift[j] * total + ridge[j] * direction[j]
                    )
                    stiffness += bent[j] * direction[j]
            if not stiffness > 0:
                break
            length, previous, size, is_quiet = size / stiffness, size, 0.0, True
            for j in range(k):
                if not np.isnan(residual[j]):
                    x[j] += length * direction[j]
                    residual[j] -= length * bent[j]
                    size += residual[j] ** 2 / curvature[j]
                    is_quiet = is_quiet and abs(residual[j]) < 0.5 * slack[j]
            if is_quiet:
                break
            for j in range(k):
                if not np.isnan(residual[j]):
                    direction[j] = residual[j] / curvature[j] + size / previous * direction[j]
        # Coefficients that crossed a kink or a bound stop there; if that spoils the step, it is shortened.
        for j in range(k):
            direction[j], x[j] = x[j] - origin[j], origin[j]
        for _ in range(8):
            passes += 1
            for j in range(k):
                new = min(max(x[j] + direction[j], lower[j]), upper[j])
                origin[j] = 0.0 if l1[j] > 0 and new * x[j] < 0 else new
                move[j], direction[j] = origin[j] - x[j], direction[j] / 3
            total, gain = _weighted_change(data, rows, starts, stops, shift, weights, move, change), 0.0
            for j in range(k):
                bent[j] = _along(data, rows, starts[j], stops[j], change) - shift[j] * total + ridge[j] * move[j]
                gain += move[j] * (gradient[j] + bent[j] / 2 + np.copysign(l1[j], x[j]))
            if gain <= 0:
                for j in range(k):
                    x[j], gradient[j] = origin[j], gradient[j] + bent[j]
                break
    return False
