"""A coded matrix laid out for passes over its rows. Its columns are the raw ones of `kernels.factors`."""

from typing import NamedTuple

import numpy as np

from lqa._core.coded import CodedMatrix
from lqa._core.parts import in_parts, reduce_parts, row_parts
from lqa._core.types import Bools, Floats, Ints
from lqa._solver.designs.standardized import Standardization
from lqa._solver.kernels import factors, sweep
from lqa._solver.kernels.factors import BLOCK, Centring, Rows, Tables
from lqa._solver.kernels.losses import RowwiseLoss

# Factors are packed into one code for each combination of levels. More cells mean fewer passes over the
# rows, until their tables leave the fastest cache or cost as much as the rows do.
_MAX_CELLS, _MAX_PAIRED_CELLS = 2000, 128
_ROWS_PER_CELL, _ROWS_PER_PAIR = 32, 4
# A part has up to this many rows, since each call has its tables to set up. Fewer rows in all repay no second thread.
_PART_ROWS, LEAST_ROWS = 1 << 18, 1 << 15
# For a Gram matrix, the same two as multiples of its entries.
_ROWS_PER_ENTRY, _LEAST_ROWS_PER_ENTRY = 2, 1 / 8
# For each row, in additions to a table: the time of multiplying a number, and of the loss.
_TIME_OF_NUMBER, _TIME_OF_LOSS = 1 / 3, 2
# A product of two numbers in a Gram matrix takes this share of a number's time.
_TIME_OF_PRODUCT = 1 / 8

Slot = tuple[Ints, int, int]  # each row's column within a term, and that term's first column and width
_NONE, _NO_ROWS = np.zeros(0), np.zeros((0, 0))
_NO_TABLES = Tables(_NONE, np.zeros(0, dtype=np.intp), _NO_ROWS, _NONE)
NOTHING_OBSERVED = sweep.Observed(_NONE, _NONE, _NONE, _NONE, _NONE, np.zeros(0, dtype=np.int16), -1)


class RowTimes(NamedTuple):
    """What a pass takes for each row, in additions to a table."""

    plain: float
    with_gram: float


class RawSums(NamedTuple):
    """Sums over some rows. Without a Gram matrix, `weights` and `products` are empty."""

    value: float
    scores: Floats  # with each raw column, and then alone
    weights: Floats = _NONE  # likewise
    products: Floats = _NO_ROWS

    def plus(self, other: "RawSums") -> "RawSums":
        """These arrays are overwritten, since a Gram matrix is slow to allocate."""
        for total, part in zip(self[1:], other[1:], strict=True):
            total += part
        return self._replace(value=self.value + other.value)

    def centred_scores(self, centring: Centring) -> Floats:
        raw, shift, scale = centring
        return (self.scores[raw] - shift * self.scores[-1]) * scale

    def centred_gram(self, centring: Centring, columns: Ints, start: int) -> Floats:
        """The Gram matrix's rows from `start` on."""
        rows = np.empty((len(columns) - start, len(columns)))
        factors.centred(self.products, self.weights, centring, columns, rows)
        return rows


class RawColumns(NamedTuple):
    """How the raw columns stand for a matrix. Numbers are centred outright, which keeps their precision."""

    is_coded: Bools
    centre: Floats  # 0 for the coded ones

    @classmethod
    def of(cls, x: CodedMatrix, centre: Floats) -> "RawColumns":
        is_coded = np.repeat(x.has_codes, [part.width for part in x.parts]) > 0
        return cls(is_coded, np.where(is_coded, 0.0, centre))

    @property
    def spare(self) -> int:
        return int(np.count_nonzero(self.is_coded))

    @property
    def size(self) -> int:
        return len(self.is_coded) + 1

    @property
    def places(self) -> Ints:
        return np.where(self.is_coded, np.cumsum(self.is_coded) - 1, self.spare + np.cumsum(~self.is_coded))

    def centring(self, how: Standardization) -> Centring:
        """The intercept is the spare column, which counts as zeros, with shift -1."""
        n_intercepts = int(how.intercept)
        return Centring(
            np.concatenate((np.full(n_intercepts, self.spare), self.places[how.free])),
            np.concatenate((-np.ones(n_intercepts), (how.mean - self.centre)[how.free])),
            np.concatenate((np.ones(n_intercepts), 1 / how.norm[how.free])),
        )

    def coefficients(self, centring: Centring, columns: Ints, b: Floats) -> Floats:
        """The raw coefficients and then a constant, for the coefficients b of these columns."""
        scaled, raw_b = b * centring.scale[columns], np.zeros(self.size + 1)
        raw_b[centring.raw[columns]] = scaled
        raw_b[self.spare], raw_b[-1] = 0, -scaled.dot(centring.shift[columns])
        return raw_b


def _packs(slots: list[Slot], limit: float) -> list[list[Slot]]:
    """The fewest packs within `limit` cells. From the widest down, each factor goes to the smallest pack."""
    widest_first, count = sorted(slots, key=lambda slot: -slot[2]), 0
    while slots:
        count += 1
        packs, cells = [list[Slot]() for _ in range(count)], [1] * count
        for slot in widest_first:
            k = cells.index(min(cells))
            if packs[k] and cells[k] * (slot[2] + 1) > limit:
                break
            packs[k].append(slot)
            cells[k] *= slot[2] + 1
        else:
            return packs
    return []


