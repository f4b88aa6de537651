"""Fusion along a chain, without an L1 part, is a lasso in the differences of neighbours."""

from collections.abc import Callable

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats
from lqa._solver.blocks import Blocks
from lqa._solver.designs.dense import DenseDesign
from lqa._solver.designs.standardized import Standardization
from lqa._solver.objective import Objective
from lqa._solver.objectives.gram import objective_for
from lqa._solver.objectives.together import RowObjective

# A summed column's norm counts as at least this share of the least column's, since columns can cancel.
_LEAST_NORM = 1e-3


def is_pure_chain(blocks: Blocks, n_intercepts: int) -> bool:
    """Whether the penalty is nothing but edges from each slope to the next."""
    edges, size = blocks.edges, len(blocks.l1)
    if edges is None or len(edges.head) != size - n_intercepts - 1 or not blocks.is_piecewise_linear or blocks.l1.any():
        return False
    in_order = (edges.tail == np.arange(n_intercepts, size - 1)).all() and (edges.head == edges.tail + 1).all()
    return bool(in_order and (edges.sign > 0).all())


def in_differences(blocks: Blocks) -> Blocks:
    l1 = np.zeros(len(blocks.l1))
    if blocks.edges is not None:
        l1[blocks.edges.head] = blocks.edges.weight
    return Blocks(l1)


def summed_objectives(objective: Objective) -> Callable[[], Objective]:
    """A maker of objectives on each slope's column plus all later ones. The design has no working columns, or all."""
    design, weights = objective.design, objective.loss.weights
    assert isinstance(design, DenseDesign)
    design.work_on_all()
    n_intercepts = design.n_intercepts
    sums = np.cumsum(design.working[n_intercepts:][::-1], axis=0)[::-1].T.copy(order="F")
    count, norms = sums.shape[1], np.sqrt(linalg.column_squares(sums, weights))
    norms = np.maximum(norms, _LEAST_NORM * design.norms[n_intercepts:].min())
    reach, norms = norms / np.sqrt(weights.min()), np.concatenate((design.norms[:n_intercepts], norms))
    how = Standardization(np.arange(count), np.zeros(count), np.ones(count), bool(n_intercepts), norms, reach)
    first = objective_for(DenseDesign(sums, how), objective.loss)
    return lambda: first if first.is_all_working else RowObjective(DenseDesign(sums, how), objective.loss)


def to_differences(b: Floats, n_intercepts: int) -> Floats:
    return np.concatenate((b[:n_intercepts], np.diff(b[n_intercepts:], prepend=0.0)))


def from_differences(differences: Floats, n_intercepts: int) -> Floats:
    """The coefficients, from their differences along the last axis."""
    slopes = np.cumsum(differences[..., n_intercepts:], axis=-1)
    return np.concatenate((differences[..., :n_intercepts], slopes), axis=-1)
