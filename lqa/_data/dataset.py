"""Checked data, ready for any fitter."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from lqa._core.coded import CodedMatrix, Part
from lqa._core.distributed import COLLECT, refusal, refuse_distributed
from lqa._core.matrices import Moments, column_moments, incomplete_rows, some_rows
from lqa._core.messages import check_flag
from lqa._core.parts import PART_ROWS, Combine, add, reduce_parts, row_parts
from lqa._core.types import Floats, Ints, Matrix
from lqa._data.arrays import NamedMatrix, as_matrix, as_vector, check_finite, check_length
from lqa._data.columns import as_column, is_missing
from lqa._data.constraints import NO_CONSTRAINTS, Constraints, as_constraints
from lqa._data.from_formulaic import left_side
from lqa._data.given import Given
from lqa._data.layout import Layout, named_column, plain_names, starts_with_ones
from lqa._data.response import NO_ROWS, check_outcomes, class_values, observations
from lqa._data.survival import Surv
from lqa._data.tables import warn_of_other_order
from lqa._families.glm_loss import local_sums
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules

if TYPE_CHECKING:
    from lqa._solver.row_sums import RowSums


class Dropped(NamedTuple):
    """The rows left out for missing values, and the variables that had them."""

    rows: int = 0
    variables: tuple[str, ...] = ()
    # For na_action="exclude": the index with those rows, and where the others stand in it.
    index_with_them: pd.Index | None = None
    positions: Ints | None = None

    def padded(self, values: Floats) -> Floats:
        """The values with NaN for the excluded rows."""
        if self.index_with_them is None:
            return values
        whole = np.full((len(self.index_with_them), *values.shape[1:]), np.nan)
        whole[self.positions] = values
        return whole


@dataclass(frozen=True)
class Dataset:
    """Slope columns with their rows. `x` may be the caller's memory: never write to it."""

    x: Matrix
    rows: Observations
    family: FamilyRules
    layout: Layout
    index: pd.Index | None = None
    dropped: Dropped = Dropped()
    constraints: Constraints = NO_CONSTRAINTS

    is_distributed = False

    def __getitem__(self, rows: Any) -> "Dataset":
        return replace(
            self, x=some_rows(self.x, rows), rows=self.rows[rows], index=None, dropped=Dropped(*self.dropped[:2])
        )

    def __sizeof__(self) -> int:
        # Dask sends an argument to the cluster once only if it reports itself large.
        return 8 * (self.x.size + len(self.rows))

    @property
    def is_sparse(self) -> bool:
        return not isinstance(self.x, np.ndarray) and sparse.issparse(self.x)

    def need_rows(self, what: str, remedy: str = COLLECT) -> None:
        """Refuse `what` if the rows are on Dask's workers."""
        if self.is_distributed:
            raise refusal(what, remedy)

    def _parts(self) -> list[slice]:
        """A likelihood that compares rows keeps them together, and a sparse matrix is stored by column."""
        n = len(self.rows)
        return [slice(0, n)] if n <= PART_ROWS or not self.family.is_sum_over_rows or self.is_sparse else row_parts(n)

    def reduce(self, function: Callable[["Dataset"], Any], combine: Combine = add) -> Any:
        """Combine the function's results on parts of the rows. It gives None for a part that has nothing to add."""
        parts = self._parts()
        return reduce_parts(lambda rows: function(self if len(parts) == 1 else self[rows]), parts, combine)

    def moments(self) -> Moments:
        """The moments of the columns. All rows must have positive weight."""
        return self.reduce(part_moments, Moments.merged)

    def row_sums(self, centre: Floats) -> "RowSums":
        """The sums for a GLM on rows that all have positive weight. `centre` is near the mean of each column."""
        return local_sums(self.family.mean_model(), as_coded(self.x), centre, self.rows)

    def of_positive_weight(self) -> "Dataset":
        return self if self.rows.positive is None else self[self.rows.positive]

    def with_family(self, family: FamilyRules) -> "Dataset":
        """The dataset with a family that differs only in its parameter."""
        return replace(self, family=family)

    def constrained(self, penalty_factor: Any, lower: Any, upper: Any) -> "Dataset":
        if penalty_factor is None and lower is None and upper is None:
            return self
        return replace(self, constraints=as_constraints(self.layout, penalty_factor, lower, upper))

    def owned(self) -> "Dataset":
        """The dataset with a copy of x, so that a result does not change when the caller's array does."""
        is_ours = self.layout.encoder or not isinstance(self.x, np.ndarray)
        return self if is_ours else replace(self, x=self.x.copy(order="K"))


