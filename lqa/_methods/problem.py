"""The standardized problem that every fitting method is given."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from lqa._core import linalg
from lqa._core.messages import listing
from lqa._core.types import Bools, Floats, Ints
from lqa._data.arrays import as_coefficients
from lqa._data.dataset import Dataset, Observations
from lqa._data.scaling import Scaling
from lqa._families.family import Family
from lqa._methods.control import Control
from lqa._penalties.base import BuiltIn
from lqa._penalties.columns import Columns, correlations
from lqa._solver.blocks import Blocks
from lqa._solver.designs import DenseDesign, StandardizedDesign
from lqa._solver.irls import null_intercept


class SingularError(np.linalg.LinAlgError, ValueError):
    """The penalized system has no unique solution."""


def singular_error(system: Floats, labels: Floats) -> SingularError:
    return SingularError(
        f"The system is singular: the columns {listing(labels[linalg.dependent_columns(system)])} are linearly "
        "dependent, and the penalty does not separate them. Raise lambda (λ), or drop some of them."
    )


@dataclass(frozen=True)
class Problem:
    """The rows of non-zero weight and the slopes that are `free` to be non-zero.

    Coefficient vectors here leave out the other slopes. Whatever several fits can share is cached.
    """

    data: Dataset
    scaling: Scaling
    control: Control
    free: Ints
    start: Floats | None = None  # standardized, for all of the model's coefficients
    eta_start: Floats | None = None

    @classmethod
    def of(cls, data: Dataset, control: Control, standardize: bool) -> "Problem":
        counted = data.counted_only()
        scaling = Scaling.of(counted, standardize, control.var_eps)
        return cls(counted, scaling, control, np.flatnonzero(~scaling.constant))

    def __getstate__(self) -> dict[str, Any]:
        # A worker rebuilds what is cached.
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def rows(self) -> Observations:
        return self.data.rows

    @property
    def family(self) -> Family:
        return self.data.family

    @property
    def lead(self) -> int:
        """The number of coefficients before the slopes."""
        return int(self.data.layout.intercept)

    @property
    def size(self) -> int:
        return self.lead + len(self.free)

    @property
    def model_size(self) -> int:
        return self.lead + len(self.data.layout.names)

    @cached_property
    def positions(self) -> Ints:
        """Where this problem's coefficients stand among the model's."""
        return np.concatenate(([0], self.free + 1)) if self.lead else self.free

    @property
    def chosen(self) -> Ints | slice:
        """`free`, as a slice where that saves a copy."""
        return slice(None) if self.size == self.model_size else self.free

    @cached_property
    def x(self) -> Floats:
        """The standardized matrix, after a column of ones if there is an intercept."""
        if self.data.is_sparse:
            raise TypeError("Only method='exact' takes a sparse x. Use it, or pass x.toarray().")
        # BLAS is fastest when the longer side is the contiguous one.
        x = np.empty((len(self.rows), self.size), order="C" if self.size > len(self.rows) else "F")
        x[:, : self.lead] = 1
        slopes = x[:, self.lead :]
        np.subtract(self.data.x[:, self.chosen], self.scaling.mean[self.chosen], out=slopes)
        slopes *= 1 / self.scaling.norm[self.chosen]
        return x

    @cached_property
    def largest_entries(self) -> Floats:
        """max |x| in each column of `x`."""
        return np.maximum(self.x.max(axis=0), -self.x.min(axis=0))

    @cached_property
    def normal_equations(self) -> tuple[Floats, Floats]:
        """The lower triangle of X'WX, and X'W(y - offset), with the prior weights: all of least squares."""
        rows = self.rows
        response = rows.weighted(rows.y if rows.offset is None else rows.y - rows.offset)
        return linalg.lower_gram(self.x, rows.weights), linalg.times(self.x.T, response)

    @cached_property
    def columns(self) -> Columns:
        # The closures leave out `self`: a reference cycle would keep the standardized matrix alive.
        data, scaling, chosen, layout = self.data, self.scaling, self.chosen, self.data.layout
        return Columns(
            layout.names,
            self.free,
            self.control.c1,
            layout.terms,
            lambda: (data.x[:, chosen] - scaling.mean[chosen]) / scaling.norm[chosen],
            lambda: correlations(data.x[:, chosen], data.rows.weights),
        )

    def first_point(self, initial_beta: Any) -> Floats | None:
        """The caller's starting coefficients, if any."""
        if initial_beta is not None:
            return as_coefficients(initial_beta, "initial_beta", self.model_size, bool(self.lead))[self.positions]
        return None if self.start is None else self.start[self.positions]

    def null_fit(self) -> Floats:
        """The coefficients of the model without slopes."""
        b = np.zeros(self.size)
        if self.lead:
            b[0] = null_intercept(self.rows, self.family)
        return b

    def design(self) -> StandardizedDesign:
        """The standardized matrix without a copy, and with an empty working set."""
        scaling, total = self.scaling, self.rows.w.sum()
        lengths = np.sqrt(scaling.spread**2 + total * (scaling.centre - scaling.mean) ** 2)
        norms = np.concatenate((np.full(self.lead, np.sqrt(total)), (lengths / scaling.norm)[self.free]))
        reach = lengths / np.sqrt(self.rows.w.min())
        kind: type[StandardizedDesign] = DenseDesign
        if self.data.is_sparse:
            from lqa._solver.sparse_design import SparseDesign  # loads numba

            kind = SparseDesign
        return kind(self.data.x, self.free, scaling.mean, scaling.norm, bool(self.lead), norms, reach)

    def blocks(self, penalty: BuiltIn) -> Blocks:
        blocks = penalty._blocks(self.columns) if len(self.free) else Blocks(np.zeros(0))
        return blocks.after_intercept() if self.lead else blocks

    def for_penalty(self, penalty: BuiltIn | None) -> "Problem":
        """The problem without the slopes that `penalty` holds at 0."""
        excluded: Bools | None = None if penalty is None else penalty._excluded(self.columns)
        return self if excluded is None or not excluded.any() else replace(self, free=self.free[~excluded])

    def singular(self, system: Floats, among: Ints | None = None) -> SingularError:
        """The error for a singular `system` of the coefficients `among` this problem's."""
        labels = np.array(self.data.layout.labels)[self.positions if among is None else self.positions[among]]
        return singular_error(system, labels)
