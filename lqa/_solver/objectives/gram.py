"""Least squares on tall data, where no step touches the rows."""

from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats
from lqa._solver.design import Design
from lqa._solver.designs.standardized import StandardizedDesign
from lqa._solver.loss import Loss
from lqa._solver.objective import CompiledObjective, Objective, Point
from lqa._solver.objectives.together import RowObjective


class GramSums(NamedTuple):
    """All of least squares: X'WX, X'Wr and r'Wr, where r is the response less `level`."""

    gram: Floats
    moment: Floats
    level: float
    total: float

    @classmethod
    def of(cls, objective: Objective) -> "GramSums":
        """`objective` has no working columns yet, or all."""
        design, loss, size = objective.design, objective.loss, len(objective.norms)
        level = float(loss.null_levels[0]) if len(objective.intercepts) else 0.0
        if not isinstance(design, StandardizedDesign):
            assert loss.rules is not None
            objective.extend(np.arange(size))
            value, moment, gram_of = objective.totals(loss.rules.loss, level * np.eye(1, size)[0])
            return cls(gram_of(), moment, level, 2 * value)
        centred = loss.response - level
        gram, moment = design.normal_equations(loss.weights, loss.weights * centred)
        return cls(np.ascontiguousarray(gram), moment, level, linalg.dot(centred, loss.weights * centred))


class GramObjective(Objective):
    """Every column is working. It serves the solver, and has none of the methods that ask about rows."""

    def __init__(self, rows: Objective, sums: GramSums) -> None:
        super().__init__(rows.loss, rows.n_rows, rows.norms, rows.intercepts, True)
        self.design, self.sums, self._rows = rows.design, sums, rows

    def evaluate(self, b: Floats, with_value: bool = True) -> Point:
        gram, moment, level, total = self.sums
        shifted = b.copy()
        shifted[0] -= level
        gradient = linalg.times(gram, shifted) - moment
        return Point(max(total + linalg.dot(shifted, gradient - moment), 0.0) / 2, gradient, None)

    def curvature(self, point: Point) -> None:
        return None

    def hessian(self, curvature: Any, start: int = 0) -> Floats:
        return self.sums.gram

    def in_use(self) -> AbstractContextManager[None]:
        return self._rows.in_use()

    def compiled(self, capacity: int) -> CompiledObjective:
        from lqa._solver.kernels.objectives import GramForm  # loads numba

        return CompiledObjective(GramForm(*self.sums, np.empty(self.count)), hessian=self.sums.gram)


def suits_gram(objective: Objective) -> bool:
    design = objective.design
    is_cheap = design is None or (isinstance(design, StandardizedDesign) and design.has_cheap_gram)
    return objective.is_quadratic and is_cheap


def objective_for(design: Design, loss: Loss) -> Objective:
    objective = RowObjective(design, loss)
    return GramObjective(objective, GramSums.of(objective)) if suits_gram(objective) else objective
