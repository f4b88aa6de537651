"""The problem of smurf's terms: how their columns are scaled, and which of them are empty or separated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lqa._core.matrices import lost_in_round_off
from lqa._core.messages import DataWarning, listing, warn
from lqa._core.types import Bools, Floats, Ints
from lqa._data.dataset import Dataset
from lqa._data.factors import Factor
from lqa._data.given import Given
from lqa._data.layout import Layout
from lqa._data.parameters import Parameters, TermColumns
from lqa._data.scaling import Scaling, degrees_of
from lqa._families.rules import FamilyRules
from lqa._methods.control import DEFAULT_CONTROL
from lqa._methods.problem import Problem
from lqa._methods.separation import separated_names
from lqa._solver.blocks import Blocks
from lqa._solver.separation import separating_direction
from lqa.smurf._fixed import FixedTables
from lqa.smurf._terms.base import PenalizedTerm
from lqa.smurf._terms.requests import Variable
from lqa.smurf._terms.shrinking import Columnwise


def layout_of(
    terms: Sequence[PenalizedTerm], family: FamilyRules, base: Layout, has_codes: Sequence[bool] | None = None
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

    terms: tuple[PenalizedTerm, ...]
    standardize: bool
    only_as_in_r: bool = False
    keeps_every_column: bool = True

    def __call__(self, data: Dataset) -> Scaling:
        sizes, (total, mean, squares) = [term.size for term in self.terms], data.moments()
        by_term = [
            (term.is_standardized and self.standardize, not has_codes and not self.only_as_in_r, not term.is_penalized)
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
        by_term = zip(self.terms, bases, strict=True)
        blocks = (sparse.identity(term.size) if basis is None else basis for term, basis in by_term)
        return sparse.block_diag([sparse.identity(parameters.n_intercepts), *map(sparse.coo_matrix, blocks)], "csr")


def problem_of(terms: Sequence[PenalizedTerm], data: Dataset, standardize: bool) -> Problem:
    """`data.x` has a part for each term."""
    return Problem.scaled_by(TermScaler(tuple(terms), standardize), data, DEFAULT_CONTROL, tuple(terms))


def scaler_of(problem: Problem) -> TermScaler:
    assert isinstance(problem.scaler, TermScaler)
    return problem.scaler


def is_in_r(problem: Problem) -> bool:
    return all(term.is_in_r for term in problem.terms)


def _is_flat(problem: Problem) -> Bools:
    return lost_in_round_off(problem.scaling.centre, problem.scaling.spread**2, problem.all_rows.total_weight)


def empty_columns(problem: Problem) -> Bools:
    """Which coefficients have a column that is all zeros, as of a level without rows."""
    is_empty = problem.parameters.join(False, _is_flat(problem) & (problem.scaling.centre == 0))
    return is_empty & problem.where(lambda term: not term.has_knots)


def zero_columns(problem: Problem) -> Bools:
    """Which coefficients have an empty column, or one that is constant and so counts as zeros."""
    return empty_columns(problem) | problem.parameters.join(False, problem.scaling.constant)


def separated_levels(problem: Problem, b: Floats, cluster: Ints, blocks: Blocks | None = None) -> list[str]:
    """The columns or levels along which the fit at b improves for ever, moving only within these clusters."""
    if problem.family.is_least_squares:
        return []
    direction = separating_direction(problem.row_objective(), b, cluster, blocks)
    if direction is None:
        return []
    direction = problem.scaling.to_original(direction)
    for term, slopes in zip(problem.terms, problem.parameters.by_term(direction), strict=True):
        if (term.keeps_every_level or term.has_knots) and term.size > 2:
            slopes -= np.median(slopes)  # the intercept takes a shift of them all
    return separated_names(direction[problem.parameters.slopes], problem.scaling.spread, problem.data.layout)


def warn_of_constants(problem: Problem) -> None:
    is_alone = problem.where(lambda term: isinstance(term, Columnwise) and not term.takes_empty_levels)
    names = list(np.array(problem.parameters.names)[_is_flat(problem) & is_alone[problem.parameters.slopes]])
    names += [term.name for term in problem.terms if term.size <= term.has_knots]
    if names:
        warn(f"The columns {listing(names)} are constant and get coefficient 0. Drop them.", DataWarning)


@dataclass(frozen=True)
class Source:
    """A problem with what only its front end knows."""

    problem: Problem
    # By term, with their variable: those whose levels a training part can lose.
    factors: Mapping[str, tuple[str, Factor]]
    given: Given
    places: Any = None  # gives each term's coordinates for the GAM pilot; None without a formula
    variables: Mapping[str, Variable] = field(default_factory=dict)  # by predictor, if there is a formula
    fixed: FixedTables | None = None

    def on_rows(self, rows: Ints) -> "Source":
        """The source of some of the problem's rows, without the `places`."""
        factors = {name: (label, factor[rows]) for name, (label, factor) in self.factors.items()}
        variables = {name: variable.on_rows(rows) for name, variable in self.variables.items()}
        given = self.given._replace(kept=self.given.as_given(rows))
        return Source(self.problem.on_rows(rows), factors, given, None, variables, self.fixed)
