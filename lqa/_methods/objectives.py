"""A problem as the exact solver sees it: its loss, its design, and objectives from them."""

import copy
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np

from lqa._core.cached import cached_property
from lqa._core.types import Floats, Ints
from lqa._data.dataset import Dataset
from lqa._data.scaling import Scaler, Scaling
from lqa._methods.shared_gram import Scatter, sums_without
from lqa._penalties.columns import as_correlations
from lqa._solver.design import Design
from lqa._solver.designs.choice import design_for, is_tiny, suits_parts, whole_design
from lqa._solver.designs.stacked import StackedDesign
from lqa._solver.designs.standardized import Standardization, StandardizedDesign
from lqa._solver.designs.tied import tied_norms
from lqa._solver.loss import Loss
from lqa._solver.objective import Objective
from lqa._solver.objectives.gram import GramObjective, GramSums, suits_gram
from lqa._solver.objectives.tied import RebasedObjective
from lqa._solver.objectives.together import RowObjective

if TYPE_CHECKING:
    from lqa._solver.row_sums import RowSums


@dataclass(frozen=True)
class Objectives:
    """The part of a `Problem` that the solver needs. Whatever its objectives can share is cached."""

    all_data: Dataset  # with the rows of weight 0
    scaling: Scaling
    free: Ints
    _: KW_ONLY
    scaler: Scaler | None = None  # needed only for training parts, and where every column is kept
    # For a training part: the problem of all rows, and the rows that were left out.
    remainder: "tuple[Objectives, Dataset] | None" = None

    @cached_property
    def data(self) -> Dataset:
        return self.all_data.of_positive_weight()

    @property
    def keeps_every_column(self) -> bool:
        return self.scaler is not None and self.scaler.keeps_every_column

    @cached_property
    def loss(self) -> Loss:
        return self.data.family.loss(self.data.rows)

    @cached_property
    def _lengths(self) -> Floats:
        """The norms of the columns less their `mean`, with the prior weights."""
        scaling = self.scaling
        return np.sqrt(scaling.spread**2 + self.data.rows.total_weight * (scaling.centre - scaling.mean) ** 2)

    @cached_property
    def _standardization(self) -> Standardization:
        """The standardization without its `reach`, which only a design needs."""
        scaling, norm, total = self.scaling, self.scaling.norm, self.data.rows.total_weight
        norms = scaling.parameters.join(np.sqrt(total), (self._lengths / norm)[self.free])
        if self.keeps_every_column:
            is_zero = scaling.parameters.join(False, scaling.constant) | (norms == 0)
            norm, norms = np.where(scaling.constant, np.inf, norm), np.where(is_zero, 1.0, norms)
        return Standardization(self.free, scaling.mean, norm, scaling.parameters.has_intercept, norms, np.zeros(0))

    @cached_property
    def norms(self) -> Floats:
        """The norms of the standardized columns, never 0. In a basis they only give the order of size."""
        if self.scaling.basis is None:
            return self._standardization.norms
        norms = tied_norms(self.scaling.basis, self._standardization.norms)
        return np.where(norms > 0, norms, 1.0)

    @cached_property
    def _unused_design(self) -> StandardizedDesign:
        how = self._standardization._replace(reach=self._lengths / np.sqrt(self.data.rows.w.min()))
        if self.keeps_every_column:
            return whole_design(self.data.x, how)
        deviation = np.where(self.scaling.constant, np.inf, self._lengths / np.sqrt(self.data.rows.total_weight))
        return design_for(self.data.x, how, deviation)

    def design(self) -> Design:
        """The standardized matrix, with an empty working set, and without any basis."""
        design, classes = copy.copy(self._unused_design), self.data.rows.n_classes
        return design if classes == 1 else StackedDesign(design, classes)

    @cached_property
    def _is_in_parts(self) -> bool:
        """Whether the objective is a sum over parts of the rows. Dense least squares has other short cuts."""
        x, family = self.data.x, self.data.family
        if self.data.is_distributed:
            return True
        if self.loss.rules is None or (family.is_least_squares and isinstance(x, np.ndarray)):
            return False
        return not is_tiny(x) if self.keeps_every_column else suits_parts(x)

    @cached_property
    def _row_sums(self) -> "RowSums":
        return self.data.row_sums(self.scaling.centre)

    def row_objective(self) -> Objective:
        """A new one, with an empty working set unless every column is kept."""
        objective, basis = self._on_columns(), self.scaling.basis
        return objective if basis is None else RebasedObjective(objective, basis, self.norms)

    def _on_columns(self) -> Objective:
        if not self._is_in_parts:
            return RowObjective(self.design(), self.loss)
        from lqa._solver.objectives.parted import PartedObjective  # loads numba

        return PartedObjective(self._row_sums, self.loss, self._standardization, self.keeps_every_column)

    def objective(self) -> Objective:
        """The solver's objective: a new `row_objective`, or for least squares its sums where they are cheap."""
        objective = self.row_objective()
        return GramObjective(objective, self._sums) if suits_gram(objective) else objective

    @cached_property
    def _sums(self) -> GramSums:
        if self.remainder is not None and self.data.layout.intercept and isinstance(self.data.x, np.ndarray):
            (whole, left_out), mean = self.remainder, np.append(self.scaling.mean, self.loss.null_levels)
            sums = sums_without(whole._scatter, left_out.of_positive_weight(), mean, self.scaling.norm, self.free)
            if sums is not None:
                return sums
        return GramSums.of(self.row_objective())

    @cached_property
    def _scatter(self) -> Scatter:
        return Scatter.of(self.data)

    def correlations(self) -> Floats:
        """The correlations of the free columns, from one pass over the rows."""
        objective = self.row_objective()
        objective.extend(self.scaling.parameters.position_of(np.arange(len(self.free))))
        return as_correlations(objective.prior_gram(), self.scaling.constant[self.free])
