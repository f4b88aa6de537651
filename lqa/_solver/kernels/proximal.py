"""The proximal steps of a power of |x| and of the sorted L1 norm."""

import numpy as np

from lqa._core.types import Floats, Ints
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
            t, slope = np.exp(log_t), factor * np.exp((exponent - 1) * log_t)
            step = (t + slope - target) / (t + (exponent - 1) * slope)
            log_t -= step
            if step < _LAST_STEP:
                break
        x[j] = np.copysign(np.exp(log_t), x[j])


@kernel
def shrink_ranked(x: Floats, order: Ints, weight: Floats, metric: float) -> None:
    """The step of the sorted L1 norm, in place, by pooling adjacent violators (Bogdan et al. 2015).

    `order` lists the members from the largest size down.
    """
    level, end, pools = np.empty(len(order)), np.zeros(len(order) + 1, dtype=np.intp), 0
    for k in range(len(order)):
        level[pools], end[pools + 1] = abs(x[order[k]]) - weight[k] / metric, k + 1
        while pools and level[pools - 1] <= level[pools]:
            share = (k + 1 - end[pools]) / (k + 1 - end[pools - 1])
            level[pools - 1] += share * (level[pools] - level[pools - 1])
            end[pools] = k + 1
            pools -= 1
        pools += 1
    for pool in range(pools):
        for j in order[end[pool] : end[pool + 1]]:
            x[j] = np.copysign(level[pool], x[j]) if level[pool] > 0 else 0.0
