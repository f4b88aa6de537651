"""New rows through a ModelSpec."""

import contextlib
import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lqa._core.messages import DataWarning, listing, warn
from lqa._core.types import Bools, Matrix
from lqa._data.arrays import table_columns
from lqa._data.layout import NewRows, Strata
from lqa._data.model_matrices import categories_of
from lqa._data.survival import Surv
from lqa._data.tables import Table
from lqa._formula.objects.matrix import built, with_categories, without_column
from lqa._formula.objects.names import Columns, Reads, columns_on_rows, factors_of, is_expression, kind_of, names_in
from lqa._formula.objects.variables import across_rows, evaluate, variable_of


def rows_of(table: Table, columns: Sequence[str]) -> int:
    """The number of rows. For a dict, the first column that is read decides."""
    if table.n_rows is not None:
        return table.n_rows
    return next((len(table[name]) for name in (*columns, *table.names) if name in table), 0)


def response_of(spec: Any, columns: Columns, constants: Mapping[str, Any]) -> Any:
    """The response without dummies, which would lose which class is the success. Two terms are binomial counts."""
    factors = factors_of(spec)
    values = [_in_its_order(evaluate(factor, spec, columns, constants), spec, factor.expr) for factor in factors]
    if len(values) != len(spec.formula) or (len(values) > 1 and any(isinstance(value, Surv) for value in values)):
        raise ValueError(f"The response {spec.formula} must be one expression, or successes + failures.")
    return values[0] if len(values) == 1 else np.column_stack(values)


def _in_its_order(value: Any, spec: Any, label: str) -> Any:
    """Classes in the order that the spec has learnt, or that C() gives them; anything else as it is."""
    raw, categories = getattr(value, "__wrapped__", value), categories_of(spec, label)
    encoder = getattr(getattr(value, "__formulaic_metadata__", None), "encoder", None)
    if categories is None and encoder is None:
        return raw
    found, state = pd.Series(raw).dropna().drop_duplicates(), dict[str, Any]()
    if categories is None and encoder is not None:
        encoder(found, False, [], state, spec.update(output="sparse"))
    return pd.Categorical(raw, list(dict.fromkeys([*(categories or state.get("categories", ())), *found])))


