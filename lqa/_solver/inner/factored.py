"""The inner solves that run in kernels, on a Cholesky factor that lasts from one call to the next."""

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.blocks import Blocks
from lqa._solver.kernels import concave, groups, lasso, sorted_l1
from lqa._solver.kernels.quadratic import Cholesky, L1Box, Subproblem

# With this many coefficients about to enter, beyond a share of the members, some sweeps of coordinate descent find
# them faster than updates of the factor do.
_MANY_ENTERING, _SHARE_ENTERING, _SWEEPS = 40, 0.25, 10


class FactoredSolves:
    """Each solve moves `quadratic.x` to the minimum of the quadratic plus the kinks of `blocks`."""

    def __init__(self) -> None:
        self.factor = Cholesky.empty(0)
        self._kind = ""  # of the solve that the factor belongs to

    def forget(self) -> None:
        """The Hessian has changed."""
        self.factor.count[0] = 0

    def renumber(self, position: Ints) -> None:
        """Coefficient j is now position[j], or gone if that is -1."""
        members = self.factor.members[: self.factor.count[0]]
        members[:] = position[members]
        if (members < 0).any():
            self.forget()

    def with_l1(self, quadratic: Subproblem, blocks: Blocks) -> None:
        x, box = quadratic.x, L1Box(blocks.l1, *blocks.limits)
        factor = self._factor_for("l1", len(x))
        many = _MANY_ENTERING + _SHARE_ENTERING * factor.count[0]
        if len(x) > many and np.count_nonzero((x == 0) & (np.abs(quadratic.gradient) > box.l1)) > many:
            lasso.sweep(quadratic, box, _SWEEPS)
            self.forget()
        lasso.solve_active_set(quadratic, box, factor, len(x))

    def with_groups(self, quadratic: Subproblem, blocks: Blocks) -> None:
        groups.minimize(quadratic, groups.Partition.of(blocks), self._factor_for("groups", len(quadratic.x)))

    def with_ranks(self, quadratic: Subproblem, blocks: Blocks) -> None:
        ((members, weight),), size = blocks.ranked, len(quadratic.x)
        ranking = sorted_l1.Ranking.empty(size)
        ranking.weight[: len(weight)], ranking.is_ranked[members] = weight, True
        sorted_l1.minimize(quadratic, blocks.l1, ranking, self._factor_for("ranks", size))

    def with_concave(self, quadratic: Subproblem, blocks: Blocks, may_jump: bool) -> None:
        """`quadratic.gradient` includes that of the concave part."""
        assert blocks.concave is not None
        rate, start, stop = blocks.concave
        gradient: Floats = quadratic.gradient
        gradient -= blocks.concave.gradient(quadratic.x)
        penalty = concave.FoldedConcave(blocks.l1, rate, float(start), float(stop))
        factor = self._factor_for("concave", len(rate))
        concave.minimize(quadratic, L1Box(blocks.l1, *blocks.limits), penalty, factor, may_jump)

    def _factor_for(self, kind: str, size: int) -> Cholesky:
        if kind != self._kind:
            self._kind = kind
            self.forget()
        if size > len(self.factor.members):
            old, count = self.factor, self.factor.count[0]
            self.factor = Cholesky.empty(size + size // 2)
            self.factor.upper[:count, :count] = old.upper[:count, :count]
            self.factor.members[:count] = old.members[:count]
            self.factor.count[0] = count
        return self.factor
