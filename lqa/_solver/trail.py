"""The last solutions of a path, and where they point."""

import math
from typing import NamedTuple

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.constants import LONGEST_FORECAST, TRAIL

# Gradients are expected to exceed their trend by this factor. A larger one admits idle columns, and a smaller one
# misses some, which costs another round.
_CAUTION = 1.02


class PastSolution(NamedTuple):
    """A solution, for all columns."""

    pull: float  # the penalty's, in total; it stands for the strength
    coefficients: Floats
    gradient: Floats  # of the loss


class Trend(NamedTuple):
    """How the working coefficients and the loss's gradient are expected to change."""

    coefficients: Floats
    gradient: Floats


class Trail:
    def __init__(self, first: PastSolution) -> None:
        self.solutions = [first]  # the latest first

    @property
    def last(self) -> PastSolution:
        return self.solutions[0]

    def add(self, solution: PastSolution) -> None:
        earlier = [own for own in self.solutions if own.pull != solution.pull and math.isfinite(own.pull)]
        self.solutions = [solution, *earlier[: TRAIL - 1]]

    def expected_gradient(self) -> Floats:
        """For choosing the working set."""
        if len(self.solutions) < 2:
            return self.last.gradient
        return _CAUTION * (2 * self.last.gradient - self.solutions[1].gradient)

    def trend(self, pull: float, columns: Ints) -> Trend | None:
        """By the polynomial through the solutions; None if this penalty does not continue them."""
        pulls = [own.pull for own in self.solutions]
        if len(pulls) < 2 or not 0 < (pull - pulls[0]) / (pulls[0] - pulls[1]) < LONGEST_FORECAST:
            return None
        coefficients, gradient = -self.last.coefficients[columns], -self.last.gradient[columns]
        for own in self.solutions:
            weight = math.prod((pull - other) / (own.pull - other) for other in pulls if other != own.pull)
            coefficients += weight * own.coefficients[columns]
            gradient += weight * own.gradient[columns]
        return Trend(coefficients, gradient) if np.isfinite(gradient).all() else None
