"""A pass over Poisson rows whose means are products: an exposure, times a rate for the row's cell in each pack."""

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels import blas, factors
from lqa._solver.kernels.compiled import in_place_kernel
from lqa._solver.kernels.exponentials import exp
from lqa._solver.kernels.factors import Rows

# No product of rates comes near an overflow while their logarithms sum to less than this in size.
_MAX_LOG_RATE = 300.0


@in_place_kernel
def sum_means(
    rows: Rows, ends: Ints, others: tuple[Ints, ...], exposure: Floats, b: Floats, scratch: Floats, sums: Floats
) -> bool:
    """Add the means to `sums` by raw column, and then alone. Returns false if the coefficients b are too large.

    The rows are sorted by their cell in the first pack; that of cell c end at ends[c + 1]. `others` has their places
    among the cells of all packs. One spare place follows those in `scratch`.
    """
    count = rows.firsts[-1]
    rates, by_cell, twice = scratch[: count + 1], scratch[count + 1 : 2 * count + 2], scratch[2 * count + 2 :]
    factors.write_effects(rows, b, rates)
    rates[count], largest = 0.0, 0.0
    for c in range(count + 1):
        largest = max(largest, abs(rates[c]))
        rates[c], by_cell[c] = exp(rates[c]), 0.0
    if not abs(b[-1]) + largest * (len(others) + 1) < _MAX_LOG_RATE:
        return False
    level = exp(b[-1])
    for c in range(len(ends) - 1):
        rate, total = level * rates[c], 0.0
        for i in range(np.uintp(ends[c]), np.uintp(ends[c + 1])):
            mean = exposure[i] * rate
            for f in range(len(others)):
                mean *= rates[others[f][i]]
            for f in range(len(others)):
                by_cell[others[f][i]] += mean
            total += mean
        by_cell[c] = total
        sums[-1] += total
    blas.clear(twice, 2 * count)
    blas.dcopy(count, by_cell, 1, twice, 2)
    factors.finish_sums(rows, twice, sums)
    return True
