"""Numbers with factor codes, for a loss that needs its rows together. Indicators are centred implicitly."""

import numpy as np

from lqa._core.coded import CodedMatrix
from lqa._core.parts import reduce_parts
from lqa._core.types import Floats
from lqa._solver.designs.standardized import Standardization, StandardizedDesign
from lqa._solver.packed import PackedMatrix, RawSums

# A scattered addition takes as long as this many multiplications of a dense matrix product.
_SCATTER_COST = 40


class CodedDesign(StandardizedDesign):
    has_cheap_gram = True

    def __init__(self, x: CodedMatrix, how: Standardization) -> None:
        super().__init__(x, how)
        self.packed = PackedMatrix(x, self.mean)
        self.centring = self.packed.raw.centring(how)
        self._last_sums: tuple[Floats | None, Floats] = (None, np.zeros(0))
        self._last_gram: tuple[Floats, RawSums] | None = None

    @property
    def gram_cost(self) -> float:
        rows = self.packed.paired
        coded, numbers = len(rows.cells) + len(rows.columns), len(rows.numbers)
        return self.n_rows * (_SCATTER_COST * coded * (coded + numbers) / 2 + numbers**2) + self.count**3 / 3

    @property
    def product_cost(self) -> float:
        rows = self.packed.rows
        return self.n_rows * (2 * (len(rows.cells) + len(rows.columns)) + len(rows.numbers))

    def times(self, b: Floats) -> Floats:
        packed, eta = self.packed, np.empty(self.n_rows)
        raw_b = packed.raw.coefficients(self.centring, self.active, b)
        reduce_parts(lambda part: packed.times(raw_b, part, eta[part]), packed.parts(), lambda first, second: None)
        return eta

    def screen(self, values: Floats, limits: Floats | None = None) -> Floats:
        # One pass gives every column, and the solver asks twice: for the working ones, and for the others.
        if self._last_sums[0] is not values:
            self._last_sums = values, self.packed.sum_all(values, False).centred_scores(self.centring)
        return self._last_sums[1].copy()

    def correlate(self, values: Floats) -> Floats:
        return self.screen(values)[self.active]

    def squares(self, weights: Floats) -> Floats:
        raw, shift, scale = (field[self.active] for field in self.centring)
        _, _, sums, products = self._sums(weights)
        return (products[raw, raw] - shift * (2 * sums[raw] - shift * sums[-1])) * scale**2

    def _sums(self, weights: Floats) -> RawSums:
        """The sums of all raw columns, so that a column that joins later costs no pass over the rows."""
        if self._last_gram is None or self._last_gram[0] is not weights:
            self._last_gram = weights, self.packed.sum_all(weights, True)
        return self._last_gram[1]

    def _weighted_gram(self, weights: Floats, start: int) -> Floats:
        return self._sums(weights).centred_gram(self.centring, self.active, start)
