"""The per-row fields that every kind of fit has."""

import pandas as pd

from lqa._core.messages import choose
from lqa._core.types import Floats
from lqa._data.dataset import Dropped, Observations
from lqa._families.family import Family


class RowFields:
    family: Family
    _rows: Observations
    _index: pd.Index | None
    _dropped: Dropped

    def _by_row(self, values: Floats) -> pd.Series:
        return pd.Series(values, self._index, copy=True)

    def _residuals_at(self, eta: Floats, type: str) -> pd.Series:
        kind = choose("type", type, ("deviance", "pearson", "working", "response"))
        return self._by_row(self.family._residuals(kind, self._rows.y, eta, self._rows.w))

    @property
    def n_dropped(self) -> int:
        """The number of rows left out for missing values."""
        return self._dropped.rows

    @property
    def y(self) -> pd.Series:
        """The response as numbers."""
        return self._by_row(self._rows.y)

    @property
    def prior_weights(self) -> pd.Series:
        """The weights that were given, times the trials of a two-column response."""
        return self._by_row(self._rows.w)

    @property
    def offset(self) -> pd.Series | None:
        """The whole offset, from the argument and the formula."""
        return None if self._rows.offset is None else self._by_row(self._rows.offset)
