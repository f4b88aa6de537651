"""The decorator that compiles kernels, and the two loops that they share."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

from lqa._core.types import Floats

F = TypeVar("F", bound=Callable[..., Any])

# Reordered sums let loops vectorize. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "nogil": True}


def kernel(function: F) -> F:
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        # Neither the package's folder nor the user's cache can be written: compile in each process.
        return numba.njit(**_OPTIONS)(function)


@kernel
def dot(left: Floats, right: Floats, start: int, stop: int) -> float:
    total = 0.0
    # An unsigned index spares numba's test for negative ones, which would block vectorizing.
    for j in range(numba.uintp(start), numba.uintp(stop)):
        total += left[j] * right[j]
    return total


@kernel
def add_multiple(target: Floats, factor: float, source: Floats, start: int, stop: int) -> None:
    for j in range(numba.uintp(start), numba.uintp(stop)):
        target[j] += factor * source[j]
