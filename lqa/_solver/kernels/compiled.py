"""The decorators that compile kernels, and the few loops that they share."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import overload, register_jitable

from lqa._solver.kernels.cache import ForgivingCache

F = TypeVar("F", bound=Callable[..., Any])

# Reordered sums let loops vectorize. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}
# Without allocation there are no references to count, which would cost more than a short loop, and long to compile.
_IN_PLACE = {"_nrt": False}


def kernel(function: F, **options: Any) -> F:
    """For Python to call. It returns no tuple of arrays, since numba would then turn a Ctrl-C into a SystemError."""
    compiled = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    # If neither the package's folder nor the user's cache can be written, each process compiles.
    with contextlib.suppress(RuntimeError, OSError):
        compiled._cache = ForgivingCache(function)
    return compiled


def in_place_kernel(function: F) -> F:
    """A kernel that allocates nothing."""
    return kernel(function, **_IN_PLACE)


def helper(function: F) -> F:
    """For kernels to call. It allocates nothing, and is compiled into them."""
    return register_jitable(**_OPTIONS, **_IN_PLACE)(function)


def method(declaration: F) -> F:
    """In a kernel, `name(owner, ...)` runs the method `name` of the named tuple `owner`. It allocates nothing."""

    def implementation(owner: Any, *arguments: Any) -> Any:
        return getattr(owner.instance_class, declaration.__name__)

    overload(declaration, jit_options={**_OPTIONS, **_IN_PLACE}, strict=False)(implementation)
    return declaration


@helper
def violation(x: float, gradient: float, l1: float, lower: float, upper: float) -> float:
    """The steepest descent of gradient·x + l1·|x| that the bounds allow; negative if both ways lead up."""
    up = -gradient - (l1 if x >= 0 else -l1) if x < upper else -np.inf
    down = gradient - (l1 if x <= 0 else -l1) if x > lower else -np.inf
    return max(up, down)


@helper
def is_free(x: float, l1: float, lower: float, upper: float) -> bool:
    """Whether x is on no kink and no bound."""
    return (x != 0 or l1 == 0) and lower < x < upper
