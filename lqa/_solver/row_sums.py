"""What an objective may ask of rows in parts, and the answers for rows in this process."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from lqa._core.parts import by_field, reduce_parts, row_parts
from lqa._core.types import Floats, Ints
from lqa._solver.constants import MAX_EXPONENT, POISSON
from lqa._solver.kernels.sweep import Observed
from lqa._solver.loss import Rule
from lqa._solver.packed import PackedMatrix, RawColumns, RawSums, RowTimes
from lqa._solver.rates import PoissonRates

# NumPy's arithmetic on this many rows stays in cache.
_SLICE = 1 << 15
# A pass by `PoissonRates` is about this many times faster.
_GAIN_OF_RATES = 3
widest = by_field(min, max)


class RowSums(Protocol):
    """Each call is one pass over the rows, wherever they are. `raw_b` is from `raw.coefficients`."""

    @property
    def raw(self) -> RawColumns: ...

    @property
    def row_times(self) -> RowTimes: ...

    def sums(self, rule: Rule, raw_b: Floats, with_gram: bool) -> RawSums: ...

    def extent(self, raw_b: Floats) -> tuple[float, float]:
        """The least and the largest product with a row."""


class LocalSums(NamedTuple):
    """The `RowSums` of this process. `rows` are what a rule takes, and `observed` is the same for kernels."""

    matrix: PackedMatrix
    rows: Any
    observed: Observed
    rates: PoissonRates | None = None  # the same rows, if they suit

    def with_folds(self, fold: Ints) -> "LocalSums":
        return self._replace(observed=self.observed._replace(fold=fold))

    def without(self, held_out: int) -> "LocalSums":
        return self._replace(observed=self.observed._replace(held_out=held_out), rates=None)

    @property
    def raw(self) -> RawColumns:
        return self.matrix.raw

    @property
    def row_times(self) -> RowTimes:
        plain, with_gram = self.matrix.row_times
        return RowTimes(plain if self.rates is None else plain / _GAIN_OF_RATES, with_gram)

    def sums(self, rule: Rule, raw_b: Floats, with_gram: bool) -> RawSums:
        if self.rates is not None and rule.kind == POISSON and rule.limit >= MAX_EXPONENT and not with_gram:
            sums = self.rates.sums(raw_b)
            if np.isfinite(sums.value):
                return sums

        def of_part(part: slice) -> RawSums:
            if rule.kind is not None:
                sums = self.matrix.sum_loss(rule.kind, self.observed, raw_b, rule.limit, part, with_gram)
                if np.isfinite(sums.value):
                    return sums
            return self._by_numpy(rule, raw_b, part, with_gram)

        return reduce_parts(of_part, self.matrix.parts(with_gram), RawSums.plus)

    def _by_numpy(self, rule: Rule, raw_b: Floats, part: slice, with_gram: bool) -> RawSums:
        given, value, has_scores = np.zeros((1 + with_gram, part.stop - part.start)), 0.0, False
        for inner in row_parts(given.shape[1], _SLICE, _SLICE):
            span = slice(part.start + inner.start, part.start + inner.stop)
            chosen = self._in_use(span)
            if len(eta := self.matrix.times(raw_b, span)[chosen]):
                terms = rule.terms(self.rows[span][chosen], eta, with_gram)
                value, has_scores = value + terms.value, terms.score is not None
                for out, values in zip(given[:, inner], terms[1:], strict=False):
                    out[chosen] = 0.0 if values is None else values
        if not (has_scores or with_gram):
            return RawSums(value, np.zeros(self.raw.size + 1))
        return self.matrix.sum_given(given, part)._replace(value=value)

    def _in_use(self, span: slice) -> Any:
        fold, held_out = self.observed.fold, self.observed.held_out
        return np.flatnonzero(fold[span] != held_out) if len(fold) and held_out >= 0 else slice(None)

    def extent(self, raw_b: Floats) -> tuple[float, float]:
        def of_part(part: slice) -> tuple[float, float]:
            eta = self.matrix.times(raw_b, part)[self._in_use(part)]
            return float(eta.min(initial=np.inf)), float(eta.max(initial=-np.inf))

        return reduce_parts(of_part, self.matrix.parts(), widest)
