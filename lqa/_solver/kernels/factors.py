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
# The numbers are weighted in blocks of this many rows, which stay in cache.
_BLOCK = 2048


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

    def scratch(self) -> Floats:
        """For `times` and `correlate`."""
        return np.empty(2 * self.firsts[-1])


class Tables(NamedTuple):
    """Scratch for `pair_sums`. Each cell has its sums with the cells of later packs, with the numbers, and its own."""

    sums: Floats
    first: Ints  # where each pack's table starts among the sums
    weighted: Floats  # a block of the numbers
    spread: Floats

    @classmethod
    def of(cls, rows: Rows, size: int) -> "Tables":
        widths = rows.firsts[-1] - rows.firsts[1:] + len(rows.numbers) + 1
        first = np.cumsum([0, *(np.diff(rows.firsts) * widths)]).astype(np.intp)
        return cls(np.empty(first[-1]), first, np.empty((_BLOCK, len(rows.numbers))), np.empty(size))


@helper
@vectorized
def write_product(rows: Rows, b: Floats, constant: float, effects: Floats, eta: Floats) -> None:
    cells, table, starts, members, firsts, columns, values, numbers = rows
    n, packs = len(eta), len(cells)
    for f in range(packs):
        for c in range(firsts[f + 1] - firsts[f]):
            effect = 0.0
            for m in range(members[f]):
                effect += b[table[starts[f] + c * members[f] + m]]
            effects[firsts[f] + c] = effect
    for i in range(n):
        eta[i] = constant
    # Two packs at a time, so that η is read less often.
    for f in range(0, packs, 2):
        other = min(f + 1, packs - 1)
        left, right, share = np.uintp(firsts[f]), np.uintp(firsts[other]), float(other - f)
        for i in range(n):
            eta[i] += effects[left + cells[f, i]] + share * effects[right + cells[other, i]]
    for s in range(len(columns)):
        for i in range(n):
            eta[i] += b[columns[s, i]] * values[s, i]
    blas.dgemv(AS_IS, n, len(numbers), 1.0, numbers, n, b[len(b) - len(numbers) :], 1, 1.0, eta, 1)


@helper
@vectorized
def write_sums(rows: Rows, by_row: Floats, totals: Floats, sums: Floats) -> None:
    cells, table, starts, members, firsts, columns, values, numbers = rows
    n, one, first_number = np.uintp(len(by_row)), np.uintp(1), len(sums) - len(numbers)
    blas.clear(sums, len(sums))
    blas.clear(totals, len(totals))
    for f in range(len(cells)):
        # Two sums for each cell, so that neighbours in the same cell do not wait for each other.
        cell, own = cells[f], totals[2 * firsts[f] :]
        for half in range(n >> one):
            i = half + half
            own[np.uintp(cell[i]) << one] += by_row[i]
            own[(np.uintp(cell[i + one]) << one) + one] += by_row[i + one]
        if n & one:
            own[2 * cell[-1]] += by_row[-1]
        for c in range(firsts[f + 1] - firsts[f]):
            for m in range(members[f]):
                sums[table[starts[f] + c * members[f] + m]] += own[2 * c] + own[2 * c + 1]
    for s in range(len(columns)):
        for i in range(n):
            sums[columns[s, i]] += by_row[i] * values[s, i]
    sums[first_number - 1] = 0
    blas.dgemv(TRANSPOSED, n, len(numbers), 1.0, numbers, n, by_row, 1, 0.0, sums[first_number:], 1)


@scalar
def _add_to_cells(rows: Rows, tables: Tables, f: int, start: int, stop: int, weights: Floats) -> None:
    cells, firsts, sums, count = rows.cells, rows.firsts, tables.sums, np.uintp(len(rows.numbers))
    later = np.uintp(firsts[-1] - firsts[f + 1])
    first, width = np.uintp(tables.first[f]), later + count + np.uintp(1)
    for g in range(f + 1, len(cells)):
        place = first + np.uintp(firsts[g] - firsts[f + 1])
        for i in range(np.uintp(start), np.uintp(stop)):
            sums[place + cells[f, i] * width + cells[g, i]] += weights[i]
    for i in range(np.uintp(start), np.uintp(stop)):
        place = first + cells[f, i] * width + later
        for d in range(count):
            sums[place + d] += tables.weighted[i - np.uintp(start), d]
        sums[place + count] += weights[i]


