"""The standardized problem that every fitting method is given."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lqa._core import linalg, matrices
from lqa._core.cached import cached_property
from lqa._core.coded import CodedMatrix
from lqa._core.messages import listing, refuse_large_matrix
from lqa._core.types import Bools, Floats, Ints, Matrix
from lqa._data.dataset import Dataset
from lqa._data.parameters import Parameters
from lqa._data.scaling import Scaler, UnitNorm
from lqa._families.dispersion import RowPolicy, of_round_off, pearson_statistic
from lqa._families.irls import null_intercept
from lqa._families.mean_model import MeanModel
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules
from lqa._methods.control import Control
from lqa._methods.objectives import Objectives
from lqa._model.model import Model
from lqa._penalties import rules
from lqa._penalties.base import Approximation, BuiltIn
from lqa._penalties.columns import Columns, correlations
from lqa._penalties.factors import check_factors
from lqa._penalties.quadratic import PenaltyMatrix
from lqa._solver.blocks import Blocks
from lqa._solver.penalty_parts import Bounds


@dataclass(frozen=True)
class Problem(Objectives):
    """The rows of non-zero weight and the slopes that are `free` to be non-zero.

    Coefficient vectors here leave out the other slopes. With several classes, the solver has one such vector
    after another. Whatever several fits can share is cached.
    """

    control: Control
    start: Floats | None = None  # standardized, for all of the model's coefficients
    eta_start: Floats | None = None
    lost: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))  # slopes constant in this part only
    terms: tuple[Any, ...] = ()  # smurf's, each with its penalty

    @classmethod
    def of(cls, data: Dataset, control: Control, standardize: bool) -> "Problem":
        return cls.scaled_by(UnitNorm(standardize, control.var_eps), data, control)

    @classmethod
    def scaled_by(cls, scaler: Scaler, data: Dataset, control: Control, terms: tuple[Any, ...] = ()) -> "Problem":
        weighted = data.of_positive_weight()
        scaling = scaler(weighted)
        free = np.flatnonzero(~scaling.constant | scaler.keeps_every_column)
        problem = cls(data, scaling, free, control, scaler=scaler, terms=terms)
        vars(problem)["data"] = weighted
        return problem

    def changed(self, **changes: Any) -> "Problem":
        """A problem of the same rows, which are not copied again."""
        problem = replace(self, **changes)
        vars(problem)["data"] = self.data
        return problem

    def on_rows(self, rows: Any) -> "Problem":
        """The problem of some of the rows as if they were all, under their labels."""
        assert self.scaler is not None
        data, part = self.all_data, self.all_data[rows]
        if not data.is_distributed:
            positions = None if data.dropped.positions is None else data.dropped.positions[rows]
            index = pd.Index(rows) if data.index is None else data.index[rows]
            part = replace(part, index=index, dropped=data.dropped._replace(positions=positions))
        return Problem.scaled_by(self.scaler, part, self.control, self.terms)

    def of_part(self, part: Dataset, left_out: Dataset | None = None) -> "Problem":
        """The problem of some of the rows; `left_out` are all the others, if that is known.

        A column that is constant only there keeps its norm from here.
        """
        assert self.scaler is not None
        problem = Problem.scaled_by(self.scaler, part, self.control, self.terms)
        is_lost = problem.scaling.constant & ~self.scaling.constant
        scaling = replace(problem.scaling, norm=np.where(is_lost, self.scaling.norm, problem.scaling.norm))
        remainder = None if left_out is None else (self, left_out)
        return problem.changed(scaling=scaling, lost=np.flatnonzero(is_lost), remainder=remainder)

    def with_family(self, family: FamilyRules) -> "Problem":
        if family is self.family:
            return self
        problem = replace(self, all_data=self.all_data.with_family(family))
        vars(problem)["data"] = self.data.with_family(family)
        return problem

    def __getstate__(self) -> dict[str, Any]:
        # A worker rebuilds what is cached.
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def all_rows(self) -> Observations:
        return self.all_data.rows

    @property
    def rows(self) -> Observations:
        return self.data.rows

    @property
    def family(self) -> FamilyRules:
        return self.all_data.family

    @cached_property
    def unclipped(self) -> FamilyRules:
        return self.family.unclipped()

    @property
    def mean_model(self) -> MeanModel:
        """The distribution and link for R's methods, which have refused a family that has none."""
        return self.family.mean_model()

    @property
    def all_parameters(self) -> Parameters:
        """The model's parameters, with the slopes that are not free."""
        return self.all_data.layout.parameters

    @cached_property
    def parameters(self) -> Parameters:
        return self.all_parameters.among(self.free)

    @cached_property
    def size(self) -> int:
        return self.parameters.size

    @cached_property
    def positions(self) -> Ints:
        """Where this problem's coefficients stand among the model's."""
        return self.all_parameters.positions_with(self.free)

    @property
    def chosen(self) -> Ints | slice:
        """`free`, as a slice where that saves a copy."""
        return slice(None) if self.parameters is self.all_parameters else self.free

    def where(self, test: Callable[[Any], bool]) -> Bools:
        """Which coefficients belong to those of the `terms` that pass."""
        return self.parameters.from_terms([test(term) for term in self.terms])

    def model(self, standardized: Floats, clips: bool = False) -> Model:
        """The model on the original scale. If it `clips`, its link has R's guards."""
        family = self.family if clips else self.unclipped
        coefficients = self.scaling.to_original(standardized, self.all_data.constraints)
        return Model.of(self.all_data.layout, coefficients, family, self.scaling.centre)

    def total(self, standardized: Floats, measure: Callable[[Observations, Floats], Any]) -> Any:
        """The sum of `measure(rows, eta)` over parts of the rows."""
        return self.model(standardized).total(self.data, measure)

    @cached_property
    def policy(self) -> RowPolicy:
        """How the dispersion of these rows is found."""
        return RowPolicy.of(self.unclipped, self.rows)

    @cached_property
    def is_explained(self) -> bool:
        """Whether the intercept and the offset leave nothing but round-off."""
        if self.policy.known:
            return False
        null, statistics = self.first_fit(), (of_round_off, pearson_statistic)
        round_off, left = (self.total(null, partial(statistic, self.unclipped)) for statistic in statistics)
        return bool(left <= round_off)

    def for_solver(self, coefficients: Floats) -> Floats:
        """The flat vector of those of the model's coefficients that this problem has."""
        return coefficients[..., self.positions].ravel()

    def slopes_of(self, flat: Any) -> Any:
        """The entries for the free slopes of a flat vector that is the same for every class."""
        return self.parameters.by_predictor(flat)[0, self.parameters.slopes]

    @cached_property
    def x(self) -> Floats:
        """The standardized matrix, after a column of ones if there is an intercept."""
        source, mean = self.data.x, self.scaling.mean[self.chosen]
        if isinstance(source, CodedMatrix):
            widest = max(self.data.layout.terms or (), key=lambda term: term.width)
            remedy = f"{widest.name!r} alone has {widest.width} columns. Leave it out, or use method='exact'."
            refuse_large_matrix(*source.shape, remedy=remedy)
        # BLAS is fastest when the longer side is the contiguous one.
        x = np.empty((len(self.rows), self.size), order="C" if self.size > len(self.rows) else "F")
        x[:, self.parameters.intercepts] = 1
        slopes = x[:, self.parameters.slopes]
        if isinstance(source, CodedMatrix) and self.parameters is self.all_parameters:
            slopes[:] = 0
            source.write(slopes)
            slopes -= mean
        else:
            np.subtract(matrices.dense(source)[:, self.chosen], mean, out=slopes)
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
        return linalg.lower_gram(self.x, rows.weights), linalg.times(self.x.T, rows.weighted(rows.unshifted(rows.y)))

    @cached_property
    def columns(self) -> Columns:
        # The closures leave out `self`: a reference cycle would keep a standardized matrix in memory alive.
        data, scaling, chosen, layout = self.data, self.scaling, self.chosen, self.data.layout
        factor = data.constraints.penalty_factor

        def correlations_in_memory() -> Floats:
            return correlations(_sliceable(data.x)[:, chosen], data.rows.weights)

        return Columns(
            layout.names,
            self.free,
            self.control.c1,
            None if layout.terms is None else layout.parameters.columns_by_term,
            lambda: (matrices.dense(data.x)[:, chosen] - scaling.mean[chosen]) / scaling.norm[chosen],
            self.correlations if data.is_distributed else correlations_in_memory,
            self.lost if factor is None else self.lost[factor[self.lost] > 0],
            data.rows.n_classes,
        )

    @cached_property
    def factor(self) -> Floats | None:
        """The penalty factors of the free slopes."""
        factor = self.data.constraints.penalty_factor
        return None if factor is None else factor[self.free]

    @cached_property
    def _penalized(self) -> tuple[Columns, Ints]:
        """The columns that the penalty sees, and where their coefficients stand for each class."""
        inside = np.arange(len(self.free)) if self.factor is None else np.flatnonzero(self.factor)
        columns = self.columns if self.factor is None else self.columns.penalized(inside)
        return columns, self.parameters.flat_positions(self.parameters.position_of(inside))

    @cached_property
    def bounds(self) -> Bounds | None:
        """The bounds of the solver's coefficients, on the standardized scale."""
        _, lower, upper = self.data.constraints
        if lower is None or upper is None:
            return None
        parameters, norm = self.parameters, self.scaling.norm
        sides = (parameters.join(end, (side * norm)[self.free]) for end, side in ((-np.inf, lower), (np.inf, upper)))
        return Bounds(*map(parameters.for_each_predictor, sides))

    def first_point(self, initial_beta: Any) -> Floats | None:
        """The caller's starting coefficients, if any."""
        start = self.start if initial_beta is None else self.all_parameters.read(initial_beta, "initial_beta")
        return None if start is None else self.for_solver(start)

    def null_fit(self) -> Floats:
        """The coefficients of the model without slopes."""
        level = null_intercept(self.rows, self.mean_model) if self.parameters.has_intercept else 0.0
        return self.parameters.join(level, np.zeros(len(self.free)))

    def first_fit(self) -> Floats:
        """The solver's coefficients without slopes; or with the least that the bounds allow, and means in range."""
        parameters, levels = self.parameters, self.loss.null_levels
        b = parameters.join(levels[:, None], np.zeros((len(levels), len(self.free)))).ravel()
        b = b if self.bounds is None else self.bounds.clip(b)
        if parameters.has_intercept and not parameters.classes and b[parameters.slopes].any():
            objective, forced = self.row_objective(), parameters.positions_with(np.flatnonzero(b[parameters.slopes]))
            objective.extend(forced)
            working = slice(None) if objective.is_all_working else forced
            chosen, unit = b[working], parameters.is_intercept[working]
            shifts = [0.0, *(parameters.intercept(b) - end for end in objective.extent(chosen))]
            with np.errstate(all="ignore"):
                best = min(shifts, key=lambda shift: objective.evaluate(chosen + shift * unit).value)
            b[parameters.intercepts] += best
        return b

    def rescaled(self, scaler: Scaler) -> "Problem":
        """The problem with another scaling. It shares what does not depend on that."""
        problem = Problem.scaled_by(scaler, self.data, self.control)
        vars(problem).update({"loss": self.loss} | ({"_row_sums": self._row_sums} if self._is_in_parts else {}))
        return problem

    def blocks(self, penalty: BuiltIn) -> Blocks:
        (columns, positions), size = self._penalized, self.parameters.flat_size
        blocks = rules.blocks(penalty, columns, self.factor)
        blocks = blocks if positions.shape == (1, size) else blocks.placed(positions, size)
        if self.bounds is None:
            return blocks
        if not blocks.has_l1_kinks:
            raise ValueError(
                f"With lower or upper, the solver would not reach the optimum of {penalty.penalty}, whose kinks tie "
                "slopes together. Use a penalty such as lasso, enet, scad or icb; or monotone= in lqa.smurf."
            )
        return replace(blocks, bounds=self.bounds)

    def approximation(self, penalty: BuiltIn, among: Ints | None = None) -> Approximation:
        """LQA's matrix for all free slopes, or that which the penalty builds from some of them alone."""
        if not len(self.free):
            return PenaltyMatrix
        columns = self.columns if among is None else self.columns.subset(among)
        factor = self.factor if among is None or self.factor is None else self.factor[among]
        return rules.approximation(penalty, columns, factor)

    def may_leave_free(self, penalty: BuiltIn) -> bool:
        columns = self._penalized[0]
        return columns.count < len(self.free) or (bool(columns.count) and rules.may_leave_free(penalty, columns))

    def unpenalized(self, penalty: BuiltIn) -> Bools:
        """Which of this problem's coefficients the penalty does not reach."""
        if rules.has_blocks(penalty):
            return self.parameters.by_predictor(self.blocks(penalty).unpenalized())[0]
        return ~np.isin(np.arange(self.size), self._penalized[1])

    def is_unpenalized(self, penalty: BuiltIn) -> bool:
        """Whether no coefficient is shrunk, bounded or held at 0."""
        return self.bounds is None and self.for_penalty(penalty) is self and bool(self.unpenalized(penalty).all())

    def check(self, penalty: BuiltIn) -> None:
        if self.factor is not None:
            check_factors(penalty, self._penalized[0], self.factor[self.factor > 0])

    def for_penalty(self, penalty: BuiltIn | None) -> "Problem":
        """The problem without the slopes that `penalty` holds at 0."""
        excluded: Bools | None = None if penalty is None else rules.excluded(penalty, self.columns)
        if excluded is not None and self.factor is not None:
            excluded = excluded & (self.factor > 0)
        if excluded is None or not excluded.any():
            return self
        if self.bounds is not None and self.slopes_of(self.bounds.clip(np.zeros(1)))[excluded].any():
            raise ValueError(
                "An infinite weight holds a slope at 0, and lower or upper excludes 0. Change one of them."
            )
        return self.changed(free=self.free[~excluded])

    def singular(self, system: Floats, among: Ints | None = None) -> np.linalg.LinAlgError:
        """The error for a singular `system` of the coefficients `among` this problem's. It is a ValueError too."""
        labels = np.array(self.parameters.labels)[slice(None) if among is None else among]
        cause = "linearly dependent"
        if not self.family.is_sum_over_rows:
            cause = f"constant or {cause} within every risk set or stratum"
        return np.linalg.LinAlgError(
            f"The system is singular: the columns {listing(labels[linalg.dependent_columns(system)])} are {cause}, "
            "and the penalty does not separate them. Raise lambda (λ), or drop some of them."
        )


def _sliceable(x: Matrix) -> Matrix:
    if not isinstance(x, CodedMatrix):
        return x
    return x.toarray() if x.shape[0] * x.shape[1] <= linalg.BLOCK_ELEMENTS * 64 else x.tocsc()
