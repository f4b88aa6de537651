"""The linear system of one LQA step, (X'WX + A) b = X'Wz, solved in the cheapest exact way."""

import numpy as np
from scipy.linalg import lapack

from lqa._core import linalg
from lqa._core.messages import refuse_large_square
from lqa._core.types import Floats
from lqa._methods import refinement
from lqa._methods.problem import Problem
from lqa._penalties.quadratic import PenaltyMatrix

# A penalty this small against its column's curvature is not inverted in the n x n form.
_BARELY_PENALIZED = 1e-7


def check_square_fits(problem: Problem, method: str) -> None:
    refuse_large_square(f"{method} with this penalty", problem.size, "Screen the columns, or use method='exact'.")


class System:
    """The system keeps what the trace of the hat matrix needs from its last solve."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.slopes = problem.parameters.slopes
        self.is_wide = problem.size > 1.5 * len(problem.rows)
        self.x = problem.x
        self.squares: Floats | None = None
        self.dual: tuple[Floats, Floats, Floats] | None = None
        self.is_checked = False
        self.gram_weights: Floats | None = None
        self.refined_from: tuple[Floats, Floats, PenaltyMatrix] | None = None
        self.can_refine = problem.size >= refinement.MIN_COLUMNS and not self.is_wide

    def solve(self, weights: Floats | None, response: Floats | None, penalty: PenaltyMatrix) -> Floats | None:
        """`response` is Wz; None for both means least squares. The result is None if the system breaks down."""
        self.dual = self.refined_from = None
        if self.can_refine and weights is not None and response is not None:
            solution = self._solve_by_refining(weights, response, penalty)
            if solution is not None:
                self.last, self.refined_from = solution, (weights, response, penalty)
                return solution
        if self.is_wide and penalty.is_diagonal:
            solution = self._solve_by_rows(weights, response, penalty.diagonal)
            if solution is not None:
                self.is_checked = True
                return solution
        return self._solve_directly(weights, response, penalty)

    def _solve_directly(self, weights: Floats | None, response: Floats | None, penalty: PenaltyMatrix) -> Floats | None:
        if not self.is_checked or self.is_wide:
            check_square_fits(self.problem, "LQA")
        if weights is None or response is None:
            self.gram, right = self.problem.normal_equations
        else:
            self.gram, right = linalg.normal_equations(self.x, weights, response)
            self.gram_weights = weights
        system = self._with_penalty(penalty)
        self.factor, self.last, info = lapack.dposv(system, right, 1, self.is_checked)  # lower, overwrite_a
        if not self.is_checked:
            # Later breakdowns come from extreme weights, not from the columns.
            self.is_checked = True
            tiny = info or linalg.has_tiny_pivot(self.factor, system)
            if tiny and np.isfinite(system).all():
                raise self.problem.singular(linalg.mirrored(np.tril(system)))
        return None if info else self.last

    def _solve_by_refining(self, weights: Floats, response: Floats, penalty: PenaltyMatrix) -> Floats | None:
        # With all pairs penalized, the iteration magnifies even the last digits of a solve.
        if self.gram_weights is None or penalty.differences is not None:
            return None
        if not refinement.is_cheaper(self.problem.size, weights, self.gram_weights):
            return None
        return refinement.refine(self.x, self._with_penalty(penalty), weights - self.gram_weights, response, self.last)

    def _with_penalty(self, penalty: PenaltyMatrix) -> Floats:
        system = self.gram.copy("F")
        penalty.add_to(system[self.slopes, self.slopes])
        return system

    def _solve_by_rows(self, weights: Floats | None, response: Floats | None, diagonal: Floats) -> Floats | None:
        """With Z = √W·X, eliminate the penalized columns through K = I + Z A⁻¹ Z', which is n x n."""
        rows = self.problem.rows
        if weights is None or response is None:
            weights, response = rows.w, rows.weighted(rows.unshifted(rows.y))
        if self.squares is None or not self.problem.family.is_least_squares:
            self.squares = linalg.column_squares(self.x, weights)
        penalty = self.problem.parameters.join(0.0, diagonal)
        is_loose = penalty <= _BARELY_PENALIZED * self.squares
        loose = np.flatnonzero(is_loose)
        if len(loose) >= len(weights):
            return None
        inverse = 1 / np.where(is_loose, np.inf, penalty)
        root = np.sqrt(weights)
        kernel = linalg.lower_gram(self.x.T, inverse)
        kernel *= root * root[:, None]
        linalg.diagonal_of(kernel)[...] += 1
        z_loose = self.x[:, loose] * root[:, None]
        sides = np.column_stack((response / root, z_loose))
        factor, solved, info = lapack.dposv(kernel, sides, lower=True, overwrite_a=True)
        reduced = linalg.product(z_loose.T, solved)
        schur = reduced[:, 1:] + np.diag(penalty[loose])
        if info or len(linalg.independent_columns(schur, 1e-12)) < len(loose):
            return None
        b_loose = lapack.dposv(schur, reduced[:, 0])[1] if len(loose) else np.zeros(0)
        solution = inverse * linalg.times(self.x.T, root * (solved[:, 0] - solved[:, 1:] @ b_loose))
        solution[loose] = b_loose
        self.dual = factor, solved[:, 1:], schur
        return solution

    def trace(self) -> float:
        """tr((X'WX + A)⁻¹X'WX)."""
        if self.refined_from is not None:
            self._solve_directly(*self.refined_from)
        if self.dual is None:
            return linalg.trace_of_solve(self.factor, self.gram)
        factor, solved, schur = self.dual
        penalized = len(factor) - lapack.dpotri(factor, lower=True)[0].trace()
        return float(penalized + np.linalg.solve(schur, solved.T @ solved).trace())
