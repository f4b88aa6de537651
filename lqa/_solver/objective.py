"""A loss through a design: half the deviance as a function of the working coefficients."""

from typing import NamedTuple

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats
from lqa._solver.design import Design
from lqa._solver.designs.standardized import StandardizedDesign
from lqa._solver.loss import Curvature, Evaluation, Loss


class Point(NamedTuple):
    value: float  # infinite outside the loss's range
    gradient: Floats
    rows: Evaluation


class Objective:
    def __init__(self, design: Design, loss: Loss) -> None:
        self.design, self.loss = design, loss
        self.is_all_working, self.is_quadratic = design.is_all_working, loss.response is not None
        # Each column's curvature, largest gradient and coefficient's size in the model without slopes.
        self.metric = loss.typical_curvature * design.norms**2
        self.unit = loss.gradient_scale * design.norms
        self.typical = self.unit / self.metric

    def evaluate(self, b: Floats, with_value: bool = True) -> Point:
        rows = self.loss.evaluate(self.design.times(b), with_value)
        return Point(rows.value, -self.design.correlate(rows.score), rows)

    def curvature(self, point: Point) -> Curvature:
        return self.loss.curvature(point.rows)

    def hessian(self, curvature: Curvature, start: int) -> Floats:
        """Its rows from `start` on."""
        return self.design.gram(curvature, start)


class Sums(NamedTuple):
    """All of least squares: X'WX, X'Wr and r'Wr, where r is the response less `level`."""

    gram: Floats
    moment: Floats
    level: float
    total: float

    @classmethod
    def of(cls, design: StandardizedDesign, loss: Loss) -> "Sums":
        """`design` has no working columns yet, or all."""
        assert loss.response is not None
        level = float(loss.null_levels[0]) if design.lead else 0.0
        centred = loss.response - level
        gram, moment = design.normal_equations(loss.weights, loss.weights * centred)
        return cls(np.ascontiguousarray(gram), moment, level, linalg.dot(centred, loss.weights * centred))


class GramObjective(Objective):
    """Least squares on tall data, where no step touches the rows."""

    def __init__(self, design: Design, loss: Loss, sums: Sums) -> None:
        super().__init__(design, loss)
        self.is_all_working, self.sums = True, sums

    def evaluate(self, b: Floats, with_value: bool = True) -> Point:
        gram, moment, level, total = self.sums
        shifted = b.copy()
        shifted[0] -= level
        gradient = linalg.times(gram, shifted) - moment
        value = max(total + linalg.dot(shifted, gradient - moment), 0.0) / 2
        return Point(value, gradient, Evaluation(value, np.zeros(0)))

    def hessian(self, curvature: Curvature, start: int) -> Floats:
        return self.sums.gram


def suits_gram(design: Design, loss: Loss) -> bool:
    return loss.response is not None and isinstance(design, StandardizedDesign) and design.has_cheap_gram


def objective_for(design: Design, loss: Loss) -> Objective:
    if isinstance(design, StandardizedDesign) and suits_gram(design, loss):
        return GramObjective(design, loss, Sums.of(design, loss))
    return Objective(design, loss)
