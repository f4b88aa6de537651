"""The Newton subproblem for `scad` and `mcp`: coordinate descent finds the pieces, Newton steps solve on them."""

import numpy as np
from scipy.linalg import lapack

from lqa._core import linalg
from lqa._core.types import Floats, Ints
from lqa._solver.blocks import Blocks
from lqa._solver.kernels import concave as kernels
from lqa._solver.kernels.compiled import submatrix

_MAX_ROUNDS = 200
# Between two Newton steps, sweeps get about the time of one factorization, and at least this many turns.
_MIN_SWEEPS = 8
_COEFFICIENTS_PER_SWEEP = 25
# With more free coefficients, looking for a lower minimum costs more than the solve, and gains little.
_MAX_FOR_JUMPS = 100


def minimize_concave(
    hessian: Floats, ridge: Floats, blocks: Blocks, gradient: Floats, b: Floats, slack: Floats, may_jump: bool
) -> Floats:
    """A local minimum downhill from b. With `may_jump`, a lower one nearby is taken instead."""
    assert blocks.concave is not None
    x, gradient = b.copy(), gradient - blocks.concave.gradient(b)
    problem = hessian, ridge, blocks.l1, *blocks.concave, *blocks.limits, gradient, x
    members, descent, bend = np.empty(len(x), dtype=np.intp), np.empty(len(x)), np.empty(len(x))
    count = int(np.count_nonzero(x))
    for _ in range(_MAX_ROUNDS):
        is_quiet = kernels.sweep(*problem, slack, max(_MIN_SWEEPS, count // _COEFFICIENTS_PER_SWEEP))
        count = kernels.free_coefficients(*problem[2:], members, descent, bend)
        free = members[:count]
        if is_quiet:
            zeros = np.flatnonzero(x == 0)
            if not (may_jump and 0 < count <= _MAX_FOR_JUMPS and len(zeros)):
                break
            system = _system(hessian, ridge, free, bend[:count])
            _, moves, info = lapack.dposv(system, hessian.take(zeros, 0).take(free, 1).T, 1, 1, 1)
            if info or not kernels.jump(*problem, free, bend, zeros, np.ascontiguousarray(moves.T)):
                break
            continue
        # Where the penalty bends down more than the loss bends up, its tangent gives the direction.
        for share in (1.0, 0.0) if count else ():
            system = _system(hessian, ridge, free, share * bend[:count])
            _, step, info = lapack.dposv(system, descent[:count], 1, 1)  # lower, overwrite_a
            if not info:
                kernels.advance(*problem, free, step)
                break
    return x


def _system(hessian: Floats, ridge: Floats, members: Ints, bend: Floats) -> Floats:
    """Its lower triangle, in Fortran's order."""
    system = submatrix(hessian, members, ridge)
    linalg.diagonal_of(system)[...] -= bend
    return system.T
