"""What every inner solve is given: a quadratic, L1 weights and bounds, and room for a Cholesky factor."""

from typing import NamedTuple

import numpy as np

from lqa._core.types import Bools, Floats, Ints
from lqa._solver.kernels import blas
from lqa._solver.kernels.blas import AS_IS, LOWER, NOT_UNIT, RIGHT, TRANSPOSED
from lqa._solver.kernels.compiled import helper

# From this many new members on, one blocked update of the factor is faster than one for each.
_MIN_BLOCK = 8
# A squared pivot is at least this share of its diagonal entry, so that a dependent column gives a finite step.
_LEAST_PIVOT = 1e-13


class Subproblem(NamedTuple):
    """A quadratic with the Hessian `hessian + diag(ridge)`, and this `gradient` at `x`. A solve moves both in place.

    It ends when no optimality condition is violated by more than its `slack`. The arrays may be longer than needed.
    """

    hessian: Floats
    ridge: Floats
    gradient: Floats
    x: Floats
    slack: Floats


class L1Box(NamedTuple):
    """L1 weights and box constraints: Σ l1·|x|, with x from `lower` to `upper`."""

    l1: Floats
    lower: Floats
    upper: Floats


class Cholesky(NamedTuple):
    """`upper` is the Cholesky factor of the Hessian of the first count[0] `members`. The rest is scratch."""

    upper: Floats
    members: Ints
    count: Ints  # type: ignore[assignment]
    is_member: Bools
    sign: Floats
    excess: Floats
    solved: Floats
    step: Floats
    moved: Floats

    @classmethod
    def empty(cls, capacity: int) -> "Cholesky":
        members, count = np.empty(capacity, dtype=np.intp), np.zeros(1, dtype=np.intp)
        return cls(np.empty((capacity, capacity)), members, count, np.empty(capacity, bool), *np.zeros((5, capacity)))


@helper
def move(quadratic: Subproblem, size: int, j: int, value: float) -> None:
    """Set one coefficient."""
    change = value - quadratic.x[j]
    blas.add_multiple(quadratic.gradient, change, quadratic.hessian[j], size)
    quadratic.gradient[j] += quadratic.ridge[j] * change
    quadratic.x[j] = value


@helper
def scale_coefficient(quadratic: Subproblem, factor: Cholesky, size: int, j: int, ratio: float) -> None:
    """Multiply row and column j of the Hessian. Its factor follows exactly, unless there is a ridge."""
    hessian, before = quadratic.hessian, quadratic.hessian[j, j] + quadratic.ridge[j]
    for k in range(size):
        hessian[k, j] = hessian[j, k] = ratio * hessian[j, k]
    hessian[j, j] *= ratio
    for position in range(factor.count[0]):
        for i in range(position + 1 if factor.members[position] == j else 0):
            factor.upper[i, position] *= np.sqrt((hessian[j, j] + quadratic.ridge[j]) / before)


@helper
def copy_system(quadratic: Subproblem, factor: Cholesky, start: int, stop: int) -> None:
    """Put the Hessian's entries into the factor's columns from `start` to `stop`."""
    members = factor.members
    for i in range(stop):
        row = quadratic.hessian[members[i]]
        for c in range(np.uintp(max(i, start)), np.uintp(stop)):
            factor.upper[i, c] = row[np.uintp(members[c])]
        if i >= start:
            factor.upper[i, i] += quadratic.ridge[members[i]]


@helper
def factorize(upper: Floats, start: int, stop: int) -> bool:
    """Turn these columns from the Hessian's into the factor's; false if the Hessian is not positive definite."""
    width, count = upper.shape[1], stop - start
    side, corner = upper[0, start:], upper[start, start:]
    if start:
        blas.dtrsm(RIGHT, LOWER, TRANSPOSED, NOT_UNIT, count, start, 1.0, upper, width, side, width)
        blas.dsyrk(LOWER, AS_IS, count, start, -1.0, side, width, 1.0, corner, width)
    return blas.dpotrf(LOWER, count, corner, width, 0) == 0


@helper
def extend(quadratic: Subproblem, factor: Cholesky, stop: int) -> None:
    """Take the members up to `stop` into the factor."""
    start, members, column = factor.count[0], factor.members, factor.step
    factor.count[0] = stop
    if stop - start >= _MIN_BLOCK:
        copy_system(quadratic, factor, start, stop)
        if factorize(factor.upper, start, stop):
            return
    for last in range(start, stop):
        row = quadratic.hessian[members[last]]
        for i in range(last):
            column[i] = row[members[i]]
        blas.solve_forward(factor.upper, last, column)
        diagonal = row[members[last]] + quadratic.ridge[members[last]]
        column[last] = np.sqrt(max(diagonal - blas.dot(column, column, last), _LEAST_PIVOT * diagonal))
        blas.dcopy(last + 1, column, 1, factor.upper[0, last:], factor.upper.shape[1])


@helper
def remove(factor: Cholesky, position: int) -> None:
    """Take one member out by Givens rotations, which also keep the forward solution `solved` valid."""
    upper, solved, spare = factor.upper, factor.solved, factor.step
    last = factor.count[0] = factor.count[0] - 1
    factor.is_member[factor.members[position]] = False
    for i in range(position):
        blas.copy(upper[i, position:], upper[i, position + 1 :], last - position)
    blas.copy(spare[position:], upper[position, position + 1 :], last - position)
    carried = solved[position]
    for i in range(position, last):
        row = upper[i, i:]
        blas.copy(row, upper[i + 1, i + 1 :], last - i)
        radius = np.sqrt(spare[i] * spare[i] + row[0] * row[0])
        cos, sin = row[0] / radius, spare[i] / radius
        blas.drot(last - i, row, 1, spare[i:], 1, cos, sin)
        solved[i], carried = cos * solved[i + 1] + sin * carried, cos * carried - sin * solved[i + 1]
        factor.members[i] = factor.members[i + 1]
