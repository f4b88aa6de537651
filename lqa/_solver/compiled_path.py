"""The set-up of `kernels.path`, which solves many strengths of an affine penalty in one compiled call."""

from contextlib import nullcontext
from typing import Any

import numpy as np

from lqa._core.threads import one_blas_thread
from lqa._core.types import Floats
from lqa._solver import model
from lqa._solver.blocks import Blocks
from lqa._solver.constants import CURVATURE_FLOOR, SHARE_OF_SUBGRADIENT
from lqa._solver.kernels import path
from lqa._solver.kernels.groups import Partition
from lqa._solver.kernels.objectives import DenseObjective
from lqa._solver.kernels.shapes import ConcaveShape, GroupShape, L1Shape, SortedL1Shape
from lqa._solver.kernels.sorted_l1 import Ranking
from lqa._solver.kernels.work import STATE, AffinePenalty, Solutions, Work
from lqa._solver.objective import CompiledObjective, Objective
from lqa._solver.solver import CONCAVE_REACH

# A finer tolerance may be beyond round-off, which only `Solver` can tell from slow convergence.
_FINEST_TOLERANCE = 1e-12
# With fewer dense numbers than this, BLAS's threads spend more time waiting for each other than they save.
_NUMBERS_FOR_THREADS = 2e6


def _shape_through(once: Blocks, twice: Blocks, objective: Objective, capacity: int) -> tuple[Any, Floats] | None:
    """One of `kernels.shapes`, and the L1 weights that it starts from."""
    if once.coupling is not None:
        return None
    if once.has_plain_groups:
        every, weights = Partition.of(once), _base_and_slope(once.kink_subgradient(), twice.kink_subgradient())
        return L1Shape() if len(every.weight) == len(every.order) else GroupShape.of(every), weights
    l1, size = _base_and_slope(once.l1, twice.l1), len(once.l1)
    if once.has_plain_ranks:
        members, extra = once.ranked[0].members, np.zeros((2, size))
        weights = _base_and_slope(once.ranked[0].weight, twice.ranked[0].weight)
        l1[:, members], extra[:, : len(members)] = weights[:, -1:], weights - weights[:, -1:]
        return SortedL1Shape(extra, np.isin(np.arange(size), members), Ranking.empty(capacity)), l1
    if not (once.is_lasso_like and twice.is_lasso_like):
        return None
    if once.concave is None:
        return L1Shape(), l1
    # Without a line search, only a model that is the loss itself leads to the nearest local minimum.
    rate, start, stop = once.concave
    shape = ConcaveShape(rate, np.array([start, stop, 0.0, 0.0]), np.empty(size))
    return (shape, l1) if objective.is_quadratic else None


def _capacity(objective: Objective) -> int:
    """The most working columns. Beyond it, `Solver` has inner solves that need no Hessian."""
    wide = max(model.WIDE_COLUMNS, model.COLUMNS_PER_ROW * objective.n_rows * len(objective.loss.null_levels))
    return len(objective.unit) if objective.is_all_working else min(len(objective.unit), model.MAX_GRAM_SIDE, wide)


def _base_and_slope(at_one: Floats, at_two: Floats) -> Floats:
    slope = at_two - at_one
    return np.array([at_one - slope, slope])


class CompiledPath:
    MAX_STEPS = path.MAX_STEPS  # at one strength

    def __init__(
        self, compiled: CompiledObjective, penalty: AffinePenalty, capacity: int, objective: Objective
    ) -> None:
        self.compiled, self.penalty, size = compiled, penalty, len(penalty.unit)
        self.is_always_working = np.arange(size) == 0
        self.is_always_working[slice(None) if objective.is_all_working else objective.intercepts] = True
        shares = (penalty.l1 + penalty.ridge * objective.typical) / penalty.unit
        self.fixed_share, self.varied_share = shares.min(axis=1, where=shares > 0, initial=np.inf)
        form = compiled.form
        self.gains_from_threads = isinstance(form, DenseObjective) and form.store.size >= _NUMBERS_FOR_THREADS
        self.work = Work.empty(capacity, size, compiled.hessian)

    @classmethod
    def of(cls, objective: Objective, once: Blocks, twice: Blocks) -> "CompiledPath | None":
        """The compiled path of an affine penalty, which is given at the strengths 1 and 2.

        It is None if kernels do not know the penalty or the objective, or if too many columns would be working.
        """
        capacity = _capacity(objective)
        shaped = _shape_through(once, twice, objective, capacity)
        if shaped is None or np.count_nonzero(~shaped[1].any(axis=0)) > capacity:
            return None
        shape, l1 = shaped
        ridge = np.zeros_like(l1)
        if once.ridge is not None and twice.ridge is not None:
            ridge = _base_and_slope(once.ridge, twice.ridge)
        floor, compiled = CURVATURE_FLOOR * objective.metric, objective.compiled(capacity)
        is_quadratic, extrapolates = objective.is_quadratic, isinstance(shape, GroupShape)
        penalty = AffinePenalty(shape, l1, ridge, *once.limits, objective.unit, floor, is_quadratic, extrapolates)
        return compiled and cls(compiled, penalty, capacity, objective)

    def tolerances(self, strengths: Floats, previous: float, tolerance: float) -> Floats:
        """The tolerances of `Solver`, or finer ones; NaN where it must solve. `previous` came before `strengths`."""
        with np.errstate(invalid="ignore"):
            finest = SHARE_OF_SUBGRADIENT * np.minimum(self.fixed_share, strengths * self.varied_share)
        tolerances = np.minimum(tolerance, finest)
        if isinstance(self.penalty.shape, ConcaveShape):
            tolerances[~(np.append(previous, strengths[:-1]) <= CONCAVE_REACH * strengths)] = np.nan
        return np.where(tolerances >= _FINEST_TOLERANCE, tolerances, np.nan)

    def start_at(self, b: Floats) -> bool:
        """Start from b. Returns false if there is no room for its non-zero coefficients."""
        b = np.minimum(np.maximum(b, self.penalty.lower), self.penalty.upper)
        is_working, shape = (b != 0) | self.is_always_working, self.penalty.shape
        if isinstance(shape, GroupShape):
            is_working = np.bincount(shape.group, is_working)[shape.group] > 0
        columns, work = np.flatnonzero(is_working), self.work
        if len(columns) > len(work.columns):
            return False
        for name in STATE.names or ():
            work.state[name] = 0
        work.state["count"] = count = len(columns)
        work.columns[:count], work.quadratic.x[:count], work.history.length[:count] = columns, b[columns], 0
        return True

    def solve(self, wanted: Solutions, start: int, stop: int) -> int:
        """Solve from `start` on. Returns `stop`, or the position of the first strength that it could not solve."""
        with nullcontext() if self.gains_from_threads else one_blas_thread():
            reached = path.solve(self.compiled.form, self.penalty, self.work, wanted, start, stop)
        self.compiled.raise_any()
        return reached
