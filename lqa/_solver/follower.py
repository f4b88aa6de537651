"""Sets up `kernels.following` for the paths that it can follow."""

from contextlib import nullcontext
from typing import Any

import numpy as np

from lqa._core.threads import one_blas_thread
from lqa._core.types import Floats
from lqa._solver import model
from lqa._solver.blocks import Blocks
from lqa._solver.constants import CURVATURE_FLOOR, SHARE_OF_PULL
from lqa._solver.kernels import following
from lqa._solver.kernels.groups import Partition
from lqa._solver.kernels.objectives import DenseObjective
from lqa._solver.kernels.shapes import Grouped, Sorted, Straight, Tapered
from lqa._solver.kernels.sorted_l1 import Ranking
from lqa._solver.kernels.work import STATE, Line, Solutions, Work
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
        every, weights = Partition.of(once), _base_and_slope(once.kink_pull(), twice.kink_pull())
        return Straight() if len(every.weight) == len(every.order) else Grouped.of(every), weights
    l1, size = _base_and_slope(once.l1, twice.l1), len(once.l1)
    if once.has_plain_ranks:
        (members, _), extra, is_ranked = once.ranked[0], np.zeros((2, size)), np.zeros(size, dtype=bool)
        weights = _base_and_slope(once.ranked[0].weight, twice.ranked[0].weight)
        l1[:, members], extra[:, : len(members)], is_ranked[members] = weights[:, -1:], weights - weights[:, -1:], True
        return Sorted(extra, is_ranked, Ranking.empty(capacity)), l1
    if not (once.is_lasso_like and twice.is_lasso_like):
        return None
    if once.concave is None:
        return Straight(), l1
    # Without a line search, only a model that is the loss itself leads to the nearest local minimum.
    rate, start, stop = once.concave
    return (Tapered(rate, np.array([start, stop, 0.0, 0.0]), np.empty(size)), l1) if objective.is_quadratic else None


def _capacity(objective: Objective) -> int:
    """The most working columns. Beyond it, `Solver` has inner solves that need no Hessian."""
    wide = max(model.WIDE_COLUMNS, model.COLUMNS_PER_ROW * objective.n_rows * len(objective.loss.null_levels))
    return len(objective.unit) if objective.is_all_working else min(len(objective.unit), model.MAX_GRAM_SIDE, wide)


def _base_and_slope(at_one: Floats, at_two: Floats) -> Floats:
    slope = at_two - at_one
    return np.array([at_one - slope, slope])


class Follower:
    MAX_STEPS = following.MAX_STEPS  # at one strength

    def __init__(self, compiled: CompiledObjective, line: Line, capacity: int, objective: Objective) -> None:
        self.compiled, self.line, size = compiled, line, len(line.unit)
        self.is_always_working = np.arange(size) == 0
        self.is_always_working[slice(None) if objective.is_all_working else objective.intercepts] = True
        pull = (line.l1 + line.ridge * objective.typical) / line.unit
        self.fixed_pull, self.varied_pull = pull.min(axis=1, where=pull > 0, initial=np.inf)
        self.gains_from_threads = (
            isinstance(compiled.form, DenseObjective) and compiled.form.store.size >= _NUMBERS_FOR_THREADS
        )
        self.work = Work.empty(capacity, size, compiled.hessian)

    @classmethod
    def of(cls, objective: Objective, once: Blocks, twice: Blocks) -> "Follower | None":
        """From an affine penalty at the strengths 1 and 2.

        None if kernels cannot follow it or evaluate the objective, or if too many columns would be working.
        """
        capacity = _capacity(objective)
        shaped = _shape_through(once, twice, objective, capacity)
        if shaped is None or np.count_nonzero(~shaped[1].any(axis=0)) > capacity:
            return None
        ridge = np.zeros_like(shaped[1])
        if once.ridge is not None and twice.ridge is not None:
            ridge = _base_and_slope(once.ridge, twice.ridge)
        floor, compiled = CURVATURE_FLOOR * objective.metric, objective.compiled(capacity)
        line = Line(
            *shaped, ridge, *once.limits, objective.unit, floor, objective.is_quadratic, isinstance(shaped[0], Grouped)
        )
        return compiled and cls(compiled, line, capacity, objective)

    def tolerances(self, strengths: Floats, previous: float, tolerance: float) -> Floats:
        """As `Solver` would set them, or finer; NaN where a strength is left to it. `previous` came before these."""
        with np.errstate(invalid="ignore"):
            finest = SHARE_OF_PULL * np.minimum(self.fixed_pull, strengths * self.varied_pull)
        tolerances = np.minimum(tolerance, finest)
        if isinstance(self.line.shape, Tapered):
            tolerances[~(np.append(previous, strengths[:-1]) <= CONCAVE_REACH * strengths)] = np.nan
        return np.where(tolerances >= _FINEST_TOLERANCE, tolerances, np.nan)

    def start_at(self, b: Floats) -> bool:
        """False if there is no room for its non-zero coefficients."""
        b = np.minimum(np.maximum(b, self.line.lower), self.line.upper)
        is_working, shape = (b != 0) | self.is_always_working, self.line.shape
        if isinstance(shape, Grouped):
            is_working = np.bincount(shape.group, is_working)[shape.group] > 0
        columns, work = np.flatnonzero(is_working), self.work
        if len(columns) > len(work.columns):
            return False
        for name in STATE.names or ():
            work.state[name] = 0
        work.state["count"] = count = len(columns)
        work.columns[:count], work.quadratic.x[:count], work.trail.length[:count] = columns, b[columns], 0
        return True

    def follow(self, wanted: Solutions, start: int, stop: int) -> int:
        """Returns `stop`, or the position of the first strength that it could not solve."""
        with nullcontext() if self.gains_from_threads else one_blas_thread():
            reached = following.follow(self.compiled.form, self.line, self.work, wanted, start, stop)
        self.compiled.raise_any()
        return reached
