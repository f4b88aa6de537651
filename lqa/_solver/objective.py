"""The objective interface: half the deviance as a function of the working coefficients.

Newton's method sees a value, a gradient and a Hessian, and never a vector with an entry for each row.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

from lqa._core.types import Floats, Ints
from lqa._solver.design import Design
from lqa._solver.loss import Loss, Rule


class Point(NamedTuple):
    value: float  # infinite outside the loss's range
    gradient: Floats
    state: Any  # what the objective keeps of this point


class Totals(NamedTuple):
    """A rule's terms, summed over the rows with the working columns."""

    value: float
    scores: Floats
    gram: Callable[[], Floats]


class CompiledObjective(NamedTuple):
    """An objective for kernels."""

    form: Any  # one of `kernels.objectives`
    raise_any: Callable[[], None] = lambda: None  # what went wrong while a kernel had called back
    hessian: Floats | None = None  # if it never changes, and all columns are working


class Objective:
    """An objective has a working set of columns, as a `Design` has. A curvature is whatever its `hessian` takes."""

    design: Design | None = None  # only where the rows are together, for the algorithms that need them so

    def __init__(self, loss: Loss, n_rows: int, norms: Floats, intercepts: Ints, is_all_working: bool) -> None:
        self.loss, self.n_rows, self.norms, self.intercepts = loss, n_rows, norms, intercepts
        self.is_all_working, self.is_quadratic = is_all_working, loss.is_quadratic
        # Each column's curvature, largest gradient and coefficient's size in the model without slopes.
        self.metric = loss.typical_curvature * norms**2
        self.unit = loss.gradient_scale * norms
        self.typical = self.unit / self.metric
        # Round-off in the value is a share of this and of the value itself.
        self.typical_value = loss.gradient_scale**2 / loss.typical_curvature

    @property
    def count(self) -> int:
        """The number of working columns. By default all are working."""
        return len(self.norms)

    def extend(self, columns: Ints) -> None:
        """Add working columns, unless all are working."""

    def retain(self, kept: Ints) -> None:
        """Keep these positions of the working set, in this order."""
        raise NotImplementedError

    def evaluate(self, b: Floats, with_value: bool = True) -> Point:
        """Without `with_value`, a value that is surely finite may be left NaN."""
        raise NotImplementedError

    def widened(self, point: Point) -> Point:
        """The point with the gradient of the columns that have joined since, at 0."""
        raise NotImplementedError

    def gradient_of_all(self, point: Point, limits: Floats | None = None) -> Floats:
        """The gradient of all columns, working or not. An entry whose size is below its limit may be approximate."""
        raise NotImplementedError

    def curvature(self, point: Point) -> Any:
        """The loss's curvature at this point, made positive semidefinite where it is not."""
        raise NotImplementedError

    def information(self, point: Point) -> Any:
        """The expectation of the curvature."""
        raise NotImplementedError

    def hessian(self, curvature: Any, start: int = 0) -> Floats:
        """The Hessian's rows from `start` on."""
        raise NotImplementedError

    def prior_gram(self) -> Floats:
        """X'WX with the prior weights."""
        raise NotImplementedError

    def cost_in_steps(self, is_direct: bool) -> float:
        """The cost of a new Hessian. An inner solve that `is_direct` makes steps cheap, and needs a new factor."""
        raise NotImplementedError

    def totals(self, rule: Rule, b: Floats, with_gram: bool = True) -> Totals:
        """The sums of a GLM's rule at b."""
        raise NotImplementedError

    def extent(self, b: Floats) -> tuple[float, float]:
        """The least and the largest entry of Xb. Several linear predictors count less their mean."""
        raise NotImplementedError

    def may_be_separated(self, point: Point) -> bool:
        """False if no row is near a limit that η reaches only at infinity."""
        raise NotImplementedError

    def compiled(self, capacity: int) -> CompiledObjective | None:
        """A new compiled form, with room for `capacity` working columns; None if there is none."""
        return None

    def in_use(self) -> AbstractContextManager[None]:
        """A context to enter around many evaluations."""
        return nullcontext()
