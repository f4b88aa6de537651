"""The Newton subproblem for `scad` and `mcp`: coordinate descent finds the pieces, Newton steps solve on them."""

import numpy as np
from scipy.linalg import lapack

from lqa._core import linalg
from lqa._core.types import Floats
from lqa._solver.blocks import Blocks
from lqa._solver.kernels import concave as kernels
from lqa._solver.kernels.compiled import submatrix

_MAX_ROUNDS = 200
# Between two Newton steps, sweeps get about the time of one factorization, and at least this many turns.
_MIN_SWEEPS = 8
_COEFFICIENTS_PER_SWEEP = 25


def minimize_concave(
    hessian: Floats, ridge: Floats, blocks: Blocks, gradient: Floats, b: Floats, slack: Floats
) -> Floats:
    """A local minimum downhill from b."""
    assert blocks.concave is not None
    x, gradient = b.copy(), gradient - blocks.concave.gradient(b)
    problem = hessian, ridge, blocks.l1, *blocks.concave, *blocks.limits, gradient, x
    members, descent, bend = np.empty(len(x), dtype=np.intp), np.empty(len(x)), np.empty(len(x))
    count = int(np.count_nonzero(x))
    for _ in range(_MAX_ROUNDS):
        if kernels.sweep(*problem, slack, max(_MIN_SWEEPS, count // _COEFFICIENTS_PER_SWEEP)):
            break
        count = kernels.free_coefficients(*problem[2:], members, descent, bend)
        # Where the penalty bends down more than the loss bends up, its tangent gives the direction.
        for share in (1.0, 0.0) if count else ():
            system = submatrix(hessian, members[:count], ridge)
            linalg.diagonal_of(system)[...] -= share * bend[:count]
            _, step, info = lapack.dposv(system.T, descent[:count], 1, 1)  # lower, overwrite_a
            if not info:
                kernels.advance(*problem, members[:count], step)
                break
    return x
