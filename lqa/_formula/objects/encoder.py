"""New rows through a ModelSpec."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from lqa._core.messages import DataWarning, listing, warn
from lqa._core.types import Bools, Matrix
from lqa._data.arrays import table_columns
from lqa._data.layout import NewRows
from lqa._data.survival import Surv
from lqa._data.tables import Table
from lqa._formula.objects.matrix import built, with_categories, without_column
from lqa._formula.objects.names import Columns, Reads, factors_of
from lqa._formula.objects.variables import Variable, across_rows, evaluate, variable_of


def rows_of(table: Table, columns: Sequence[str]) -> int:
    """A dict's are those of the first column that is read."""
    if table.n_rows is not None:
        return table.n_rows
    return next((len(table[name]) for name in (*columns, *table.names) if name in table), 0)


def response_of(spec: Any, columns: Columns, constants: Mapping[str, Any]) -> Any:
    """As it is, since dummies would lose which class is the success. Two terms are successes and failures."""
    values = [evaluate(factor, spec, columns, constants) for factor in factors_of(spec)]
    values = [getattr(own, "__wrapped__", own) for own in values]
    if len(values) != len(spec.formula) or (len(values) > 1 and any(isinstance(own, Surv) for own in values)):
        raise ValueError(f"The response {spec.formula} must be one expression, or successes + failures.")
    return values[0] if len(values) == 1 else np.column_stack(values)


@dataclass(frozen=True)
class SpecEncoder:
    """An `Encoder`. It holds Python code, which is why its model is neither saved nor written as SQL."""

    formula: str
    spec: Any
    reads: Reads
    left_out: int | None  # the column that is no slope
    left_side: tuple[Any, Reads] | None = None
    unused_levels: Mapping[str, Sequence[str]] = field(default_factory=dict)  # declared, but without training rows
    across_rows: Sequence[str] | None = None  # None if training had no data to try
    is_of_matrix: bool = False  # the fit was given a ModelMatrix as its x

    has_offset = False
    strata = ()

    @property
    def columns(self) -> Sequence[str]:
        return self.reads.columns

    def is_encoded(self, table: Table) -> bool:
        """Whether the table is a model matrix already."""
        names = self.spec.column_names
        has_slopes = all(name in table for k, name in enumerate(names) if k != self.left_out)
        has_intercept = self.left_out is not None and names[self.left_out] in table
        return has_slopes and (has_intercept or not all(name in table for name in self.columns))

    def encode(self, table: Table, unseen: str | None, with_strata: bool) -> NewRows:
        if self.is_encoded(table):
            self._warn_of_other_spec(table.model_spec)
            names = [name for k, name in enumerate(self.spec.column_names) if k != self.left_out]
            return NewRows(table_columns(table, names))
        n_rows, columns, variables = self._variables(table)
        if labels := self._across_rows(variables, columns):
            warn(
                f"{listing(labels)} in the Formula depends on the other rows, so it is computed afresh from the new "
                "ones, and the predictions change with them. Use a transform that keeps its state, such as center(), "
                "or make the column first.",
                DataWarning,
            )
        variables = [
            with_categories(own, self.spec, unseen, self.unused_levels.get(own.label, ())) for own in variables
        ]
        is_missing = np.any([np.zeros(n_rows, dtype=bool), *(own.missing for own in variables)], axis=0)
        kept = np.flatnonzero(~is_missing)
        x = np.empty((0, len(self.spec.column_names)))
        if len(kept):
            x = built(self.spec, [own[kept] for own in variables], len(kept))[0]
        return NewRows(_padded(without_column(x, self.left_out), is_missing))

    def labels_across_rows(self, table: Table) -> Sequence[str]:
        _, columns, variables = self._variables(table)
        return self._across_rows(variables, columns)

    def _variables(self, table: Table) -> tuple[int, Columns, list[Variable]]:
        n_rows = rows_of(table, self.columns)
        columns, factors = self.reads.columns_in(table, {}, n_rows), factors_of(self.spec) if n_rows else []
        return n_rows, columns, [variable_of(own, self.spec, columns, self.reads.constants, n_rows) for own in factors]

    def _across_rows(self, variables: list[Variable], columns: Columns) -> Sequence[str]:
        if self.across_rows is not None:
            return self.across_rows
        return across_rows(variables, self.spec, columns, self.reads.constants)

    def _warn_of_other_spec(self, other: Any) -> None:
        """A matrix that was built afresh from new rows has the training names, but its own means and knots."""
        own, theirs = self.spec.transform_state, {} if other is None else other.transform_state
        if unlike := [call for call in own if call in theirs and repr(own[call]) != repr(theirs[call])]:
            warn(
                f"The new matrix has learnt {listing(unlike)} from other rows than the fit's, so its columns mean "
                "something else. Pass the data frame itself, or build it with the training matrix's model_spec.",
                DataWarning,
            )

    def response(self, table: Table) -> Any:
        if self.left_side is None:
            return None
        spec, reads = self.left_side
        return response_of(spec, reads.columns_in(table, {}, rows_of(table, reads.columns)), reads.constants)


def _padded(x: Matrix, is_missing: Bools) -> Matrix:
    """With rows of NaN put in."""
    if not is_missing.any():
        return x
    gap = np.full((1, x.shape[1]), np.nan)
    rows = np.where(is_missing, x.shape[0], np.cumsum(~is_missing) - 1)
    return sparse.vstack((x, gap), "csr")[rows].tocsc() if sparse.issparse(x) else np.vstack((x, gap))[rows]
