"""Terms that treat each column alike: without a penalty, or shrunk towards 0."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from lqa._core.messages import choose, warn_of_unused
from lqa._core.types import Floats
from lqa._data.factors import level_label
from lqa._formula.coding import Coding, numeric_suffixes
from lqa._model.building import columns_without
from lqa.smurf._terms.base import PenalizedTerm, refuse_many_columns
from lqa.smurf._terms.penalty import Component, PenaltyBuilder, TermWeights
from lqa.smurf._terms.requests import Described, Request, Variable


def reference_of(request: Request) -> int:
    levels = request.variables[0].value.levels
    if request.refcat is None:
        return 0
    return levels.index(choose(f"refcat of {request.name!r}", level_label(request.refcat), levels))


def labels_of(name: str, coding: Coding) -> tuple[str, ...]:
    return tuple(name + suffix for suffix in coding.suffixes)


def _as_numbers(variable: Variable) -> Coding:
    """A missing number counts as the mean, so that its effect is against that."""
    suffixes = (*numeric_suffixes(variable.value), *variable.missing_levels)
    fill = None
    if variable.keeps_missing:
        numbers, copies = variable.known()
        fill = np.ravel(np.average(numbers, axis=0, weights=copies))
    return Coding(variable.label, suffixes, missing_column=variable.missing_column_in(len(suffixes)), fill=fill)


class Columnwise(PenalizedTerm):
    """Numbers, or a factor's levels."""

    admits_unseen: ClassVar[bool] = False

    @classmethod
    def from_formula(cls, request: Request) -> PenalizedTerm:
        name, (variable,) = request.name, request.variables
        if not variable.is_factor:
            warn_of_unused(f"{name!r} is numeric", refcat=request.refcat)
            coding = _as_numbers(variable)
            return cls(name, labels_of(name, coding), group=request.group, codings=(coding,))
        levels, reference = variable.levels, reference_of(request)
        refuse_many_columns(len(levels), name)
        columns = columns_without(-1 if cls.is_penalized else reference, len(levels))
        coding = variable.by_levels(columns, reference=reference, admits_unseen=cls.admits_unseen)
        return cls(name, labels_of(name, coding), levels, columns, reference, request.group, (coding,))

    @classmethod
    def from_matrix(cls, described: Described) -> PenalizedTerm:
        term = cls(described.name, described.labels, group=described.group if "group" in cls.settings else 0)
        is_factor = described.is_one_hot and cls.is_penalized
        return replace(term, levels=term.labels, column_of_level=np.arange(term.size)) if is_factor else term

    @property
    def is_standardized(self) -> bool:
        return self.is_penalized

    @property
    def takes_empty_levels(self) -> bool:
        return self.admits_unseen and len(self.levels) > 1


class Unpenalized(Columnwise):
    pen, settings, is_penalized = "none", ("refcat",), False

    def equal_weights(self) -> Floats:
        return np.zeros(1)

    def check_weights(self, weights: Floats, argument: str, earlier: dict[Any, float]) -> None:
        """Any weights will do."""

    def sizes(self, b: Floats, squares: Mapping[Any, float]) -> Floats:
        return np.zeros(0)

    def components(self, mean: Floats) -> list[Component]:
        return [Component(None, sparse.identity(self.size))]

    def matched_weights(self, deviations: Mapping[Any, float], counts: Mapping[Any, int], b: Floats) -> Floats:
        return np.zeros(1)

    def add_penalty(self, penalty: PenaltyBuilder, span: slice, weights: TermWeights) -> None:
        """The term has no penalty."""


class Lasso(Columnwise):
    pen = "lasso"

    def sizes(self, b: Floats, squares: Mapping[Any, float]) -> Floats:
        return np.abs(b)

    def matched_weights(self, deviations: Mapping[Any, float], counts: Mapping[Any, int], b: Floats) -> Floats:
        return np.full(self.size, 1 / deviations[self.name])

    def add_penalty(self, penalty: PenaltyBuilder, span: slice, weights: TermWeights) -> None:
        penalty.l1[span] += weights.rows


class GroupLasso(Columnwise):
    pen, settings = "grouplasso", ("group",)

    @property
    def variance_key(self) -> Any:
        return self.group or self.name

    def check_weights(self, weights: Floats, argument: str, earlier: dict[Any, float]) -> None:
        if len(weights) != 1:
            super().check_weights(weights, argument, earlier)
        if not np.allclose(weights, earlier.setdefault(self.variance_key, weights[0]), 1e-12, 0):
            raise ValueError(f"{argument} must be the same for all columns of a group. Give one weight.")

    def sizes(self, b: Floats, squares: Mapping[Any, float]) -> Floats:
        return np.sqrt([squares[self.variance_key]])

    def matched_weights(self, deviations: Mapping[Any, float], counts: Mapping[Any, int], b: Floats) -> Floats:
        return np.sqrt([counts[self.variance_key]]) / deviations[self.variance_key]

    def add_penalty(self, penalty: PenaltyBuilder, span: slice, weights: TermWeights) -> None:
        penalty.add_norm(span, self.variance_key, weights.rows[0])


class Quadratic(PenalizedTerm):
    """½·u·Σb², with one weight."""

    is_in_r, reads_codes = False, True

    @property
    def summands(self) -> list[str]:
        return [self.name]

    def sizes(self, b: Floats, squares: Mapping[Any, float]) -> Floats:
        return np.array([squares[self.name] / self.size])

    def matched_weights(self, deviations: Mapping[Any, float], counts: Mapping[Any, int], b: Floats) -> Floats:
        return np.array([deviations[self.name] ** -2])

    def add_penalty(self, penalty: PenaltyBuilder, span: slice, weights: TermWeights) -> None:
        penalty.ridge[span] = weights.rows[0]


class Ridge(Quadratic, Columnwise):
    pen, admits_unseen = "ridge", True

    @property
    def is_standardized(self) -> bool:
        """Scaling a factor's columns would shrink a rare level no more than a common one."""
        return not self.levels
