"""Score many fits at once, from the matrix of their coefficients."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from lqa._core import matrices
from lqa._core.cached import cached_property
from lqa._core.types import Floats, Ints
from lqa._data.dataset import Dataset
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules
from lqa._selection.grid import TrainingPart

# Fits are scored in blocks whose linear predictors have about this many numbers, which stay in cache. Where the
# likelihood compares rows, each block sorts them anew, and so is larger.
_BLOCK, _SORTED_BLOCK = 1 << 16, 1 << 21


class Models(NamedTuple):
    """Coefficients on the original scale, as fits x [classes x] `columns`. All others are 0."""

    family: FamilyRules
    columns: Ints
    coefficients: Floats

    def on_rows(self, data: Dataset, measure: Callable[[Observations, Floats], Floats]) -> Floats:
        """`measure(rows, eta)` for all fits. It gives a number, or a row of numbers, for each fit in η."""
        with np.errstate(all="ignore"):
            return np.concatenate([measure(data.rows, eta) for eta in self._etas(data)])

    def summed(self, data: Dataset, measure: Callable[[Observations, Floats], Floats]) -> Floats:
        """`on_rows` for a measure that is a sum over the rows, in parts."""
        return data.reduce(partial(self.on_rows, measure=measure))

    def deviances(self, data: Dataset) -> Floats:
        return self.summed(data, self.family.deviance_at)

    def _etas(self, data: Dataset) -> Iterator[Floats]:
        parameters, rows = data.layout.parameters, data.rows
        times = matrices.times_each(data.x, parameters.columns_at(self.columns))
        size = _BLOCK if self.family.is_sum_over_rows else _SORTED_BLOCK
        step = max(1, size // (len(rows) * parameters.n_predictors))
        for start in range(0, len(self.coefficients), step):
            block = self.coefficients[start : start + step]
            slopes = block[..., parameters.slopes]
            eta = times(slopes.reshape(math.prod(slopes.shape[:-1]), slopes.shape[-1]))
            eta = rows.shifted(eta.reshape(*slopes.shape[:-1], len(rows)))
            yield eta + block[..., parameters.intercepts] if parameters.has_intercept else eta


class Scores:
    """What fits on a training part make of its held-out rows. Each array has an entry for each fit."""

    def __init__(self, models: Models, part: TrainingPart, trained: Floats | None, ranks: Callable[[], Floats]) -> None:
        """`trained` is the deviance of the training rows, if that is known."""
        self.models, self.part, self._trained, self.ranks = models, part, trained, ranks
        self.n_rows = part.held_out.rows.nobs

    @cached_property
    def deviance(self) -> Floats:
        pooled, trained = self.part.pooled, self._trained
        if pooled is None:
            return self.models.deviances(self.part.held_out)
        # What the fold adds to the partial likelihood of its training rows (Verweij and van Houwelingen 1993).
        if trained is None or np.isnan(trained).any():
            trained = self.models.deviances(self.part.problem.all_data)
        return self.models.deviances(pooled) - trained

    def on_rows(self, measure: Callable[[Observations, Floats], Floats]) -> Floats:
        return self.models.on_rows(self.part.held_out, measure)

    def summed(self, measure: Callable[[Observations, Floats], Floats]) -> Floats:
        return self.models.summed(self.part.held_out, measure)
