"""An objective whose coefficients are a linear map of fewer free ones."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from scipy import sparse

from lqa._core.types import Floats, Ints, Matrix
from lqa._solver.designs.tied import tied_gram, tied_norms
from lqa._solver.loss import Rule
from lqa._solver.objective import Objective, Point, Totals


class TiedObjective(Objective):
    """The working coefficients of `base` are `ties` times ours, which are all working. A point's state is its point."""

    def __init__(self, base: Objective, ties: Matrix, norms: Floats) -> None:
        """`norms` are those of the base's working columns."""
        super().__init__(base.loss, base.n_rows, tied_norms(ties, norms), np.zeros(0, dtype=np.intp), True)
        self.base, self.ties, self.transposed = base, ties, ties.T

    @classmethod
    def among(cls, base: Objective, kept: Ints) -> "TiedObjective":
        """The objective of only these coefficients of a base whose columns are all working."""
        return cls(base, sparse.identity(base.count, format="csr")[:, kept], base.norms)

    def evaluate(self, b: Floats, with_value: bool = True) -> Point:
        point = self.base.evaluate(self.ties @ b, with_value)
        return Point(point.value, self.transposed @ point.gradient, point)

    def curvature(self, point: Point) -> Any:
        return self.base.curvature(point.state)

    def information(self, point: Point) -> Any:
        return self.base.information(point.state)

    def hessian(self, curvature: Any, start: int = 0) -> Floats:
        return tied_gram(self.ties, self.base.hessian(curvature), start)

    def prior_gram(self) -> Floats:
        return tied_gram(self.ties, self.base.prior_gram())

    def cost_in_steps(self, is_direct: bool) -> float:
        return self.base.cost_in_steps(is_direct)

    def totals(self, rule: Rule, b: Floats, with_gram: bool = True) -> Totals:
        value, scores, gram = self.base.totals(rule, self.ties @ b, with_gram)
        return Totals(value, self.transposed @ scores, lambda: tied_gram(self.ties, gram()))

    def extent(self, b: Floats) -> tuple[float, float]:
        return self.base.extent(self.ties @ b)

    def in_use(self) -> AbstractContextManager[None]:
        return self.base.in_use()


class RebasedObjective(TiedObjective):
    """A square `basis` takes the place of the ties, so it stands for its base wherever that could."""

    def __init__(self, base: Objective, basis: Matrix, norms: Floats) -> None:
        """`norms` are those of the columns in the basis."""
        Objective.__init__(self, base.loss, base.n_rows, norms, base.intercepts, True)
        self.base, self.ties, self.transposed = base, basis, basis.T

    def may_be_separated(self, point: Point) -> bool:
        return self.base.may_be_separated(point.state)
