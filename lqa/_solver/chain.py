"""Fusion along a chain, without an L1 part, is a lasso in the differences of neighbours."""

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats
from lqa._solver.blocks import Blocks
from lqa._solver.designs.dense import DenseDesign
from lqa._solver.designs.standardized import Standardization


def is_pure_chain(blocks: Blocks, lead: int) -> bool:
    """Whether the penalty is nothing but edges from each slope to the next."""
    edges, size = blocks.edges, len(blocks.l1)
    if edges is None or len(edges.head) != size - lead - 1 or not blocks.is_piecewise_linear or blocks.l1.any():
        return False
    in_order = (edges.tail == np.arange(lead, size - 1)).all() and (edges.head == edges.tail + 1).all()
    return bool(in_order and (edges.sign > 0).all())


def in_differences(blocks: Blocks) -> Blocks:
    l1 = np.zeros(len(blocks.l1))
    if blocks.edges is not None:
        l1[blocks.edges.head] = blocks.edges.weight
    return Blocks(l1)


def summed_design(design: DenseDesign, weights: Floats) -> DenseDesign:
    """Each slope's column plus all later ones. `design` has no working columns yet."""
    design.make_whole()
    lead = design.lead
    sums = np.cumsum(design.working[lead:][::-1], axis=0)[::-1].T.copy(order="F")
    count, norms = sums.shape[1], np.sqrt(linalg.column_squares(sums, weights))
    # Columns can cancel, as shares that add up to 1 do.
    norms = np.maximum(norms, 1e-3 * design.norms[lead:].min())
    reach, norms = norms / np.sqrt(weights.min()), np.concatenate((design.norms[:lead], norms))
    return DenseDesign(
        sums, Standardization(np.arange(count), np.zeros(count), np.ones(count), bool(lead), norms, reach)
    )


def to_differences(b: Floats, lead: int) -> Floats:
    return np.concatenate((b[:lead], np.diff(b[lead:], prepend=0.0)))


def from_differences(differences: Floats, lead: int) -> Floats:
    return np.concatenate((differences[:lead], np.cumsum(differences[lead:])))
