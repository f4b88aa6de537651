"""What a model's columns are, and how new data become the same columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
import pandas as pd

from lqa._core.cached import cached_property
from lqa._core.messages import DataWarning, choose, warn
from lqa._core.types import Floats, Ints, Matrix
from lqa._data.arrays import as_matrix, as_vector, check_finite, table_columns
from lqa._data.from_formulaic import right_side
from lqa._data.model_matrices import check_built_alike, classes_of
from lqa._data.parameters import Parameters, TermColumns
from lqa._data.tables import Table, is_table, native_column, warn_of_other_order

INTERCEPT = "(Intercept)"
# The strata of new rows: those of training, whose baselines they take; those that they have; or none.
Strata = Literal["training", "new", None]


class NewRows(NamedTuple):
    """Missing values stay NaN."""

    x: Matrix
    offset: Floats | None = None
    strata: Ints | None = None
    row_labels: pd.Index | None = None


class Encoder(Protocol):
    """How a formula turns a new frame into the training columns."""

    @property
    def formula(self) -> str: ...

    @property
    def has_offset(self) -> bool: ...

    @property
    def strata(self) -> tuple[str, ...]:
        """The levels of a Cox model's strata, if it has any."""

    @property
    def columns(self) -> Sequence[str]:
        """The columns of the data that the right-hand side reads."""

    @property
    def spec(self) -> Any:
        """formulaic's ModelSpec, if that made the columns; else None."""

    def formula_object(self) -> Any:
        """A new Formula of formulaic's, with the model's terms."""

    def is_encoded(self, table: Table) -> bool:
        """Whether the table is a model matrix already."""

    def encode(self, table: Table, unseen: str | None, strata: Strata) -> NewRows:
        """The slope columns and the formula's offset."""

    def response(self, table: Table) -> Any:
        """The left-hand side, unchecked; None if it has none."""


@lru_cache(maxsize=16)
def plain_names(count: int) -> tuple[str, ...]:
    return tuple(f"x{column + 1}" for column in range(count))


