"""Products with columns that are held as codes. Indices are unsigned, which spares a test for negative ones."""

from typing import NamedTuple

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels import blas
from lqa._solver.kernels.compiled import helper, kernel

# The side of a tile of a matrix that stays in cache while it is mirrored.
_TILE = 32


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
def times(rows: Rows, b: Floats, constant: float) -> Floats:
    cells, table, starts, members, columns, values = rows
    effects = np.zeros(starts[-1])
    for f in range(len(cells)):
        for c in range((starts[f + 1] - starts[f]) // members[f]):
            for m in range(members[f]):
                effects[starts[f] + c] += b[table[starts[f] + c * members[f] + m]]
    eta = np.empty(cells.shape[1])
    for i in range(len(eta)):
        eta[i] = constant
    # Three packs at a time, so that η is read less often.
    for f in range(0, len(cells) - 2, 3):
        first, second, third = cells[f], cells[f + 1], cells[f + 2]
        left, middle, right = effects[starts[f] :], effects[starts[f + 1] :], effects[starts[f + 2] :]
        for i in range(len(eta)):
            eta[i] += left[first[i]] + middle[second[i]] + right[third[i]]
    for f in range(len(cells) // 3 * 3, len(cells)):
        cell, effect = cells[f], effects[starts[f] :]
        for i in range(len(eta)):
            eta[i] += effect[cell[i]]
    for s in range(len(columns)):
        for i in range(len(eta)):
            eta[i] += b[columns[s, i]] * values[s, i]
    return eta


@kernel
def correlate(rows: Rows, by_row: Floats, sums: Floats) -> None:
    cells, table, starts, members, columns, values = rows
    n, one = np.uintp(len(by_row)), np.uintp(1)
    for f in range(len(cells)):
        # Two sums for each cell, so that neighbours in the same cell do not wait for each other.
        total, cell = np.zeros(((starts[f + 1] - starts[f]) // members[f], 2)), cells[f]
        for half in range(n >> one):
            i = half + half
            total[cell[i], 0] += by_row[i]
            total[cell[i + one], 1] += by_row[i + one]
        if n & one:
            total[cell[-1], 0] += by_row[-1]
        for c in range(len(total)):
            for m in range(members[f]):
                sums[table[starts[f] + c * members[f] + m]] += total[c, 0] + total[c, 1]
    for i in range(n if len(columns) else np.uintp(0)):
        for s in range(len(columns)):
            sums[columns[s, i]] += by_row[i] * values[s, i]


@helper
def _add_cells(table: Ints, starts: Ints, members: Ints, first: int, by_cell: Floats, sums: Floats) -> None:
    """From a number for each cell of the packs from `first` on to the columns that those cells list."""
    cell = np.uintp(0)
    for f in range(first, len(members)):
        for place in range(np.uintp(starts[f]), np.uintp(starts[f + 1]), np.uintp(members[f])):
            for m in range(np.uintp(members[f])):
                sums[table[place + m]] += by_cell[cell]
            cell += np.uintp(1)


@kernel
def pair_sums(rows: Rows, weighted_numbers: Floats, weights: Floats, sums: Floats) -> None:
    """X'WX into zeros, but for the block of the numbers, which are the last columns.

    Rows are summed by pairs of cells, which are far fewer than the pairs of factors.
    """
    cells, table, starts, members, columns, values = rows
    n_numbers, packs = weighted_numbers.shape[1], np.uintp(len(cells))
    first_number, offset = len(sums) - n_numbers, np.zeros(len(cells), dtype=np.uintp)
    for f in range(len(cells)):
        # For each cell of this pack: its sums with the cells of the later packs, with the numbers, and its own.
        width = 0
        for g in range(f + 1, len(cells)):
            offset[g] = width
            width += (starts[g + 1] - starts[g]) // members[g]
        own = table[starts[f] : starts[f + 1]].reshape(-1, members[f])
        counts, cell, at_numbers = np.zeros((len(own), width + n_numbers + 1)), cells[f], np.uintp(width)
        for i in range(len(weights)):
            c, weight = cell[i], weights[i]
            for g in range(np.uintp(f + 1), packs):
                counts[c, offset[g] + np.uintp(cells[g, i])] += weight
            for d in range(np.uintp(n_numbers)):
                counts[c, at_numbers + d] += weighted_numbers[i, d]
            counts[c, at_numbers + np.uintp(n_numbers)] += weight
        spread = np.empty(len(sums))
        for c in range(len(own)):
            if counts[c, -1] == 0:
                continue
            for j in range(len(spread)):
                spread[j] = 0.0 if j < first_number else counts[c, width + j - first_number]
            _add_cells(table, starts, members, f + 1, counts[c], spread)
            for m in range(members[f]):
                blas.add_multiple(sums[own[c, m]], 1.0, spread, len(spread))
                for k in range(m + 1):
                    sums[own[c, m], own[c, k]] += counts[c, -1]
    for s in range(len(columns)):
        for i in range(len(weights)):
            if values[s, i] == 0:
                continue
            column, weight = columns[s, i], weights[i] * values[s, i]
            for f in range(len(cells)):
                place = np.uintp(starts[f] + cells[f, i] * members[f])
                for m in range(np.uintp(members[f])):
                    sums[column, table[place + m]] += weight
            for d in range(np.uintp(n_numbers)):
                sums[column, np.uintp(first_number) + d] += weighted_numbers[i, d] * values[s, i]
            for t in range(s + 1):
                sums[column, columns[t, i]] += weight * values[t, i]
    # Each pair went to one side of the diagonal. Tiles keep the other side in cache.
    for low in range(0, len(sums), _TILE):
        for j in range(low + 1, len(sums)):
            for k in range(low, min(low + _TILE, j)):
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
