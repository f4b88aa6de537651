"""The terms of a model with their data, and how their columns are scaled."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from lqa._core.cached import cached_property
from lqa._core.matrices import lost_in_round_off
from lqa._core.messages import DataWarning, listing, warn
from lqa._core.types import Bools, Floats, Ints
from lqa._data.dataset import Dataset
from lqa._data.factors import Factor
from lqa._data.given import Given
from lqa._data.layout import Layout
from lqa._data.parameters import Parameters, TermColumns
from lqa._data.scaling import Scaling, degrees_of
from lqa._families.dispersion import RowPolicy, of_round_off, pearson_statistic
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules
from lqa._methods.control import DEFAULT_CONTROL
from lqa._methods.problem import Problem
from lqa._methods.runaway import runaway_names
from lqa._model.model import Model
from lqa._solver.blocks import Blocks
from lqa._solver.separation import separating_direction
from lqa.smurf._terms.base import Term
from lqa.smurf._terms.requests import Variable
from lqa.smurf._terms.shrinking import Columnwise


def layout_of(
    terms: Sequence[Term], family: FamilyRules, base: Layout, has_codes: Sequence[bool] | None = None
) -> Layout:
    """For a matrix, `has_codes` says which terms' columns are indicators."""
    if family.response_kind == "class":
        raise ValueError("glmsmurf does not take the multinomial family. Use lqa() with group_lasso or fused_lasso.")
    details = [term.details for term in terms]
    if has_codes is not None:
        details = [term.details_of_indicators if coded else {} for term, coded in zip(terms, has_codes, strict=True)]
    columns = tuple(
        TermColumns(term.name, term.size, term.reference_label, each) for term, each in zip(terms, details, strict=True)
    )
    return replace(base, intercept=family.has_intercept, terms=columns, intercept_label="Intercept")


class TermScaler(NamedTuple):
    """See `Scaler`. With `standardize`, R centres the columns of the shrinking terms, and gives them variance 1.

    Unless `only_as_in_r`, all numbers are centred, and unpenalized ones scaled too: the optimum is the same, and
    better conditioned.
    """

    terms: tuple[Term, ...]
    standardize: bool
    only_as_in_r: bool = False
    keeps_every_column: bool = True

    def __call__(self, data: Dataset) -> Scaling:
        sizes, (total, mean, squares) = [term.size for term in self.terms], data.moments()
        by_term = [
            (
                term.is_standardized and self.standardize,
                not has_codes and not self.only_as_in_r,
                not term.is_penalized,
            )
            for term, has_codes in zip(self.terms, data.x.has_codes, strict=True)
        ]
        by_r, is_number, is_unpenalized = np.repeat(np.array(by_term, dtype=bool).reshape(-1, 3), sizes, axis=0).T
        is_centred, is_scaled = by_r | is_number, by_r | (is_number & is_unpenalized)
        is_zeroed = lost_in_round_off(mean, squares, total) & (is_centred | is_unpenalized)
        scale = np.where(is_scaled & ~is_zeroed, np.sqrt(squares / degrees_of(total)), 1.0)
        shift, parameters = np.where(is_centred, mean, 0.0), data.layout.parameters
        return Scaling(shift, scale, mean, np.sqrt(squares), is_zeroed, parameters, self._basis(mean, parameters))

    def _basis(self, mean: Floats, parameters: Parameters) -> sparse.csr_matrix | None:
        bases = [term.basis(mean[span]) for term, span in zip(self.terms, parameters.term_columns, strict=True)]
        if all(basis is None for basis in bases):
            return None
        blocks = (
            sparse.identity(term.size) if own is None else own for term, own in zip(self.terms, bases, strict=True)
        )
        return sparse.block_diag([sparse.identity(parameters.n_intercepts), *map(sparse.coo_matrix, blocks)], "csr")