@dataclass(frozen=True)
class Layout:
    names: tuple[str, ...]  # of the slopes
    intercept: bool
    named: bool = False  # whether the names came from the caller
    encoder: Encoder | None = None
    terms: Sequence[TermColumns] | None = None
    response_levels: tuple[str, ...] | None = None
    needs_offset: bool = False  # an offset was given as an argument
    offset_column: str | None = None  # and this is the column it named
    weighted_by: str | bool = False  # the column of the weights, or whether any were given
    intercept_label: str = INTERCEPT
    response_values: tuple[Any, ...] | None = None  # what `response_levels` stand for, if they are not text
    has_predictor_per_class: bool = False

    @cached_property
    def parameters(self) -> Parameters:
        classes = self.response_levels if self.has_predictor_per_class else None
        return Parameters((self.intercept_label,) if self.intercept else (), self.names, self.terms, classes or ())

    @property
    def n_strata(self) -> int:
        return len(self.encoder.strata if self.encoder else ()) or 1

    def of_formula(self, weights: Any, offset: Any) -> "Layout":
        """The layout with what new rows must know of these arguments, which may name columns."""
        column = offset if isinstance(offset, str) else None
        weighted_by = weights if isinstance(weights, str) else weights is not None
        return replace(self, named=True, needs_offset=offset is not None, offset_column=column, weighted_by=weighted_by)

    def table_of(self, new: Any, argument: str) -> Table | None:
        """`new` as named columns, if it has names. A Series is one row, or one named column."""
        new = native_column(right_side(new))
        if not isinstance(new, pd.Series):
            return Table(new, argument) if is_table(new) else None
        needed = self.names if self.encoder is None else self.encoder.columns
        is_row = _has_labels(new) and not set(map(str, new.index)).isdisjoint(needed)
        if is_row and str(new.name) not in needed:
            return Table(new.to_frame().T.infer_objects() if new.index.has_duplicates else new.to_dict(), argument)
        if not self.named:
            return None
        if new.name is None and len(needed) == 1:
            return Table(new.to_frame(needed[0]), argument)
        if isinstance(new.name, str):
            return Table(new.to_frame(), argument)
        return Table(new.to_dict(), argument) if _has_labels(new) else None

    def new_rows(
        self,
        new: Any,
        offset: Any,
        argument: str,
        offset_argument: str = "offset",
        unseen: str | None = None,
        strata: Strata = None,
    ) -> NewRows:
        """The slope columns and the whole offset for new data. `unseen` is None in a call that has no such choice."""
        if unseen is not None:
            check_unseen(unseen)
        new = right_side(new)
        check_built_alike(new, self.encoder and self.encoder.spec)
        table = self.table_of(new, argument)
        if table is not None and self.encoder is not None:
            rows = self.encoder.encode(table, unseen, strata)
        elif table is not None and (self.named or all(name in table for name in self.names)):
            rows = NewRows(table_columns(table, self.names))
        else:
            rows = NewRows(self._bare_columns(new, argument))
            if offset is None and self.encoder is not None and self.encoder.has_offset:
                raise ValueError("The formula has an offset(). Pass a data frame, or give offset= for new rows.")
            if strata and self.encoder is not None and self.encoder.strata:
                raise ValueError(f"The formula has strata(). Pass {argument} as a data frame.")
        check_finite(rows.x, argument, self.names, allow_nan=True)
        offset = self.new_offset(offset, table, rows.x.shape[0], offset_argument)
        if rows.offset is not None and offset is not None and offset.any() and not self.needs_offset:
            warn(
                f"{offset_argument} is added to the offset() in the formula, which the new rows have given already. "
                f"Leave {offset_argument} out, and put any change into the columns that offset() reads.",
                DataWarning,
            )
        return rows._replace(offset=add_offsets(offset, rows.offset), row_labels=None if table is None else table.index)

    def _bare_columns(self, new: Any, argument: str) -> Matrix:
        x, count = as_matrix(new, argument).values, len(self.names)
        if np.ndim(new) == 1 and (count > 1 or (self.intercept and x.shape[0] == 2 and x[0, 0] == 1)):
            x = x.T if isinstance(x, np.ndarray) else x.T.tocsc()
        if x.shape[1] == count + 1 and self.intercept:
            if starts_with_ones(x):
                return x[:, 1:]
            raise ValueError(
                f"{argument} has {count + 1} columns, and the first is not all 1, but the fit has {count} slopes. "
                "A first column is multiplied by the intercept, as in R, so it must hold 1 and not the fitted "
                "intercept. Put 1 there, or leave it out."
            )
        if x.shape[1] != count:
            raise ValueError(
                f"{argument} has {x.shape[1]} columns, but the fit has {count}. Give the training "
                "columns, with or without a first column of ones."
            )
        return x

    def new_response(self, y: Any, table: Table | None = None, refusal: str = "") -> Any:
        """`y`, or else the formula's response in the table, or None. `refusal` says what to do if that fails."""
        if y is None and self.encoder is not None and table is not None:
            try:
                return self.encoder.response(table)
            except ValueError as error:
                raise ValueError(f"{refusal} {error}") from None
        # If the fit has classes, formulaic's dummies are those, and not successes and failures.
        classes = classes_of(y) if self.response_levels else None
        return y if classes is None else classes

    def new_weights(self, weights: Any, table: Table | None, argument: str) -> Any:
        """The weights argument for new rows: values, a column name, or the column used in training."""
        if weights is None and isinstance(self.weighted_by, str) and table is not None and self.weighted_by in table:
            weights = self.weighted_by
        elif weights is None and self.weighted_by:
            warn(
                f"The fit had weights, and the new rows have none. Pass {argument}=, if only as ones. If they were "
                "exposure, the response must be per unit of it.",
                DataWarning,
            )
        return named_column(weights, table, argument)

    def new_offset(self, offset: Any, table: Table | None, n_rows: int, argument: str) -> Floats | None:
        """The offset argument for new rows: values, a column name, or the column used in training."""
        if offset is None and table is not None and self.offset_column is not None and self.offset_column in table:
            offset = self.offset_column
        offset = named_column(offset, table, argument)
        if offset is None:
            if self.needs_offset:
                raise ValueError(
                    f"The model was fitted with an offset. Give {argument}= for the new rows (0 for none)."
                )
            return None
        return as_vector(np.full(n_rows, offset) if np.ndim(offset) == 0 else offset, argument, n_rows, finite=False)


def check_unseen(unseen: Any) -> None:
    choose("unseen", unseen, ("error", "reference", "nan"))


def _has_labels(series: pd.Series) -> bool:
    """Integers in ascending order are only the numbers of rows."""
    return not (series.index.dtype.kind in "iu" and series.index.is_monotonic_increasing)


def named_column(values: Any, table: Table | None, argument: str) -> Any:
    """An argument that is given as values or as the name of a column."""
    if not isinstance(values, str):
        warn_of_other_order(table and table.index, **{argument: values})
        return values
    if table is None or values not in table:
        hint = "Pass a data frame that has it." if table is None else table.hint_for(values)
        raise ValueError(f"{argument}={values!r} is not a column of the data. {hint}")
    return table[values]


def add_offsets(first: Floats | None, second: Floats | None) -> Floats | None:
    return second if first is None else first if second is None else first + second


def starts_with_ones(x: Matrix) -> bool:
    if 0 in x.shape or x[0, 0] != 1:
        return False
    first = x[:, 0] if isinstance(x, np.ndarray) else x[:, [0]].toarray()
    return bool((first == 1).all())
