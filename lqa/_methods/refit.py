"""Maximum likelihood on the structure that a penalized fit has found."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lqa._core import linalg
from lqa._core.messages import refuse_large_square
from lqa._core.types import Floats, Ints
from lqa._families.irls import Scored, maximum_likelihood
from lqa._families.rules import FamilyRules
from lqa._methods.problem import Problem
from lqa._methods.result import MethodResult
from lqa._methods.separation import separated_names_in
from lqa._penalties import rules
from lqa._penalties.base import BuiltIn
from lqa._solver.blocks import Blocks
from lqa._solver.designs.tied import cluster_ties, numbered
from lqa._solver.objective import Objective
from lqa._solver.objectives.tied import TiedObjective
from lqa._solver.penalty_parts import Bounds
from lqa._solver.separation import separating_direction
from lqa._solver.sequence import Penalties

_TOLERANCE = 1e-11
# A squared pivot of an information matrix that is this small against its diagonal entry is round-off.
_ALIASED = 1e-11


class Structure(NamedTuple):
    """Coefficients of one cluster are equal but for their sign. Cluster -1 is held at 0."""

    cluster: Ints
    sign: Floats

    @classmethod
    def of(cls, problem: Problem, penalty: BuiltIn | None, b: Floats, tolerance: float) -> "Structure":
        """The zeros of the solver's coefficients b, and their ties to within `tolerance` along edges or ranks."""
        is_slope = problem.parameters.for_each_predictor(~problem.parameters.is_intercept)
        blocks = problem.blocks(penalty) if penalty is not None and rules.has_blocks(penalty) else None
        if blocks is not None and blocks.ties_coefficients:
            from lqa._solver.face import Face  # loads numba

            return cls(*Face.of(replace(blocks, l1=is_slope * 1.0), b, tolerance)[:2])
        is_kept = (b != 0) | ~is_slope
        return cls(numbered(is_kept), np.ones(len(b)))

    @property
    def count(self) -> int:  # type: ignore[override]
        return int(self.cluster.max(initial=-1)) + 1

    def tie(self, objective: Objective, what: str) -> TiedObjective:
        """`objective` has no working columns yet, or all."""
        columns = np.flatnonzero((self.cluster >= 0) | objective.is_all_working)
        refuse_large_square(what, len(columns), "Raise lambda, so that fewer columns are selected.")
        objective.extend(columns)
        return TiedObjective(objective, cluster_ties(*self)[columns], objective.norms[columns])

    def collapse(self, b: Floats) -> Floats:
        return (cluster_ties(*self).T @ b) / np.bincount(self.cluster + 1, minlength=self.count + 1)[1:]

    def spread(self, theta: Floats) -> Floats:
        return self.sign * np.append(theta, 0.0)[self.cluster] + 0.0


def identifying_gram(objective: Objective, by_columns_alone: bool) -> Floats:
    """A Gram matrix that is singular in just the directions that the likelihood does not depend on.

    `by_columns_alone` says that these are the directions in which no row's η changes.
    """
    if by_columns_alone:
        return objective.prior_gram()
    gram = objective.hessian(objective.information(objective.evaluate(np.zeros(objective.count))))
    norms = objective.norms if objective.count == len(objective.norms) else np.sqrt(objective.prior_gram().diagonal())
    is_seen = gram.diagonal() > 1e-12 * objective.loss.typical_curvature * norms**2
    return gram * is_seen * is_seen[:, None]


def gram_if_dependent(objective: Objective, family: FamilyRules, among: Any = slice(None)) -> Floats | None:
    """The Gram matrix of these working columns, if the likelihood cannot tell them apart.

    Cox's sees a column only by how it varies within the risk sets, and its Gram matrix has more round-off.
    """
    gram = identifying_gram(objective, family.is_sum_over_rows)[among][:, among]
    return gram if linalg.is_singular(gram, linalg.SINGULAR_PIVOT if family.is_sum_over_rows else _ALIASED) else None


class Maximum(NamedTuple):
    coefficients: Floats
    converged: bool
    steps: int
    rank: int


