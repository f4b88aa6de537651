"""Each level's rows, exposure, and observed and fitted response, summed over the parts of the rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lqa._cluster.dataset import DistributedDataset
from lqa._core import linalg
from lqa._core.coded import CodedMatrix, Part
from lqa._core.matrices import part_of
from lqa._core.messages import DataWarning, muted, warn
from lqa._core.types import Bools, Floats, Ints
from lqa._data.arrays import as_vector
from lqa._data.columns import is_missing
from lqa._data.dataset import Dataset, other_rows
from lqa._data.exposure import exposure_of
from lqa._data.given import Given
from lqa._data.kept import KeptColumn, check_exposure_column, numeric_columns
from lqa._data.layout import named_column
from lqa._data.response import check_outcomes
from lqa._data.tables import warn_of_other_order
from lqa._formula.encoder import FormulaEncoder
from lqa._formula.functions.values import plain
from lqa._model.model import Model
from lqa._model.neighbours import Widening
from lqa._model.terms import NumberTerm, Term, TermMoments
from lqa._solver.constants import MAX_EXPONENT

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
    totals: Floats  # the `TOTALS`, and the variance of the observed at dispersion 1; x its levels
    bands: Floats  # the same, and the exposure times the number; x the term's `bands`
    unlisted: Floats  # the `TOTALS` of the rows that are in none of its levels
    importance: float  # the exposure times the distance of the effect from its mean
    extent: Extent  # of a plain number


class RowTotals(NamedTuple):
    """What some rows say of each term of one model."""

    terms: tuple[TermSums, ...]
    moments: Sequence[TermMoments]


def _moments(model: Model, mean: Floats, spread: Floats, total_weight: float) -> list[TermMoments]:
    return [TermMoments(mean[span], spread[span] / np.sqrt(total_weight)) for span in model.parameters.term_columns]


def training_totals(
    models: Sequence[Model],
    data: Dataset,
    mean: Floats,
    spread: Floats,
    exposure: Any,
    origin: Origin,
    widening: Widening | None,
) -> list[RowTotals]:
    """The totals of each model, from one pass. `mean` and `spread` are those of the data's columns."""
    if widening is not None:
        mean, spread = widening.by_column(mean), widening.by_column(spread)
    moments = _moments(models[0], mean, spread, data.rows.total_weight)

    def of_part(part: Dataset, exposure: Any = None) -> tuple[tuple[TermSums, ...], ...]:
        return _sums(models, moments, {}, replace(part, x=widening.matrix(part.x)) if widening else part, exposure)

    if exposure is None:
        sums = data.reduce(of_part)
    elif not isinstance(data, DistributedDataset):
        sums = of_part(data, origin.on_fitted_rows(exposure))
    else:
        if not isinstance(exposure, str):
            data.need_rows("An array as exposure", "Give the name of a column of the frame.")
        sums = data.sum_with_column(exposure, of_part)
    return [RowTotals(terms, moments) for terms in sums]


def rows_to_total(model: Model, new: Any, y: Any, weights: Any, offset: Any, unseen: str) -> tuple[Dataset, Given]:
    """The checked rows of `data=`, with a part for each term; and their places among those given."""
    names = "data", "y", "offset", "weights"
    data, given = other_rows(model.layout, model.family, new, y, weights, offset, names, True, unseen)
    rows, family = data.rows, model.family
    if n_dropped := given.count - len(rows):
        warn(
            f"{n_dropped} of the {given.count} rows of data are left out, since they have no response or no "
            "prediction. Fill in their missing values or recode their new levels, or drop them first.",
            DataWarning,
        )
    if family.response_kind == "survival":
        check_outcomes(rows, family, "The response in data")
    with np.errstate(all="ignore"):
        expected = family.expected(rows, eta := model.eta(data.x, rows.offset))
        # Without an intercept only differences count, and one vast risk leaves the other rows none.
        is_vast = not family.has_intercept and eta - np.median(eta) > MAX_EXPONENT
        is_beyond = (is_vast | ~np.isfinite(expected * family.variance(expected))) & (rows.w > 0)
    if is_beyond.any():
        raise ValueError(
            f"The prediction overflows in {is_beyond.sum()} rows of data, first in row "
            f"{given.as_given(is_beyond.argmax())}. Look there for a sentinel, or a number in another unit."
        )
    return replace(data, x=_by_term(model, data.x)), given