@dataclass(frozen=True)
class SpecEncoder:
    """An `Encoder`. It holds Python code, which is why its model is neither saved nor written as SQL."""

    formula: str
    spec: Any
    reads: Reads
    left_out: int | None  # the column that is no slope
    left_side: tuple[Any, Reads] | None = None
    across_rows: Sequence[str] | None = None  # None if training had no data to try
    is_of_matrix: bool = False  # the fit was given a ModelMatrix as its x
    edited: tuple[str, ...] = ()  # the columns of that matrix which the spec had not made so

    has_offset = False
    strata = ()

    @property
    def columns(self) -> Sequence[str]:
        return self.reads.columns

    @property
    def slopes(self) -> tuple[str, ...]:
        return tuple(name for k, name in enumerate(self.spec.column_names) if k != self.left_out)

    def formula_object(self) -> Any:
        from formulaic import Formula

        right = self.spec.formula
        return copy.deepcopy(right if self.left_side is None else Formula(lhs=self.left_side[0].formula, rhs=right))

    def is_encoded(self, table: Table) -> bool:
        has_slopes = all(name in table for name in self.slopes)
        has_intercept = self.left_out is not None and self.spec.column_names[self.left_out] in table
        return has_slopes and (has_intercept or not all(name in table for name in self.columns))

    def encode(self, table: Table, unseen: str | None, strata: Strata) -> NewRows:
        if self.is_encoded(table):
            return NewRows(table_columns(table, self.slopes))
        if self.edited:
            warn(
                f"The fit's model matrix had other values in {listing(self.edited)} than its formula gives for your "
                "frame, as after an edit. Predictions are wrong unless the new rows have that change too. Put it into "
                "the formula, or into a frame that you keep, and fit again; or pass a matrix with the same edit.",
                DataWarning,
            )
        n_rows, columns = self._columns_in(table)
        factors = factors_of(self.spec) if n_rows else []
        variables = [variable_of(factor, self.spec, columns, self.reads.constants, n_rows) for factor in factors]
        self._warn_of_other_rows(table)
        self._warn_of_hashed_floats(columns)
        variables = [with_categories(variable, self.spec, unseen) for variable in variables]
        is_missing = np.any([np.zeros(n_rows, dtype=bool), *(variable.missing for variable in variables)], axis=0)
        kept = np.flatnonzero(~is_missing)
        x = np.empty((0, len(self.spec.column_names)))
        if len(kept):
            complete = [variable[kept] for variable in variables] if is_missing.any() else variables
            x = built(self.spec, complete, len(kept))[0]
        return NewRows(_padded(without_column(x, self.left_out), is_missing))

    def _columns_in(self, table: Table) -> tuple[int, Columns]:
        n_rows = rows_of(table, self.columns)
        return n_rows, self.reads.columns_in(table, {}, n_rows)

    def labels_across_rows(self, table: Table) -> Sequence[str]:
        """The labels of the variables that depend on other rows. If training could not tell, these rows are tried."""
        if self.across_rows is not None or self.is_encoded(table):
            return self.across_rows or ()
        n_rows, columns = self._columns_in(table)
        if n_rows == 1:
            # A single row is tried beside two made-up ones, whose numbers are larger and smaller.
            n_rows = 3
            columns = columns_on_rows(columns, np.zeros(n_rows, dtype=int))
            columns |= {name: column + [0, 1, -1] for name, column in columns.items() if kind_of(column) in ("i", "f")}
        variables = []
        for factor in filter(is_expression, factors_of(self.spec) if n_rows else ()):
            with contextlib.suppress(ValueError):  # a made-up row may lie beyond a spline's knots
                variables.append(variable_of(factor, self.spec, columns, self.reads.constants, n_rows))
        return across_rows(variables, self.spec, columns, self.reads.constants)

    def _warn_of_other_rows(self, table: Table) -> None:
        if labels := self.labels_across_rows(table):
            warn(
                f"{listing(labels)} in the Formula depends on the other rows, so it is computed afresh from the new "
                "ones, and the predictions change with them. Use a transform that keeps its state, such as center(), "
                "or make the column first.",
                DataWarning,
            )

    def _warn_of_hashed_floats(self, columns: Columns) -> None:
        hashed = {name for names in map(names_in, factors_of(self.spec)) if names.get("hashed") for name in names}
        for name in sorted(hashed & columns.keys()):
            may_have_changed = kind_of(columns[name]) == "f" and self.reads.kinds.get(name) != "f"
            if may_have_changed and not (columns[name] % 1 > 0).any():
                warn(
                    f"formulaic's hashed() tells 2.0 from 2, and {name!r} holds floats here, perhaps for a missing "
                    "value. Unless it did in training too, its rows fall into other buckets. Make it text.",
                    DataWarning,
                )

    def response(self, table: Table) -> Any:
        if self.left_side is None:
            return None
        spec, reads = self.left_side
        if self.is_encoded(table) and not all(name in table for name in reads.columns):
            return None
        return response_of(spec, reads.columns_in(table, {}, rows_of(table, reads.columns)), reads.constants)


def _padded(x: Matrix, is_missing: Bools) -> Matrix:
    """The matrix with rows of NaN put in."""
    if not is_missing.any():
        return x
    nan_row = np.full((1, x.shape[1]), np.nan)
    rows = np.where(is_missing, x.shape[0], np.cumsum(~is_missing) - 1)
    return sparse.vstack((x, nan_row), "csr")[rows].tocsc() if sparse.issparse(x) else np.vstack((x, nan_row))[rows]