def _packed(packs: list[list[Slot]], n_rows: int, spare: int) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    """The first fields of `Rows`."""
    cells = np.zeros((len(packs), n_rows), dtype=np.uint16)

    def fill(rows: slice) -> None:
        for cell, pack in zip(cells[:, rows], packs, strict=True):
            for columns, _, width in pack:
                cell *= np.uint16(width + 1)
                cell += (columns[rows] + 1).astype(np.uint16)

    in_parts(fill, n_rows)
    tables = [np.zeros(0, dtype=np.intp)]
    for pack in packs:
        sides = [np.append(spare, first + np.arange(width)) for _, first, width in pack]
        tables.append(np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1).ravel())
    starts = np.cumsum([len(table) for table in tables]).astype(np.intp)
    members = np.array([len(pack) for pack in packs], np.intp)
    firsts = np.cumsum([0, *(np.diff(starts) // members)]).astype(np.intp)
    return cells, np.concatenate(tables).astype(np.uint32), starts, members, firsts


class PackedMatrix:
    def __init__(self, x: CodedMatrix, centre: Floats) -> None:
        """`centre` is near the mean of each column."""
        self.raw, self.n_rows = RawColumns.of(x, centre), x.n_rows
        places, spare, n = self.raw.places, self.raw.spare, x.n_rows
        numbers, indicators, scaled = np.empty((len(places) - spare, n)), [], []
        for part, span in zip(x.parts, x.spans, strict=True):
            first = int(places[span.start]) if part.width else 0
            if part.codes is None and part.values is not None:
                np.subtract(part.values, centre[span], out=numbers[first - spare - 1 :][: part.width].T)
            for columns, values in part.slots() if part.codes is not None and part.width else ():
                if values is None:
                    indicators.append((columns, first, part.width))
                else:
                    scaled.append((np.where(columns < 0, spare, first + columns.astype(np.int32)), values))
        others = (
            np.array([columns for columns, _ in scaled], dtype=np.uint32).reshape(len(scaled), n),
            np.array([values for _, values in scaled], dtype=float).reshape(len(scaled), n),
            numbers,
        )
        self.rows = Rows(*_packed(_packs(indicators, min(_MAX_CELLS, n / _ROWS_PER_CELL)), n, spare), *others)
        # The Gram matrix has a table for each pair of packs, so it takes smaller ones.
        limit = min(_MAX_PAIRED_CELLS, np.sqrt(n / _ROWS_PER_PAIR))
        self.paired = Rows(*_packed(_packs(indicators, limit), n, spare), *others)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.rows) + self.paired.cells.nbytes

    @property
    def row_times(self) -> RowTimes:
        paired, count = len(self.paired.cells) + len(self.rows.columns), len(self.rows.numbers)
        numbers = _TIME_OF_NUMBER * count
        gram = paired * (paired / 2 + numbers + 1) + _TIME_OF_PRODUCT * numbers * count
        plain = len(self.rows.cells) + len(self.rows.columns) + numbers + _TIME_OF_LOSS
        return RowTimes(plain, plain + gram)

    def parts(self, with_gram: bool = False) -> list[slice]:
        entries = self.raw.size**2 * with_gram
        least = max(LEAST_ROWS, int(_LEAST_ROWS_PER_ENTRY * entries))
        return row_parts(self.n_rows, max(_PART_ROWS, _ROWS_PER_ENTRY * entries), least)

    def times(self, raw_b: Floats, part: slice, out: Floats | None = None) -> Floats:
        eta = np.empty(part.stop - part.start) if out is None else out
        factors.times(self.rows, part.start, raw_b, np.empty(self.rows.firsts[-1]), eta)
        return eta

    def sum_loss(
        self, kind: int, observed: sweep.Observed, raw_b: Floats, limit: float, part: slice, with_gram: bool
    ) -> RawSums:
        """The sums of a part's loss, by `sweep.sum_part`."""
        at = self._new_sweep(kind, with_gram)
        value = sweep.sum_part(self.rows, self.paired, observed, part.start, part.stop, raw_b, limit, _NO_ROWS, at)
        return RawSums(value, at.scores, at.weights, at.products)

    def sum_given(self, given: Floats, part: slice) -> RawSums:
        """`given` has a row of the part's scores and, for a Gram matrix, one of its weights."""
        at = self._new_sweep(sweep.GIVEN, len(given) > 1)
        sweep.sum_part(self.rows, self.paired, NOTHING_OBSERVED, part.start, part.stop, _NONE, 0.0, given, at)
        return RawSums(0.0, at.scores, at.weights, at.products)

    def sum_all(self, by_row: Floats, with_gram: bool) -> RawSums:
        """`by_row` serves as the scores, and as the weights."""

        def of_part(part: slice) -> RawSums:
            return self.sum_given(np.array([by_row[part]] * (1 + with_gram), dtype=float), part)

        return reduce_parts(of_part, self.parts(with_gram), RawSums.plus)

    def _new_sweep(self, kind: int, with_gram: bool) -> sweep.Sweep:
        # The blocks are staggered, or they would compete for the same places in the cache.
        blocks, cells, size = np.zeros((8, BLOCK + 24))[:, :BLOCK], self.rows.firsts[-1], self.raw.size
        for_loss = RowwiseLoss(kind, *blocks[:6]), blocks[6][None], blocks[7][None]
        by_cell = np.empty(cells), np.zeros(2 * cells)
        if not with_gram:
            return sweep.Sweep(*for_loss, *by_cell, _NO_TABLES, np.zeros(size + 1), np.zeros(0), np.zeros((0, 0)))
        sums = np.zeros(size + 1), np.zeros(size + 1), np.zeros((size, size))
        return sweep.Sweep(*for_loss, *by_cell, Tables.of(self.paired, size), *sums)
