"""The named slices of a coefficient vector. No other code splits, joins, labels or reshapes one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lqa._core import matrices
from lqa._core.cached import cached_property
from lqa._core.types import Bools, Floats, Ints, Matrix
from lqa._data.labels import as_coefficients, by_label


class TermColumns(NamedTuple):
    """A term's run of slopes."""

    name: str
    width: int
    reference_label: str | None = None  # the label that a factor's level without a column would have
    details: Mapping[str, Any] | None = None  # what its table needs, and no coding says; see `terms_of`


@lru_cache(maxsize=16)
def _label_index(labels: tuple[str, ...]) -> pd.Index:
    # Making an index of text takes a tenth of a small fit, and a bootstrap makes the same one each time.
    return pd.Index(labels, dtype=None if labels else object)


@dataclass(frozen=True, eq=False)
class Parameters:
    """Each linear predictor has its intercepts, and then the slopes of one term after another.

    Coefficients lie along the last axis of an array. With `classes`, the axis before that has one linear predictor
    for each. The solver has those end to end, in one *flat* vector.
    """

    intercept_labels: tuple[str, ...]
    names: tuple[str, ...]  # of the slopes
    terms: Sequence[TermColumns] | None = None
    classes: tuple[str, ...] = ()

    # Sizes

    @property
    def n_intercepts(self) -> int:
        return len(self.intercept_labels)

    @property
    def has_intercept(self) -> bool:
        return bool(self.intercept_labels)

    @property
    def size(self) -> int:
        """The number of coefficients of one linear predictor."""
        return len(self.intercept_labels) + len(self.names)

    @property
    def n_predictors(self) -> int:
        return len(self.classes) or 1

    @property
    def flat_size(self) -> int:
        return self.n_predictors * self.size

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.classes), self.size) if self.classes else (self.size,)

    # Splitting

    @cached_property
    def intercepts(self) -> slice:
        return slice(0, self.n_intercepts)

    @cached_property
    def slopes(self) -> slice:
        return slice(self.n_intercepts, None)

    @property
    def is_intercept(self) -> Bools:
        return self.join(True, np.zeros(len(self.names), dtype=bool))

    def intercept(self, coefficients: Floats) -> Any:
        """What each linear predictor adds to all rows: its intercept, or 0."""
        return coefficients[..., self.intercepts].sum(axis=-1)

    def is_used(self, is_nonzero: Bools) -> Bools:
        """Which columns have a non-zero slope in any linear predictor."""
        return np.asarray(self.by_predictor(is_nonzero)[:, self.slopes].any(axis=0))

    def _term_slices(self, first: int) -> list[slice]:
        ends = np.cumsum([first, *(term.width for term in self.terms or ())]).tolist()
        return [slice(*ends[k : k + 2]) for k in range(len(ends) - 1)]

    @cached_property
    def spans(self) -> list[slice]:
        """Where each term stands among the coefficients."""
        return self._term_slices(self.n_intercepts)

    @cached_property
    def term_columns(self) -> list[slice]:
        """Where each term stands among the slopes, and so in the model matrix."""
        return self._term_slices(0)

    def columns_by_term(self) -> dict[str, slice]:
        return {term.name: span for term, span in zip(self.terms or (), self.term_columns, strict=True)}

    def by_term(self, coefficients: Floats) -> list[Floats]:
        return [coefficients[span] for span in self.spans]

    def by_predictor(self, flat: Any) -> Any:
        """The values of a flat vector, with a row for each linear predictor."""
        return flat.reshape(self.n_predictors, -1)

    def unflattened(self, flat: Floats) -> Floats:
        return self.by_predictor(flat) if self.classes else flat

    # Joining

    def join(self, intercepts: Any, slopes: Any) -> Any:
        """The coefficients with these slopes. One value serves for all intercepts, and is ignored without any."""
        slopes = np.asarray(slopes)
        joined = np.empty(
            (*slopes.shape[:-1], self.n_intercepts + slopes.shape[-1]), np.result_type(intercepts, slopes)
        )
        joined[..., self.intercepts], joined[..., self.slopes] = intercepts, slopes
        return joined

    def padded(self, square: Floats) -> Floats:
        """A matrix for the slopes, with rows and columns of zeros for the intercepts."""
        padded = np.zeros((self.n_intercepts + len(square),) * 2)
        padded[self.slopes, self.slopes] = square
        return padded

    def term_spans(self) -> dict[str, slice]:
        """The `columns_by_term`. Without terms, each column is one."""
        if self.terms is None:
            return {name: slice(k, k + 1) for k, name in enumerate(self.names)}
        return self.columns_by_term()

    def terms_with(self, is_used: Bools) -> dict[str, bool]:
        """Which of the `term_spans` have one of these columns."""
        return {name: bool(is_used[span].any()) for name, span in self.term_spans().items()}

    def from_terms(self, flags: Sequence[bool]) -> Any:
        """Each term's flag for each of its coefficients, and false for the intercepts."""
        return self.join(False, np.repeat(np.array(flags, dtype=bool), [term.width for term in self.terms or ()]))

    def for_each_predictor(self, values: Any) -> Any:
        """The flat vector that has these values in every linear predictor."""
        return np.tile(values, self.n_predictors)

    def spread(self, values: Any, positions: Ints, fill: Any = 0) -> Any:
        """All coefficients, from those at some `positions`."""
        if values.shape[-1] == self.size:
            return values
        every = np.full((*values.shape[:-1], self.size), fill, values.dtype)
        every[..., positions] = values
        return every

    # Some of the slopes

    def among(self, columns: Ints) -> "Parameters":
        """The parameters of a model that has only these columns."""
        if len(columns) == len(self.names):
            return self
        return replace(self, names=tuple(self.names[j] for j in columns.tolist()), terms=None)

    def position_of(self, columns: Ints) -> Ints:
        """Where the slopes of these columns stand among the coefficients."""
        return columns + self.n_intercepts

    def positions_with(self, columns: Ints) -> Ints:
        """Where the intercepts and the slopes of these columns stand."""
        return np.concatenate((np.arange(self.n_intercepts), self.position_of(columns)))

    def flat_positions(self, positions: Ints) -> Ints:
        """Where these coefficients stand in a flat vector, with a row for each linear predictor."""
        return positions + self.size * np.arange(self.n_predictors)[:, None]

    def columns_at(self, positions: Ints) -> Ints:
        """The columns of those coefficients at the `positions` that are slopes."""
        return positions[positions >= self.n_intercepts] - self.n_intercepts

    def gathered(self, flat_positions: Ints, values: Floats) -> tuple[Ints, Floats]:
        """For fits x `flat_positions`: the intercepts' positions and those that any class uses, and their values."""
        predictor, position = np.divmod(flat_positions, self.size)
        if not self.classes and position[self.intercepts].tolist() == [*range(self.n_intercepts)]:
            return position, values
        used = np.union1d(np.arange(self.n_intercepts), position)
        by_predictor = np.zeros((len(values), self.n_predictors, len(used)))
        by_predictor[:, predictor, np.searchsorted(used, position)] = values
        return used, by_predictor if self.classes else by_predictor[:, 0]

    # The linear predictor

    def eta(self, x: Matrix, coefficients: Floats, offset: Floats | None = None) -> Floats:
        """The linear predictors, with the rows along the last axis. `x` has the slopes' columns."""
        if coefficients.ndim > 1:
            return np.array([self.eta(x, of_class, offset) for of_class in coefficients])
        eta = matrices.times(x, coefficients[self.slopes])
        return (eta if offset is None else eta + offset) + self.intercept(coefficients)

    # Labels

    @property
    def labels(self) -> list[str]:
        return [*self.intercept_labels, *self.names]

    @property
    def index(self) -> pd.Index:
        return _label_index(self.intercept_labels + self.names).view()

    @property
    def flat_index(self) -> pd.Index:
        if not self.classes:
            return self.index
        return pd.MultiIndex.from_product((self.classes, self.index), names=("class", "term"))

    @property
    def flat_slope_names(self) -> list[str]:
        return [f"{label}: {name}" for label in self.classes for name in self.names] or list(self.names)

    def labelled(self, coefficients: Floats) -> Any:
        """A copy as a Series, or as a frame with a column for each class."""
        if self.classes:
            return pd.DataFrame(coefficients.T.copy(), self.index, list(self.classes))
        return pd.Series(coefficients.copy(), self.index, copy=False)

    def tidy(self, n_fits: int = 1) -> Mapping[str, Any]:
        """The columns of a table that label the flat vectors of so many fits: any class, and the term."""
        classes = {"class": np.tile(np.repeat(self.classes, self.size), n_fits)} if self.classes else {}
        return {**classes, "term": self.labels * (self.n_predictors * n_fits)}

    def read(self, values: Any, argument: str) -> Floats:
        """The user's coefficients, by position or by label. Several classes are given with a column for each."""
        if not self.classes:
            return as_coefficients(values, argument, self.size, self.has_intercept, self.labels)
        if np.shape(values) != self.shape[::-1]:
            raise ValueError(
                f"{argument} must be {self.size} coefficients x {self.n_predictors} classes, not {np.shape(values)}."
            )
        columns = np.array(values).T
        if isinstance(values, pd.DataFrame):
            is_plain = isinstance(values.columns, pd.RangeIndex)
            by_class = [column for _, column in values.items()] if is_plain else dict(values.items())
            columns = by_label(by_class, self.classes, argument, unit="class")
        return np.array([replace(self, classes=()).read(column, argument) for column in columns])
