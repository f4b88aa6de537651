"""Products with columns that are held as codes. Indices are unsigned, which spares a test for negative ones."""

from typing import NamedTuple

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels.compiled import kernel


class Rows(NamedTuple):
    """Row i has a 1 in each column that its cell of each pack lists, and values[s, i] in columns[s, i].

    Cell c of pack f lists the members[f] columns of `table` from starts[f] + c·members[f] on.
    """

    cells: Ints
    table: Ints
    starts: Ints
    members: Ints
    columns: Ints
    values: Floats


@kernel
def times(
    cells: Ints, table: Ints, starts: Ints, members: Ints, columns: Ints, values: Floats, b: Floats, constant: float
) -> Floats:
    eta = np.empty(cells.shape[1])
    for i in range(len(eta)):
        eta[i] = constant
    for f in range(len(cells)):
        effect = np.zeros((starts[f + 1] - starts[f]) // members[f])
        for c in range(len(effect)):
            for m in range(members[f]):
                effect[c] += b[table[starts[f] + c * members[f] + m]]
        cell = cells[f]
        for i in range(len(eta)):
            eta[i] += effect[cell[i]]
    for s in range(len(columns)):
        for i in range(len(eta)):
            eta[i] += b[columns[s, i]] * values[s, i]
    return eta


@kernel
def correlate(
    cells: Ints, table: Ints, starts: Ints, members: Ints, columns: Ints, values: Floats, by_row: Floats, sums: Floats
) -> None:
    n = np.uintp(len(by_row))
    quarter = n // np.uintp(4)
    for f in range(len(cells)):
        total, cell = np.zeros((starts[f + 1] - starts[f]) // members[f]), cells[f]
        # Four distant rows at a time: in sorted data, neighbours would wait for each other's sum.
        for i in range(quarter):
            for row in (i, i + quarter, i + quarter + quarter, i + quarter + quarter + quarter):
                total[cell[row]] += by_row[row]
        for i in range(np.uintp(4) * quarter, n):
            total[cell[i]] += by_row[i]
        for c in range(len(total)):
            for m in range(members[f]):
                sums[table[starts[f] + c * members[f] + m]] += total[c]
    for s in range(len(columns)):
        for i in range(n):
            sums[columns[s, i]] += by_row[i] * values[s, i]


@kernel
def pair_sums(
    cells: Ints,
    table: Ints,
    starts: Ints,
    members: Ints,
    columns: Ints,
    values: Floats,
    numbers: Floats,
    weights: Floats,
    sums: Floats,
) -> None:
    """X'WX into zeros, but for the block of `numbers`, which are the last columns."""
    first = len(sums) - numbers.shape[1]
    spare, most = first - 1, members.sum() + len(columns)
    at, entry, row_numbers = np.empty(most, dtype=np.uint32), np.ones(most), np.empty(numbers.shape[1])
    for i in range(len(weights)):
        count = np.uintp(0)
        for f in range(len(cells)):
            place = np.uintp(starts[f] + cells[f, i] * members[f])
            for m in range(np.uintp(members[f])):
                at[count], entry[count] = table[place + m], 1.0
                count += np.uintp(at[count] != spare)
        for s in range(len(columns)):
            at[count], entry[count] = columns[s, i], values[s, i]
            count += np.uintp(1)
        for d in range(len(row_numbers)):
            row_numbers[d] = numbers[i, d]
        for a in range(count):
            weight, row = weights[i] * entry[a], at[a]
            for c in range(a, count):
                sums[row, at[c]] += weight * entry[c]
            for d in range(np.uintp(len(row_numbers))):
                sums[row, np.uintp(first) + d] += weight * row_numbers[d]
    # Each pair went to one side of the diagonal. Tiles keep the other side in cache.
    for low in range(0, len(sums), 32):
        for j in range(low + 1, len(sums)):
            for k in range(low, min(low + 32, j)):
                sums[j, k] = sums[k, j] = sums[j, k] + sums[k, j]


@kernel
def scaled_block(matrix: Floats, chosen: Ints, scale: Floats, start: int) -> Floats:
    """The rows chosen[start:] and the columns `chosen`, each times its scale."""
    block = np.empty((len(chosen) - start, len(chosen)))
    for a in range(start, len(chosen)):
        row = matrix[chosen[a]]
        for c in range(len(chosen)):
            block[a - start, c] = row[np.uintp(chosen[c])] * scale[a] * scale[c]
    return block
