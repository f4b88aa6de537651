"""The decorator that compiles kernels, and the few loops that they share."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels.cache import ForgivingCache

F = TypeVar("F", bound=Callable[..., Any])

# Reordered sums let loops vectorize. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}


def kernel(function: F, **options: Any) -> F:
    """A kernel returns no tuple of arrays, since numba would then turn a Ctrl-C into a SystemError."""
    compiled = numba.njit(**_OPTIONS, **options)(function)
    # If neither the package's folder nor the user's cache can be written, each process compiles.
    with contextlib.suppress(RuntimeError, OSError):
        compiled._cache = ForgivingCache(function)
    return compiled


def helper(function: F) -> F:
    """A short loop that allocates nothing. Counting references to its arrays would cost more than the loop."""
    return kernel(function, _nrt=False)


@helper
def dot(left: Floats, right: Floats, start: int, stop: int) -> float:
    total = 0.0
    # An unsigned index spares numba's test for negative ones, which would block vectorizing.
    for j in range(numba.uintp(start), numba.uintp(stop)):
        total += left[j] * right[j]
    return total


@helper
def add_multiple(target: Floats, factor: float, source: Floats, start: int, stop: int) -> None:
    for j in range(numba.uintp(start), numba.uintp(stop)):
        target[j] += factor * source[j]


@kernel
def submatrix(matrix: Floats, members: Ints, ridge: Floats) -> Floats:
    """The upper triangle of matrix + diag(ridge), for `members`. The rest is not set."""
    part = np.empty((len(members), len(members)))
    for a in range(len(members)):
        row = matrix[members[a]]
        for c in range(numba.uintp(a), numba.uintp(len(members))):
            part[a, c] = row[numba.uintp(members[c])]
        part[a, a] += ridge[members[a]]
    return part


@helper
def violation(x: float, gradient: float, l1: float, lower: float, upper: float) -> float:
    """The steepest descent of gradient·x + l1·|x| that the bounds allow; negative if both ways lead up."""
    up = -gradient - (l1 if x >= 0 else -l1) if x < upper else -np.inf
    down = gradient - (l1 if x <= 0 else -l1) if x > lower else -np.inf
    return max(up, down)
