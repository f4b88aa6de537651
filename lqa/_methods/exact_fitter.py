"""One problem in the exact solver: its checks before a path, and what the path says afterwards."""

from collections.abc import Callable

import numpy as np

from lqa._core.messages import check_number
from lqa._core.types import Bools, Floats
from lqa._data.parameters import Parameters
from lqa._methods.problem import Problem
from lqa._methods.refit import centre_classes, gram_if_dependent
from lqa._methods.separation import SeparationSearch
from lqa._methods.sequences import Candidate, Fits, LambdaSequence
from lqa._penalties.base import BuiltIn
from lqa._solver.blocks import Blocks
from lqa._solver.constants import FINEST_TOLERANCE
from lqa._solver.freedom import count_clusters_along, count_clusters_of_classes
from lqa._solver.model import MAX_GRAM_SIDE
from lqa._solver.path import PathSolver, Settings
from lqa._solver.sequence import Path, Penalties

# A penalty whose subgradient is less than this many times the residual cannot be told from none.
FAINT = 100


def as_fits(problem: Problem, sequence: LambdaSequence, path: Path) -> Fits:
    """A column that one class uses is listed for all, and the intercept always."""
    used, coefficients = problem.parameters.gathered(path.columns, path.coefficients)
    numbers = path.converged, path.rank, path.deviance, path.residual, path.steps
    return Fits(sequence, problem.positions[used], coefficients, *numbers, path.errors)


def _shared_shifts(blocks: Blocks, path: Path, parameters: Parameters) -> Floats | float:
    """How many columns are free in every class. A shift of such a one changes no probability, and is no parameter."""
    classes = parameters.n_predictors
    if classes == 1:
        return 0.0
    if blocks.bounds is not None:
        return np.count_nonzero(blocks.unpenalized()) / classes
    is_kinked, column = blocks.l1 > 0, parameters.for_each_predictor(np.arange(parameters.size))[path.columns]
    nonzero = (path.coefficients != 0) & is_kinked[path.columns]
    in_all = [np.count_nonzero(np.bincount(column[of_fit]) == classes) for of_fit in nonzero]
    return np.array(in_all) + np.count_nonzero(~is_kinked) / classes


