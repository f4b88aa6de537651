"""Products with columns that are held as numbers and codes, in their raw order.

That is the coded columns, then a spare for "no column", then the numbers. Indices are unsigned, which spares a test
for negative ones.
"""

from typing import NamedTuple

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels import blas
from lqa._solver.kernels.blas import AS_IS, TRANSPOSED
from lqa._solver.kernels.compiled import helper, in_place_kernel, scalar, vectorized

# The side of a tile of a matrix that stays in cache while it is mirrored.
_TILE = 32
# Rows are taken in blocks of this many, whose η, scores and weights stay in the fastest cache.
BLOCK = 512


class Rows(NamedTuple):
    """Row i has a 1 in each column that its cell of each pack lists, values[s, i] in columns[s, i], and numbers[:, i].

    Cell c of pack f lists the members[f] columns of `table` from starts[f] + c·members[f] on. It has the place
    firsts[f] + c among the cells of all packs.
    """

    cells: Ints
    table: Ints
    starts: Ints
    members: Ints
    firsts: Ints
    columns: Ints
    values: Floats
    numbers: Floats


class Tables(NamedTuple):
    """Scratch for a Gram matrix. Each cell has its sums with the cells of later packs, the numbers, and itself."""

    sums: Floats
    first: Ints  # where each pack's table starts among the sums
    weighted: Floats  # a block of the numbers
    spread: Floats

    @classmethod
    def of(cls, rows: Rows, size: int) -> "Tables":
        widths = rows.firsts[-1] - rows.firsts[1:] + len(rows.numbers) + 1
        first = np.cumsum([0, *(np.diff(rows.firsts) * widths)]).astype(np.intp)
        return cls(np.zeros(first[-1]), first, np.empty((BLOCK, len(rows.numbers))), np.empty(size))


