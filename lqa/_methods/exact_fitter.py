"""One problem, solved exactly for one penalty after another, each by the algorithm that suits it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from lqa._core.messages import check_number
from lqa._core.types import Bools, Floats
from lqa._methods.problem import Problem
from lqa._methods.refit import centred_classes, gram_if_dependent
from lqa._methods.result import MethodResult
from lqa._methods.runaway import runaway_in
from lqa._penalties.base import BuiltIn
from lqa._solver import chain, spectral
from lqa._solver.blocks import Blocks
from lqa._solver.designs.dense import DenseDesign
from lqa._solver.designs.standardized import StandardizedDesign
from lqa._solver.freedom import count_clusters, degrees_of_freedom
from lqa._solver.model import MAX_GRAM_SIDE
from lqa._solver.newton import MAX_STEPS, Solution, Solver
from lqa._solver.objective import objective_for
from lqa._solver.threshold import largest_strength

# A penalty that pulls less than this many times the residual cannot be told from none.
_FAINT = 100


def exact_rank(problem: Problem, penalty: BuiltIn, b: Floats) -> float:
    """The effective number of parameters of the solver's coefficients b."""
    with np.errstate(all="ignore"):
        return degrees_of_freedom(problem.design(), problem.loss, problem.blocks(penalty), b)


