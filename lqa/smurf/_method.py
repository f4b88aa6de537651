"""smurf behind the method interface: the exact solver's path, or R's iteration, with the penalty of a model's terms."""

import contextlib
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lqa._core.messages import muted
from lqa._core.types import Floats
from lqa._fitting.estimate import Estimate
from lqa._methods.exact_fitter import FAINT, as_fits
from lqa._methods.method import BaseMethod, Traits
from lqa._methods.problem import Problem
from lqa._methods.refit import gram_if_dependent
from lqa._methods.sequences import Candidate, Fits, LambdaSequence
from lqa._solver.blocks import Blocks
from lqa._solver.lost import with_lost_placed
from lqa._solver.path import PathSolver, Settings
from lqa._solver.separation import free_clusters
from lqa._solver.sequence import Path, Penalties
from lqa._solver.threshold import smallest_strength
from lqa.smurf._accelerated import Run, accelerated_descent
from lqa.smurf._control import SmurfControl
from lqa.smurf._estimate import estimate_of
from lqa.smurf._penalty import estimated_blocks
from lqa.smurf._problem import empty_columns, scaler_of, separated_levels, zero_columns
from lqa.smurf._reml import random_effects
from lqa.smurf._terms.shrinking import Lasso

_TOLERANCE = 1e-11
# A sequence is solved and scored in pieces of this many candidates. Between them a progress bar moves.
_PIECE = 10
# From this many rows on, a fit spends most of its time in kernels.
_ROWS_FOR_THREADS = 10_000
# R's first step is this share of the rows.
_FIRST_STEP = 0.1
# Two weights count as equal to within this share, which round-off in a pilot stays below.
_EQUAL = 1e-8


class Strength(NamedTuple):
    """A λ that stands for a candidate's penalty in messages."""

    value: float

    def __repr__(self) -> str:
        return f"lambda_={self.value:g}"


def candidate_at(value: float) -> Candidate:
    return Candidate(Strength(value))


def _scaled_as_in_r(problem: Problem) -> Problem:
    return problem.rescaled(scaler_of(problem)._replace(only_as_in_r=True))


