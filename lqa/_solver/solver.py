"""One penalty after another, each from the last solution: Newton's method on a working set that grows as needed."""

import math

import numpy as np

from lqa._core.types import Floats
from lqa._solver.blocks import Blocks
from lqa._solver.constants import FINEST_TOLERANCE, SHARE_OF_SUBGRADIENT
from lqa._solver.model import QuadraticModel
from lqa._solver.newton import Newton
from lqa._solver.objective import Objective
from lqa._solver.proximal import Proximal
from lqa._solver.sequence import Solution
from lqa._solver.warm_starts import PastSolution, WarmStarts
from lqa._solver.working_set import WorkingSet

# A distant penalty is approached through stronger ones, each this many times the next. Shorter strides keep the
# working set small, and a concave penalty on its path; longer ones mean fewer solves.
_STRIDE, _CONCAVE_STRIDE, _MAX_STRIDES = 2.5, 1.1, 50
# A penalty is distant beyond this many strides, and those on the way are solved to this tolerance.
_DISTANT, _STRIDE_TOLERANCE = 1.5, 1e-5
CONCAVE_REACH = _CONCAVE_STRIDE**_DISTANT
# With this few columns, or under half as many as rows, a convex penalty is solved at once.
_FEW_COLUMNS = 32
# A part of the penalty has been seen if the residual is below this share of its subgradient.
_SEEN = 0.03


class Solver:
    """The Newton loop, which minimizes loss + P(b).

    The residual is the largest violation of an optimality condition, measured by a proximal gradient step, over the
    largest gradient that such a column could have in the null model.
    """

    warm_starts: WarmStarts  # from the first solve on

    def __init__(self, objective: Objective, start: Floats, tolerance: float, max_steps: int) -> None:
        self.objective, self.tolerance, self.b = objective, tolerance, start.copy()
        self.model = QuadraticModel(objective)
        self.working = WorkingSet(objective, self.model)
        self.newton = Newton(objective, self.model, max_steps)
        self._penalty: Proximal | None = None  # the last

    def solve(self, blocks: Blocks, before: Blocks | None = None) -> Solution:
        """The optimum, starting from the last one. At first, `before` is the penalty whose optimum the start is."""
        with np.errstate(all="ignore"):
            is_first = not hasattr(self, "warm_starts")
            penalty = self._penalty = Proximal(blocks, self._penalty)
            shares = self._shares(blocks)
            total, (faintest, weakest) = float(shares.sum()), _least_shares(shares)
            distance = self._begin(penalty) if is_first else self.warm_starts.last.strength / (total or np.inf)
            if before is not None:
                distance = float(self._shares(before).sum()) / (total or np.inf)
            earlier_steps = 0
            for factor in self._continuation(blocks, distance):
                tolerance = max(_tolerance_for(weakest * factor, _STRIDE_TOLERANCE), min(self.tolerance, weakest))
                earlier_steps += self._solve_nearby(Proximal(blocks.scaled(factor)), total * factor, tolerance).steps
            solution = self._solve_nearby(penalty, total, _tolerance_for(weakest, self.tolerance))
        is_resolved = solution.residual <= _SEEN * faintest and faintest >= FINEST_TOLERANCE
        return solution._replace(steps=solution.steps + earlier_steps, is_resolved=is_resolved)

    def _shares(self, blocks: Blocks) -> Floats:
        """The size of the penalty's subgradient, in the units of the residual."""
        return blocks.subgradient_size(self.objective.typical) / self.objective.unit

    def exact_gradient(self) -> Floats:
        """The loss's gradient for all columns. Screening only estimates those far from their limits."""
        if self.working.is_everything:
            return self.warm_starts.last.gradient
        return self.objective.gradient_of_all(self.point)

    def forget_strengths(self) -> None:
        """Any penalty that follows counts as near."""
        self.warm_starts = WarmStarts(self.warm_starts.last._replace(strength=np.nan))

    def _begin(self, penalty: Proximal) -> float:
        """Set up the first solve. Returns about how much stronger the penalty must be to hold every slope at 0."""
        bounds, subgradient = penalty.blocks.bounds, penalty.blocks.kink_subgradient()
        is_cold = np.count_nonzero(self.b) <= len(self.objective.intercepts)
        self.b = self.b if bounds is None else bounds.clip(self.b)
        self.working.begin(penalty, self.b)
        self.point = self.objective.evaluate(self.b[self.working.columns])
        if not self.point.value < np.inf:
            raise ValueError(
                "The starting point is outside the range of the family. Keep the intercept, or give other "
                "starting values or bounds."
            )
        self.model.refresh(self.point)
        gradient = self.working.check_others(penalty, self.b, self.point)[0]
        self.warm_starts = WarmStarts(PastSolution(np.nan, self.b, gradient))
        return float((np.abs(gradient) / np.where(subgradient > 0, subgradient, np.inf)).max()) if is_cold else 0.0

    def _continuation(self, blocks: Blocks, distance: float) -> list[float]:
        """The factors of the stronger penalties to pass through."""
        stride = _STRIDE if blocks.concave is None else _CONCAVE_STRIDE
        is_wide = 2 * len(self.b) > self.objective.n_rows and len(self.b) > _FEW_COLUMNS
        if not distance > stride**_DISTANT or not (blocks.concave or (is_wide and blocks.kink_subgradient().any())):
            return []
        distance = min(distance, 1 / FINEST_TOLERANCE)
        count = min(math.ceil(math.log(distance, stride)), _MAX_STRIDES)
        return np.geomspace(distance, 1, count + 1)[1:-1].tolist()

    def _solve_nearby(self, penalty: Proximal, strength: float, tolerance: float) -> Solution:
        """Descend on the working set and check the other columns, until none of them violates its condition."""
        working, newton = self.working, self.newton
        newton.next_penalty()
        if not working.is_everything:
            expected = self.warm_starts.expected_gradient()
            self.point = working.anticipate(penalty, self.b, expected, self.point, tolerance)
        # A predictor step corrects an old Hessian. That of least squares is exact, and a concave path has jumps.
        predicts = not self.objective.is_quadratic and penalty.blocks.concave is None
        predictor = self.warm_starts.predictor_step(strength, working.columns) if predicts else None
        while True:
            columns = working.columns
            local = penalty if self.objective.is_all_working else Proximal(penalty.blocks.restricted(columns))
            end, progress = newton.descend(local, columns, self.b[columns], self.point, tolerance, predictor)
            self.b[columns], self.point = end.b, end.point
            predictor = None
            gradient, violation = working.check_others(penalty, self.b, self.point)
            worst = float(violation.max())
            if not worst > tolerance or newton.steps >= newton.max_steps:
                break
            self.point = working.admit(penalty, violation, self.point, tolerance)
        b, allowed = self.b.copy(), max(tolerance, self.tolerance)
        self.warm_starts.add(PastSolution(strength, b, gradient))
        converged = progress.has_converged(allowed) and worst <= allowed
        return Solution(b, 2 * self.point.value, max(progress.residual, worst), converged, newton.steps)


def _least_shares(shares: Floats) -> tuple[float, float]:
    """The least share above 0, and the least that round-off lets be seen."""
    faintest = float(shares.min(where=shares > 0, initial=np.inf))
    if faintest > FINEST_TOLERANCE:
        return faintest, faintest
    return faintest, float(shares.min(where=shares > FINEST_TOLERANCE, initial=np.inf))


def _tolerance_for(weakest: float, tolerance: float) -> float:
    return min(tolerance, max(SHARE_OF_SUBGRADIENT * weakest, FINEST_TOLERANCE))
