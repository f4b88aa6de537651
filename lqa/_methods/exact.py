"""The exact solver as a fitting method, for one penalty or a warm-started sequence."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lqa._core import linalg
from lqa._core.messages import check_number
from lqa._methods.problem import Problem
from lqa._methods.result import MethodResult
from lqa._penalties.base import BuiltIn
from lqa._solver.blocks import Blocks
from lqa._solver.face import penalty_gradient
from lqa._solver.freedom import degrees_of_freedom
from lqa._solver.losses import loss_for
from lqa._solver.model import MAX_GRAM_SIDE
from lqa._solver.newton import MAX_STEPS, Solution, Solver
from lqa._solver.threshold import smallest_strength, varied_part

_MAX_REWEIGHTINGS = 5000


class ExactFitter:
    """Fits one penalty after another to a problem, each from the last solution."""

    def __init__(self, problem: Problem, tol: float, initial_beta: Any = None) -> None:
        self.problem = problem
        null_fit = problem.null_fit()
        start = problem.first_point(initial_beta)
        with np.errstate(all="ignore"):
            loss = loss_for(problem.design(), problem.rows, problem.family, float(null_fit[0]))
        self.solver = Solver(
            loss,
            null_fit if start is None else start,
            check_number("tol", tol, 0.0, 1.0, above=True),
            min(problem.control.max_steps, MAX_STEPS),
        )
        self.identified = np.arange(problem.size) < problem.lead

    def fit(self, penalty: BuiltIn) -> MethodResult:
        blocks = self.problem.blocks(penalty)
        self._check_identified(blocks)
        solution = self.solver.solve(blocks)
        if penalty._is_concave:
            blocks, solution = self._reweight(penalty, solution)
        return MethodResult(
            self.problem,
            solution.coefficients,
            degrees_of_freedom(self.solver, blocks),
            solution.converged,
            solution.steps,
            solution.steps,
            kkt_residual=solution.residual,
            deviance=solution.deviance,
        )

    def _reweight(self, penalty: BuiltIn, solution: Solution) -> tuple[Blocks, Solution]:
        """From the lasso, replace a concave penalty by its tangent until nothing moves (Zou and Li 2008).

        Each round lowers the objective, and a fixed point is a stationary point.
        """
        steps = solution.steps
        for _ in range(min(self.problem.control.max_steps, _MAX_REWEIGHTINGS)):
            slopes = penalty._slope(np.abs(solution.coefficients))
            slopes[: self.problem.lead] = 0
            solution = self.solver.solve(Blocks(slopes))
            steps += solution.steps
            if not solution.steps or not solution.converged:
                break
        return Blocks(slopes), solution._replace(steps=steps, converged=solution.converged and not solution.steps)

    def _check_identified(self, blocks: Blocks) -> None:
        """Unpenalized columns must be independent, or there is no one answer."""
        free = blocks.unpenalized()
        if not (free & ~self.identified).any() or np.count_nonzero(free) > MAX_GRAM_SIDE:
            return
        design, columns = self.problem.design(), np.flatnonzero(free)
        design.extend(columns)
        gram = design.gram(self.problem.rows.w)
        if linalg.is_singular(gram):
            raise self.problem.singular(gram, columns)
        self.identified = free

    def damping_strength(self, penalty_at: Callable[[float], BuiltIn]) -> float:
        """For a smooth penalty, the strength at which it weighs about as much as the data."""
        problem, solver = self.problem, self.solver
        b = solver.unit / solver.metric
        varied = problem.blocks(penalty_at(2.0)).value(b) - problem.blocks(penalty_at(1.0)).value(b)
        return float((solver.unit * b)[problem.lead :].sum() / 2 / varied) if varied > 0 else 1.0

    def largest_strength(self, penalty_at: Callable[[float], BuiltIn]) -> float | None:
        """The smallest strength beyond which the solution stays the same; None if it never settles."""
        problem, solver = self.problem, self.solver

        def blocks_at(strength: float) -> Blocks:
            return problem.blocks(penalty_at(strength))

        typical = strength = 4 * float(solver.unit[problem.lead :].sum()) or 1.0
        if not varied_part(blocks_at, typical, np.sqrt(np.arange(1.0, problem.size + 1))):
            return None
        tolerance, solver.tolerance = solver.tolerance, 1e-13
        for _ in range(40):
            self._check_identified(blocks_at(strength))
            b = solver.solve(blocks_at(strength)).coefficients
            if not varied_part(blocks_at, strength, b):
                break
            strength *= 1e3
        solver.tolerance = tolerance
        blocks = blocks_at(strength)
        gradient = blocks.with_quadratic_gradient(solver.exact_gradient(), b)
        gradient = gradient + penalty_gradient(Blocks(np.zeros(len(b)), power=blocks.power), b)
        free = blocks.unpenalized()
        return smallest_strength(blocks_at, np.where(free, 0, b), np.where(free, 0, gradient), typical)
