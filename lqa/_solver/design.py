"""The design interface: products with a standardized model matrix X."""

from typing import Any, Protocol

from lqa._core.types import Floats, Ints
from lqa._solver.loss import Curvature


class Products(Protocol):
    """The products with the working columns of X. They are all that IRLS needs."""

    @property
    def count(self) -> int:
        """The number of working columns."""

    def times(self, b: Floats) -> Floats:
        """Xb; with several linear predictors, one row for each."""

    def correlate(self, values: Floats) -> Floats:
        """X'values."""

    def gram(self, curvature: Curvature, start: int = 0) -> Floats:
        """The rows from `start` on of X'WX."""


class Design(Products, Protocol):
    """X is only read. Its working set is in the order of joining, and starts empty, unless `is_all_working`."""

    n_rows: int
    norms: Floats  # of all columns, with the prior weights; never 0
    intercepts: Ints  # the columns of ones
    is_all_working: bool  # every column is working, in its original place, and stays so

    @property
    def gram_cost(self) -> float:
        """The time of `gram`, in multiplications of a dense matrix product."""

    @property
    def product_cost(self) -> float:
        """The time of `times`, in numbers of a dense matrix."""

    def extend(self, columns: Ints) -> None:
        """Add working columns. Intercepts come with the first."""

    def retain(self, kept: Ints) -> None:
        """Keep these positions of the working set, in this order."""

    def squares(self, weights: Floats) -> Floats:
        """The diagonal of X' diag(weights) X, for the working columns."""

    def screen(self, values: Floats, limits: Floats | None = None) -> Floats:
        """X'values for all columns. An entry whose size is below its limit may be approximate."""

    def compiled(self, loss: Any, predictors: int, capacity: int) -> Any:
        """One of `kernels.objectives` for a compiled loss, with room for `capacity` columns; None if there is none."""
        return None
