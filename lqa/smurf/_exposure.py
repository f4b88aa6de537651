"""Each level's rows, exposure, and observed and fitted response, summed over the parts of the rows."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lqa._cluster.dataset import DistributedDataset
from lqa._core.types import Floats, Ints
from lqa._data.arrays import as_vector
from lqa._data.dataset import Dataset
from lqa._data.exposure import exposure_of
from lqa._data.given import Given
from lqa._data.kept import KeptColumn, check_exposure_column, numeric_columns
from lqa._models.model import LinearModel
from lqa.smurf._portfolio import Portfolio
from lqa.smurf._terms.base import Term

TOTALS = ("rows", "exposure", "observed", "fitted")


class Origin(NamedTuple):
    """Where a fit's rows stand in the data as given, and the columns of those data that could be an exposure."""

    count: int  # type: ignore[assignment]
    rows: Ints | None
    columns: dict[str, KeptColumn]

    @classmethod
    def of(cls, given: Given, training: Any) -> "Origin":
        rows = given.kept if training is None else given.as_given(training)
        return cls(given.count, rows, {} if given.table is None else numeric_columns(given.table, given.count))

    def on_fitted_rows(self, exposure: Any) -> Floats:
        if isinstance(exposure, str):
            check_exposure_column(exposure, self.columns)
            values = self.columns[exposure].read(exposure)
        else:
            values = as_vector(exposure, "exposure", finite=False)
        return values[self.rows] if self.rows is not None and len(values) == self.count else values


def level_sums(portfolio: Portfolio, models: list[LinearModel], exposure: Any, origin: Origin) -> list[list[Floats]]:
    """For each model and each term, the `TOTALS` x its levels or numeric columns."""
    sums = _summed(portfolio.data, partial(_sums, portfolio.terms, models), exposure, origin)
    return [[own[[0, 1, 2, 3 + k]] for own in sums] for k in range(len(models))]


def _summed(data: Dataset, of_part: Callable[..., Any], exposure: Any, origin: Origin) -> tuple[Floats, ...]:
    if exposure is None:
        return data.reduce(of_part)
    if not isinstance(data, DistributedDataset):
        return of_part(data, origin.on_fitted_rows(exposure))
    if not isinstance(exposure, str):
        data.need_rows("An array as exposure", "Give the name of a column of the frame.")
    return data.sum_with_column(exposure, of_part)


def _sums(terms: Sequence[Term], models: list[LinearModel], data: Dataset, exposure: Any = None) -> tuple[Floats, ...]:
    """The last of the `TOTALS` comes once for each model."""
    rows = data.rows
    by_row = [1.0 * (rows.w > 0), exposure_of(rows, data.family.link, exposure), rows.w * rows.y]
    for model in models:
        by_row.append(rows.w * np.where(rows.w > 0, model.family.expected(rows, model.eta(data.x, rows.offset)), 0))
    return tuple(term.totals(part, by_row) for term, part in zip(terms, data.x.parts, strict=True))