def maximize(
    objective: Objective,
    family: FamilyRules,
    start: Floats,
    limits: Blocks | None = None,
    scoring: tuple[float, int] = (1e-12, 100),
) -> Maximum:
    """The maximum of the unclipped likelihood within `limits`. Without limits, aliased columns get 0.

    Every column is working.
    R's Fisher scoring, with the tolerance and steps of `scoring`, serves unless it has clipped the link, or has
    ended in a local maximum below the start.
    """
    if family.scoring and limits is None:
        with objective.in_use(), np.errstate(all="ignore"):
            b, deviance, converged, steps = maximum_likelihood(
                Scored.of(objective), family.scoring, epsilon=scoring[0], max_steps=scoring[1]
            )
            unclipped, at_start = (2 * objective.evaluate(values).value for values in (b, start))
        is_below_start = deviance - at_start > 1e-6 * abs(deviance) + 1e-13 * objective.typical_value
        if converged and not is_below_start and abs(deviance - unclipped) <= 1e-9 * (abs(deviance) + 1):
            return Maximum(b, converged, steps, objective.count)
    from lqa._solver.path import PathSolver, Settings  # loads numba

    kept, theta = np.arange(objective.count), np.zeros(objective.count)
    if limits is None:
        gram = identifying_gram(objective, family.identifies_eta)
        if linalg.is_singular(gram, _ALIASED):
            kept = linalg.independent_columns(gram)
            start = linalg.solve_semidefinite(gram, linalg.times(gram, start))[kept]
    if not len(kept):
        return Maximum(theta, True, 0, 0)
    fewer = TiedObjective.among(objective, kept)
    solver = PathSolver(lambda: fewer, start, Settings(_TOLERANCE))
    path = solver.solve(Penalties.one(limits or Blocks(np.zeros(len(kept))))).raise_any()
    theta[kept] = path.solution(0)
    rank = objective.count if family.identifies_eta else len(kept)
    return Maximum(theta, bool(path.converged[0]), int(path.steps[0]), rank)


def centre_classes(problem: Problem, b: Floats, blocks: Blocks, columns: Ints | slice = slice(None)) -> None:
    """Coefficients that all classes can shift at no cost are made to sum to 0, as in glmnet.

    `b` ends in classes x `columns`, and is changed in place.
    """
    is_free = blocks.unpenalized()
    if blocks.bounds is not None:
        is_free &= np.isinf(blocks.bounds).all(axis=0)
    free = np.flatnonzero(problem.parameters.by_predictor(is_free)[:, columns].all(axis=0))
    b[..., free] -= b[..., free].mean(axis=-2, keepdims=True)


def refit(problem: Problem, structure: Structure, b: Floats) -> MethodResult:
    """Maximize the likelihood on the structure, from the solver's coefficients b. Bounds still hold."""
    classes, count = problem.rows.n_classes, structure.count
    if count > len(problem.rows) * classes:
        raise ValueError(f"{count} free parameters cannot be refitted on {len(problem.rows)} rows. Raise lambda.")
    rank, converged, steps, direction = 0, True, 0, None
    if count:
        tied, limits = structure.tie(problem.row_objective(), "refit()"), None
        if problem.bounds is not None:
            limits = Blocks(np.zeros(count), bounds=Bounds(*(side[structure.cluster >= 0] for side in problem.bounds)))
        start = structure.collapse(b)
        with np.errstate(all="ignore"):
            if not tied.evaluate(start).value < np.inf:
                start = structure.collapse(problem.first_fit())
            theta, converged, steps, rank = maximize(tied, problem.family, start, limits)
        b = structure.spread(theta)
        cluster = structure.cluster
        if problem.bounds is not None:
            cluster = numbered((cluster >= 0) & ~problem.bounds.touched(b))
        unpenalized = Blocks(np.zeros(len(b)), bounds=problem.bounds)
        direction = separating_direction(problem.row_objective(), b, cluster, unpenalized, structure.sign)
    if classes > 1:
        is_tied = np.bincount(structure.cluster + 1)[structure.cluster + 1] > 1
        b = problem.parameters.by_predictor(b).copy()
        centre_classes(problem, b, Blocks(1.0 * (is_tied | (structure.cluster < 0)), bounds=problem.bounds))
    result = MethodResult(problem, b, rank, converged and direction is None, steps)
    result._separation = separated_names_in(problem, direction)
    return result
