"""Each level's rows, exposure, and observed and fitted response, summed over the parts of the rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lqa._cluster.dataset import DistributedDataset
from lqa._core import linalg
from lqa._core.coded import Part
from lqa._core.types import Floats, Ints
from lqa._data.arrays import as_vector
from lqa._data.dataset import Dataset
from lqa._data.exposure import exposure_of
from lqa._data.given import Given
from lqa._data.kept import KeptColumn, check_exposure_column, numeric_columns
from lqa._data.tables import warn_of_other_order
from lqa._families import noise
from lqa._models.model import LinearModel
from lqa.smurf._portfolio import Portfolio
from lqa.smurf._terms.base import Term, TermMoments

TOTALS = ("rows", "exposure", "observed", "fitted")


class Origin(NamedTuple):
    """Where a fit's rows stand in the data as given, and the columns of those data that could be an exposure."""

    count: int  # type: ignore[assignment]
    rows: Ints | None
    columns: dict[str, KeptColumn]
    row_labels: pd.Index | None

    @classmethod
    def of(cls, given: Given, training: Any) -> "Origin":
        rows = given.kept if training is None else given.as_given(training)
        if given.table is None:
            return cls(given.count, rows, {}, given.row_labels)
        return cls(given.count, rows, numeric_columns(given.table, given.count), given.table.index)

    def on_fitted_rows(self, exposure: Any) -> Floats:
        if isinstance(exposure, str):
            check_exposure_column(exposure, self.columns)
            values = self.columns[exposure].read(exposure)
        else:
            warn_of_other_order(self.row_labels, exposure=exposure)
            values = as_vector(exposure, "exposure", finite=False)
        return values[self.rows] if self.rows is not None and len(values) == self.count else values


@dataclass(frozen=True)
class Extent:
    """The least and the largest of some numbers. Adding two gives that of all their numbers."""

    low: float = np.inf
    high: float = -np.inf

    def __add__(self, other: "Extent") -> "Extent":
        return Extent(min(self.low, other.low), max(self.high, other.high))


class TermSums(NamedTuple):
    totals: Floats  # the `TOTALS` x its levels or numeric columns
    variances: Floats  # of the observed totals, at dispersion 1
    bands: Floats  # the `TOTALS`, the variance, and the exposure times the number; x the term's `bands`
    importance: float  # the exposure times the distance of the effect from its mean
    extent: Extent  # of a plain number


class Sums(NamedTuple):
    terms: tuple[TermSums, ...]
    scatter: Floats  # see `noise.scatter`


def moments_of(portfolio: Portfolio) -> list[TermMoments]:
    scaling = portfolio.problem.scaling
    deviations = scaling.spread / np.sqrt(portfolio.rows.total_weight)
    spans = portfolio.parameters.term_columns
    return [TermMoments(scaling.centre[span], deviations[span]) for span in spans]


def level_sums(portfolio: Portfolio, models: list[LinearModel], exposure: Any, origin: Origin) -> tuple[Sums, ...]:
    """For each model."""
    of_part = partial(_sums, portfolio.terms, moments_of(portfolio), models)
    return _summed(portfolio.data, of_part, exposure, origin)


def _summed(data: Dataset, of_part: Callable[..., Any], exposure: Any, origin: Origin) -> tuple[Sums, ...]:
    if exposure is None:
        return data.reduce(of_part)
    if not isinstance(data, DistributedDataset):
        return of_part(data, origin.on_fitted_rows(exposure))
    if not isinstance(exposure, str):
        data.need_rows("An array as exposure", "Give the name of a column of the frame.")
    return data.sum_with_column(exposure, of_part)


def _sums(
    terms: Sequence[Term], moments: Sequence[TermMoments], models: list[LinearModel], data: Dataset, given: Any = None
) -> tuple[Sums, ...]:
    rows, exposure = data.rows, exposure_of(data.rows, data.family.link, given)
    expected = [np.where(rows.w > 0, own.family.expected(rows, own.eta(data.x, rows.offset)), 0) for own in models]
    shared, fitted = [1.0 * (rows.w > 0), exposure, rows.w * rows.y], [rows.w * own for own in expected]
    variances = [rows.w * data.family.variance(own) for own in expected]
    by_model: list[list[TermSums]] = [[] for _ in models]
    for term, part, span, own in zip(terms, data.x.parts, data.x.spans, moments, strict=True):
        totals = term.totals(part, [*shared, *fitted])
        bands, extent = _band_sums(term, part, own, [*shared, *fitted, *variances])
        for k, (model, variance) in enumerate(zip(models, term.variances(part, variances), strict=True)):
            b = model.coefficients[model.parameters.slopes][span]
            importance = linalg.dot(exposure, np.abs(part.times(b) - own.mean @ b)) if b.any() else 0.0
            lines = [0, 1, 2, 3 + k]
            by_model[k].append(
                TermSums(totals[lines], variance, bands[[*lines, 3 + len(models) + k, -1]], importance, extent)
            )
    scatters = (noise.scatter(data.family, rows, own) for own in expected)
    return tuple(Sums(tuple(own), scatter) for own, scatter in zip(by_model, scatters, strict=True))


def _band_sums(term: Term, part: Part, moments: TermMoments, by_row: list[Floats]) -> tuple[Floats, Extent]:
    """Of each of `by_row`, which start with the rows and the exposure, and of the exposure times the number."""
    bands = term.bands(part, moments)
    if bands is None:
        return np.zeros((len(by_row) + 1, 0)), Extent()
    sums = np.array([np.bincount(bands.of_row, own, bands.width) for own in (*by_row, by_row[1] * bands.numbers)])
    numbers = np.broadcast_to(bands.numbers, len(by_row[0]))[by_row[0] > 0]
    return sums, Extent(numbers.min(initial=np.inf), numbers.max(initial=-np.inf))