class ExactFitter:
    def __init__(self, problem: Problem, tol: float, initial_beta: Any = None) -> None:
        self.problem, self.tolerance = problem, check_number("tol", tol, 0.0, 1.0, above=True)
        self.classes, start = problem.rows.n_classes, problem.first_point(initial_beta)
        self.start, self.has_start = problem.first_fit() if start is None else start, start is not None
        self.identified = np.arange(problem.size) < problem.lead
        self.design = problem.design()  # only for its kind and its norms
        self.unit = problem.loss.gradient_scale * self.design.norms
        self.typical = self.unit / (problem.loss.typical_curvature * self.design.norms**2)
        self.spectrum: spectral.Spectrum | None = None
        self.has_spectrum = problem.loss.response is not None

    def _solver_on(self, design: Any, start: Floats) -> Solver:
        max_steps = min(self.problem.control.max_steps, MAX_STEPS)
        return Solver(objective_for(design, self.problem.loss), start, self.tolerance, max_steps)

    @cached_property
    def solver(self) -> Solver:
        return self._solver_on(self.problem.design(), self.start)

    @cached_property
    def chain_solver(self) -> Solver:
        problem, design = self.problem, self.problem.design()
        assert isinstance(design, DenseDesign)
        return self._solver_on(
            chain.summed_design(design, problem.rows.w), chain.to_differences(self.start, problem.lead)
        )

    def _is_chain(self, blocks: Blocks) -> bool:
        return isinstance(self.design, DenseDesign) and chain.is_pure_chain(blocks, self.problem.lead)

    def fit(self, penalty: BuiltIn, in_sequence: bool = False) -> MethodResult:
        problem = self.problem
        blocks, may_leave_free = problem.blocks(penalty), problem.may_leave_free(penalty)
        if may_leave_free and blocks.concave is None or problem.factor is not None:
            self._check_identified(blocks)
        solution, rank = self._solve(blocks, in_sequence)
        b, converged = solution.coefficients, solution.converged
        faint = None
        if not solution.is_resolved:
            faint = blocks.pull(self.typical) < _FAINT * max(solution.residual, 1e-14) * self.unit
            converged = converged and self._dependence(faint[: problem.size]) is None
        runaway = runaway_in(problem, blocks, b, faint) if may_leave_free or faint is not None else []
        if rank is None and blocks.is_piecewise_linear:
            # The classes can share any shift of an unpenalized coefficient.
            rank = (
                count_clusters(blocks, b) - (self.classes > 1) * np.count_nonzero(blocks.unpenalized()) / self.classes
            )
        result = MethodResult(
            problem,
            b if self.classes == 1 else centred_classes(b.reshape(self.classes, -1), blocks),
            partial(exact_rank, problem, penalty, b) if rank is None else rank,
            converged and not runaway,
            solution.steps,
            solution.steps,
            kkt_residual=solution.residual,
            deviance=solution.deviance,
        )
        result._runaway = runaway
        return result

    def _solve(self, blocks: Blocks, in_sequence: bool) -> tuple[Solution, float | None]:
        """With the degrees of freedom, where they come for nothing."""
        if self._is_chain(blocks):
            differences = chain.in_differences(blocks)
            solution = self.chain_solver.solve(differences)
            b = chain.from_differences(solution.coefficients, self.problem.lead)
            return solution._replace(coefficients=b), count_clusters(differences, solution.coefficients)
        if blocks.concave is not None and not in_sequence and not self.has_start:
            return self._lower_of_two(blocks), None
        found = self._by_spectrum(blocks, in_sequence) if self.has_spectrum else None
        return found if found and found[0].converged else (self.solver.solve(blocks), None)

    def _lower_of_two(self, blocks: Blocks) -> Solution:
        """A concave penalty has many local minima. One fit tries the end of its path, and the one below the lasso."""
        from_lasso = self._solver_on(self.problem.design(), self.start)
        from_lasso.solve(replace(blocks, concave=None))
        solutions = self.solver.solve(blocks), from_lasso.solve(blocks)
        return min(solutions, key=lambda own: (not own.converged, own.deviance / 2 + blocks.value(own.coefficients)))

    def _by_spectrum(self, blocks: Blocks, in_sequence: bool) -> tuple[Solution, float] | None:
        """For one fit on tall data, a Cholesky factor costs less than a decomposition."""
        design = self.design
        assert isinstance(design, StandardizedDesign)
        if not (in_sequence or len(design.norms) > design.n_rows) or not spectral.is_quadratic(blocks, design):
            return None
        if self.spectrum is None:
            try:
                self.spectrum = spectral.Spectrum(self.problem.design(), self.problem.loss, blocks)  # type: ignore[arg-type]
            except np.linalg.LinAlgError:
                self.has_spectrum = False
                return None
        strength = self.spectrum.strength_of(blocks)
        return None if strength is None else self.spectrum.solve(blocks, strength, self.tolerance)

    def _dependence(self, chosen: Bools) -> Floats | None:
        """The Gram matrix of these coefficients' columns if it is singular, or an empty one if it must be."""
        columns = np.flatnonzero(chosen)
        if not (chosen & ~self.identified).any():
            return None
        if len(columns) > MAX_GRAM_SIDE:
            return np.zeros((0, 0)) if len(columns) > len(self.problem.rows) else None
        design = self.problem.design()
        design.extend(columns)
        gram = gram_if_dependent(design, self.problem.loss, self.problem.family)
        if gram is not None:
            return gram
        self.identified = chosen
        return None

    def _check_identified(self, blocks: Blocks) -> None:
        """Unpenalized columns must be independent, or there is no one answer."""
        free = blocks.unpenalized()[: self.problem.size]
        gram = self._dependence(free)
        if gram is not None and not gram.size:
            raise ValueError(
                f"{free.sum()} unpenalized columns are more than the {len(self.problem.rows)} rows. Raise lambda (λ)."
            )
        if gram is not None:
            raise self.problem.singular(gram, np.flatnonzero(free))

    def damping_strength(self, penalty_at: Callable[[float], BuiltIn]) -> float:
        """For a smooth penalty, the strength at which it weighs about as much as the data."""
        problem, b = self.problem, self.typical
        varied = problem.blocks(penalty_at(2.0)).value(b) - problem.blocks(penalty_at(1.0)).value(b)
        data = (self.unit * b).reshape(self.classes, -1)[:, problem.lead :].sum() / 2
        return float(data / varied) if varied > 0 else 1.0

    def largest_strength(self, penalty_at: Callable[[float], BuiltIn]) -> float | None:
        """The smallest strength beyond which the solution stays the same; None if it never settles."""

        def blocks_at(strength: float) -> Blocks:
            return self.problem.blocks(penalty_at(strength))

        first = blocks_at(1.0)
        self._check_identified(first)
        if not first.kink_pull().any():
            return None
        if self._is_chain(first) and self._is_chain(blocks_at(2.0)):
            return largest_strength(self.chain_solver, lambda strength: chain.in_differences(blocks_at(strength)))
        return largest_strength(self.solver, blocks_at)
