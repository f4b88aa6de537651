"""Separation: a direction in which a fit improves for ever, as with separated classes or a level without events."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lqa._core import linalg
from lqa._core.types import Bools, Floats, Ints
from lqa._solver.blocks import Blocks
from lqa._solver.designs.tied import cluster_ties, numbered, tied_gram, tied_norms
from lqa._solver.objective import Objective

# With more free clusters the search is skipped, since it solves a system of them in each of these steps.
_MAX_FREE, _NEWTON_STEPS = 4000, 8
# A Newton step that moves no linear predictor by this much has arrived.
_ARRIVED = 1e-3
# How far a direction is followed, in the linear predictor. From a finite optimum, that is far uphill.
_FAR = 30.0
# Where less than this share of the null model's curvature is left, round-off would steer Newton's step.
_VANISHED = 1e-11
# The loss is known to this share of its terms.
_ROUND_OFF = 1e-10
# A direction's parts below this share of the largest are round-off.
_NEGLIGIBLE = 1e-3


def free_clusters(blocks: Blocks, b: Floats, faint: Bools | None = None) -> Ints:
    """Number the sets of coefficients that can move together at no cost in the penalty; the rest get -1."""
    edges = blocks.edges
    is_free = replace(blocks, edges=None).unpenalized()
    if faint is not None:
        is_free |= faint
    if blocks.concave is not None:
        is_free |= np.abs(b) >= blocks.concave.stop
    if blocks.bounds is not None:
        is_free &= ~blocks.bounds.touched(b)
    component = np.arange(len(b))
    if edges is not None:
        binds = (edges.weight > 0) | (edges.differences(b) == 0)
        binds &= True if faint is None else ~faint[edges.head]
        is_free[edges.head[binds & (edges.sign < 0)]] = False
        graph = sparse.coo_matrix((np.ones(binds.sum()), (edges.head[binds], edges.tail[binds])), (len(b),) * 2)
        component = connected_components(graph, directed=False)[1]
    is_free = np.bincount(component, ~is_free) == 0
    return numbered(is_free)[component]


def separating_direction(
    objective: Objective, b: Floats, cluster: Ints, blocks: Blocks | None = None, sign: Floats | float = 1.0
) -> Floats | None:
    """A direction within the clusters along which the loss never rises from b; None if the optimum is finite.

    Newton's steps shrink near a finite optimum, and keep their length on the way to an infinite one.
    `objective` has no working columns yet, or all.
    """
    count, n_intercepts = int(cluster.max(initial=-1)) + 1, len(objective.intercepts)
    if count <= n_intercepts and (cluster >= 0).sum() <= n_intercepts or count > _MAX_FREE:
        return None
    is_used = (cluster >= 0) | (b != 0) | objective.is_all_working
    is_used[objective.intercepts] = True
    active = np.flatnonzero(is_used)
    objective.extend(active)
    with np.errstate(all="ignore"), objective.in_use():
        now, at = b[active], objective.evaluate(b[active])
        if not objective.may_be_separated(at) or not np.isfinite(at.value):
            return None
        ties = cluster_ties(cluster, sign)
        moves = ties[active]
        floor = _VANISHED * objective.loss.typical_curvature * tied_norms(moves, objective.norms[active]) ** 2
        # Where the curvature has vanished, the way that the fit has come is the way on.
        onward = floor * (ties.T @ b) / np.bincount(cluster[cluster >= 0]) / _FAR
        for _ in range(_NEWTON_STEPS):
            system = tied_gram(moves, objective.hessian(objective.curvature(at)))
            linalg.diagonal_of(system)[...] += floor
            step = linalg.solve_semidefinite(system, onward - moves.T @ at.gradient, linalg.SINGULAR_PIVOT)
            change = moves @ step
            size = float(np.abs(objective.extent(change)).max())
            if not size > _ARRIVED:
                return None
            noise = _ROUND_OFF * (abs(at.value) + objective.typical_value)
            if objective.evaluate(now + max(1.0, _FAR / size) * change).value <= at.value + noise:
                return _unless_bounded(ties @ step, objective.norms, blocks)
            now = now + change / max(1.0, size / 2)
            at = objective.evaluate(now)
    return None


def _unless_bounded(direction: Floats, norms: Floats, blocks: Blocks | None) -> Floats | None:
    """The direction without its round-off parts, or None if a bound stops it."""
    direction = np.where(np.abs(direction) * norms > _NEGLIGIBLE * (np.abs(direction) * norms).max(), direction, 0)
    if blocks is None or blocks.bounds is None:
        return direction
    is_stopped = np.isfinite(np.where(direction > 0, blocks.bounds.upper, blocks.bounds.lower)) & (direction != 0)
    return None if is_stopped.any() else direction