@dataclass(frozen=True)
class Portfolio:
    """`data.x` has a part for each term. Coefficients start with the intercept, if the family has one."""

    terms: tuple[Term, ...]
    data: Dataset
    standardize: bool

    @classmethod
    def around(cls, problem: Problem, data: Dataset) -> "Portfolio":
        """For the problem that the fold runner has made of these data."""
        assert isinstance(problem.scaler, TermScaler)
        portfolio = cls(problem.scaler.terms, data, problem.scaler.standardize)
        vars(portfolio)["problem"] = problem
        return portfolio

    def __getitem__(self, rows: Any) -> "Portfolio":
        if self.data.is_distributed:
            return replace(self, data=self.data[rows])
        index = pd.Index(rows) if self.data.index is None else self.data.index[rows]
        dropped = self.data.dropped
        dropped = dropped if dropped.positions is None else dropped._replace(positions=dropped.positions[rows])
        return replace(self, data=replace(self.data[rows], index=index, dropped=dropped))

    def __getstate__(self) -> dict[str, Any]:
        # What is cached is rebuilt.
        return {"terms": self.terms, "data": self.data, "standardize": self.standardize}

    @cached_property
    def problem(self) -> Problem:
        return Problem.scaled_by(TermScaler(self.terms, self.standardize), self.data, DEFAULT_CONTROL)

    @cached_property
    def problem_as_in_r(self) -> Problem:
        return self.problem.rescaled(TermScaler(self.terms, self.standardize, True))

    @property
    def rows(self) -> Observations:
        """With those of zero weight, which the problem lacks."""
        return self.data.rows

    @cached_property
    def family(self) -> FamilyRules:
        return self.data.family.unclipped()

    @cached_property
    def policy(self) -> RowPolicy:
        """Of the dispersion."""
        return RowPolicy.of(self.family, self.problem.rows)

    def with_family(self, family: FamilyRules) -> "Portfolio":
        return self if family is self.data.family else replace(self, data=self.data.with_family(family))

    def model(self, b: Floats) -> Model:
        """Of standardized coefficients."""
        return Model(self.data.layout, self.problem.scaling.to_original(b), self.family)

    def total(self, b: Floats, measure: Callable[[Observations, Floats], Any]) -> Any:
        """The sum of `measure(rows, eta)` over parts of the rows that have weight."""
        return self.model(b).total(self.problem.data, measure)

    @cached_property
    def is_explained(self) -> bool:
        """Whether the intercept and the offset leave nothing but round-off."""
        if self.policy.known:
            return False
        null, statistics = self.problem.first_fit(), (pearson_statistic, of_round_off)
        left, round_off = (self.total(null, partial(statistic, self.family)) for statistic in statistics)
        return bool(left <= round_off)

    @property
    def parameters(self) -> Parameters:
        return self.data.layout.parameters

    def where(self, test: Callable[[Term], bool]) -> Bools:
        """Which coefficients belong to terms that pass."""
        return self.parameters.from_terms([test(term) for term in self.terms])

    @property
    def is_in_r(self) -> bool:
        return all(term.is_in_r for term in self.terms)

    @cached_property
    def _is_flat(self) -> Bools:
        scaling = self.problem.scaling
        return lost_in_round_off(scaling.centre, scaling.spread**2, self.rows.total_weight)

    @cached_property
    def is_empty(self) -> Bools:
        """The coefficients whose column is all zeros, as of a level without rows."""
        is_empty = self.parameters.join(False, self._is_flat & (self.problem.scaling.centre == 0))
        return is_empty & self.where(lambda term: not term.has_knots)

    @property
    def is_zero(self) -> Bools:
        """Those, and the coefficients whose column is constant and so counts as zeros."""
        return self.is_empty | self.parameters.join(False, self.problem.scaling.constant)

    def runaway(self, b: Floats, cluster: Ints, blocks: Blocks | None = None) -> list[str]:
        """The columns or levels along which the fit at b improves for ever, moving only within these clusters."""
        if self.family.is_least_squares:
            return []
        direction, scaling = (
            separating_direction(self.problem.row_objective(), b, cluster, blocks),
            self.problem.scaling,
        )
        if direction is None:
            return []
        slopes = scaling.to_original(direction)[self.parameters.slopes]
        for term, span in zip(self.terms, self.parameters.term_columns, strict=True):
            if (term.keeps_every_level or term.has_knots) and term.size > 2:
                slopes[span] -= np.median(slopes[span])  # the intercept takes a shift of them all
        return runaway_names(slopes, scaling.spread, self.data.layout)

    def warn_of_constants(self) -> None:
        is_alone = self.where(lambda term: isinstance(term, Columnwise) and not term.takes_empty_levels)[
            self.parameters.slopes
        ]
        names = list(np.array(self.data.layout.names)[self._is_flat & is_alone])
        names += [term.name for term in self.terms if term.size <= term.has_knots]
        if names:
            warn(f"The columns {listing(names)} are constant and get coefficient 0. Drop them.", DataWarning)


@dataclass(frozen=True)
class Source:
    """A portfolio with what only its front end knows."""

    portfolio: Portfolio
    # By term, with their variable: those whose levels a training part can lose.
    factors: Mapping[str, tuple[str, Factor]]
    given: Given
    places: Any = None  # gives each term's coordinates for the GAM pilot; None without a formula
    variables: Mapping[str, Variable] = field(default_factory=dict)  # by predictor, if there is a formula

    def on_rows(self, rows: Ints) -> "Source":
        """Of the portfolio, without the `places`."""
        factors = {name: (label, factor[rows]) for name, (label, factor) in self.factors.items()}
        variables = {name: variable.on_rows(rows) for name, variable in self.variables.items()}
        given = self.given._replace(kept=self.given.as_given(rows))
        return Source(self.portfolio[rows], factors, given, None, variables)
