"""The decorators that compile kernels, and the few loops that they share."""

import contextlib
import functools
import gc
import multiprocessing
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

from lqa._core.messages import wants_progress
from lqa._solver.kernels.cache import ForgivingCache
from lqa._solver.kernels.linking import FAST_MATH, linked

if numba.config.DISABLE_JIT:
    raise RuntimeError("The exact solver and smurf must be compiled, and NUMBA_DISABLE_JIT forbids that. Unset it.")

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"fastmath": FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
# Without allocation there are no references to count, which would cost more than a short loop, and long to compile.
_IN_PLACE = {"_nrt": False}


@functools.cache
def _explain_wait() -> None:
    """The wait is explained once, and not in workers."""
    if multiprocessing.parent_process() is None and wants_progress(None):
        print("lqa is compiling its solver, which takes some seconds the first time.", file=sys.stderr, flush=True)


def kernel(function: F, **options: Any) -> F:
    """A kernel is called from Python. It returns no tuple of arrays, or numba would make a Ctrl-C a SystemError."""
    compiled = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    # If neither the package's folder nor the user's cache can be written, each process compiles.
    with contextlib.suppress(RuntimeError, OSError):
        compiled._cache = ForgivingCache(function)
    compiled.compile = _without_collections(compiled.compile)
    # This one is called only if the cache does not have the kernel.
    compiled._compiler.compile = _announced(compiled._compiler.compile)
    return compiled


def _announced(compile_anew: Callable[..., Any]) -> Callable[..., Any]:
    def compile_aloud(*signature: Any) -> Any:
        _explain_wait()
        return compile_anew(*signature)

    return compile_aloud


def _without_collections(compile_for: Callable[..., Any]) -> Callable[..., Any]:
    """Compiling makes so many objects that Python's search for garbage would take a quarter of the time."""

    def compile_quietly(signature: Any) -> Any:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return compile_for(signature)
        finally:
            if was_enabled:
                gc.enable()

    return compile_quietly


def in_place_kernel(function: F) -> F:
    """A kernel that allocates nothing."""
    return kernel(function, **_IN_PLACE)


def helper(function: F) -> F:
    """A helper is called from kernels, and compiled into them. It allocates nothing and raises nothing."""
    return linked(lambda first: function)


def scalar(function: F) -> F:
    """A helper that is so short that it becomes part of its caller's loop."""
    function.attributes = ("alwaysinline",)  # type: ignore[attr-defined]
    return helper(function)


def vectorized(function: F) -> F:
    """Marks a helper or a method whose loops repay vector instructions, which take long to compile."""
    function.attributes = ("noinline",)  # type: ignore[attr-defined]
    return function


def method(declaration: F) -> F:
    """In a kernel, `name(owner, ...)` runs the method `name` of the named tuple `owner`, or else the `declaration`."""
    return linked(lambda owner: getattr(owner.instance_class, declaration.__name__, declaration))


@scalar
def violation(x: float, gradient: float, l1: float, lower: float, upper: float) -> float:
    """The steepest descent of gradient·x + l1·|x| that the bounds allow; negative if both ways lead up."""
    up = -gradient - (l1 if x >= 0 else -l1) if x < upper else -np.inf
    down = gradient - (l1 if x <= 0 else -l1) if x > lower else -np.inf
    return max(up, down)


@scalar
def is_free(x: float, l1: float, lower: float, upper: float) -> bool:
    """Whether x is on no kink and no bound."""
    return (x != 0 or l1 == 0) and lower < x < upper
