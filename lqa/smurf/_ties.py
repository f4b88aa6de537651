"""Whether rows that tie in all predictors agree on the response more than the nearest other rows do.

Effects make near rows agree too, so what goes beyond that is the mark of copies.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lqa._core.types import Floats, Ints

# A tie counts for at most so many rows, since a heap is no sign of copies.
HEAP = 20
# Copies matter from this design effect on. Real tables have a few duplicates, and a bootstrap sample has 2.
REPEATED = 1.5
# So many ties are each compared with so many neighbours.
_MAX_TIES, _NEIGHBOURS = 1000, 3


class Disagreement(NamedTuple):
    """How often a row of a tie differs in the response from another row."""

    within: float  # of that tie
    nearby: float  # of the nearest other predictors
    z: float  # nearby less within, in standard errors


def _row_sums(matrix: Any) -> Floats:
    return np.asarray(matrix.sum(axis=1)).ravel()


def _nearest(columns: list[Floats], patterns: Ints, chosen: Ints) -> Ints:
    """The patterns that are nearest to each chosen one, in the ranks of the predictors."""
    from scipy.spatial import KDTree  # slow to import, and seldom needed
    from scipy.stats import rankdata

    firsts = np.unique(patterns, return_index=True)[1]
    places = np.column_stack([rankdata(column[firsts]) for column in columns])
    return KDTree(places).query(places[chosen], k=_NEIGHBOURS + 1)[1][:, 1:]


def excess_agreement(columns: list[Floats], patterns: Ints, responses: Ints) -> Disagreement | None:
    """The disagreement, if its design effect matters. `patterns` numbers the distinct rows of the `columns`."""
    sizes = np.bincount(patterns)
    ties = np.flatnonzero(sizes > 1)
    if not len(ties) or len(sizes) <= _NEIGHBOURS:
        return None
    chosen = np.random.default_rng(0).permutation(ties)[:_MAX_TIES]
    shares = sparse.csr_matrix((1 / sizes[patterns], (patterns, responses)))
    tied, size, capped = shares[chosen], sizes[chosen], np.minimum(sizes[chosen], HEAP)
    pairs, n_single = capped * (capped - 1), (len(sizes) - len(ties)) * len(chosen) / len(ties)
    within = (1 - _row_sums(tied.multiply(tied))) * size / (size - 1)

    def matters(expected: Floats) -> bool:
        variance = capped @ expected + n_single * expected.mean()
        # The margin is for round-off where all rows agree.
        return bool(pairs @ (expected - within) > (REPEATED - 1) * variance + 1e-6)

    # Against any rows first, which spares most tables the search for neighbours.
    if not matters(1 - tied @ (np.bincount(responses) / len(responses))):
        return None
    nearby = 1 - np.mean([_row_sums(tied.multiply(shares[near])) for near in _nearest(columns, patterns, chosen).T], 0)
    if not matters(nearby):
        return None
    excess = (capped - 1) * (nearby - within)
    weights = pairs / pairs.sum()
    return Disagreement(weights @ within, weights @ nearby, excess.sum() / np.linalg.norm(excess))
