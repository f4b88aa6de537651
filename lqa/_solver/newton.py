"""Proximal Newton on a working set (Lee, Sun and Saunders 2014), warm-started from one penalty to the next."""

from typing import NamedTuple

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.blocks import Blocks
from lqa._solver.kernels.screening import lasso_violations
from lqa._solver.line_search import line_search, secant_point
from lqa._solver.losses import RowLoss
from lqa._solver.model import QuadraticModel
from lqa._solver.proximal import Proximal

MAX_STEPS = 500
# Up to this many columns, a working set would cost more than it saves.
_FEW_COLUMNS = 40
_FEW_COUPLED_COLUMNS = 400
_MIN_ENTERING = 50
_TALL = 10  # rows for each column
# A residual that round-off keeps above the tolerance still counts as converged below this.
_ROUND_OFF_RESIDUAL = 1e-7
# Below this many multiplications, or this many columns, a new Hessian costs less than a step.
_CHEAP_HESSIAN = 3e6
_CHEAP_COLUMNS = 32
_SLOW_CONTRACTION = 0.25


class Solution(NamedTuple):
    coefficients: Floats
    deviance: float
    residual: float
    converged: bool
    steps: int


class Solver:
    """Minimizes deviance/2 + P(b).

    The residual is the largest violation of an optimality condition, measured by a proximal
    gradient step, over the largest gradient that such a column could have in the null model.
    """

    def __init__(self, loss: RowLoss, start: Floats, tolerance: float, max_steps: int = MAX_STEPS) -> None:
        self.loss, self.tolerance, self.max_steps = loss, tolerance, max_steps
        self.model = QuadraticModel(loss)
        self.b = start.copy()
        self.active: Ints = np.zeros(0, dtype=np.intp)
        self.is_active = np.zeros(len(start), dtype=bool)
        self.metric = loss.typical_weight * loss.design.norms**2
        self.unit = loss.gradient_scale * loss.design.norms
        self.gradients: list[Floats] = []  # of all columns, at the last two solutions
        self.contraction = 0.0  # of the residual in the last step
        self.steps = 0

    def solve(self, blocks: Blocks) -> Solution:
        """The optimum, starting from the last one."""
        with np.errstate(all="ignore"):
            whole = Proximal(blocks)
            self.steps = 0
            if not self.gradients:
                self._begin(whole)
            self._anticipate(whole)
            while True:
                local = whole if self.loss.is_whole else Proximal(blocks.restricted(self.active))
                residual, converged = self._descend(local)
                gradient, violation = self._check_others(whole)
                worst = float(violation.max(initial=0))
                if worst <= self.tolerance or self.steps >= self.max_steps:
                    break
                self._admit(blocks, violation)
        self.gradients = [self.gradients[-1], gradient]
        converged = converged and worst <= self.tolerance
        return Solution(self.b.copy(), 2 * self.point.value, max(residual, worst), converged, self.steps)

    def exact_gradient(self) -> Floats:
        """The loss's gradient for all columns. Screening only estimates those far from their limits."""
        return self.gradients[-1] if self.loss.is_whole else self.loss.whole_gradient(self.point, None)

    # The working set

    def _begin(self, whole: Proximal) -> None:
        few = _FEW_COLUMNS if whole.blocks.edges is None and whole.blocks.ranked is None else _FEW_COUPLED_COLUMNS
        first = (self.b != 0) | (self.loss.is_whole or len(self.b) <= few)
        first[0] = True
        self._extend(np.flatnonzero(first))
        self.point = self.loss.evaluate(self.b[self.active])
        if self.point.value == np.inf:
            raise ValueError(
                f"The starting point is outside the range of {self.loss.family!r}. Keep the intercept, "
                "or give other starting values."
            )
        self.model.refresh(self.point)
        self.gradients = [self._check_others(whole)[0]]

    def _extend(self, columns: Ints) -> None:
        self.loss.extend(columns)
        self.active = np.concatenate((self.active, columns))
        self.is_active[columns] = True

    def _violations(self, proximal: Proximal, b: Floats, gradient: Floats, metric: Floats, unit: Floats) -> Floats:
        """`gradient` includes the quadratic blocks."""
        blocks = proximal.blocks
        if blocks.is_lasso_like:
            return lasso_violations(b, gradient, blocks.l1, unit)
        common = proximal.admissible(metric)
        return np.abs(b - proximal(b - gradient / common, common)) * np.sqrt(common * metric) / unit

    def _outside_violations(self, whole: Proximal, gradient: Floats) -> Floats:
        gradient = whole.blocks.with_quadratic_gradient(gradient, self.b)
        violation = self._violations(whole, self.b, gradient, self.metric, self.unit)
        violation[self.active] = 0
        return violation

    def _check_others(self, whole: Proximal) -> tuple[Floats, Floats]:
        """The loss's gradient for all columns, and how far those outside the working set are from optimal."""
        if len(self.active) == len(self.b):
            gradient = np.empty(len(self.b))
            gradient[self.active] = self.point.gradient
            return gradient, np.zeros(0)
        blocks = whole.blocks
        gradient = self.loss.whole_gradient(
            self.point, np.where(self.is_active, np.inf, blocks.l1) if blocks.is_separable else None
        )
        gradient[self.active] = self.point.gradient
        return gradient, self._outside_violations(whole, gradient)

    def _anticipate(self, whole: Proximal) -> None:
        """Screen: follow each gradient's trend to the new penalty, and let idle columns go."""
        if len(self.active) == len(self.b):
            return
        expected = 2 * self.gradients[-1] - self.gradients[0]
        if whole.blocks.is_lasso_like:
            idle = (self.b[self.active] == 0) & (np.abs(expected[self.active]) < 0.9 * whole.blocks.l1[self.active])
            idle[0] = False
            if np.count_nonzero(idle) > 20 + len(idle) // 8:
                self._release(idle)
        if len(self.gradients) > 1:
            expected *= 1.02
        self._admit(whole.blocks, self._outside_violations(whole, expected))

    def _release(self, idle: Floats) -> None:
        """The last columns take the places of the idle ones, so that little has to move."""
        size = len(idle) - np.count_nonzero(idle)
        kept = np.arange(size)
        kept[idle[:size]] = size + np.flatnonzero(~idle[size:])
        self.is_active[self.active[idle]] = False
        self.loss.retain(kept)
        self.model.retain(kept, len(idle))
        self.active = self.active[kept]
        self.point = self.point._replace(gradient=self.point.gradient[kept])

    def _admit(self, blocks: Blocks, violation: Floats) -> None:
        """Add the worst violators; the working set at most doubles, unless the penalty makes no zeros."""
        entering = np.flatnonzero(violation > self.tolerance)
        if not len(entering):
            return
        most = max(_MIN_ENTERING, len(self.active))
        is_coupled = blocks.edges is not None or blocks.ranked is not None
        if len(entering) > most and not is_coupled and (blocks.groups is not None or blocks.l1.any()):
            entering = np.sort(entering[np.argpartition(-violation[entering], most)[:most]])
        if blocks.groups is not None:
            entering = np.flatnonzero(np.isin(blocks.groups.label, blocks.groups.label[entering]) & ~self.is_active)
        if 2 * (len(self.active) + len(entering)) > len(self.b) and len(self.loss.rows) > _TALL * len(self.b):
            # On tall data, screening and admitting the last columns would cost more than carrying them.
            entering = np.flatnonzero(~self.is_active)
        if 2 * len(entering) > len(self.active) and not self.loss.is_quadratic:
            # So many new rows would cost about as much as a whole new Hessian.
            self.model.refresh(self.point)
        self._extend(entering)
        self.point = self.point._replace(gradient=self.loss.gradient(self.point))

    # Newton's method on the working set

    def _descend(self, proximal: Proximal) -> tuple[float, bool]:
        blocks, b = proximal.blocks, self.b[self.active]
        metric, unit = self.metric[self.active], self.unit[self.active]
        previous, best, idle_steps, is_fresh = np.inf, np.inf, 0, False
        last: tuple[Floats, Floats] | None = None
        while True:
            gradient = blocks.with_quadratic_gradient(self.point.gradient, b)
            residual = max(float(self._violations(proximal, b, gradient, metric, unit).max()), 0.0)
            if previous < np.inf:
                self.contraction = residual / previous
            idle_steps = 0 if residual < 0.9 * best else idle_steps + 1
            best = min(best, residual)
            is_stuck = idle_steps >= (4 if residual < _ROUND_OFF_RESIDUAL else 50)
            if residual <= self.tolerance or is_stuck or self.steps >= self.max_steps:
                break
            # The Hessian of the last solution serves the first step, and a step that will be the last.
            is_far = previous < np.inf and 4 * self.contraction * residual > self.tolerance
            is_fresh = self.loss.is_quadratic or self._refresh_if_worthwhile(blocks, is_far)
            aim = self.tolerance if self.loss.is_quadratic else max(self.tolerance, min(0.1, residual) * residual)
            base = (gradient, b) if is_fresh or last is None else secant_point(blocks, gradient, b, *last)
            target, last = self.model.minimize(proximal, *base, 0.3 * aim * unit, 1e-14 * metric), (gradient, b)
            self.steps += 1
            moved = line_search(self.loss, self.point, blocks, gradient, b, target)
            if moved is None and is_fresh:
                is_stuck = True
                break
            (b, self.point), previous = moved or (b, self.point), residual
        self.b[self.active] = b
        return residual, residual <= self.tolerance or (is_stuck and residual < _ROUND_OFF_RESIDUAL)

    def _refresh_if_worthwhile(self, blocks: Blocks, is_far: bool) -> bool:
        """Take a new Hessian if it is cheap, or if the old one has stopped giving fast convergence."""
        working, model = self.loss.working, self.model
        is_cheap = working is None or working.count <= _CHEAP_COLUMNS or working.stored * working.count < _CHEAP_HESSIAN
        is_free = model.uses_sweeps(blocks) or not model.uses_gram(blocks)
        if not (is_free or (is_cheap and is_far)) and self.contraction < _SLOW_CONTRACTION:
            return False
        self.model.refresh(self.point)
        self.contraction = 0.0
        return True
