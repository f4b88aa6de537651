"""What every kind of term answers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from lqa._core.coded import Part
from lqa._core.messages import refuse_large_square
from lqa._core.types import Floats, Ints
from lqa._data.factors import Factor
from lqa._formula.coding import Coding
from lqa._model.building import MAX_COLUMNS
from lqa._model.neighbours import Unobserved
from lqa.smurf._terms.penalty import Component, PenaltyBuilder, TermWeights
from lqa.smurf._terms.requests import Described, Request


def refuse_many_columns(count: int, widest: str) -> None:
    remedy = f"Most come from {widest!r}: merge its levels, or leave it out if it is an identifier."
    refuse_large_square(f"A model of {count} columns", count, remedy, MAX_COLUMNS)


def no_positions() -> Ints:
    return np.zeros(0, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class PenalizedTerm:
    """A predictor with its penalty. Below, b are its standardized coefficients: those that the penalty sees."""

    pen: ClassVar[str]
    arity: ClassVar[int] = 1
    settings: ClassVar[tuple[str, ...]] = ()  # which of refcat, group and monotone it takes
    is_in_r: ClassVar[bool] = True  # so that R's pilots and iteration apply
    is_penalized: ClassVar[bool] = True
    is_fused: ClassVar[bool] = False  # it takes λ₁ and λ₂
    reads_codes: ClassVar[bool] = False  # digits as text are levels
    has_knots: ClassVar[bool] = False  # bins= gives knots, and leaves a number a number
    has_graph: ClassVar[bool] = False
    is_in_line: ClassVar[bool] = False  # the order of its levels means something
    has_smooth_pilot: ClassVar[bool] = True  # in the GAM, if its levels are numbers
    is_rounded: ClassVar[bool] = True

    name: str
    labels: tuple[str, ...]  # of the columns
    levels: tuple[str, ...] = ()  # none for numbers
    column_of_level: Ints = field(default_factory=no_positions)
    reference: int = 0
    group: int = 0
    codings: tuple[Coding, ...] = ()  # the first varies fastest; none for a matrix
    unobserved: Unobserved | None = None  # the levels of its graph that have no rows

    @classmethod
    def name_for(cls, predictors: list[str]) -> str:
        return ":".join(predictors)

    @classmethod
    def from_formula(cls, request: Request) -> "PenalizedTerm":
        raise NotImplementedError

    @classmethod
    def from_matrix(cls, described: Described) -> "PenalizedTerm":
        raise ValueError(f"pen={cls.pen!r} of {described.name!r} needs the knots of a formula. Use glmsmurf.")

    # Columns

    @property
    def size(self) -> int:
        return len(self.labels)

    @property
    def stated_size(self) -> Any:
        """Its entry of `n_par_cov`."""
        return self.size

    @property
    def keeps_every_level(self) -> bool:
        return len(self.levels) == self.size

    @property
    def reference_label(self) -> str | None:
        return self.name + self.levels[self.reference] if self.levels and not self.keeps_every_level else None

    @property
    def factor_levels(self) -> dict[str, tuple[str, ...]]:
        """The levels of each of its predictors that is a factor."""
        return {self.name: self.levels} if self.levels else {}

    @property
    def is_standardized(self) -> bool:
        """Whether `standardize` scales its columns."""
        return False

    def basis(self, mean: Floats) -> Floats | None:
        """The map from b to the coefficients of its columns, which have these means; None if those are b."""
        return None

    def factor_of(self, part: Part) -> Factor | None:
        """Each row's level, if the term's columns are held as codes."""
        if part.codes is None or not self.levels:
            return None
        return Factor(np.argsort(self.column_of_level)[part.codes - self.column_of_level.min()], self.levels)

    # Penalty

    @property
    def summands(self) -> list[str]:
        """The label of each penalty weight."""
        return [*self.levels] if self.levels else [*self.labels]

    @property
    def weight_count(self) -> int:
        return len(self.summands)

    @property
    def variance_key(self) -> Any:
        """A key that is the same for the terms that share a norm."""
        return self.name

    def equal_weights(self) -> Floats:
        return np.ones(self.weight_count)

    def check_weights(self, weights: Floats, argument: str, earlier: dict[Any, float]) -> None:
        """Check the user's weights. `earlier` is for the terms that share a norm."""
        if len(weights) != self.weight_count:
            raise ValueError(
                f"{argument} has length {len(weights)}, but its {self.pen} penalty has {self.weight_count} rows."
            )

    def sizes(self, b: Floats, squares: Mapping[Any, float]) -> Floats:
        """The sizes of its summands, which adaptive weights invert. `squares` are the sums of b² by `variance_key`."""
        raise NotImplementedError

    def balance(self, counts: Floats, n_rows: int) -> Floats | float:
        """What "stand" multiplies its weights by. `counts` are the rows of each column."""
        return 1.0

    def components(self, mean: Floats) -> list[Component]:
        """The Gaussian stand-in for its penalty."""
        return [Component(self.variance_key, sparse.identity(self.size))]

    def matched_weights(self, deviations: Mapping[Any, float], counts: Mapping[Any, int], b: Floats) -> Floats:
        """The weights that make the penalty a prior as wide as the components, whose fit is b.

        `deviations` and `counts` are by key: the standard deviation of the values, and their number.
        """
        raise NotImplementedError

    def add_penalty(self, penalty: PenaltyBuilder, span: slice, weights: TermWeights) -> None:
        raise NotImplementedError

    # Tables

    @property
    def details(self) -> dict[str, Any]:
        """What the model's term of a formula cannot read from its codings; see `terms_of`."""
        return {"ordered": True} if self.is_in_line else {}

    @property
    def details_of_indicators(self) -> dict[str, Any]:
        """The `details` for columns of a matrix that are indicators."""
        return {**self.details, "reference": -1 if self.keeps_every_level else self.reference}

    def listed(self, rows: Sequence[str]) -> tuple[Sequence[str], Ints]:
        """The rows of `clusters()`, and their columns; -1 for none. `rows` are those of its table in the model."""
        return (self.levels, self.column_of_level) if self.levels else (rows, np.arange(self.size))
