"""Products with a design of factor codes and numeric columns, each in one pass over the rows.

codes[i, f] is the column that factor f switches on in row i.
numbers[i, d] belongs to column slots[d].
"""

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels.compiled import kernel


@kernel
def times(codes: Ints, numbers: Floats, slots: Ints, b: Floats, constant: float) -> Floats:
    eta = np.empty(len(codes))
    for i in range(len(codes)):
        total = constant
        for f in range(codes.shape[1]):
            total += b[codes[i, f]]
        for d in range(len(slots)):
            total += numbers[i, d] * b[slots[d]]
        eta[i] = total
    return eta


@kernel
def correlate(codes: Ints, numbers: Floats, slots: Ints, values: Floats, size: int) -> Floats:
    sums = np.zeros(size)
    for i in range(len(codes)):
        value = values[i]
        for f in range(codes.shape[1]):
            sums[codes[i, f]] += value
        for d in range(len(slots)):
            sums[slots[d]] += numbers[i, d] * value
    return sums


@kernel
def pair_sums(codes: Ints, numbers: Floats, slots: Ints, weights: Floats, size: int) -> Floats:
    """X'WX with each pair of columns on one side of the diagonal only, and the column sums in row 0."""
    sums = np.zeros((size, size))
    for i in range(len(codes)):
        weight = weights[i]
        for f in range(codes.shape[1]):
            row = codes[i, f]
            for g in range(f, codes.shape[1]):
                sums[row, codes[i, g]] += weight
        for d in range(len(slots)):
            value = weight * numbers[i, d]
            sums[0, slots[d]] += value
            for f in range(codes.shape[1]):
                sums[slots[d], codes[i, f]] += value
            for e in range(d, len(slots)):
                sums[slots[d], slots[e]] += value * numbers[i, e]
    return sums
