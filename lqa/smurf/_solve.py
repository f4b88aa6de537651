"""Fit one problem at one λ after another, with either algorithm."""

from functools import cached_property

import numpy as np

from lqa._core.types import Floats
from lqa._data.scaling import Scaling
from lqa._methods.problem import singular_error
from lqa._methods.refit import gram_if_dependent
from lqa._solver.blocks import Blocks
from lqa._solver.designs.coded import CodedDesign
from lqa._solver.newton import MAX_STEPS, Solver
from lqa._solver.objective import Objective, objective_for
from lqa._solver.runaway import free_clusters
from lqa._solver.settling import settled
from lqa._solver.threshold import largest_strength, smallest_strength
from lqa.smurf._accelerated import Run, accelerated_descent
from lqa.smurf._control import SmurfControl
from lqa.smurf._problem import Problem

_TOLERANCE = 1e-11


class Fitter:
    """`blocks` is the penalty at λ = 1, and `start` is on the original scale. Results are on the problem's."""

    def __init__(self, problem: Problem, blocks: Blocks, control: SmurfControl, start: Floats, is_given: bool) -> None:
        self.problem, self.blocks, self.control, self.start, self.is_given = problem, blocks, control, start, is_given
        self.rows = problem.counted.rows

    @cached_property
    def solver(self) -> Solver:
        problem = self.problem
        null_fit = np.eye(1, problem.size)[0] * problem.loss.null_levels[0]
        first = problem.scaling.to_standardized(self.start) if self.is_given else null_fit
        first[1:][problem.scaling.constant] = 0
        return Solver(
            objective_for(problem.design, problem.loss), first, _TOLERANCE, min(self.control.maxiter, MAX_STEPS)
        )

    def blocks_at(self, strength: float) -> Blocks:
        """The penalty on the scale of deviance/2."""
        return self.blocks.scaled(strength * len(self.rows))

    def check_identified(self, strength: float) -> None:
        """Unpenalized columns must be independent, apart from the shift that a term with every level allows."""
        problem = self.problem
        free = self.blocks_at(strength).unpenalized()
        for term, span in zip(problem.terms, problem.spans, strict=True):
            if term.keeps_every_level and term.size:
                free[span.start] = False
        # The intercept alone is always identified, and so is a column of zeros.
        if free[1:].any():
            columns = np.flatnonzero(free & (problem.design.squares(self.rows.w) > 0))
            gram = gram_if_dependent(problem.design, problem.loss, problem.family, columns) if len(columns) else None
            if gram is not None:
                raise singular_error(gram, np.array(["Intercept", *problem.data.layout.names])[columns], self.rows)

    def _as_in_r(self) -> tuple[Objective, Floats]:
        """The objective on the columns as R scales them, and the start there."""
        scaling, design = self._r_design
        return Objective(design, self.problem.loss), scaling.to_standardized(self.start)

    @cached_property
    def _r_design(self) -> tuple[Scaling, CodedDesign]:
        return self.problem.scaled(self.problem.standardized_by_r, self.problem.standardized_by_r)

    def largest_lambda(self) -> float:
        """The smallest λ at which the gradient at `start` moves no penalized coefficient."""
        objective, start = self._as_in_r()
        with np.errstate(all="ignore"):
            gradient = np.where(self.blocks.unpenalized(), 0, objective.evaluate(start).gradient)
            return smallest_strength(self.blocks_at, np.zeros(len(gradient)), gradient, 1.0)

    def threshold(self) -> float:
        """The smallest λ at which every penalized coefficient is 0, with the others at their optimum."""
        # On a solver of its own, so that the fits start as they otherwise would.
        solver = Fitter(self.problem, self.blocks, self.control, self.start, is_given=False).solver
        with np.errstate(all="ignore"):
            return largest_strength(solver, self.blocks_at) or 0.0

    def fit(self, strength: float) -> Run:
        blocks = self.blocks_at(strength)
        run = self._newton(blocks) if self.control.algorithm == "newton" else self._follow_r(blocks)
        return run._replace(b=settled(blocks, run.b, self.problem.is_empty)) if self.problem.is_empty.any() else run

    def runaway(self, strength: float, b: Floats) -> list[str]:
        blocks = self.blocks_at(strength)
        faint = blocks.pull() < 100 * _TOLERANCE * self.problem.loss.gradient_scale * self.problem.design.norms
        return self.problem.runaway(b, free_clusters(blocks, b, faint), blocks)

    def _newton(self, blocks: Blocks) -> Run:
        solution = self.solver.solve(blocks)
        return Run(self._split_evenly(solution.coefficients), solution.steps, solution.converged)

    def _follow_r(self, blocks: Blocks) -> Run:
        (objective, start), theirs, ours = self._as_in_r(), self._r_design[0], self.problem.scaling
        with np.errstate(all="ignore"):
            run = accelerated_descent(
                objective, blocks, start, self.control.step or 0.1 * len(self.problem.rows), self.control
            )
        self.start = theirs.to_original(run.b)
        # The round trip must not disturb zeros and ties.
        return run._replace(
            b=np.where(np.append(False, theirs.norm == ours.norm), run.b, ours.to_standardized(self.start))
        )

    def _split_evenly(self, b: Floats) -> Floats:
        """With equal weights, a lasso on two levels fixes only their difference. R splits it evenly."""
        for term, span in zip(self.problem.terms, self.problem.spans, strict=True):
            if (
                term.pen == "lasso"
                and len(term.levels) == 2
                and np.ptp(self.blocks.l1[span]) <= 1e-12 * self.blocks.l1[span.start]
            ):
                shift = b[span].mean()
                b[span] -= shift
                b[0] += 0 if self.problem.standardize else shift
        return b
