"""The classical tariff: Poisson counts on factors alone. A pass reads no count, and takes no exp for each row."""

from typing import NamedTuple

import numpy as np

from lqa._core import linalg
from lqa._core.parts import reduce_parts, row_parts
from lqa._core.types import Floats, Ints
from lqa._solver.kernels.rates import sum_means
from lqa._solver.kernels.sweep import Observed
from lqa._solver.packed import PackedMatrix, RawSums

# A pass over fewer than the least rows is over before a second thread has woken.
_PART_ROWS, _LEAST_ROWS = 1 << 18, 1 << 17
# The loss is a difference of sums that grow with the counts, and would lose digits beyond this mean count.
_MAX_MEAN_COUNT = 100
_MAX_OFFSET = 100


class _SortedRows(NamedTuple):
    """A part of the rows, as `sum_means` takes it."""

    ends: Ints
    others: tuple[Ints, ...]
    exposure: Floats


class PoissonRates(NamedTuple):
    matrix: PackedMatrix
    parts: list[_SortedRows]
    counts: Floats  # summed with each raw column, and then alone
    constant: float  # of the loss

    @classmethod
    def of(cls, matrix: PackedMatrix, observed: Observed) -> "PoissonRates | None":
        """The rows in this form, or None if they do not suit it."""
        rows, (y, weights, offset, *_) = matrix.rows, observed
        if len(rows.columns) or len(rows.numbers) or not 0 < rows.firsts[-1] < np.iinfo(np.uint16).max:
            return None
        mean_count = max(y.mean(), linalg.dot(y, weights) / min(len(y), weights.sum()) if len(weights) else 0)
        if mean_count > _MAX_MEAN_COUNT or max(offset.max(initial=0), -offset.min(initial=0)) > _MAX_OFFSET:
            return None

        others, exposure = np.empty((max(len(rows.cells) - 1, 1), len(y)), np.uint16), np.empty(len(y))

        def of_part(part: slice) -> tuple[list[_SortedRows], Floats, float]:
            w = weights[part] if len(weights) else np.ones(part.stop - part.start)
            shift = offset[part] if len(offset) else 0.0
            counts, log_y = w * y[part], np.log(y[part] + (y[part] == 0))
            return (
                [_sorted_rows(matrix, part, w * np.exp(shift), others[:, part], exposure[part])],
                matrix.sum_given(counts[None], part).scores,
                (counts * (log_y - shift - 1)).sum(),
            )

        return cls(matrix, *reduce_parts(of_part, row_parts(len(y), _PART_ROWS, _LEAST_ROWS)))

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for part in self.parts for array in (*part.others, part.exposure))

    def sums(self, raw_b: Floats) -> RawSums:
        """The loss and its scores; NaN if the coefficients are too large."""
        rows = self.matrix.rows

        def of_part(part: _SortedRows) -> Floats:
            means, scratch = np.zeros(len(raw_b)), np.empty(4 * rows.firsts[-1] + 2)
            return means if sum_means(rows, *part, raw_b, scratch, means) else means + np.nan

        means = reduce_parts(of_part, self.parts)
        value = self.constant - linalg.dot(raw_b, self.counts) + means[-1]
        return RawSums(value, self.counts - means)


def _sorted_rows(matrix: PackedMatrix, part: slice, given: Floats, others: Ints, exposure: Floats) -> _SortedRows:
    """The part, written to `others` and `exposure`. With one pack, all rows are in the spare place."""
    cells, firsts = matrix.rows.cells[:, part], matrix.rows.firsts.astype(np.uint16)
    order = np.argsort(cells[0], kind="stable")
    others[:] = firsts[1 : len(others) + 1, None]
    others[: len(cells) - 1] += cells[1:].take(order, axis=1)
    exposure[:] = given.take(order)
    ends = np.searchsorted(cells[0].take(order), np.arange(firsts[1] + 1, dtype=np.uint16))
    return _SortedRows(ends, tuple(others), exposure)