@helper
def _spread_cells(rows: Rows, tables: Tables, f: int, products: Floats) -> None:
    """From the table of pack f to the columns that its cells list, on one side of the diagonal."""
    _, table, starts, members, firsts, _, _, numbers = rows
    spread, size, later = tables.spread, len(products), firsts[-1] - firsts[f + 1]
    width = later + len(numbers) + 1
    for c in range(firsts[f + 1] - firsts[f]):
        sums, own = tables.sums[tables.first[f] + c * width :], table[starts[f] + c * members[f] :]
        if sums[width - 1] == 0:
            continue
        blas.clear(spread, size)
        blas.copy(spread[size - len(numbers) :], sums[later:], len(numbers))
        for g in range(f + 1, len(members)):
            for other in range(firsts[g + 1] - firsts[g]):
                for m in range(members[g]):
                    spread[table[starts[g] + other * members[g] + m]] += sums[firsts[g] - firsts[f + 1] + other]
        for m in range(members[f]):
            blas.add_multiple(products[own[m]], 1.0, spread, size)
            for k in range(m + 1):
                products[own[m], own[k]] += sums[width - 1]


@helper
def _add_scaled_codes(rows: Rows, weights: Floats, products: Floats) -> None:
    """The products of the columns that have both codes and values, on one side of the diagonal."""
    cells, table, starts, members, _, columns, values, numbers = rows
    first_number = len(products) - len(numbers)
    for s in range(len(columns)):
        for i in range(len(weights)):
            if values[s, i] == 0:
                continue
            own, weight = products[columns[s, i]], weights[i] * values[s, i]
            for f in range(len(cells)):
                for m in range(members[f]):
                    own[table[starts[f] + cells[f, i] * members[f] + m]] += weight
            for d in range(len(numbers)):
                own[first_number + d] += weight * numbers[d, i]
            for t in range(s + 1):
                own[columns[t, i]] += weight * values[t, i]


@helper
@vectorized
def write_gram(rows: Rows, weights: Floats, tables: Tables, products: Floats) -> None:
    """X'WX. Rows are summed by pairs of cells, which are far fewer than the pairs of factors."""
    numbers, weighted, size = rows.numbers, tables.weighted, len(products)
    (count, n), first_number = numbers.shape, size - len(numbers)
    blas.clear(products, products.size)
    blas.clear(tables.sums, len(tables.sums))
    for start in range(0, n, _BLOCK):
        stop = min(start + _BLOCK, n)
        for i in range(np.uintp(start), np.uintp(stop)):
            for d in range(np.uintp(count)):
                weighted[i - np.uintp(start), d] = weights[i] * numbers[d, i]
        if count:
            block, corner = numbers[0, start:], products[first_number, first_number:]
            blas.dgemm(AS_IS, AS_IS, count, count, stop - start, 1.0, weighted, count, block, n, 1.0, corner, size)
        for f in range(len(rows.cells)):
            _add_to_cells(rows, tables, f, start, stop, weights)
    for f in range(len(rows.cells)):
        _spread_cells(rows, tables, f, products)
    _add_scaled_codes(rows, weights, products)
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
    row, own = products[raw[j]], sums[raw[j]] - shift[j] * sums[-1]
    for other in range(len(columns)):
        k = np.uintp(columns[other])
        out[other] = (row[np.uintp(raw[k])] - shift[j] * sums[np.uintp(raw[k])] - shift[k] * own) * scale[j] * scale[k]


@in_place_kernel
def times(rows: Rows, b: Floats, constant: float, scratch: Floats, eta: Floats) -> None:
    write_product(rows, b, constant, scratch, eta)


@in_place_kernel
def correlate(rows: Rows, by_row: Floats, scratch: Floats, sums: Floats) -> None:
    write_sums(rows, by_row, scratch, sums)


@in_place_kernel
def gram(rows: Rows, weights: Floats, tables: Tables, products: Floats) -> None:
    write_gram(rows, weights, tables, products)


@in_place_kernel
def centred(products: Floats, sums: Floats, centring: Centring, columns: Ints, out: Floats) -> None:
    """The last rows of the Gram matrix of `columns`, as many as `out` has."""
    for row in range(len(out)):
        write_centred(products, sums, centring, columns, len(columns) - len(out) + row, out[row])
