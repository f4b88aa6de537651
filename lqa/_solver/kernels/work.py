"""What the follower is given, and the arrays that it works in."""

from typing import Any, NamedTuple

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.constants import TRAIL
from lqa._solver.kernels.quadratic import Factor, Kinks, Quadratic
from lqa._solver.kernels.shapes import Search
from lqa._solver.sequence import Ledger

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


class Line(NamedTuple):
    """For all columns. At strength λ the L1 weights are l1[0] + λ·l1[1], and the ridge likewise."""

    shape: Any  # one of `shapes`
    l1: Floats
    ridge: Floats
    lower: Floats
    upper: Floats
    unit: Floats  # of a violation
    floor: Floats  # stands in for the curvature of a column that has none
    is_quadratic: bool  # whether the loss is, so that its Hessian misses nothing
    starts_ahead: bool  # whether the inner solve gains from a start along the trend


class Trail(NamedTuple):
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
    quadratic: Quadratic
    kinks: Kinks
    factor: Factor
    trail: Trail
    search: Search

    @classmethod
    def empty(cls, capacity: int, size: int, hessian: Floats | None) -> "Work":
        """For `capacity` working columns among `size`."""
        columns, length = np.zeros((2, capacity), dtype=np.intp)
        return cls(
            np.zeros(1, STATE)[0],
            columns,
            np.zeros(capacity),
            np.zeros(capacity),
            Quadratic(np.empty((capacity, capacity)) if hessian is None else hessian, *np.zeros((4, capacity))),
            Kinks(*np.zeros((3, capacity))),
            Factor.empty(capacity),
            Trail(np.zeros(TRAIL), np.zeros((TRAIL, capacity)), np.zeros((TRAIL, capacity)), length),
            Search(np.empty(size), np.empty(size + 1, dtype=np.intp), np.empty(size + 1)),
        )


class Solutions(NamedTuple):
    """The wanted `strengths` with their `tolerances`, and room for what is found there."""

    strengths: Floats
    tolerances: Floats
    ledger: Ledger
    deviance: Floats
    residual: Floats
    steps: Ints
