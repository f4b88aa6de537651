"""All that is known of each row, apart from its predictors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lqa._core.cached import cached_property
from lqa._core.parts import PART_ROWS, Combine, add, reduce_parts, row_parts
from lqa._core.types import Floats, Ints


@dataclass(frozen=True)
class Observations:
    """`y` is a number; for survival data, 1 at an event; for classes, the position among `n_classes`."""

    y: Floats
    weights: Floats | None = None  # None stands for ones
    offset: Floats | None = None
    times: Floats | None = None  # for survival data: rows x (start, stop)
    strata: Ints | None = None
    n_classes: int = 1  # the number of linear predictors

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: Any) -> "Observations":
        parts = {name: getattr(self, name) for name in ("y", "weights", "offset", "times", "strata")}
        return replace(self, **{name: part[rows] for name, part in parts.items() if part is not None})

    @cached_property
    def w(self) -> Floats:
        return np.ones(len(self.y)) if self.weights is None else self.weights

    @cached_property
    def positive(self) -> Ints | None:
        """The rows with non-zero weight, or None if that is all of them."""
        return None if self.weights is None or self.weights.all() else np.flatnonzero(self.weights)

    @property
    def nobs(self) -> int:
        return len(self.y if self.positive is None else self.positive)

    @property
    def sample_size(self) -> int:
        """The BIC's sample size: the rows of positive weight, and of survival data only the events."""
        return self.nobs if self.times is None else int(np.count_nonzero(self.weighted(self.y)))

    @cached_property
    def total_weight(self) -> float:
        return float(len(self) if self.weights is None else self.weights.sum())

    @property
    def has_offset(self) -> bool:
        return self.offset is not None

    def reduce(self, function: Callable[["Observations"], Any], combine: Combine = add) -> Any:
        """Combine the function's results on parts of the rows of non-zero weight. Survival data are one part."""

        def of_part(part: "Observations") -> Any:
            part = part if part.positive is None else part[part.positive]
            return function(part) if len(part) else None

        parts = row_parts(len(self), least=PART_ROWS if self.times is None else len(self))
        return reduce_parts(lambda rows: of_part(self if len(parts) == 1 else self[rows]), parts, combine)

    @cached_property
    def mean_response(self) -> float:
        return float(self.reduce(lambda part: part.weighted(part.y).sum())) / self.total_weight

    def of_positive_weight(self, values: Floats) -> tuple["Observations", Floats]:
        """These rows and per-row values, less the rows of zero weight."""
        return (self, values) if self.positive is None else (self[self.positive], values[..., self.positive])

    def shifted(self, eta: Floats) -> Floats:
        return eta if self.offset is None else eta + self.offset

    def unshifted(self, values: Floats) -> Floats:
        return values if self.offset is None else values - self.offset

    def weighted(self, values: Floats) -> Floats:
        return values if self.weights is None else values * self.weights