class Smurf(BaseMethod):
    """`blocks` is the penalty at λ = 1, and `start` is on the original scale. Results are on the problem's."""

    traits = Traits(starts_warm=True, clips=False)

    def __init__(
        self, blocks: Blocks, control: SmurfControl, start: Floats, is_given: bool, reweighs: bool = False
    ) -> None:
        """If it `reweighs`, the strengths are estimated again on each training part."""
        super().__init__("glmsmurf", {})
        self.blocks, self.control, self.start, self.is_given, self.reweighs = blocks, control, start, is_given, reweighs

    def reweighted(self, problem: Problem) -> "Smurf":
        """The method with the strengths that REML finds on these rows."""
        with muted():
            blocks = estimated_blocks(problem, random_effects(problem, is_rough=True))
        return Smurf(blocks, self.control, self.start, self.is_given)

    def blocks_at(self, problem: Problem, strength: float) -> Blocks:
        """The penalty on the scale of deviance/2."""
        return self.blocks.scaled(strength * len(problem.rows))

    def estimate(self, problem: Problem, b: Floats, strength: float) -> Estimate:
        return estimate_of(problem, b, self.blocks_at(problem, strength).ridge)

    def fit_each(self, problems: Sequence[Problem], sequences: Sequence[LambdaSequence]) -> Iterator[Fits]:
        for problem in problems:
            method = self
            if self.reweighs:
                # Where REML diverges on a training part, the strengths of all rows serve.
                with contextlib.suppress(ValueError):
                    method = self.reweighted(problem)
            for sequence in sequences:
                pieces = list(sequence.pieces(_PIECE))
                paths = method._paths(problem, [piece.values for piece in pieces])
                for piece, (path, _) in zip(pieces, paths, strict=True):
                    self._fail_unidentified_zeros(problem, piece.values, path)
                    yield as_fits(problem, piece, path)

    def _fail_unidentified_zeros(self, problem: Problem, strengths: Floats, path: Path) -> None:
        """At λ = 0 nothing is penalized, so that fit needs another check."""
        for k in np.flatnonzero(strengths == 0).tolist():
            try:
                self.check_identified(problem, 0.0)
            except np.linalg.LinAlgError as error:
                path.errors[k], path.converged[k], path.coefficients[k] = error, False, np.nan

    def suits_threads(self, problem: Problem, sequence: LambdaSequence) -> bool:
        return len(problem.rows) >= _ROWS_FOR_THREADS

    def run(self, problem: Problem, strength: float, near: Floats | None = None) -> Run:
        """One fit. Without a given start, Newton's method sets out from the standardized coefficients `near`."""
        path, final_step = next(self._paths(problem, [np.array([strength])], near))
        return Run(path.raise_any().coefficients[0], int(path.steps[0]), bool(path.converged[0]), final_step)

    def _paths(
        self, problem: Problem, pieces: list[Floats], near: Floats | None = None
    ) -> Iterator[tuple[Path, float | None]]:
        """The path of each piece, which goes on from the last; with the last step size of R's iteration."""
        by_algorithm = partial(self._by_newton, near=near) if self.control.algorithm == "newton" else self._as_in_r
        is_empty = empty_columns(problem)
        for strengths, (path, final_step) in zip(pieces, by_algorithm(problem, pieces), strict=True):
            for k, strength in enumerate(strengths):
                if is_empty.any() and k not in path.errors:
                    blocks = self.blocks_at(problem, strength)
                    path.coefficients[k] = with_lost_placed(blocks, path.coefficients[k], is_empty)
            yield path, final_step

    def _solver(self, problem: Problem, is_given: bool, near: Floats | None = None) -> PathSolver:
        first = problem.first_fit() if near is None else near.copy()
        first = problem.scaling.to_standardized(self.start) if is_given else first
        first[problem.parameters.slopes][problem.scaling.constant] = 0
        return PathSolver(problem.objective, first, Settings(_TOLERANCE, self.control.maxiter))

    def _by_newton(self, problem: Problem, pieces: list[Floats], near: Floats | None) -> Iterator[tuple[Path, None]]:
        solver = self._solver(problem, self.is_given, near)
        blocks_at = partial(self.blocks_at, problem)
        for strengths in pieces:
            path = solver.solve(Penalties(strengths, blocks_at)).with_all_columns()
            self._split_evenly(problem, path.coefficients)
            yield path, None

    def _as_in_r(self, problem: Problem, pieces: list[Floats]) -> Iterator[tuple[Path, float | None]]:
        as_in_r, start = _scaled_as_in_r(problem), self.start
        objective, step = as_in_r.row_objective(), self.control.step or _FIRST_STEP * len(problem.all_rows)
        # The round trip must not disturb zeros and ties.
        is_alike = problem.parameters.join(False, as_in_r.scaling.norm == problem.scaling.norm)
        for strengths in pieces:
            path = Path.empty(len(strengths), problem.size).with_all_columns()
            for k, strength in enumerate(strengths.tolist()):
                blocks, first = self.blocks_at(problem, strength), as_in_r.scaling.to_standardized(start)
                with np.errstate(all="ignore"):
                    run = accelerated_descent(objective, blocks, first, step, self.control)
                start = as_in_r.scaling.to_original(run.b)
                path.coefficients[k] = np.where(is_alike, run.b, problem.scaling.to_standardized(start))
                path.steps[k], path.converged[k] = run.iterations, run.converged
            yield path, run.final_step

    def _split_evenly(self, problem: Problem, solutions: Floats) -> None:
        """With equal weights, a lasso on two levels fixes only their difference. R splits it evenly."""
        for term, span in zip(problem.terms, problem.parameters.spans, strict=True):
            weights = self.blocks.l1[span]
            if isinstance(term, Lasso) and len(term.levels) == 2 and np.ptp(weights) <= _EQUAL * weights[0]:
                shift = solutions[:, span].mean(axis=1, keepdims=True)
                solutions[:, span] -= shift
                solutions[:, problem.parameters.intercepts] += 0 if scaler_of(problem).standardize else shift

    def check_identified(self, problem: Problem, strength: float) -> None:
        """Unpenalized columns must be independent, apart from the shift that a term with every level or knot allows."""
        free = self.blocks_at(problem, strength).unpenalized()
        for term, span in zip(problem.terms, problem.parameters.spans, strict=True):
            if (term.keeps_every_level or term.has_knots) and term.size:
                free[span.start] = False
        # The intercept alone is always identified, and so is a column of zeros.
        if free[problem.parameters.slopes].any():
            columns = np.flatnonzero(free & ~zero_columns(problem))
            gram = gram_if_dependent(problem.row_objective(), problem.family, columns) if len(columns) else None
            if gram is not None:
                raise problem.singular(gram, columns)

    def largest_lambda(self, problem: Problem) -> float:
        """The top of R's grid: the smallest λ at which the gradient at `start` moves no penalized coefficient."""
        as_in_r = _scaled_as_in_r(problem)
        with np.errstate(all="ignore"):
            point = as_in_r.row_objective().evaluate(as_in_r.scaling.to_standardized(self.start))
            gradient = np.where(self.blocks.unpenalized(), 0, point.gradient)
            return smallest_strength(partial(self.blocks_at, problem), np.zeros(len(gradient)), gradient, 1.0)

    def threshold(self, problem: Problem) -> float:
        """The smallest λ at which every penalized coefficient is 0, with the others at their optimum."""
        with np.errstate(all="ignore"):
            return self._solver(problem, False).largest_strength(partial(self.blocks_at, problem)) or 0.0

    def separation(self, problem: Problem, strength: float, b: Floats) -> list[str]:
        blocks, loss = self.blocks_at(problem, strength), problem.loss
        faint = blocks.subgradient_size() < FAINT * _TOLERANCE * loss.gradient_scale * problem.norms
        return separated_levels(problem, b, free_clusters(blocks, b, faint), blocks)