def new_totals(model: Model, data: Dataset, given: Given, exposure: Any) -> RowTotals:
    if exposure is not None:
        exposure = as_vector(named_column(exposure, given.table, "exposure"), "exposure", given.count, finite=False)
        exposure = exposure[given.kept]
    total_weight, mean, squares = data.of_positive_weight().moments()
    moments = _moments(model, mean, np.sqrt(squares), total_weight)
    return RowTotals(_sums([model], moments, _unpriced_missing(model, given), data, exposure)[0], moments)


def _by_term(model: Model, x: Any) -> CodedMatrix:
    if isinstance(model.layout.encoder, FormulaEncoder):
        if not isinstance(x, CodedMatrix) or len(x.parts) != len(model.terms):
            raise ValueError("data must be a data frame with the formula's columns, and not a model matrix.")
        return x
    parts = []
    for term, span in zip(model.terms, model.parameters.term_columns, strict=True):
        parts.append(part_of(x[:, span], as_codes=not isinstance(term, NumberTerm)))
        if not isinstance(term, NumberTerm) and parts[-1].codes is None:
            raise ValueError(f"The columns of {term.name!r} must be indicators of its levels, as in training.")
    return CodedMatrix(tuple(parts), x.shape[0])


def _unpriced_missing(model: Model, given: Given) -> dict[int, Bools]:
    """Each term's rows with a missing value where training had none. The matrix shows them as the reference."""
    encoder = model.layout.encoder
    labels = {k: term.sides[0].coding.label for k, term in enumerate(model.terms) if term.has_unlisted_missing}
    if not labels or not isinstance(encoder, FormulaEncoder) or given.table is None:
        return {}
    with muted():
        variables = encoder.recipe.evaluate(given.table)[0]
    return {k: is_missing(plain(variables[label]))[given.kept] for k, label in labels.items()}


def _sums(
    models: Sequence[Model],
    moments: Sequence[TermMoments],
    unlisted: Mapping[int, Bools],
    data: Dataset,
    exposure: Any = None,
) -> tuple[tuple[TermSums, ...], ...]:
    """Each model's sums by term. `unlisted` has the rows in no level that no part shows."""
    rows, family, found = data.rows, models[0].family, []
    exposure = exposure_of(rows, family.link, exposure)
    for model in models:
        expected = np.where(rows.w > 0, family.expected(rows, model.eta(data.x, rows.offset)), 0)
        by_row = [
            1.0 * (rows.w > 0),
            exposure,
            *(rows.w * each for each in (rows.y, expected, family.variance(expected))),
        ]
        terms = tuple(
            _term_sums(term, coefficients, data.x.parts[k], moments[k], by_row, unlisted.get(k))
            for k, (term, coefficients) in enumerate(model.by_term())
        )
        found.append(terms)
    return tuple(found)


def _term_sums(
    term: Term, coefficients: Floats, part: Part, moments: TermMoments, by_row: list[Floats], is_unlisted: Bools | None
) -> TermSums:
    """`by_row` are the `TOTALS` and the variances."""
    importance, unlisted = 0.0, np.zeros(len(TOTALS))
    if coefficients.any():
        importance = linalg.dot(by_row[1], np.abs(part.times(coefficients) - moments.mean @ coefficients))
    masks = [mask for mask in (is_unlisted, term.is_unlisted(part)) if mask is not None and mask.any()]
    if masks:
        is_listed = ~np.any(masks, axis=0)
        unlisted = np.array([values[~is_listed].sum() for values in by_row[:-1]])
        part, by_row = part.take(is_listed), [values[is_listed] for values in by_row]
    totals = np.vstack((term.totals(part, by_row[:-1]), term.totals(part, by_row[-1:], power=2)))
    bands = term.bands(part, moments)
    if bands is None:
        return TermSums(totals, np.zeros((len(by_row) + 1, 0)), unlisted, importance, Extent())
    sums = np.array([np.bincount(bands.of_row, values, bands.width) for values in (*by_row, by_row[1] * bands.numbers)])
    numbers = np.broadcast_to(bands.numbers, len(by_row[0]))[(by_row[0] > 0) & (bands.of_row < bands.width - 1)]
    extent = Extent(numbers.min(initial=np.inf), numbers.max(initial=-np.inf))
    return TermSums(totals, sums, unlisted, importance, extent)
