"""Checked data, ready for any fitter."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from lqa._core.messages import check_flag
from lqa._core.types import Floats, Ints, Matrix
from lqa._data.arrays import NamedMatrix, as_matrix, as_vector, as_weights, check_finite, table_columns
from lqa._data.response import as_response, check_two_classes
from lqa._data.tables import Table, is_table
from lqa._families.family import Family

INTERCEPT = "(Intercept)"


@dataclass(frozen=True)
class Observations:
    """All that is known of each row, apart from its predictors."""

    y: Floats
    weights: Floats | None = None  # None stands for ones
    offset: Floats | None = None

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: Any) -> "Observations":
        weights, offset = (None if part is None else part[rows] for part in (self.weights, self.offset))
        return Observations(self.y[rows], weights, offset)

    @cached_property
    def w(self) -> Floats:
        return np.ones(len(self.y)) if self.weights is None else self.weights

    @cached_property
    def counted(self) -> Ints | None:
        """The rows with non-zero weight, or None if that is all of them."""
        return None if self.weights is None or self.weights.all() else np.flatnonzero(self.weights)

    @property
    def n_counted(self) -> int:
        return len(self.y if self.counted is None else self.counted)

    def counted_only(self, values: Floats) -> tuple["Observations", Floats]:
        """These rows and per-row values, less the rows of zero weight."""
        return (self, values) if self.counted is None else (self[self.counted], values[..., self.counted])

    def shifted(self, eta: Floats) -> Floats:
        return eta if self.offset is None else eta + self.offset

    def weighted(self, values: Floats) -> Floats:
        return values if self.weights is None else values * self.weights

    def deviance(self, family: Family, mu: Floats) -> Any:
        rows, mu = self.counted_only(mu)
        with np.errstate(all="ignore"):
            return family._deviance(rows.y, mu, rows.weights)


def observations(
    n_rows: int,
    family: Family,
    y: Any,
    weights: Any,
    offset: Any,
    name: str = "y",
    levels: tuple[str, ...] | None = None,
) -> tuple[Observations, tuple[str, ...] | None]:
    """The checked response, weights and offset, and the levels of a two-level response."""
    if n_rows == 0:
        raise ValueError("The data have no rows. Check how they were read or filtered.")
    response = as_response(y, family, n_rows, name, levels)
    if weights is not None:
        weights = as_weights(weights, n_rows)
    if response.trials is not None:
        weights = as_weights(response.trials * (1 if weights is None else weights), n_rows)
    if weights is not None and (weights == 1).all():
        weights = None
    if offset is not None:
        offset = as_vector(offset, "offset", n_rows)
    return Observations(response.y, weights, offset), response.levels


class Encoder(Protocol):
    """How a formula turns a new frame into the training columns."""

    @property
    def has_offset(self) -> bool: ...

    def encode(self, table: Table) -> tuple[Floats, Floats | None]:
        """The slope columns and the formula's offset."""

    def response(self, table: Table) -> Any:
        """The left-hand side, unchecked."""


@lru_cache(maxsize=16)
def plain_names(count: int) -> tuple[str, ...]:
    return tuple(f"x{column + 1}" for column in range(count))


@lru_cache(maxsize=16)
def _label_index(names: tuple[str, ...], intercept: bool) -> pd.Index:
    # Making an index of text takes a tenth of a small fit, and a bootstrap makes the same one each time.
    return pd.Index(Layout(names, intercept).labels)


