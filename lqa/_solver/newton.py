"""Proximal Newton on a working set (Lee, Sun and Saunders 2014), warm-started from one penalty to the next."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lqa._core.messages import raise_if_interrupted
from lqa._core.types import Floats
from lqa._solver.blocks import Blocks
from lqa._solver.kernels import screening
from lqa._solver.line_search import along_tail, line_search, secant_point
from lqa._solver.model import QuadraticModel
from lqa._solver.objective import Objective, Point
from lqa._solver.proximal import Proximal
from lqa._solver.working_set import WorkingSet

MAX_STEPS = 500
# A residual that round-off keeps above the tolerance still counts as converged below this.
_ROUND_OFF_RESIDUAL = 1e-7
# The tolerance is at most this share of the penalty's pull, or a weak penalty would not be seen at all.
_SHARE_OF_PULL = 1e-3
_FINEST_TOLERANCE = 1e-14
# Below this many multiplications, or the work for this many dense columns, a new Hessian costs less than a step.
_CHEAP_HESSIAN = 3e6
_CHEAP_COLUMNS = 32
# An old Hessian is kept while each step leaves less than this share of the residual.
_SLOW_CONTRACTION = 0.25
# A distant penalty is approached through stronger ones, each this many times the next. Shorter strides
# keep the working set small, and a concave penalty on its path; longer ones mean fewer solves.
_STRIDE, _CONCAVE_STRIDE, _MAX_STRIDES = 2.5, 1.1, 50
_STRIDE_TOLERANCE = 1e-5


class Solution(NamedTuple):
    coefficients: Floats
    deviance: float
    residual: float
    converged: bool
    steps: int
    is_resolved: bool = True  # whether the residual is small against every part of the penalty


class Solver:
    """Minimizes loss + P(b).

    The residual is the largest violation of an optimality condition, measured by a proximal
    gradient step, over the largest gradient that such a column could have in the null model.
    """

    def __init__(self, objective: Objective, start: Floats, tolerance: float, max_steps: int = MAX_STEPS) -> None:
        self.objective, self.tolerance, self.max_steps = objective, tolerance, max_steps
        self.metric, self.unit = objective.metric, objective.unit
        self.typical = self.unit / self.metric  # a coefficient's size
        self.model = QuadraticModel(objective)
        self.working = WorkingSet(objective, self.model)
        self.b = start.copy()
        self.contraction = 0.0  # of the residual in the last step
        self.steps = 0
        self.trail: list[tuple[float, Floats]] = []  # the total pull and the coefficients of the last two solutions

    def solve(self, blocks: Blocks) -> Solution:
        """The optimum, starting from the last one."""
        try:
            with np.errstate(all="ignore"):
                return self._solve_from_afar(blocks)
        except SystemError as error:
            raise_if_interrupted(error)
            raise

    def exact_gradient(self) -> Floats:
        """The loss's gradient for all columns. Screening only estimates those far from their limits."""
        if self.working.is_everything:
            return self.working.gradients[-1]
        return -self.objective.design.screen(self.point.rows.score)

    def _solve_from_afar(self, blocks: Blocks) -> Solution:
        whole, pull, detour_steps = Proximal(blocks), blocks.pull(self.typical), 0
        weakest, faintest, total = screening.extremes(pull, self.unit, _FINEST_TOLERANCE)
        distance = self.trail[-1][0] / (total or np.inf) if self.trail else self._begin(whole)
        for factor in self._detour(blocks, distance):
            tolerance = min(_STRIDE_TOLERANCE, max(_SHARE_OF_PULL * weakest * factor, _FINEST_TOLERANCE))
            detour_steps += self._solve(
                Proximal(blocks.scaled(factor)), max(tolerance, min(self.tolerance, weakest))
            ).steps
        tolerance = min(self.tolerance, max(_SHARE_OF_PULL * weakest, _FINEST_TOLERANCE))
        solution = self._solve(whole, tolerance, None if detour_steps else self._forecast(blocks, total))
        self.trail = [*self.trail[-1:], (total, solution.coefficients)]
        if solution.residual > 30 * _SHARE_OF_PULL * faintest or faintest < _FINEST_TOLERANCE:
            solution = solution._replace(is_resolved=False)
        return solution._replace(steps=solution.steps + detour_steps) if detour_steps else solution

    def _begin(self, whole: Proximal) -> float:
        """Returns about how much stronger the penalty would have to be to hold every slope at 0."""
        bounds = whole.blocks.bounds
        is_cold = np.count_nonzero(self.b) <= len(self.objective.design.intercepts)
        self.b = self.b if bounds is None else bounds.clip(self.b)
        self.working.begin(whole, self.b)
        self.point = self.objective.evaluate(self.b[self.working.columns])
        if not self.point.value < np.inf:
            raise ValueError(
                "The starting point is outside the range of the family. Keep the intercept, or give other "
                "starting values or bounds."
            )
        self.model.refresh(self.point)
        gradient = self.working.check_others(whole, self.b, self.point)[0]
        self.working.gradients = [gradient]
        pull = whole.blocks.kink_pull()
        return float((np.abs(gradient) / np.where(pull > 0, pull, np.inf)).max()) if is_cold else 0.0

    def _detour(self, blocks: Blocks, distance: float) -> list[float]:
        """The factors of the stronger penalties to pass through. On tall data a convex one is solved at once."""
        stride = _STRIDE if blocks.concave is None else _CONCAVE_STRIDE
        is_wide = 2 * len(self.b) > self.objective.design.n_rows and len(self.b) > _CHEAP_COLUMNS
        if not distance > stride**1.5 or not (blocks.concave or (is_wide and blocks.kink_pull().any())):
            return []
        distance = min(distance, 1 / _FINEST_TOLERANCE)
        count = min(math.ceil(math.log(distance, stride)), _MAX_STRIDES)
        return np.geomspace(distance, 1, count + 1)[1:-1].tolist()

    def _forecast(self, blocks: Blocks, total: float) -> Floats | None:
        """The trend of the last two solutions, where no lasting factor gives the path's tangent for less."""
        if len(self.trail) < 2 or not self.objective.is_quadratic or not self.model.is_iterative(blocks):
            return None
        (earlier_total, earlier), (later_total, later) = self.trail
        share = np.divide(total - later_total, later_total - earlier_total)
        ahead = later + share * (later - earlier)
        return np.where(ahead * later > 0, ahead, 0.0) if 0 < share < 2 else None

    def _solve(self, whole: Proximal, tolerance: float, start: Floats | None = None) -> Solution:
        working, self.steps = self.working, 0
        self.point = working.anticipate(whole, self.b, self.point, tolerance)
        if start is not None:
            self.b, self.point = start, self.objective.evaluate(start[working.columns])
        while True:
            local = whole if self.objective.is_whole else Proximal(whole.blocks.restricted(working.columns))
            residual, converged = self._descend(local, tolerance)
            gradient, violation = working.check_others(whole, self.b, self.point)
            worst = float(violation.max())
            if not worst > tolerance or self.steps >= self.max_steps:
                break
            self.point = working.admit(whole, violation, self.point, tolerance)
        working.gradients = [working.gradients[-1], gradient]
        converged = converged and worst <= max(tolerance, self.tolerance)
        return Solution(self.b.copy(), 2 * self.point.value, max(residual, worst), converged, self.steps)

    def _descend(self, proximal: Proximal, tolerance: float) -> tuple[float, bool]:
        """Newton's method on the working set."""
        blocks, active, is_quadratic = proximal.blocks, self.working.columns, self.objective.is_quadratic
        b, metric, unit = self.b[active], self.metric[active], self.unit[active]
        previous, best, idle_steps, lowest = np.inf, np.inf, 0, np.inf
        last: tuple[Floats, Floats] | None = None
        while True:
            gradient = blocks.with_smooth_gradient(self.point.gradient, b)
            violations = proximal.violations(b, gradient, metric, unit)
            residual = max(float(violations.max()), 0.0)
            if previous < np.inf:
                self.contraction = residual / previous
            # Far out on an exponential tail the residual can grow while the fit still improves.
            is_better = residual < 0.9 * best or (self.point.value < 0.9 * lowest and residual > _ROUND_OFF_RESIDUAL)
            idle_steps, best, lowest = (
                0 if is_better else idle_steps + 1,
                min(best, residual),
                min(lowest, abs(self.point.value)),
            )
            is_stuck = idle_steps >= (4 if residual < _ROUND_OFF_RESIDUAL else 50)
            if residual <= tolerance or is_stuck or self.steps >= self.max_steps:
                break
            # The Hessian of the last solution serves the first step, and a step that will be the last.
            is_far = previous < np.inf and 4 * self.contraction * residual > tolerance
            is_on_tail = not is_quadratic and abs(self.contraction - 1 / math.e) < 0.01
            is_fresh = is_quadratic or self._refresh_if_worthwhile(blocks, is_far)
            aim = tolerance if is_quadratic else max(tolerance, min(0.1, residual) * residual)
            base = (gradient, b) if is_fresh or last is None else secant_point(blocks, gradient, b, *last)
            moved = self._step(proximal, gradient, b, base, 0.3 * aim * unit, 1e-14 * metric)
            if moved and is_on_tail:
                onward = moved[0] - b, violations / tolerance
                moved = along_tail(self.objective, moved[1], blocks, moved[0], *onward) or moved
            last = gradient, b
            if moved is None and is_fresh:
                is_stuck = True
                break
            (b, self.point), previous = moved or (b, self.point), residual
        self.b[active] = b
        return residual, residual <= max(tolerance, self.tolerance) or (is_stuck and residual < _ROUND_OFF_RESIDUAL)

    def _step(
        self, proximal: Proximal, gradient: Floats, b: Floats, base: tuple[Floats, Floats], slack: Floats, floor: Floats
    ) -> tuple[Floats, Point] | None:
        blocks = proximal.blocks
        self.steps += 1
        target = self.model.minimize(proximal, *base, slack, floor)
        moved = line_search(self.objective, self.point, blocks, gradient, b, target)
        if moved is None and blocks.concave is not None:
            # The model's minimum lay beyond a ridge of the penalty. Its tangent always leads downhill.
            target = self.model.minimize(Proximal(replace(blocks, concave=None)), gradient, b, slack, floor)
            moved = line_search(self.objective, self.point, blocks, gradient, b, target)
        return moved

    def _refresh_if_worthwhile(self, blocks: Blocks, is_far: bool) -> bool:
        """Take a new Hessian if it is cheap, or if the old one has stopped giving fast convergence."""
        design, model = self.objective.design, self.model
        is_cheap = design.gram_cost <= max(_CHEAP_HESSIAN, _CHEAP_COLUMNS * design.product_cost)
        if model.uses_gram(blocks) and not (is_cheap and is_far) and self.contraction < _SLOW_CONTRACTION:
            return False
        model.refresh(self.point)
        self.contraction = 0.0
        return True
