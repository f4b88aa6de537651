"""The terms of a model with their data, and the standardized design."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from lqa._core.messages import DataWarning, listing, refuse_large_square, warn
from lqa._core.types import Bools, Floats, Ints
from lqa._data.columns import Factor
from lqa._data.dataset import Dropped, Observations
from lqa._data.scaling import lost_in_round_off
from lqa._families.family import Family
from lqa._solver.factor_design import CodedColumns, FactorDesign
from lqa.smurf._terms import SHRINKING, Term, spans

MAX_COLUMNS = 8000


def refuse_many_columns(count: int, widest: str) -> None:
    remedy = f"Most come from {widest!r}: merge its levels, or leave it out if it is an identifier."
    refuse_large_square(f"A model of {count} columns", count, remedy, MAX_COLUMNS)


class Reader(Protocol):
    """How new data become each term's values."""

    def read(self, new: Any, offset: Any) -> tuple[list[Any], Floats | None, int]:
        """The values, the offset and the number of rows."""


@dataclass(frozen=True)
class Model:
    terms: tuple[Term, ...]
    columns: CodedColumns
    rows: Observations
    family: Family
    standardize: bool
    index: pd.Index | None = None

    def __getitem__(self, rows: Ints) -> "Model":
        index = pd.Index(rows) if self.index is None else self.index[rows]
        return replace(self, columns=self.columns[rows], rows=self.rows[rows], index=index)

    def __sizeof__(self) -> int:
        # Dask sends an argument to the cluster once only if it reports itself large.
        return self.columns.codes.nbytes + self.columns.numbers.nbytes + self.rows.y.nbytes

    @cached_property
    def spans(self) -> list[slice]:
        return spans(self.terms)

    @cached_property
    def labels(self) -> list[str]:
        return ["Intercept", *(label for term in self.terms for label in term.labels)]

    def of_penalty(self, *pens: str) -> Bools:
        """Which columns belong to terms with these penalties."""
        return np.repeat([False, *(term.pen in pens for term in self.terms)], [1, *(term.size for term in self.terms)])

    @cached_property
    def counted(self) -> "Model":
        """Without the rows of zero weight."""
        return self if self.rows.counted is None else self[self.rows.counted]

    @cached_property
    def _moments(self) -> tuple[Floats, Floats, Bools]:
        mean, squares = self.columns.moments(self.rows.w)
        is_flat = lost_in_round_off(mean, squares, self.rows.w.sum())
        is_flat[0] = False
        return mean, squares, is_flat

    def scaled(self, is_scaled: Bools) -> FactorDesign:
        """The rows of non-zero weight, with these columns centred and scaled to variance 1."""
        (mean, squares, is_flat), total = self._moments, self.rows.w.sum()
        deviation = np.sqrt(squares / (total - 1 if total > 1 + 1e-8 else total))
        centre, scale = np.where(is_scaled, mean, 0.0), np.where(is_scaled, deviation, 1.0)
        scale[is_flat & (is_scaled | self.of_penalty("none"))] = np.inf
        norms = np.sqrt(squares + total * (mean - centre) ** 2) / scale
        return FactorDesign(self.counted.columns, centre, scale, np.where(norms > 0, norms, 1.0))

    @property
    def standardized_by_r(self) -> Bools:
        return self.of_penalty(*SHRINKING) & self.standardize

    @cached_property
    def design(self) -> FactorDesign:
        """Unpenalized numbers are standardized too: the optimum is the same, and better conditioned."""
        is_free_number = np.zeros(self.columns.size, dtype=bool)
        is_free_number[self.columns.slots] = self.of_penalty("none")[self.columns.slots]
        return self.scaled(self.standardized_by_r | is_free_number)

    def warn_of_constants(self) -> None:
        names = list(np.array(self.labels)[self._moments[2] & self.of_penalty("none", *SHRINKING)])
        names += [term.name for term in self.terms if not term.size]
        if names:
            warn(f"The columns {listing(names)} are constant and get coefficient 0. Drop them.", DataWarning)


def model_of(
    terms: list[Term], values: list[Any], rows: Observations, family: Family, standardize: bool, index: Any
) -> Model:
    parts = [term.part(value) for term, value in zip(terms, values, strict=True)]
    return Model(tuple(terms), CodedColumns.join(parts, len(rows)), rows, family, standardize, index)


@dataclass(frozen=True)
class Source:
    """A model with what only its front end knows."""

    model: Model
    reader: Reader
    factors: Mapping[str, Factor]  # whose levels every training part must hold
    kept: Ints | None = None  # the model's rows among those given
    dropped: Dropped = Dropped()
    places: Any = None  # gives each term's coordinates for the GAM pilot; None without a formula
