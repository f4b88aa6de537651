"""The proximal step of a power of |x|."""

import numpy as np

from lqa._core.types import Floats
from lqa._solver.kernels.compiled import kernel

# Newton's steps converge quadratically, so after one this short the error is round-off.
_MAX_STEPS, _LAST_STEP = 100, 1e-9


@kernel
def shrink_power(x: Floats, weight: Floats, exponent: float) -> None:
    """Replace each v in `x` by the minimizer of ½(x - v)² + weight·|x|^exponent."""
    for j in range(len(x)):
        target, factor = abs(x[j]), weight[j] * exponent
        if target == 0 or factor == 0:
            continue
        # t + factor·t^(exponent - 1) is convex in log t, so Newton's steps from above never overshoot.
        log_t = min(np.log(target), np.log(target / factor) / (exponent - 1))
        for _ in range(_MAX_STEPS):
            t, pull = np.exp(log_t), factor * np.exp((exponent - 1) * log_t)
            step = (t + pull - target) / (t + (exponent - 1) * pull)
            log_t -= step
            if step < _LAST_STEP:
                break
        x[j] = np.copysign(np.exp(log_t), x[j])
