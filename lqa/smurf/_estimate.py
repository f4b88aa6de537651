"""smurf's estimates: rounded as in R, with their clusters and their rank; and re-estimation on their clusters."""

from dataclasses import replace
from functools import partial
from itertools import zip_longest

import numpy as np
import pandas as pd

from lqa._core import linalg
from lqa._core.types import Floats
from lqa._fitting.estimate import Estimate
from lqa._methods.problem import Problem
from lqa._methods.refit import Structure, maximize
from lqa._model.model import Model
from lqa._solver.blocks import Blocks
from lqa._solver.kernels.edges import components
from lqa._solver.lost import with_lost_placed
from lqa._solver.penalty_parts import Bounds, Edges
from lqa._solver.separation import free_clusters
from lqa.smurf._problem import empty_columns, separated_levels

# The tolerance and the steps of R's glm, which R's numbers depend on.
_R_SCORING = (1e-8, 25)


def rounded(problem: Problem, b: Floats) -> Floats:
    """The coefficients to 7 decimals as in R, along the last axis; but not where R would return zeros."""
    norms = problem.norms
    is_harmless = 1e-7 * norms <= 1e-4 * (np.abs(b) * norms).max(axis=-1, keepdims=True, initial=0)
    return np.where(is_harmless & ~problem.where(lambda term: not term.is_rounded), b.round(7), b) + 0.0


def count_distinct(b: Floats) -> int:
    """The number of distinct values that are not 0."""
    return len(np.unique(b[b != 0]))


def estimate_of(problem: Problem, b: Floats, ridge: Floats | None) -> Estimate:
    """The standardized coefficients b are `rounded`. `ridge` is the penalty's, on the scale of deviance/2."""
    b = rounded(problem, b)
    ridge = ridge if ridge is not None and ridge.any() else None
    return Estimate(problem, problem.model(b), b, partial(_rank, problem, b, ridge), ridge)


def _rank(problem: Problem, b: Floats, ridge: Floats | None) -> float:
    """The number of distinct non-zero values. Those under a ridge count by their effective degrees of freedom."""
    if ridge is None:
        return count_distinct(b)
    structure = _structure(problem, b, ridge)
    if not structure.count:
        return 0.0
    tied = structure.tie(problem.row_objective(), "The rank")
    with tied.in_use():
        information = tied.hessian(tied.information(tied.evaluate(structure.collapse(b))))
    return structure.count - linalg.trace_of_shrinkage(information, structure.collapse(ridge))


def structure_of(estimate: Estimate) -> Structure:
    return _structure(estimate.problem, estimate.standardized, estimate.ridge)


def _structure(problem: Problem, b: Floats, ridge: Floats | None) -> Structure:
    """The zeros, and the columns that share a value. A term with every level and no zero first gets a reference."""
    b = b.copy()
    is_shrunk = np.zeros(len(b), dtype=bool) if ridge is None else ridge > 0
    for term, span in zip(problem.terms, problem.parameters.spans, strict=True):
        if term.size > 1 and term.keeps_every_level and b[span].all() and not is_shrunk[span].any():
            b[span] *= b[span] != b[span][term.reference]
    b[problem.parameters.intercepts] = np.inf  # the intercept stays, and stays alone
    cluster = pd.factorize(np.where((b == 0) | is_shrunk, np.nan, b))[0]
    # A ridge ties nothing.
    is_alone = is_shrunk & (b != 0)
    cluster[is_alone] = cluster.max(initial=-1) + 1 + np.arange(is_alone.sum())
    return Structure(cluster, np.ones(len(b)))


def reestimated(penalized: Estimate, blocks: Blocks) -> Estimate:
    """The maximum likelihood estimate on a fit's structure, within the monotone effects of `blocks`. A ridge stays.

    A trend without a finite optimum gets a Gaussian prior as wide as its penalized values.
    """
    problem, b, ridge = penalized.problem, penalized.standardized, penalized.ridge
    estimate = _maximized(penalized, blocks, ridge)
    names = set(estimate.separated)
    is_held = problem.where(lambda term: not term.is_in_r and not names.isdisjoint(term.labels)) & (b != 0)
    if not is_held.any():
        return estimate
    prior = np.divide(problem.policy.known or 1.0, b**2, out=np.zeros(len(b)), where=is_held)
    return _maximized(penalized, blocks, prior if ridge is None else np.where(ridge > 0, ridge, prior))


