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
from lqa._solver.kernels.following import Line, Solutions, Work
from lqa._solver.kernels.objectives import DenseObjective
from lqa._solver.kernels.shapes import Straight, Tapered
from lqa._solver.objective import Objective, Twin
from lqa._solver.solver import CONCAVE_REACH

# A finer tolerance may be beyond round-off, which only `Solver` can tell from slow convergence.
_FINEST_TOLERANCE = 1e-12
# With fewer dense numbers than this, BLAS's threads spend more time waiting for each other than they save.
_NUMBERS_FOR_THREADS = 2e6


def line_through(once: Blocks, twice: Blocks, objective: Objective) -> Line | None:
    """From an affine penalty at the strengths 1 and 2; None if it is not one that kernels can follow."""
    if not all(own.is_lasso_like and own.coupling is None for own in (once, twice)):
        return None
    shape: Any = Straight()
    if once.concave is not None:
        # Without a line search, only a model that is the loss itself leads to the nearest local minimum.
        if not objective.is_quadratic:
            return None
        rate, start, stop = once.concave
        shape = Tapered(rate, float(start), float(stop), np.empty(len(rate)))
    l1, ridge = _base_and_slope(once.l1, twice.l1), np.zeros((2, len(once.l1)))
    if once.ridge is not None and twice.ridge is not None:
        ridge = _base_and_slope(once.ridge, twice.ridge)
    floor = CURVATURE_FLOOR * objective.metric
    return Line(shape, l1, ridge, *once.limits, objective.unit, floor, objective.is_quadratic)


def _base_and_slope(at_one: Floats, at_two: Floats) -> Floats:
    slope = at_two - at_one
    return np.array([at_one - slope, slope])


class Follower:
    MAX_STEPS = following.MAX_STEPS  # at one strength

    def __init__(self, twin: Twin, line: Line, capacity: int, objective: Objective) -> None:
        self.twin, self.line, size = twin, line, len(line.unit)
        self.is_always_working = np.arange(size) == 0
        self.is_always_working[slice(None) if objective.is_all_working else objective.intercepts] = True
        pull = (line.l1 + line.ridge * objective.typical) / line.unit
        self.fixed_pull, self.varied_pull = pull.min(axis=1, where=pull > 0, initial=np.inf)
        self.gains_from_threads = isinstance(twin.form, DenseObjective) and twin.form.store.size >= _NUMBERS_FOR_THREADS
        self.work = Work.empty(capacity, size)

    @classmethod
    def of(cls, objective: Objective, line: Line) -> "Follower | None":
        """None if kernels cannot evaluate the objective, or too many columns would be working."""
        capacity = len(line.unit)
        if not objective.is_all_working:
            # Beyond this, `Solver` has inner solves that need no Hessian.
            wide = max(model.WIDE_COLUMNS, model.COLUMNS_PER_ROW * objective.n_rows * len(objective.loss.null_levels))
            capacity = min(capacity, model.MAX_GRAM_SIDE, wide)
        twin = objective.compiled(capacity) if np.count_nonzero(~line.l1.any(axis=0)) <= capacity else None
        return twin and cls(twin, line, capacity, objective)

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
        columns, work = np.flatnonzero((b != 0) | self.is_always_working), self.work
        if len(columns) > len(work.columns):
            return False
        for name in following.STATE.names or ():
            work.state[name] = 0
        work.state["count"] = count = len(columns)
        work.columns[:count], work.quadratic.x[:count], work.trail.length[:count] = columns, b[columns], 0
        return True

    def follow(self, wanted: Solutions, start: int, stop: int) -> int:
        """Returns `stop`, or the position of the first strength that it could not solve."""
        with nullcontext() if self.gains_from_threads else one_blas_thread():
            reached = following.follow(self.twin.form, self.line, self.work, wanted, start, stop)
        self.twin.raise_any()
        return reached
