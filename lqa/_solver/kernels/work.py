"""What the compiled path is given, and the arrays that it works in."""

from typing import Any, NamedTuple

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.constants import N_WARM_STARTS
from lqa._solver.kernels.quadratic import Cholesky, L1Box, Subproblem
from lqa._solver.kernels.shapes import Violators
from lqa._solver.sequence import CoefficientStore

STATE = np.dtype(
    [
        ("count", np.intp),  # of working columns
        ("loaded", np.intp),  # how many of them the objective knows
        ("filled", np.intp),  # and how many the Hessian has
        ("solved", np.intp),  # strengths since the start
        ("steps", np.intp),  # at this strength
        ("fewest", np.intp),  # steps at any strength with this Hessian
        ("wasted", np.intp),  # steps beyond those, which a newer Hessian would have saved
    ]
)


class AffinePenalty(NamedTuple):
    """The penalty of all columns. At strength λ the L1 weights are l1[0] + λ·l1[1], and the ridge likewise."""

    shape: Any  # one of `shapes`
    l1: Floats
    ridge: Floats
    lower: Floats
    upper: Floats
    unit: Floats  # of a violation
    floor: Floats  # stands in for the curvature of a column that has none
    is_quadratic: bool  # whether the loss is, so that its Hessian misses nothing
    extrapolates: bool  # whether the inner solve gains from an extrapolated start


class History(NamedTuple):
    """The last solutions on the working set, the latest first."""

    strengths: Floats
    coefficients: Floats
    gradients: Floats
    length: Ints  # how many of them each working column has been there for


class Work(NamedTuple):
    """The first state["count"] entries of `columns`, `ridge`, `gradient` and the tuples are the working set's."""

    state: Any
    columns: Ints
    ridge: Floats
    gradient: Floats  # of the loss
    quadratic: Subproblem
    box: L1Box
    factor: Cholesky
    history: History
    search: Violators

    @classmethod
    def empty(cls, capacity: int, size: int, hessian: Floats | None) -> "Work":
        """The arrays for `capacity` working columns among `size`."""
        columns, length = np.zeros((2, capacity), dtype=np.intp)
        coefficients, gradients = np.zeros((2, N_WARM_STARTS, capacity))
        return cls(
            np.zeros(1, STATE)[0],
            columns,
            np.zeros(capacity),
            np.zeros(capacity),
            Subproblem(np.empty((capacity, capacity)) if hessian is None else hessian, *np.zeros((4, capacity))),
            L1Box(*np.zeros((3, capacity))),
            Cholesky.empty(capacity),
            History(np.zeros(N_WARM_STARTS), coefficients, gradients, length),
            Violators(np.empty(size), np.empty(size + 1, dtype=np.intp), np.empty(size + 1)),
        )


class Solutions(NamedTuple):
    """The wanted `strengths` with their `tolerances`, and room for what is found there."""

    strengths: Floats
    tolerances: Floats
    store: CoefficientStore
    deviance: Floats
    residual: Floats
    steps: Ints
