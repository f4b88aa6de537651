"""A loss through a design: half the deviance as a function of the working coefficients."""

from typing import NamedTuple

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats
from lqa._solver.design import Design
from lqa._solver.designs.standardized import StandardizedDesign
from lqa._solver.loss import Curvature, Evaluation, Loss

# Up to this many columns, least squares forms X'WX for all of them at once, and never reads the rows again.
_MAX_SIDE_FOR_WHOLE_GRAM = 600


class Point(NamedTuple):
    value: float  # infinite outside the loss's range
    gradient: Floats
    rows: Evaluation


class Objective:
    def __init__(self, design: Design, loss: Loss) -> None:
        self.design, self.loss = design, loss
        self.is_whole, self.is_quadratic = design.is_whole, loss.response is not None
        # Each column's curvature and largest gradient in the model without slopes: the scales of a solve.
        self.metric = loss.typical_curvature * design.norms**2
        self.unit = loss.gradient_scale * design.norms

    def evaluate(self, b: Floats, with_value: bool = True) -> Point:
        rows = self.loss.evaluate(self.design.times(b), with_value)
        return Point(rows.value, -self.design.correlate(rows.score), rows)

    def curvature(self, point: Point) -> Curvature:
        return self.loss.curvature(point.rows)

    def hessian(self, curvature: Curvature, start: int) -> Floats:
        """Its rows from `start` on."""
        return self.design.gram(curvature, start)


class GramObjective(Objective):
    """Least squares on tall data: after X'WX is formed, no step touches the rows."""

    def __init__(self, design: StandardizedDesign, loss: Loss) -> None:
        super().__init__(design, loss)
        assert loss.response is not None
        self.is_whole, self.level = True, float(loss.null_levels[0]) if design.lead else 0.0
        centred = loss.response - self.level
        self.gram, self.moment = design.whole_normal_equations(loss.weights, loss.weights * centred)
        self.total = linalg.dot(centred, loss.weights * centred)

    def evaluate(self, b: Floats, with_value: bool = True) -> Point:
        shifted = b.copy()
        shifted[0] -= self.level
        gradient = linalg.times(self.gram, shifted) - self.moment
        value = max(self.total + linalg.dot(shifted, gradient - self.moment), 0.0) / 2
        return Point(value, gradient, Evaluation(value, np.zeros(0)))

    def hessian(self, curvature: Curvature, start: int) -> Floats:
        return self.gram


def objective_for(design: Design, loss: Loss) -> Objective:
    is_tall = design.is_whole or len(design.norms) <= min(design.n_rows, _MAX_SIDE_FOR_WHOLE_GRAM)
    if loss.response is not None and is_tall and isinstance(design, StandardizedDesign):
        return GramObjective(design, loss)
    return Objective(design, loss)