class ExactFitter:
    """Each call of `fit` goes on from the last."""

    def __init__(self, problem: Problem, length: int | None, tol: float, initial_beta: object = None) -> None:
        """`length` is that of the sequence to come, or None for a fit that stands alone."""
        tolerance, start = check_number("tol", tol, 0.0, 1.0, above=True), problem.first_point(initial_beta)
        settings = Settings(tolerance, problem.control.max_steps, length or 1, length is None and start is None)
        self.problem, self.identified = problem, problem.parameters.is_intercept
        self.solver = PathSolver(problem.objective, problem.first_fit() if start is None else start, settings)
        self._blocks_at: dict[Callable[[float], Candidate], Callable[[float], Blocks]] = {}

    def fit(self, sequence: LambdaSequence) -> Fits:
        """The penalties of the sequence must have one structure. An error that concerns them all is raised."""
        problem, weakest = self.problem, sequence[-1].penalty
        blocks, may_leave_free = problem.blocks(weakest), problem.may_leave_free(weakest)
        if may_leave_free and blocks.concave is None or problem.factor is not None:
            self._check_identified(blocks)
        penalties = self._penalties(sequence) if sequence.is_affine else Penalties.one(blocks)
        path = self.solver.solve(penalties)
        separation = self._separation(penalties, path, blocks, may_leave_free)
        path.converged[list(separation)] = False
        self._count_parameters(path, blocks)
        fits = as_fits(problem, sequence, path)
        fits.separation = separation
        if problem.rows.n_classes > 1:
            centre_classes(problem, fits.coefficients, blocks, np.searchsorted(problem.positions, fits.columns))
        return fits

    def _penalties(self, sequence: LambdaSequence) -> Penalties:
        """Each piece of a sequence has the same function, so that the solver knows that they continue each other."""
        problem, candidate_at = self.problem, sequence.at
        blocks_at = self._blocks_at.setdefault(candidate_at, lambda value: problem.blocks(candidate_at(value).penalty))
        return Penalties(sequence.values, blocks_at, True)

    def _separation(
        self, penalties: Penalties, path: Path, weakest: Blocks, may_leave_free: bool
    ) -> dict[int, list[str]]:
        """The fits without a finite optimum. A fit also fails to converge where a faint penalty leaves it open."""
        problem, objective, found = self.problem, self.solver.objective, {}
        may_be_separated, search = may_leave_free and not problem.family.is_least_squares, SeparationSearch(problem)
        # Without a concave part or bounds, the directions that cost nothing are the same at every strength.
        is_alike, shared = weakest.concave is None and weakest.bounds is None, None
        # The weakest penalty first, which leaves the most to name.
        for k in np.roll(np.flatnonzero(~path.is_resolved | may_be_separated), 1).tolist():
            if k in path.errors:
                continue
            b, strength = path.solution(k), float(penalties.strengths[k])
            if not path.is_resolved[k]:
                blocks, residual = penalties.at(strength), max(path.residual[k], FINEST_TOLERANCE)
                faint = blocks.subgradient_size(objective.typical) < FAINT * residual * objective.unit
                path.converged[k] &= self._dependence(problem.parameters.by_predictor(faint)[0]) is None
                found[k] = search.names(blocks, b, faint)
            elif is_alike and shared is not None:
                found[k] = shared
            else:
                found[k] = shared = search.names(penalties.at(strength), b)
        return {k: names for k, names in sorted(found.items()) if names}

    def _count_parameters(self, path: Path, blocks: Blocks) -> None:
        """Under a piecewise linear penalty, the rank is a count."""
        if not blocks.is_piecewise_linear:
            return
        parameters, is_open = self.problem.parameters, np.isnan(path.rank) & ~np.isnan(path.deviance)
        if parameters.classes and blocks.ties_coefficients:
            for k in np.flatnonzero(is_open).tolist():
                path.rank[k] = count_clusters_of_classes(blocks, path.solution(k), parameters.n_predictors)
        elif is_open.any():
            ranks = count_clusters_along(blocks, path) - _shared_shifts(blocks, path, parameters)
            path.rank[is_open] = ranks[is_open]

    def _dependence(self, chosen: Bools) -> Floats | None:
        """The Gram matrix of these coefficients' columns if it is singular, or an empty one if it must be."""
        columns = np.flatnonzero(chosen)
        if not (chosen & ~self.identified).any():
            return None
        if len(columns) > MAX_GRAM_SIDE:
            return np.zeros((0, 0)) if len(columns) > len(self.problem.rows) else None
        objective = self.problem.row_objective()
        objective.extend(columns)
        gram = gram_if_dependent(objective, self.problem.family)
        if gram is not None:
            return gram
        self.identified = chosen
        return None

    def _check_identified(self, blocks: Blocks) -> None:
        """Unpenalized columns must be independent, or there is no one answer."""
        free = self.problem.parameters.by_predictor(blocks.unpenalized())[0]
        gram = self._dependence(free)
        if gram is not None and not gram.size:
            raise ValueError(
                f"{free.sum()} unpenalized columns are more than the {len(self.problem.rows)} rows. Raise lambda (λ)."
            )
        if gram is not None:
            raise self.problem.singular(gram, np.flatnonzero(free))

    def damping_strength(self, penalty_at: Callable[[float], BuiltIn]) -> float:
        """The strength at which a smooth penalty weighs about as much as the data."""
        problem, b = self.problem, self.solver.objective.typical
        varied = problem.blocks(penalty_at(2.0)).value(b) - problem.blocks(penalty_at(1.0)).value(b)
        data = problem.parameters.by_predictor(self.solver.objective.unit * b)[:, problem.parameters.slopes].sum() / 2
        return float(data / varied) if varied > 0 else 1.0

    def largest_strength(self, penalty_at: Callable[[float], BuiltIn]) -> float | None:
        """The smallest strength beyond which the solution stays the same; None if there is none."""
        first = self.problem.blocks(penalty_at(1.0))
        self._check_identified(first)
        if not first.kink_subgradient().any():
            return None
        return self.solver.largest_strength(lambda strength: self.problem.blocks(penalty_at(strength)))