def other_rows(
    layout: Layout,
    family: FamilyRules,
    new: Any,
    y: Any,
    weights: Any,
    offset: Any,
    names: tuple[str, ...],
    may_drop: bool = False,
    unseen: str | None = None,
) -> tuple[Dataset, Given]:
    """Other rows in the same columns, and their places among those given.

    `names` are those of the arguments new, y, offset and weights.
    """
    refuse_distributed(f"The argument {names[0]}", new, remedy="Pass rows that are in memory.")
    table = layout.table_of(new, names[0])
    refusal = f"The response cannot be read from {names[0]}, so pass {names[1]}=."
    y = layout.new_response(left_side(new) if y is None else y, table, refusal)
    if new is None or y is None:
        raise ValueError(f"Both {names[0]} and {names[1]} are needed.")
    y, weights = named_column(y, table, names[1]), layout.new_weights(weights, table, names[3])
    x, offset, strata, index = layout.new_rows(new, offset, names[0], names[2], unseen, strata="new")
    if not may_drop:
        check_finite(x, names[0], layout.names)
    y = y if isinstance(y, Surv) else as_column(y, names[1], as_levels=layout.has_predictor_per_class)
    check_length(names[1], len(y), x.shape[0])
    is_incomplete = incomplete_rows(x) | is_missing(y) | (strata is not None and strata < 0)
    is_incomplete |= offset is not None and np.isnan(offset)
    if may_drop and not len(y):
        raise ValueError(NO_ROWS)
    if may_drop and is_incomplete.all():
        raise ValueError(f"Every row of {names[0]} has a missing value. Fill them in, or pass other rows.")
    kept = np.flatnonzero(~is_incomplete)
    if is_incomplete.any():
        if not may_drop:
            raise ValueError(
                f"{names[0]} or {names[1]} has a missing value in row {is_incomplete.argmax()}. Drop that row."
            )
        weights = None if weights is None else as_vector(weights, "weights", x.shape[0], finite=False)
        x, y, weights, offset, strata, index = (
            None if each is None else each[kept] for each in (x, y, weights, offset, strata, index)
        )
    rows, _ = observations(len(kept), family, y, weights, offset, names[1], layout.response_levels, strata)
    return Dataset(x, rows, family, layout, index), Given(len(is_incomplete), kept, table)


def part_moments(part: Dataset) -> Moments:
    return Moments(part.rows.total_weight, *column_moments(part.x, part.rows.weights))


def as_coded(x: Matrix) -> CodedMatrix:
    return x if isinstance(x, CodedMatrix) else CodedMatrix((Part(x.shape[1], values=x),), len(x))


def matrix_dataset(
    x: Any, y: Any, family: FamilyRules, intercept: bool, weights: Any, offset: Any, *, all_slopes: bool = False
) -> Dataset:
    """Check a matrix and its rows. A first column of ones is the intercept, unless `all_slopes`."""
    refuse_distributed("A fit without a formula", x, y, remedy="Pass a formula, with the frame as data=.")
    intercept = check_flag("intercept", intercept)
    values, names, index = as_matrix(x, "x")
    warn_of_other_order(index, y=y, weights=weights, offset=offset)
    if intercept and not all_slopes and starts_with_ones(values):
        values, names = values[:, 1:], names and names[1:]
    if index is None and isinstance(y, pd.Series):
        index = y.index
    slopes = tuple(names or plain_names(values.shape[1]))
    layout = Layout(
        slopes,
        intercept and family.has_intercept,
        named=bool(names),
        needs_offset=offset is not None,
        weighted_by=weights is not None,
    )
    return checked_dataset(NamedMatrix(values, None, index), y, family, layout, weights, offset)


def checked_dataset(
    x: NamedMatrix,
    y: Any,
    family: FamilyRules,
    layout: Layout,
    weights: Any,
    offset: Any,
    name: str = "y",
    strata: Ints | None = None,
) -> Dataset:
    """The checks that matrices and formulas share."""
    rows, levels = observations(x.values.shape[0], family, y, weights, offset, name, None, strata)
    check_outcomes(rows, family, name, levels)
    check_finite(x.values, "x", layout.names)
    refuse_empty_model(layout, family)
    return Dataset(x.values, rows, family, with_response_levels(layout, y, levels, rows.n_classes > 1), x.row_labels)


def refuse_empty_model(layout: Layout, family: FamilyRules) -> None:
    if not layout.names and not layout.intercept and family.has_intercept:
        raise ValueError("The model has no columns and no intercept. Add a predictor.")


def with_response_levels(layout: Layout, y: Any, levels: tuple[str, ...] | None, per_class: bool = False) -> Layout:
    if levels is None:
        return layout
    values = class_values(y, levels)
    return replace(layout, response_levels=levels, response_values=values, has_predictor_per_class=per_class)
