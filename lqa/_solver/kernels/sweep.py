"""One pass over a part of the rows. Each block goes from η to its sums before the next one is read."""

from typing import NamedTuple

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels import blas, factors, losses
from lqa._solver.kernels.compiled import helper, in_place_kernel, vectorized
from lqa._solver.kernels.factors import BLOCK, Rows, Tables
from lqa._solver.kernels.losses import RowwiseLoss

# In place of a kind of loss: the rows' scores and weights are given.
GIVEN = -1


class Observed(NamedTuple):
    """What a `RowwiseLoss` reads of all rows. An empty array stands for ones as `weights`, and else for zeros."""

    y: Floats
    weights: Floats
    offset: Floats
    saturated: Floats
    saturated_by_count: Floats  # in its place, if the response is a small whole number
    fold: Ints  # rows of the fold `held_out` count with weight 0
    held_out: int


class Sweep(NamedTuple):
    """Scratch, and zeros to add to. Without a Gram matrix, `products` is empty."""

    block: RowwiseLoss
    eta: Floats
    score: Floats
    effects: Floats
    score_by_cell: Floats
    tables: Tables
    scores: Floats  # summed with each raw column, and then alone
    weights: Floats  # likewise
    products: Floats


@helper
@vectorized
def _read(values: Floats, start: int, count: int, otherwise: float, out: Floats) -> None:
    if len(values):
        blas.copy(out, values[start:], count)
    else:
        for i in range(count):
            out[i] = otherwise


@helper
@vectorized
def _load_block(observed: Observed, start: int, count: int, block: RowwiseLoss) -> None:
    """The rest of a last block gets the weight 0."""
    _read(observed.y, start, count, 0.0, block.y)
    _read(observed.offset, start, count, 0.0, block.offset)
    _read(observed.saturated, start, count, 0.0, block.saturated)
    for i in range(count if len(observed.saturated_by_count) else 0):
        block.saturated[i] = observed.saturated_by_count[np.uint32(np.int32(block.y[i]))]
    _read(observed.weights, start, count, 1.0, block.weights)
    blas.clear(block.weights[count:], BLOCK - count)
    if len(observed.fold):
        fold = observed.fold[start:]
        for i in range(count):
            block.weights[i] = 0.0 if fold[i] == observed.held_out else block.weights[i]


@helper
@vectorized
def _is_within(eta: Floats, offset: Floats, limit: float) -> bool:
    within = 0
    for i in range(len(eta)):
        within += abs(eta[i] + offset[i]) <= limit
    return within == len(eta)


@in_place_kernel
def sum_part(
    rows: Rows,
    paired: Rows,
    observed: Observed,
    start: int,
    stop: int,
    b: Floats,
    limit: float,
    given: Floats,
    at: Sweep,
) -> float:
    """The loss at the raw coefficients b; NaN, with sums that are of no use, if some |η| is beyond `limit`.

    For the kind `GIVEN`, the two rows of `given` are the part's scores and weights, and b is not read.
    """
    block, with_gram, value = at.block, len(at.products) > 0, 0.0
    if block.kind != GIVEN:
        factors.write_effects(rows, b, at.effects)
    for first in range(start, stop, BLOCK):
        count = min(BLOCK, stop - first)
        score, weights = at.score[0, :count], block.curvature[:count]
        if block.kind == GIVEN:
            blas.copy(score, given[0, first - start :], count)
            blas.copy(weights, given[1, first - start :], count if with_gram else 0)
        else:
            _load_block(observed, first, count, block)
            factors.write_product(rows, first, b, at.effects, at.eta[0, :count])
            if not _is_within(at.eta[0, :count], block.offset, limit):
                return np.nan
            blas.clear(at.eta[0, count:], BLOCK - count)
            losses.score_rows(block, at.eta, at.score)
            value += losses.value_at(block, at.eta, at.score)
            if with_gram:
                losses.fix_curvature(block)
        factors.add_sums(rows, first, score, at.score_by_cell, at.scores)
        if with_gram:
            factors.add_gram(paired, first, weights, at.tables, at.products, at.weights)
    factors.finish_sums(rows, at.score_by_cell, at.scores)
    if with_gram:
        factors.finish_gram(paired, at.tables, at.products, at.weights)
    return value
