"""A loss through a design, with the rows together: Cox, multinomial, and dense or sparse columns."""

from typing import Any

from lqa._core.types import Floats, Ints
from lqa._solver.design import Design, Products
from lqa._solver.loss import Curvature, Loss, Rule
from lqa._solver.objective import CompiledObjective, Objective, Point, Totals

# A step's time, in multiplications of a dense matrix product: for each number of the design that it reads twice, for
# each row's loss, and for its calls.
_COST_PER_NUMBER, _COST_PER_ROW, _COST_OF_CALLS = 16, 250, 3e6


class RowObjective(Objective):
    """A point's state is the loss's `Evaluation`."""

    design: Design

    def __init__(self, design: Design, loss: Loss) -> None:
        super().__init__(loss, design.n_rows, design.norms, design.intercepts, design.is_all_working)
        self.design = design

    @property
    def count(self) -> int:
        return self.design.count

    def extend(self, columns: Ints) -> None:
        self.design.extend(columns)

    def retain(self, kept: Ints) -> None:
        self.design.retain(kept)

    def evaluate(self, b: Floats, with_value: bool = True) -> Point:
        rows = self.loss.evaluate(self.design.times(b), with_value)
        return Point(rows.value, -self.design.correlate(rows.score), rows)

    def widened(self, point: Point) -> Point:
        return point._replace(gradient=-self.design.correlate(point.state.score))

    def gradient_of_all(self, point: Point, limits: Floats | None = None) -> Floats:
        return -self.design.screen(point.state.score, limits)

    def curvature(self, point: Point) -> Curvature:
        return self.loss.curvature(point.state)

    def information(self, point: Point) -> Curvature:
        return self.loss.information(point.state)

    def hessian(self, curvature: Curvature, start: int = 0) -> Floats:
        return self.design.gram(curvature, start)

    def prior_gram(self) -> Floats:
        return self.design.gram(self.loss.weights)

    def cost_in_steps(self, is_direct: bool) -> float:
        step = _COST_PER_NUMBER * self.design.product_cost + _COST_PER_ROW * self.n_rows + _COST_OF_CALLS
        return self.design.gram_cost / step

    def totals(self, rule: Rule, b: Floats, with_gram: bool = True) -> Totals:
        return totals_on(self.design, self.loss.rows, rule, b, with_gram)

    def extent(self, b: Floats) -> tuple[float, float]:
        eta = self.design.times(b)
        eta = eta - eta.mean(axis=0) if eta.ndim > 1 else eta
        return float(eta.min()), float(eta.max())

    def may_be_separated(self, point: Point) -> bool:
        return self.loss.may_be_separated(point.state)

    def compiled(self, capacity: int) -> CompiledObjective | None:
        loss = self.loss.compiled()
        form = loss and self.design.compiled(loss, len(self.loss.null_levels), capacity)
        return form and CompiledObjective(form)


def totals_on(design: Products, rows: Any, rule: Rule, b: Floats, with_gram: bool = True) -> Totals:
    """The Gram matrix is formed only if it is read."""
    value, score, weights = rule.terms(rows, design.times(b), with_gram)
    return Totals(value, design.correlate(score), lambda: design.gram(weights))