def _maximized(penalized: Estimate, blocks: Blocks, ridge: Floats | None) -> Estimate:
    problem, structure = penalized.problem, structure_of(penalized)
    # The null model keeps to every monotone effect, and has its means in range.
    starts = [structure.collapse(b) for b in (problem.first_fit(), penalized.standardized)]
    limits, theta = _monotone(blocks, structure), starts[ridge is not None]
    if ridge is not None:
        limits = replace(limits or Blocks(np.zeros(structure.count)), ridge=structure.collapse(ridge))
    if structure.count:
        tied = structure.tie(problem.row_objective(), "Re-estimation")
        if limits is None:
            with np.errstate(all="ignore"):
                theta = min(starts, key=lambda values: tied.evaluate(values).value)
        theta = maximize(tied, problem.family, theta, limits, _R_SCORING).coefficients
    b, cluster, is_empty = structure.spread(theta), structure.cluster, empty_columns(problem)
    if limits is not None:
        cluster = np.append(free_clusters(limits, theta), -1)[cluster]
    separated = separated_levels(problem, b, cluster, blocks.scaled(0))
    b = with_lost_placed(blocks, b, is_empty) if is_empty.any() else b
    return replace(estimate_of(problem, b, penalized.ridge), separated=separated)


def is_monotone(blocks: Blocks) -> bool:
    """Whether any effect must rise or fall."""
    return blocks.bounds is not None or (blocks.edges is not None and bool(blocks.edges.is_rising.any()))


def _monotone(blocks: Blocks, structure: Structure) -> Blocks | None:
    """What the monotone effects ask of the clusters."""
    cluster, count = structure.cluster, structure.count
    if not is_monotone(blocks):
        return None
    # The last place takes what falls to the cluster that is held at 0.
    lower, upper, edges = np.full(count + 1, -np.inf), np.full(count + 1, np.inf), None
    if blocks.bounds is not None:
        np.maximum.at(lower, cluster, blocks.bounds.lower)
        np.minimum.at(upper, cluster, blocks.bounds.upper)
    if blocks.edges is not None:
        head, tail = (cluster[end[blocks.edges.is_rising]] for end in (blocks.edges.head, blocks.edges.tail))
        is_edge = (head != tail) & (head >= 0) & (tail >= 0)
        edges = Edges.of(head[is_edge], tail[is_edge], 0.0, 1.0, True)
        above, below = head[(tail < 0) & (head >= 0)], tail[(head < 0) & (tail >= 0)]
        # A sign holds for a whole run of edges, which keeps the proximal step exact.
        run = np.arange(count) if edges is None else components(count, edges.head, edges.tail)
        lower[:count][np.isin(run, run[above])], upper[:count][np.isin(run, run[below])] = 0, 0
    return Blocks(np.zeros(count), edges=edges, bounds=Bounds(lower[:count], upper[:count]))


def by_level(problem: Problem, model: Model) -> pd.DataFrame:
    """A table of predictor, level, cluster and column (-1 for none), for each level, knot or numeric column.

    The model's terms beyond those of the problem are fixed.
    """
    rows = []
    for penalized, term, span in zip_longest(problem.terms, model.terms, model.parameters.spans):
        levels, columns = penalized.listed(term.levels) if penalized else (term.levels, np.arange(len(term.levels)))
        keys = np.append(term.cluster_keys(model.coefficients[span]), 0)
        clusters = pd.factorize(np.append(0.0, keys[columns]))[0][1:]
        columns = np.where(columns < 0, -1, span.start + columns)
        rows += [(term.name, *row) for row in zip(levels, clusters, columns, strict=True)]
    return pd.DataFrame(rows, columns=["predictor", "level", "cluster", "column"])
