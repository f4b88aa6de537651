"""Weighted products of the columns of two sparse matrices, summed for each fold of the rows."""

from typing import Any, NamedTuple

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels.compiled import in_place_kernel


class _ByRows(NamedTuple):
    starts: Ints
    columns: Ints
    values: Floats

    @classmethod
    def of(cls, matrix: Any) -> "_ByRows":
        """Indices are unsigned, which spares a test for negative ones."""
        columns = matrix.indices.astype(np.int32, copy=False).view(np.uint32)
        return cls(matrix.indptr.astype(np.uintp), columns, matrix.data)


@in_place_kernel
def _add_products(left: _ByRows, right: _ByRows, weights: Floats, fold: Ints, sums: Floats) -> None:
    for i in range(len(weights)):
        for a in range(left.starts[i], left.starts[i + 1]):
            row, weight = sums[fold[i], left.columns[a]], weights[i] * left.values[a]
            for b in range(right.starts[i], right.starts[i + 1]):
                row[right.columns[b]] += weight * right.values[b]


def products_by_fold(left: Any, right: Any, weights: Floats, fold: Ints, count: int) -> Floats:
    """left'·diag(weights)·right on the rows of each of `count` folds. Both are CSR."""
    sums = np.zeros((count, left.shape[1], right.shape[1]))
    _add_products(_ByRows.of(left), _ByRows.of(right), weights, fold, sums)
    return sums