@helper
@vectorized
def _total(values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@helper
def write_effects(rows: Rows, b: Floats, effects: Floats) -> None:
    """Write what each cell adds to η."""
    _, table, starts, members, firsts, _, _, _ = rows
    for f in range(len(members)):
        for c in range(firsts[f + 1] - firsts[f]):
            effect = 0.0
            for m in range(members[f]):
                effect += b[table[starts[f] + c * members[f] + m]]
            effects[firsts[f] + c] = effect


@helper
@vectorized
def write_product(rows: Rows, start: int, b: Floats, effects: Floats, eta: Floats) -> None:
    """Write η for the rows from `start` on. The last of b is a constant."""
    cells, _, _, _, firsts, columns, values, numbers = rows
    n, packs, count = len(eta), len(cells), len(numbers)
    for i in range(n):
        eta[i] = b[-1]
    # Two packs at a time, so that η is read less often.
    for f in range(0, packs - 1, 2):
        left, right = cells[f, start:], cells[f + 1, start:]
        of_left, of_right = effects[firsts[f] :], effects[firsts[f + 1] :]
        for i in range(n):
            eta[i] += of_left[left[i]] + of_right[right[i]]
    if packs & 1:
        last, of_last = cells[packs - 1, start:], effects[firsts[packs - 1] :]
        for i in range(n):
            eta[i] += of_last[last[i]]
    for s in range(len(columns)):
        column, value = columns[s, start:], values[s, start:]
        for i in range(n):
            eta[i] += b[column[i]] * value[i]
    if count:
        blas.dgemv(AS_IS, n, count, 1.0, numbers[0, start:], numbers.shape[1], b[-1 - count :], 1, 1.0, eta, 1)


@helper
@vectorized
def add_sums(rows: Rows, start: int, by_row: Floats, by_cell: Floats, sums: Floats) -> None:
    """Add the rows from `start` on. The last of the sums is that of `by_row` itself."""
    cells, _, _, _, firsts, columns, values, numbers = rows
    n, one, packs, count = np.uintp(len(by_row)), np.uintp(1), len(cells), len(numbers)
    # Each cell has two sums, so that neighbours in the same cell do not wait for each other. Two packs go together,
    # and all of their reads come before the writes, which a processor may otherwise not reorder.
    for f in range(0, packs - 1, 2):
        left, right = cells[f, start:], cells[f + 1, start:]
        to_left, to_right = by_cell[2 * firsts[f] :], by_cell[2 * firsts[f + 1] :]
        for half in range(n >> one):
            i, k = half + half, half + half + one
            a, b = np.uintp(left[i]) << one, np.uintp(right[i]) << one
            c, d = (np.uintp(left[k]) << one) + one, (np.uintp(right[k]) << one) + one
            of_i = to_left[a] + by_row[i], to_right[b] + by_row[i]
            of_k = to_left[c] + by_row[k], to_right[d] + by_row[k]
            to_left[a], to_right[b] = of_i
            to_left[c], to_right[d] = of_k
    if packs & 1:
        last, to_last = cells[packs - 1, start:], by_cell[2 * firsts[packs - 1] :]
        for half in range(n >> one):
            i, k = half + half, half + half + one
            a, c = np.uintp(last[i]) << one, (np.uintp(last[k]) << one) + one
            to_last[a], to_last[c] = to_last[a] + by_row[i], to_last[c] + by_row[k]
    for f in range(packs if n & one else 0):
        by_cell[2 * (firsts[f] + cells[f, start + len(by_row) - 1])] += by_row[-1]
    for s in range(len(columns)):
        column, value = columns[s, start:], values[s, start:]
        for i in range(n):
            sums[column[i]] += by_row[i] * value[i]
    sums[-1] += _total(by_row)
    if count:
        block = numbers[0, start:]
        blas.dgemv(TRANSPOSED, n, count, 1.0, block, numbers.shape[1], by_row, 1, 1.0, sums[-1 - count :], 1)


@helper
def finish_sums(rows: Rows, by_cell: Floats, sums: Floats) -> None:
    """Add the cells' sums to the columns that they list."""
    _, table, starts, members, firsts, _, _, numbers = rows
    for f in range(len(members)):
        for c in range(firsts[f + 1] - firsts[f]):
            total = by_cell[2 * (firsts[f] + c)] + by_cell[2 * (firsts[f] + c) + 1]
            for m in range(members[f]):
                sums[table[starts[f] + c * members[f] + m]] += total
    sums[-2 - len(numbers)] = 0


@scalar
def _add_to_cells(rows: Rows, tables: Tables, f: int, start: int, weights: Floats) -> None:
    cell, firsts, sums, count = rows.cells[f, start:], rows.firsts, tables.sums, np.uintp(len(rows.numbers))
    later = np.uintp(firsts[-1] - firsts[f + 1])
    first, width = np.uintp(tables.first[f]), later + count + np.uintp(1)
    packs = len(rows.cells)
    for g in range(f + 1, packs - 1, 2):
        left, right = rows.cells[g, start:], rows.cells[g + 1, start:]
        of_left, of_right = np.uintp(firsts[g] - firsts[f + 1]), np.uintp(firsts[g + 1] - firsts[f + 1])
        for i in range(len(weights)):
            base = first + cell[i] * width
            a, b = base + of_left + left[i], base + of_right + right[i]
            sums[a], sums[b] = sums[a] + weights[i], sums[b] + weights[i]
    if (packs - f - 1) & 1:
        place, last = first + np.uintp(firsts[packs - 1] - firsts[f + 1]), rows.cells[packs - 1, start:]
        for i in range(len(weights)):
            sums[place + cell[i] * width + last[i]] += weights[i]
    for i in range(len(weights) if count else 0):
        place = first + cell[i] * width + later
        for d in range(count):
            sums[place + d] += tables.weighted[i, d]
    # With more packs, `_weigh_cells` spares this.
    for i in range(len(weights) if packs == 1 else 0):
        sums[first + cell[i] * width + count] += weights[i]


@helper
def _weigh_cells(rows: Rows, tables: Tables, f: int) -> None:
    """Give the cells of pack f their weights, and with the last pack but one those of the last too."""
    firsts, count, packs = rows.firsts, len(rows.numbers), len(rows.members)
    later, of_last = firsts[-1] - firsts[f + 1], firsts[-1] - firsts[packs - 1]
    width, last = later + count + 1, tables.sums[tables.first[packs - 1] :]
    for c in range(firsts[f + 1] - firsts[f]):
        sums = tables.sums[tables.first[f] + c * width :]
        for other in range(of_last):
            sums[width - 1] += sums[later - of_last + other]
            if f == packs - 2:
                last[other * (count + 1) + count] += sums[later - of_last + other]


@scalar
def _spread_row(by_cell: Floats, listed: Ints, members: int, by_column: Floats) -> None:
    """Each cell lists so many columns."""
    step = np.uintp(members)
    for m in range(step):
        for c in range(np.uintp(len(listed) // members)):
            by_column[listed[c * step + m]] += by_cell[c]


@helper
def _spread_cells(rows: Rows, tables: Tables, f: int, products: Floats, weight_sums: Floats) -> None:
    """Add the table of pack f to the columns that its cells list, on one side of the diagonal."""
    _, table, starts, members, firsts, _, _, numbers = rows
    spread, size, later = tables.spread, len(products), firsts[-1] - firsts[f + 1]
    width = later + len(numbers) + 1
    for c in range(firsts[f + 1] - firsts[f]):
        sums, listed = tables.sums[tables.first[f] + c * width :], table[starts[f] + c * members[f] :]
        if sums[width - 1] == 0:
            continue
        blas.clear(spread, size)
        blas.copy(spread[size - len(numbers) :], sums[later:], len(numbers))
        for g in range(f + 1, len(members)):
            _spread_row(sums[firsts[g] - firsts[f + 1] :], table[starts[g] : starts[g + 1]], members[g], spread)
        for m in range(members[f]):
            blas.add_multiple(products[listed[m]], 1.0, spread, size)
            weight_sums[listed[m]] += sums[width - 1]
            for k in range(m + 1):
                products[listed[m], listed[k]] += sums[width - 1]


@helper
def _add_scaled_codes(rows: Rows, start: int, weights: Floats, products: Floats, weight_sums: Floats) -> None:
    """The products of the columns that have both codes and values, on one side of the diagonal."""
    cells, table, starts, members, _, columns, values, numbers = rows
    first_number = len(products) - len(numbers)
    for s in range(len(columns)):
        for i in range(start, start + len(weights)):
            if values[s, i] == 0:
                continue
            row, weight = products[columns[s, i]], weights[i - start] * values[s, i]
            weight_sums[columns[s, i]] += weight
            for f in range(len(cells)):
                for m in range(members[f]):
                    row[table[starts[f] + cells[f, i] * members[f] + m]] += weight
            for d in range(len(numbers)):
                row[first_number + d] += weight * numbers[d, i]
            for t in range(s + 1):
                row[columns[t, i]] += weight * values[t, i]


@helper
@vectorized
def add_gram(rows: Rows, start: int, weights: Floats, tables: Tables, products: Floats, weight_sums: Floats) -> None:
    """Add a block from `start` on. Rows are summed by pairs of cells, which are far fewer than pairs of factors."""
    numbers, weighted, size, n = rows.numbers, tables.weighted, len(products), len(weights)
    count, first_number = len(numbers), size - len(numbers)
    weight_sums[-1] += _total(weights)
    for d in range(count):
        number = numbers[d, start:]
        weight_sums[first_number + d] += blas.dot(weights, number, n)
        for i in range(n):
            weighted[i, d] = weights[i] * number[i]
    if count:
        block, corner = numbers[0, start:], products[first_number, first_number:]
        blas.dgemm(AS_IS, AS_IS, count, count, n, 1.0, weighted, count, block, numbers.shape[1], 1.0, corner, size)
    for f in range(len(rows.cells)):
        _add_to_cells(rows, tables, f, start, weights)
    _add_scaled_codes(rows, start, weights, products, weight_sums)


@helper
@vectorized
def finish_gram(rows: Rows, tables: Tables, products: Floats, weight_sums: Floats) -> None:
    size, first_number = len(products), len(products) - len(rows.numbers)
    for f in range(len(rows.cells) - 1):
        _weigh_cells(rows, tables, f)
    for f in range(len(rows.cells)):
        _spread_cells(rows, tables, f, products, weight_sums)
    weight_sums[first_number - 1] = 0
    # Each pair but those of two numbers went to one side of the diagonal.
    for low in range(0, first_number, _TILE):
        for j in range(low + 1, size):
            for k in range(low, min(low + _TILE, j, first_number)):
                products[j, k] = products[k, j] = products[j, k] + products[k, j]
    for j in range(size):
        products[j, first_number - 1] = products[first_number - 1, j] = 0


class Centring(NamedTuple):
    """The design's column j is (raw column raw[j] - shift[j])·scale[j]."""

    raw: Ints
    shift: Floats
    scale: Floats


@helper
def write_centred(products: Floats, sums: Floats, centring: Centring, columns: Ints, place: int, out: Floats) -> None:
    """Row `place` of the Gram matrix of `columns`, from that of the raw ones and their weighted `sums`.

    The last of these is the sum of the weights.
    """
    raw, shift, scale = centring
    j = columns[place]
    row, sum_j = products[raw[j]], sums[raw[j]] - shift[j] * sums[-1]
    for other in range(len(columns)):
        k = np.uintp(columns[other])
        out[other] = (
            (row[np.uintp(raw[k])] - shift[j] * sums[np.uintp(raw[k])] - shift[k] * sum_j) * scale[j] * scale[k]
        )


@in_place_kernel
def times(rows: Rows, start: int, b: Floats, effects: Floats, eta: Floats) -> None:
    write_effects(rows, b, effects)
    for first in range(0, len(eta), BLOCK):
        write_product(rows, start + first, b, effects, eta[first : first + BLOCK])


@in_place_kernel
def centred(products: Floats, sums: Floats, centring: Centring, columns: Ints, out: Floats) -> None:
    """The last rows of the Gram matrix of `columns`, as many as `out` has."""
    for row in range(len(out)):
        write_centred(products, sums, centring, columns, len(columns) - len(out) + row, out[row])
