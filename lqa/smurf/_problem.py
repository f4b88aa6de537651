"""The terms of a model with their data, and the standardized design."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.coded import CodedMatrix
from lqa._core.matrices import column_moments, lost_in_round_off
from lqa._core.messages import DataWarning, listing, refuse_large_square, warn
from lqa._core.types import Bools, Floats, Ints
from lqa._data.dataset import Dataset
from lqa._data.factors import Factor
from lqa._data.given import Given
from lqa._data.layout import Layout, TermColumns
from lqa._data.scaling import Scaling
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules
from lqa._methods.runaway import runaway_names
from lqa._solver.blocks import Blocks
from lqa._solver.designs.coded import CodedDesign
from lqa._solver.designs.standardized import Standardization
from lqa._solver.loss import Loss
from lqa._solver.runaway import runaway_direction
from lqa.smurf._terms import SHRINKING, Term, spans

MAX_COLUMNS = 8000


def refuse_many_columns(count: int, widest: str) -> None:
    remedy = f"Most come from {widest!r}: merge its levels, or leave it out if it is an identifier."
    refuse_large_square(f"A model of {count} columns", count, remedy, MAX_COLUMNS)


def layout_of(terms: list[Term], family: FamilyRules, base: Layout) -> Layout:
    if family.response_kind == "class":
        raise ValueError("glmsmurf does not take the multinomial family. Use lqa() with group_lasso or fused_lasso.")
    columns = tuple(TermColumns(term.name, term.size, term.reference_label) for term in terms)
    return replace(base, intercept=family.has_intercept, terms=columns, intercept_label="Intercept")


def whole_design(x: CodedMatrix, mean: Floats, scale: Floats, norms: Floats) -> CodedDesign:
    """An intercept, and the columns less `mean` and over `scale`. An infinite scale makes a column zero."""
    design = CodedDesign(x, Standardization(np.arange(len(mean)), mean, scale, True, norms, norms[1:]))
    design.make_whole()
    return design


@dataclass(frozen=True)
class Problem:
    """`data.x` has a part for each term. Coefficient 0 is the intercept, which for Cox is a column of zeros."""

    terms: tuple[Term, ...]
    data: Dataset
    standardize: bool

    def __getitem__(self, rows: Ints) -> "Problem":
        index = pd.Index(rows) if self.data.index is None else self.data.index[rows]
        dropped = self.data.dropped
        dropped = dropped if dropped.positions is None else dropped._replace(positions=dropped.positions[rows])
        return replace(self, data=replace(self.data[rows], index=index, dropped=dropped))

    def __sizeof__(self) -> int:
        return self.data.__sizeof__()

    def __getstate__(self) -> dict[str, Any]:
        # What is cached is rebuilt.
        return {"terms": self.terms, "data": self.data, "standardize": self.standardize}

    @property
    def rows(self) -> Observations:
        return self.data.rows

    @cached_property
    def family(self) -> FamilyRules:
        return self.data.family.unclipped()

    @property
    def size(self) -> int:
        return 1 + self.data.x.shape[1]

    @property
    def shown(self) -> slice:
        """The coefficients that the user sees."""
        return slice(int(not self.data.layout.intercept), None)

    @cached_property
    def spans(self) -> list[slice]:
        return spans(self.terms)

    def by_term(self, values: list[Any], for_intercept: Any = False) -> Floats:
        """Each term's value, for each of its coefficients."""
        return np.repeat([for_intercept, *values], [1, *(term.size for term in self.terms)])

    def of_penalty(self, *pens: str) -> Bools:
        """Which columns belong to terms with these penalties."""
        return self.by_term([term.pen in pens for term in self.terms])

    @cached_property
    def is_number(self) -> Bools:
        return self.by_term([part.codes is None for part in self.data.x.parts])

    @cached_property
    def counted(self) -> Dataset:
        """Without the rows of zero weight."""
        return self.data.counted_only()

    @cached_property
    def loss(self) -> Loss:
        return self.family.loss(self.counted.rows)

    @cached_property
    def _moments(self) -> tuple[Floats, Floats, Bools]:
        mean, squares = column_moments(self.counted.x, self.counted.rows.weights)
        return mean, squares, lost_in_round_off(mean, squares, self.rows.w.sum())

    @property
    def is_empty(self) -> Bools:
        """The columns of zeros, as of a level without rows."""
        return np.append(False, self._moments[2] & (self._moments[0] == 0))

    def scaled(self, is_centred: Bools, is_scaled: Bools) -> tuple[Scaling, CodedDesign]:
        """The rows of non-zero weight, with these columns centred, and scaled to variance 1."""
        (mean, squares, is_flat), total = self._moments, self.rows.w.sum()
        is_zeroed = is_flat & (is_centred | self.of_penalty("none"))[1:]
        deviation = np.sqrt(squares / (total - 1 if total > 1 + 1e-8 else total))
        centre, scale = np.where(is_centred[1:], mean, 0.0), np.where(is_scaled[1:] & ~is_zeroed, deviation, 1.0)
        norms = np.where(is_zeroed, 0, np.sqrt(squares + total * (mean - centre) ** 2) / scale)
        norms = np.append(np.sqrt(total), np.where(norms > 0, norms, 1.0))
        design = whole_design(self.counted.x, centre, np.where(is_zeroed, np.inf, scale), norms)
        design.scale[0] = self.data.layout.intercept
        return Scaling(centre, scale, mean, np.sqrt(squares), is_zeroed, True), design

    @property
    def standardized_by_r(self) -> Bools:
        return self.of_penalty(*SHRINKING) & self.standardize

    @cached_property
    def _standardized(self) -> tuple[Scaling, CodedDesign]:
        """All numbers are centred, and unpenalized ones scaled too: the optimum is the same, and better conditioned."""
        by_r = self.standardized_by_r
        return self.scaled(by_r | self.is_number, by_r | (self.is_number & self.of_penalty("none")))

    @property
    def scaling(self) -> Scaling:
        return self._standardized[0]

    @property
    def design(self) -> CodedDesign:
        return self._standardized[1]

    def runaway(self, b: Floats, cluster: Ints, blocks: Blocks | None = None) -> list[str]:
        """The columns or levels along which the fit at b improves for ever, moving only within these clusters."""
        if self.family.is_least_squares:
            return []
        direction = runaway_direction(self.design, self.loss, b, cluster, blocks)
        if direction is None:
            return []
        slopes = direction[1:] / self.scaling.norm
        for term, span in zip(self.terms, spans(self.terms, 0), strict=True):
            if term.keeps_every_level and term.size > 2:
                slopes[span] -= np.median(slopes[span])  # the intercept takes a shift of them all
        return runaway_names(slopes, self.scaling.spread, self.data.layout)

    def warn_of_constants(self) -> None:
        names = list(np.array(self.data.layout.names)[self._moments[2] & self.of_penalty("none", *SHRINKING)[1:]])
        names += [term.name for term in self.terms if not term.size]
        if names:
            warn(f"The columns {listing(names)} are constant and get coefficient 0. Drop them.", DataWarning)


@dataclass(frozen=True)
class Source:
    """A problem with what only its front end knows."""

    problem: Problem
    factors: Mapping[str, Factor]  # by term: those whose levels a training part can lose
    given: Given
    places: Any = None  # gives each term's coordinates for the GAM pilot; None without a formula
