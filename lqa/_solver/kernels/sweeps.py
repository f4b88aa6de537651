"""Coordinate descent outside the Gram-based lasso: straight on the columns, and for a ridge."""

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels.compiled import add_multiple, kernel


@kernel
def sweep_columns(
    data: Floats,
    rows: Ints,
    starts: Ints,
    shift: Floats,
    weights: Floats,
    diagonal: Floats,
    ridge: Floats,
    l1: Floats,
    gradient: Floats,
    x: Floats,
    sweeps: int,
) -> None:
    """Move `x`, at which the quadratic has this `gradient`.

    Column j is data[starts[j]:starts[j + 1]] at `rows` (all rows if that is empty), less shift[j].
    The shifts are tracked as one number, so a sparse column stays sparse.
    """
    origin = x.copy()
    change = np.zeros(len(weights))  # weights times the change in eta, apart from the shifts
    total_weight, total_change, shifted = weights.sum(), 0.0, 0.0
    is_dense = len(rows) == 0
    for _ in range(sweeps):
        for j in range(len(x)):
            along, weight_along = 0.0, 0.0
            for entry in range(starts[j], starts[j + 1]):
                i = entry - starts[j] if is_dense else rows[entry]
                along += data[entry] * change[i]
                weight_along += data[entry] * weights[i]
            slope = gradient[j] + ridge[j] * (x[j] - origin[j])
            slope += along - shifted * weight_along - shift[j] * (total_change - shifted * total_weight)
            curvature = diagonal[j] + ridge[j]
            pull = curvature * x[j] - slope
            new = np.copysign(abs(pull) - l1[j], pull) / curvature if abs(pull) > l1[j] else 0.0
            step = new - x[j]
            if step != 0:
                for entry in range(starts[j], starts[j + 1]):
                    i = entry - starts[j] if is_dense else rows[entry]
                    change[i] += step * data[entry] * weights[i]
                total_change += step * weight_along
                shifted += step * shift[j]
                x[j] = new


@kernel
def sweep_ridge(gram: Floats, score: Floats, ridge: Floats, b: Floats, order: Ints, quiet: float) -> None:
    """Sweep over `order` until the first sweep, or two in a row, change nothing by `quiet` or more."""
    calm_sweeps = 1
    for _ in range(100_000):
        largest = 0.0
        for j in order:
            change = (score[j] + gram[j, j] * b[j]) / (gram[j, j] + ridge[j]) - b[j]
            b[j] += change
            add_multiple(score, -change, gram[j], 0, len(b))
            largest = max(largest, gram[j, j] * change * change)
        calm_sweeps = calm_sweeps + 1 if largest < quiet else 0
        if calm_sweeps == 2:
            return
