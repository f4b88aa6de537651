"""Warm starts: the last solutions of a path, and the predictor step that extrapolates them."""

import math
from typing import NamedTuple

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.constants import MAX_EXTRAPOLATION, N_WARM_STARTS

# Gradients are expected to exceed their extrapolation by this factor. A larger one admits inactive columns, and a
# smaller one misses some, which costs another round.
_CAUTION = 1.02


class PastSolution(NamedTuple):
    """A solution, for all columns."""

    strength: float  # the total size of the penalty's subgradient
    coefficients: Floats
    gradient: Floats  # of the loss


class PredictorStep(NamedTuple):
    """How the working coefficients and the loss's gradient are expected to change."""

    coefficients: Floats
    gradient: Floats


class WarmStarts:
    def __init__(self, first: PastSolution) -> None:
        self.solutions = [first]  # the latest first

    @property
    def last(self) -> PastSolution:
        return self.solutions[0]

    def add(self, solution: PastSolution) -> None:
        earlier = [s for s in self.solutions if s.strength != solution.strength and math.isfinite(s.strength)]
        self.solutions = [solution, *earlier[: N_WARM_STARTS - 1]]

    def expected_gradient(self) -> Floats:
        """The gradient at the next penalty, for choosing the working set."""
        if len(self.solutions) < 2:
            return self.last.gradient
        return _CAUTION * (2 * self.last.gradient - self.solutions[1].gradient)

    def predictor_step(self, strength: float, columns: Ints) -> PredictorStep | None:
        """The step by the polynomial through the solutions; None if this penalty does not continue them."""
        known = [past.strength for past in self.solutions]
        if len(known) < 2 or not 0 < (strength - known[0]) / (known[0] - known[1]) < MAX_EXTRAPOLATION:
            return None
        coefficients, gradient = -self.last.coefficients[columns], -self.last.gradient[columns]
        for past in self.solutions:
            weight = math.prod((strength - t) / (past.strength - t) for t in known if t != past.strength)
            coefficients += weight * past.coefficients[columns]
            gradient += weight * past.gradient[columns]
        return PredictorStep(coefficients, gradient) if np.isfinite(gradient).all() else None
