"""The Newton subproblem for lasso-like penalties, on a Cholesky factor that lasts from one call to the next."""

import numpy as np
from scipy.linalg import lapack

from lqa._core import linalg
from lqa._core.types import Floats, Ints
from lqa._solver.kernels.lasso import solve_active_set, sweep_gram

# With this many coefficients about to enter, coordinate descent finds them faster than single updates.
_MANY = 40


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
        self, hessian: Floats, ridge: Floats, l1: Floats, gradient: Floats, b: Floats, slack: Floats
    ) -> Floats:
        x, gradient = b.copy(), gradient.copy()
        self._reserve(len(x))
        entering = np.count_nonzero((np.abs(gradient) > l1 + slack) & (x == 0))
        if entering > _MANY + self.count // 4:
            sweep_gram(hessian, ridge, l1, gradient, x, 10)
            self.forget()
        if not self.count:
            self._factorize(hessian, ridge, np.flatnonzero((x != 0) | (l1 == 0)), x)
        self.count = solve_active_set(hessian, ridge, l1, gradient, x, slack, self.factor, self.members, self.count)
        return x

    def _reserve(self, size: int) -> None:
        if size > len(self.members):
            count, capacity = self.count, size + size // 2
            factor, members = np.empty((capacity, capacity)), np.empty(capacity, dtype=np.intp)
            factor[:count, :count], members[:count] = self.factor[:count, :count], self.members[:count]
            self.factor, self.members = factor, members

    def _factorize(self, hessian: Floats, ridge: Floats, members: Ints, x: Floats) -> None:
        """Small sets, and any that LAPACK finds singular, are left to the kernel's updates."""
        if len(members) < 32:
            return
        # The smallest are the likeliest to leave, and leaving costs least at the end of the factor.
        members = members[np.argsort(-np.abs(x[members]), kind="stable")]
        system = hessian.take(members, 0).take(members, 1)
        linalg.diagonal_of(system)[...] += ridge[members]
        lower, info = lapack.dpotrf(system.T, lower=True, overwrite_a=True, clean=False)
        if not info:
            self.count = count = len(members)
            self.factor[:count, :count], self.members[:count] = lower.T, members
