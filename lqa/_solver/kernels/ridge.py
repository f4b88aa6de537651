"""glmnet's coordinate descent for a ridge, which smurf's pilot follows sweep by sweep."""

from lqa._core.types import Floats, Ints
from lqa._solver.kernels import blas
from lqa._solver.kernels.compiled import in_place_kernel


@in_place_kernel
def sweep_ridge(gram: Floats, score: Floats, ridge: Floats, b: Floats, order: Ints, quiet: float, most: int) -> int:
    """Sweep over `order` until the first sweep, or two in a row, change nothing by `quiet` or more.

    Returns the number of sweeps, which is `most` at most.
    """
    calm_sweeps = 1
    for sweep in range(most):
        largest = 0.0
        for j in order:
            change = (score[j] + gram[j, j] * b[j]) / (gram[j, j] + ridge[j]) - b[j]
            b[j] += change
            blas.add_multiple(score, -change, gram[j], len(b))
            largest = max(largest, gram[j, j] * change * change)
        calm_sweeps = calm_sweeps + 1 if largest < quiet else 0
        if calm_sweeps == 2:
            return sweep + 1
    return most
