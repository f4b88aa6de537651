"""Coordinate descent straight on the columns, for working sets too large for a Gram matrix."""

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels.compiled import kernel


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
