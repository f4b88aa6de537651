"""Design matrices that are standardized on the fly, with a working set of columns.

`times`, `correlate` and `gram` concern the working columns, in the order in which they joined.
Column 0 is the intercept if there is one.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats, Ints, Matrix
from lqa._solver.irls import LinearMap

# Smaller matrices are screened exactly; so are the first few times, which would not repay the copy.
_MIN_SIZE_TO_QUANTIZE = 1 << 19
_EXACT_SCREENINGS = 5


class Design(LinearMap, Protocol):
    norms: Floats  # of all columns, with the prior weights


class Storage(NamedTuple):
    """The working columns as the loops in `kernels.columns` read them."""

    data: Floats
    rows: Ints
    starts: Ints
    stops: Ints
    shift: Floats


class StandardizedDesign:
    """The columns `free` of x, less `mean` and over `norm`. x itself is only read."""

    def __init__(
        self, x: Matrix, free: Ints, mean: Floats, norm: Floats, intercept: bool, norms: Floats, reach: Floats
    ) -> None:
        """`reach` bounds the Euclidean norm of each centred column, without the weights."""
        self.x, self.free, self.lead, self.norms = x, free, int(intercept), norms
        self.mean, self.norm, self.reach = mean, norm, reach
        self.count = 0

    def extend(self, columns: Ints) -> None:
        """Add working columns. The intercept comes first of all."""
        raise NotImplementedError

    def retain(self, kept: Ints) -> None:
        """Keep these positions of the working set, in this order."""
        raise NotImplementedError

    def whole_normal_equations(self, weights: Floats, response: Floats) -> tuple[Floats, Floats]:
        """X'WX and X'response for all columns, of a design that has no working ones yet."""
        self.extend(np.arange(len(self.norms)))
        return self.gram(weights), self.correlate(response)

    def times(self, b: Floats) -> Floats:
        raise NotImplementedError

    def correlate(self, values: Floats) -> Floats:
        raise NotImplementedError

    def gram(self, weights: Floats, start: int = 0) -> Floats:
        """The rows from `start` on of X'WX."""
        raise NotImplementedError

    @property
    def storage(self) -> Storage:
        raise NotImplementedError

    @property
    def stored(self) -> int:
        """How many numbers a pass over the working columns reads."""
        raise NotImplementedError

    def screen(self, values: Floats, limits: Floats | None = None) -> Floats:
        """X'values for all columns. An entry whose size is below its limit may be approximate, or skipped."""
        raise NotImplementedError


class DenseDesign(StandardizedDesign):
    screenings = 0

    @cached_property
    def _screener(self) -> Callable[[Floats, Floats], Floats]:
        from lqa._solver.screener import Screener  # loads numba

        return Screener(self.x, self.free, self.mean, self.norm, self.reach)

    @cached_property
    def _buffer(self) -> Floats:
        # One row for each column. Memory that is never written is never mapped.
        return np.empty((len(self.norms), len(self.x)))

    @property
    def working(self) -> Floats:
        return self._buffer[: self.count]

    @property
    def stored(self) -> int:
        return self.count * len(self.x)

    def _standardize(self, sources: Ints, out: Floats) -> None:
        """Write columns of x into the rows of `out`, in blocks that follow x's layout and stay in cache."""
        by_column = self.x.strides[0] < self.x.strides[1]
        count, n = out.shape
        step = max(1, linalg.BLOCK_ELEMENTS // 4 // max(1, n if by_column else count))
        for start in range(0, count if by_column else n, step):
            part = slice(start, start + step)
            rows, chosen = (slice(None), part) if by_column else (part, slice(None))
            columns = sources[chosen]
            block = self.x[rows, columns] - self.mean[columns]
            np.multiply(block, 1 / self.norm[columns], out=out[chosen, rows].T)

    def extend(self, columns: Ints) -> None:
        start, self.count = self.count, self.count + len(columns)
        skip = int(start < self.lead)
        self._buffer[start : start + skip] = 1
        self._standardize(self.free[columns[skip:] - self.lead], self._buffer[start + skip : self.count])

    def retain(self, kept: Ints) -> None:
        self.count = len(kept)
        moved = np.flatnonzero(kept != np.arange(len(kept)))
        self._buffer[moved] = self._buffer[kept[moved]]

    def whole_normal_equations(self, weights: Floats, response: Floats) -> tuple[Floats, Floats]:
        n, shift = len(self.x), self.mean / self.norm
        is_plain = self.lead and len(self.free) == len(shift) and self.x.flags.forc and (weights == 1).all()
        if not is_plain or (n * shift**2 > linalg.HARMLESS_CANCELLATION * self.norms[1:] ** 2).any():
            return super().whole_normal_equations(weights, response)
        # Standardizing the products spares a copy of x.
        gram = np.pad(linalg.gram(self.x) / np.outer(self.norm, self.norm) - n * np.outer(shift, shift), (1, 0))
        gram[0, 0] = n
        return gram, self.screen(response)

    def times(self, b: Floats) -> Floats:
        return linalg.times(self.working.T, b)

    def correlate(self, values: Floats) -> Floats:
        return linalg.times(self.working, values)

    def gram(self, weights: Floats, start: int = 0) -> Floats:
        if start:
            return linalg.product(self.working[start:] * weights, self.working.T)
        return linalg.gram(self.working.T, None if (weights == 1).all() else weights)

    @property
    def storage(self) -> Storage:
        starts = np.arange(self.count + 1, dtype=np.uint64) * np.uint64(len(self.x))
        return Storage(
            self.working.ravel(), np.zeros(0, dtype=np.uint32), starts[:-1], starts[1:], np.zeros(self.count)
        )

    def screen(self, values: Floats, limits: Floats | None = None) -> Floats:
        self.screenings += 1
        total = values.sum()
        if limits is None or self.x.size < _MIN_SIZE_TO_QUANTIZE or self.screenings <= _EXACT_SCREENINGS:
            slopes = ((linalg.times(self.x.T, values) - self.mean * total) / self.norm)[self.free]
        else:
            slopes = self._screener(values, limits[self.lead :])
        return np.concatenate(([total], slopes)) if self.lead else slopes
