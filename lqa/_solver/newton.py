"""Proximal Newton steps on the working columns (Lee, Sun and Saunders 2014)."""

from dataclasses import replace
from typing import NamedTuple

from lqa._core.types import Floats, Ints
from lqa._solver.constants import CURVATURE_FLOOR, LEAST_STEPS, SHARE_OF_TOLERANCE, SLOW_CONTRACTION
from lqa._solver.line_search import along_tail, line_search
from lqa._solver.model import QuadraticModel
from lqa._solver.objective import Objective, Point
from lqa._solver.progress import Progress
from lqa._solver.proximal import Proximal
from lqa._solver.warm_starts import PredictorStep

# Far from the optimum an inner solve only aims to leave this share of the residual, and nearer to square it.
_ROUGHEST_SOLVE = 0.1
# The next step counts as the last if the last contraction would take it this many times below the tolerance.
_MARGIN_OF_LAST_STEP = 4


class Iterate(NamedTuple):
    b: Floats
    point: Point
    gradient: Floats  # with the smooth blocks
    violations: Floats


class Newton:
    """Newton's method keeps the quadratic model, and what it has learnt of its age, from one descent to the next."""

    def __init__(self, objective: Objective, model: QuadraticModel, max_steps: int) -> None:
        self.objective, self.model, self.max_steps = objective, model, max_steps
        self.steps = 0  # at this penalty
        self._contraction = 0.0  # of the last step with this Hessian
        self._fewest_steps = max_steps  # at any penalty with this Hessian
        self._wasted_steps = 0  # beyond those, which a newer Hessian would have saved

    def next_penalty(self) -> None:
        if self.steps:
            self._fewest_steps = min(self._fewest_steps, max(self.steps, LEAST_STEPS))
            self._wasted_steps += max(self.steps - self._fewest_steps, 0)
        self.steps = 0

    def descend(
        self,
        penalty: Proximal,
        columns: Ints,
        b: Floats,
        point: Point,
        tolerance: float,
        predictor: PredictorStep | None,
    ) -> tuple[Iterate, Progress]:
        """Step from b, which is at `point`, until the residual is within the tolerance, or cannot be."""
        self._penalty, self._tolerance = penalty, tolerance
        self._metric, self._unit = self.objective.metric[columns], self.objective.unit[columns]
        progress, now = Progress(), self._measured(b, point)
        while True:
            progress.note(max(float(now.violations.max()), 0.0), now.point.value)
            if progress.residual <= tolerance or progress.is_stuck or self.steps >= self.max_steps:
                return now, progress
            is_fresh = self._refresh_if_worthwhile(now, progress)
            moved = self._step(now, predictor, progress)
            if moved is None and is_fresh and predictor is None:
                progress.give_up()
                return now, progress
            if moved is not None:
                now = self._measured(*moved)
            predictor = None

    def _measured(self, b: Floats, point: Point) -> Iterate:
        gradient = self._penalty.blocks.with_smooth_gradient(point.gradient, b)
        return Iterate(b, point, gradient, self._penalty.violations(b, gradient, self._metric, self._unit))

    def _refresh_if_worthwhile(self, now: Iterate, progress: Progress) -> bool:
        """Take a new Hessian if the old one converges slowly, or has cost more steps than a new one would.

        Returns whether the Hessian is that of the present point. The old one serves the first step, and the last.
        """
        if self.objective.is_quadratic:
            return True
        model, contraction = self.model, progress.contraction
        self._contraction = self._contraction if contraction is None else contraction
        is_far = contraction is not None and _MARGIN_OF_LAST_STEP * contraction * progress.residual > self._tolerance
        cost = self.objective.cost_in_steps(model.is_direct(self._penalty.blocks))
        # At this pace, would it still be short after the steps that a new one costs and takes?
        is_slow = is_far and min(self._contraction, 1) ** (cost + LEAST_STEPS) * progress.residual > self._tolerance
        is_due = is_slow or (is_far and self._wasted_steps + 1 >= cost)
        if model.uses_gram(self._penalty.blocks) and not is_due and self._contraction < SLOW_CONTRACTION:
            return False
        model.refresh(now.point)
        self._contraction, self._wasted_steps, self._fewest_steps = 0.0, 0, self.max_steps
        return True

    def _step(self, now: Iterate, predictor: PredictorStep | None, progress: Progress) -> tuple[Floats, Point] | None:
        """Move towards the model's minimum, as far as the objective falls; None if it does not."""
        self.steps += 1
        objective, blocks, residual = self.objective, self._penalty.blocks, progress.residual
        aim = self._tolerance
        if not objective.is_quadratic and not self.model.is_direct(blocks):
            aim = max(aim, min(_ROUGHEST_SOLVE, residual) * residual)
        accuracy = SHARE_OF_TOLERANCE * aim * self._unit, CURVATURE_FLOOR * self._metric
        # The predictor step makes up for what an old Hessian misses.
        missed = 0.0 if predictor is None else predictor.gradient - self.model.times(predictor.coefficients)
        target = self.model.minimize(self._penalty, now.gradient + missed, now.b, *accuracy)
        moved = line_search(objective, now.point, blocks, now.gradient, now.b, target)
        if moved is None and blocks.concave is not None:
            # The model's minimum lay beyond a ridge of the penalty. Its tangent always leads downhill.
            target = self.model.minimize(Proximal(replace(blocks, concave=None)), now.gradient, now.b, *accuracy)
            moved = line_search(objective, now.point, blocks, now.gradient, now.b, target)
        if moved is not None and progress.is_on_tail and not objective.is_quadratic:
            b, point = moved
            return along_tail(self.model, point, blocks, b, b - now.b, now.violations / self._tolerance) or moved
        return moved
