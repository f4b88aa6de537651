"""Loops straight over the working columns, for sparse data and for sets too large for a Gram matrix.

Column j is data[starts[j]:stops[j]] at `rows` (at all rows if that is empty), less shift[j]. The
shifts are carried as one number, so a sparse column stays sparse. Indices are unsigned.
"""

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels.compiled import kernel

_RELAXATION = 1.2


@kernel
def times(data: Floats, rows: Ints, starts: Ints, stops: Ints, b: Floats, eta: Floats) -> None:
    for j in range(len(b)):
        if b[j] != 0:
            for entry in range(starts[j], stops[j]):
                eta[rows[entry]] += b[j] * data[entry]


@kernel
def correlate(data: Floats, rows: Ints, starts: Ints, stops: Ints, values: Floats) -> Floats:
    sums = np.empty(len(starts))
    for j in range(len(starts)):
        total = 0.0
        for entry in range(starts[j], stops[j]):
            total += data[entry] * values[rows[entry] if len(rows) else entry - starts[j]]
        sums[j] = total
    return sums


@kernel
def weighted_sums(
    data: Floats, rows: Ints, starts: Ints, stops: Ints, shift: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """Each stored column's weighted sum, and each shifted column's weighted sum of squares."""
    sums, squares, total_weight = np.empty(len(starts)), np.empty(len(starts)), weights.sum()
    for j in range(len(starts)):
        first, second = 0.0, 0.0
        for entry in range(starts[j], stops[j]):
            weighted = data[entry] * weights[rows[entry] if len(rows) else entry - starts[j]]
            first += weighted
            second += weighted * data[entry]
        sums[j], squares[j] = first, second - shift[j] * (2 * first - shift[j] * total_weight)
    return sums, squares


@kernel
def sweep(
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
    gradient: Floats,
    x: Floats,
    slack: Floats,
    sweeps: int,
) -> bool:
    """Coordinate descent from `x`, where the quadratic has this `gradient`; true if a sweep stayed within `slack`."""
    origin = x.copy()
    change = np.zeros(len(weights))  # weights times the change in eta, apart from the shifts
    total_weight, total_change, shifted = weights.sum(), 0.0, 0.0
    for _ in range(sweeps):
        is_quiet = True
        for j in range(len(x)):
            start, stop, along = starts[j], stops[j], 0.0
            if len(rows):
                for entry in range(start, stop):
                    along += data[entry] * change[rows[entry]]
            else:
                for i in range(stop - start):
                    along += data[start + i] * change[i]
            along -= shifted * sums[j] + shift[j] * (total_change - shifted * total_weight)
            pull = curvature[j] * x[j] - gradient[j] - ridge[j] * (x[j] - origin[j]) - along
            new = np.copysign(abs(pull) - l1[j], pull) / curvature[j] if abs(pull) > l1[j] else 0.0
            step = new - x[j]
            if step == 0:
                continue
            if abs(step) < abs(new):
                # Over-relaxation, where it cannot cross zero.
                step *= _RELAXATION
                new = x[j] + step
            is_quiet = is_quiet and abs(step) * curvature[j] <= slack[j]
            if len(rows):
                for entry in range(start, stop):
                    change[rows[entry]] += step * data[entry] * weights[rows[entry]]
            else:
                for i in range(stop - start):
                    change[i] += step * data[start + i] * weights[i]
            total_change += step * sums[j]
            shifted += step * shift[j]
            x[j] = new
        if is_quiet:
            return True
    return False
