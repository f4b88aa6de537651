"""The proximal step of the sorted L1 norm, by pooling adjacent violators (Bogdan et al. 2015)."""

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels.compiled import kernel


@kernel
def shrink_ranked(x: Floats, order: Ints, weight: Floats, metric: float) -> None:
    """In place. `order` lists the members from the largest size down."""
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
