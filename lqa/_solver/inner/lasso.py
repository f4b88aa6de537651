"""The Newton subproblem for lasso-like penalties, on a Cholesky factor that lasts from one call to the next."""

import numpy as np
from scipy.linalg import lapack

from lqa._core.types import Floats, Ints
from lqa._solver.blocks import Blocks
from lqa._solver.kernels.compiled import submatrix
from lqa._solver.kernels.lasso import count_entering, solve_active_set, sweep_gram

# With this many coefficients about to enter, coordinate descent finds them faster than single updates.
_MANY = 40
_SWEEPS = 10
# From this many members on, LAPACK's factorization is faster than the kernel's updates.
_MIN_FOR_LAPACK = 32


class ActiveSet:
    def __init__(self) -> None:
        self.factor = np.empty((0, 0))
        self.members = np.empty(0, dtype=np.intp)
        self.count = 0

    def forget(self) -> None:
        """The Hessian has changed."""
        self.count = 0

    def renumber(self, position: Ints) -> None:
        """Coefficient j is now position[j], or gone if that is -1."""
        members = self.members[: self.count]
        members[:] = position[members]
        if (members < 0).any():
            self.forget()

    def minimize(
        self, hessian: Floats, ridge: Floats, blocks: Blocks, gradient: Floats, b: Floats, slack: Floats
    ) -> Floats:
        x, gradient, l1, (lower, upper) = b.copy(), gradient.copy(), blocks.l1, blocks.limits
        self._reserve(len(x))
        problem = hessian, ridge, l1, lower, upper, gradient, x
        if count_entering(*problem[2:], slack) > _MANY + self.count // 4:
            sweep_gram(*problem, _SWEEPS)
            self.forget()
        if not self.count and len(x) >= _MIN_FOR_LAPACK:
            self._factorize(hessian, ridge, np.flatnonzero(((x != 0) | (l1 == 0)) & (lower < x) & (x < upper)), x)
        self.count = solve_active_set(*problem, slack, self.factor, self.members, self.count)
        return x

    def _reserve(self, size: int) -> None:
        if size > len(self.members):
            count, capacity = self.count, size + size // 2
            factor, members = np.empty((capacity, capacity)), np.empty(capacity, dtype=np.intp)
            factor[:count, :count], members[:count] = self.factor[:count, :count], self.members[:count]
            self.factor, self.members = factor, members

    def _factorize(self, hessian: Floats, ridge: Floats, members: Ints, x: Floats) -> None:
        """Small sets, and any that LAPACK finds singular, are left to the kernel's updates."""
        if len(members) < _MIN_FOR_LAPACK:
            return
        # The smallest are the likeliest to leave, and leaving costs least at the end of the factor.
        members = members[np.argsort(-np.abs(x[members]), kind="stable")]
        lower, info = lapack.dpotrf(submatrix(hessian, members, ridge).T, lower=True, overwrite_a=True, clean=False)
        if not info:
            self.count = count = len(members)
            self.factor[:count, :count], self.members[:count] = lower.T, members