@dataclass(frozen=True)
class Layout:
    """What the columns are, and how new data become the same columns."""

    names: tuple[str, ...]  # of the slopes
    intercept: bool
    named: bool = False  # whether the names came from the caller
    encoder: Encoder | None = None
    terms: tuple[int, ...] | None = None  # the formula term of each slope
    response_levels: tuple[str, ...] | None = None
    needs_offset: bool = False  # an offset was given as an argument
    offset_column: str | None = None  # and this is the column it named

    @property
    def labels(self) -> list[str]:
        return [INTERCEPT] * self.intercept + list(self.names)

    @property
    def index(self) -> pd.Index:
        return _label_index(self.names, self.intercept).view()

    def new_rows(
        self, new_x: Any, offset: Any, argument: str, offset_argument: str = "offset"
    ) -> tuple[Matrix, Floats | None]:
        """The slope columns and the whole offset for new data. Missing values stay NaN."""
        formula_offset = None
        if isinstance(new_x, pd.Series) and self.named and set(self.names) & set(new_x.index):
            new_x = new_x.to_frame().T.infer_objects()
        table = Table(new_x, argument) if is_table(new_x) else None
        if table is not None and self.encoder is not None:
            x, formula_offset = self.encoder.encode(table)
        elif table is not None and (self.named or all(name in table for name in self.names)):
            x = table_columns(table, self.names)
        else:
            x = self._bare_columns(new_x, argument)
            if offset is None and self.encoder is not None and self.encoder.has_offset:
                raise ValueError("The formula has an offset(). Pass a data frame, or give offset= for new rows.")
        stored = x if isinstance(x, np.ndarray) else x.data
        if np.isinf(stored).any():
            check_finite(np.where(np.isnan(x), 0, x) if x is stored else x, argument, self.names)
        offset = new_offset(offset, table, x.shape[0], self.needs_offset, self.offset_column, offset_argument)
        return x, add_offsets(offset, formula_offset)

    def _bare_columns(self, new_x: Any, argument: str) -> Matrix:
        x, count = as_matrix(new_x, argument).values, len(self.names)
        if np.ndim(new_x) == 1 and (count > 1 or (self.intercept and len(x) == 2 and x[0, 0] == 1)):
            x = x.T
        if x.shape[1] == count + 1 and self.intercept and _starts_with_ones(x):
            x = x[:, 1:]
        if x.shape[1] != count:
            raise ValueError(
                f"{argument} has {x.shape[1]} columns, but the fit has {count}. Give the training "
                "columns, with or without a first column of ones."
            )
        return x


def new_offset(
    offset: Any, table: Table | None, n_rows: int, needed: bool, column: str | None, argument: str
) -> Floats | None:
    """The offset argument for new rows: values, a column name, or the column used in training."""
    if offset is None and table is not None and column is not None and column in table:
        offset = column
    if isinstance(offset, str):
        if table is None or offset not in table:
            raise ValueError(f"{argument} names the column {offset!r}, which the new data lack.")
        offset = table[offset]
    if offset is None:
        if needed:
            raise ValueError(f"The model was fitted with an offset. Give {argument}= for the new rows (0 for none).")
        return None
    return as_vector(np.full(n_rows, offset) if np.ndim(offset) == 0 else offset, argument, n_rows, finite=False)


def add_offsets(first: Floats | None, second: Floats | None) -> Floats | None:
    return second if first is None else first if second is None else first + second


class Dropped(NamedTuple):
    """The rows left out for missing values, and the variables that had them."""

    rows: int = 0
    variables: tuple[str, ...] = ()


@dataclass(frozen=True)
class Dataset:
    """Slope columns with their rows. `x` may be the caller's memory: never write to it."""

    x: Matrix
    rows: Observations
    family: Family
    layout: Layout
    index: pd.Index | None = None
    dropped: Dropped = Dropped()

    def __getitem__(self, rows: Ints) -> "Dataset":
        return replace(self, x=self.x[rows], rows=self.rows[rows], index=None)

    @property
    def is_sparse(self) -> bool:
        return not isinstance(self.x, np.ndarray)

    def counted_only(self) -> "Dataset":
        return self if self.rows.counted is None else self[self.rows.counted]


def _starts_with_ones(x: Matrix) -> bool:
    if 0 in x.shape or x[0, 0] != 1:
        return False
    first = x[:, 0] if isinstance(x, np.ndarray) else x[:, [0]].toarray()
    return bool((first == 1).all())


def matrix_dataset(x: Any, y: Any, family: Family, intercept: bool, weights: Any, offset: Any) -> Dataset:
    """Check a matrix and its rows. A first column of ones is the intercept."""
    intercept = check_flag("intercept", intercept)
    values, names, index = as_matrix(x, "x")
    if intercept and _starts_with_ones(values):
        values, names = values[:, 1:], names and names[1:]
    if index is None and isinstance(y, pd.Series):
        index = y.index
    slopes = tuple(names or plain_names(values.shape[1]))
    layout = Layout(slopes, intercept, named=bool(names), needs_offset=offset is not None)
    return checked_dataset(NamedMatrix(values, None, index), y, family, layout, weights, offset)


def checked_dataset(
    x: NamedMatrix, y: Any, family: Family, layout: Layout, weights: Any, offset: Any, name: str = "y"
) -> Dataset:
    """The checks that matrices and formulas share."""
    rows, levels = observations(x.values.shape[0], family, y, weights, offset, name)
    check_two_classes(rows.y if rows.counted is None else rows.y[rows.counted], family, name)
    check_finite(x.values, "x", layout.names)
    if not layout.names and not layout.intercept:
        raise ValueError("The model has no columns and no intercept. Add a predictor.")
    if levels is not None:
        layout = replace(layout, response_levels=levels)
    return Dataset(x.values, rows, family, layout, x.row_labels)
